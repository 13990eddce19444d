// Shows the status that the server sends. Names from devices are set as text, never as markup.
window.monitor = (() => {
  const STALE_MS = 2500
  const MARKS = {yes: "●", maybe: "◐", no: "○", none: "·"}
  const SPEEDS = ["0.5", "1", "2", "5", "10", "30", "max"]
  const GAMMA = "γ is 1 if the phase difference stays constant over the window, and near 0 if it drifts. "
    + "p is the share of surrogates that do as well. Click to plot this pair."
  const $ = (selector, within = document) => within.querySelector(selector)
  let bridge = null, status = null, heardAt = 0, commands = 0, dragging = false, scalp = ""

  function send(command) {
    if (bridge) bridge.tags = [JSON.stringify({...command, number: ++commands})]
  }

  function text(node, value = "") {
    if (node.textContent !== value) node.textContent = value
  }

  function visible(node, shown) {
    node.hidden = !shown
    return Boolean(shown)
  }

  // Nodes are kept between updates, so that focus, hover and clicks survive them.
  function list(parent, items, markup, fill) {
    while (parent.children.length > items.length) parent.lastElementChild.remove()
    while (parent.children.length < items.length) parent.insertAdjacentHTML("beforeend", markup)
    items.forEach((item, index) => fill(parent.children[index], item))
  }

  function options(select, values, chosen, label = (value) => value) {
    list(select, values, "<option></option>", (node, value) => {
      if (node.value !== value) node.value = value
      text(node, label(value))
    })
    if (select.dataset.chosen !== chosen) select.value = select.dataset.chosen = chosen
  }

  function showTransport(transport) {
    text($("#pause"), transport.paused ? "Resume" : "Pause")
    $("#seek").max = Math.floor(transport.duration_s)
    if (!dragging && !transport.seeking) $("#seek").value = status.time_s
    const state = transport.seeking ? ", seeking…" : status.ended ? ", the end" : transport.paused ? ", paused" : ""
    text($("#position"), `${status.time ?? "0:00"} of ${transport.duration}${state}`)
    const speeds = SPEEDS.includes(transport.speed) ? SPEEDS : [transport.speed, ...SPEEDS]
    options($("#speed"), speeds, transport.speed, (speed) => speed === "max" ? speed : `${speed}×`)
  }

  function showCards() {
    for (const name of ["heart", "breathing"]) {
      if (!visible($(`#${name}`), status[name])) continue
      text($(`#${name} .number`), status[name].value)
      text($(`#${name} .detail`), status[name].detail)
    }
    const pacer = status.pacer
    if (visible($("#pacer"), pacer)) {
      text($("#pacer .cue"), pacer.cue)
      text($("#pacer .detail"), pacer.detail)
      $("#pacer progress").value = pacer.progress
      visible($("#pace"), pacer.on !== null && !status.ended)
      text($("#pace"), pacer.on ? "Stop pacer" : "Start pacer")
      $("#pace").classList.toggle("stop", Boolean(pacer.on))
    }
    visible($("#health"), status.streams)
    const row = '<div class="stream"><span></span><span class="live"></span><span class="detail"></span></div>'
    list($("#streams"), status.streams ?? [], row, ({children: [name, health, detail]}, stream) => {
      const good = stream.health === "good"
      text(name, stream.name)
      text(health, `${good ? "✓" : "⚠"} ${stream.health}`)
      health.className = `live ${good ? "good" : "bad"}`
      text(detail, stream.detail)
    })
  }

  function showPairs() {
    const row = `<button title="${GAMMA}"><span class="mark live"></span><span class="name"></span>
      <span>γ <span class="number"></span></span><span class="sentence live"></span><span class="direction live"></span>
      <span class="detail verdict live"></span><span class="detail test live"></span><span class="detail mcr live"></span></button>`
    visible($("#answers"), status.pairs?.length)
    text($("#window"), `window ${status.window}`)
    list($("#pairs"), status.pairs ?? [], row, (node, pair) => {
      node.className = `pair ${pair.kind}`
      node.dataset.pair = pair.pair
      node.ariaPressed = pair.pair === status.pair?.pair
      const parts = {
        mark: MARKS[pair.kind], name: pair.title, number: pair.gamma, sentence: pair.sentence, test: pair.test,
        verdict: pair.brief,
        direction: pair.mcr ? pair.direction : "",
        mcr: pair.mcr ? `${pair.mcr} over ${status.mcr_window}`
          : pair.direction && pair.kind !== "none" ? `Direction: ${pair.direction}` : "",
      }
      for (const [name, value] of Object.entries(parts)) text($(`.${name}`, node), value)
    })
    const electrodes = status.electrodes ?? []
    const chip = '<button><span class="mark live"></span> <span></span> <span class="number"></span></button>'
    list($("#electrodes"), electrodes.length > 1 ? electrodes : [], chip, (node, electrode) => {
      node.className = electrode.kind ?? ""
      node.dataset.label = electrode.label
      node.title = electrode.sentence ?? ""
      node.ariaPressed = electrode.label === status.electrode
      const parts = [MARKS[electrode.kind], electrode.label, electrode.gamma]
      parts.forEach((value, index) => text(node.children[index], value))
    })
    options($("#electrode"), electrodes.map((electrode) => electrode.label), status.electrode)
  }

  function showPanels() {
    for (const [name, shown] of Object.entries(status.panels ?? {})) visible($(`#panel-${name}`), shown)
    visible($("#signals"), status.panels)
    if (!visible($("#evidence"), status.pair)) return
    text($("#evidence-title"), `${status.pair.title} against breathing`)
    text($("#band"), status.pair.band)
    text($("#ratio"), status.pair.ratio)
    text($("#mcr-window"), `(${status.mcr_window})`)
    text($("#stripes"), status.panels.mcr ? "the rhythm's phase at each inhale onset" : "breathing's phase at each beat")
  }

  function showSweep() {
    if (!visible($("#sweep"), status.sweep)) return
    const pair = status.pair, rhythm = status.panels.mcr
    text($("#sweep-title"), rhythm ? `${pair.title}, ${status.sweep}` : "")
    text($("#verdict"), !rhythm ? "Select heart rate variability or an electrode."
      : pair.verdict ? `${pair.verdict[0].toUpperCase()}${pair.verdict.slice(1)}. ${pair.evidence}`
      : "Undecided. The breathing rate has not swept far enough yet.")
    if (scalp !== status.scalp) {
      const focused = $("#scalp :focus")?.dataset.label
      $("#scalp").innerHTML = scalp = status.scalp  // The server has escaped every name in it.
      Array.from($("#scalp").querySelectorAll("[data-label]")).find((node) => node.dataset.label === focused)?.focus()
    }
  }

  function banner(message) {
    visible($("#banner"), message)
    text($("#banner"), message)
  }

  function show(json, commandModel) {
    bridge = commandModel
    status = JSON.parse(json)
    heardAt = performance.now()
    document.body.classList.remove("stale")
    banner(status.ended && !status.transport ? "The session has ended. Its recording and tables are saved." : status.banner)
    visible($("#simulated"), status.simulated)
    text($("#title"), status.title)
    text($("#time"), status.time)
    list($("#notes"), status.notes, "<li></li>", text)
    if (visible($("#transport"), status.transport)) showTransport(status.transport)
    showCards()
    showPairs()
    showPanels()
    showSweep()
  }

  // A frozen or killed server cannot say so, and its last numbers must not look current.
  setInterval(() => {
    if (!status || performance.now() - heardAt < STALE_MS) return
    document.body.classList.add("stale")
    document.querySelectorAll(".number").forEach((node) => text(node, "–"))
    document.querySelectorAll(".live").forEach((node) => text(node, ""))
    document.querySelectorAll("#electrodes button").forEach((node) => { node.className = node.title = "" })
    const silence = Math.round((performance.now() - heardAt) / 1000)
    banner(status.ended ? "The session has ended. Its tables are saved."
      : `No answer from breathsync for ${silence} s, so the numbers are withdrawn. If it was restarted, reload this page.`)
  }, 250)

  function onButton(parent, command) {
    $(parent).addEventListener("click", ({target}) => {
      const button = target.closest('button, [role="button"]')
      if (button) send(command(button.dataset))
    })
  }

  onButton("#pace", () => ({pacing: !status.pacer.on}))
  onButton("#pause", () => ({paused: !status.transport.paused}))
  onButton("#pairs", ({pair}) => ({pair}))
  onButton("#electrodes", ({label}) => ({electrode: label}))
  onButton("#scalp", ({label}) => ({electrode: label}))
  $("#scalp").onkeydown = ({key, target}) => { if (key === "Enter") send({electrode: target.dataset.label}) }
  $("#electrode").onchange = ({target}) => send({electrode: target.value})
  $("#speed").onchange = ({target}) => send({speed: Number(target.value) || target.value})
  $("#seek").oninput = () => { dragging = true }
  $("#seek").onchange = ({target}) => {
    dragging = false
    send({seek: Number(target.value)})
  }
  return {show}
})()
