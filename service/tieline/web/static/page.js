// The page can be read without this. It adds refreshing, stepping in place, the diagram's handling,
// the alarm's sound and the buttons.
import { watchActions } from "./actions.js";
import { soundAlarms } from "./alarms.js";
import { byId, isTyping } from "./dom.js";
import { keepFresh, load, onShown } from "./refresh.js";
import { drawIfChanged, lookAt, watchViewport } from "./viewport.js";

const isModified = (event) => event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
let nextStep = null;

function scrollToNextStep() {
  const next = document.querySelector(".steps .previewed") ?? document.querySelector(".steps li:not(.done)");
  if (next && next.id !== nextStep) next.parentElement.scrollTop = (next.previousElementSibling ?? next).offsetTop - 5;
  nextStep = next?.id;
}

// The link is read when its turn comes, so that three quick presses go three steps.
async function follow(link) {
  await load(() => (byId(link.id) ?? link).href);
  if (link.dataset.view) lookAt(link.dataset.view);
  byId("spoken").textContent = byId("moment")?.textContent ?? "";
}

async function pick(name, kind) {
  await load(() => {
    const url = new URL(location);
    url.searchParams.set("find", name);
    if (kind) url.searchParams.set("kind", kind);
    else url.searchParams.delete("kind");
    return url;
  });
  byId("picked")?.scrollIntoView({ block: "nearest" });
}

// First, so that it can take the arrow keys for panning.
watchViewport(pick);
watchActions(() => load(() => location.href));

document.addEventListener("click", (event) => {
  if (event.target.id === "print") print();
  const link = event.target.closest("a[data-in-place]");
  if (!link || isModified(event)) return;
  event.preventDefault();
  follow(link);
});

document.addEventListener("submit", async (event) => {
  if (event.target.id !== "search") return;
  event.preventDefault();
  await pick(byId("find").value);
  if (!byId("matches")) lookAt("found");
});

document.addEventListener("keydown", (event) => {
  if (isTyping(event) || event.defaultPrevented) return;
  const id = { ArrowLeft: "back", ArrowRight: "forward", Escape: byId("end-preview") ? "end-preview" : "unpick" }[event.key];
  if (id && byId(id) && !isModified(event)) follow(byId(id));
  if (event.key === "/" && byId("find")) {
    event.preventDefault();
    byId("find").select();
  }
});

onShown(scrollToNextStep, drawIfChanged, soundAlarms);
keepFresh();
