// The data view: a file and how it was read, and then its trend or a model's fit.

import { get, send } from "../api.js";
import { button, choiceField, el, fold, heading, hint, pills, table, textField } from "../dom.js";
import { fitAnswer, fitForm, fitPreview, findPopulation, isPopulation } from "./fit.js";
import { trendAnswer, trendForm } from "./trend.js";
import { KINDS, READING, number, words } from "../words.js";

const SAMPLES = {
  two_waves: { label: "Two waves", population: 5e6, reported: 40 },
  outbreak: { label: "Two regions", population: 5e4, reported: 30, region: "North" },
};
const ADDED_UP = "\u0000"; // the choice to sum over a column
const readOptions = {};
let files = [], dataset = null, series = null;

async function upload(app, chosen, sample = "") {
  const again = chosen === files;
  if (!chosen.length) return;
  if (!again) for (const name of Object.keys(readOptions)) delete readOptions[name];
  files = again ? files : [...chosen];
  const [mine, body] = [files, new FormData()];
  for (const file of files) body.append("files", file);
  const query = new URLSearchParams(Object.entries(readOptions).filter(([, value]) => value));
  app.drawForm();
  await app.attempt(async () => {
    const found = await app.whileBusy(async () => (await send(`v1/datasets?${query}`, { method: "POST", body })).json()).catch(async (problem) => {
      if (!again) await app.go(() => delete app.state.fit.dataset); // or the last file's results would pass for this one's
      throw problem;
    });
    if (mine !== files) return;
    dataset = found;
    const { fit } = app.state;
    const counts = dataset.measures.filter(({ name }) => !isPopulation(name));
    const measure = counts.find(({ name, aliases }) => [name.toLowerCase(), ...aliases].includes("cases")) ?? counts[0] ?? dataset.measures[0];
    const kept = again && dataset.measures.some(({ name }) => name === fit.measure) && ["", ...dataset.regions].includes(fit.region);
    const { region = "", population, reported } = SAMPLES[sample] ?? {};
    const fresh = { measure: measure.name, region, where: "", kind: "", start: null, end: null, populations: {}, samplePopulation: population, shares: { [measure.name]: reported }, untried: !region };
    app.go(() => Object.assign(fit, { dataset: dataset.id, shown: false }, !kept && fresh));
  });
}

async function trySample(app, name) {
  const content = await (await send(`explorer/samples/${name}.csv`)).blob();
  await upload(app, [new File([content], `${name}.csv`)], name);
}

// The fields that choose the series, as every request about it takes them.
function selection({ dataset, measure, kind, where }) {
  const chosen = [...new URLSearchParams(where ?? "")];
  const [picked, summed] = [false, true].map((wanted) => chosen.filter(([, value]) => (value === ADDED_UP) === wanted));
  return { dataset, measure, kind: kind || undefined, where: picked.length ? Object.fromEntries(picked) : undefined, sum_over: summed.length ? summed.map(([name]) => name) : undefined };
}

function readSeries(fit, changes = {}) {
  const { dataset, where = {}, sum_over = [], ...plain } = { ...selection(fit), region: fit.region, ...changes };
  const lists = [...Object.entries(where).map((each) => ["where", each.join("=")]), ...sum_over.map((name) => ["sum_over", name])];
  return get(`v1/datasets/${encodeURIComponent(dataset)}/series?${new URLSearchParams([...Object.entries(plain).filter(([, value]) => value), ...lists])}`);
}

async function load(app, isWanted) {
  const { fit } = app.state;
  series = null;
  if (!fit.dataset) return void (dataset = null);
  if (dataset?.id !== fit.dataset) {
    [dataset, files] = [null, []];
    dataset = await get(`v1/datasets/${encodeURIComponent(fit.dataset)}`);
  }
  const found = await readSeries(fit).catch(async (problem) => {
    if (!fit.untried || dataset.regions.length < 2) throw problem;
    // Rates, for one, have no total. A new file then opens on its first region.
    const first = await readSeries(fit, { region: dataset.regions[0] }).catch(() => Promise.reject(problem));
    fit.region = dataset.regions[0];
    return first;
  });
  delete fit.untried;
  const population = fit.mode === "model" && (await findPopulation(app, dataset, (measure) => readSeries(fit, { measure, kind: "" })));
  if (isWanted()) series = { ...found, population, aliases: dataset.measures.find(({ name }) => name === fit.measure)?.aliases ?? [] };
}

function fileForm(app) {
  const picker = el("input", { type: "file", id: "file", multiple: true, onchange: () => upload(app, picker.files) });
  const names = files.length ? files.map(({ name }) => name) : dataset?.file_names;
  const drop = el("div", { className: "drop" }, el("label", { htmlFor: "file" }, names ? el("strong", {}, names.join(", ")) : "Drop CSV, Excel, JSON or Parquet files here"), picker);
  drop.ondragover = (event) => event.preventDefault();
  drop.ondrop = (event) => {
    event.preventDefault();
    upload(app, event.dataTransfer.files);
  };
  const option = ([name, [label, choices]]) => {
    const set = (value) => {
      readOptions[name] = value;
      upload(app, files);
    };
    return choices ? choiceField(label, `/${name}`, readOptions[name] ?? "", [["", "As the file shows"], ...choices], set) : textField(label, `/${name}`, readOptions[name], set);
  };
  const sample = ([name, { label }]) => button(label, () => app.attempt(() => trySample(app, name)), "quiet");
  return [
    drop,
    el("div", { className: "buttons hint" }, "Made-up samples:", Object.entries(SAMPLES).map(sample)),
    files.length > 0 && fold("Read it another way", Object.entries(READING).map(option)),
  ];
}

function form(app) {
  const { fit } = app.state;
  if (!dataset) return fileForm(app);
  const choose = (name) => (value) => app.go(() => Object.assign(fit, { [name]: value, shown: false }, name === "measure" && { kind: "" }));
  const measure = dataset.measures.find(({ name }) => name === fit.measure);
  const columns = dataset.files.flatMap((each) => (each.labels ?? []).filter(({ name }) => name !== each.region_column));
  const selectable = columns.filter(({ name, role, count, values }) => role !== "place" && count > 1 && count === values.length && !(name in (measure?.where ?? {})));
  const select = ({ name, values }) => {
    const chosen = new URLSearchParams(fit.where ?? "");
    return choiceField(name, `/where/${name}`, chosen.get(name) ?? "", [["", "As the file shows"], ...values.filter(Boolean), [ADDED_UP, "Add them up"]], (value) => {
      if (value) chosen.set(name, value);
      else chosen.delete(name);
      choose("where")(chosen.toString());
    });
  };
  const [drop, samples, reading] = fileForm(app);
  return [
    drop,
    samples,
    choiceField("Counts of", "/measure", fit.measure, dataset.measures.map(({ name }) => name), choose("measure")),
    dataset.regions.length > 1 && choiceField("Region", "/region", fit.region, [["", "All together"], ...dataset.regions], choose("region")),
    ...new Map(selectable.map((each) => [each.name, select(each)])).values(),
    choiceField("The numbers are", "/kind", fit.kind || measure?.kind, Object.entries(KINDS), choose("kind")),
    pills("Question", fit.mode, [["trend", "Trend and forecast"], ["model", "Fit a model"]], choose("mode")),
    ...(!series ? [] : fit.mode === "model" ? fitForm(app, series) : trendForm(app, series)),
    reading,
  ];
}

function howItWasRead() {
  const row = (each) => [each.file, each.format, each.layout, each.date_format, each.region_column, number(each.rows), each.left_out_count];
  const leftOut = dataset.files.flatMap((each) => each.left_out.map(({ line, text, reason }) => [each.file, line, text, reason]));
  return fold(
    "How the file was read",
    table(["File", "Format", "Layout", "Dates", "Regions from", "Rows used", "Left out"], dataset.files.map(row)),
    leftOut.length > 0 && table(["File", "Line", "Left out", "Reason"], leftOut),
  );
}

// What both questions are asked about.
function subject({ fit }) {
  const place = fit.region || (dataset.regions.length === 1 ? dataset.regions[0] : dataset.regions.length && "all regions");
  const rises = series.kind === "cumulative" ? `, new each ${series.period ?? "period"}` : "";
  const title = `${series.measure === "count" ? "Counts" : words(series.measure)} in ${place || dataset.file_names[0]}${rises}`;
  return { series, fields: selection(fit), region: fit.region || undefined, title, reading: howItWasRead() };
}

function preview(app) {
  if (series) return app.state.fit.mode === "model" ? fitPreview(app, subject(app.state)) : null;
  if (dataset) return { details: [howItWasRead()] };
  return {
    headline: [
      heading("Is it growing, and what comes next?"),
      hint("Give a file of counts as it was published: by date, by region, or with a row for each case. You get Rt and a forecast with no settings, and see how such forecasts fared before."),
      el("p", {}, button("Try it on sample data", () => app.attempt(() => trySample(app, "two_waves")), "primary")),
    ],
  };
}

const answer = (app, state, ask, show) => series && (state.fit.mode === "model" ? fitAnswer : trendAnswer)(app, state, subject(state), ask, show);
const isLive = ({ fit }) => fit.mode !== "model";

export const data = { isLive, load, form, preview, answer, startsAlone: (state) => Boolean(series) && (isLive(state) || state.fit.shown) };
