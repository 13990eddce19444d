// The whole recording on one strip. `visit` is called with an event that is clicked, or with a bare time.
function makeStrip(svg, visit) {
  const BLOCKS = 15, MARKS = 13, TREND = 30, LEAST_PIXELS = {slight: 1, bad: 3, note: 3, pause: 4, edit: 4, alert: 7}
  let sheet = null, frame = null

  /** @param {Told.ReviewOverview} overview */
  function draw(overview) {
    const has = (wanted) => overview.events.some(({kind}) => kind === wanted)
    const top = has("block") ? BLOCKS : 0, middle = has("alert") ? top + MARKS : top, first = middle + MARKS + 2
    const bottom = first + TREND * overview.trends.length, edits = overview.edits.filter(({span_s, edit}) => span_s && edit.do !== "condition")
    svg.style.height = `${bottom + 15}px`
    sheet = new Sheet(svg, overview.start_s, overview.end_s)
    sheet.axis(bottom)
    sheet.heading("faint", "Events", middle, first - 1)
    if (middle > top) sheet.add("text", {class: "alert-mark", x: 0, y: top + 10}, "Alerts")
    if (top) sheet.add("text", {class: "faint", x: 0, y: 11}, "Blocks")
    const events = [...overview.events, ...edits.map(({span_s: [start_s, end_s], text}) => ({kind: "edit", start_s, end_s, text, stop: true}))]
    // The later kinds lie on top.
    for (const kind of ["block", "bad", "note", "edit", "pause", "alert"]) {
      for (const event of events.filter((one) => one.kind === kind)) {
        const {start_s, end_s, text} = event, words = `${clock(start_s)} ${text}`
        if (["bad", "pause"].includes(kind)) sheet.band(`${kind}-mark wash`, start_s, end_s, first, bottom - first, "", 0)
        const node = kind === "block" ? sheet.band("block-mark wash", start_s, end_s - sheet.perPixel, 0, BLOCKS - 2, words)
          : sheet.band(`${kind}-mark`, start_s, kind === "note" ? start_s : end_s, kind === "alert" ? top : middle, MARKS - 1, words, LEAST_PIXELS[event.stop ? kind : "slight"])
        if (!node) continue
        node.event = event
        const letters = kind === "block" ? Math.floor(node.getAttribute("width") / 6.5) : 0
        if (letters > 1) sheet.add("text", {x: Number(node.getAttribute("x")) + 3, y: 10}, text.slice(0, letters))
      }
    }
    overview.trends.forEach(({title, colour, rows, scale: [low, high]}, index) => {
      const upper = first + TREND * index, lower = upper + TREND
      const y = (value) => lower - 2 - (TREND - 4) * Math.min(Math.max((value - low) / (high - low), 0), 1)
      sheet.heading(colour, title, upper + 1, lower, rows.length ? [low, high] : [])
      sheet.trace(colour, rows, y, 2.5 * overview.step_s)
    })
    if (overview.known_s < overview.end_s) sheet.band("bad-mark wash", overview.known_s, overview.end_s, 0, bottom, "Not worked out yet")
    frame = sheet.add("rect", {class: "frame", y: 0, height: bottom})
    sheet.show(bottom)
  }

  // `span` is what the close-up shows, if it is open.
  function point(timeS, span) {
    if (!sheet) return
    sheet.point(timeS)
    frame.setAttribute("x", span ? sheet.x(span[0]) : 0)
    frame.setAttribute("width", span ? Math.max(sheet.x(span[1]) - sheet.x(span[0]), 2) : 0)
  }

  // Shapes may be drawn anew between press and release, and then there is no click.
  svg.onpointerdown = (press) => sheet?.holds(press) && !press.button && visit(press.target.event ?? sheet.timeAt(press))
  return {draw, point}
}
