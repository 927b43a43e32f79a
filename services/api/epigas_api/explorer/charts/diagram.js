// A custom model as a flow diagram in SVG: a box for each compartment, an arrow for each transition, and a dashed line
// from each compartment that *drives* a transition, as the infectious drive infection.
//
// diagram_graph.js finds the arrows and puts the boxes on a grid, and diagram_labels.js places the rates. The grid's
// columns run *forward*, which is to the right, or down the page on a phone. Its rows run *sideways*.
//
// A point is [x, y]. A curve is a quadratic Bézier curve, { from, control, to }. Lengths are in pixels, and all of them
// are chosen by eye.

import { el, fold, heading, hint, isPhone, svg, table } from "../dom.js";
import { isCustom } from "../structure.js";
import { GREY, SLATE, colourOf } from "./colours.js";
import { arrowsOf, gridOf } from "./diagram_graph.js";
import { centresBeside, placeLabel, ratesInFull } from "./diagram_labels.js";

const BOX_HEIGHT = 38;
const MIN_BOX_WIDTH = 52;
const BOX_PADDING = 20;
const NAME_CHARACTER_WIDTH = 8.5;
const NAME_BASELINE = 5; // below the box's centre
const MAX_NAME_CHARACTERS = 14;

// The grid. A gap lies between two boxes, and a pitch between their centres.
const COLUMN_GAP = 140;
const ROW_PITCH = 140;
const UPRIGHT_COLUMN_PITCH = 104;
const UPRIGHT_ROW_GAP = 100;

const ARROW_CLEARANCE = 3; // between an arrow's end and a box or a label
const LABEL_CLEARANCE = 2; // between a label and a box
const STUB_LENGTH = 30; // of the arrow for an inflow or an outflow, such as births

// How far a curve's control point is moved from the straight line, so that it passes around the boxes between its ends.
const BEND_BACKWARD = 60;
const BEND_SKIPPING = 80;
const BEND_PER_COLUMN = 40;
const BEND_WITHIN_COLUMN = 70;
const BEND_OF_DRIVER = 70;
const UPRIGHT_BEND_OF_DRIVER = 90;

const IN_LINE_DISTANCE = 30; // A driver this near to its arrow's row has a bent line.
const MAX_DRIVER_LINES = 3; // An arrow with more drivers shows none.
const LABEL_POSITIONS = [0.5, 0.35, 0.65]; // as shares of the way along an arrow, best first

const MARGIN = 8;
const MIN_SCALE = 0.62; // A diagram that would have to shrink further scrolls instead.

function shifted([x, y], [right, down]) {
  return [x + right, y + down];
}

function midpoint([firstX, firstY], [secondX, secondY]) {
  return [(firstX + secondX) / 2, (firstY + secondY) / 2];
}

// The point at a share of the way along a curve.
function pointAlong({ from, control, to }, share) {
  const coordinate = (axis) =>
    (1 - share) ** 2 * from[axis] + 2 * share * (1 - share) * control[axis] + share ** 2 * to[axis];
  return [coordinate(0), coordinate(1)];
}

function path({ from, control, to }, style) {
  return svg("path", { d: `M${from} Q${control} ${to}`, fill: "none", ...style });
}

// A rectangle that labels keep off.
function obstacleAt([x, y], halfWidth, halfHeight) {
  return { x, y, halfWidth, halfHeight };
}

// The sideways bend of an arrow that goes this many columns forward. Arrows that lead back pass on one side of the
// boxes, and those that skip ahead on the other.
function sidewaysBend(columnsForward, staysInRow) {
  if (!staysInRow) return columnsForward < 0 ? BEND_BACKWARD : 0;
  if (columnsForward === 1) return 0;
  if (columnsForward > 1) return -BEND_SKIPPING - BEND_PER_COLUMN * columnsForward;
  return BEND_BACKWARD - BEND_PER_COLUMN * columnsForward;
}

// Where the boxes and the curves of one diagram lie on the page.
class Layout {
  constructor(compartments, arrows) {
    const longestName = Math.max(...compartments.map((name) => name.length));
    const nameWidth = NAME_CHARACTER_WIDTH * Math.min(MAX_NAME_CHARACTERS, longestName);
    this.boxWidth = Math.max(MIN_BOX_WIDTH, nameWidth + BOX_PADDING);
    this.cells = gridOf(compartments, arrows);
    this.isUpright = isPhone();
  }

  // A step forward and a step sideways, as the page's x and y.
  toPage(forward, sideways) {
    return this.isUpright ? [sideways, forward] : [forward, sideways];
  }

  centreOf(compartment) {
    const { column, row } = this.cells.get(compartment);
    const columnPitch = this.isUpright ? UPRIGHT_COLUMN_PITCH : this.boxWidth + COLUMN_GAP;
    const rowPitch = this.isUpright ? this.boxWidth + UPRIGHT_ROW_GAP : ROW_PITCH;
    return this.toPage(column * columnPitch, row * rowPitch);
  }

  // Where the line from a box's centre towards a point has just left the box.
  edgeOf([x, y], [towardsX, towardsY]) {
    const halfWidths = Math.abs(towardsX - x) / (this.boxWidth / 2 + ARROW_CLEARANCE);
    const halfHeights = Math.abs(towardsY - y) / (BOX_HEIGHT / 2 + ARROW_CLEARANCE);
    const share = 1 / Math.max(halfWidths, halfHeights);
    return [x + (towardsX - x) * share, y + (towardsY - y) * share];
  }

  // The curve of an arrow between two boxes, and the centres that its label could have.
  routeLink(source, target) {
    const sourceCell = this.cells.get(source);
    const targetCell = this.cells.get(target);
    const columnsForward = targetCell.column - sourceCell.column;
    const bend =
      columnsForward === 0
        ? this.toPage(BEND_WITHIN_COLUMN, 0)
        : this.toPage(0, sidewaysBend(columnsForward, targetCell.row === sourceCell.row));

    const start = this.centreOf(source);
    const end = this.centreOf(target);
    const control = shifted(midpoint(start, end), bend);
    const curve = { from: this.edgeOf(start, control), control, to: this.edgeOf(end, control) };
    const labelCentres = (size) => LABEL_POSITIONS.flatMap((share) => centresBeside(pointAlong(curve, share), size));
    return { curve, labelCentres };
  }

  // As `routeLink`, for a short arrow with only one box. Outflows leave on one side of it, and inflows enter on the
  // other.
  routeStub(source, target) {
    const isOutflow = Boolean(source);
    const side = isOutflow ? 1 : -1;
    const halfBox = (this.isUpright ? this.boxWidth : BOX_HEIGHT) / 2;
    const outwards = (point, distance) => shifted(point, this.toPage(0, side * distance));
    const beyondBox = (distance) => outwards(this.centreOf(source ?? target), halfBox + distance);

    const freeEnd = beyondBox(STUB_LENGTH);
    const control = beyondBox(STUB_LENGTH / 2);
    const curve = isOutflow
      ? { from: beyondBox(0), control, to: freeEnd }
      : { from: freeEnd, control, to: beyondBox(ARROW_CLEARANCE) };
    const labelCentres = (size) => {
      const halfLabel = this.isUpright ? size.halfWidth : size.halfHeight;
      return [outwards(freeEnd, halfLabel + ARROW_CLEARANCE), ...centresBeside(pointAlong(curve, 0.5), size)];
    };
    return { curve, labelCentres };
  }

  // The curve from the centre of a driver's box to a point on the arrow that it drives.
  driverCurve(driver, to) {
    const from = this.centreOf(driver);
    const sidewaysAxis = this.isUpright ? 0 : 1;
    const isInLine = Math.abs(from[sidewaysAxis] - to[sidewaysAxis]) < IN_LINE_DISTANCE;
    const bend = this.isUpright ? UPRIGHT_BEND_OF_DRIVER : BEND_OF_DRIVER;
    return { from, control: shifted(midpoint(from, to), this.toPage(0, isInLine ? bend : 0)), to };
  }
}

// The arrows' `paths` and `labels`. The room that they take is added to `obstacles`.
function drawArrows(model, arrows, layout, obstacles) {
  const paths = [];
  const unlabelled = [];
  for (const { source, target, rates, drivers } of arrows) {
    const { curve, labelCentres } =
      source && target ? layout.routeLink(source, target) : layout.routeStub(source, target);
    paths.push(path(curve, { stroke: SLATE, "stroke-width": 1.6, "marker-end": "url(#head)" }));
    unlabelled.push({ rates, labelCentres });
    // Ten small rectangles along the curve stand for it.
    for (let share = 0.05; share < 1; share += 0.1) obstacles.push(obstacleAt(pointAlong(curve, share), 3, 2));

    if (drivers.size > MAX_DRIVER_LINES) continue;
    for (const driver of drivers) {
      const fromCentre = layout.driverCurve(driver, pointAlong(curve, 0.5));
      const fromEdge = { ...fromCentre, from: layout.edgeOf(fromCentre.from, fromCentre.control) };
      const style = { stroke: colourOf(driver, model.compartments), "stroke-dasharray": "4 3", "stroke-width": 1.3 };
      paths.unshift(path(fromEdge, style)); // first, so that it lies under the arrows
      obstacles.push(obstacleAt(pointAlong(fromCentre, 0.5), 1, 1));
    }
  }
  // The labels are placed last, when all that they must avoid is known.
  const labels = unlabelled.map(({ rates, labelCentres }) => placeLabel(rates, labelCentres, obstacles));
  return { paths, labels };
}

function drawBox(model, name, layout) {
  const [x, y] = layout.centreOf(name);
  const colour = colourOf(name, model.compartments);
  const cornerRadius = model.outside?.includes(name) ? BOX_HEIGHT / 2 : 6;
  const width = layout.boxWidth;
  const frame = { x: x - width / 2, y: y - BOX_HEIGHT / 2, width, height: BOX_HEIGHT, rx: cornerRadius };
  return svg(
    "g",
    {},
    svg("title", {}, name),
    svg("rect", { ...frame, fill: "#fff" }), // It hides any line that passes behind the tinted box.
    svg("rect", { ...frame, fill: `${colour}22`, stroke: colour, "stroke-width": 2 }),
    svg("text", { x, y: y + NAME_BASELINE, "font-size": 15, "font-weight": 600 }, name.slice(0, MAX_NAME_CHARACTERS)),
  );
}

function arrowhead() {
  const attributes = {
    id: "head",
    viewBox: "0 0 10 10",
    refX: 8,
    refY: 5,
    markerWidth: 6,
    markerHeight: 6,
    orient: "auto",
  };
  return svg("marker", attributes, svg("path", { d: "M0 0L10 5L0 10z", fill: GREY }));
}

// The rectangle that holds everything, with a margin.
function boundsOf(obstacles) {
  const left = Math.min(...obstacles.map(({ x, halfWidth }) => x - halfWidth)) - MARGIN;
  const right = Math.max(...obstacles.map(({ x, halfWidth }) => x + halfWidth)) + MARGIN;
  const top = Math.min(...obstacles.map(({ y, halfHeight }) => y - halfHeight)) - MARGIN;
  const bottom = Math.max(...obstacles.map(({ y, halfHeight }) => y + halfHeight)) + MARGIN;
  return { left, top, width: right - left, height: bottom - top };
}

function drawPicture(model, arrows) {
  const layout = new Layout(model.compartments, arrows);
  const obstacles = [...layout.cells.keys()].map((name) =>
    obstacleAt(layout.centreOf(name), layout.boxWidth / 2 + LABEL_CLEARANCE, BOX_HEIGHT / 2 + LABEL_CLEARANCE),
  );
  const { paths, labels } = drawArrows(model, arrows, layout, obstacles);
  const boxes = model.compartments.map((name) => drawBox(model, name, layout));

  const { left, top, width, height } = boundsOf(obstacles);
  const attributes = {
    viewBox: `${left} ${top} ${width} ${height}`,
    role: "img",
    "aria-label": "The model as a flow diagram",
  };
  const picture = svg("svg", attributes, arrowhead(), paths, boxes, labels);
  Object.assign(picture.style, { width: "100%", maxWidth: `${width}px`, minWidth: `${MIN_SCALE * width}px` });
  return picture;
}

// The elements that show a custom model: its diagram, a key, and a table of its flows. A built-in model has none.
export function diagram(model) {
  if (!isCustom(model)) return [];
  const arrows = arrowsOf(model);
  const aboutRoundBoxes = model.outside?.length ? ", and a round box is not counted among the living" : "";
  const flows = arrows.map(({ source, target, rates }) => [source, target, ratesInFull(rates)]);
  return [
    heading("The model"),
    el("div", { className: "diagram", tabIndex: 0 }, drawPicture(model, arrows)),
    hint(`Arrows carry their rates. A dashed line shows what drives a flow${aboutRoundBoxes}.`),
    fold("Every flow in full", table(["From", "To", "Rate"], flows)),
  ];
}
