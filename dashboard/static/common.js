// What the pages share. Names from devices and people are set as text, never as markup.
const STALE_MS = 2500
/** @type {(selector: string, within?: ParentNode) => any} */
const $ = (selector, within = document) => within.querySelector(selector)

/** @type {(selector: string) => HTMLElement[]} */
const all = (selector) => Array.from(document.querySelectorAll(selector))

function text(node, value) {
  if (node.textContent !== (value ?? "")) node.textContent = value ?? ""
  if (node.matches(".number")) node.classList.toggle("blank", value === "–")
}

function visible(node, shown) {
  node.hidden = !shown
  return Boolean(shown)
}

// As 4:05 or 1:04:05, with so many decimals.
function clock(seconds, decimals = 0) {
  const whole = Math.floor(Math.max(seconds, 0) * 10 ** decimals + 1e-6) / 10 ** decimals, minutes = Math.floor(whole / 60)
  const lead = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}`
  return `${lead}:${(whole % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0")}`
}

function banner(message) {
  visible($("#banner"), message)
  text($("#banner"), message || "")
}

function withdrawNumbers() {
  document.body.classList.add("stale")
  all(".number").forEach((node) => text(node, "–"))
  all(".live").forEach((node) => text(node, ""))
}

/**
 * Nodes are kept between updates, so that focus, hover and clicks survive them.
 * @template Item
 * @param {Item[]} items
 * @param {(node: any, item: Item, index: number) => void} fill
 */
function list(parent, items, markup, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove()
  while (parent.children.length < items.length) parent.insertAdjacentHTML("beforeend", markup)
  items.forEach((item, index) => fill(parent.children[index], item, index))
}

// A control takes the server's value when that changes, and is otherwise left to its user.
function setting(node, value, property = "value") {
  const typing = node === document.activeElement && ["text", "number", "range"].includes(node.type)
  if (node.dataset.told === String(value) || typing) return
  node[property] = value
  node.dataset.told = value
}

function options(select, values, chosen, label = (value) => value) {
  list(select, values, "<option></option>", (node, value) => {
    if (node.getAttribute("value") !== value) {
      node.value = value
      delete select.dataset.told
    }
    text(node, label(value))
  })
  setting(select, chosen)
}

const NO_ANSWER = "breathsync did not answer, so that may not have been done."
let commands = Promise.resolve("")

// Commands go one after another. Each resolves to why it was refused, or to "". `take` gets any answer.
// A body that is a function is made when its turn comes, and may then be null, for nothing to send.
function command(body, take) {
  const post = async () => {
    const made = typeof body === "function" ? body() : body
    if (!made) return ""
    try {
      const answer = await fetch("/command", {method: "POST", body: JSON.stringify(made), signal: AbortSignal.timeout(8000)})
      if (answer.ok && take) take(await answer.json())
      return answer.ok ? "" : await answer.text()
    } catch {
      return NO_ANSWER
    }
  }
  return commands = commands.then(post)
}

function showRefusal(refusal) {
  if (visible($("#refusal"), refusal)) text($("#refusal"), `⚠ ${refusal}`)
  return refusal
}

// Shows a refusal on the page, and resolves to whether the command was done.
const attempt = async (body, take) => !showRefusal(await command(body, take))

// A hidden page gets its own timers only once a minute, which would hold up its tones and alarms. A worker's keep time.
const wait = (() => {
  const worker = new Worker("data:text/javascript,onmessage=({data})=>setTimeout(postMessage,data[1],data[0])"), waiting = new Map()
  let count = 0
  worker.onmessage = ({data}) => {
    waiting.get(data)()
    waiting.delete(data)
  }
  return (ms) => new Promise((resume) => {
    waiting.set(++count, resume)
    worker.postMessage([count, ms])
  })
})()

async function every(ms, act) {
  for (;;) {
    await wait(ms)
    try { act() } catch (error) { reportError(error) }
  }
}

// Keeps the screen lit, and tells `take` whether it can. A browser lends its wake lock only over HTTPS, or to a page
// from the same machine, and may take it back.
function keepLit(take) {
  let lock = null
  async function ask() {
    if (document.hidden || lock) return
    lock = await navigator.wakeLock?.request("screen").catch(() => null)
    lock?.addEventListener("release", () => {
      lock = null
      ask()
    })
    take(Boolean(lock))
  }
  document.addEventListener("visibilitychange", ask)
  ask()
}

// Returns an SVG path through rows of [time, value]. It breaks at a null, and where rows lie more than `gap` apart.
function linePath(rows, gap, x, y) {
  return rows.map(([time, value], at) => {
    const joined = at && rows[at - 1][1] !== null && time - rows[at - 1][0] <= gap
    return value === null ? "" : `${joined ? "L" : "M"}${x(time).toFixed(1)} ${y(value).toFixed(1)}${joined ? "" : "h0"}`
  }).join("")
}

// Draws each column's two extreme values in turn, from 0 to 99. A null is a gap.
function trace(svg, values = []) {
  svg.setAttribute("viewBox", `0 -6 ${Math.max(values.length / 2, 1)} 111`)
  svg.setAttribute("preserveAspectRatio", "none")
  svg.firstElementChild.setAttribute("d", linePath(values.map((value, at) => [at >> 1, value]), 1, Number, (value) => 99 - value))
}

// Returns an address with these values as its query.
const withQuery = (path, values) => `${path}?${new URLSearchParams(values)}`

// Calls `take` with each answer, or with null if there was none.
async function poll(address, everyMs, take, patienceMs = STALE_MS) {
  for (;;) {
    const askedAt = performance.now()
    const answer = await fetch(address(), {signal: AbortSignal.timeout(patienceMs)}).then((one) => one.json()).catch(() => null)
    try { take(answer, askedAt) } catch (error) { reportError(error) }
    await wait(everyMs)
  }
}
