// A user's own model as a flow diagram: a box for each compartment, and an arrow for each transition.

import { el, fold, heading, hint, table } from "../dom.js";
import { GREY, colourOf } from "./plots.js";
import { idleRate, isOwn, namesIn } from "../structure.js";
import { number } from "../words.js";

const [HEIGHT, ROW, GAP, STUB] = [38, 140, 140, 30];
const UPRIGHT_GAP = 104;
const [MOST_LETTERS, MOST_LINES] = [18, 3];

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat());
  return node;
}

// Transitions between the same two compartments share an arrow.
function arrowsOf(model) {
  const written = (value) => (typeof value === "number" ? number(value) : value.replace(/ *\*\* */g, "^").replace(/ *\* */g, "·").replace(/ *\/ */g, "/").replace(/ *([+,]) */g, (_, mark) => (mark === "+" ? " + " : ", ")));
  const arrows = new Map();
  for (const each of model.transitions) {
    const rate = each === idleRate(model).transition ? "set by R0" : written(each.rate ?? "?");
    const drivers = [...Object.keys(each.by ?? {}), ...namesIn(each.rate)].filter((name) => model.compartments.includes(name) && name !== each.source);
    for (const [target, share] of each.split ? Object.entries(each.split) : [[each.target]]) {
      const key = JSON.stringify([each.source, target]);
      const arrow = arrows.get(key) ?? { source: each.source, target, rates: [], drivers: new Set() };
      arrow.rates.push(share == null ? rate : `${rate}\nshare ${written(share)}`);
      for (const name of drivers) if (each.source || drivers.length === 1) arrow.drivers.add(name);
      arrows.set(key, arrow);
    }
  }
  const known = (name) => name == null || model.compartments.includes(name);
  return [...arrows.values()].filter(({ source, target }) => known(source) && known(target));
}

// Columns follow the longest way from the first compartment, without the arrows that lead back.
// Compartments that no arrow joins to the others, such as mosquitoes, get rows of their own.
function arrange(names, arrows) {
  const links = arrows.filter(({ source, target }) => source && target);
  const [order, seen] = [[], new Set()];
  const visit = (name) => {
    if (seen.has(name)) return;
    seen.add(name);
    for (const { source, target } of links) if (source === name) visit(target);
    order.unshift(name);
  };
  names.forEach(visit);
  const column = new Map(names.map((name) => [name, 0]));
  for (const name of order) {
    for (const { source, target } of links) {
      if (source === name && order.indexOf(target) > order.indexOf(name)) column.set(target, Math.max(column.get(target), column.get(name) + 1));
    }
  }
  const places = new Map();
  let top = 0;
  for (const first of names) {
    if (places.has(first)) continue;
    const joined = new Set([first]);
    for (const name of joined) for (const { source, target } of links) if ([source, target].includes(name)) joined.add(source).add(target);
    const filled = [];
    for (const name of names.filter((each) => joined.has(each))) {
      const own = column.get(name);
      places.set(name, [own, top + (filled[own] = (filled[own] ?? -1) + 1)]);
    }
    top += Math.max(...filled.filter(Number.isInteger)) + 1;
  }
  return places;
}

// A formula is broken at its operators. One that is still too long is cut, and stands whole in the table below.
function linesOf(rates) {
  const lines = [];
  for (const text of rates.join("\n+ ").split("\n")) {
    lines.push("");
    for (const piece of text.split(/(?<=[· ]|\w\w\/)/)) {
      if (lines.at(-1) && (lines.at(-1) + piece).length > MOST_LETTERS) lines.push("");
      lines[lines.length - 1] += piece;
    }
  }
  return lines.slice(0, MOST_LINES).map((text, place) => {
    return text.length > MOST_LETTERS + 2 || (place === MOST_LINES - 1 && lines.length > MOST_LINES) ? `${text.slice(0, MOST_LETTERS)}…` : text;
  });
}

// Of some places for a label's centre, the first that covers least of what is there. It is then there too.
function label(rates, placesFor, taken) {
  const lines = linesOf(rates);
  const [wide, high] = [3.5 * Math.max(...lines.map((text) => text.length)) + 2, 7 * lines.length + 1];
  const covered = ([x, y]) => taken.reduce((sum, [a, b, w, h]) => sum + Math.max(0, wide + w - Math.abs(x - a)) * Math.max(0, high + h - Math.abs(y - b)), 0);
  const [x, y] = placesFor(wide, high).reduce((best, each) => (covered(each) < covered(best) ? each : best));
  taken.push([x, y, wide, high]);
  const spans = lines.map((text, place) => svg("tspan", { x, y: y - high + 12 + 14 * place }, text));
  return svg("text", { class: "rate" }, svg("title", {}, inFull(rates)), spans);
}

const inFull = (rates) => rates.join(" + ").replaceAll("\n", ", ");
const along = ([from, bend, to], share) => [0, 1].map((axis) => (1 - share) ** 2 * from[axis] + 2 * share * (1 - share) * bend[axis] + share ** 2 * to[axis]);

export function diagram(model) {
  if (!isOwn(model)) return [];
  const arrows = arrowsOf(model);
  const width = Math.max(52, 8.5 * Math.min(14, Math.max(...model.compartments.map((name) => name.length))) + 20);
  const places = arrange(model.compartments, arrows);
  // On a phone it runs down the page. `turn` takes a step along the course and one across it to the page's x and y.
  const upright = innerWidth <= 760;
  const turn = (forward, aside) => (upright ? [aside, forward] : [forward, aside]);
  const centre = (name) => turn(places.get(name)[0] * (upright ? UPRIGHT_GAP : width + GAP), places.get(name)[1] * (upright ? width + 100 : ROW));
  const moved = ([x, y], [right, down]) => [x + right, y + down];
  // Where the way from a box's centre to a point leaves the box.
  const edge = ([x, y], [towardsX, towardsY]) => {
    const share = 1 / Math.max(Math.abs(towardsX - x) / (width / 2 + 3), Math.abs(towardsY - y) / (HEIGHT / 2 + 3));
    return [x + (towardsX - x) * share, y + (towardsY - y) * share];
  };
  const [lines, pending] = [[], []];
  const taken = [...places.keys()].map((name) => [...centre(name), width / 2 + 2, HEIGHT / 2 + 2]); // centres and half sizes
  for (const { source, target, rates, drivers } of arrows) {
    let from, bend, to;
    if (source && target) {
      const [a, b] = [centre(source), centre(target)];
      const columns = places.get(target)[0] - places.get(source)[0];
      const level = places.get(target)[1] === places.get(source)[1];
      const sag = columns === 1 || !level ? (columns < 0) * 60 : columns > 1 ? -80 - 40 * columns : 60 - 40 * columns; // around the boxes between
      bend = moved([(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], columns ? turn(0, sag) : turn(70, 0));
      [from, to] = [edge(a, bend), edge(b, bend)];
    } else {
      const aside = (distance) => moved(centre(source ?? target), turn(0, (source ? 1 : -1) * ((upright ? width : HEIGHT) / 2 + distance)));
      [from, bend, to] = (source ? [0, STUB / 2, STUB] : [STUB, STUB / 2, 3]).map(aside);
    }
    const curve = [from, bend, to];
    const middle = along(curve, 0.5);
    lines.push(svg("path", { d: `M${from} Q${bend} ${to}`, fill: "none", stroke: "#55606e", "stroke-width": 1.6, "marker-end": "url(#head)" }));
    for (let share = 0.05; share < 1; share += 0.1) taken.push([...along(curve, share), 3, 2]);
    const beside = (wide, high) => ([x, y]) => [[x, y - high - 4], [x, y + high + 4], [x + wide + 6, y], [x - wide - 6, y], [x + wide, y - high - 4], [x - wide, y + high + 4]];
    const stub = (wide, high) => [moved(source ? to : from, turn(0, (source ? 1 : -1) * ((upright ? wide : high) + 3))), ...beside(wide, high)(middle)];
    pending.push([rates, source && target ? (wide, high) => [0.5, 0.35, 0.65].map((share) => along(curve, share)).flatMap(beside(wide, high)) : stub]);
    for (const name of drivers.size <= 3 ? drivers : []) {
      const start = centre(name);
      const inLine = Math.abs(start[1 - upright] - middle[1 - upright]) < 30;
      const by = moved([(start[0] + middle[0]) / 2, (start[1] + middle[1]) / 2], turn(0, inLine ? 70 + 20 * upright : 0));
      const style = { fill: "none", stroke: colourOf(name, model.compartments), "stroke-dasharray": "4 3", "stroke-width": 1.3 };
      lines.unshift(svg("path", { d: `M${edge(start, by)} Q${by} ${middle}`, ...style }));
      taken.push([...along([start, by, middle], 0.5), 1, 1]);
    }
  }
  const labels = pending.map(([rates, placesFor]) => label(rates, placesFor, taken));
  const boxes = model.compartments.map((name) => {
    const [[x, y], colour, outside] = [centre(name), colourOf(name, model.compartments), model.outside?.includes(name)];
    const frame = { x: x - width / 2, y: y - HEIGHT / 2, width, height: HEIGHT, rx: outside ? HEIGHT / 2 : 6 };
    return svg("g", {}, svg("title", {}, name), svg("rect", { ...frame, fill: "#fff" }), svg("rect", { ...frame, fill: `${colour}22`, stroke: colour, "stroke-width": 2 }),
      svg("text", { x, y: y + 5, "font-size": 15, "font-weight": 600 }, name.slice(0, 14)));
  });
  const extent = (axis) => [Math.min(...taken.map((each) => each[axis] - each[axis + 2])) - 8, Math.max(...taken.map((each) => each[axis] + each[axis + 2])) + 8];
  const [[left, right], [top, bottom]] = [extent(0), extent(1)];
  const head = svg("marker", { id: "head", viewBox: "0 0 10 10", refX: 8, refY: 5, markerWidth: 6, markerHeight: 6, orient: "auto" }, svg("path", { d: "M0 0L10 5L0 10z", fill: GREY }));
  const whole = svg("svg", { viewBox: `${left} ${top} ${right - left} ${bottom - top}`, role: "img", "aria-label": "The model as a flow diagram" }, head, lines, boxes, labels);
  Object.assign(whole.style, { width: "100%", maxWidth: `${right - left}px`, minWidth: `${0.62 * (right - left)}px` });
  const key = "Arrows carry their rates. A dashed line shows what drives a flow" + (model.outside?.length ? ", and a round box is not counted among the living." : ".");
  return [heading("The model"), el("div", { className: "diagram", tabIndex: 0 }, whole), hint(key), fold("Every flow in full", table(["From", "To", "Rate"], arrows.map(({ source, target, rates }) => [source, target, inFull(rates)])))];
}
