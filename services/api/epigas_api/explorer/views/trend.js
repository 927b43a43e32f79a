// Rt and the forecast of a file's counts, and how earlier forecasts fared.

import { choiceField, el, figures, heading, hint, numberField, withCode } from "../dom.js";
import { BLUE, PINK, RED, band, dots, levelOne, line, plot, roomFor, withTools } from "../charts/plots.js";
import { errorText } from "../wording.js";
import { dateInWords, daysAfter, daysBetween, limits, number, percent } from "../words.js";

const LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975];
const RECENT = 240; // days of Rt in view; a double click shows them all

export function trendForm(app, series) {
  const { fit } = app.state;
  const set = (name) => app.edit((value) => (fit[name] = value));
  return [
    series.period === "day" && choiceField("Forecast by", "/period", fit.by, [["day", "Day"], ["week", "Week"]], set("by")),
    numberField("Days from one infection to the next", "/generation_time", fit.generation, set("generation")),
    hint("About 3 for influenza, 5 for COVID-19 and 12 for measles. It sets how far Rt is from 1, and plays no part in the forecast."),
  ];
}

// A part that cannot be answered, such as Rt of monthly counts, says why in its place.
const orReason = (asking) => asking.catch((problem) => (problem.status === 422 ? { reason: errorText(problem.errors[0] ?? problem) } : Promise.reject(problem)));

export async function trendAnswer(app, { fit }, subject, ask, show) {
  const { fields, region, series } = subject;
  const daily = series.period === "day" && fit.by !== "week";
  const request = { ...fields, regions: [region ?? "total"], quantiles: LEVELS, ...(series.period === "day" && { period: fit.by }) };
  const [rt, ahead] = await Promise.all([
    orReason(ask("rt", { ...fields, region, generation_time: { mean: fit.generation, sd: fit.generation / 2 } })),
    orReason(ask("forecasts", request)),
  ]);
  const shared = [ahead, rt].find(({ result }) => result);
  show(shared, () => draw(app, subject, rt, ahead));
  if (!ahead.result) return;

  const { dates } = Object.values(ahead.result.regions)[0];
  const before = daysAfter(ahead.result.as_of, -Math.ceil(dates.length * (daily ? 1 : ahead.result.period === "week" ? 7 : (series.period_days ?? 31))));
  const [scored, earlier] = await Promise.all([{ backtest: daily ? 28 : 12 }, { as_of: before }].map((more) => orReason(ask("forecasts", { ...request, ...more }))));
  show(shared, () => draw(app, subject, rt, ahead, { score: scored.result?.backtest, earlier: earlier.result }));
}

const fan = ({ dates, quantiles }, colour, name) => [
  band("95% limits", dates, quantiles["0.025"], quantiles["0.975"], colour),
  band("50% limits", dates, quantiles["0.25"], quantiles["0.75"], colour, "50"),
  { ...line(name, dates, quantiles["0.5"], colour), mode: dates.length > 12 ? "lines" : "lines+markers" },
];

function rtTiles(rt) {
  const last = rt.mean.findLastIndex((value) => value != null);
  if (last < 0) return [];
  const [chance, growth] = [rt.probability_growing[last], rt.growth_rate[last]];
  const trend = chance > 0.9 ? "Growing" : chance > 0.7 ? "Likely growing" : chance < 0.1 ? "Falling" : chance < 0.3 ? "Likely falling" : "Unclear";
  const odds = chance > 0.99 ? "over 99%" : chance < 0.01 ? "under 1%" : percent(Math.round(100 * chance) / 100);
  return [
    ["Trend", trend, `chance of growth: ${odds}`, "key"],
    [`Rt on ${rt.dates ? dateInWords(rt.dates[last]) : `day ${rt.time[last]}`}`, number(rt.mean[last]), limits({ low: rt.low[last], high: rt.high[last] })],
    trend !== "Unclear" && growth && growth > 0 === chance > 0.5 && [growth > 0 ? "Doubles in" : "Halves in", `${number(Math.LN2 / Math.abs(growth))} days`, "at the present pace"],
  ];
}

function rtChart(app, title, rt) {
  const x = rt.dates ?? rt.time;
  const from = rt.dates ? daysAfter(x.at(-1), -RECENT) : x.at(-1) - RECENT;
  const recent = rt.mean.filter((value, place) => value != null && x[place] >= from).sort((a, b) => a - b);
  const view = { className: "short", xRange: x[0] < from ? [from, x.at(-1)] : undefined, yRange: [0, Math.max(2, 1.35 * (recent[Math.floor(0.97 * recent.length)] ?? 0))] };
  const chart = plot("Rt over time", [band("95% limits", x, rt.low, rt.high, RED), line("Rt", x, rt.mean, RED), levelOne(x)], "Rt", view);
  return withTools(app, heading("Rt: above 1, cases grow"), chart, `Rt of ${title}`, false);
}

// The two come from different methods, and a reader should not be left to wonder which is wrong.
function disagreement(rt, own, unit) {
  const chance = rt.probability_growing.findLast((value) => value != null);
  const level = (values) => values.slice(unit === "day" ? -7 : -1).reduce((sum, value) => sum + (value ?? NaN), 0);
  const change = level(own.quantiles["0.5"]) / level(own.observed.values);
  const paced = Math.exp(rt.growth_rate.findLast((value) => value != null) * daysBetween(own.observed.dates.at(-1), own.dates.at(-1)));
  if (!((chance > 0.9 && change < Math.max(0.9, paced / 2)) || (chance < 0.1 && change > Math.min(1.1, paced * 2)))) return null;
  const [now, later] = chance > 0.5 ? ["growing", "lower"] : ["falling", "higher"];
  return hint(`Counts are ${now} now, but the middle of the forecast ends ${later} than that pace would take them. Rt describes the present, while the forecast also allows for how soon waves tend to turn. Read its limits, not only its middle.`);
}

function backtest(app, own, unit, { score, earlier }) {
  const past = earlier && Object.values(earlier.regions)[0];
  if (!score?.forecasts && !past) return [heading("How earlier forecasts fared"), hint("There are too few counts to try any.")];
  const ratio = score?.relative_score;
  const verdict = ratio == null ? "" : `${percent(Math.round(100 * Math.abs(1 - ratio)) / 100)} ${ratio < 1 ? "smaller" : "larger"}`;
  return [
    heading("How earlier forecasts fared"),
    score?.forecasts > 0 && hint(`The same method was tried from each of the last ${score.origins} ${unit}s, knowing only the counts until then.`),
    score?.forecasts > 0 && figures([
      verdict && ["Their error", verdict, "than that of “no change”"],
      ["The 95% limits held", percent(score.held_95), "of what followed"],
      ["The 50% limits held", percent(score.held_50), "of what followed"],
    ]),
    score?.held_95 < 0.8 && el("p", { className: "warning" }, "The limits have lately been too narrow for these counts, so trust the forecast less than they suggest."),
    past && hint(`This is the forecast from the counts up to ${dateInWords(earlier.as_of)}, beside what followed.`),
    past && plot("An earlier forecast beside what followed", [dots("Reported", own.observed.dates, own.observed.values), ...fan(past, PINK, "Forecast")], `Each ${unit}`, { className: "short", log: app.state.log, yRange: roomFor([own.observed.values, past.quantiles["0.5"]], past.quantiles["0.975"]) }),
  ];
}

function draw(app, { title, series, reading }, rt, ahead, tried) {
  const own = ahead.result && Object.values(ahead.result.regions)[0];
  const unit = ahead.result?.period;
  const last = (level) => own.quantiles[level].at(-1);
  const traces = own ? [dots("Reported", own.observed.dates, own.observed.values), ...fan(own, BLUE, "Forecast")] : [dots("Reported", series.dates ?? series.time ?? [""], series.values)];
  const chart = plot("The counts and their forecast", traces, own && series.kind !== "current" ? `Each ${unit}` : "As reported", { log: app.state.log, yRange: own && roomFor([own.observed.values, own.quantiles["0.5"]], own.quantiles["0.975"]) });
  const when = own && (unit === "day" ? "On" : `${unit[0].toUpperCase()}${unit.slice(1)} ${ahead.result.date_is === "end" ? "to" : "from"}`);
  return {
    warnings: [...series.warnings, ...(rt.result?.warnings ?? []).filter(({ code }) => !ahead.result?.warnings.some((each) => each.code === code)), ...(ahead.result?.warnings ?? [])],
    headline: [
      heading(title),
      figures([...(rt.result ? rtTiles(rt.result) : []), own && [`${when} ${dateInWords(own.dates.at(-1))}`, number(last("0.5")), limits({ low: last("0.025"), high: last("0.975") })]]),
    ],
    lead: withTools(app, heading(own ? "Forecast" : "The counts"), chart, title),
    details: [
      ahead.reason && hint(withCode(`There is no forecast. ${ahead.reason}`)),
      own && rt.result && disagreement(rt.result, own, unit),
      ...(rt.result?.mean.some((value) => value != null) ? rtChart(app, title, rt.result) : [hint(withCode(`There is no Rt. ${rt.reason ?? "There are too few cases."}`))]),
      ...(tried ? backtest(app, own, unit, tried) : []),
      reading,
    ],
  };
}
