// Plots in Okabe and Ito's colours. Lines differ in dash too, so that colour is never the only cue.

import { el } from "./dom.js";

export const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const DASHES = ["dash", "solid", "dot", "dashdot", "longdash", "longdashdot"];

// Plotly reads tags in names and titles.
const inert = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const moments = (curve) => curve.dates && new Set(curve.dates).size === curve.dates.length ? curve.dates : curve.time;
export const line = (name, x, y, place) => ({
  name, x, y, mode: "lines", line: { color: COLOURS[place % 7], dash: DASHES[place % 6], width: 2.5 },
});
export const dots = (name, x, y) => ({ name, x, y, mode: "markers", marker: { color: "#1c2530", size: 5 } });

export function band(name, x, low, high, colour) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  return [{ ...edge, name, y: low, showlegend: false }, { ...edge, name, y: high, fill: "tonexty", fillcolor: `${colour}33` }];
}

const boxes = new Map(); // by label, so that a moving slider redraws a plot and does not build another

export function plot(label, traces, yTitle, { xTitle, className = "", ...layout } = {}) {
  if (!boxes.has(label)) boxes.set(label, el("div", { className: `plot ${className}`, role: "img", ariaLabel: label }));
  const box = boxes.get(label);
  const dated = typeof traces[0].x[0] === "string";
  const axis = (text) => ({ title: { text: inert(text) }, gridcolor: "#e8ebef", zeroline: false, ticklabelstandoff: 5, automargin: true });
  const whole = {
    margin: { t: 40, r: 8, b: 45, l: 55 },
    font: { family: "system-ui, sans-serif", size: 13, color: "#1c2530" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    xaxis: axis(xTitle ?? (dated ? "" : "Day")),
    yaxis: { ...axis(yTitle), rangemode: "tozero", hoverformat: ",.4~r" },
    ...layout,
  };
  const named = traces.map((each) => ({ ...each, name: inert(each.name) }));
  // Once the caller has put the box in the page, where it has a size.
  queueMicrotask(() => {
    if (box.drawnAt !== box.clientWidth) Plotly.purge(box); // the window may have changed while it was away
    box.drawnAt = box.clientWidth;
    Plotly.react(box, named, whole, { responsive: true, displayModeBar: false });
  });
  return box;
}
