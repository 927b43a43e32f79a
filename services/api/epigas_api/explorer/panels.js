// Fills the page's two panels: the form at the side, and the result. main.js decides when, and a view with what.

import { $, download } from "./dom.js";
import { showWarnings } from "./messages.js";
import { asCurl, asPython } from "./snippets.js";

// How long a downloaded table is kept in memory. Chosen by judgement: ample for the browser to begin saving it.
const DOWNLOAD_LIFETIME_MS = 60_000;

// Replaces a panel's content by calling `replace`. If the focus was in the panel, it goes to the same control in the
// new content, or else to the last button.
function keepingFocus(panel, replace) {
  const focused = document.activeElement;
  const hadFocus = panel.contains(focused);
  replace();
  if (!hadFocus) return;
  const buttons = [...panel.querySelectorAll("button")];
  const sameButton = buttons.find((button) => button.textContent === focused.textContent);
  const successor = document.getElementById(focused.id) ?? sameButton ?? buttons.at(-1);
  successor?.focus({ preventScroll: true });
}

// Replaces the form with these elements.
export function showForm(elements) {
  keepingFocus($("#controls"), () => $("#controls").replaceChildren(...elements.filter(Boolean)));
}

// Replaces the result. `sections` may have `warnings`, and three lists of elements: the `headline` with its figures,
// the `lead` chart, and the `details` below. `catalogue` is that of the service's warnings.
export function showResult(sections, catalogue) {
  const chartChoicesScroll = $("#lead .choices")?.scrollLeft ?? 0;
  keepingFocus($("#answer"), () => {
    for (const name of ["headline", "lead", "details"]) {
      const elements = sections[name] ?? [];
      $(`#${name}`).replaceChildren(...elements.filter(Boolean));
    }
  });
  $("#lead .choices")?.scrollTo(chartChoicesScroll, 0);
  showWarnings(sections.warnings ?? [], catalogue);
}

// Offers an answer's tables for download, and its request as code. With no answer, it hides that part of the page.
export function offerToShare(app, answer) {
  $("#share").hidden = !answer;
  if (!answer) return;
  $("#curl").textContent = asCurl(answer);
  $("#python").textContent = asPython(answer);
  for (const format of ["csv", "wide"]) {
    $(`#${format}`).onclick = () => app.attempt(() => downloadTable(answer, format));
  }
}

async function downloadTable(answer, format) {
  const response = await answer.fetchCsv(format);
  const href = URL.createObjectURL(await response.blob());
  download(href, `epigas-${answer.route}.csv`);
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFETIME_MS);
}
