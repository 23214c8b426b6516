// The buttons that report and study. Each carries what it sends, as web/actions.py made it.
// The dialog holds its own copy, so advice that changes behind it cannot change what is confirmed.
import { byId, FROM_SCRIPT, main } from "./dom.js";

const REPORT_PATIENCE_MS = 20000;
const STEP = /^(?:\d+[.)]?\s+)?(open|close)[\s,;]+(.+)$/i;
const UNSURE = "Tieline did not answer, so this may not have been recorded. Sending it again is harmless.";

const dialog = byId("asking");
const form = dialog.querySelector("form");
const header = () => document.querySelector("header").dataset;
let asked = null;
let afterReport = () => {};

export function watchActions(onReported) {
  afterReport = onReported;
  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-action]");
    if (button) ask(JSON.parse(button.dataset.action), button.dataset);
  });
  byId("cancel").addEventListener("click", () => dialog.close());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send();
  });
}

function ask({ route, fields, asks }, { question, hazard }) {
  const isReport = !["study", "acknowledge"].includes(route);
  const id = [...crypto.getRandomValues(new Uint32Array(3))].map((part) => part.toString(36)).join("");
  asked = { route, asks, fields: isReport ? { ...fields, id } : fields, network: main().dataset.network };
  form.reset();
  for (const part of form.querySelectorAll("fieldset")) {
    part.hidden = part.disabled = !(part.dataset.asks === asks || (part.dataset.asks === "hazard" && hazard));
  }
  dialog.className = route === "study" ? "suppose" : "";
  byId("question").textContent = question || (route === "study" ? "Working the study out…" : "Acknowledge");
  byId("hazard").textContent = hazard ?? "";
  byId("zone").textContent = main().dataset.zone;
  byId("confirm").textContent = route === "study" ? "Study" : "Report";
  byId("confirm").hidden = byId("confirm").disabled = false;
  byId("cancel").textContent = "Cancel";
  form.elements.reason.value = fields.reason ?? "";
  form.elements.device_only.checked = Boolean(fields.device_only);
  form.elements.steps.value = (fields.steps ?? []).map((step) => `${step.action} ${step.switch}`).join("\n");
  complain(null);
  if (route !== "acknowledge") dialog.showModal();
  if (!question) send();
}

async function send() {
  const request = asked;
  byId("confirm").disabled = true;
  try {
    const response = await post(request, { ...request.fields, ...filledIn(request.asks) });
    const answer = await response.json().catch(() => ({ error: UNSURE }));
    if (response.status === 401) throw new Error("Your session has ended, so nothing was recorded. Log in again.");
    if (answer.error) throw new Error(answer.error);
    if (request.route !== "study") await afterReport();
    if (request !== asked) return;
    if (request.route === "study") return dialog.open && location.assign(new URL(response.headers.get("Location"), response.url));
    if (!answer.remarks.length) return dialog.close();
    complain(`It is recorded, but note: ${answer.remarks.join("; ")}`);
    byId("confirm").hidden = true;
    byId("cancel").textContent = "Close";
  } catch (error) {
    complain(error.message);
  } finally {
    byId("confirm").disabled = false;
  }
}

async function post({ route, network }, fields) {
  try {
    return await fetch(`${header().root}api/networks/${encodeURIComponent(network)}/${route}`, {
      method: "POST",
      headers: { ...FROM_SCRIPT, "Content-Type": "application/json", "X-CSRF-Token": header().token },
      body: JSON.stringify(fields),
      signal: route === "study" ? null : AbortSignal.timeout(REPORT_PATIENCE_MS),
    });
  } catch {
    throw new Error(UNSURE);
  }
}

function filledIn(asks) {
  const { reason, device_only, starts_at, ends_at, steps } = form.elements;
  if (asks === "reason") return { reason: reason.value, device_only: device_only.checked };
  if (asks === "steps") return { steps: steps.value.split("\n").filter((line) => line.trim()).map(asStep) };
  if (asks !== "window") return {};
  if (starts_at.value && ends_at.value && ends_at.value <= starts_at.value) throw new Error("The work must end after it starts.");
  return Object.fromEntries([starts_at, ends_at].filter(({ value }) => value).map(({ name, value }) => [name, inZone(value)]));
}

function asStep(line) {
  const [, action, name] = line.trim().match(STEP) ?? [];
  if (!action) throw new Error(`“${line.trim()}” is no step: write open or close, and then the switch.`);
  return { action: action.toLowerCase(), switch: name };
}

// The instant at which the network's clocks show this time, wherever the browser is.
function inZone(local) {
  const shown = (ms) => Date.parse(`${new Date(ms).toLocaleString("sv", { timeZone: main().dataset.zone }).replace(" ", "T")}Z`);
  const wanted = Date.parse(`${local}Z`);
  const near = wanted - (shown(wanted) - wanted);
  const instant = near - (shown(near) - wanted);
  if (shown(instant) !== wanted) throw new Error(`The clocks skip ${local.replace("T", " ")}.`);
  return new Date(instant).toISOString();
}

function complain(words) {
  byId("complaint").hidden = !words;
  byId("complaint").textContent = words ?? "";
  if (words && !dialog.open) dialog.showModal();
}
