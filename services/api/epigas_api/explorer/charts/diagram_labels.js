// The rates that are written beside the arrows of a flow diagram (diagram.js), each where it hides the least.
//
// A point is [x, y] in pixels. An *obstacle* is a rectangle that a label should keep off, as { x, y, halfWidth,
// halfHeight } about its centre. The sizes here are chosen by eye, for the font in style.css.

import { svg } from "../dom.js";

const MAX_LINES = 3;
const LINE_CHARACTERS = 18;
const OVERHANG_CHARACTERS = 2; // A line that cannot be broken may be this much longer before it is cut.

const CHARACTER_WIDTH = 7;
const LINE_HEIGHT = 14;
const FIRST_BASELINE = 12; // below the label's top
const PADDING_X = 2;
const PADDING_Y = 1;

// The space between a label and the point that it belongs to.
const GAP_X = 6;
const GAP_Y = 4;

// After a product's dot, a space, or a slash that follows a name. So "1/stay" stays whole.
const LINE_BREAKS = /(?<=[· ]|\w\w\/)/;

// An arrow's rates as one line, with nothing cut.
export function ratesInFull(rates) {
  return rates.join(" + ").replaceAll("\n", ", ");
}

// An arrow's rates as the lines of its label. What does not fit is cut, and stands whole in the table below.
function wrap(rates) {
  const lines = [];
  for (const paragraph of rates.join("\n+ ").split("\n")) {
    let line = "";
    for (const piece of paragraph.split(LINE_BREAKS)) {
      if (line && line.length + piece.length > LINE_CHARACTERS) {
        lines.push(line);
        line = "";
      }
      line += piece;
    }
    lines.push(line);
  }
  return lines.slice(0, MAX_LINES).map((line, index) => {
    const isTooLong = line.length > LINE_CHARACTERS + OVERHANG_CHARACTERS;
    const hidesMoreLines = index === MAX_LINES - 1 && lines.length > MAX_LINES;
    return isTooLong || hidesMoreLines ? `${line.slice(0, LINE_CHARACTERS)}…` : line;
  });
}

// The centres that a label of this size could have beside a point, best first: above, below, right, left, and then two
// corners.
export function centresBeside([x, y], { halfWidth, halfHeight }) {
  const above = y - halfHeight - GAP_Y;
  const below = y + halfHeight + GAP_Y;
  return [
    [x, above],
    [x, below],
    [x + halfWidth + GAP_X, y],
    [x - halfWidth - GAP_X, y],
    [x + halfWidth, above],
    [x - halfWidth, below],
  ];
}

// How much of the obstacles a label of this size would cover, if it were centred on a point.
function overlap([x, y], size, obstacles) {
  let area = 0;
  for (const obstacle of obstacles) {
    const width = size.halfWidth + obstacle.halfWidth - Math.abs(x - obstacle.x);
    const height = size.halfHeight + obstacle.halfHeight - Math.abs(y - obstacle.y);
    area += Math.max(0, width) * Math.max(0, height);
  }
  return area;
}

// The SVG text for an arrow's rates. Of the centres that `centresFor(size)` offers, it takes the first that covers
// least. The label is then added to the obstacles.
export function placeLabel(rates, centresFor, obstacles) {
  const lines = wrap(rates);
  const longestLine = Math.max(...lines.map((line) => line.length));
  const size = {
    halfWidth: (CHARACTER_WIDTH * longestLine) / 2 + PADDING_X,
    halfHeight: (LINE_HEIGHT * lines.length) / 2 + PADDING_Y,
  };

  const centres = centresFor(size);
  let best = centres[0];
  for (const centre of centres) {
    if (overlap(centre, size, obstacles) < overlap(best, size, obstacles)) best = centre;
  }
  const [x, y] = best;
  obstacles.push({ x, y, ...size });

  const firstBaseline = y - size.halfHeight + FIRST_BASELINE;
  const spans = lines.map((line, index) => svg("tspan", { x, y: firstBaseline + LINE_HEIGHT * index }, line));
  return svg("text", { class: "rate" }, svg("title", {}, ratesInFull(rates)), spans);
}
