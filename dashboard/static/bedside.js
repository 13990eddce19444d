;(() => {
  const TICKS_S = {600: 120, 3600: 600, 21600: 3600, 86400: 14400}
  /** @type {Told.BedTrends} */
  let trends = null
  let span = $("#spans button").textContent, alerts = ""

  /** @param {Told.BedStatus} status */
  function show(status) {
    document.body.classList.remove("stale")
    document.body.classList.toggle("controlling", status.control)
    banner(status.ended ? status.position ? "The replay is over." : "Monitoring was stopped." : status.failure)
    if (status.held) banner("The replay is paused.")
    if (visible($("#source"), status.source)) text($("#source"), status.source)
    text($("#clock"), status.position || timeOfDay(Date.now() / 1000, true))
    visible($("#noting"), !status.position)
    if (alerts !== (alerts = JSON.stringify([status.alerts.map((one) => [one.alert, one.acknowledged]), !status.paused]))) askTrends()
    for (const name of ["heart", "breathing"]) {
      text($(`#${name} .number`), status[name].value)
      $(`#${name} .number`).dataset.priority = status[name].priority
      text($(`#${name} .detail`), status[name].detail)
      text($(`#${name} .limits`), status.limits[name])
      trace($(`#${name} svg`), status.traces[name])
    }
    text($("#window"), status.window)
    const row = `<div class="pair"><p><span class="title"></span><span class="gamma">γ <span class="number"></span></span>
      <span class="in_step live"></span><span class="direction live"></span></p><p class="sentence soft live"></p></div>`
    list($("#pairs"), status.pairs, row, (node, pair) => {
      for (const name of ["title", "in_step", "direction", "sentence"]) text($(`.${name}`, node), pair[name])
      visible($(".gamma", node), pair.gamma)
      text($(".number", node), pair.gamma)
    })
    list($("#streams"), status.streams, "<li></li>", (node, {name, health, good, detail}) => {
      node.className = `live ${good ? "" : "bad"}`
      node.title = detail
      text(node, `${good ? "✓" : "⚠"} ${name} ${health}`)
    })
    list($("#notes"), status.notes, "<li></li>", text)
  }

  function when(time, seconds) {
    return trends.zero === null ? timeOfDay(time, seconds) : clock(time - trends.zero + 0.01)
  }

  function drawTrends() {
    const em = parseFloat(getComputedStyle(document.documentElement).fontSize), start = trends.end - trends.span_s
    const sheet = new Sheet($("#plot svg"), start, trends.end, 7 * em, em), x = (time) => sheet.x(Math.min(time, trends.end))
    const top = 1.1 * em, bottom = $("#plot").clientHeight - 1.1 * em, tall = (bottom - top) / trends.strips.length
    $("#plot").onclick = (click) => window.review?.go(sheet.timeAt(click) - trends.zero)
    const tick = TICKS_S[trends.span_s], zero = trends.zero ?? 60 * new Date().getTimezoneOffset()
    for (let at = zero + Math.max(Math.ceil((start - zero) / tick), 0) * tick; at <= trends.end; at += tick) sheet.tick(at, bottom, when(at))
    trends.strips.forEach(({title, colour, rows, scale: [low, high], limits, chance}, index) => {
      const upper = top + index * tall + 0.3 * em, lower = upper + tall - 0.6 * em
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
    for (const {time, state, text: words, priority} of trends.entries.filter(({state, time}) => time > start && ["raised", "note"].includes(state))) {
      const place = {class: "mark", x: x(time), y: top - 2, "text-anchor": "middle", "data-priority": priority}
      sheet.add("text", place, state === "note" ? "◆" : "▼", `${when(time, true)} ${words}`)
    }
    sheet.show(bottom)
    list($("#entries"), [...trends.entries].reverse(), "<li></li>", (node, {time, state, text: words, priority}) => {
      node.dataset.priority = priority
      node.onclick = () => window.review?.go(Math.round(time - trends.zero))
      node.className = ["raised", "note"].includes(state) ? "" : "minor"
      const mark = state === "raised" ? PRIORITY_MARKS[priority] : state === "note" ? "◆" : priority && `${state}:`
      const day = trends.zero === null && trends.end - time > 43200 ? `${new Date(1000 * time).toLocaleDateString()} ` : ""
      text(node, `${day}${when(time, true)} ${mark} ${words}`)
    })
  }

  async function askTrends() {
    const asked = span, options = {signal: AbortSignal.timeout(2500)}
    const answer = await fetch(`/bedside/trends?span=${encodeURIComponent(span)}`, options).then((one) => one.json()).catch(() => null)
    if (!answer || asked !== span) return
    trends = answer
    drawTrends()
  }

  $("#spans").onclick = ({target}) => {
    if (!target.matches("button")) return
    span = target.textContent
    for (const button of $("#spans").querySelectorAll("button")) button.ariaPressed = button === target
    askTrends()
  }
  takeNotes(askTrends)
  new ResizeObserver(() => trends && drawTrends()).observe($("#plot"))
  addEventListener("sought", askTrends)
  setInterval(askTrends, 2500)
  askTrends()
  followBed(200, show, (seconds, last) => {
    withdrawNumbers()
    banner(last?.ended ? "Monitoring was stopped." : `!! No answer from the monitor for ${seconds} s. Nothing is being shown.`)
  })
})()
