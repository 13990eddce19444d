// The signals at any zoom, and the pointer's work on them. `host` takes the seeks and the edits.
function makeCloseup(svg, host) {
  const SHORTEST_S = 0.5, NEAR_PIXELS = 12, AXIS = 15
  /** @type {Told.Lane[]} */
  let lanes = []
  let bounds = [0, 60], span = [0, 30], sheet = null, drag = null, asking = false, outdated = false, nowS = 0

  // One request is under way at a time, and the next one is for the newest span.
  async function refresh() {
    outdated = true
    if (asking || !svg.checkVisibility()) return
    svg.ariaBusy = asking = true
    while (outdated) {
      outdated = false
      const query = {from: span[0], to: span[1], steps: Math.min(svg.clientWidth, 2000), electrode: host.electrode()}
      /** @type {Told.ReviewSignals} */
      const answer = await ask(withQuery("/review/signals", query))
      lanes = answer?.lanes ?? lanes
      draw()
    }
    svg.ariaBusy = asking = false
  }

  function show(middleS, lengthS = span[1] - span[0]) {
    lengthS = Math.min(Math.max(lengthS, SHORTEST_S), bounds[1] - bounds[0])
    const startS = Math.min(Math.max(middleS - lengthS / 2, bounds[0]), bounds[1] - lengthS)
    span = [startS, startS + lengthS]
    host.read("")
    draw()
    refresh()
    host.moved()
  }

  function zoom(factor, aboutS = span[0] <= nowS && nowS <= span[1] ? nowS : (span[0] + span[1]) / 2) {
    show(aboutS + ((span[0] + span[1]) / 2 - aboutS) * factor, (span[1] - span[0]) * factor)
  }

  /** @param {Told.Lane} lane */
  function drawLane(lane, top, bottom) {
    const marks = lane.marks.filter(([timeS, value]) => span[0] <= timeS && timeS <= span[1] && !(lane.dots && value === null))
    const values = [...lane.rows, ...lane.dots ? marks : []].map((row) => row[1]).filter((value) => value !== null)
    const least = Math.min(...values), most = Math.max(...values), room = (most - least) * 0.08 + (lane.dots ? 5 : 0) || 1
    const y = (value) => bottom - (bottom - top) * (value - least + room) / (most - least + 2 * room)
    for (const [startS, endS, fault] of lane.bad) sheet.band("bad-mark wash", startS, endS, top, bottom - top, fault, 1)
    sheet.heading(lane.colour, lane.title, top + 2, bottom, lane.dots && values.length ? [least - room, most + room].map(Math.round) : [])
    sheet.trace(lane.colour, lane.rows, y, lane.dots ? Math.max(7, 3 * sheet.perPixel) : Math.max(1.5, 3 * sheet.perPixel))
    for (const [timeS, value, kind, words] of marks) {
      const small = marks.length > 150 && kind === "kept"
      const place = {cx: sheet.x(timeS), cy: value === null ? bottom - 5 : y(value), r: small ? 1.5 : 3.5}
      sheet.add("circle", {class: `${lane.colour} ${kind}`, ...place}, `${clock(timeS, 3)} ${words}`)
    }
  }

  function draw() {
    if (!svg.checkVisibility()) return
    const bottom = svg.clientHeight - AXIS
    sheet = new Sheet(svg, ...span)
    svg.dataset.span = span.join(" ")
    sheet.axis(bottom)
    for (const {kind, start_s, end_s, text} of host.events()) {
      const node = kind !== "bad" && sheet.band(`${kind}-mark`, start_s, end_s, kind === "alert" ? 0 : 3, 3, text, 3)
      if (node && kind === "pause") sheet.band("pause-mark wash", start_s, end_s, 0, bottom, text)
    }
    lanes.forEach((lane, index) => drawLane(lane, 6 + index * (bottom - 6) / lanes.length, 6 + (index + 1) * (bottom - 6) / lanes.length))
    if (drag?.moved && drag.tool !== "look") {
      const ends = drag.tool === "move" ? [drag.toS, drag.toS] : [drag.fromS, drag.toS].sort((a, b) => a - b)
      sheet.band(`edit-mark ${drag.tool === "move" ? "" : "wash"}`, ...ends, 0, bottom)
    }
    sheet.show(bottom)
    sheet.point(nowS)
  }

  function nearestMark({marks}, timeS) {
    const [nearest] = marks.map(([at]) => at).sort((a, b) => Math.abs(a - timeS) - Math.abs(b - timeS))
    return Math.abs(nearest - timeS) <= NEAR_PIXELS * sheet.perPixel ? nearest : null
  }

  function editEvent({tool, lane, fromS, toS, moved}, exact) {
    const {what, label: channel} = lane, markS = nearestMark(lane, fromS), snap_s = exact ? 0 : NEAR_PIXELS * sheet.perPixel
    if (!what) return host.object("This signal has no beats or breaths. Choose another.")
    // A pixel must not be worth more than the edit may be wrong by.
    if (sheet.perPixel > (what === "beat" ? 0.12 : 0.5)) {
      show(fromS, what === "beat" ? 15 : 60)
      return host.object(`That was too far out to point at one ${what}. Try again here.`)
    }
    if (tool === "add") return host.edit({do: "add", what, channel, time_s: toS}, snap_s)
    if (markS === null) return host.object(`There is no ${what} there. Point at its dot.`)
    if (tool === "delete") return host.edit({do: "delete", what, channel, time_s: markS})
    return moved ? host.edit({do: "move", what, channel, time_s: markS, to_s: markS + toS - fromS}, snap_s) : host.object("Drag the dot to its place.")
  }

  function finish(done, exact) {
    const [start_s, end_s] = [done.fromS, done.toS].sort((a, b) => a - b)
    if (done.tool === "look") return done.moved || host.go(done.toS)
    if (!["mark_bad", "condition"].includes(done.tool)) return editEvent(done, exact)
    return done.moved ? host.mark(done.tool, {start_s, end_s}, done.lane.channel) : host.object("Drag from its start to its end.")
  }

  svg.onpointerdown = (press) => {
    const lane = lanes[Math.floor(lanes.length * (press.clientY - svg.getBoundingClientRect().top - 6) / (svg.clientHeight - AXIS - 6))]
    if (press.button || !sheet?.holds(press)) return
    svg.setPointerCapture(press.pointerId)
    const timeS = sheet.timeAt(press), tool = lane ? svg.dataset.tool : "look"
    drag = {tool, lane, fromS: timeS, toS: timeS, x: press.clientX, middleS: (span[0] + span[1]) / 2}
  }
  svg.onpointermove = (move) => {
    host.read(move.target.matches("circle, rect") ? move.target.textContent : "")
    if (!drag || !(drag.moved ||= Math.abs(move.clientX - drag.x) > 2)) return
    drag.toS = sheet.timeAt(move)
    if (drag.tool === "look") show(drag.middleS - (move.clientX - drag.x) * sheet.perPixel)
    else draw()
  }
  svg.onpointerleave = () => host.read("")
  svg.onpointerup = svg.onpointercancel = ({type, altKey}) => {
    const done = drag
    drag = null
    if (done && type === "pointerup") finish(done, altKey)
    draw()
  }
  // A bare wheel is left to scroll the page.
  svg.onwheel = (turn) => {
    if (!sheet || !(turn.ctrlKey || turn.metaKey)) return
    turn.preventDefault()
    zoom(Math.exp(Math.min(Math.max(turn.deltaY / 100, -0.5), 0.5)), sheet.timeAt(turn))
  }
  new ResizeObserver(() => show((span[0] + span[1]) / 2)).observe(svg)

  return {
    show, zoom, refresh,
    get span() { return span },
    set bounds(given) { bounds = given },
    // The view turns its page when the present plays out of it.
    point(timeS, playing) {
      const left = playing && !drag && span[0] <= nowS && nowS <= span[1] && timeS > span[1]
      nowS = timeS
      if (left) show(timeS + 0.45 * (span[1] - span[0]))
      sheet?.point(timeS)
    },
  }
}
