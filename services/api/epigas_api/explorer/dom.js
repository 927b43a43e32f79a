// The elements that the page is built from. Text is only ever added as text, so no name from a file can become markup.
//
// Throughout the page, a list of elements may hold false or null for one that is left out. So `condition && element`
// is an element that is shown only sometimes.

const PHONE_WIDTH_PX = 760; // as in style.css

// The first element that matches a CSS selector.
export function $(selector) {
  return document.querySelector(selector);
}

// Whether the window is narrow enough for the layout of a phone.
export function isPhone() {
  return innerWidth <= PHONE_WIDTH_PX;
}

// Makes an element. A property with a hyphen in its name is set as an attribute. Children may be in nested lists.
export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-")) node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...children.flat(3).filter(Boolean));
  return node;
}

// Makes an SVG element, with its attributes.
export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat());
  return node;
}

// A button. The class "primary" makes it stand out, and "quiet" makes it look like a link.
export function button(text, onclick, className = "") {
  return el("button", { onclick, className }, text);
}

// A paragraph of explanation, in grey.
export function hint(text) {
  return el("p", { className: "hint" }, text);
}

// The heading of a part of the form or of the result.
export function heading(text) {
  return el("h2", {}, text);
}

// A message from the service, which puts the names of a request's fields in backticks, with those set as code.
export function withCode(text) {
  const pieces = text.split("`");
  const backticksArePaired = pieces.length % 2 === 1;
  if (!backticksArePaired) return [text];
  return pieces.map((piece, index) => (index % 2 === 1 ? el("code", {}, piece) : piece));
}

// Has the browser save what is at an address, under this file name.
export function download(href, fileName) {
  el("a", { href, download: fileName }).click();
}

const openFolds = new Set(); // by summary, so that a fold that is drawn again stays as it was

// Content that is hidden until its summary is pressed.
export function fold(summary, ...children) {
  const node = el("details", { open: openFolds.has(summary) }, el("summary", {}, summary), children);
  node.addEventListener("toggle", () => {
    if (node.open) openFolds.add(summary);
    else openFolds.delete(summary);
  });
  return node;
}

// A row of tiles, each with one large figure. A tile is { label, value, note, highlighted }.
export function figures(tiles) {
  return el("dl", { className: "figures" }, tiles.filter(Boolean).map(tileElement));
}

function tileElement({ label, value, note, highlighted }) {
  const term = el("dt", {}, label);
  const description = el("dd", {}, value, note && el("small", {}, note));
  return el("div", { className: highlighted ? "key" : "" }, term, description);
}

// A table that scrolls sideways if it must. A cell with no value shows a dash.
export function table(header, rows, className = "") {
  const bodyRows = rows.map((cells) => tableRow("td", cells));
  const content = el("table", { className }, tableRow("th", header), bodyRows);
  return el("div", { className: "table", tabIndex: 0 }, content);
}

function tableRow(cellTag, values) {
  const cells = values.map((value) => el(cellTag, {}, String(value ?? "–")));
  return el("tr", {}, cells);
}
