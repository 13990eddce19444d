// The operator's note. A draft outlasts a reload, and has an id, so that it is stored once however often it is sent.
// The server holds a copy, which it saves if the session ends first. `run` gives the name of the recording in view.
// Returns a function that adds any draft, and resolves to whether nothing is left unsaved.
function takeNotes(noted, run = () => undefined) {
  const field = $("#note"), offsetsS = []
  let draft = JSON.parse(sessionStorage.note || "null"), sending = Promise.resolve(true), held = "", unheld = null
  field.value = draft?.text ?? ""

  // A command may wait for a server that has stalled, so its time is given by the server's own clock.
  // An answer's way back only makes that clock seem behind, so the greatest offset is the best.
  poll(() => "/clock", 1000, (/** @type {Told.ClockAnswer} */ answer) => {
    if (answer && offsetsS.push(answer.now - Date.now() / 1000) > 10) offsetsS.shift()
    if (answer && unheld) hold(unheld)
  })

  function about({id, since, run}) {
    return {id, run, began: offsetsS.length ? since / 1000 + Math.max(...offsetsS) : null, ago_s: (Date.now() - since) / 1000}
  }

  // However many keys are pressed while a command waits, only the newest text is sent.
  async function hold(own) {
    unheld = null
    const refusal = await command(() => {
      const text = draft?.id === own.id ? draft.text : ""
      return held === (held = own.id + text) ? null : {draft: text, ...about(own)}
    })
    if (refusal === NO_ANSWER) [held, unheld] = ["", own]
  }

  function keep(next) {
    const own = next ?? draft
    sessionStorage.note = JSON.stringify(draft = next)
    if (own) hold(own)
  }

  async function send() {
    const sent = draft, note = sent?.text.trim()
    if (!note) return true
    const refusal = showRefusal(await command(() => ({note, ...about(sent)}), (answer) => noted({...answer, run: sent.run ?? run()})))
    // A draft from before the program was restarted has no run to go to. It starts afresh.
    if (refusal && refusal !== NO_ANSWER && sent.run && run() && sent.run !== run()) keep({...begun(), text: field.value})
    if (refusal) return false
    // What was typed in the meantime is the start of the next note.
    field.value = field.value.startsWith(sent.text) ? field.value.slice(sent.text.length) : field.value
    const since = draft?.id === sent.id ? draft.goesOnAt : draft?.since
    keep(null)
    if (field.value) keep({...begun(), text: field.value, ...(since && {since})})
    return true
  }

  function flush() {
    if (draft) draft.isSent = true
    return sending = sending.then(send)
  }

  const begun = () => ({id: String(Math.random()), since: Date.now(), run: run()})
  field.oninput = () => {
    const goesOnAt = draft?.goesOnAt ?? (draft?.isSent ? Date.now() : undefined)
    keep(field.value ? {...begun(), ...draft, goesOnAt, text: field.value} : null)
  }
  $("#noting").onsubmit = (event) => {
    event.preventDefault()
    flush()
  }
  if (draft) hold(draft)
  return flush
}
