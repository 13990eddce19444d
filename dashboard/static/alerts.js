// A bed's alerts, on each of its pages: their list, their sound, Acknowledge, and the pause of the sound.
/** @param {(status: Told.BedStatus) => unknown} show */
function followBed(everyMs, show, silent) {
  const GUARD_MS = 700
  const ROW = '<li><span></span><span></span><span class="soft"></span><button class="control">Acknowledge</button></li>'
  /** @type {Told.BedStatus} */
  let status = null
  let guardedUntil = 0

  function showAlerts() {
    list($("#alerts"), status.alerts, ROW, (node, alert) => {
      const [mark, words, since, button] = node.children
      node.className = `alert ${alert.acknowledged ? "acknowledged" : ""}`
      node.dataset.priority = alert.priority
      text(mark, PRIORITY_MARKS[alert.priority])
      text(words, alert.text)
      const raised = "since_s" in alert ? clock(alert.since_s) : timeOfDay(alert.since, true)
      text(since, `${alert.group}, since ${raised}${alert.acknowledged ? ", acknowledged" : ""}`)
      // A click that was meant for one alert must not silence another that has just taken its place.
      if (button.dataset.alert && button.dataset.alert !== alert.alert) guardedUntil = performance.now() + GUARD_MS
      button.dataset.alert = alert.alert
      visible(button, !alert.acknowledged && status.control)
    })
    for (const button of $("#alerts").querySelectorAll("button")) button.disabled = performance.now() < guardedUntil
  }

  $("#alerts").onclick = ({target, detail}) => {
    if (!target.dataset.alert || detail > 1 || performance.now() < guardedUntil) return
    guardedUntil = performance.now() + GUARD_MS
    attempt({acknowledge: [target.dataset.alert]})
  }
  $("#pause").onclick = ({detail}) => detail < 2 && attempt({pause_alerts: !status.paused})

  // However late an answer is, its alerts are newer than those on the screen.
  function take(answer) {
    // Nothing of one patient may stay on the page of the next, not even a note that was begun.
    const shownStay = sessionStorage.stay
    if (shownStay !== (sessionStorage.stay = answer.stay) && shownStay) {
      sessionStorage.removeItem("note")
      location.replace(location.pathname)
    }
    status = answer
    visible($("#pause"), status.control)
    text($("#pause"), status.paused ? "End the pause" : `Pause the sound for ${status.pause}`)
    if (visible($("#paused"), status.paused)) text($("#paused"), `Sound paused, ${status.paused} left`)
    showAlerts()
  }

  return follow("/bedside/state", everyMs, (answer) => {
    take(answer)
    alarm(status.sounding)
    show(status)
  }, (seconds) => {
    alarm(status?.ended ? 0 : Math.max(status?.sounding ?? 0, 2))
    silent(seconds, status)
  }, take)
}
