// The page works without this. It adds stepping in place, the keys, zooming, local times and refreshing.
import { alignPicture, watchViewport, withView } from "./viewport.js";

const REFRESH_MS = 10000;
// A drag or a turn of the wheel asks for one drawing in this time, however many events it fires.
const REDRAW_MS = 150;
const byId = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// One request at a time, so that three quick presses go three steps and no answer overtakes another.
let queue = Promise.resolve();
const inTurn = (task) => (queue = queue.then(task).catch(reportError));
let redrawWaits = false;

function localiseTimes(root) {
  for (const time of root.querySelectorAll("time")) {
    const date = new Date(time.dateTime);
    const zone = new Intl.DateTimeFormat([], { timeZoneName: "short" }).formatToParts(date).at(-1).value;
    // Swedish writes dates as ISO 8601 does.
    time.textContent = `${date.toLocaleString("sv")} ${zone}`;
  }
}

// Changes only what differs, so that the focus, scrolled lists and a drag outlive a refresh.
function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const alike = old instanceof HTMLElement && old.tagName === fresh.tagName && old.id === fresh.id;
  if (!alike || old.childNodes.length !== fresh.childNodes.length) return old.replaceWith(fresh);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  [...fresh.childNodes].forEach((child, position) => update(old.childNodes[position], child));
}

function scrollToNextStep() {
  const next = document.querySelector(".steps .next");
  if (next) next.parentElement.scrollTop = (next.previousElementSibling ?? next).offsetTop - 5;
}

function show(html) {
  const fresh = new DOMParser().parseFromString(html, "text/html").querySelector("main");
  const nextStep = () => document.querySelector(".steps .next a")?.href;
  const [focused, wasNext] = [document.activeElement.id, nextStep()];
  localiseTimes(fresh);
  update(document.querySelector("main"), fresh);
  byId(focused)?.focus({ preventScroll: true });
  if (nextStep() !== wasNext) scrollToNextStep();
  alignPicture();
}

async function load(address) {
  const url = withView(address);
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(3 * REFRESH_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const html = await response.text();
    history.replaceState(null, "", url);
    show(html);
    byId("offline").hidden = true;
  } catch {
    byId("offline").hidden = false;
  }
}

function follow(id) {
  inTurn(async () => {
    if (byId(id)) await load(byId(id).href);
    byId("spoken").textContent = `${byId("moment").textContent}. ${document.querySelector(".next")?.textContent ?? ""}`;
  });
}

function redraw() {
  if (redrawWaits) return;
  redrawWaits = true;
  inTurn(async () => {
    await pause(REDRAW_MS);
    redrawWaits = false;
    await load(location.href);
  });
}

async function keepFresh() {
  for (;;) {
    await pause(REFRESH_MS);
    await inTurn(() => load(location.href));
  }
}

const isModified = (event) => event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;

// First, so that it can take the arrow keys for panning.
watchViewport(redraw);

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-step]");
  if (!link || isModified(event)) return;
  event.preventDefault();
  follow(link.id);
});

document.addEventListener("keydown", (event) => {
  const id = { ArrowLeft: "back", ArrowRight: "forward" }[event.key];
  if (id && byId(id) && !isModified(event) && !event.defaultPrevented) follow(id);
});

localiseTimes(document);
scrollToNextStep();
keepFresh();
