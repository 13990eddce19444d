// A sheet of SVG shapes along a time axis: a review's strip and close-up, and a bed's trends.
class Sheet {
  static TICKS_S = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800, 2592000]

  // The margins are in pixels.
  constructor(svg, startS, endS, left = 104, rightMargin = 8) {
    this.svg = svg
    this.startS = startS
    this.endS = endS
    this.shapes = []
    this.left = left
    this.right = svg.clientWidth - rightMargin
    this.perPixel = (endS - startS) / (this.right - this.left)
  }

  x(timeS) { return this.left + (timeS - this.startS) / this.perPixel }

  timeAt({clientX}) {
    const timeS = this.startS + (clientX - this.svg.getBoundingClientRect().left - this.left) * this.perPixel
    return Math.min(Math.max(timeS, this.startS), this.endS)
  }

  // Whether the pointer is over the times, and not in a margin.
  holds({clientX}) {
    const x = clientX - this.svg.getBoundingClientRect().left
    return this.left <= x && x <= this.right
  }

  /** @returns {any} */
  add(tag, attributes, words, title = tag === "text" ? "" : words) {
    const node = document.createElementNS(this.svg.namespaceURI, tag)
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
    if (tag === "text") node.textContent = words
    if (title) node.appendChild(document.createElementNS(node.namespaceURI, "title")).textContent = title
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
    const style = `clip-path: inset(0 ${this.svg.clientWidth - this.right}px 0 ${this.left}px) view-box`
    this.add("path", {class: `trace ${colour}`, d: linePath(rows, gapS, (timeS) => this.x(timeS), y), style})
  }

  // A lane's title, and beneath it the values at its two ends if they are given.
  heading(colour, title, top, bottom, scale = []) {
    const y = (top + bottom) / 2 + (scale.length ? -1 : 4)
    this.add("text", {class: colour, x: 0, y}, title.length > 18 ? `${title.slice(0, 17)}…` : title)
    if (scale.length) this.add("text", {class: "faint", x: 0, y: y + 11}, scale.join(" to "))
    this.level("rule", bottom)
  }

  level(kind, y) { this.add("path", {class: kind, d: `M${this.left} ${y}H${this.right}`}) }

  tick(timeS, bottom, words) {
    const x = this.x(timeS)
    this.add("path", {class: "rule", d: `M${x} 0V${bottom}`})
    this.add("text", {class: "faint", x, y: bottom, dy: "1.1em", "text-anchor": x > this.right - 25 ? "end" : "middle"}, words)
  }

  axis(bottom) {
    const tickS = Sheet.TICKS_S.find((stepS) => stepS > 85 * this.perPixel) ?? this.endS
    for (let count = Math.ceil(this.startS / tickS); count * tickS <= this.endS; count++) {
      this.tick(count * tickS, bottom, clock(count * tickS, tickS < 0.1 ? 2 : tickS < 1 ? 1 : 0))
    }
  }

  // Shows the shapes. `point` then moves the line of the present, with no new drawing.
  show(bottom) {
    const now = this.add("path", {class: "now"})
    this.point = (timeS) => now.setAttribute("d", this.startS <= timeS && timeS <= this.endS ? `M${this.x(timeS)} 0V${bottom}` : "")
    this.svg.replaceChildren(...this.shapes)
  }
}
