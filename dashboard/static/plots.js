// Turns the plots that `parcels.py` describes into BokehJS's, for pages and reports alike.
const plots = (() => {
  const RULE = "#8a93a3", GREY = "#767d89"  // Faint, they suit a light page and a dark one.
  const SMALL = {text_font_size: "11px", text_font_style: "normal"}
  const DASHES = {dashed: [6], dotted: [2, 4], dotdash: [2, 4, 6, 4]}
  const AS_CLOCK = `const s = Math.round(tick), two = (n) => String(n).padStart(2, "0"), minutes = Math.floor(s / 60)
    return s < 0 ? "" : (s < 3600 ? minutes : Math.floor(minutes / 60) + ":" + two(minutes % 60)) + ":" + two(s % 60)`
  const make = (name, values = {}) => new (Bokeh.require("base").default_resolver.get(name))(values)

  function bytes(text) {
    const letters = atob(text), made = new Uint8Array(letters.length)
    for (let at = 0; at < made.length; at++) made[at] = letters.charCodeAt(at)
    return made
  }

  function addAxis(plot, dimension, {label, clock, ticks}, count) {
    const ticker = ticks.length ? make("FixedTicker", {ticks: ticks.map(([place]) => place)})
      : clock ? make("AdaptiveTicker", {base: 60, mantissas: [1, 2, 5, 10, 15, 30], min_interval: 1, desired_num_ticks: count})
      : make("BasicTicker", {mantissas: [1, 2, 2.5, 5], desired_num_ticks: count})  // With no 2.5, some ranges get one tick.
    const axis = make("LinearAxis", {
      ticker, axis_label: label || null, major_label_overrides: new Map(ticks), major_label_text_font_size: ticks.length > 8 ? "9px" : "11px",
      formatter: clock ? make("CustomJSTickFormatter", {code: AS_CLOCK}) : make("BasicTickFormatter"),
      axis_line_color: RULE, major_tick_line_color: RULE, minor_tick_line_color: null, major_label_text_color: GREY,
      axis_label_text_color: GREY, axis_label_text_font_style: "normal", axis_label_text_font_size: "11px",
    })
    plot.add_layout(axis, dimension ? "left" : "below")
    plot.add_layout(make("Grid", {axis, dimension, grid_line_color: RULE, grid_line_alpha: 0.16}))
  }

  function renderer(glyph, names, look) {
    const fields = Object.fromEntries(names.map((name) => [name, {field: name}]))
    const data_source = make("ColumnDataSource", {data: Object.fromEntries(names.map((name) => [name, []]))})
    return make("GlyphRenderer", {data_source, glyph: make(glyph, {...fields, ...look})})
  }

  function layer([[glyph, colour, , size, shape, alpha], names]) {
    const line = {line_color: colour, line_alpha: alpha}, fill = {fill_color: colour, fill_alpha: alpha}
    const stroke = {...line, line_width: size, line_dash: DASHES[shape] ?? []}, shade = {...fill, line_color: null}
    const dot = shape === "ring" ? {...line, fill_color: null} : {...fill, ...line, marker: shape, line_alpha: size < 2 ? 0 : alpha}
    const looks = {
      Step: {...stroke, mode: "after"}, Scatter: {...dot, size, line_width: shape === "x" && size > 7 ? 2 : 1},
      VArea: fill, Quad: {...fill, line_color: "white"}, VStrip: shade, HStrip: shade,
    }
    return renderer(glyph, names, looks[glyph] ?? stroke)
  }

  // Returns 255 colours that run evenly through these.
  function palette(colours) {
    const stops = colours.split(" ").map((colour) => colour.match(/../g).map((part) => parseInt(part, 16)))
    return Array.from({length: 255}, (_, level) => {
      const place = level / 254 * (stops.length - 1), low = Math.floor(place), high = Math.ceil(place)
      return `rgb(${stops[low].map((part, at) => Math.round(part + (place - low) * (stops[high][at] - part)))})`
    })
  }

  function addPicture(plot, {colours, scale: [low, high], label}, withBar) {
    const color_mapper = make("LinearColorMapper", {palette: palette(colours), low: 1, high: 255, low_color: "#e5e7eb"})
    plot.renderers = [...plot.renderers, renderer("Image", ["image", "x", "y", "dw", "dh"], {color_mapper})]
    plot.renderers.at(-1).level = "image"
    if (!label || !withBar) return
    plot.add_layout(make("ColorBar", {color_mapper: make("LinearColorMapper", {palette: palette(colours), low, high}), width: 8, padding: 4}), "right")
    // In SVG, a bar's own title is drawn over the bar.
    plot.add_layout(make("Title", {text: label, align: "center", text_color: GREY, ...SMALL}), "right")
  }

  function build(name, look, saved) {
    const plot = make("Figure", {
      name, title: look.title ? make("Title", {text: look.title, ...SMALL}) : null, x_range: make("Range1d"), y_range: make("Range1d"),
      sizing_mode: "stretch_both", toolbar_location: null, min_border_left: 62, min_border_right: 14, min_border_top: 6,
      outline_line_color: null, background_fill_color: null, border_fill_color: null, renderers: look.layers.map(layer), ...saved,
    })
    addAxis(plot, 0, {...look.x, label: look.x.label || (saved && "time, min:s")}, look.colours && !look.layers.length ? 3 : 6)
    addAxis(plot, 1, look.y, name === "heart_cycle" ? 5 : 3)
    if (look.colours) addPicture(plot, look, saved || look.bar_on_page)
    if (look.x.clock) plot.on_event(Bokeh.require("core/bokeh_events").Tap, ({x}) => window.review?.go(x))
    return plot
  }

  function update(plot, {spans, picture, rows = []}, columns) {
    for (const [number, kept, places] of rows) {
      const source = plot.renderers[number].data_source
      source.data = Object.fromEntries(Object.entries(source.data).map(([name, old], at) => {
        const packed = columns[places[at]], added = new (packed[0] === "4" ? Float32Array : Float64Array)(bytes(packed.slice(1)).buffer)
        const column = new Float64Array(kept + added.length)
        column.set(old.slice(old.length - kept))
        column.set(added, kept)
        return [name, column]
      }))
    }
    if (picture) {
      const [levels, shape, [left, right], [bottom, top]] = picture
      const image = Bokeh.require("core/util/ndarray").ndarray(bytes(levels), {dtype: "uint8", shape})
      plot.renderers.at(-1).data_source.data = {image: [image], x: [left], y: [bottom], dw: [right - left], dh: [top - bottom]}
    }
    spans?.forEach(([start, end], at) => (at ? plot.y_range : plot.x_range).setv({start, end}))
  }

  // Draws or changes the plot in `place`, and resolves to its views. `saved` has the settings of one that is to be saved.
  function show(place, change, columns, saved) {
    if (change.look) place.plot = build(change.name, change.look, saved)
    update(place.plot, change, columns)
    if (!change.look) return place.views
    place.views?.then((views) => views.clear())
    const holder = new (Bokeh.require("document").Document)()
    holder.add_root(place.plot)
    return place.views = Bokeh.embed.add_document_standalone(holder, place)
  }

  return {show}
})()
