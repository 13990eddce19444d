// Two dials: the phases themselves, and the gaps between them, whose mean is γ. Angles are in cycles, clockwise from the top.
const dials = (() => {
  const RIM = 46
  const at = (cycles, radius) => [Math.sin, (one) => -Math.cos(one)].map((part) => (radius * part(2 * Math.PI * cycles)).toFixed(1)).join(" ")
  const dots = (svg, places) => $(".dots", svg).setAttribute("d", places.map(([cycles, size]) => `M${at(cycles, RIM * size)}h0`).join(""))

  /** @param {Told.Hands} hands */
  function turn(hands) {
    for (const [name, cycles = null] of Object.entries({breath: hands?.breath, rhythm: hands?.rhythm})) {
      const hand = $(`#turning .${name}`)
      hand.style.display = cycles === null ? "none" : ""
      hand.setAttribute("transform", `rotate(${360 * cycles})`)
    }
  }

  /** @param {Told.Dial} dial */
  function show(dial) {
    const gaps = dial?.gaps ?? [], sum = (part) => gaps.reduce((total, one) => total + part(2 * Math.PI * one), 0)
    const mean = Math.atan2(sum(Math.sin), sum(Math.cos)) / 2 / Math.PI, length = RIM * (dial?.gamma ?? 0)
    const barb = (side) => at(mean + side * 0.6 / Math.max(length, 8), Math.max(length - 7, 0))
    dots($("#turning"), dial?.beats ?? [])
    dots($("#forming"), gaps.map((one) => [one, 1]))
    $("#forming .hand").setAttribute("d", gaps.length ? `M0 0L${at(mean, length)}M${barb(1)}L${at(mean, length)}L${barb(-1)}` : "")
    text($("#turning + figcaption"), dial?.turning)
    text($("#forming + figcaption"), dial?.forming)
  }
  return {turn, show}
})()
