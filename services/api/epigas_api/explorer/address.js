// The page's state lives in its address. Each step is an entry of the browser's history, so Back undoes it.

import { $ } from "./dom.js";

const PAUSE = 1200; // milliseconds after which the same control starts a new step
let lastControl, lastTime = 0, timer, pending;

export function readAddress() {
  clearTimeout(timer);
  pending = lastControl = null;
  return JSON.parse(decodeURIComponent(location.hash.slice(1)) || "{}");
}

function flush() {
  clearTimeout(timer);
  if (pending) history.replaceState(null, "", pending);
  pending = null;
}

function addressOf(state) {
  return ($("#address").href = `#${encodeURIComponent(JSON.stringify(state))}`);
}

// Changes the present entry. It waits, since browsers limit how often a page may change its address.
export function amend(state) {
  pending = addressOf(state);
  clearTimeout(timer);
  timer = setTimeout(flush, 200);
}

// A slider's whole movement, or the digits of one number, are one step.
export function step(state, control) {
  const goesOn = control && control === lastControl && performance.now() - lastTime < PAUSE;
  [lastControl, lastTime] = [control, performance.now()];
  if (goesOn) return amend(state);
  flush();
  const address = addressOf(state);
  if (address !== location.hash) history.pushState(null, "", address);
}
