// Keeping the page true: it follows the daemon, and says so plainly when it cannot.
import { byId, FROM_SCRIPT, main, pause, update } from "./dom.js";

// With the longest pause between requests, this keeps a silent daemon from going unseen for more than 13 s.
const PATIENCE_MS = 8000;
const NO_ANSWER = "Tieline does not answer. What you see may be out of date: do not act on it.";
const TROUBLES = {
  401: "Your session has ended, so this page no longer follows. Reload it to log in.",
  503: "Tieline cannot reach its database. What you see may be out of date: do not act on it.",
};

let listeners = [];
let title = document.title;
// One request at a time, so that no answer overtakes another.
let queue = Promise.resolve();

export function onShown(...added) {
  listeners = added;
  for (const listener of listeners) listener();
}

// `address` is a function, which is called when the request's turn comes.
export const load = (address) => (queue = queue.then(() => fetchPage(address())).catch(reportError));

export async function keepFresh() {
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  addEventListener("pageshow", (event) => event.persisted && refresh());
  adoptAddress();
  while (main().dataset.refreshS) {
    await pause(1000 * main().dataset.refreshS);
    await refresh();
  }
}

const refresh = () => main().dataset.refreshS && load(() => location.href);

async function fetchPage(address) {
  let response, fresh;
  try {
    response = await fetch(address, { headers: FROM_SCRIPT, signal: AbortSignal.timeout(PATIENCE_MS) });
    fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    return sayTrouble(NO_ANSWER);
  }
  // A proxy may answer in the daemon's place, with an error or a login of its own.
  const isOurs = fresh.querySelector("header[data-root]");
  if (!isOurs || !(response.ok || response.status === 404)) return sayTrouble((isOurs && TROUBLES[response.status]) || NO_ANSWER);
  show(fresh);
}

function show(fresh) {
  const focused = document.activeElement.id;
  title = fresh.title;
  update(document.querySelector("header"), fresh.querySelector("header"));
  update(main(), fresh.querySelector("main"));
  if (document.activeElement.id !== focused) byId(focused)?.focus({ preventScroll: true });
  sayTrouble(null);
  adoptAddress();
  for (const listener of listeners) listener();
}

// The daemon says what this page now is: a preview that has ended, for one, is no longer in the address.
function adoptAddress() {
  if (!main().dataset.address) return;
  const url = new URL(main().dataset.address, location);
  const view = new URL(location).searchParams.get("view");
  if (view) url.searchParams.set("view", view);
  const address = url.href.replace(/\?$/, "");
  if (address !== location.href.split("#")[0]) history.replaceState(null, "", address);
}

function sayTrouble(words) {
  byId("offline").hidden = !words;
  if (words && byId("offline").textContent !== words) byId("offline").textContent = words;
  document.body.classList.toggle("offline", Boolean(words));
  document.title = words ? `OUT OF DATE · ${title}` : title;
}
