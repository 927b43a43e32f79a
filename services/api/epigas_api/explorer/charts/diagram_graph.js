// The graph behind a custom model's flow diagram (diagram.js): its arrows, and a cell of a grid for each compartment.

import { namesIn, rateSetByR0 } from "../structure.js";
import { formatNumber } from "../words.js";

// A number or a formula, set compactly: "a * b ** 2" becomes "a·b^2".
function formatRate(rate) {
  if (typeof rate === "number") return formatNumber(rate);
  return rate
    .replace(/ *\*\* */g, "^")
    .replace(/ *\* */g, "·")
    .replace(/ *\/ */g, "/")
    .replace(/ *([+,]) */g, (_, mark) => (mark === "+" ? " + " : ", "));
}

// The compartments, other than its source, that a transition's rate depends on.
function driversOf(transition, model) {
  const names = [...Object.keys(transition.by ?? {}), ...namesIn(transition.rate)];
  const drivers = names.filter((name) => model.compartments.includes(name) && name !== transition.source);
  // An inflow that depends on several, as births do on everyone, would have too many lines.
  if (!transition.source && drivers.length !== 1) return [];
  return drivers;
}

// The model's arrows, each as { source, target, rates, drivers }. Transitions between the same two compartments share
// an arrow, so `rates` is a list of texts. An inflow has no source, and an outflow no target.
export function arrowsOf(model) {
  const scaledInfection = rateSetByR0(model).transition;
  const arrows = new Map();
  for (const transition of model.transitions) {
    const { source } = transition;
    const rate = transition === scaledInfection ? "set by R0" : formatRate(transition.rate ?? "?");
    const targetShares = transition.split ? Object.entries(transition.split) : [[transition.target, null]];
    for (const [target, share] of targetShares) {
      const key = JSON.stringify([source, target]);
      if (!arrows.has(key)) arrows.set(key, { source, target, rates: [], drivers: new Set() });
      const arrow = arrows.get(key);
      arrow.rates.push(share == null ? rate : `${rate}\nshare ${formatRate(share)}`);
      for (const driver of driversOf(transition, model)) arrow.drivers.add(driver);
    }
  }
  const isDrawable = (name) => name == null || model.compartments.includes(name);
  return [...arrows.values()].filter(({ source, target }) => isDrawable(source) && isDrawable(target));
}

// The compartments in the reverse postorder of a depth-first search. Every link then leads forward, except those that
// close a cycle, such as the loss of immunity.
function forwardOrder(compartments, links) {
  const order = [];
  const visited = new Set();
  function visit(name) {
    if (visited.has(name)) return;
    visited.add(name);
    for (const { source, target } of links) {
      if (source === name) visit(target);
    }
    order.unshift(name);
  }
  for (const name of compartments) visit(name);
  return order;
}

// Each compartment's column: the length of the longest path that reaches it by links that lead forward.
function columnsOf(compartments, links) {
  const order = forwardOrder(compartments, links);
  const columns = new Map(compartments.map((name) => [name, 0]));
  for (const name of order) {
    for (const { source, target } of links) {
      if (source === name && order.indexOf(target) > order.indexOf(name)) {
        columns.set(target, Math.max(columns.get(target), columns.get(name) + 1));
      }
    }
  }
  return columns;
}

// The compartments that links join to this one, in either direction.
function connectedTo(first, links) {
  const connected = new Set([first]);
  // A loop over a set also visits what is added on the way.
  for (const name of connected) {
    for (const { source, target } of links) {
      if (source === name) connected.add(target);
      if (target === name) connected.add(source);
    }
  }
  return connected;
}

// A map from each compartment to its { column, row }. Compartments that no arrow joins to the others, such as
// mosquitoes, get rows of their own.
export function gridOf(compartments, arrows) {
  const links = arrows.filter(({ source, target }) => source && target);
  const columns = columnsOf(compartments, links);
  const cells = new Map();
  let firstFreeRow = 0;
  for (const first of compartments) {
    if (cells.has(first)) continue;
    const connected = connectedTo(first, links);
    const rowsUsed = new Map(); // by column
    for (const name of compartments) {
      if (!connected.has(name)) continue;
      const column = columns.get(name);
      const rowsAbove = rowsUsed.get(column) ?? 0;
      cells.set(name, { column, row: firstFreeRow + rowsAbove });
      rowsUsed.set(column, rowsAbove + 1);
    }
    firstFreeRow += Math.max(...rowsUsed.values());
  }
  return cells;
}
