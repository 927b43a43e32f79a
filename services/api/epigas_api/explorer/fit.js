// The data view: a file, how it was read, and a fit with its forecast.

import { get, send } from "./api.js";
import { button, choiceField, el, figures, limits, number, numberField, table, textField, words } from "./dom.js";
import { COLOURS, band, dots, line, moments, plot } from "./plots.js";
import { builtIn } from "./scenario.js";

const OPTIONS = ["day_first", "week_system", "decimal_comma", "date_column", "region_column", "sheet", "encoding", "date_is", "missing", "time_unit", "repeats"];
const OWN = { saturating: ["interaction_rate"], repeat_contact: ["staleness_rate"], decaying: ["decay_rate", "floor"] };
const NAMES = { "initial.I": "First cases", "observations.0.reporting": "Share reported" };
const readOptions = {};
let files = [], dataset = null, series = null;

async function upload(app, chosen = files) {
  if (!(files = [...chosen]).length) return;
  const body = new FormData();
  for (const file of files) body.append("files", file);
  const query = new URLSearchParams(Object.entries(readOptions).filter(([, value]) => value));
  await app.attempt(async () => {
    dataset = await (await send(`v1/datasets?${query}`, { method: "POST", body })).json();
    const measure = dataset.measures.find(({ aliases }) => aliases.includes("cases")) ?? dataset.measures[0];
    Object.assign(app.state.fit, { dataset: dataset.id, measure: measure.name, region: "", where: "", start: null, days: null, shown: false });
    await app.open();
  });
}

// The chosen label of each column other than the regions, as pairs.
const conditions = (fit) => [...new URLSearchParams(fit.where ?? "")];

async function load({ state: { fit } }) {
  series = null;
  if (!fit.dataset) return;
  const path = () => `v1/datasets/${encodeURIComponent(fit.dataset)}`;
  if (dataset?.id !== fit.dataset) dataset = await get(path());
  const address = () => `${path()}/series?${new URLSearchParams([
    ...Object.entries({ measure: fit.measure, ...(fit.region && { region: fit.region }) }),
    ...conditions(fit).map((each) => ["where", each.join("=")]),
  ])}`;
  const asked = address();
  const found = await get(asked);
  if (asked !== address()) return; // another series was chosen meanwhile
  series = found;
  const first = Math.max(0, series.values.findIndex((value) => value > 0));
  fit.start ??= series.dates?.[first];
  fit.days ??= Math.min(90, series.dates ? (Date.parse(series.dates.at(-1)) - Date.parse(fit.start)) / 864e5 : series.time?.at(-1)) || 1;
}

function form(app) {
  const { fit } = app.state;
  const set = (name) => app.edit((value) => (fit[name] = value));
  const choose = (name) => (value) => {
    Object.assign(fit, { [name]: value, start: null, days: null, shown: false });
    app.open();
  };
  const picker = el("input", { type: "file", id: "file", multiple: true, onchange: () => upload(app, picker.files) });
  const drop = el("div", { className: "drop" }, el("label", { htmlFor: "file" }, "Drop CSV, Excel, JSON or Parquet files here"), picker);
  drop.ondragover = (event) => event.preventDefault();
  drop.ondrop = (event) => {
    event.preventDefault();
    upload(app, event.dataTransfer.files);
  };
  const option = (name) => textField(words(name), `/${name}`, readOptions[name], (value) => {
    readOptions[name] = value;
    upload(app);
  });
  const reading = [drop, el("details", {}, el("summary", {}, "Read it another way"), OPTIONS.map(option))];
  if (!dataset) return reading;
  const fixed = dataset.measures.find(({ name }) => name === fit.measure)?.where ?? {};
  const columns = dataset.files.flatMap((each) => (each.labels ?? []).filter(({ name }) => name !== each.region_column));
  const selectable = columns.filter(({ name, role, count, values }) => role !== "place" && count > 1 && count === values.length && !(name in fixed));
  const select = ({ name, values }) => {
    const chosen = new URLSearchParams(fit.where ?? "");
    return choiceField(name, "/where", chosen.get(name) ?? "", [["", "Any"], ...values.filter(Boolean)], (value) => {
      if (value) chosen.set(name, value);
      else chosen.delete(name);
      choose("where")(chosen.toString());
    });
  };
  return [
    ...reading,
    choiceField("Measure", "/observations/0/measure", fit.measure, dataset.measures.map(({ name }) => name), choose("measure")),
    choiceField("Region", "/observations/0/region", fit.region, [["", "All together"], ...dataset.regions], choose("region")),
    ...new Map(selectable.map((each) => [each.name, select(each)])).values(),
    choiceField("Model", "/model", fit.model, Object.keys(builtIn(app)), set("model")),
    numberField("Population", "/population", fit.population, set("population")),
    numberField("Infectious period (days)", "/model/infectious_period", fit.period, set("period")),
    series?.dates && textField("First date", "/start_date", fit.start, set("start"), "date"),
    numberField("Days to fit", "/duration", fit.days, set("days")),
    numberField("Days to forecast", "/forecast/days", fit.ahead, set("ahead")),
    button("Fit and forecast", app.run, "primary"),
  ];
}

function request(app) {
  const { fit } = app.state;
  const model = { ...builtIn(app)[fit.model], infectious_period: fit.period };
  const current = series?.kind === "current";
  const free = ["model.r0", "initial.I", "observations.0.reporting", ...(OWN[fit.model] ?? []).map((name) => `model.${name}`)];
  return ["fits", {
    scenario: { model, population: fit.population, initial: { I: 5 }, start_date: fit.start || undefined, duration: fit.days },
    free: free.map((path) => ({ path })),
    observations: [{ series: current ? "I" : "incidence", dataset: fit.dataset, measure: fit.measure, region: fit.region || undefined, where: Object.fromEntries(conditions(fit)) }],
    loss: { kind: current ? "squares" : "negative_binomial" },
    forecast: { days: fit.ahead },
  }];
}

const title = () => el("h2", {}, `${series.measure} in ${series.region ?? "all regions"} (${series.kind})`);

function howItWasRead() {
  const row = (each) => [each.file, each.format, each.layout, each.date_format, each.region_column, number(each.rows), each.left_out_count];
  const leftOut = dataset.files.flatMap((each) => each.left_out.map(({ line, text, reason }) => [each.file, line, text, reason]));
  return [
    el("h2", {}, "How it was read"),
    table(["File", "Format", "Layout", "Dates", "Regions from", "Rows used", "Left out"], dataset.files.map(row)),
    leftOut.length > 0 && el("details", {}, el("summary", {}, "What was left out"), table(["File", "Line", "Text", "Reason"], leftOut)),
  ];
}

function preview(app) {
  if (!series) return [el("p", { className: "hint" }, "Give a file of case counts as it was published: by date, by region, or a row for each case.")];
  app.showWarnings([...dataset.warnings, ...series.warnings]);
  const x = series.dates ?? series.time;
  return [title(), x && plot("The data", [dots("Observed", x, series.values)], "People"), ...howItWasRead()];
}

function show({ parameters, fitted: [fitted], forecast: [ahead] }) {
  const x = moments(ahead);
  const curves = [
    ...band("95% of forecasts", x, ahead.quantiles["0.025"], ahead.quantiles["0.975"], COLOURS[0]),
    dots("Observed", moments(fitted), fitted.observed),
    line("Fitted", moments(fitted), fitted.fitted, 1),
    line("Forecast", x, ahead.estimate, 0),
  ];
  const estimate = ([path, each]) => [NAMES[path] ?? words(path.split(".").at(-1)), number(each.estimate), limits(each)];
  return [figures(Object.entries(parameters).map(estimate)), title(), plot("The fit and forecast", curves, "People"), ...howItWasRead()];
}

export const fit = { live: false, load, form, preview, request, show };
