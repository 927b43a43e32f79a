// The page's state lives in its address. Each step is an entry of the browser's history, so Back undoes it.

import { $ } from "./dom.js";

const STEP_PAUSE_MS = 1200; // After a pause this long, the same control starts a new step. Chosen by judgement.
const AMEND_DELAY_MS = 200; // Browsers limit how often a page may change its address. Chosen by judgement.

let shownAddress = location.hash; // of the history entry whose state the page shows
let waitingAddress = null; // what that entry is about to be changed to
let amendTimer;
let lastControl = null;
let lastStepTime = 0;

// The state in the address, as after Back. Any change that was waiting belonged to another entry, and is dropped.
export function readAddress() {
  clearTimeout(amendTimer);
  waitingAddress = null;
  lastControl = null;
  shownAddress = location.hash;
  return JSON.parse(decodeURIComponent(location.hash.slice(1)) || "{}");
}

function writeWaitingAddress() {
  clearTimeout(amendTimer);
  // Back may have been pressed, with its event still to come. The entry that it led to must not be overwritten.
  if (waitingAddress && location.hash === shownAddress) {
    history.replaceState(null, "", waitingAddress);
    shownAddress = location.hash;
  }
  waitingAddress = null;
}

// The address of a state, which also becomes the link "Address of this view".
function addressOf(state) {
  const address = `#${encodeURIComponent(JSON.stringify(state))}`;
  $("#address").href = address;
  return address;
}

// Changes the present entry, after a short delay.
export function amendAddress(state) {
  waitingAddress = addressOf(state);
  clearTimeout(amendTimer);
  amendTimer = setTimeout(writeWaitingAddress, AMEND_DELAY_MS);
}

// Adds an entry. A slider's whole movement, or the digits of one number, are one step.
export function recordStep(state, control) {
  const continuesLastStep = control && control === lastControl && performance.now() - lastStepTime < STEP_PAUSE_MS;
  lastControl = control;
  lastStepTime = performance.now();
  if (continuesLastStep) {
    amendAddress(state);
    return;
  }
  writeWaitingAddress();
  const address = addressOf(state);
  if (address !== location.hash) history.pushState(null, "", address);
  shownAddress = location.hash;
}
