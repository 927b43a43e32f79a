// Errors beside their controls, and warnings under the chart.

import { $, el, fold } from "./dom.js";
import { placeInWords, plainly } from "./words.js";

// What is routinely done to published counts. It is folded away, so that a real doubt stands out.
const ROUTINE = ["differenced", "weekday_pattern", "negative_counts", "reported_late", "gaps", "days_unreported", "backlog", "total_found", "files_joined", "outside_window", "rises_shared", "output_between_steps"];

export function clearErrors() {
  for (const each of document.querySelectorAll(".error")) each.remove();
  for (const each of document.querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
}

export function showWarnings(warnings = []) {
  const texts = (routine) => [...new Set(warnings.filter(({ code }) => ROUTINE.includes(code) === routine).map(({ message }) => plainly(message)))];
  const notes = texts(true);
  $("#warnings").replaceChildren(
    ...texts(false).map((text) => el("p", { className: "warning" }, text)),
    notes.length ? fold("What was allowed for", el("ul", {}, notes.map((text) => el("li", {}, text)))) : "",
  );
}

export function showProblem(problem) {
  clearErrors();
  $("#answer").classList.add("stale");
  if (problem.status === 401) $("#key-form").hidden = false;
  const errors = problem.errors?.length ? problem.errors : [{ pointer: "", detail: problem.detail ?? String(problem) }];
  for (const { pointer, detail } of errors) {
    const own = pointer.replace(/^\/(scenario|baseline|alternatives\/measures|observations\/0)/, "").replace(/^\/regions/, "/region");
    const holders = [...document.querySelectorAll("[data-pointer]")].filter((each) => `${own}/`.startsWith(`${each.dataset.pointer}/`));
    const [holder] = holders.sort((a, b) => b.dataset.pointer.length - a.dataset.pointer.length);
    const inexact = own.split("/").length > 2 && holder?.dataset.pointer !== own && !own.startsWith("/generation_time");
    const place = own.startsWith("/uncertain") ? "In a range: " : inexact ? `At ${placeInWords(own)}: ` : "";
    const text = place + (own === "/json" ? detail : plainly(detail));
    const input = holder?.querySelector("input, select, textarea");
    holder?.append(el("p", { className: "error", role: "alert" }, text));
    input?.setAttribute("aria-invalid", "true");
    holder?.closest("details")?.setAttribute("open", "");
    // The control may be out of sight, unless it is the one in use.
    if (!holder?.contains(document.activeElement)) {
      const label = holder?.querySelector("label, legend")?.textContent;
      const link = label && el("button", { className: "quiet", onclick: () => input?.focus() }, `Go to “${label}”`);
      $("#problems").append(el("p", { className: "error" }, text, " ", link));
    }
  }
}
