// Puts errors beside their controls, and warnings under the chart. Their text comes from wording.js.

import { $, el, fold, withCode } from "./dom.js";
import { errorText, warningText } from "./wording.js";
import { pointerInWords } from "./words.js";

// Where the page's requests hold what the form shows. The fields' own pointers start below these.
const REQUEST_PREFIX = /^\/(scenario|baseline|alternatives\/measures|observations\/0)/;

// Removes every error from the page.
export function clearErrors() {
  for (const error of document.querySelectorAll(".error")) error.remove();
  for (const input of document.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
}

// Replaces the warnings, and shows each text once. `catalogue` has the service's entry for each code. Routine warnings
// are folded away, so that a real doubt stands out.
export function showWarnings(warnings, catalogue) {
  const serious = new Set();
  const routine = new Set();
  for (const warning of warnings) {
    const entry = catalogue.get(warning.code);
    const text = warningText(warning, entry);
    if (entry?.routine) routine.add(text);
    else serious.add(text);
  }
  const elements = [...serious].map((text) => el("p", { className: "warning" }, withCode(text)));
  if (routine.size > 0) {
    const items = [...routine].map((text) => el("li", {}, withCode(text)));
    elements.push(fold("What was allowed for", el("ul", {}, items)));
  }
  $("#warnings").replaceChildren(...elements);
}

// Shows what was thrown, which is a problem from the service (api.js) or any other error, and dims the last result.
export function showProblem(problem) {
  clearErrors();
  $("#answer").classList.add("stale");
  if (problem.status === 401) $("#key-form").hidden = false;
  const errors = problem.errors?.length ? problem.errors : [{ pointer: "", detail: problem.detail ?? String(problem) }];
  for (const error of errors) showError(error);
}

function showError(error) {
  const pointer = error.pointer.replace(REQUEST_PREFIX, "").replace(/^\/regions/, "/region");
  const field = fieldFor(pointer);
  const text = locationPrefix(pointer, field) + errorText(error);
  const input = field?.querySelector("input, select, textarea");
  if (field) {
    field.append(el("p", { className: "error", role: "alert" }, withCode(text)));
    input?.setAttribute("aria-invalid", "true");
    field.closest("details")?.setAttribute("open", "");
  }

  // Unless the field is the one in use it may be out of sight, so the error is repeated above the result.
  if (field?.contains(document.activeElement)) return;
  const label = field?.querySelector("label, legend")?.textContent;
  const link = label && el("button", { className: "quiet", onclick: () => input?.focus() }, `Go to “${label}”`);
  $("#problems").append(el("p", { className: "error" }, withCode(text), " ", link));
}

// The field at a pointer, or else the nearest that encloses it, if there is any.
function fieldFor(pointer) {
  const fields = [...document.querySelectorAll("[data-pointer]")];
  const enclosing = fields.filter((field) => `${pointer}/`.startsWith(`${field.dataset.pointer}/`));
  enclosing.sort((a, b) => b.dataset.pointer.length - a.dataset.pointer.length);
  return enclosing[0];
}

// Words that say where an error lies, if its field does not show that.
function locationPrefix(pointer, field) {
  if (pointer.startsWith("/uncertain")) return "In a range: ";
  if (pointer.startsWith("/generation_time")) return ""; // One box sets both its mean and its spread.
  const isNested = pointer.split("/").length > 2;
  if (isNested && field?.dataset.pointer !== pointer) return `At ${pointerInWords(pointer)}: `;
  return "";
}
