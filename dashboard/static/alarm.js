// What a bed's pages and the ward page share.
const PRIORITY_MARKS = {high: "!!!", medium: "!!", low: "!"}
const timeOfDay = (unix, seconds) => new Date(1000 * unix).toLocaleTimeString([], {
  hourCycle: "h23", hour: "2-digit", minute: "2-digit", second: seconds ? "2-digit" : undefined,
})

// Bursts of short, reedy pulses above the pacer's soft tones. The count and the pace tell the priority.
const alarm = (() => {
  const PITCH_HZ = 988, PULSE_S = 0.13
  const BURSTS = [
    null,
    {starts: [0, 0.35], everyS: 25, level: 0.15},
    {starts: [0, 0.3, 0.6], everyS: 10, level: 0.25},
    {starts: [0, 0.2, 0.4, 0.8, 1.0, 1.8, 2.0, 2.2, 2.6, 2.8], everyS: 6, level: 0.4},
  ]
  const audio = new AudioContext()
  let rank = 0, dueAt = 0, playing = null

  function burst({starts, level}) {
    const voice = new OscillatorNode(audio, {frequency: PITCH_HZ}), gain = new GainNode(audio, {gain: 0})
    voice.setPeriodicWave(audio.createPeriodicWave([0, 0, 0, 0, 0], [0, 1, 0.6, 0.5, 0.3]))
    const zero = audio.currentTime + 0.03
    for (const start of starts) {
      gain.gain.setValueAtTime(0, zero + start).linearRampToValueAtTime(level, zero + start + 0.02)
      gain.gain.setValueAtTime(level, zero + start + PULSE_S - 0.02).linearRampToValueAtTime(0, zero + start + PULSE_S)
    }
    voice.connect(gain).connect(audio.destination)
    voice.onended = () => gain.disconnect()
    voice.start()
    voice.stop(zero + starts.at(-1) + PULSE_S + 0.05)
    return voice
  }

  // Called several times a second, with the rank that should be heard.
  function sound(wanted) {
    const allowed = !visible($("#sound"), audio.state !== "running")
    if (wanted !== rank) {
      playing?.stop()
      dueAt = wanted > rank ? 0 : dueAt
      rank = wanted
    }
    if (!rank || !allowed || performance.now() < dueAt) return
    dueAt = performance.now() + 1000 * BURSTS[rank].everyS
    playing = burst(BURSTS[rank])
  }

  for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => audio.resume())
  return sound
})()

// A killed or frozen server cannot say so. `silent` is then called with the seconds, by the page's own timer.
// An answer's age counts from when it was asked for, and one that is too old goes to `late` in place of `show`.
// Returns a function that says whether answers come, but slowly.
function follow(address, everyMs, show, silent, late = () => {}) {
  const PATIENCE_MS = 10_000
  let heardAt = performance.now(), answered = true
  const look = () => {
    const quietMs = performance.now() - heardAt
    if (quietMs > STALE_MS) silent(Math.round(quietMs / 1000))
  }
  every(250, look)
  poll(() => address, everyMs, (status, askedAt) => {
    answered = Boolean(status)
    if (status) {
      heardAt = askedAt
      ;(performance.now() - heardAt <= STALE_MS ? show : late)(status)
    }
    look()
  }, PATIENCE_MS)
  keepLit((isLit) => visible($("#lock"), !isLit))
  return () => answered && performance.now() - heardAt > everyMs + STALE_MS / 2
}
