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
    drawing = drawing.then(() => Bokeh.embed.embed_items(...JSON.parse(data.textContent))).catch(reportError)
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

// The plot is drawn once more, out of sight, as SVG and at a column's width.
async function redrawn(figure) {
  const [documents, [{docid, roots}]] = JSON.parse(figure.closest(".plots").querySelector("script").textContent)
  const id = Object.keys(roots).find((one) => roots[one] === figure.querySelector(".plot").id)
  const copy = Bokeh.require("document").Document.from_json(documents[docid]), plot = copy.get_model_by_id(id)
  for (const root of [...copy.roots()]) if (root !== plot) copy.remove_root(root)
  plot.setv({output_backend: "svg", sizing_mode: "fixed", width: COLUMN_PX, height: 230, min_border_right: 24})
  const [axis] = plot.below
  if (!axis.axis_label) axis.axis_label = "time, min:s"
  const colours = plot.renderers.map(({glyph}) => glyph.color_mapper).find((one) => one?.name)
  if (colours && !plot.right.length) {
    const [low, high] = colours.tags.length ? colours.tags : [colours.low, colours.high]
    const color_mapper = new colours.constructor({palette: colours.palette, low, high}), {ColorBar, Title} = Bokeh.require("models/annotations")
    plot.add_layout(new ColorBar({color_mapper, width: 8, padding: 4}), "right")
    // In SVG, a bar's own title is drawn over the bar.
    plot.add_layout(new Title({text: colours.name, align: "center", text_font_style: "normal", text_font_size: "11px", text_color: axis.axis_label_text_color}), "right")
  }
  const place = document.body.appendChild(document.createElement("div"))
  place.style.cssText = "position: fixed; left: -9999px"
  const views = await Bokeh.embed.add_document_standalone(copy, place)
  while (!copy.is_idle) await new Promise((resume) => setTimeout(resume, 20))
  const svg = views.get_one(plot).export("svg").ctx.get_svg()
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
  const lines = captionLines(figure), top = LINE_PX * lines.length + 6, height = figure.matches(".scalp") ? COLUMN_PX : 230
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
