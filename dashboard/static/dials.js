// The dials: the present phases, the gaps in phase whose mean is γ, and where triggers fell. Angles are in cycles, clockwise from the top.
const dials = (() => {
  const RIM = 46
  const at = (cycles, radius) => [Math.sin, (one) => -Math.cos(one)].map((part) => (radius * part(2 * Math.PI * cycles)).toFixed(1)).join(" ")
  const dots = (svg, places) => $(".dots", svg).setAttribute("d", places.map(([cycles, size]) => `M${at(cycles, RIM * size)}h0`).join(""))

  const angles = {breath: 0, rhythm: 0}  // Unwrapped, so that a hand glides on past the top, and not back around.
  let told = "", toldAt = 0, glideMs = 100

  /** @param {Told.Hands} hands */
  function turn(hands) {
    // A hand glides for as long as the next news is likely to take, which is longer in a replay.
    if (told !== (told = JSON.stringify(hands))) {
      glideMs += (1.3 * Math.min(performance.now() - toldAt, 300) - glideMs) / 4
      toldAt = performance.now()
      $("#turning").style.setProperty("--glide", `${glideMs}ms`)
    }
    for (const [name, degrees = null] of Object.entries({breath: hands?.breath_deg, rhythm: hands?.heart_deg})) {
      const hand = $(`#turning .${name}`), step = degrees - angles[name]
      hand.style.display = degrees === null ? "none" : ""
      if (degrees === null) continue
      angles[name] += step - 360 * Math.floor((step + 90) / 360)
      hand.style.transform = `rotate(${angles[name]}deg)`
    }
    $("#turning .breath").classList.toggle("unsure", !hands?.is_sure)
    text($("#phase-now"), hands?.words)
  }

  /** @param {Told.TriggerCircle} kind */
  function showFallen(svg, kind) {
    dots(svg, kind.fell.map((cycles) => [cycles, 1]))
    $(".hand", svg).setAttribute("d", kind.aim === null ? "" : `M0 0L${at(kind.aim, RIM + 10)}`)
  }

  /** @param {Told.Dial} dial */
  function show(dial) {
    const gaps = dial?.gaps ?? [], sum = (part) => gaps.reduce((total, one) => total + part(2 * Math.PI * one), 0)
    const mean = Math.atan2(sum(Math.sin), sum(Math.cos)) / 2 / Math.PI, length = RIM * (dial?.gamma ?? 0)
    const barb = (side) => at(mean + side * 0.6 / Math.max(length, 8), Math.max(length - 7, 0))
    dots($("#turning"), dial?.beats ?? [])
    dots($("#forming"), gaps.map((one) => [one, 1]))
    $("#forming .hand").setAttribute("d", gaps.length ? `M0 0L${at(mean, length)}M${barb(1)}L${at(mean, length)}L${barb(-1)}` : "")
    text($("#forming + figcaption"), dial?.forming)
  }
  return {turn, show, showFallen}
})()
