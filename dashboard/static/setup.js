// The set-up lives on the server. This page shows it and asks for changes, so a reload or a second tab loses nothing.
const MARKS = {good: "✓ ", bad: "⚠ ", none: ""}
const STREAM = `<div><div class="heading"><h3></h3><span class="detail"></span>
  <button data-role="eeg">All EEG</button><button data-role="">None</button></div><div class="channels"></div></div>`
const CHANNEL = `<div class="channel"><span></span><svg><path/></svg><select></select></div>`
let status = null, changedAt = 0

async function send(body) {
  changedAt = Infinity
  const refusal = await command(body)
  changedAt = performance.now()
  text($("#refusal"), refusal && `⚠ ${refusal}`)
  // What was refused, or had no effect, goes back to the server's value.
  document.querySelectorAll(refusal ? "[data-told]" : ".channel select").forEach((node) => delete node.dataset.told)
}

function rowsInView() {
  const frame = $("#streams").getBoundingClientRect()
  return [...document.querySelectorAll(".channel")].flatMap((node, row) => {
    const {top, bottom} = node.getBoundingClientRect()
    return bottom > frame.top && top < frame.bottom ? [row] : []
  })
}

function showStreams() {
  let row = 0
  visible($("#nothing"), !status.streams.length)
  list($("#streams"), status.streams, STREAM, (node, stream) => {
    node.dataset.uid = stream.uid
    text($("h3", node), stream.name)
    text($(".detail", node), stream.detail)
    node.querySelectorAll(".heading button").forEach((button) => visible(button, stream.channels.length > 2))
    list($(".channels", node), stream.channels, CHANNEL, (line, [label, role], index) => {
      const [name, svg, select] = line.children
      line.dataset.index = index
      line.classList.toggle("picked", Boolean(role))
      text(name, name.title = label)
      select.ariaLabel = `${stream.name}: ${label}`
      options(select, ["", ...Object.keys(status.roles)], role, (name) => status.roles[name] ?? "not used")
      trace(svg, status.traces[row++])
    })
  })
  list($("#silent"), status.silent, "<li></li>", (node, line) => text(node, line))
}

function showChoices() {
  const {sound, signals, protocol, biofeedback, lsl_out, stop_when_sure} = status.config
  const devices = [...new Set(["", ...status.devices, sound.device ?? "", "page"])]
  options($("#device"), devices, sound.device ?? "", (name) => ({"": "The usual speaker", page: "The subject's page"})[name] ?? name)
  options($("#protocol"), status.protocols, protocol)
  const values = {style: sound.style, volume: sound.volume, "count-in": sound.count_in_s, ...status.codes}
  for (const [id, value] of Object.entries(values)) setting($(`#${id}`), value)
  const ticks = {flip: status.falls, bands: status.has_bands, biofeedback, "lsl-out": lsl_out, "stop-when-sure": stop_when_sure}
  for (const [id, value] of Object.entries(ticks)) setting($(`#${id}`), Boolean(value), "checked")
  const onPage = "On the subject's page, press “Play the tone here”."
  const speaker = sound.device === "page" ? "the subject's page is not playing it" : status.sound_problem
  const silent = !sound.volume ? "No sound: the volume is at zero." : speaker && !status.page_sounds ? `No sound: ${speaker}. ${onPage}` : ""
  note($("#sound-note"), `${silent} ${status.page_problem}`.trim(), status.page_sounds ? "The subject's page plays the tone." : "")
  visible($("#rehearsal"), status.rehearsal)
  text($("#test"), status.testing ? "Playing…" : "Test the sound")
  note($("#folder"), status.code_problem, status.folder && `Will be saved in ${status.folder}`)
  note($("#outline"), status.protocol_problem, status.outline)
  const picture = `/setup/protocol.svg?${status.picture}`
  if (visible($("#picture"), status.picture) && $("#picture").getAttribute("src") !== picture) $("#picture").src = picture
  text($("#saved"), status.saved)
}

function note(node, problem, otherwise) {
  text(node, problem ? `⚠ ${problem}` : otherwise)
  node.classList.toggle("bad", Boolean(problem))
}

function show(answer, askedAt) {
  const problem = answer ? answer.failure : "No answer from breathsync. If it was stopped, start it again."
  if (visible($("#banner"), problem)) text($("#banner"), problem)
  document.body.classList.toggle("stale", !answer)
  if (!answer || askedAt < changedAt) return
  if (answer.stage !== "setup") return location.replace("/")
  status = answer
  showStreams()
  showChoices()
  for (const [role, check] of Object.entries(status.checks)) {
    const node = $(`#check-${role}`)
    visible(node, check.text)
    text($("p", node), MARKS[check.kind] + check.text)
    $("p", node).className = check.kind
    visible($(".without", node), check.blocks)
    if (role !== "eeg") trace($("svg", node), check.trace)
  }
}

function pick(node, channels, role) {
  send({pick: node.closest("[data-uid]").dataset.uid, channels, role})
}

$("#streams").onchange = ({target}) => pick(target, [Number(target.parentNode.dataset.index)], target.value)
$("#streams").onclick = ({target}) => {
  if (!target.matches("button")) return
  const role = target.dataset.role, selects = [...target.closest("[data-uid]").querySelectorAll("select")]
  pick(target, selects.flatMap((select, index) => !role || !select.value ? [index] : []), role)
}
const changes = {
  flip: ({checked}) => ({signals: {flip_belt: checked}}),
  bands: ({checked}) => ({analysis: {eeg_bands: checked ? "all" : "none"}}),
  device: ({value}) => ({sound: {device: value || null}}),
  style: ({value}) => ({sound: {style: value}}),
  volume: ({value}) => ({sound: {volume: Number(value)}}),
  "count-in": ({value}) => ({sound: {count_in_s: Number(value)}}),
  protocol: ({value}) => ({protocol: value}),
  biofeedback: ({checked}) => ({biofeedback: checked}),
  "lsl-out": ({checked}) => ({lsl_out: checked}),
  "stop-when-sure": ({checked}) => ({stop_when_sure: checked}),
}
for (const [id, change] of Object.entries(changes)) $(`#${id}`).onchange = ({target}) => send({change: change(target)})
for (const id of ["subject", "session"]) $(`#${id}`).oninput = ({target}) => send({codes: {[id]: target.value}})
for (const id of ["test", "save"]) $(`#${id}`).onclick = () => send({[id]: true})
for (const button of document.querySelectorAll(".without")) button.onclick = () => send({without: button.dataset.role})
$("#start").onclick = () => {
  if (!status) return
  const checks = Object.entries(status.checks), bad = checks.filter(([, check]) => check.kind === "bad")
  const refused = !$("#subject").value.trim() || checks.some(([, check]) => check.blocks)
  const faults = bad.map(([role, check]) => `${status.roles[role]}: ${check.text}`).join("\n")
  if (refused || !bad.length || confirm(`${faults}\n\nStart the run all the same?`)) send({start: true})
}
poll(() => `/setup/state?rows=${rowsInView()}`, 150, show)
