// Sections are drawn one after another, so that the findings can be read at once.
window.addEventListener("load", async () => {
  const notice = document.querySelector("#drawing")
  notice.hidden = false
  for (const data of document.querySelectorAll('.pair script[type="application/json"]')) {
    await Bokeh.embed.embed_items(...JSON.parse(data.textContent))
    await new Promise((resume) => setTimeout(resume))
  }
  notice.hidden = true
  document.body.dataset.drawn = "true"
})
