// Zooming and panning. The picture in hand moves at once, and the daemon then draws the new view,
// with its labels placed afresh. A view is [x, y, zoom] as in drawing/view.py: points, with y upwards.

const ZOOM_STEP = 1.5;
const PAN_STEP_PT = 120;
const WHEEL_PIXELS_A_STEP = 120;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const frame = () => document.getElementById("diagram");
const parse = (text) => text.split(",").map(Number);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const middle = () => parse(frame().dataset.whole);
const pixelsPerPoint = () => frame().clientWidth / (2 * middle()[0]);

// The view that the operator has chosen, or null for the one that the plan opens on.
let chosen = new URL(location).searchParams.get("view");
let opening = frame()?.dataset.opening;
let redraw = () => {};
const current = () => parse(chosen ?? opening);

export function withView(address) {
  const url = new URL(address);
  if (chosen) url.searchParams.set("view", chosen);
  else url.searchParams.delete("view");
  return url;
}

// Moves the picture that was drawn to where the chosen view would have it.
export function alignPicture() {
  if (!frame()) return;
  if (frame().dataset.opening !== opening) {
    // New advice is about another part of the network, which a chosen view could hide.
    opening = frame().dataset.opening;
    if (chosen) return choose(null);
  }
  const [x, y, zoom] = current();
  const [drawnX, drawnY, drawnZoom] = parse(frame().dataset.view);
  const pixels = zoom * pixelsPerPoint();
  frame().firstElementChild.style.transform =
    `translate(${(drawnX - x) * pixels}px, ${(y - drawnY) * pixels}px) scale(${zoom / drawnZoom})`;
}

function choose(view) {
  chosen = view && view.map((number) => Number(number.toFixed(3))).join(",");
  alignPicture();
  redraw();
}

// Pans by points of the frame, and then zooms about the middle.
function move(across, up, factor = 1) {
  const [x, y, zoom] = current();
  const [middleX, middleY] = middle();
  choose([clamp(x + across / zoom, 0, 2 * middleX), clamp(y + up / zoom, 0, 2 * middleY), zoom * factor]);
}

// Keeps still what is this far from the middle of the frame.
function zoomBy(wanted, across = 0, up = 0) {
  const zoom = current()[2];
  const factor = clamp(zoom * wanted, 1, Number(frame().dataset.maxZoom)) / zoom;
  if (wanted < 1 && zoom * factor < 1.001) choose(middle());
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
  if (!frame() || event.altKey || event.ctrlKey || event.metaKey) return;
  const arrow = (event.shiftKey || event.target === frame()) && ARROWS[event.key];
  if (arrow) move(arrow[0] * PAN_STEP_PT, arrow[1] * PAN_STEP_PT);
  else if (COMMANDS[event.key]) COMMANDS[event.key]();
  else return;
  event.preventDefault();
}

function onClick(event) {
  const button = event.target.closest("[data-key]");
  if (!button) return;
  event.preventDefault();
  COMMANDS[button.dataset.key]();
}

function onWheel(event) {
  if (!event.target.closest("#diagram")) return;
  event.preventDefault();
  const box = frame().getBoundingClientRect();
  const across = (event.clientX - box.left - box.width / 2) / pixelsPerPoint();
  const up = (box.top + box.height / 2 - event.clientY) / pixelsPerPoint();
  zoomBy(ZOOM_STEP ** clamp(-event.deltaY / WHEEL_PIXELS_A_STEP, -1, 1), across, up);
}

function onPointerDown(event) {
  if (event.button !== 0 || !event.isPrimary || !event.target.closest("#diagram")) return;
  // A drag must not give the diagram the focus, or ← and → would stop stepping.
  event.preventDefault();
  frame().setPointerCapture(event.pointerId);
  let last = event;
  frame().onpointermove = (now) => {
    if (!now.isPrimary || !frame().hasPointerCapture(now.pointerId)) return;
    move((last.clientX - now.clientX) / pixelsPerPoint(), (now.clientY - last.clientY) / pixelsPerPoint());
    last = now;
  };
}

export function watchViewport(onChange) {
  redraw = onChange;
  document.addEventListener("keydown", onKey);
  document.addEventListener("click", onClick);
  document.addEventListener("wheel", onWheel, { passive: false });
  document.addEventListener("pointerdown", onPointerDown);
}
