// Elements and form fields. Text is only ever added as text, so no name from a file can become markup.

export const $ = (selector) => document.querySelector(selector);

export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-")) node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const words = (name) => (name === "r0" ? "R0" : name[0].toUpperCase() + name.slice(1).replaceAll("_", " "));
export const button = (text, onclick, className = "") => el("button", { onclick, className }, text);

export function number(value) {
  if (value == null) return "–";
  return value.toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export const percent = (share) => (share == null ? "–" : `${number(100 * share)}%`);
export const limits = ({ low, high }, show = number) => `95%: ${show(low)} to ${show(high)}`;

// `pointer` is the field's place in the request, which is how an error finds it.
export function field(label, pointer, input, ...more) {
  input.id = `field:${pointer}`;
  return el("div", { className: "field", "data-pointer": pointer }, el("label", { htmlFor: input.id }, label), input, more);
}

export function numberField(label, pointer, value, set, range) {
  const box = el("input", { type: "number", step: "any", value: value ?? "" });
  const slider = range && el("input", { type: "range", "aria-label": `${label} slider`, ...range, value });
  box.oninput = () => {
    if (slider) slider.value = box.value;
    set(box.value === "" ? null : box.valueAsNumber);
  };
  if (slider) slider.oninput = () => set((box.value = slider.valueAsNumber));
  return field(label, pointer, box, slider);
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

export function figures(entries) {
  const tile = ([name, value, note]) => el("div", {}, el("dt", {}, name), el("dd", {}, value, note && el("small", {}, note)));
  return el("dl", { className: "figures" }, entries.map(tile));
}

export function table(head, rows) {
  const row = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, String(cell ?? "–"))));
  return el("div", { className: "table", tabIndex: 0 }, el("table", {}, row("th", head), rows.map((each) => row("td", each))));
}
