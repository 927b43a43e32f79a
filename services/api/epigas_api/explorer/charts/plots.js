// Draws traces (traces.js) with Plotly, and gives a plot its tools: the log scale, and saving it as an image.

import { $, button, download, el, isPhone } from "../dom.js";
import { checkField } from "../forms/fields.js";
import { largestCount } from "../numbers.js";
import { BLACK } from "./colours.js";
import { SPAN_OUTLINE, escapeMarkup } from "./traces.js";

// How far a forecast's axis may reach, as a multiple of the highest count or median. Chosen by judgement: more shows
// more of the upper limit, and flattens the counts.
const FORECAST_HEADROOM = 2.2;

// The extent of a log axis, in decades. These are chosen by eye.
const LOG_HEADROOM = 0.15;
const LOG_MIN_SPAN = 1;
const LOG_SPAN_BEFORE_CUT = 3;
const LOG_LOWEST_TOP = 1e-9; // It keeps the logarithm finite when no value is positive.

const SAVED_IMAGE = { format: "png", width: 1100, height: 600, scale: 2 };

// Plotly's script is large, so it loads beside the page's own.
const plotlyLoaded = new Promise((resolve) => {
  if (window.Plotly) resolve();
  else $("#plotly").addEventListener("load", resolve);
});

// Each plot's element by its label, so that a moving slider redraws a plot and does not build another.
const boxes = new Map();

// The y range for counts with their forecast, or undefined to leave it to Plotly. Upper limits far above the central
// values run off the top, so that they do not flatten the rest.
export function forecastRange(centralValues, upperLimits, headroom = FORECAST_HEADROOM) {
  const highestCentral = largestCount(centralValues);
  const top = headroom * highestCentral;
  if (highestCentral > 0 && largestCount(upperLimits) > top) return [0, top];
  return undefined;
}

// The range of a log axis, as logarithms. It is cut off at about one person, since a curve's far tail would otherwise
// fill it.
function logRange(traces) {
  let least = Infinity;
  let greatest = LOG_LOWEST_TOP;
  for (const value of traces.flatMap((trace) => trace.y)) {
    if (value > 0) {
      least = Math.min(least, value);
      greatest = Math.max(greatest, value);
    }
  }
  const cutOff = Math.min(1, greatest / 10 ** LOG_SPAN_BEFORE_CUT);
  const bottom = Math.min(greatest / 10 ** LOG_MIN_SPAN, Math.max(least, cutOff));
  return [Math.log10(bottom), Math.log10(greatest) + LOG_HEADROOM];
}

function axis(title) {
  return {
    title: { text: escapeMarkup(title), standoff: 6 },
    gridcolor: "#e8ebef",
    zeroline: false,
    ticklabelstandoff: 5,
    automargin: true,
  };
}

function layoutOf(traces, yTitle, { xTitle, log = false, shapes = [], xRange, yRange }) {
  const isDated = traces.some((trace) => typeof trace.x[0] === "string");
  const defaultXTitle = isDated ? "" : "Day";
  const yScale = log
    ? { type: "log", range: logRange(traces), dtick: 1 }
    : { type: "linear", rangemode: "tozero", range: yRange };
  return {
    margin: { t: 28, r: 8, b: 22, l: 40 },
    font: { family: "system-ui, sans-serif", size: isPhone() ? 11 : 13, color: BLACK },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    showlegend: traces.length > 1,
    hovermode: "x unified",
    dragmode: isPhone() ? false : "zoom", // On a phone, a drag scrolls the page.
    xaxis: { ...axis(xTitle ?? defaultXTitle), type: isDated ? "date" : "linear", range: xRange },
    yaxis: { ...axis(yTitle), hoverformat: ",.4~r", ...yScale },
    shapes,
  };
}

// The element of a plot, which the caller must put in the page at once. Its `drawn` is a promise of the drawing.
//
// `label` names the plot for screen readers, and the same label gives the same element. The options are `xTitle`,
// `xRange`, `yRange`, `shapes`, `log` for a log scale, and `short` for a plot of less height.
export function plot(label, traces, yTitle, options = {}) {
  if (!boxes.has(label)) boxes.set(label, el("div", { role: "img", ariaLabel: label }));
  const box = boxes.get(label);
  box.classList.add("plot");
  if (options.short) box.classList.add("short");
  const layout = layoutOf(traces, yTitle, options);
  const escapedTraces = traces.map((trace) => ({ ...trace, name: escapeMarkup(trace.name) }));

  // By the time that this runs the box is in the page, where it has a size.
  box.drawn = plotlyLoaded.then(() => {
    // The window may have been resized while the box was out of the page.
    if (box.drawnWidth !== box.clientWidth) Plotly.purge(box);
    box.drawnWidth = box.clientWidth;
    return Plotly.react(box, escapedTraces, layout, { responsive: true, displayModeBar: false });
  });
  return box;
}

// The image must stand without the page, so it gains a title, and a key to the spans that have no label.
async function saveImage(box, title) {
  await box.drawn;
  const data = [...box.data];
  const layout = {
    ...box.layout,
    font: { ...box.layout.font, size: 14 },
    margin: { t: 110, r: 30, b: 50, l: 70 },
    title: { text: escapeMarkup(title), x: 0, xref: "paper", y: 0.96 },
  };
  if (layout.shapes?.some((shape) => !shape.label?.text)) {
    const marker = { symbol: "square", size: 14, color: SPAN_OUTLINE };
    data.push({ name: "Measure in force", x: [null], y: [null], mode: "markers", marker });
    layout.showlegend = true;
  }
  const image = await Plotly.toImage({ data, layout }, { ...SAVED_IMAGE });
  download(image, "epigas.png");
}

// A plot under its toolbar, as a list of elements. `caption` opens the toolbar: it is a heading, or the buttons that
// choose what the plot shows. `imageTitle` is for the saved image.
export function withToolbar(app, caption, box, imageTitle, { offersLog = true } = {}) {
  const setLog = app.redraw((checked) => (app.state.log = checked));
  const logSwitch = offersLog && checkField("Log scale", `log:${box.ariaLabel}`, app.state.log, setLog);
  const save = button("Save image", () => app.attempt(() => saveImage(box, imageTitle)), "quiet");
  return [el("div", { className: "toolbar" }, caption, logSwitch, save), box];
}
