// The evidence, one question at a time. The arrow keys move between the tabs, and the choice outlasts a reload.
const showQuestion = (() => {
  const tabs = all("#questions button")

  function showQuestion(name) {
    for (const tab of tabs) {
      const own = tab.getAttribute("aria-controls"), chosen = visible($(`#${own}`), own === name)
      Object.assign(tab, {ariaSelected: chosen, tabIndex: chosen ? 0 : -1})
    }
    sessionStorage.question = name
  }

  for (const [at, tab] of tabs.entries()) {
    tab.onclick = () => showQuestion(tab.getAttribute("aria-controls"))
    tab.onkeydown = (press) => {
      const to = {ArrowLeft: at - 1, ArrowRight: (at + 1) % tabs.length, Home: 0, End: -1}[press.key]
      if (to === undefined) return
      press.preventDefault()
      press.stopPropagation()
      tabs.at(to).focus()
      tabs.at(to).click()
    }
  }
  showQuestion(sessionStorage.question ?? "signals")
  return showQuestion
})()
