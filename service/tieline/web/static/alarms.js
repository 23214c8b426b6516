// The sound for a new alarm. It repeats for as long as there is one that this reader could acknowledge.
import { byId, main } from "./dom.js";

const REPEAT_MS = 20000;
const TONES_HZ = [880, 660, 880];
const TONE_S = 0.18;

// A locked-down browser refuses storage, and the page must then go on without it.
function storage(name) {
  try {
    return window[name] ?? {};
  } catch {
    return {};
  }
}

const [forTheBrowser, forTheTab] = [storage("localStorage"), storage("sessionStorage")];
const isOn = () => forTheBrowser.tielineSound !== "off";
const heard = new Set(JSON.parse(forTheTab.tielineHeard ?? "[]"));
let audio = null;
let soundedAt = 0;

export function soundAlarms() {
  const waiting = (main().dataset.alarms ?? "").split(" ").filter(Boolean);
  const isNew = waiting.some((id) => !heard.has(id));
  const isDue = document.querySelector(".acknowledge") && Date.now() > soundedAt + REPEAT_MS;
  if ((isNew || isDue) && (!isOn() || sound())) {
    for (const id of waiting) heard.add(id);
    forTheTab.tielineHeard = JSON.stringify([...heard].slice(-500));
  }
  byId("sound").hidden = main().dataset.alarms === undefined;
  byId("sound").textContent = !isOn() ? "Sound off" : maySound() ? "Sound on" : "Click to allow sound";
}

// A browser keeps a page silent until somebody has touched it.
const maySound = () => navigator.userActivation?.hasBeenActive ?? true;

function sound() {
  if (!maySound()) return false;
  audio ??= new AudioContext();
  audio.resume();
  const volume = new GainNode(audio, { gain: 0.25 });
  volume.connect(audio.destination);
  TONES_HZ.forEach((frequency, turn) => {
    const tone = new OscillatorNode(audio, { frequency });
    tone.connect(volume);
    tone.start(audio.currentTime + turn * TONE_S);
    tone.stop(audio.currentTime + (turn + 0.9) * TONE_S);
  });
  soundedAt = Date.now();
  return true;
}

byId("sound").addEventListener("click", (event) => {
  forTheBrowser.tielineSound = event.target.textContent === "Sound on" ? "off" : "on";
  soundAlarms();
});
