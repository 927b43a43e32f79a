// What a plot is drawn from, in Plotly's terms: *traces*, which are lines, dots and bands, and shaded *shapes*.

import { BLACK, GREY, SLATE } from "./colours.js";

const MANY_DOTS = 200; // More dots than this are drawn smaller, so that they stay apart. Chosen by judgement.

export const SPAN_OUTLINE = `${SLATE}30`;
const SPAN_FILL = `${SLATE}17`;

// Text that Plotly will show as it is. Plotly reads tags in names and titles, and those may come from a file.
export function escapeMarkup(text) {
  return text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}

// The x values of a result: its dates if it has them and they all differ, or else its times in days.
export function xValuesOf({ dates, time }) {
  const hasDistinctDates = dates && new Set(dates).size === dates.length;
  return hasDistinctDates ? dates : time;
}

// A curve.
export function line(name, x, y, color, { dash = "solid", width = 2.5 } = {}) {
  return { name, x, y, mode: "lines", line: { color, dash, width } };
}

// A dashed horizontal line at a value, across all of `x`.
export function levelLine(name, x, value, colour) {
  const trace = line(name, [x[0], x.at(-1)], [value, value], colour, { dash: "dash", width: 1.3 });
  return { ...trace, hoverinfo: "skip" };
}

// The line at 1, above which a reproduction number means growth.
export function lineAtOne(x) {
  return { ...levelLine("1", x, 1, GREY), showlegend: false };
}

// Observations.
export function dots(name, x, y) {
  const size = x.length > MANY_DOTS ? 3 : 5;
  return { name, x, y, mode: "markers", marker: { color: BLACK, size } };
}

// The area between two curves, with a gap wherever either is missing. `opacity` is two hexadecimal digits.
export function band(name, x, low, high, colour, opacity = "30") {
  const stretches = [[]]; // the indices of each unbroken stretch
  for (const index of x.keys()) {
    if (low[index] == null || high[index] == null) stretches.push([]);
    else stretches.at(-1).push(index);
  }

  // Each stretch is outlined on its own: along its lower edge, back along its upper edge, and then a null to end it.
  const outline = { x: [], y: [] };
  function addPoint(pointX, pointY) {
    outline.x.push(pointX);
    outline.y.push(pointY);
  }
  for (const indices of stretches) {
    if (indices.length === 0) continue;
    for (const index of indices) addPoint(x[index], low[index]);
    for (const index of indices.reverse()) addPoint(x[index], high[index]);
    addPoint(null, null);
  }
  return {
    name,
    ...outline,
    mode: "lines",
    line: { width: 0 },
    hoverinfo: "skip",
    fill: "toself",
    fillcolor: colour + opacity,
  };
}

// A grey shape behind the traces, from one x value to another, with a label if one is given.
export function span(from, to, label) {
  return {
    type: "rect",
    layer: "below",
    yref: "paper",
    y0: 0,
    y1: 1,
    x0: from,
    x1: to,
    fillcolor: SPAN_FILL,
    line: { width: 1, color: SPAN_OUTLINE },
    label: label && { text: escapeMarkup(label), textposition: "top left", font: { size: 11, color: SLATE } },
  };
}
