// The page works without this. It adds stepping in place, the arrow keys, local times and refreshing.
"use strict";

const REFRESH_MS = 10000;
const byId = (id) => document.getElementById(id);
let shown = "";
let newestRequest = 0;
let stepping = Promise.resolve();

function localiseTimes() {
  for (const time of document.querySelectorAll("time")) {
    const date = new Date(time.dateTime);
    const zone = new Intl.DateTimeFormat([], { timeZoneName: "short" }).formatToParts(date).at(-1).value;
    // Swedish writes dates as ISO 8601 does.
    time.textContent = `${date.toLocaleString("sv")} ${zone}`;
  }
}

function show(html) {
  if (html === shown) return;
  shown = html;
  const links = () => [...document.querySelectorAll("main a")];
  const focused = document.activeElement;
  const place = links().indexOf(focused);
  document.querySelector("main").replaceWith(new DOMParser().parseFromString(html, "text/html").querySelector("main"));
  if (place >= 0) (byId(focused.id) ?? links()[place])?.focus({ preventScroll: true });
  const next = document.querySelector(".steps .next");
  if (next) next.parentElement.scrollTop = next.offsetTop - next.parentElement.offsetTop - 120;
  localiseTimes();
}

async function load(url) {
  const request = ++newestRequest;
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(3 * REFRESH_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const html = await response.text();
    if (request !== newestRequest) return;
    history.replaceState(null, "", url);
    show(html);
    byId("offline").hidden = true;
  } catch {
    byId("offline").hidden = false;
  }
}

// Queued, so that three quick presses go three steps.
function follow(id) {
  stepping = stepping.then(async () => {
    if (byId(id)) await load(byId(id).href);
    byId("spoken").textContent = `${byId("moment").textContent}. ${document.querySelector(".next")?.textContent ?? ""}`;
  });
}

async function refresh() {
  await stepping;
  await load(location.href);
  setTimeout(refresh, REFRESH_MS);
}

const isModified = (event) => event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-step]");
  if (!link || isModified(event)) return;
  event.preventDefault();
  follow(link.id);
});

document.addEventListener("keydown", (event) => {
  const id = { ArrowLeft: "back", ArrowRight: "forward" }[event.key];
  if (id && byId(id) && !isModified(event)) follow(id);
});

localiseTimes();
setTimeout(refresh, REFRESH_MS);
