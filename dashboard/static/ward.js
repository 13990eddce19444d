(() => {
  const PAUSE_MS = 120_000, TILE_EM = [20, 13.5], LEAST_PX = 10
  const tiles = new Map()
  /** @type {Told.WardTrends} */
  let trends = null
  let pausedUntil = 0

  function dated(time, seconds) {
    const day = new Date(1000 * time), isToday = day.toDateString() === new Date().toDateString()
    return `${isToday ? "" : `${day.toLocaleDateString([], {day: "numeric", month: "short"})} `}${timeOfDay(time, seconds)}`
  }

  function drawTrend(key, node) {
    for (const name of ["heart", "breathing"]) {
      const points = (Object.hasOwn(trends.beds, key) && trends.beds[key][name]) || [], values = points.map(([, value]) => value)
      // The scale spans at least a fifth of the rate, so that a steady one looks steady.
      const middle = (Math.min(...values) + Math.max(...values)) / 2, reach = Math.max(Math.max(...values) - middle, middle / 10)
      const path = linePath(points, 2.5 * trends.step_s, (ago) => 100 + 100 * ago / trends.span_s, (value) => 10 - 9 * (value - middle) / reach)
      $(`.${name} path`, node).setAttribute("d", path)
      const [least, most] = [Math.min(...values), Math.max(...values)].map(Math.round)
      text($(`.${name} .range`, node), least < most ? `was ${least} to ${most}` : "")
    }
  }

  /** @param {Told.Tile} tile */
  function fill(node, tile) {
    Object.assign(node.dataset, {bed: tile.name, link: tile.link, priority: tile.priority, sent: tile.sent ?? ""})
    text($(".name", node), tile.title)
    text($(".source", node), tile.source)
    text($(".stay", node), tile.stay && `patient since ${dated(tile.stay)}`)
    if (tile.page) $(".name", node).href = tile.page
    else $(".name", node).removeAttribute("href")
    node.onclick = ({target}) => target.matches(".name") || $(".name", node).click()
    const alive = tile.alive_at ? ` Last alive at ${dated(tile.alive_at, true)}.` : ""
    text($(".notice", node), tile.notice && `${tile.link === "silent" ? "!! " : ""}${tile.notice}${alive}`)
    for (const name of ["heart", "breathing", "oxygen"]) {
      if (!visible($(`.${name}`, node), tile[name])) continue
      text($(`.${name} .number`, node), tile[name].value)
      $(`.${name} .number`, node).dataset.priority = tile[name].priority
      text($(`.${name} .detail`, node), tile[name].detail)
    }
    text($(".gamma .number", node), tile.pair.gamma)
    text($(".standing", node), [tile.pair.in_step, tile.pair.direction].filter(Boolean).join(", "))
    list($(".alerts", node), tile.alerts, "<li></li>", (row, alert) => {
      const more = tile.link !== "live" ? " (when last heard)" : alert.acknowledged ? " (acknowledged)" : tile.paused ? " (sound paused)" : ""
      row.className = `alert ${alert.acknowledged ? "acknowledged" : ""}`
      row.dataset.priority = alert.priority
      row.title = `${alert.group}, since ${timeOfDay(alert.since, true)}`
      text(row, `${PRIORITY_MARKS[alert.priority]} ${alert.text}${more}`)
    })
    text($(".ended", node), tile.ended && `${timeOfDay(tile.ended.time)} ${tile.ended.state}: ${tile.ended.text}`)
  }

  // The columns that give the largest tiles. Where those would be too small to read, the page scrolls.
  function fit(parent, count) {
    const {clientWidth: width, clientHeight: height} = parent
    const size = (columns) => Math.min(width / columns / TILE_EM[0], height / Math.ceil(count / columns) / TILE_EM[1])
    const widest = Math.max(Math.floor(width / TILE_EM[0] / LEAST_PX), 1)
    const best = Array.from({length: Math.max(count, 1)}, (_, at) => at + 1).reduce((one, other) => size(other) > size(one) ? other : one)
    const columns = size(best) < LEAST_PX ? widest : best
    parent.style.cssText = `--columns: ${columns}; font-size: ${Math.min(Math.max(Math.floor(size(columns)), LEAST_PX), 44)}px`
  }

  function sound(rank) {
    const left = Math.ceil((pausedUntil - performance.now()) / 1000)
    text($("#pause"), left > 0 ? `Sound paused, ${left} s left` : "Pause the sound for 2:00")
    alarm(left > 0 ? 0 : rank)
  }

  /** @param {Told.WardStatus} status */
  function show(status) {
    document.body.classList.remove("stale")
    banner(status.problem)
    if (visible($("#may-sleep"), status.may_sleep)) text($("#may-sleep"), `⚠ ${status.may_sleep}`)
    sound(status.sounding)
    text($("#count"), status.count)
    text($("#refused"), status.refused || "")
    visible($("#empty"), !status.tiles.length && !status.problem)
    const parent = $("#tiles"), keys = new Set(status.tiles.map(({key}) => key))
    fit(parent, keys.size)
    for (const [key, node] of tiles) if (!keys.has(key) && tiles.delete(key)) node.remove()
    status.tiles.forEach((tile, index) => {
      if (!tiles.has(tile.key)) tiles.set(tile.key, $("#tile").content.firstElementChild.cloneNode(true))
      const node = tiles.get(tile.key)
      if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null)
      fill(node, tile)
    })
  }

  $("#pause").onclick = () => { pausedUntil = pausedUntil > performance.now() ? 0 : performance.now() + PAUSE_MS }
  follow("/ward/state", 250, show, (seconds) => {
    withdrawNumbers()
    banner(`!! No answer from the ward's server for ${seconds} s. No bed is being shown.`)
    sound(2)
  })
  poll(() => "/ward/trends", 2500, (answer) => {
    trends = answer ?? trends
    if (trends) tiles.forEach((node, key) => drawTrend(key, node))
  })
})()
