// Figures are drawn when their section is first opened, one section after another.
let drawing = Promise.resolve(), waiting = 0

function drawWhatIsOpen() {
  const busy = (more) => {
    document.body.toggleAttribute("data-drawn", !(waiting += more))
    document.querySelector("#drawing")?.toggleAttribute("hidden", !waiting)
  }
  for (const data of document.querySelectorAll(".plots script:not([data-begun])")) {
    if (data.closest("details:not([open])")) continue
    data.dataset.begun = ""
    busy(1)
    drawing = drawing.then(() => {
      const {plots: changes, columns} = JSON.parse(data.textContent), places = data.parentElement.querySelectorAll(".plot")
      return Promise.all(changes.map((change, at) => plots.show(places[at], change, columns)))
    }).catch(reportError)
      .then(() => new Promise((resume) => setTimeout(resume))).then(() => busy(-1))
  }
  busy(0)
}

addEventListener("load", drawWhatIsOpen)
addEventListener("beforeprint", () => document.querySelector("#warnings details")?.setAttribute("open", ""))
addEventListener("toggle", drawWhatIsOpen, true)
document.querySelector("#unfold")?.addEventListener("click", () => {
  for (const fold of document.querySelectorAll("details")) fold.open = true
  drawWhatIsOpen()
})

const SVG = "http://www.w3.org/2000/svg", COLUMN_MM = 85, COLUMN_PX = 380, LINE_PX = 14

function element(name, attributes, ...children) {
  const node = document.createElementNS(SVG, name)
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value)
  node.append(...children)
  return node
}

const heightOf = (figure) => figure.matches(".scalp, .night") ? COLUMN_PX : 230

// The plot is drawn once more, out of sight, as SVG and at a column's width.
async function redrawn(figure) {
  const group = figure.closest(".plots"), {plots: changes, columns} = JSON.parse(group.querySelector("script").textContent)
  const place = document.body.appendChild(document.createElement("div"))
  place.style.cssText = "position: fixed; left: -9999px"
  const saved = {output_backend: "svg", sizing_mode: "fixed", width: COLUMN_PX, height: heightOf(figure), min_border_right: 24}
  const views = await plots.show(place, changes[[...group.children].indexOf(figure)], columns, saved)
  while (!place.plot.document.is_idle) await new Promise((resume) => setTimeout(resume, 20))
  const svg = views.get_one(place.plot).export("svg").ctx.get_svg()
  views.clear()
  place.remove()
  return svg
}

// Returns the caption's lines as SVG text, with the colours of its key.
function captionLines(figure) {
  const lines = [], parts = [...figure.querySelectorAll("figcaption b, .key")]
  for (const part of parts) {
    let length = Infinity
    for (const node of part.childNodes) {
      const look = {fill: getComputedStyle(node.parentElement === part && node.nodeType === 1 ? node : part).color}
      for (const word of node.textContent.split(/\s+/).filter(Boolean)) {
        if ((length += word.length + 1) > 60) {
          length = word.length
          lines.push(element("text", {x: 4, y: LINE_PX * (lines.length + 1), "font-weight": part.matches("b") ? 700 : 400}))
        }
        lines.at(-1).append(element("tspan", look, `${word} `))
      }
    }
  }
  return lines
}

async function save(figure) {
  const drawing = figure.matches(".scalp") ? figure.querySelector("svg").cloneNode(true) : await redrawn(figure)
  const lines = captionLines(figure), top = LINE_PX * lines.length + 6, height = heightOf(figure)
  for (const [key, value] of Object.entries({y: top, width: COLUMN_PX, height})) drawing.setAttribute(key, value)
  const size = {width: `${COLUMN_MM}mm`, height: `${(COLUMN_MM * (top + height) / COLUMN_PX).toFixed(1)}mm`}
  const font = {"font-family": "Helvetica, Arial, sans-serif", "font-size": 11}
  const sheet = element("svg", {...size, ...font, viewBox: `0 0 ${COLUMN_PX} ${top + height}`}, ...lines, drawing)
  const link = document.createElement("a")
  link.href = URL.createObjectURL(new Blob([new XMLSerializer().serializeToString(sheet)], {type: "image/svg+xml"}))
  link.download = `${figure.querySelector(".save").dataset.name.match(/[\p{L}\p{N}]+/gu).join("-")}.svg`
  link.click()
}

document.addEventListener("click", ({target}) => target.matches(".save") && save(target.closest("figure")))
