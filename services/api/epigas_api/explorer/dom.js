// Elements and form fields. Text is only ever added as text, so no name from a file can become markup.

export const $ = (selector) => document.querySelector(selector);

export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-")) node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...children.flat(3).filter(Boolean));
  return node;
}

export const button = (text, onclick, className = "") => el("button", { onclick, className }, text);
export const hint = (text) => el("p", { className: "hint" }, text);
export const heading = (text) => el("h2", {}, text);

// A message from the service, which puts the names of a request's fields in backticks, with those set as code.
export function withCode(text) {
  const parts = text.split("`");
  return parts.length % 2 ? parts.map((part, index) => (index % 2 ? el("code", {}, part) : part)) : [text];
}

export function download(href, name) {
  el("a", { href, download: name }).click();
}

// `pointer` is the field's place in the request, which is how an error finds it.
export function field(label, pointer, input, ...more) {
  input.id = `field:${pointer}`;
  return el("div", { className: "field", "data-pointer": pointer }, el("label", { htmlFor: input.id }, label), input, more);
}

// A fitted number has more digits than anyone reads. It keeps them until it is edited.
const shown = (value) => (value == null ? "" : Number.isInteger(value) || String(value).length < 9 ? value : Number(value.toPrecision(Math.abs(value) < 1e4 ? 4 : 15).replace(/(\d{5})\..*/, "$1")));

export function numberBox(value, set, properties = {}) {
  const box = el("input", { type: "number", step: "any", value: shown(value), ...properties });
  box.widen = () => box.style.setProperty("--digits", (box.value || box.placeholder).length);
  box.oninput = () => {
    box.widen();
    set(box.value === "" ? null : box.valueAsNumber);
  };
  box.widen();
  return box;
}

// `range` adds a slider, and `note(value)` a line under it that follows the value.
export function numberField(label, pointer, value, set, { range, note, placeholder = "" } = {}) {
  const small = note && el("small", {}, note(value));
  const change = (given) => {
    if (small) small.textContent = note(given);
    set(given);
  };
  const box = numberBox(value, (given) => {
    if (slider && given > Number(slider.max) && !label.includes("%")) slider.max = given;
    if (slider) slider.value = given ?? slider.max;
    change(given);
  }, { placeholder });
  const slider = range && el("input", { type: "range", id: `slider:${pointer}`, "aria-label": `${label} slider`, ...range, value: value ?? range.max });
  if (slider) {
    slider.oninput = () => {
      box.value = slider.value;
      box.widen();
      change(slider.valueAsNumber);
    };
  }
  return field(label, pointer, box, slider, small);
}

export function textField(label, pointer, value, set, type = "text") {
  return field(label, pointer, el("input", { type, value: value ?? "", onchange: (event) => set(event.target.value) }));
}

// A choice is a value, or a value with its label.
export function choiceField(label, pointer, value, choices, set) {
  const select = el("select", { onchange: () => set(select.value) });
  for (const [key, text] of choices.map((each) => (Array.isArray(each) ? each : [each, each]))) {
    select.add(new Option(text, key, false, key === value));
  }
  return field(label, pointer, select);
}

export function checkField(label, id, checked, set) {
  return el("label", { className: "check" }, el("input", { type: "checkbox", id, checked, onchange: (event) => set(event.target.checked) }), label);
}

// A row of buttons of which one is pressed.
export function pills(label, value, choices, set) {
  const pill = ([key, text]) => el("button", { id: `${label}:${key}`, ariaPressed: String(key === value), onclick: () => set(key) }, text);
  return el("div", { className: "choices", role: "group", ariaLabel: label }, choices.map(pill));
}

const opened = new Set(); // so that a redrawn fold stays as it was

export function fold(summary, ...children) {
  const node = el("details", { open: opened.has(summary) }, el("summary", {}, summary), children);
  node.addEventListener("toggle", () => opened[node.open ? "add" : "delete"](summary));
  return node;
}

export function figures(entries) {
  const tile = ([name, value, note, className = ""]) => el("div", { className }, el("dt", {}, name), el("dd", {}, value, note && el("small", {}, note)));
  return el("dl", { className: "figures" }, entries.filter(Boolean).map(tile));
}

export function table(head, rows, className = "") {
  const row = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, String(cell ?? "–"))));
  return el("div", { className: "table", tabIndex: 0 }, el("table", { className }, row("th", head), rows.map((each) => row("td", each))));
}
