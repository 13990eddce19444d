// The edits that this page has made, to undo and redo. They outlast a reload. Another page's edits are not among them.
// `say` takes words and whether they are a refusal, and `changed` is called when there is something new to undo or redo.
function makeHistory(say, changed) {
  /** @type {{file?: string, done: Told.MadeEdit[], undone: Told.MadeEdit[]}} */
  let own = JSON.parse(sessionStorage.edits || '{"done": [], "undone": []}')
  let turns = Promise.resolve()
  const same = (first, second) => JSON.stringify(first?.edit) === JSON.stringify(second.edit)

  // Each step waits for the last, since a quick Undo is meant for the edit that is still on its way.
  function inTurn(step) {
    return turns = turns.then(step).catch(reportError).then(() => {
      sessionStorage.edits = JSON.stringify(own)
      changed()
    })
  }

  /** @type {(verb: string, made: Told.MadeEdit) => string} */
  const described = (verb, {span_s, text}) => `${verb}${span_s ? ` at ${clock(span_s[0])}` : ""}: ${text}`

  const make = (edit, snap_s) => inTurn(async () => {
    const refusal = await command({edit, snap_s}, (made) => {
      if (!same(own.done.at(-1), made)) own.done.push(made)
      own.undone = []
    })
    say(refusal, true)
  })

  // With no edit named, it is this page's last.
  const undo = (named) => inTurn(async () => {
    const made = named ?? own.done.at(-1)
    if (!made) return say("This page has no edit of its own to undo. Any edit can be undone in the list Edits.", true)
    const refusal = await command({undo: made.edit}), at = own.done.findLastIndex((done) => same(done, made))
    if (at >= 0 && refusal !== NO_ANSWER) own.done.splice(at, 1)
    if (!refusal) own.undone.push(made)
    return say(refusal || described("Undone", made), Boolean(refusal))
  })

  const redo = () => inTurn(async () => {
    const made = own.undone.at(-1)
    if (!made) return say("There is nothing to redo.", true)
    const refusal = await command({redo: made.edit})
    if (!refusal) own.done.push(own.undone.pop())
    return say(refusal || described("Redone", made), Boolean(refusal))
  })

  return {
    make, undo, redo,
    get idle() { return turns },
    get canUndo() { return own.done.length > 0 },
    get canRedo() { return own.undone.length > 0 },
    // A later replay may serve another recording at the same address.
    set file(name) { if (own.file !== name) own = {file: name, done: [], undone: []} },
  }
}
