// Shows the status that the server sends.
window.monitor = (() => {
  const MARKS = {yes: "●", maybe: "◐", no: "○", none: "·"}
  const ENDED = "✓ The session has ended. The terminal says where its results are."
  const GAMMA = "γ is 1 if the phase difference stays constant over the window, and near 0 if it drifts. "
    + "Choose a row to see its dials and its evidence."
  const choices = new Map()  // The newest of each kind, in the order in which they were made.
  let socket = null
  let heardAt = /** @type {PerformanceNavigationTiming} */ (performance.getEntriesByType("navigation")[0]).responseStart
  let receipted = 0, scalp = "", control = false, leaving = false, wasFinished = false, unreceipted = null
  /** @type {Told.MonitorStatus} */
  let status = null
  /** @type {Told.NoteAnswer & {run: string}} */
  let lastNote = null

  const send = (message) => socket?.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message))

  // What this viewer looks at goes down its own socket. Whatever changes the session is a command.
  function choose(choice) {
    const [kind] = Object.keys(choice)
    choices.delete(kind)
    choices.set(kind, choice)
    send(choice)
  }

  // A lost connection is made again. Only the program that served this page accepts it.
  function connect() {
    socket = new WebSocket(location.origin.replace("http", "ws") + document.body.dataset.socket)
    socket.onopen = () => {
      receipted = 0
      unreceipted = null
      for (const message of [{seen: 0, at: performance.now()}, ...choices.values()]) send(message)
    }
    socket.onmessage = ({data}) => window.monitor.take(JSON.parse(data))
    socket.onclose = () => status?.ended || wait(2000).then(connect)
  }

  function graded(node, kind, words) {
    text(node, words)
    node.className = `live ${kind}`
  }

  function showSignals() {
    graded($("#soundness"), status.soundness?.kind, status.soundness?.text)
    /** @type {Record<string, Told.RateCard>} */
    const cards = {heart: status.heart, breathing: status.breathing, ...status.tiles}
    for (const node of $("#rates").children) {
      if (!visible(node, cards[node.id])) continue
      text($(".number", node), cards[node.id].value)
      text($(".detail", node), cards[node.id].detail)
    }
    list($("#streams"), status.streams ?? [], '<div class="stream"><span></span><span></span></div>', (node, stream) => {
      node.title = stream.detail
      text(node.children[0], stream.name)
      graded(node.children[1], stream.good ? "good" : "bad", `${stream.good ? "✓" : "⚠"} ${stream.health}`)
      if (status.finished) graded(node.children[1], "none", stream.detail)
    })
  }

  function showPacer() {
    const {pacer, following} = status, commanded = pacer?.pacing && !status.ended
    if (visible($("#pacer"), pacer)) {
      const on = ["running", "paused"].includes(pacer.pacing)
      text($("#pacer .cue"), pacer.cue)
      text($("#pacer .detail"), pacer.detail)
      $("#pacer progress").value = pacer.progress
      visible($("#hold"), commanded && on)
      text($("#hold"), pacer.pacing === "paused" ? "Resume" : "Pause")
      visible($("#pace"), commanded)
      text($("#pace"), status.stage ? "Stop" : on ? "Stop pacer" : "Start pacer")
      $("#pace").classList.toggle("stop", on || Boolean(status.stage))
    }
    if (visible($("#desk"), commanded || status.stage || (!status.replayed && !status.ended))) {
      for (const node of $("#desk").querySelectorAll("label, a")) visible(node, commanded)
      setting($("#volume"), pacer?.volume ?? 0)
      setting($("#biofeedback"), status.biofeedback, "checked")
      visible($("#end"), commanded && !status.stage)
    }
    graded($("#state"), following?.kind, following?.state ?? "Not paced")
    // Its room is kept from the start, so that the first cue does not move the pacer's buttons.
    visible($("#following"), pacer)
    for (const name of ["lag", "rate", "detail"]) text($(`#following .${name}`), following?.[name] ?? (name === "detail" ? "" : "–"))
  }

  function showFound() {
    const {found, outlook} = status
    text($("#found-by"), found?.by)
    text($("#headline"), found?.headline ?? "Nothing yet.")
    list($("#findings"), found?.lines ?? [], "<li><b></b> <span></span></li>", (node, line) => {
      node.style.setProperty("--spot", line.colour || "none")
      text(node.children[0], line.lead)
      text(node.children[1], line.text)
    })
    if (scalp !== (status.scalp ?? "")) {
      const focused = $("#scalp :focus")?.closest("[data-label]").dataset.label
      $("#scalp").innerHTML = scalp = status.scalp ?? ""  // The server has escaped every name in it.
      const buttons = [...$("#scalp").querySelectorAll("[role=button]")]
      buttons.find((node) => node.closest("[data-label]").dataset.label === focused)?.focus()
    }
    // A finding that comes and goes must not move what is below it, so the card never shrinks.
    $("#found").style.setProperty("--tallest", `${$("#found").offsetHeight}px`)
    const done = visible($("#done"), status.stage && status.ended), whole = status.report && !status.banner
    const adding = whole && status.reported_notes < Math.max(status.late_notes, lastNote?.late_notes ?? 0)
    text($("#outlook"), done ? "" : outlook?.text)
    if (visible($("#filling"), !done && outlook?.progress !== undefined)) $("#filling").value = outlook.progress
    const outcome = adding ? "Adding the note to the report…" : whole ? "✓ The run is saved." : "⚠ Not all of the run was saved."
    text($("#outcome"), status.stage === "done" ? outcome : "Making the report…")
    visible($("#report"), status.report && !adding)
    visible($("#next"), status.stage === "done")
    visible($("#runs"), status.stage)
  }

  function showTable(body, rows) {
    list(body, rows, "<tr></tr>", (row, cells, at) => {
      row.className = at ? "" : "heads"
      list(row, cells, "<td></td>", (cell, words, column) => {
        text(cell, words)
        cell.dataset.name = rows[0][column]
      })
    })
  }

  function showPractice() {
    const {practice, offer} = status
    visible($("#practise"), offer)
    text($("#practise"), offer)
    document.body.classList.toggle("blind", Boolean(practice?.is_blind))
    if (!visible($("#practice"), practice)) return
    text($("#practice b"), practice.headline)
    text($("#practice .detail"), practice.detail)
    showTable($("#practice tbody"), practice.rows)
  }

  function showPairs() {
    const row = `<button title="${GAMMA}"><span class="mark live"></span><span><span class="name"></span>γ <span class="number"></span></span>
      <span class="sentence live"></span><span class="detail added live"></span></button>`
    visible($("#answers"), status.pairs?.length)
    text($("#now"), status.finished ? "Was it in step with breathing?" : "In step with breathing now?")
    text($("#window"), status.window)
    list($("#pairs"), status.pairs ?? [], row, (node, pair) => {
      node.className = `pair ${pair.kind}`
      node.dataset.pair = pair.pair
      node.ariaPressed = pair.pair === status.pair?.pair
      const parts = {mark: MARKS[pair.kind], name: pair.title, number: pair.gamma, sentence: pair.sentence, added: pair.added}
      for (const [name, value] of Object.entries(parts)) text($(`.${name}`, node), value)
    })
    const electrodes = status.electrodes ?? []
    list($("#electrodes"), electrodes.length > 1 ? electrodes : [], '<button><span class="mark live"></span><span></span></button>', (node, one) => {
      node.className = one.kind ?? ""
      node.dataset.label = one.label
      node.title = one.sentence ? `γ ${one.gamma}. ${one.sentence}` : ""
      node.ariaPressed = one.label === status.electrode
      text(node.children[0], MARKS[one.kind])
      text(node.children[1], one.label)
    })
    options($("#electrode"), electrodes.map((electrode) => electrode.label), status.electrode)
    const rhythms = Object.keys(status.rhythms ?? {})
    visible($("#rhythms"), rhythms.length > 1)
    options($("#rhythm"), rhythms, status.rhythm, (name) => status.rhythms[name])
    text($("#eeg-key"), status.rhythm === "eeg" ? "slow wave" : `${status.rhythms?.[status.rhythm]} amplitude`)
    dials.show(status.dial)
  }

  function showTriggers() {
    const {triggers} = status, circle = `<figure><svg viewBox="-62 -62 124 124" role="img" aria-label="Breathing's phase at each trigger">
      <circle class="rim" r="46"/><text y="-53">0°, inhale</text><text y="60">180°, exhale</text><path class="hand breath"/><path class="dots"/></svg>
      <figcaption><b></b><ul></ul></figcaption></figure>`
    if (!visible($("#triggers"), triggers)) return
    visible($("#hold-triggers"), triggers.is_paused !== null)
    text($("#hold-triggers"), triggers.is_paused ? "Resume triggers" : "Pause triggers")
    text($("#triggers .detail"), (triggers.is_paused ? "Paused. " : "") + triggers.detail)
    list($("#fallen"), triggers.kinds, circle, (node, kind) => {
      dials.showFallen($("svg", node), kind)
      text($("b", node), kind.name)
      list($("ul", node), kind.lines, '<li class="live"></li>', text)
    })
  }

  function showEvidence() {
    const {pair, paced, panels = {}} = status, nothing = status.streams ? "There is no rhythm to set against breathing." : "Nothing yet."
    for (const [name, shown] of Object.entries(panels)) visible($(`#panel-${name}`), shown)
    text($("#evidence-title"), pair ? `${pair.title} against breathing` : "")
    for (const name of ["test", "direction", "verdict"]) text($(`#${name}`), pair?.[name] ?? nothing)
    text($("#stripes"), panels.prediction ? "the rhythm's phase at each inhale onset" : "breathing's phase at each beat")
    visible($("#more-evidence"), panels.along)
    text($("#resonance"), paced?.text ?? "No protocol has been played.")
    $("#paced table").title = paced?.key ?? ""
    showTable($("#blocks"), paced?.blocks ?? [])
    list($("#markers"), status.markers ?? [], "<li></li>", text)
  }

  // With no receipt the server stops sending plots, which leaves a slow browser free for a bed's alerts.
  function sendReceipt() {
    if (unreceipted === null || alertsAreLate()) return
    send({seen: receipted = unreceipted, at: performance.now()})
    unreceipted = null
  }

  // A message's age counts from the receipt that it repeats, and not from its arrival: it may have waited in a queue.
  function take(news) {
    heardAt = news.asked_at ?? heardAt
    if (socket && (news.status || news.number - receipted >= 4)) unreceipted = news.number
    sendReceipt()
    status = news.status ?? status
    if (news.status && (!socket || performance.now() - heardAt < STALE_MS)) show()
    if (news.hands && !document.body.matches(".stale")) dials.turn(news.hands)
    for (const change of news.parcel?.plots ?? []) plots.show($(`#panel-${CSS.escape(change.name)} .plot`), change, news.parcel.columns)
  }

  // The run is closed. A draft still goes to it, and never to the next person's recording.
  async function leaveForSetUp() {
    if (leaving) return
    leaving = true
    visible($("#desk"), false)
    if (!await saveNote()) alert(`The run is closed, so this note was not saved:\n\n${$("#note").value.trim()}`)
    $("#note").value = sessionStorage.note = ""
    location.replace("/setup")
  }

  function show() {
    document.body.classList.remove("stale")
    if (leaving || (status.stage === "setup" && control)) return leaveForSetUp()
    // The server has saved any draft with the run's end. Adding it again only fetches the proof.
    if (status.finished && !wasFinished && control) saveNote()
    wasFinished = status.finished
    if (lastNote?.run !== status.run) lastNote = null
    showNoted()
    document.body.classList.toggle("finished", Boolean(status.finished))
    const calm = !status.banner && status.finished && !status.stage
    banner(calm ? ENDED : status.banner)
    $("#banner").classList.toggle("calm", Boolean(calm || !status.streams))
    visible($("#simulated"), status.simulated)
    text($("#title"), status.title)
    text($("#time"), status.time)
    list($("#notes"), status.notes, "<li></li>", text)
    showSignals()
    showPacer()
    showFound()
    showPractice()
    showPairs()
    showTriggers()
    showEvidence()
  }

  // A frozen or killed server cannot say so, and its last numbers must not look current. A finished run's stay true.
  every(250, () => {
    sendReceipt()
    if (!status || performance.now() - heardAt < STALE_MS) return
    $("#banner").classList.toggle("calm", status.ended && !status.banner)
    if (status.ended) return banner(status.banner || ENDED)
    withdrawNumbers()
    all(".finding").forEach((node) => node.replaceChildren())
    all("#electrodes button").forEach((node) => { node.className = node.title = "" })
    const silence = Math.round((performance.now() - heardAt) / 1000)
    banner(`This page has had nothing new for ${silence} s, so the numbers are withdrawn. If breathsync was restarted, reload this page.`)
  })

  function onButton(parent, act) {
    $(parent).addEventListener("click", ({target, detail}) => {
      const button = target.closest('button, [role="button"]')
      // The second click of a double click would undo the first.
      if (button && detail < 2) act((button.closest("[data-label]") ?? button).dataset)
    })
  }

  function showNoted() {
    const isRecorded = lastNote?.is_recorded || status.streams
    text($("#noted"), lastNote && (isRecorded ? `✓ Noted at ${clock(lastNote.time_s)}` : "Not saved yet: it waits for the first samples."))
  }

  const saveNote = takeNotes((answer) => {
    lastNote = answer.run === status.run ? answer : null
    showNoted()
    showFound()
  }, () => status?.run || undefined)
  async function end(question) {
    if (!confirm(question)) return
    await saveNote()
    attempt({end: true})
  }

  const alertsAreLate = !$("#alerts") ? () => false : followBed(400, () => visible($("#unheard"), false), (seconds, last) => {
    visible($("#unheard"), !last?.ended)
    text($("#unheard"), `!! Nothing new from the monitor for ${seconds} s. Its alerts may be out of date.`)
  })
  dials.turn(null)
  addEventListener("DOMContentLoaded", connect)  // BokehJS has loaded by then.
  addEventListener("resize", () => $("#found").style.removeProperty("--tallest"))
  onButton("#pace", () => status.stage ? end("Stop this run? It cannot be taken up again.") : attempt({pacer: $("#pace").matches(".stop") ? "stop" : "start"}))
  onButton("#hold", () => attempt({pacer: status.pacer.pacing === "paused" ? "resume" : "pause"}))
  onButton("#hold-triggers", () => attempt({triggers: status.triggers.is_paused}))
  onButton("#end", () => end("Stop recording and end the session?"))
  onButton("#next", async () => await saveNote() && attempt({next: true}))
  onButton("#practise", async () => await saveNote() && attempt({practise: true}))
  onButton("#pairs", ({pair}) => choose({pair}))
  onButton("#electrodes", ({label}) => choose({electrode: label}))
  onButton("#scalp", ({label}) => {
    choose({electrode: label, slow_wave: true})
    showQuestion("sweep")
  })
  $("#scalp").onkeydown = (press) => {
    if (!["Enter", " "].includes(press.key)) return
    press.preventDefault()
    press.stopPropagation()
    press.target.dispatchEvent(new MouseEvent("click", {bubbles: true}))
  }
  $("#electrode").onchange = ({target}) => choose({electrode: target.value})
  $("#rhythm").onchange = ({target}) => choose({rhythm: target.value})
  $("#volume").onchange = ({target}) => attempt({volume: Number(target.value)})
  $("#biofeedback").onchange = ({target}) => attempt({biofeedback: target.checked})
  fetch("/rights").then((answer) => answer.json()).then((rights) => {
    document.body.classList.toggle("viewer", !(control = rights.control))
  })
  return {take}
})()
