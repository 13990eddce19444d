// A replay's controls, lists and edits. The server holds every edit, so a page holds only what it looks at and may undo.
const ask = (address) => fetch(address, {signal: AbortSignal.timeout(20000)}).then((one) => one.json()).catch(() => null)

window.review = (() => {
  const SPEEDS = ["0.5", "1", "2", "5", "10", "30", "max"]
  const HINTS = {
    look: "Click to go there, and drag to pan. + and − zoom, as does Ctrl with the wheel. A ring is a dropped interval: point at it to see why.",
    add: "Click where a beat or an inhale onset is missing. A beat snaps to the signal, unless you hold Alt.",
    move: "Drag a beat or an inhale onset to its place. A beat snaps to the signal, unless you hold Alt.",
    delete: "Click a beat or an inhale onset that is false.",
    mark_bad: "Drag across a stretch of one signal. No number will use it.",
    condition: "Name it, and drag across its stretch. It becomes a block, with all the stretches of that name.",
  }
  const TABS = {doubts: "Check first", events: "Events", edits: "Edits"}
  const NOTHING = {doubts: "No beat or breath looks doubtful.", events: "There is no alert, pause, note or long bad stretch."}
  const MOST_LISTED = 1000
  /** @type {Told.Position & {askedAt?: number}} */
  let position = null
  /** @type {Told.ReviewOverview} */
  let overview = null
  let tab = "doubts", goalS = null, visited = null, sliding = false, placed = false, loading = false, editedAt = -Infinity, fading = 0

  const strip = makeStrip($("#strip"), (target) => typeof target === "number" ? go(target) : visit(target))
  const closeup = makeCloseup($("#closeup"), {
    go, edit, mark, object,
    read: (words) => text($("#readout"), words),
    events: () => overview?.events ?? [],
    electrode: () => $("#looked-at").value,
    moved: () => strip.point(goalS ?? position?.time_s, $("#bench").open && closeup.span),
  })

  const history = makeHistory(object, () => {
    editedAt = performance.now()
    showHistory()
  })

  function showHistory() {
    $("#undo").disabled = !history.canUndo
    $("#redo").disabled = !history.canRedo
  }

  function object(words, refused = true) {
    if (visible($("#objection"), words)) text($("#objection"), refused ? `⚠ ${words}` : words)
    $("#objection").classList.toggle("news", !refused)
    clearTimeout(fading)
    fading = setTimeout(() => visible($("#objection"), false), 4000 + 60 * words.length)
  }

  async function send(body) {
    const refusal = await command(body)
    object(refusal)
    return !refusal
  }

  // Moves the replay. A page that may only watch moves its own close-up.
  async function go(timeS, middleS = timeS, lengthS) {
    if (!overview) return
    const [startS, endS] = closeup.span, goal = Math.min(Math.max(timeS, overview.start_s), overview.end_s)
    visited = null
    if (lengthS || !(startS <= goal && goal <= endS)) closeup.show(middleS, lengthS)
    if (!position.control) return
    goalS = goal
    point()
    await send({seek: goal})
    position.askedAt = performance.now()
  }

  function visit(event) {
    const {kind, start_s, end_s} = event, lengthS = kind === "note" ? 0 : end_s - start_s
    if (position.control && ["doubt", "edit"].includes(kind)) send({paused: true})
    go(start_s, start_s + lengthS / 2, ["doubt", "edit"].includes(kind) ? Math.max(3 * lengthS, 10) : Math.max(1.5 * lengthS, 40))
    visited = event
  }

  // Events that begin together are visited in turn.
  function step(later) {
    const stops = overview.events.filter(({stop}) => stop), hereS = goalS ?? position.time_s
    const at = Math.abs(hereS - visited?.start_s) < 3 ? stops.findIndex(({start_s, text}) => start_s === visited.start_s && text === visited.text) : -1
    const next = at >= 0 ? stops[at + (later ? 1 : -1)] : later ? stops.find(({start_s}) => start_s > hereS) : stops.findLast(({start_s}) => start_s < hereS - 1)
    if (next) visit(next)
    else object(`There is no ${later ? "later" : "earlier"} event${later && position.work ? " so far" : ""}.`)
  }

  function edit(made, snap_s = 0) {
    return history.make(made, snap_s)
  }

  function mark(tool, ends, channel) {
    const name = $("#condition").value.trim()
    if (tool === "mark_bad") return edit({do: tool, ...ends, channel: $("#reach input").checked ? "" : channel})
    if (name) return edit({do: tool, ...ends, name})
    $("#condition").focus()
    return object("Name the condition first.")
  }

  function choose(tool) {
    $("#closeup").dataset.tool = tool
    for (const button of $("#tools").children) button.ariaPressed = button.dataset.tool === tool
    text($("#hint"), HINTS[tool])
    visible($("#reach"), tool === "mark_bad")
    if (visible($("#condition"), tool === "condition")) $("#condition").focus()
    if (tool !== "look") send({paused: true})
  }

  function showList() {
    const edits = overview.edits.map((made) => ({kind: "edit", start_s: made.span_s?.[0], end_s: made.span_s?.[1], text: made.text, made}))
    const lists = {doubts: overview.doubts, events: overview.events.filter(({stop}) => stop), edits: edits.reverse()}
    for (const button of $("#tabs").children) {
      text(button, `${TABS[button.dataset.list]} ${lists[button.dataset.list].length}`)
      button.ariaPressed = button.dataset.list === tab
    }
    const row = '<li><button class="go"><i>■</i> <b></b> <span></span></button><button class="undo">Undo</button></li>'
    list($("#listed"), lists[tab].slice(0, MOST_LISTED), row, ({children: [link, undoing]}, item) => {
      const [dot, time, words] = link.children, timed = item.start_s !== undefined
      dot.className = `${item.kind}-mark`
      text(time, timed ? clock(item.start_s) : "")
      text(words, item.text)
      link.onclick = () => timed && visit(item)
      visible(undoing, item.made && position.control)
      undoing.onclick = ({detail}) => detail < 2 && history.undo(item.made)
    })
    text($("#nothing"), tab === "edits" ? overview.saved : lists[tab].length || position.work ? "" : NOTHING[tab])
  }

  function showOverview() {
    strip.draw(overview)
    closeup.bounds = [overview.start_s, overview.end_s]
    Object.assign($("#seek"), {min: overview.start_s, max: Math.floor(overview.end_s)})
    const labels = Object.keys(overview.electrodes), chosen = $("#looked-at").value
    options($("#looked-at"), labels, labels.includes(chosen) ? chosen : labels[0], (label) => overview.electrodes[label])
    visible($("#looked-at"), labels.length)
    visible($("#drop"), labels.length && position.control)
    visible($("#flip"), overview.belt && position.control)
    history.file = overview.recording
    showHistory()
    list($("#figures"), overview.numbers, "<tr></tr>", (row, cells) => {
      list(row, cells, "<td></td>", text)
      const block = overview.events.find(({kind, text}) => kind === "block" && text === cells[0])
      row.onclick = () => block && visit(block)
    })
    showList()
    if (placed) closeup.refresh()
    else closeup.show(position.time_s + 13, 30)
    placed = true
    $("#review").dataset.version = overview.version
    point()
  }

  // While the recording is worked out the overview changes all the time, and fetching it slows that work.
  async function load() {
    if (loading) return
    loading = true
    const began = performance.now()
    overview = await ask("/review/overview") ?? overview
    if (overview) showOverview()
    const restMs = Math.max(4 * (performance.now() - began), 700), hurried = () => performance.now() - editedAt < 3000
    while (performance.now() - began < (hurried() ? 250 : restMs)) await new Promise((resume) => setTimeout(resume, 50))
    loading = false
  }

  function point() {
    const timeS = goalS ?? position.time_s
    strip.point(timeS, $("#bench").open && closeup.span)
    closeup.point(timeS, !position.paused && goalS === null)
    if (!sliding) $("#seek").value = timeS
  }

  /** @param {Told.Position} told */
  function show(told, askedAt) {
    if (!told) return
    // An answer that was asked for before the last seek still has the old position.
    if (goalS !== null && !told.seeking && askedAt > position.askedAt) {
      goalS = null
      dispatchEvent(new Event("sought"))
    }
    position = {...told, askedAt: goalS === null ? Infinity : position.askedAt}
    for (const node of document.querySelectorAll("#review .steering")) visible(node, told.control)
    text($("#play"), told.paused ? "Resume" : "Pause")
    text($("#position"), told.text)
    text($("#work"), told.work)
    if (visible($("#unsaved"), told.unsaved)) text($("#unsaved span"), `⚠ ${told.unsaved}`)
    visible($("#save"), told.can_save && told.control)
    $("#figures").classList.toggle("waiting", told.following)
    options($("#speed"), SPEEDS.includes(told.speed) ? SPEEDS : [told.speed, ...SPEEDS], told.speed, (speed) => speed === "max" ? speed : `${speed}×`)
    point()
    if (told.following) editedAt = performance.now()
    if (told.version !== overview?.version) load()
  }

  // As 90, 1:30 or 0:01:30, with a decimal point or comma.
  function typedTime(typed) {
    const parts = /^(?:(?:(\d+):)?(\d+):)?(\d+(?:[.,]\d*)?)\s*s?$/.exec(typed.trim())
    return parts && 3600 * Number(parts[1] ?? 0) + 60 * Number(parts[2] ?? 0) + Number(parts[3].replace(",", "."))
  }

  $("#going").onsubmit = (event) => {
    event.preventDefault()
    const timeS = typedTime($("#goal").value)
    if (timeS === null) return object("Type a time from the recording's start, such as 90, 1:30 or 2:01:30.")
    if (timeS < overview?.start_s || timeS > overview?.end_s) return object(`This replay runs from ${clock(overview.start_s)} to ${clock(overview.end_s)}.`)
    $("#goal").value = ""
    $("#goal").blur()
    return go(timeS)
  }
  const toggle = () => send({paused: !position.paused}), pan = (share) => closeup.show(closeup.span[0] + (0.5 + share) * (closeup.span[1] - closeup.span[0]))
  const once = (act) => ({detail}) => detail < 2 && act()  // The second click of a double click would undo the first.
  $("#play").onclick = once(toggle)
  $("#earlier").onclick = () => step(false)
  $("#later").onclick = () => step(true)
  $("#speed").onchange = ({target}) => send({speed: Number(target.value) || target.value})
  $("#seek").oninput = () => { sliding = true }
  $("#seek").onchange = ({target}) => {
    sliding = false
    go(Number(target.value))
  }
  $("#closer").onclick = () => closeup.zoom(0.4)
  $("#wider").onclick = () => closeup.zoom(2.5)
  $("#all").onclick = () => closeup.show(0, Infinity)
  $("#tools").onclick = ({target}) => target.dataset.tool && choose(target.dataset.tool)
  $("#tabs").onclick = ({target}) => {
    tab = target.dataset.list ?? tab
    showList()
  }
  $("#undo").onclick = once(() => history.undo())
  $("#redo").onclick = once(history.redo)
  $("#save").onclick = () => send({save: true})
  $("#flip").onclick = once(() => edit(overview.belt))
  $("#drop").onclick = once(() => edit({do: "drop_electrode", channel: $("#looked-at").value}))
  $("#looked-at").onchange = () => closeup.refresh()
  $("#bench").open = Boolean(sessionStorage.bench)
  $("#bench").ontoggle = () => {
    sessionStorage.bench = $("#bench").open ? "open" : ""
    closeup.zoom(1)
  }

  // The keys work wherever the focus is, except that a control keeps those that it cannot do without.
  function actionOf(press) {
    const {target} = press, key = press.key.toLowerCase(), typing = target.matches("input:not([type=range], [type=checkbox]), textarea")
    if (!overview || press.altKey) return null
    if (press.ctrlKey || press.metaKey) {
      const act = {z: press.shiftKey ? history.redo : history.undo, y: history.redo}[key]
      return position.control && !(typing && target.value) && act && (() => press.repeat || act())
    }
    if (typing && key !== "escape") return null
    const arrows = target.matches("input, select") ? {} : {arrowleft: () => pan(-0.5), arrowright: () => pan(0.5)}
    const space = position.control && !target.matches("[type=checkbox]") ? {" ": () => press.repeat || toggle()} : {}
    const zooms = {"+": () => closeup.zoom(0.4), "=": () => closeup.zoom(0.4), "-": () => closeup.zoom(2.5)}
    return {...zooms, ...arrows, ...space, n: () => step(true), p: () => step(false), escape: () => choose("look")}[key]
  }
  addEventListener("keydown", (press) => {
    const act = actionOf(press)
    if (!act) return
    press.preventDefault()
    act()
  })
  addEventListener("keyup", (press) => press.key === " " && actionOf(press) && press.preventDefault())  // It would press a button.
  $("#reach input").onclick = ({target, detail}) => detail && target.blur()
  let width = 0
  new ResizeObserver(() => overview && width !== (width = $("#strip").clientWidth) && showOverview()).observe($("#review"))
  choose("look")
  poll(() => "/review/position", 150, show)
  return {go, history}
})()
