// Labelled inputs, of which every form is made. They know nothing of the page's state: each calls `set` with its value.
//
// A field's `pointer` is the JSON pointer of its value in the request, such as "/model/r0". The service's errors carry
// the same pointer, which is how messages.js finds the field that an error belongs to.

import { el } from "../dom.js";

// A fitted number has more digits than anyone reads, so one of this many characters is shown rounded. Chosen by
// judgement.
const LONG_NUMBER_CHARACTERS = 9;
const SHOWN_DIGITS = 4;

// An input with its label, and any further elements under it.
export function field(label, pointer, input, ...more) {
  input.id = `field:${pointer}`;
  const caption = el("label", { htmlFor: input.id }, label);
  return el("div", { className: "field", "data-pointer": pointer }, caption, input, more);
}

// The number as its box shows it. The state keeps all its digits until the box is edited.
function shortened(value) {
  if (value == null) return "";
  if (Number.isInteger(value) || String(value).length < LONG_NUMBER_CHARACTERS) return value;
  if (Math.abs(value) < 10 ** SHOWN_DIGITS) return Number(value.toPrecision(SHOWN_DIGITS));
  // A larger number keeps its whole part, and loses its fraction.
  return Number(value.toPrecision(15).replace(/(\d{5})\..*/, "$1"));
}

// style.css makes a box as wide as its digits.
function fitWidth(box) {
  box.style.setProperty("--digits", (box.value || box.placeholder).length);
}

// A box for a number, with no label. `set` gets null when the box is emptied.
export function numberBox(value, set, properties = {}) {
  const box = el("input", { type: "number", step: "any", value: shortened(value), ...properties });
  box.oninput = () => {
    fitWidth(box);
    set(box.value === "" ? null : box.valueAsNumber);
  };
  fitWidth(box);
  return box;
}

// A labelled box for a number. `scale`, as { min, max, step }, adds a slider. `note(value)` adds a line of text that
// follows the value.
export function numberField(label, pointer, value, set, { scale, note, placeholder = "" } = {}) {
  const box = numberBox(value, onTyped, { placeholder });
  const noteLine = note && el("small", {}, note(value));
  const slider =
    scale &&
    el("input", {
      type: "range",
      id: `slider:${pointer}`,
      "aria-label": `${label} slider`,
      ...scale,
      value: value ?? scale.max,
      oninput: onSlid,
    });

  function onTyped(typed) {
    if (slider) {
      // The slider stretches to a larger number, unless it is a percentage.
      if (typed > Number(slider.max) && !label.includes("%")) slider.max = typed;
      slider.value = typed ?? slider.max;
    }
    onChanged(typed);
  }

  function onSlid() {
    box.value = slider.value;
    fitWidth(box);
    onChanged(slider.valueAsNumber);
  }

  function onChanged(newValue) {
    if (noteLine) noteLine.textContent = note(newValue);
    set(newValue);
  }

  return field(label, pointer, box, slider, noteLine);
}

// A labelled box for text, or for a date if `type` is "date". `set` is called when the edit ends.
export function textField(label, pointer, value, set, type = "text") {
  const input = el("input", { type, value: value ?? "", onchange: (event) => set(event.target.value) });
  return field(label, pointer, input);
}

// A labelled menu. Each choice is [value, text], or a value that is its own text.
export function choiceField(label, pointer, selected, choices, set) {
  const select = el("select", { onchange: () => set(select.value) });
  for (const choice of choices) {
    const [value, text] = Array.isArray(choice) ? choice : [choice, choice];
    select.add(new Option(text, value, false, value === selected));
  }
  return field(label, pointer, select);
}

// A labelled checkbox.
export function checkField(label, id, checked, set) {
  const input = el("input", { type: "checkbox", id, checked, onchange: (event) => set(event.target.checked) });
  return el("label", { className: "check" }, input, label);
}

// A row of buttons of which one is pressed. Each choice is [value, text].
export function choiceButtons(label, selected, choices, set) {
  const buttons = choices.map(([value, text]) => {
    const properties = { id: `${label}:${value}`, ariaPressed: String(value === selected), onclick: () => set(value) };
    return el("button", properties, text);
  });
  return el("div", { className: "choices", role: "group", ariaLabel: label }, buttons);
}
