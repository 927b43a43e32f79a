// A model fitted to a window of a file's counts, which can then go on into the curves.

import { button, checkField, choiceField, el, figures, heading, hint, numberField, textField } from "../dom.js";
import { pastOf } from "../warnings.js";
import { OWN_PARAMETERS, builtIn } from "../models.js";
import { BLUE, GREEN, RED, band, dots, levelOne, line, moments, plot, roomFor, span, withTools } from "../charts/plots.js";
import { withoutNulls } from "../structure.js";
import { MODELS, daysAfter, daysBetween, limits, number, parameterName, people } from "../words.js";

const WINDOW = 126; // days, unless dates are chosen
const LOOK_AHEAD = 150;

export const isPopulation = (name) => /^pop(\b|_|data|ula|\d)|population|einwohner|poblaci|popolazione|inhabitants/i.test(name) && !/densit|per\b|100/i.test(name);

// The population, and where it comes from: the file, the country of that name, or nowhere.
export async function findPopulation(app, dataset, readMeasure) {
  const { fit } = app.state;
  if (fit.samplePopulation) return { size: fit.samplePopulation * (fit.region ? 1 : dataset.regions.length || 1), source: "That of the sample." };
  const column = dataset.measures.find(({ name }) => isPopulation(name));
  const size = column && (await readMeasure(column.name).catch(() => null))?.values.reduce((most, value) => Math.max(most, value ?? 0), 0);
  if (size) return { size, source: `From the file's column “${column.name}”.` };
  const place = fit.region || (dataset.regions.length === 1 && dataset.regions[0]);
  // Georgia may be a state, and CA California: a name counts as a country only among others that are, or alone.
  const names = new Set(app.countries.flatMap(Object.values));
  const known = dataset.regions.filter((name) => names.has(name.replaceAll("_", " "))).length;
  const country = place && (dataset.regions.length === 1 || known > 0.6 * dataset.regions.length) && (await app.country(place.replaceAll("_", " ")).catch(() => null));
  return country && { size: Math.round(country.groups.reduce((sum, each) => sum + each.size, 0)), source: `That of ${country.name} in ${country.year}.` };
}

// What was typed holds only for the people, or the counts, that it was typed for.
const whose = (fit) => `${fit.region} ${fit.where ?? ""}`;
const populationOf = (fit, series) => fit.populations[whose(fit)] ?? series.population?.size;
const isSevere = ({ measure, aliases }) => aliases.includes("deaths") || /death|dead|died|hosp|osped|admi|icu\b|intensiv|\bbeds?\b/i.test(measure.replaceAll("_", " "));
const shareOf = (fit, series) => fit.shares[fit.measure] ?? (isSevere(series) ? null : 30);
const LATE = "These counts come weeks after the infections that they stem from, and the fit takes them as prompt. So its epidemic runs late, and a measure seems to act sooner than it would.";

// New or current counts, each with its day from the first.
function countsOf({ dates, time, values, kind }) {
  const days = time ?? dates.map((date) => daysBetween(dates[0], date));
  const rise = (value, k) => (value == null || values[k - 1] == null ? null : value - values[k - 1]);
  return { days, counts: kind === "cumulative" ? values.map(rise) : values, x: dates ?? time };
}

// The first and last day to fit, counted as the series' own days are.
function windowOf(fit, series) {
  const { days, counts } = countsOf(series);
  const day = (date) => (date && series.dates ? daysBetween(series.dates[0], date) : null);
  const to = day(fit.end) ?? days.at(-1);
  const longest = Math.max(WINDOW, 16 * (series.period_days ?? 30));
  return [day(fit.start) ?? (series.dates ? (days.find((each, k) => each >= to - longest && counts[k] > 0) ?? 0) : 0), to];
}

export function fitForm(app, series) {
  const { fit } = app.state;
  if (!series.dates && !series.time) return [hint("This file has no dates, so there is nothing to fit.")];
  const set = (name) => app.edit((value) => (fit[name] = value));
  const [from, to] = windowOf(fit, series);
  const date = (label, pointer, name, day) => textField(label, pointer, daysAfter(series.dates[0], day), (value) => {
    set(name)(value || null);
    Object.assign(fit, { shown: false });
    app.preview();
  }, "date");
  const note = (value) => (series.population && value === series.population.size ? series.population.source : series.population ? "" : "The file does not say. Give the people among whom these were counted.");
  return [
    choiceField("Model", "/model", fit.model, Object.keys(OWN_PARAMETERS).filter((kind) => kind !== "rgb" || !fit.drift || fit.model === kind).map((kind) => [kind, MODELS[kind][0]]), set("model")),
    numberField("Population", "/population", populationOf(fit, series), app.edit((value) => (fit.populations[whose(fit)] = value)), { note }),
    button("Fit and forecast", app.run, "primary"),
    heading("Assumptions"),
    numberField("Infectious for (days)", "/model/infectious_period", fit.period, set("period")),
    numberField("Infections reported (%)", "/reporting", shareOf(fit, series), app.edit((value) => (fit.shares[fit.measure] = value)), {
      note: () => (isSevere(series) ? "These do not look like cases. Give the share of infections that lead to one, such as 1 for deaths." : "The counts cannot tell this, so it is your assumption."),
    }),
    checkField("Let transmission drift", "drift", fit.drift, app.rebuild((value) => (fit.drift = value))),
    series.dates && date("First date", "/start_date", "start", from),
    series.dates && date("Last date", "/duration", "end", to),
    numberField("Days to forecast", "/forecast/days", fit.ahead, set("ahead")),
  ];
}

function requestOf(state, { series, fields, region }) {
  const { fit } = state;
  const refuse = (pointer, detail) => ({ errors: [{ pointer, detail }] });
  const [population, reporting] = [populationOf(fit, series), shareOf(fit, series) / 100];
  const [[from, to], { days, counts }] = [windowOf(fit, series), countsOf(series)];
  if (!population) throw refuse("/population", "Give the population.");
  if (!(reporting > 0 && reporting <= 1)) throw refuse("/reporting", "Give the percentage of all infections that these counts are, above 0 and up to 100.");
  if (!(to > from)) throw refuse("/duration", "Give a last date after the first.");
  const [current, length] = [series.kind === "current", series.period_days ?? 30];
  const sum = (start, end) => counts.filter((_, k) => days[k] >= start && days[k] < end).reduce((total, value) => total + Math.max(0, value ?? 0), 0) / reporting;
  const implied = current ? counts.reduce((most, value, k) => (days[k] >= from && days[k] <= to ? Math.max(most, value ?? 0) : most), 0) / reporting : sum(from, to + 1);
  if (implied > population) throw refuse("/reporting", `At this share, the counts mean ${people(implied)} infected among ${people(population)} people. Raise it, or check the population.`);
  const opening = Math.max(7, length);
  const guess = (sum(from, from + opening) / opening) * (current ? length : fit.period);
  // Those infected in the year before the window are taken as immune.
  const initial = { I: Math.min(population / 10, Math.max(1, Math.round(guess))), R: current ? 0 : Math.round(Math.min(population / 2, sum(from - 365, from))) };
  const own = fit.drift ? [] : Object.keys(OWN_PARAMETERS[fit.model]).filter((name) => name !== "latent_period");
  return {
    scenario: { model: builtIn(state, fit.model, { r0: 1.5, infectious_period: fit.period }), population, initial, start_date: series.dates ? daysAfter(series.dates[0], from) : undefined, duration: to - from },
    free: ["model.r0", "initial.I", ...own.map((name) => `model.${name}`)].map((path) => ({ path })),
    observations: [{ series: current ? "I" : "incidence", ...fields, region, reporting }],
    loss: { kind: counts.every((value) => value == null || Number.isInteger(value)) ? "negative_binomial" : "log_squares" },
    drift: fit.drift ? { every: Math.max(7, 2 * length * (length > 3), Math.ceil((to - from) / 60)) } : undefined,
    forecast: { days: fit.ahead },
  };
}

function chart(app, { fit }, { series, title }, more = []) {
  const [{ x, days, counts }, [from, to]] = [countsOf(series), windowOf(fit, series)];
  const at = (day) => (series.dates ? daysAfter(series.dates[0], day) : day);
  // Around the window, so that an earlier and larger wave does not flatten it.
  const near = (_, k) => !more.length || (days[k] >= from - (to - from) / 2 && days[k] <= to + Math.max(fit.ahead, 0));
  const axis = series.kind === "current" ? "Ill at one time" : `Each ${series.period ?? "period"}`;
  const yRange = more.length ? roomFor(counts.filter(near), more[0].y, 3) : undefined;
  const box = plot("The fit and forecast", [dots("Reported", x.filter(near), counts.filter(near)), ...more], axis, { log: app.state.log, yRange, shapes: [span(at(from), at(to), "Fitted window")] });
  return withTools(app, heading(more.length ? "Fit and forecast" : "The counts"), box, title);
}

export function fitPreview(app, subject) {
  const { series, title, reading } = subject;
  const headline = [heading(title), hint("Check the population and the shaded window, then press “Fit and forecast”.")];
  return { warnings: series.warnings, headline, lead: series.dates || series.time ? chart(app, app.state, subject) : [], details: [reading] };
}

export async function fitAnswer(app, state, subject, ask, show) {
  const found = await ask("fits", requestOf(state, subject));
  app.state.fit.shown = true;
  show(found, () => draw(app, state, subject, found));
}

// Into the curves, with a measure from the day after the data.
function whatIf(app, { title, series }, { request, result }) {
  const [fitted] = result.fitted;
  const [{ reporting }] = request.observations;
  const until = Math.ceil(request.scenario.duration + (series.date_is === "end" ? 1 : (series.period_days ?? 1)));
  const scenario = { ...withoutNulls(result.scenario), duration: until + LOOK_AHEAD, output_step: 1 };
  scenario.interventions.push({ kind: "change", parameter: "transmission", scale: 0.7, start: until });
  const length = series.period_days ?? 30;
  const observed = {
    title, until, series: fitted.series, past: pastOf(scenario, until), caveat: isSevere(series) && LATE,
    dates: fitted.dates?.map((date) => daysAfter(date, (length + 1) / 2)),
    values: fitted.observed.map((count) => Number((count / reporting / length).toPrecision(4))),
  };
  Object.assign(app.state, { view: "curves", scenario, observed, example: "", every: false, ranges: {}, shelf: {}, sight: "", runs: 200, method: { kind: "auto" } });
}

function draw(app, state, subject, found) {
  const { parameters, drift, fitted: [fitted], forecast: [ahead], warnings } = found.result;
  const { series } = subject;
  // A fit dates a period by its first day, and the file may date it by its last.
  const late = series.dates && fitted.series !== "I" && (series.date_is === "end" || series.kind === "cumulative") ? (series.period_days ?? 1) - 1 : 0;
  const along = (curve) => (late ? curve.dates.map((date) => daysAfter(date, late)) : moments(curve));
  const curves = [
    band("95% limits", along(ahead), ahead.quantiles["0.025"], ahead.quantiles["0.975"], BLUE),
    line("Fitted", along(fitted), fitted.fitted, RED),
    line("Forecast", along(ahead), ahead.estimate, BLUE, "dash"),
  ];
  const points = drift?.r0?.filter((_, k) => drift.time[k] <= found.request.scenario.duration);
  const tile = (label, each, show = number) => [label, show(each.estimate), limits(each, (end) => (end == null ? "any" : show(end)))];
  const names = { "model.r0": drift ? "R0 at the start" : "R0", "initial.I": "Infectious at the start" };
  const estimates = Object.entries(parameters).map(([path, each]) => tile(names[path] ?? parameterName(path.split(".").at(-1)), each, path === "initial.I" ? people : number));
  const x = points && moments(drift).slice(0, points.length);
  const of = (name) => points.map((each) => each[name]);
  return {
    warnings: [...(isSevere(series) ? [{ message: LATE }] : []), ...warnings],
    headline: [
      heading(subject.title),
      figures([points && [...tile("R0 at the end", points.at(-1)), "key"], ...estimates]),
      el("p", { className: "buttons onward" }, button("Ask “what if” with this fit", () => app.go(() => whatIf(app, subject, found)), "primary")),
    ],
    lead: chart(app, state, subject, curves),
    details: [
      points && heading("How transmission drifted"),
      points && plot("The drift", [band("95% limits", x, of("low"), of("high"), GREEN), line("R0", x, of("estimate"), GREEN), levelOne(x)], "R0", { className: "short" }),
      subject.reading,
    ],
  };
}
