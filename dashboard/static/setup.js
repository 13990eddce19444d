// The set-up lives on the server. This page shows it and asks for changes, so a reload or a second tab loses nothing.
const MARKS = {good: "✓ ", bad: "⚠ ", none: ""}
const STREAM = `<div><div class="heading"><h3></h3><span class="detail"></span>
  <button data-role="eeg">All EEG</button><button data-role="">None</button></div><div class="channels"></div></div>`
const CHANNEL = `<div class="channel"><span></span><svg><path/></svg><select></select></div>`
/** @type {Told.SetupStatus} */
let setUp = null
let changedAt = 0

async function send(body) {
  changedAt = Infinity
  const refusal = await command(body)
  changedAt = performance.now()
  text($("#refusal"), refusal && `⚠ ${refusal}`)
  // What was refused, or had no effect, goes back to the server's value.
  all(refusal ? "[data-told]:not(#triggers :invalid)" : ".channel select").forEach((node) => delete node.dataset.told)
}

// A refused value stays, with its reason below, and holds up Start and Save: a run must not lack its triggers unnoticed.
async function changeTrigger(field) {
  const value = field.value.trim() || (field.inputMode ? 0 : "")
  changedAt = Infinity
  field.setCustomValidity(await command({change: {triggers: {[field.name]: value}}}))
  changedAt = performance.now()
  note($("#trigger-problem"), $("#triggers input:invalid")?.validationMessage, "")
}

async function areTriggersValid() {
  await commands
  const refused = $("#triggers input:invalid")
  if (refused) $("#triggers").open = true
  refused?.focus()
  text($("#refusal"), refused && "⚠ Mend the triggers first.")
  return !refused
}

function showTriggers() {
  const {triggers, lsl_out, sound} = setUp.config, isOn = triggers.trigger.length || triggers.trigger_after_beat_s.length
  for (const field of all("#triggers [name]")) setting(field, [triggers[field.getAttribute("name")]].flat().join(", "))
  setting($("#trigger-click"), triggers.trigger_click, "checked")
  text($("#triggers b"), isOn ? "on" : "off")
  const silence = sound.device === "page" ? "the subject's page cannot play it" : sound.volume ? setUp.sound_problem : "the volume is at zero"
  const sent = lsl_out ? "They are recorded, and sent over LSL." : "They are recorded. To reach another program, they need “Send … over LSL” above."
  note($("#trigger-note"), triggers.trigger_click && silence && `No click: ${silence}.`, sent)
}

function rowsInView() {
  const frame = $("#streams").getBoundingClientRect()
  return all(".channel").flatMap((node, row) => {
    const {top, bottom} = node.getBoundingClientRect()
    return bottom > frame.top && top < frame.bottom ? [row] : []
  })
}

function showStreams() {
  let row = 0
  visible($("#nothing"), !setUp.streams.length)
  list($("#streams"), setUp.streams, STREAM, (node, stream) => {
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
      options(select, ["", ...Object.keys(setUp.roles)], role, (name) => setUp.roles[name] ?? "not used")
      trace(svg, setUp.traces[row++])
    })
  })
  list($("#silent"), setUp.silent, "<li></li>", (node, line) => text(node, line))
}

function showChoices() {
  const {sound, signals, protocol, biofeedback, lsl_out, stop_when_sure} = setUp.config
  const devices = [...new Set(["", ...setUp.devices, sound.device ?? "", "page"])]
  options($("#device"), devices, sound.device ?? "", (name) => ({"": "The usual speaker", page: "The subject's page"})[name] ?? name)
  options($("#protocol"), setUp.protocols, protocol)
  const values = {style: sound.style, volume: sound.volume, "count-in": sound.count_in_s, ...setUp.codes}
  for (const [id, value] of Object.entries(values)) setting($(`#${id}`), value)
  const ticks = {flip: setUp.falls, bands: setUp.has_bands, biofeedback, "lsl-out": lsl_out, "stop-when-sure": stop_when_sure}
  for (const [id, value] of Object.entries(ticks)) setting($(`#${id}`), Boolean(value), "checked")
  const onPage = "On the subject's page, press “Play the tone here”."
  const speaker = sound.device === "page" ? "the subject's page is not playing it" : setUp.sound_problem
  const silent = !sound.volume ? "No sound: the volume is at zero." : speaker && !setUp.page_sounds ? `No sound: ${speaker}. ${onPage}` : ""
  note($("#sound-note"), `${silent} ${setUp.page_problem}`.trim(), setUp.page_sounds ? "The subject's page plays the tone." : "")
  visible($("#rehearsal"), setUp.rehearsal)
  text($("#test"), setUp.testing ? "Playing…" : "Test the sound")
  note($("#folder"), setUp.code_problem, setUp.folder && `Will be saved in ${setUp.folder}`)
  note($("#outline"), setUp.protocol_problem, setUp.practice?.outline ?? setUp.outline)
  $("#session").placeholder = `${setUp.usual_session} (automatic)`
  const picture = `/setup/protocol.svg?${setUp.picture}`
  if (visible($("#picture"), setUp.picture) && $("#picture").getAttribute("src") !== picture) $("#picture").src = picture
  text($("#saved"), setUp.saved)
}

function showPractice() {
  const {practice} = setUp, {minutes, inhale_share, hide_arm} = setUp.config.practice
  if (!visible($("#practice"), practice)) return
  for (const [id, value] of Object.entries({rate: practice.rate ?? "", minutes, "inhale-share": inhale_share})) setting($(`#${id}`), value)
  $("#rate").placeholder = practice.usual_rate
  text($("#known"), practice.known)
  note($("#arm"), practice.problem, practice.arm)
  setting($("#hide-arm"), hide_arm, "checked")
  visible($("#hide-arm").parentNode, practice.has_arms)
}

// A value that is out of range stays in its field, and holds up Start and Save: the run must not take another unnoticed.
function isPracticeValid() {
  return !setUp?.practice || [...$("#practice").querySelectorAll("input")].every((field) => field.reportValidity())
}

function note(node, problem, otherwise) {
  text(node, problem ? `⚠ ${problem}` : otherwise)
  node.classList.toggle("bad", Boolean(problem))
}

/** @param {Told.SetupStatus} answer */
function show(answer, askedAt) {
  const problem = answer ? answer.failure : "No answer from breathsync. If it was stopped, start it again."
  if (visible($("#banner"), problem)) text($("#banner"), problem)
  document.body.classList.toggle("stale", !answer)
  if (!answer || askedAt < changedAt) return
  if (answer.stage !== "setup") return location.replace("/")
  setUp = answer
  showStreams()
  showChoices()
  showPractice()
  showTriggers()
  for (const [role, check] of Object.entries(setUp.checks)) {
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
  "trigger-click": ({checked}) => ({triggers: {trigger_click: checked}}),
  "hide-arm": ({checked}) => ({practice: {hide_arm: checked}}),
  "stop-when-sure": ({checked}) => ({stop_when_sure: checked}),
}
for (const [id, change] of Object.entries(changes)) $(`#${id}`).onchange = ({target}) => send({change: change(target)})
for (const id of ["subject", "session"]) $(`#${id}`).oninput = ({target}) => send({codes: {[id]: target.value}})
$("#rate").oninput = ({target}) => target.validity.valid && send({rate: target.value ? Number(target.value) : null})
for (const [id, key] of [["minutes", "minutes"], ["inhale-share", "inhale_share"]]) {
  $(`#${id}`).oninput = ({target}) => target.validity.valid && send({change: {practice: {[key]: Number(target.value)}}})
}
for (const field of all("#triggers [name]")) field.onchange = () => changeTrigger(field)
$("#test").onclick = () => send({test: true})
$("#save").onclick = async () => isPracticeValid() && await areTriggersValid() && send({save: true})
for (const button of all(".without")) button.onclick = () => send({without: button.dataset.role})
$("#start").onclick = async () => {
  if (!setUp || !isPracticeValid() || !await areTriggersValid()) return
  const checks = Object.entries(setUp.checks), bad = checks.filter(([, check]) => check.kind === "bad")
  const refused = !$("#subject").value.trim() || checks.some(([, check]) => check.blocks)
  const faults = bad.map(([role, check]) => `${setUp.roles[role]}: ${check.text}`).join("\n")
  if (refused || !bad.length || confirm(`${faults}\n\nStart the run all the same?`)) send({start: true})
}
poll(() => `/setup/state?rows=${rowsInView()}`, 150, show)
