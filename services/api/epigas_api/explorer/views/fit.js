// The result of the question “Fit a model” in the tab “Your data”: a model fitted to a window of a file's counts, which
// can then go on into the Curves tab. data.js gives the `subject`, which is the chosen series.

import { BLUE, GREEN, RED } from "../charts/colours.js";
import { forecastRange, plot, withToolbar } from "../charts/plots.js";
import { band, dots, line, lineAtOne, span, xValuesOf } from "../charts/traces.js";
import { daysAfter } from "../dates.js";
import { button, el, figures, heading, hint } from "../dom.js";
import { countsOf, countsSevereOutcomes, fitRequest, periodDaysOf, windowOf } from "../fit_request.js";
import { roundToDigits } from "../numbers.js";
import { withoutNulls } from "../structure.js";
import { fingerprintOfPast } from "../warnings.js";
import { formatLimits, formatNumber, formatPeople, parameterName } from "../words.js";

// How far the axis may reach, as a multiple of the highest count. Chosen by judgement: more shows more of the
// forecast's upper limit, and flattens the counts.
const AXIS_HEADROOM = 3;

// What “what if” starts with. These are chosen by judgement. The story in forms/examples.js names the cut of 30%.
const WHAT_IF_FACTOR = 0.7;
const WHAT_IF_DAYS = 150;
const WHAT_IF_RUNS = 200; // A fitted population is often large, which makes each stochastic run slow.

const DELAY_CAVEAT =
  "These counts come weeks after the infections that they stem from, and the fit takes them as prompt. " +
  "So its epidemic runs late, and a measure seems to act sooner than it would.";

function windowSpan(fit, series) {
  const { firstDay, lastDay } = windowOf(fit, series);
  const xOf = (day) => (series.dates ? daysAfter(series.dates[0], day) : day);
  return span(xOf(firstDay), xOf(lastDay), "Fitted window");
}

// The counts with the window shaded. `traces` holds them, and perhaps the fit.
function countsPlot(app, fit, series, traces, yRange) {
  const yTitle = series.kind === "current" ? "Ill at one time" : `Each ${series.period ?? "period"}`;
  return plot("The fit and forecast", traces, yTitle, {
    log: app.state.log,
    yRange,
    shapes: [windowSpan(fit, series)],
  });
}

// The sections to show before the fit is made: all of the counts, with the window shaded.
export function previewFit(app, { series, title, readingReport }) {
  let lead = [];
  const x = series.dates ?? series.time;
  if (x) {
    const box = countsPlot(app, app.state.fit, series, [dots("Reported", x, countsOf(series).counts)]);
    lead = withToolbar(app, heading("The counts"), box, title);
  }
  return {
    warnings: series.warnings,
    headline: [heading(title), hint("Check the population and the shaded window, then press “Fit and forecast”.")],
    lead,
    details: [readingReport],
  };
}

// Makes the fit, and shows it. `ask` and `show` are those of a view's `answer` (main.js).
export async function answerFit(app, state, subject, ask, show) {
  const answer = await ask("fits", fitRequest(state, subject));
  app.state.fit.shown = true;
  show(answer, () => draw(app, state, subject, answer));
}

// Carries the best fit into the Curves tab, with a lasting cut in transmission from the day after the data.
function askWhatIf(app, { title, series }, { request, result }) {
  const daysInLastCount = series.date_is === "end" ? 1 : (series.period_days ?? 1);
  const until = Math.ceil(request.scenario.duration + daysInLastCount);
  const scenario = { ...withoutNulls(result.scenario), duration: until + WHAT_IF_DAYS, output_step: 1 };
  scenario.interventions.push({ kind: "change", parameter: "transmission", scale: WHAT_IF_FACTOR, start: until });

  // The Curves tab draws infections per day. So each count is scaled to that, and dated by the middle of its period.
  const [fitted] = result.fitted;
  const [{ reporting }] = request.observations;
  const periodDays = periodDaysOf(series);
  const observed = {
    title,
    until, // the first day after the data
    series: fitted.series,
    past: fingerprintOfPast(scenario, until),
    caveat: countsSevereOutcomes(series) && DELAY_CAVEAT,
    dates: fitted.dates?.map((date) => daysAfter(date, (periodDays + 1) / 2)),
    values: fitted.observed.map((count) => roundToDigits(count / reporting / periodDays, 4)),
  };
  Object.assign(app.state, {
    view: "curves",
    scenario,
    observed,
    example: "",
    every: false,
    ranges: {},
    shelf: {},
    sight: "",
    runs: WHAT_IF_RUNS,
    method: { kind: "auto" },
  });
}

// The days by which the fit's curves must be moved to meet the file's counts. A fit dates a period's new infections by
// its first day, and the file may date them by its last.
function datingShift(series, fitted) {
  const isDatedByEnd = series.date_is === "end" || series.kind === "cumulative";
  if (!series.dates || fitted.series === "I" || !isDatedByEnd) return 0;
  return (series.period_days ?? 1) - 1;
}

function fitPlot(app, fit, series, result) {
  const [fitted] = result.fitted;
  const [forecast] = result.forecast;
  const shift = datingShift(series, fitted);
  const xOf = (curve) => (shift ? curve.dates.map((date) => daysAfter(date, shift)) : xValuesOf(curve));
  const limits = band("95% limits", xOf(forecast), forecast.quantiles["0.025"], forecast.quantiles["0.975"], BLUE);

  // Only the counts around the window are drawn, so that an earlier and larger wave does not flatten it.
  const { days, counts } = countsOf(series);
  const { firstDay, lastDay } = windowOf(fit, series);
  const firstShown = firstDay - (lastDay - firstDay) / 2;
  const lastShown = lastDay + Math.max(fit.ahead, 0);
  const isShown = (_, index) => days[index] >= firstShown && days[index] <= lastShown;
  const shownCounts = counts.filter(isShown);

  const traces = [
    dots("Reported", (series.dates ?? series.time).filter(isShown), shownCounts),
    limits,
    line("Fitted", xOf(fitted), fitted.fitted, RED),
    line("Forecast", xOf(forecast), forecast.estimate, BLUE, { dash: "dash" }),
  ];
  return countsPlot(app, fit, series, traces, forecastRange(shownCounts, limits.y, AXIS_HEADROOM));
}

// An estimate with its 95% limits. A limit that the data do not set is null.
function estimateTile(label, estimate, format = formatNumber) {
  const formatLimit = (limit) => (limit == null ? "any" : format(limit));
  return { label, value: format(estimate.estimate), note: formatLimits(estimate, formatLimit) };
}

function parameterTile(path, estimate, hasDrift) {
  if (path === "model.r0") return estimateTile(hasDrift ? "R0 at the start" : "R0", estimate);
  if (path === "initial.I") return estimateTile("Infectious at the start", estimate, formatPeople);
  return estimateTile(parameterName(path.split(".").at(-1)), estimate);
}

// `estimates` are those of R0 at the first of the drift's times.
function driftSection(drift, estimates) {
  const x = xValuesOf(drift).slice(0, estimates.length);
  const lows = estimates.map(({ low }) => low);
  const highs = estimates.map(({ high }) => high);
  const values = estimates.map(({ estimate }) => estimate);
  const traces = [band("95% limits", x, lows, highs, GREEN), line("R0", x, values, GREEN), lineAtOne(x)];
  return [heading("How transmission drifted"), plot("The drift", traces, "R0", { short: true })];
}

function draw(app, state, subject, answer) {
  const { series, title, readingReport } = subject;
  const { request, result } = answer;
  const { drift } = result;
  // The drift runs on into the forecast, where no data bear on it.
  const driftingR0 = drift?.r0?.filter((_, index) => drift.time[index] <= request.scenario.duration);

  const tiles = Object.entries(result.parameters).map(([path, estimate]) =>
    parameterTile(path, estimate, Boolean(drift)),
  );
  if (driftingR0) tiles.unshift({ ...estimateTile("R0 at the end", driftingR0.at(-1)), highlighted: true });
  const openWhatIf = () => app.navigate(() => askWhatIf(app, subject, answer));
  const caveats = countsSevereOutcomes(series) ? [{ message: DELAY_CAVEAT }] : [];
  return {
    warnings: [...caveats, ...result.warnings],
    headline: [
      heading(title),
      figures(tiles),
      el("p", { className: "buttons onward" }, button("Ask “what if” with this fit", openWhatIf, "primary")),
    ],
    lead: withToolbar(app, heading("Fit and forecast"), fitPlot(app, state.fit, series, result), title),
    details: [...(driftingR0 ? driftSection(drift, driftingR0) : []), readingReport],
  };
}
