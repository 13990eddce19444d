// What the strip and the close-up share: a sheet of shapes along a time axis.
class Sheet {
  static LEFT = 104
  static RIGHT = 8
  static TICKS_S = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800, 2592000]

  constructor(svg, startS, endS) {
    this.svg = svg
    this.startS = startS
    this.endS = endS
    this.shapes = []
    this.right = svg.clientWidth - Sheet.RIGHT
    this.perPixel = (endS - startS) / (this.right - Sheet.LEFT)
  }

  x(timeS) { return Sheet.LEFT + (timeS - this.startS) / this.perPixel }

  timeAt({clientX}) {
    const timeS = this.startS + (clientX - this.svg.getBoundingClientRect().left - Sheet.LEFT) * this.perPixel
    return Math.min(Math.max(timeS, this.startS), this.endS)
  }

  // Whether the pointer is over the times, and not in a margin.
  holds({clientX}) {
    const x = clientX - this.svg.getBoundingClientRect().left
    return Sheet.LEFT <= x && x <= this.right
  }

  /** @returns {any} */
  add(tag, attributes, words) {
    const node = document.createElementNS(this.svg.namespaceURI, tag)
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
    if (words) (tag === "text" ? node : node.appendChild(document.createElementNS(node.namespaceURI, "title"))).textContent = words
    this.shapes.push(node)
    return node
  }

  // A stretch of time. However short it is, it gets `least` pixels.
  band(kind, startS, endS, top, height, words, least = 2) {
    if (endS < this.startS || startS > this.endS) return null
    const x = this.x(Math.max(startS, this.startS)), width = Math.max(this.x(Math.min(endS, this.endS)) - x, least)
    return this.add("rect", {class: kind, x, y: top, width, height}, words)
  }

  // The line breaks at a null, and where rows lie over `gapS` apart.
  trace(colour, rows, y, gapS) {
    let lastS = -Infinity
    const steps = rows.map(([timeS, value]) => {
      const joined = timeS - lastS <= gapS, place = `${this.x(timeS).toFixed(1)} ${y(value).toFixed(1)}`
      lastS = value === null ? -Infinity : timeS
      return value === null ? "" : joined ? `L${place}` : `M${place}h0`
    })
    this.add("path", {class: `trace ${colour}`, d: steps.join(""), style: `clip-path: inset(0 ${Sheet.RIGHT}px 0 ${Sheet.LEFT}px) view-box`})
  }

  // A lane's title, and beneath it the values at its two ends if they are given.
  heading(colour, title, top, bottom, scale = []) {
    const y = (top + bottom) / 2 + (scale.length ? -1 : 4)
    this.add("text", {class: colour, x: 0, y}, title.length > 18 ? `${title.slice(0, 17)}…` : title)
    if (scale.length) this.add("text", {class: "faint", x: 0, y: y + 11}, scale.join(" to "))
    this.add("path", {class: "rule", d: `M${Sheet.LEFT} ${bottom}H${this.right}`})
  }

  axis(bottom) {
    const tickS = Sheet.TICKS_S.find((one) => one > 85 * this.perPixel) ?? this.endS
    for (let count = Math.ceil(this.startS / tickS); count * tickS <= this.endS; count++) {
      const x = this.x(count * tickS), anchor = x > this.right - 25 ? "end" : "middle"
      this.add("path", {class: "rule", d: `M${x} 0V${bottom}`})
      this.add("text", {class: "faint", x, y: bottom + 12, "text-anchor": anchor}, clock(count * tickS, tickS < 0.1 ? 2 : tickS < 1 ? 1 : 0))
    }
  }

  // Shows the shapes. `point` then moves the line of the present, with no new drawing.
  show(bottom) {
    const now = this.add("path", {class: "now"})
    this.point = (timeS) => now.setAttribute("d", this.startS <= timeS && timeS <= this.endS ? `M${this.x(timeS)} 0V${bottom}` : "")
    this.svg.replaceChildren(...this.shapes)
  }
}
