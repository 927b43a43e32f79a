// Plots in Okabe and Ito's colours. Lines differ in dash too, so that colour is never the only cue.

import { $, button, checkField, download, el } from "../dom.js";

export const [BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2530"];
export const GREY = "#7b8591";
export const COLOURS = [RED, BLUE, GREEN, PINK, ORANGE, SKY, BLACK, "#8c510a", "#6a3d9a", "#808000"];
export const DASHES = ["solid", "dash", "dashdot", "longdash", "longdashdot"];
const USUAL = { S: BLUE, E: PINK, I: RED, R: GREEN, H: ORANGE, D: BLACK, V: SKY, incidence: RED };

// A compartment has one colour in every model, chart and diagram. Other names take the colours that are left.
export function colourOf(name, compartments = []) {
  if (Object.hasOwn(USUAL, name)) return USUAL[name];
  const left = COLOURS.slice().reverse().filter((colour) => !compartments.some((each) => USUAL[each] === colour) && colour !== RED);
  const place = compartments.filter((each) => !Object.hasOwn(USUAL, each)).indexOf(name);
  return place < 0 ? BLACK : left[place % left.length];
}

// Plotly reads tags in names and titles.
const inert = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const moments = (curve) => (curve.dates && new Set(curve.dates).size === curve.dates.length ? curve.dates : curve.time);
export const line = (name, x, y, color, dash = "solid", width = 2.5) => ({ name, x, y, mode: "lines", line: { color, dash, width } });
export const level = (name, x, value, colour) => ({ ...line(name, [x[0], x.at(-1)], [value, value], colour, "dash", 1.3), hoverinfo: "skip" });
export const levelOne = (x) => ({ ...level("1", x, 1, GREY), showlegend: false });
export const dots = (name, x, y) => ({ name, x, y, mode: "markers", marker: { color: BLACK, size: x.length > 200 ? 3 : 5 } });

// An outline for each unbroken stretch, so that none bridges a gap.
export function band(name, x, low, high, colour, opacity = "30") {
  const stretches = [[]];
  x.forEach((_, place) => (low[place] == null || high[place] == null ? stretches.push([]) : stretches.at(-1).push(place)));
  const outline = (there, back) => stretches.filter((own) => own.length).flatMap((own) => [...own.map(there), ...own.map(back).reverse(), null]);
  const at = (values) => (place) => values[place];
  return { name, x: outline(at(x), at(x)), y: outline(at(low), at(high)), mode: "lines", line: { width: 0 }, hoverinfo: "skip", fill: "toself", fillcolor: colour + opacity };
}

// An axis for counts with their forecast. Limits far above both run off its top, so that they do not flatten the rest.
export function roomFor(central, upper, times = 2.2) {
  const highest = (values) => values.flat().reduce((most, value) => Math.max(most, value ?? 0), 0);
  return highest(upper) > times * highest(central) && highest(central) > 0 ? [0, times * highest(central)] : undefined;
}

export const span = (x0, x1, label) => ({
  type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0, x1, fillcolor: "#55606e17", line: { width: 1, color: "#55606e30" },
  label: label && { text: inert(label), textposition: "top left", font: { size: 11, color: "#55606e" } },
});

const loaded = new Promise((resolve) => (window.Plotly ? resolve() : $("#plotly").addEventListener("load", resolve)));
const boxes = new Map(); // by label, so that a moving slider redraws a plot and does not build another
const narrow = () => innerWidth <= 760;

// A log axis starts at about one person, since a curve's far tail would otherwise fill it.
function logRange(traces) {
  const values = traces.flatMap((each) => each.y).filter((value) => value > 0);
  const [least, most] = [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), 1e-9)];
  return [Math.log10(Math.min(most / 10, Math.max(least, Math.min(1, most / 1e3)))), Math.log10(most) + 0.15];
}

export function plot(label, traces, yTitle, { xTitle, className = "", log = false, shapes = [], yRange, xRange } = {}) {
  if (!boxes.has(label)) boxes.set(label, el("div", { role: "img", ariaLabel: label }));
  const box = boxes.get(label);
  box.classList.add("plot", ...className.split(" ").filter(Boolean));
  const dated = traces.some(({ x }) => typeof x[0] === "string");
  const axis = (text) => ({ title: { text: inert(text), standoff: 6 }, gridcolor: "#e8ebef", zeroline: false, ticklabelstandoff: 5, automargin: true });
  const scale = log ? { type: "log", range: logRange(traces), dtick: 1 } : { type: "linear", rangemode: "tozero", range: yRange };
  const layout = {
    margin: { t: 28, r: 8, b: 22, l: 40 },
    font: { family: "system-ui, sans-serif", size: narrow() ? 11 : 13, color: BLACK },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    showlegend: traces.length > 1,
    hovermode: "x unified",
    dragmode: narrow() ? false : "zoom", // on a phone, a drag scrolls the page
    xaxis: { ...axis(xTitle ?? (dated ? "" : "Day")), type: dated ? "date" : "linear", range: xRange },
    yaxis: { ...axis(yTitle), hoverformat: ",.4~r", ...scale },
    shapes,
  };
  const named = traces.map((each) => ({ ...each, name: inert(each.name) }));
  // By then the caller has put the box in the page, where it has a size.
  box.drawn = loaded.then(() => {
    if (box.drawnAt !== box.clientWidth) Plotly.purge(box); // the window may have changed while it was away
    box.drawnAt = box.clientWidth;
    return Plotly.react(box, named, layout, { responsive: true, displayModeBar: false });
  });
  return box;
}

async function saveImage(box, title) {
  await box.drawn;
  const layout = { ...box.layout, font: { ...box.layout.font, size: 14 }, margin: { t: 110, r: 30, b: 50, l: 70 } };
  layout.title = { text: inert(title), x: 0, xref: "paper", y: 0.96 };
  const shaded = layout.shapes?.some((each) => !each.label?.text) && { name: "Measure in force", x: [null], y: [null], mode: "markers", marker: { symbol: "square", size: 14, color: "#55606e30" } };
  if (shaded) layout.showlegend = true;
  download(await Plotly.toImage({ data: [...box.data, shaded].filter(Boolean), layout }, { format: "png", width: 1100, height: 600, scale: 2 }), "epigas.png");
}

// A chart under its tools. `first` is its heading, or the buttons that choose what it shows.
export function withTools(app, first, box, title, logarithmic = true) {
  const log = logarithmic && checkField("Log scale", `log:${box.ariaLabel}`, app.state.log, app.redraw((value) => (app.state.log = value)));
  const save = button("Save image", () => app.attempt(() => saveImage(box, title)), "quiet");
  return [el("div", { className: "toolbar" }, first, log, save), box];
}
