// The guide and the tone follow the server's clock, which is estimated from the quickest recent answers.
const WORDS = {inhale: "Breathe in", exhale: "Breathe out", hold: "Hold", rest: "Breathe as you like"}
const STATES = {idle: "Sit comfortably", running: "Get ready", paused: "Paused. Breathe as you like"}
const AHEAD_S = 1.3
const PAST_S = 30, COMING_S = 5
const ALONE_MS = 120_000  // With no answer, the guide and the tone run on from their plan for this long.
/** @type {Told.SubjectStatus} */
let session = null
/** @type {Told.Plan} */
let plan = null
/** @type {Told.Feedback} */
let feedback = null
let scaleBpm = null
let heardAt = -Infinity, movedAt = performance.now(), offsetS = 0
const timings = []
let shown = [], lastShownS = null  // The cues that were drawn, until the server has heard of them.

/** @param {Told.SubjectStatus} answer */
function take(answer, askedAt) {
  if (!answer) return
  heardAt = performance.now()
  timings.push({tookMs: heardAt - askedAt, offsetS: answer.now - (heardAt + askedAt) / 2000})
  if (timings.length > 150) timings.shift()
  // An estimate that the newest answer refutes is from before a sleep, or from another server.
  const newest = timings.at(-1)
  offsetS = timings.filter((one) => Math.abs(one.offsetS - newest.offsetS) <= (one.tookMs + newest.tookMs) / 2000 + 0.002)
    .reduce((best, one) => one.tookMs < best.tookMs ? one : best).offsetS
  session = answer
  shown = shown.filter(({drawnAt}) => drawnAt >= askedAt)
  if (voice && running()) voice.played = voice.played.filter((atS) => atS > elapsedS(askedAt) - 3)
  plan = answer.plan ?? plan
  showFeedback(answer.feedback)
  showResult(answer.result)
}

const lost = () => performance.now() - heardAt > STALE_MS
const running = () => performance.now() - heardAt < ALONE_MS && session.pacing === "running" && session.zero_at !== null && plan
const elapsedS = (pageMs) => pageMs / 1000 + offsetS - session.zero_at

function place(timeS) {
  const at = plan.steps.findLastIndex(([startS]) => startS <= timeS)
  const [startS, kind, lengthS] = plan.steps[at]
  const eased = (1 - Math.cos(Math.PI * Math.min((timeS - startS) / lengthS, 1))) / 2
  const untilS = startS + lengthS - timeS
  if (kind === "rest") {
    const counting = untilS < plan.count_in_s && plan.steps[at + 1]?.[1] === "inhale"
    return {kind, level: 0, words: counting ? String(Math.ceil(untilS)) : WORDS.rest}
  }
  const level = kind === "inhale" ? eased : kind === "exhale" ? 1 - eased : Number(plan.steps[at - 1][1] === "inhale")
  return {kind, level, words: WORDS[kind], startS, isTimely: timeS < startS + lengthS / 2}
}

/** @returns {{words: string, leftS?: number, kind?: string, level?: number, startS?: number, isTimely?: boolean}} */
function scene(pageMs) {
  if (!session) return {words: ""}
  if (lost() && !running()) return {words: session.ended ? "Thank you" : "No connection. Breathe as you like"}
  const timeS = running() ? elapsedS(pageMs) : session.from_s
  const ended = session.ended || timeS >= session.duration_s || session.pacing === "stopped"
  if (ended) return {words: session.testing ? STATES.idle : "Finished. Breathe as you like"}
  const leftS = session.testing || session.pacing === "idle" ? null : session.duration_s - Math.max(timeS, session.from_s)
  if (!running()) return {leftS, words: STATES[session.pacing]}
  if (timeS < session.from_s) return {leftS, words: String(Math.ceil(session.from_s - timeS))}
  return {leftS, ...place(timeS)}
}

let level = 0, lastMs = 0

function draw(pageMs) {
  const now = scene(pageMs), moving = now.kind && now.kind !== "rest"
  // Between breaths the disc sinks gently, however it was left.
  level = moving ? now.level : level * Math.exp((lastMs - pageMs) / 600)
  if (feedback) drawWaves(pageMs, pageMs - lastMs)
  lastMs = pageMs
  if (now.isTimely && now.startS !== lastShownS) shown.push({startS: now.startS, drawnAt: performance.now()})
  lastShownS = now.startS
  $("#disc").style.transform = `scale(${0.3 + 0.7 * level})`
  text($("#cue"), now.words)
  const left = Math.ceil(now.leftS)
  text($("#left"), left > 0 ? `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")} left` : "")
  document.body.classList.toggle("quiet", !moving)
  document.body.classList.toggle("still", pageMs - movedAt > 4000 && Boolean(running()))
  $("nav").classList.toggle("wanted", Boolean(running()) && !session.on_speaker && !sounding())
  if (lost()) showFeedback(null)
  text($("#alone"), lost() && moving ? "No connection. The guide goes on by itself." : "")
  requestAnimationFrame(draw)
}

/** @param {Told.Feedback} told */
function showFeedback(told) {
  document.body.classList.toggle("feedback", visible($("#feedback"), feedback = told))
  if (!told) return
  text($("#score b"), String(told.score ?? "–"))
  text($("#meaning"), told.words)
  text($("#feedback figcaption .heart"), told.heart_bpm ? `Your heart, ${told.heart_bpm} a minute` : "")
  visible($("#feedback figcaption .breathing"), told.breathing.length)
  visible($("#feedback figcaption .guide"), running())
  for (const [at, id] of ["slowest", "fastest"].entries()) text($(`#${id}`), String(told.scale_bpm?.[at] ?? ""))
}

// The guide runs a little into the future. The heart's scale glides to each new one, so that the wave never jumps.
function drawWaves(pageMs, stepMs) {
  const nowS = pageMs / 1000 + offsetS - feedback.origin, x = (timeS) => 600 * (timeS - nowS + PAST_S) / (PAST_S + COMING_S)
  const glide = 1 - Math.exp(-stepMs / 1500)
  scaleBpm = feedback.scale_bpm?.map((bpm, at) => scaleBpm ? scaleBpm[at] + glide * (bpm - scaleBpm[at]) : bpm)
  const height = (share) => 100 * (1 - share), guide = []
  for (let aheadS = -PAST_S; running() && aheadS <= COMING_S; aheadS += 0.2) {
    const timeS = elapsedS(pageMs) + aheadS, paced = timeS >= session.from_s && timeS < session.duration_s
    guide.push([nowS + aheadS, paced ? place(timeS).level : 0])
  }
  const paths = {
    guide: guide.length ? `${linePath(guide, 1, x, height)}V110H0Z` : "",
    present: `M${x(nowS)} -10V110`,
    breathing: linePath(feedback.breathing, 1, x, height),
    heart: linePath(feedback.heart, 1, x, (bpm) => height((bpm - scaleBpm[0]) / (scaleBpm[1] - scaleBpm[0]))),
  }
  for (const [name, path] of Object.entries(paths)) $(`#waves .${name}`).setAttribute("d", path)
}

/** @param {Told.SubjectResult} result */
function showResult(result) {
  document.body.classList.toggle("result", visible($("#result"), result))
  text($("#result b"), String(result?.score ?? "–"))
  text($("#result p"), result?.words)
  list($("#result ol"), result?.bars ?? [], "<li><span></span><i></i><span></span></li>", (node, bar) => {
    text(node.children[0], bar.label)
    node.style.setProperty("--score", `${bar.score ?? 0}%`)
    text(node.children[2], String(bar.score ?? "–"))
  })
}

let audio = null, toneWanted = false, voice = null
const sounding = () => toneWanted && audio?.state === "running"

// The same formula as the server's `render`.
function synthesise(note) {
  const [, lengthS, firstHz, lastHz, loudness, riseS, fallS] = note
  const rateHz = 22050, buffer = audio.createBuffer(1, Math.ceil(lengthS * rateHz), rateHz), frames = buffer.getChannelData(0)
  for (let at = 0; at < frames.length; at++) {
    const ageS = at / rateHz, bend = ageS - lengthS / Math.PI * Math.sin(Math.PI * ageS / lengthS)
    const swell = Math.sin(Math.PI / 2 * Math.min(ageS / riseS, 1)) * Math.sin(Math.PI / 2 * Math.min((lengthS - ageS) / fallS, 1))
    frames[at] = loudness * swell ** 2 * Math.sin(2 * Math.PI * (firstHz * ageS + (lastHz - firstHz) / 2 * bend))
  }
  return buffer
}

function schedule() {
  const playing = sounding() && session && running()
  if (voice && !(playing && voice.key === plan.key)) {
    // The closing chime rings out. Anything else fades.
    if (session.pacing !== "finished") voice.gain.gain.setTargetAtTime(0, audio.currentTime, 0.04)
    setTimeout((gain) => gain.disconnect(), 2000, voice.gain)
    voice = null
  }
  // This stamp pairs the two clocks at the moment that sound leaves the device.
  const stamp = playing && audio.getOutputTimestamp()
  if (!stamp?.performanceTime) return
  const nowS = elapsedS(stamp.performanceTime), toAudio = stamp.contextTime - nowS
  if (!voice) {
    voice = {key: plan.key, next: 0, played: [], gain: new GainNode(audio, {gain: session.gain})}
    voice.gain.connect(audio.destination)
  }
  voice.gain.gain.setTargetAtTime(session.gain, audio.currentTime, 0.05)
  for (; plan.notes[voice.next]?.[0] < nowS + AHEAD_S; voice.next++) {
    const note = plan.notes[voice.next]
    if (note[0] + toAudio < audio.currentTime) continue
    voice.played.push(note[0])
    const source = new AudioBufferSourceNode(audio, {buffer: synthesise(note)})
    source.connect(voice.gain)
    source.start(note[0] + toAudio)
  }
}

function wantTone(wanted) {
  sessionStorage.tone = (toneWanted = wanted) ? "on" : ""
  if (wanted) (audio ??= new AudioContext()).resume()
}

// After a reload, a browser may keep the sound off until the next touch.
$("#tone").onclick = () => wantTone(!sounding())
$("#full").onclick = () => document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen()
visible($("#full"), document.fullscreenEnabled)
for (const name of ["pointermove", "pointerdown", "keydown"]) addEventListener(name, () => { movedAt = performance.now() })
let mayLock = false
keepLit((isLit) => { mayLock = visible($("#lock"), !isLit && (!isSecureContext || navigator.maxTouchPoints > 0)) })
wantTone(Boolean(sessionStorage.tone))
every(50, () => {
  $("#tone").ariaPressed = Boolean(sounding())
  text($("#tone"), sounding() ? "The tone plays here" : "Play the tone here")
  schedule()
})
// The recording calls a cue played or shown only if it is listed here.
const places = (timesS) => timesS.map((atS) => atS.toFixed(3))
const told = () => ({
  plan: plan?.key ?? "",
  sounding: sounding() ? 1 : "",
  played: places(voice?.played ?? []),
  shown: places(shown.map(({startS}) => startS)),
  may_lock: mayLock ? 1 : "",
})
poll(() => withQuery("/subject/state", told()), 100, take)
requestAnimationFrame(draw)
