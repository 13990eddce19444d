// The recorded signals around one moment of a bed's past.
const remPixels = () => parseFloat(getComputedStyle(document.documentElement).fontSize)
const askBed = (path, values) => fetch(withQuery(`/bedside/${path}`, values), {signal: AbortSignal.timeout(20_000)})
  .then((answer) => answer.json()).catch(() => null)

// Rules a sheet at round times, counted from `zero`. `words` takes a time, and whether its seconds matter.
function timeTicks(sheet, zero, bottom, words) {
  const stepS = Sheet.TICKS_S.find((seconds) => seconds >= 1 && seconds > 5.5 * remPixels() * sheet.perPixel) ?? Infinity
  for (let at = zero + Math.ceil((sheet.startS - zero) / stepS) * stepS; at <= sheet.endS; at += stepS) sheet.tick(at, bottom, words(at, stepS < 60))
}

// `when` writes a time as the log does.
function makeMoment(when) {
  /** @type {Told.BedMoment} */
  let shown = null
  /** @type {Told.LogLine} */
  let line = null
  let middle = 0, lengthS = 120, turn = 0, sheet = null

  function draw() {
    const em = remPixels(), shiftS = shown.day_shift_s, bottom = $("#signals").clientHeight - 1.2 * em, tall = bottom / shown.lanes.length
    const words = (time, seconds) => shiftS === null ? when(time, true) : timeOfDay(time + shiftS, seconds)
    sheet = new Sheet($("#signals svg"), middle - lengthS / 2, middle + lengthS / 2, 7 * em, em)
    timeTicks(sheet, shiftS === null ? Math.round(middle) : 60 * new Date().getTimezoneOffset() - shiftS, bottom, words)
    for (const [start, end, kind] of shown.events.filter(([, , kind]) => kind !== "desaturation")) {
      const band = sheet.band(`wash ${kind}`, start, end, 0, bottom, kind)
      if (band) sheet.add("text", {class: kind, x: Number(band.getAttribute("x")) + 3, y: 0.8 * em}, `${kind}, ${end - start} s`)
    }
    shown.lanes.forEach(({title, label, colour, rows}, index) => {
      const values = rows.map(([, value]) => value).filter((value) => value !== null), lower = (index + 1) * tall
      const [low, high] = colour === "oxygen" ? [Math.min(...values, 85), Math.max(...values, 100)] : [Math.min(...values), Math.max(...values)]
      const detail = colour === "oxygen" ? `${Math.round(Math.min(...values))} to ${Math.round(Math.max(...values))}%` : label
      sheet.heading(colour, title, lower - tall, lower, detail && detail !== title ? [detail.slice(0, 16)] : [])
      sheet.trace(`line ${colour}`, rows, (value) => lower - 3 - (tall - 6) * (high > low ? (value - low) / (high - low) : 0.5), Infinity)
    })
    if (!shown.lanes.length) sheet.add("text", {x: sheet.left + em, y: 2 * em}, "No signal was recorded then, or its recording is no longer kept.")
    sheet.show(bottom)
    sheet.point(line.start)
    const day = shiftS ? ` (${when(line.start, true)} into the recording)` : ""
    text($("#told"), `${words(line.start, true)}${day} ${line.text} ${line.more}`)
  }

  async function load() {
    const own = ++turn
    for (const button of all("#lengths button")) button.ariaPressed = String(button.getAttribute("value") === String(lengthS))
    const answer = await askBed("moment", {from: middle - lengthS / 2, to: middle + lengthS / 2})
    if (own !== turn) return
    if (shown = answer) draw()
    else text($("#told"), "⚠ The monitor did not answer. Try again.")
  }

  $("#lengths").onclick = ({target}) => {
    if (!target.value) return
    lengthS = Number(target.value)
    load()
  }
  $("#signals").onclick = (click) => {
    middle = sheet?.timeAt(click) ?? middle
    load()
  }
  new ResizeObserver(() => shown && !$("#moment").hidden && draw()).observe($("#signals"))

  return {
    get line() { return $("#moment").hidden ? null : line },
    open(chosen) {
      [line, shown, lengthS] = [chosen, null, 120]
      middle = line.start + (line.look === "pause" ? 20 : 0)
      text($("#told"), "Reading the recording…")
      $("#signals svg").replaceChildren()
      visible($("#moment"), true)
      load()
    },
  }
}
