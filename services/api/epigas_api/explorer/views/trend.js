// The question “Trend and forecast” of the tab “Your data”: Rt and a forecast from a file's counts, with no model, and
// a backtest that shows how earlier forecasts fared. data.js gives the `subject`, which is the chosen series.

import { BLUE, PINK, RED } from "../charts/colours.js";
import { forecastRange, plot, withToolbar } from "../charts/plots.js";
import { band, dots, line, lineAtOne } from "../charts/traces.js";
import { DAYS_PER_WEEK, daysAfter, daysBetween } from "../dates.js";
import { el, figures, heading, hint, withCode } from "../dom.js";
import { choiceField, numberField } from "../forms/fields.js";
import { ascending, sum } from "../numbers.js";
import { errorText } from "../wording.js";
import { capitalised, formatDate, formatLimits, formatNumber, formatPercent } from "../words.js";

const QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]; // the median, and the 50% and 95% limits
const LONGEST_MONTH_DAYS = 31;
const INVALID_REQUEST = 422;

// The numbers below are all judged.

// The generation time's standard deviation, as a share of its mean. The form asks only for the mean.
const GENERATION_TIME_CV = 0.5;

// The dates that the backtest forecasts from. More give a steadier score, but are slower and less recent.
const DAILY_BACKTEST_ORIGINS = 28;
const OTHER_BACKTEST_ORIGINS = 12;
const LOW_COVERAGE = 0.8; // 95% limits that held less often than this are warned of.

// The words for the trend, by the probability that Rt is above 1. Between the middle two it is unclear.
const GROWING_ABOVE = 0.9;
const LIKELY_GROWING_ABOVE = 0.7;
const LIKELY_FALLING_BELOW = 0.3;
const FALLING_BELOW = 0.1;

// The forecast is said to disagree with Rt if it changes the other way, by more than a tenth, or if it ends this many
// times short of where the present growth or decline would lead.
const CLEAR_FALL = 0.9;
const CLEAR_RISE = 1.1;
const PACE_FACTOR = 2;

// The chart of Rt opens on its last days, and a double click shows them all. Its axis is set from a high quantile, so
// that a few wild estimates from small counts do not flatten the rest.
const RT_DAYS_IN_VIEW = 240;
const RT_AXIS_QUANTILE = 0.97;
const RT_AXIS_HEADROOM = 1.35;
const RT_AXIS_MIN_TOP = 2;

const MAX_MARKED_POINTS = 12; // A forecast of no more periods has a marker at each.

// The elements of this question's part of the form.
export function trendForm(app, series) {
  const { fit } = app.state;
  const periods = [
    ["day", "Day"],
    ["week", "Week"],
  ];
  const setPeriod = app.edit((period) => (fit.by = period));
  const setGenerationTime = app.edit((days) => (fit.generation = days));
  return [
    series.period === "day" && choiceField("Forecast by", "/period", fit.by, periods, setPeriod),
    numberField("Days from one infection to the next", "/generation_time", fit.generation, setGenerationTime),
    hint(
      "About 3 for influenza, 5 for COVID-19 and 12 for measles. " +
        "It sets how far Rt is from 1, and plays no part in the forecast.",
    ),
  ];
}

// The page forecasts one region, so a result has only one forecast.
function onlyForecast(result) {
  return Object.values(result.regions)[0];
}

// Shows Rt and the forecast, and then shows them again with the backtest, which is slower. `ask` and `show` are those
// of a view's `answer` (main.js).
export async function answerTrend(app, { fit }, subject, ask, show) {
  const { fields, region, series } = subject;

  // A question that cannot be answered, such as Rt of monthly counts, gives a `reason` in place of its `result`.
  async function askOrExplain(route, request) {
    try {
      return await ask(route, request);
    } catch (problem) {
      if (problem.status !== INVALID_REQUEST) throw problem;
      return { reason: errorText(problem.errors[0] ?? problem) };
    }
  }

  const generationTime = { mean: fit.generation, sd: fit.generation * GENERATION_TIME_CV };
  const forecastRequest = { ...fields, regions: [region ?? "total"], quantiles: QUANTILES };
  if (series.period === "day") forecastRequest.period = fit.by;
  const [rtAnswer, forecastAnswer] = await Promise.all([
    askOrExplain("rt", { ...fields, region, generation_time: generationTime }),
    askOrExplain("forecasts", forecastRequest),
  ]);
  const offered = [forecastAnswer, rtAnswer].find((answer) => answer.result);
  show(offered, () => draw(app, subject, rtAnswer, forecastAnswer));
  if (!forecastAnswer.result) return;

  const isDaily = series.period === "day" && fit.by !== "week";
  const origins = isDaily ? DAILY_BACKTEST_ORIGINS : OTHER_BACKTEST_ORIGINS;
  const earlierDate = oneHorizonEarlier(forecastAnswer.result, series, isDaily);
  const [scored, earlier] = await Promise.all([
    askOrExplain("forecasts", { ...forecastRequest, backtest: origins }),
    askOrExplain("forecasts", { ...forecastRequest, as_of: earlierDate }),
  ]);
  const backtest = { score: scored.result?.backtest, earlierResult: earlier.result };
  show(offered, () => draw(app, subject, rtAnswer, forecastAnswer, backtest));
}

// The date from which a forecast of the same length would end where the counts do.
function oneHorizonEarlier(result, series, isDaily) {
  let periodDays = series.period_days ?? LONGEST_MONTH_DAYS;
  if (isDaily) periodDays = 1;
  else if (result.period === "week") periodDays = DAYS_PER_WEEK;
  const horizonDays = Math.ceil(onlyForecast(result).dates.length * periodDays);
  return daysAfter(result.as_of, -horizonDays);
}

function isKnown(value) {
  return value != null;
}

function formatWholePercent(share) {
  return formatPercent(Math.round(100 * share) / 100);
}

function trendInWords(probabilityGrowing) {
  if (probabilityGrowing > GROWING_ABOVE) return "Growing";
  if (probabilityGrowing > LIKELY_GROWING_ABOVE) return "Likely growing";
  if (probabilityGrowing < FALLING_BELOW) return "Falling";
  if (probabilityGrowing < LIKELY_FALLING_BELOW) return "Likely falling";
  return "Unclear";
}

// A probability is never rounded to a certainty.
function probabilityInWords(probability) {
  if (probability > 0.99) return "over 99%";
  if (probability < 0.01) return "under 1%";
  return formatWholePercent(probability);
}

// The tiles for the latest estimate of Rt.
function rtTiles(rt) {
  const last = rt.mean.findLastIndex(isKnown);
  if (last < 0) return [];
  const probabilityGrowing = rt.probability_growing[last];
  const trend = trendInWords(probabilityGrowing);
  const when = rt.dates ? formatDate(rt.dates[last]) : `day ${rt.time[last]}`;
  const limits = formatLimits({ low: rt.low[last], high: rt.high[last] });
  const tiles = [
    {
      label: "Trend",
      value: trend,
      note: `chance of growth: ${probabilityInWords(probabilityGrowing)}`,
      highlighted: true,
    },
    { label: `Rt on ${when}`, value: formatNumber(rt.mean[last]), note: limits },
  ];

  // A doubling time is given only for a clear trend that the growth rate agrees with.
  const growthRate = rt.growth_rate[last];
  const isRising = growthRate > 0;
  const isProbablyRising = probabilityGrowing > 0.5;
  if (trend !== "Unclear" && growthRate && isRising === isProbablyRising) {
    const days = formatNumber(Math.LN2 / Math.abs(growthRate));
    tiles.push({ label: isRising ? "Doubles in" : "Halves in", value: `${days} days`, note: "at the present pace" });
  }
  return tiles;
}

// The tile for the forecast's last period, such as “Week to 3 Mar 2027”.
function forecastTile(result) {
  const { dates, quantiles } = onlyForecast(result);
  const preposition = result.date_is === "end" ? "to" : "from";
  const period = result.period === "day" ? "On" : `${capitalised(result.period)} ${preposition}`;
  return {
    label: `${period} ${formatDate(dates.at(-1))}`,
    value: formatNumber(quantiles["0.5"].at(-1)),
    note: formatLimits({ low: quantiles["0.025"].at(-1), high: quantiles["0.975"].at(-1) }),
  };
}

function rtSection(app, title, { result: rt, reason }) {
  if (!rt?.mean.some(isKnown)) return [hint(withCode(`There is no Rt. ${reason ?? "There are too few cases."}`))];

  const x = rt.dates ?? rt.time;
  const lastX = x.at(-1);
  const firstInView = rt.dates ? daysAfter(lastX, -RT_DAYS_IN_VIEW) : lastX - RT_DAYS_IN_VIEW;
  const valuesInView = ascending(rt.mean.filter((value, index) => isKnown(value) && x[index] >= firstInView));
  const highValue = valuesInView[Math.floor(RT_AXIS_QUANTILE * valuesInView.length)] ?? 0;

  const traces = [band("95% limits", x, rt.low, rt.high, RED), line("Rt", x, rt.mean, RED), lineAtOne(x)];
  const box = plot("Rt over time", traces, "Rt", {
    short: true,
    xRange: x[0] < firstInView ? [firstInView, lastX] : undefined,
    yRange: [0, Math.max(RT_AXIS_MIN_TOP, RT_AXIS_HEADROOM * highValue)],
  });
  return withToolbar(app, heading("Rt: above 1, cases grow"), box, `Rt of ${title}`, { offersLog: false });
}

// A note for when Rt and the forecast point different ways, or else null. The two come from different methods, and a
// reader should not be left to wonder which is wrong.
function disagreementNote(rt, forecastResult) {
  const { dates, quantiles, observed } = onlyForecast(forecastResult);
  // Daily counts are compared by whole weeks, to be rid of the weekday's effect. A missing count gives no note.
  const periods = forecastResult.period === "day" ? DAYS_PER_WEEK : 1;
  const finalLevel = (counts) => sum(counts.slice(-periods).map((count) => count ?? NaN));
  const forecastRatio = finalLevel(quantiles["0.5"]) / finalLevel(observed.values);
  const horizonDays = daysBetween(observed.dates.at(-1), dates.at(-1));
  const ratioAtPresentPace = Math.exp(rt.growth_rate.findLast(isKnown) * horizonDays);

  const probabilityGrowing = rt.probability_growing.findLast(isKnown);
  const endsLower =
    probabilityGrowing > GROWING_ABOVE && forecastRatio < Math.max(CLEAR_FALL, ratioAtPresentPace / PACE_FACTOR);
  const endsHigher =
    probabilityGrowing < FALLING_BELOW && forecastRatio > Math.min(CLEAR_RISE, ratioAtPresentPace * PACE_FACTOR);
  if (!endsLower && !endsHigher) return null;
  return hint(
    `Counts are ${endsLower ? "growing" : "falling"} now, ` +
      `but the middle of the forecast ends ${endsLower ? "lower" : "higher"} than that pace would take them. ` +
      "Rt describes the present, while the forecast also allows for how soon waves tend to turn. " +
      "Read its limits, not only its middle.",
  );
}

// A fan chart: the `observed` counts, and a forecast's median within its 50% and 95% limits.
function fanPlot(app, label, observed, { dates, quantiles }, { colour, yTitle, short }) {
  const median = line("Forecast", dates, quantiles["0.5"], colour);
  if (dates.length <= MAX_MARKED_POINTS) median.mode = "lines+markers";
  const traces = [
    dots("Reported", observed.dates, observed.values),
    band("95% limits", dates, quantiles["0.025"], quantiles["0.975"], colour),
    band("50% limits", dates, quantiles["0.25"], quantiles["0.75"], colour, "50"),
    median,
  ];
  const yRange = forecastRange([...observed.values, ...quantiles["0.5"]], quantiles["0.975"]);
  return plot(label, traces, yTitle, { short, log: app.state.log, yRange });
}

// The counts with their forecast, or alone if there is none.
function countsPlot(app, series, forecastResult) {
  const label = "The counts and their forecast";
  if (!forecastResult) {
    const x = series.dates ?? series.time ?? [""];
    return plot(label, [dots("Reported", x, series.values)], "As reported", { log: app.state.log });
  }
  const forecast = onlyForecast(forecastResult);
  const yTitle = series.kind === "current" ? "As reported" : `Each ${forecastResult.period}`;
  return fanPlot(app, label, forecast.observed, forecast, { colour: BLUE, yTitle });
}

// `relative_score` is the forecasts' error over that of a forecast of no change.
function scoreFigures({ relative_score, held_95, held_50 }) {
  const tiles = [];
  if (relative_score != null) {
    const value = `${formatWholePercent(Math.abs(1 - relative_score))} ${relative_score < 1 ? "smaller" : "larger"}`;
    tiles.push({ label: "Their error", value, note: "than that of “no change”" });
  }
  tiles.push({ label: "The 95% limits held", value: formatPercent(held_95), note: "of what followed" });
  tiles.push({ label: "The 50% limits held", value: formatPercent(held_50), note: "of what followed" });
  return figures(tiles);
}

function backtestSection(app, forecastResult, { score, earlierResult }) {
  const { period } = forecastResult;
  const earlierForecast = earlierResult && onlyForecast(earlierResult);
  const elements = [heading("How earlier forecasts fared")];
  if (!score?.forecasts && !earlierForecast) return [...elements, hint("There are too few counts to try any.")];

  if (score?.forecasts > 0) {
    const origins = `each of the last ${score.origins} ${period}s`;
    elements.push(hint(`The same method was tried from ${origins}, knowing only the counts until then.`));
    elements.push(scoreFigures(score));
  }
  if (score?.held_95 < LOW_COVERAGE) {
    const text =
      "The limits have lately been too narrow for these counts, so trust the forecast less than they suggest.";
    elements.push(el("p", { className: "warning" }, text));
  }
  if (earlierForecast) {
    const { observed } = onlyForecast(forecastResult);
    const style = { colour: PINK, yTitle: `Each ${period}`, short: true };
    elements.push(
      hint(`This is the forecast from the counts up to ${formatDate(earlierResult.as_of)}, beside what followed.`),
      fanPlot(app, "An earlier forecast beside what followed", observed, earlierForecast, style),
    );
  }
  return elements;
}

// Rt and the forecast clean the counts alike, so a code that both warn of is shown once, in the forecast's words.
function warningsOf(series, rt, forecastResult) {
  const ofForecast = forecastResult?.warnings ?? [];
  const forecastCodes = ofForecast.map((warning) => warning.code);
  const onlyOfRt = (rt?.warnings ?? []).filter((warning) => !forecastCodes.includes(warning.code));
  return [...series.warnings, ...onlyOfRt, ...ofForecast];
}

function draw(app, { title, series, readingReport }, rtAnswer, forecastAnswer, backtest) {
  const rt = rtAnswer.result;
  const forecastResult = forecastAnswer.result;
  const tiles = rt ? rtTiles(rt) : [];
  if (forecastResult) tiles.push(forecastTile(forecastResult));
  const caption = heading(forecastResult ? "Forecast" : "The counts");
  return {
    warnings: warningsOf(series, rt, forecastResult),
    headline: [heading(title), figures(tiles)],
    lead: withToolbar(app, caption, countsPlot(app, series, forecastResult), title),
    details: [
      forecastAnswer.reason && hint(withCode(`There is no forecast. ${forecastAnswer.reason}`)),
      rt && forecastResult && disagreementNote(rt, forecastResult),
      ...rtSection(app, title, rtAnswer),
      ...(backtest ? backtestSection(app, forecastResult, backtest) : []),
      readingReport,
    ],
  };
}
