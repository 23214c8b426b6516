// Zooming, panning and picking. The picture in hand moves at once, and the daemon then draws the new view,
// with its labels placed afresh. A view is [x, y, zoom] as in drawing/view.py: points, with y upwards.
import { byId, FROM_SCRIPT, isTyping, main, pause } from "./dom.js";

const ZOOM_STEP = 1.5;
const PAN_STEP_PT = 120;
const WHEEL_PIXELS_A_STEP = 120;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
// A drag or a turn of the wheel asks for one drawing in this time, however many events it fires.
const REDRAW_MS = 150;
const PATIENCE_MS = 60000;
// A narrow screen gets a narrow frame, so that a point of a label is never fewer pixels than this.
const MIN_PIXELS_A_POINT = 1.25;
const REACH_PX = { mouse: 12, touch: 24, pen: 16 };
const TAP_PX = 6;

const frame = () => byId("diagram");
const parse = (text) => text.split(",").map(Number);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const middle = () => parse(frame().dataset.whole);
const pixelsPerPoint = () => frame().clientWidth / (2 * middle()[0]);
const widthPt = () => clamp(10 * Math.floor(frame().clientWidth / MIN_PIXELS_A_POINT / 10), Number(frame().dataset.minWidth), 2 * middle()[0]);

// The view that the operator has chosen, "found" for that of what was searched for, or null for the plan's.
let chosen = new URL(location).searchParams.get("view");
let drawn = { address: frame()?.dataset.drawn, width: frame() && 2 * middle()[0], view: chosen };
let isDrawing = false;
const current = () => parse(chosen === "found" ? frame().dataset.view : (chosen ?? frame().dataset.opening));
const wanted = () => ({ address: main().dataset.diagram, width: widthPt(), view: chosen });
const isDrawn = () => !frame() || JSON.stringify(wanted()) === JSON.stringify(drawn);

export function lookAt(view) {
  chosen = view;
  const url = new URL(location);
  if (chosen) url.searchParams.set("view", chosen);
  else url.searchParams.delete("view");
  history.replaceState(null, "", url);
  alignPicture();
  drawIfChanged();
}

export async function drawIfChanged() {
  // A picture of other facts is faded until its successor has come.
  frame()?.classList.toggle("behind", drawn.address !== main().dataset.diagram);
  if (isDrawing) return;
  isDrawing = true;
  try {
    while (!isDrawn()) {
      if (drawn.address === main().dataset.diagram) await pause(REDRAW_MS);
      await draw(wanted());
    }
  } catch {
    // The next refresh tries again, and says so if the daemon is away.
  } finally {
    isDrawing = false;
  }
}

async function draw(asked) {
  const url = new URL(asked.address, location);
  url.searchParams.set("width", asked.width);
  if (asked.view) url.searchParams.set("view", asked.view);
  const response = await fetch(url, { headers: FROM_SCRIPT, signal: AbortSignal.timeout(PATIENCE_MS) });
  const { svg, legend, view, opening, error } = await response.json();
  const isAboutAnotherPart = opening !== frame().dataset.opening && asked.width === drawn.width;
  drawn = asked;
  byId("not-drawn").hidden = !error;
  byId("not-drawn").textContent = error ?? "";
  frame().innerHTML = svg ?? "";
  byId("legend").innerHTML = legend ?? "";
  frame().classList.toggle("behind", drawn.address !== main().dataset.diagram);
  if (error) return;
  Object.assign(frame().dataset, { view, opening });
  if (chosen === "found" && asked.view === "found") lookAt((drawn.view = view));
  // A view that was chosen for earlier advice could hide the new.
  else if (isAboutAnotherPart && chosen !== "found") lookAt(null);
  alignPicture();
}

// Moves the picture that was drawn to where the chosen view would have it.
function alignPicture() {
  if (!frame()?.firstElementChild) return;
  const [x, y, zoom] = current();
  const [drawnX, drawnY, drawnZoom] = parse(frame().dataset.view);
  const pixels = zoom * pixelsPerPoint();
  frame().firstElementChild.style.transform =
    `translate(${(drawnX - x) * pixels}px, ${(y - drawnY) * pixels}px) scale(${zoom / drawnZoom})`;
}

const choose = (view) => lookAt(view && view.map((number) => Number(number.toFixed(3))).join(","));

// Pans by points of the frame, and then zooms about the middle.
function move(across, up, factor = 1) {
  const [x, y, zoom] = current();
  const [middleX, middleY] = middle();
  choose([clamp(x + across / zoom, 0, 2 * middleX), clamp(y + up / zoom, 0, 2 * middleY), zoom * factor]);
}

// Keeps still what is under this point of the screen, or else the middle of the frame.
function zoomBy(asked, at = null) {
  const box = frame().getBoundingClientRect();
  const across = at ? (at.x - box.left - box.width / 2) / pixelsPerPoint() : 0;
  const up = at ? (box.top + box.height / 2 - at.y) / pixelsPerPoint() : 0;
  const zoom = current()[2];
  const factor = clamp(zoom * asked, 1, Number(frame().dataset.maxZoom)) / zoom;
  if (asked < 1 && zoom * factor < 1.001) choose(middle());
  else move(across * (1 - 1 / factor), up * (1 - 1 / factor), factor);
}

const COMMANDS = {
  "+": () => zoomBy(ZOOM_STEP),
  "=": () => zoomBy(ZOOM_STEP),
  "-": () => zoomBy(1 / ZOOM_STEP),
  0: () => choose(middle()),
  1: () => choose(null),
};

function onKey(event) {
  if (!frame()?.dataset.view || isTyping(event) || event.altKey || event.ctrlKey || event.metaKey) return;
  const arrow = (event.shiftKey || event.target === frame()) && ARROWS[event.key];
  if (arrow) move(arrow[0] * PAN_STEP_PT, arrow[1] * PAN_STEP_PT);
  else if (COMMANDS[event.key]) COMMANDS[event.key]();
  else return;
  event.preventDefault();
}

function onClick(event) {
  const button = event.target.closest("[data-key]");
  if (!button || !frame().dataset.view) return;
  event.preventDefault();
  COMMANDS[button.dataset.key]();
}

function onWheel(event) {
  if (!event.target.closest("#diagram")) return;
  event.preventDefault();
  zoomBy(ZOOM_STEP ** clamp(-event.deltaY / WHEEL_PIXELS_A_STEP, -1, 1), event);
}

const distance = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);
const between = (one, other) => ({ x: (one.x + other.x) / 2, y: (one.y + other.y) / 2 });

function nearestSpot(event) {
  let [nearest, least] = [null, REACH_PX[event.pointerType] ?? REACH_PX.mouse];
  for (const spot of frame().querySelectorAll("#spots circle")) {
    const { left, top, width } = spot.getBoundingClientRect();
    const away = distance(event, { x: left + width / 2, y: top + width / 2 });
    if (away < least) [nearest, least] = [spot, away];
  }
  return nearest;
}

function nameWhatIsUnder(event) {
  const spot = event.target.closest?.("#diagram") && !fingers.size ? nearestSpot(event) : null;
  byId("pointed").hidden = !spot;
  frame().classList.toggle("pointing", Boolean(spot));
  if (!spot) return;
  const [box, outer] = [spot.getBoundingClientRect(), byId("drawing").getBoundingClientRect()];
  byId("pointed").textContent = spot.getAttribute("aria-label");
  const left = clamp(box.right - outer.left, 0, outer.width - byId("pointed").offsetWidth);
  byId("pointed").style.translate = `${left}px ${box.bottom - outer.top}px`;
}

// Where each pointer that is down was last, and where a lone one went down while it may still be a tap.
const fingers = new Map();
let tap = null;

function onPointerDown(event) {
  if (event.button !== 0 || !event.target.closest("#diagram") || !frame().dataset.view) return;
  // A drag must not give the diagram the focus, or ← and → would stop stepping.
  event.preventDefault();
  frame().setPointerCapture(event.pointerId);
  fingers.set(event.pointerId, event);
  tap = fingers.size === 1 ? event : null;
}

function onPointerMove(event) {
  if (frame()) nameWhatIsUnder(event);
  const last = fingers.get(event.pointerId);
  if (!last || (tap && distance(tap, event) < TAP_PX)) return;
  tap = null;
  fingers.set(event.pointerId, event);
  const other = [...fingers.values()].find((finger) => finger !== event);
  const [from, to] = other ? [between(last, other), between(event, other)] : [last, event];
  move((from.x - to.x) / pixelsPerPoint(), (to.y - from.y) / pixelsPerPoint());
  if (other && distance(last, other)) zoomBy(distance(event, other) / distance(last, other), to);
}

export function watchViewport(pick) {
  document.addEventListener("keydown", onKey);
  document.addEventListener("click", onClick);
  document.addEventListener("wheel", onWheel, { passive: false });
  document.addEventListener("pointerdown", onPointerDown);
  document.addEventListener("pointermove", onPointerMove);
  document.addEventListener("pointercancel", (event) => fingers.delete(event.pointerId));
  document.addEventListener("pointerup", (event) => {
    const spot = fingers.delete(event.pointerId) && tap && nearestSpot(event);
    if (spot) pick(decodeURIComponent(spot.dataset.name), spot.dataset.kind);
  });
  addEventListener("resize", drawIfChanged);
}
