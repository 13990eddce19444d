;(() => {
  const past = makePast()
  let alerts = "", stay = ""

  /** @param {Told.BedStatus} status */
  function show(status) {
    document.body.classList.remove("stale")
    document.body.classList.toggle("controlling", status.control)
    banner(status.ended ? status.position ? "The replay is over." : "Monitoring was stopped." : status.failure)
    if (status.held) banner("The replay is paused.")
    if (status.is_changing) banner("Beginning a new recording…")
    stay = status.stay
    text($("#patient"), status.patient)
    visible($("#admit"), !status.position && !status.ended)
    past.showReport(status.report)
    if (visible($("#source"), status.source)) text($("#source"), status.source)
    text($("#clock"), status.position || timeOfDay(Date.now() / 1000, true))
    visible($("#noting"), !status.position)
    if (alerts !== (alerts = JSON.stringify([status.alerts.map((one) => [one.alert, one.acknowledged]), !status.paused]))) past.renew()
    for (const name of ["heart", "breathing", "oxygen"]) {
      if (!visible($(`#${name}`), status[name])) continue
      text($(`#${name} .number`), status[name].value)
      $(`#${name} .number`).dataset.priority = status[name].priority
      text($(`#${name} .detail`), status[name].detail)
      text($(`#${name} .limits`), status.limits[name])
      if (name in status.traces) trace($(`#${name} svg`), status.traces[name])
    }
    text($("#window"), status.window)
    const row = `<div class="pair"><p><span class="title"></span><span class="gamma">γ <span class="number"></span></span>
      <span class="in_step live"></span><span class="direction live"></span></p><p class="sentence soft live"></p></div>`
    list($("#pairs"), status.pairs, row, (node, pair) => {
      for (const name of ["title", "in_step", "direction", "sentence"]) text($(`.${name}`, node), pair[name])
      visible($(".gamma", node), pair.gamma)
      text($(".number", node), pair.gamma)
    })
    list($("#streams"), status.streams, "<li></li>", (node, {name, health, good, detail}) => {
      node.className = `live ${good ? "" : "bad"}`
      node.title = detail
      text(node, `${good ? "✓" : "⚠"} ${name} ${health}`)
    })
    list($("#notes"), status.notes, "<li></li>", text)
  }

  $("#admit").onclick = () => visible($("#admitting"), true) && $("#code").focus()
  $("#keep").onclick = () => visible($("#admitting"), false)
  $("#admitting").onsubmit = async (event) => {
    event.preventDefault()
    const refusal = await command({new_patient: $("#code").value, stay})
    text($("#objected"), refusal)
    visible($("#admitting"), refusal)
  }
  takeNotes(past.renew, () => stay || undefined)
  followBed(200, show, (seconds, last) => {
    withdrawNumbers()
    banner(last?.ended ? "Monitoring was stopped." : `!! No answer from the monitor for ${seconds} s. Nothing is being shown.`)
  })
})()
