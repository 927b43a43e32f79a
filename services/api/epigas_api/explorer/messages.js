// Errors beside their controls, and warnings under the chart.

import { $, el, fold, withCode } from "./dom.js";
import { errorText, warningText } from "./wording.js";
import { placeInWords } from "./words.js";

export function clearErrors() {
  for (const each of document.querySelectorAll(".error")) each.remove();
  for (const each of document.querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
}

// `catalogue` has the service's entry for each code. Routine warnings are folded away, so that a real doubt stands out.
export function showWarnings(warnings = [], catalogue) {
  const [doubts, notes] = [new Set(), new Set()];
  for (const warning of warnings) {
    const entry = catalogue.get(warning.code);
    (entry?.routine ? notes : doubts).add(warningText(warning, entry));
  }
  $("#warnings").replaceChildren(
    ...[...doubts].map((text) => el("p", { className: "warning" }, withCode(text))),
    notes.size ? fold("What was allowed for", el("ul", {}, [...notes].map((text) => el("li", {}, withCode(text))))) : "",
  );
}

export function showProblem(problem) {
  clearErrors();
  $("#answer").classList.add("stale");
  if (problem.status === 401) $("#key-form").hidden = false;
  const errors = problem.errors?.length ? problem.errors : [{ pointer: "", detail: problem.detail ?? String(problem) }];
  for (const error of errors) {
    const own = error.pointer.replace(/^\/(scenario|baseline|alternatives\/measures|observations\/0)/, "").replace(/^\/regions/, "/region");
    const holders = [...document.querySelectorAll("[data-pointer]")].filter((each) => `${own}/`.startsWith(`${each.dataset.pointer}/`));
    const [holder] = holders.sort((a, b) => b.dataset.pointer.length - a.dataset.pointer.length);
    const inexact = own.split("/").length > 2 && holder?.dataset.pointer !== own && !own.startsWith("/generation_time");
    const place = own.startsWith("/uncertain") ? "In a range: " : inexact ? `At ${placeInWords(own)}: ` : "";
    const text = place + errorText(error);
    const input = holder?.querySelector("input, select, textarea");
    holder?.append(el("p", { className: "error", role: "alert" }, withCode(text)));
    input?.setAttribute("aria-invalid", "true");
    holder?.closest("details")?.setAttribute("open", "");
    // The control may be out of sight, unless it is the one in use.
    if (!holder?.contains(document.activeElement)) {
      const label = holder?.querySelector("label, legend")?.textContent;
      const link = label && el("button", { className: "quiet", onclick: () => input?.focus() }, `Go to “${label}”`);
      $("#problems").append(el("p", { className: "error" }, withCode(text), " ", link));
    }
  }
}
