// A bed's own devices, and the streams on the network that it takes only when asked.
;(() => {
  let wanted = false

  /** @param {Told.Devices} devices */
  function show({own, offers, wanting}) {
    visible($("#devices"), own || offers.length)
    text($("#devices summary"), `Devices: ${own || "none yet"}${wanting ? ". Is one of these this bed's?" : ""}`)
    if (wanted !== (wanted = wanting)) $("#devices").open = wanting
    list($("#offers"), offers, '<li><span></span> <button class="control">Use for this bed</button></li>', (node, offer) => {
      text($("span", node), offer.text)
      $("button", node).onclick = () => confirm(offer.question) && attempt({device: offer.uid})
    })
  }

  every(1000, () => fetch("/bedside/devices").then((answer) => answer.json()).then(show).catch(() => null))
})()
