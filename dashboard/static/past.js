// A bed's past: its trends, its log, and the summary of the span that the trends show.
function makePast() {
  const MARKS = {pause: "‖", limit: "▼", technical: "⚠", died: "✕", stopped: "✕", note: "◆", minor: ""}
  const ALERTS = ["pause", "limit", "technical"], NEAR_PIXELS = 8
  /** @type {Told.BedTrends} */
  let trends = null
  /** @type {Told.BedSummary} */
  let summary = null
  /** @type {Told.LogLine[]} */
  let lines = []
  // `held` is a start and an end. Without it, the trends follow the present over `span`.
  let span = $("#spans button").textContent, held = null
  let sheet = null, drag = null, version = "", turn = 0, rows = new Map()

  const when = (time, seconds) => trends.zero === null ? timeOfDay(time, seconds) : clock(time - trends.zero + 0.01)
  const dayOf = (time) => new Date(1000 * time).toLocaleDateString([], {day: "numeric", month: "short"})
  const dated = (time, seconds) => `${trends.zero === null && trends.now - time > 43200 ? `${dayOf(time)} ` : ""}${when(time, seconds)}`
  const filtered = () => lines.filter(({look}) => !$("#filter").value || $("#filter").value.split(" ").includes(look))
  const keyOf = (line) => line && `${line.raised} ${line.look} ${line.text}`
  const bare = (start, words) => ({start, raised: start, end: start, look: "minor", text: words, more: "", priority: "", kind: ""})
  const moment = makeMoment(when)

  function drawTrends() {
    const em = remPixels(), start = trends.end - trends.span_s
    sheet = new Sheet($("#plot svg"), start, trends.end, 7 * em, em)
    const x = (time) => sheet.x(Math.min(time, trends.end)), top = (trends.events.length ? 2.1 : 1.1) * em
    const bottom = $("#plot").clientHeight - 1.1 * em, tall = (bottom - top) / trends.strips.length
    timeTicks(sheet, trends.zero ?? 60 * new Date().getTimezoneOffset(), bottom, (at, seconds) => at < trends.zero ? "" : dated(at, seconds))
    trends.strips.forEach(({title, colour, rows, scale: [low, high], limits, chance}, index) => {
      const upper = top + index * tall + 0.15 * em, lower = upper + tall - 0.3 * em
      const y = (value) => lower + (upper - lower) * (value - low) / (high - low)
      sheet.level("rule", lower)
      sheet.add("text", {class: colour, x: 0, y: (upper + lower) / 2 + 0.3 * em}, title)
      if (!rows.length) return
      // Each end of the scale is written inside its own strip, so that it cannot meet its neighbour's.
      const ends = lower - upper > 1.5 * em ? [[high, upper + 0.65 * em], [low, lower]] : []
      for (const [value, at] of ends) sheet.add("text", {class: `end ${colour}`, x: sheet.left - 6, y: at, "text-anchor": "end"}, value)
      for (const limit of limits) if (limit && low <= limit && limit <= high) sheet.level("dashes", y(limit))
      const line = (kind, own) => sheet.trace(kind, own.map(([time, , mean]) => [time, mean]), y, 2.5 * trends.step_s)
      line("dashes", chance)
      sheet.add("path", {class: `spread ${colour}`, "stroke-width": 2.5, d: rows.map((row) => `M${x(row[0])} ${y(row[1])}V${y(row[3])}`).join("")})
      line(`line ${colour}`, rows)
    })
    if (trends.events.length) sheet.add("text", {class: "faint", x: 0, y: 1.9 * em}, "Events")
    for (const [from, to, kind] of trends.events) {
      sheet.band(kind, from, to, (kind === "desaturation" ? 1.7 : 1.2) * em, 0.4 * em, `${when(from, true)} ${kind}, ${to - from} s`, 0.5)
    }
    for (const line of filtered().filter(({look}) => MARKS[look])) {
      const words = `${when(line.start, true)} ${line.text} ${line.more}`
      if (["technical", "died", "stopped"].includes(line.look)) {
        sheet.band("wash", line.start, line.end ?? trends.now, top, bottom - top, words)?.setAttribute("style", `color: var(--${line.look === "technical" ? "medium" : "ink"})`)  // Two priorities' colours would mix to green.
      }
      const place = {class: "mark", x: x(line.start), y: 0.9 * em, "text-anchor": "middle", "data-priority": line.priority}
      if (start < line.start && line.start <= trends.end + 5) sheet.add("text", place, MARKS[line.look], words)
    }
    sheet.show(bottom)
    sheet.point(moment.line?.start)
  }

  // Each line keeps its node, so that a new alert does not move another under the pointer.
  function drawLog() {
    const shown = filtered().reverse(), earlier = rows, parent = $("#entries")
    rows = new Map(shown.map((line) => [keyOf(line), earlier.get(keyOf(line)) ?? document.createElement("li")]))
    for (const [key, node] of earlier) if (!rows.has(key)) node.remove()
    let next = parent.firstChild
    for (const line of new Map(shown.map((line) => [keyOf(line), line])).values()) {
      const node = rows.get(keyOf(line)), marks = [MARKS[line.look], PRIORITY_MARKS[line.priority]].filter(Boolean).join(" ")
      if (node === next) next = next.nextSibling
      else parent.insertBefore(node, next)
      Object.assign(node, {className: line.look, onclick: () => look(line), ariaCurrent: keyOf(line) === keyOf(moment.line)})
      node.dataset.priority = line.priority
      text(node, `${dated(line.start, true)} ${marks} ${line.text} ${line.more}`)
    }
    text($("#lines"), `${shown.length} of ${lines.length}`)
  }

  // A live bed's fields hold a date and a time, and a replay's the time into its recording.
  const asField = (time) => trends.zero === null ? new Date(1000 * time).toLocaleString("sv").replace(" ", "T").slice(0, 16) : when(time)
  const fromField = ({value}) => trends.zero === null ? Date.parse(value) / 1000 : trends.zero + value.split(":").reduce((sum, part) => 60 * sum + Number(part), 0)

  function drawSummary() {
    for (const [field, time] of [[$("#from"), summary.start], [$("#to"), summary.end]]) {
      if (trends.zero === null && field.type === "text") field.type = "datetime-local"
      if (!$("#choosing").dataset.typed) field.value = asField(time)
    }
    const first = lines.find(({look, raised}) => ALERTS.includes(look) && raised >= summary.start && raised < summary.end)
    list($("#facts"), summary.facts, "<li><b></b><span></span><button></button></li>", (node, [name, words, time]) => {
      const [title, said, button] = node.children, line = name === "Alerts" ? first : time && bare(time, `${name}.`)
      text(title, name)
      text(said, words)
      visible(button, line)
      text(button, name === "Alerts" ? "See the first" : "See it")
      button.onclick = () => look(line)
    })
    text($("#caution"), summary.caution)
  }

  function arrange() {
    document.body.classList.toggle("looking-back", Boolean(moment.line) || !$("#summary").hidden)
    $("#sum-up").ariaPressed = !$("#summary").hidden && !moment.line
    visible($("#now"), held)
    $("#forth").disabled = !held
    for (const button of all("#spans button")) button.ariaPressed = String(!held && button.textContent === span)
  }

  async function renew() {
    const own = ++turn
    arrange()
    const [answer, told] = await Promise.all([askBed("trends", held ? {from: held[0], to: held[1]} : {span}), askBed("log", {known: version})])
    /** @type {Told.BedLog} */
    const log = told
    if (!answer || !log || own !== turn) return
    trends = answer
    if (log.lines) [lines, version] = [log.lines, log.version]
    drawChanged(log.lines)
    const summed = !$("#summary").hidden && await askBed("summary", {from: trends.end - trends.span_s, to: trends.end})
    if (!summed || own !== turn) return
    summary = summed
    drawSummary()
  }

  function drawChanged(hasLogChanged) {
    drawTrends()
    if (hasLogChanged) drawLog()
  }

  function show(start, end) {
    const aheadS = Math.max(end - trends.now, 0)
    held = [start - aheadS, end - aheadS]
    renew()
  }

  function move(byS) {
    const end = (held?.[1] ?? trends.end) + byS
    show(end - trends.span_s, end)
  }

  function look(line) {
    moment.open(line)
    if (line.start < trends.end - trends.span_s || line.start > trends.end + 5) show(line.start - trends.span_s / 2, line.start + trends.span_s / 2)
    arrange()
    drawChanged(true)
    $("#past").scrollIntoView({block: "nearest"})
    rows.get(keyOf(line))?.scrollIntoView({block: "nearest"})
  }

  function step(way) {
    const alerts = filtered().filter(({look}) => ALERTS.includes(look)), at = alerts.findIndex((line) => keyOf(line) === keyOf(moment.line))
    const nearest = way > 0 ? alerts.find(({start}) => start > moment.line.start) : alerts.findLast(({start}) => start < moment.line.start)
    const line = at < 0 ? nearest : alerts[at + way]
    if (line) look(line)
  }

  function leave() {
    visible($("#moment"), false)
    arrange()
    if (trends) drawChanged(true)
  }

  // Shapes may be drawn anew between press and release, and then there is no click.
  $("#plot").onpointerdown = (press) => {
    drag = sheet?.holds(press) && !press.button ? {x: press.clientX, end: trends.end, moved: false} : null
    if (drag) $("#plot").setPointerCapture(press.pointerId)
  }
  $("#plot").onpointermove = ({clientX}) => {
    if (!drag || !(drag.moved ||= Math.abs(clientX - drag.x) > 4)) return
    const end = drag.end - (clientX - drag.x) * sheet.perPixel
    show(end - trends.span_s, end)
  }
  $("#plot").onpointercancel = () => { drag = null }
  $("#plot").onpointerup = (release) => {
    if (drag && !drag.moved) {
      const time = sheet.timeAt(release), away = (line) => Math.abs(line.start - time)
      const near = filtered().filter((line) => MARKS[line.look] && away(line) < NEAR_PIXELS * sheet.perPixel)
      look(near.sort((first, second) => away(first) - away(second))[0] ?? bare(time, ""))
    }
    drag = null
  }
  const follow = (chosen) => {
    [span, held] = [chosen, null]
    renew()
  }
  $("#spans").onclick = ({target}) => target.matches("button") && follow(target.textContent)
  $("#now").onclick = () => follow(span)
  $("#back").onclick = () => trends && move(-trends.span_s / 2)
  $("#forth").onclick = () => held[1] + trends.span_s / 2 < trends.now ? move(trends.span_s / 2) : follow(span)
  $("#filter").onchange = () => trends && drawChanged(true)
  $("#sum-up").onclick = () => {
    const opens = visible($("#summary"), $("#summary").hidden || moment.line)
    leave()
    // It opens on the last night, or on as much of one as there is.
    const stayS = trends ? trends.now - (trends.zero ?? lines[0]?.start) : 0
    if (opens && !held && span === "10 min" && stayS > 600) span = stayS > 6 * 3600 ? "12 h" : stayS > 3600 ? "6 h" : "1 h"
    $("#past").scrollIntoView({block: "nearest"})
    renew()
  }
  $("#choosing").oninput = () => { $("#choosing").dataset.typed = "yes" }
  // Returns whether the fields hold a span.
  function choose() {
    const [start, end] = [fromField($("#from")), Math.min(fromField($("#to")), trends.now)]
    const isSpan = start + 1 <= end
    text($("#caution"), isSpan ? "" : "⚠ Give a start in the past, and a later end.")
    if (isSpan) {
      delete $("#choosing").dataset.typed
      show(start, end)
    }
    return isSpan
  }
  $("#choosing").onsubmit = (event) => {
    event.preventDefault()
    choose()
  }
  $("#report").onclick = () => {
    if (!$("#choosing").dataset.typed) attempt({report: [summary.start, summary.end]})
    else if (choose()) attempt({report: held})
  }
  $("#leave").onclick = leave
  $("#last-alert").onclick = () => step(-1)
  $("#next-alert").onclick = () => step(1)
  if ($("#replay-here")) $("#replay-here").onclick = () => window.review.go(Math.round(moment.line.raised - trends.zero))
  addEventListener("keydown", ({key}) => key === "Escape" && leave())
  new ResizeObserver(() => trends && drawTrends()).observe($("#plot"))
  addEventListener("sought", renew)
  ;(async () => {
    for (;; await wait(2500)) await renew().catch(reportError)
  })()

  return {
    renew,
    /** @param {Told.ReportStatus} report */
    showReport({is_working, problem, made}) {
      $("#report").disabled = is_working || !summary
      text($("#reporting"), is_working ? "Making the report…" : problem && `⚠ ${problem}`)
      list($("#reports"), trends ? made : [], '<a target="_blank"></a>', (node, [start, end, name]) => {
        node.href = withQuery("/bedside/report", {span: name})
        text(node, `Report, ${dated(start)} to ${when(end)}`)
      })
    },
  }
}
