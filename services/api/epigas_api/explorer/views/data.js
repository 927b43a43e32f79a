// The tab “Your data”. It uploads a file, shows how it was read, and lets the user choose a series of counts from it
// (series.js). It then asks one of two questions: the trend (trend.js), or a model's fit (fit.js). main.js says what a
// view is.
//
// The tab's settings are the state's `fit` (state.js), whichever the question. An upload adds these to the choice of
// series:
//   start, end         the dates of the window to fit, if they were chosen
//   samplePopulation   the population of each region, if the file is one of the samples
//   untried            whether the file is new, and its regions have not yet been read together
//   shown              whether a fit has been made with these settings, so that a link to the page makes it again

import { fetchJson, send } from "../api.js";
import { button, el, fold, heading, hint, table } from "../dom.js";
import { choiceButtons, choiceField, textField } from "../forms/fields.js";
import { fitForm } from "../forms/fit.js";
import { COUNT_KINDS, READ_OPTIONS, formatNumber, nameInWords } from "../words.js";
import { answerFit, previewFit } from "./fit.js";
import { findPopulation, isPopulationColumn } from "./population.js";
import { ADD_THEM_UP, fetchSeries, selectionFields } from "./series.js";
import { answerTrend, trendForm } from "./trend.js";

// The service's files of made-up counts, with what a fit needs to know of each.
const SAMPLES = {
  two_waves: { label: "Two waves", population: 5e6, percentReported: 40 },
  outbreak: { label: "Two regions", population: 5e4, percentReported: 30, region: "North" },
};
const QUESTIONS = [
  ["trend", "Trend and forecast"],
  ["model", "Fit a model"],
];
const AS_THE_FILE_SHOWS = ["", "As the file shows"];

// These are too large for the address, so they are not in the state.
let files = []; // as they were uploaded, so that they can be read another way
let readOptions = {};
let dataset = null; // the service's description of those files
let series = null; // the chosen counts

function asksForFit(state) {
  return state.fit.mode === "model";
}

function measureNamed(name) {
  return dataset.measures.find((measure) => measure.name === name);
}

// The column to open a new file on: its cases, or else its first counts.
function firstMeasure() {
  const counts = dataset.measures.filter(({ name }) => !isPopulationColumn(name));
  const cases = counts.find(({ name, aliases }) => name.toLowerCase() === "cases" || aliases.includes("cases"));
  return cases ?? counts[0] ?? dataset.measures[0];
}

function settingsForNewFile({ region = "", population, percentReported }) {
  const measure = firstMeasure().name;
  return {
    measure,
    region,
    where: "",
    kind: "",
    start: null,
    end: null,
    populations: {},
    samplePopulation: population,
    shares: { [measure]: percentReported },
    untried: !region,
  };
}

function postFiles() {
  const body = new FormData();
  for (const file of files) body.append("files", file);
  const query = new URLSearchParams(Object.entries(readOptions).filter(([, value]) => value));
  return fetchJson(`v1/datasets?${query}`, { method: "POST", body });
}

// Sends the files to the service, and opens the dataset that it makes. Files that are only being read another way keep
// their settings, if they still have that column and that region.
async function uploadFiles(app, { areNew, sample = {} }) {
  const sentFiles = files;
  app.drawForm();
  await app.attempt(async () => {
    let uploaded;
    try {
      uploaded = await app.whileBusy(postFiles);
    } catch (problem) {
      // The last file's results must not pass for this one's.
      if (areNew) await app.navigate(() => delete app.state.fit.dataset);
      throw problem;
    }
    if (files !== sentFiles) return; // Others were chosen meanwhile.

    dataset = uploaded;
    const { fit } = app.state;
    // Files whose first reading failed have no settings yet. Those in the state are still the last file's.
    const wereOpen = !areNew && fit.dataset;
    const keepsSettings = wereOpen && measureNamed(fit.measure) && ["", ...dataset.regions].includes(fit.region);
    const settings = keepsSettings ? {} : settingsForNewFile(sample);
    app.navigate(() => Object.assign(fit, { dataset: dataset.id, shown: false }, settings));
  });
}

async function chooseFiles(app, chosenFiles, sample) {
  if (chosenFiles.length === 0) return;
  files = [...chosenFiles];
  readOptions = {};
  await uploadFiles(app, { areNew: true, sample });
}

function sampleButton(app, name, text, className) {
  async function uploadSample() {
    const response = await send(`explorer/samples/${name}.csv`);
    const file = new File([await response.blob()], `${name}.csv`);
    await chooseFiles(app, [file], SAMPLES[name]);
  }
  return button(text, () => app.attempt(uploadSample), className);
}

// Some counts have no total over their regions, as rates do not. A new file of those opens on its first region.
async function fetchChosenSeries(fit) {
  try {
    return await fetchSeries(fit);
  } catch (problem) {
    if (!fit.untried || dataset.regions.length < 2) throw problem;
    const [region] = dataset.regions;
    const ofFirstRegion = await fetchSeries({ ...fit, region }).catch(() => null);
    if (!ofFirstRegion) throw problem;
    fit.region = region;
    return ofFirstRegion;
  }
}

async function load(app, isWanted) {
  const { fit } = app.state;
  series = null;
  if (!fit.dataset) {
    dataset = null;
    return;
  }
  if (dataset?.id !== fit.dataset) {
    // A link, or Back, has named a dataset whose files the page does not hold.
    dataset = null;
    files = [];
    dataset = await fetchJson(`v1/datasets/${encodeURIComponent(fit.dataset)}`);
  }
  const counts = await fetchChosenSeries(fit);
  delete fit.untried;
  const population = fit.mode === "model" ? await findPopulation(app, dataset) : null;
  if (isWanted()) series = { ...counts, population, aliases: measureNamed(fit.measure)?.aliases ?? [] };
}

function dropZone(app) {
  const picker = el("input", { type: "file", id: "file", multiple: true });
  picker.onchange = () => chooseFiles(app, picker.files);
  const names = files.length > 0 ? files.map((file) => file.name) : dataset?.file_names;
  const text = names ? el("strong", {}, names.join(", ")) : "Drop CSV, Excel, JSON or Parquet files here";
  const zone = el("div", { className: "drop" }, el("label", { htmlFor: "file" }, text), picker);
  zone.ondragover = (event) => event.preventDefault();
  zone.ondrop = (event) => {
    event.preventDefault();
    chooseFiles(app, event.dataTransfer.files);
  };
  return zone;
}

function sampleButtons(app) {
  const buttons = Object.entries(SAMPLES).map(([name, { label }]) => sampleButton(app, name, label, "quiet"));
  return el("div", { className: "buttons hint" }, "Made-up samples:", buttons);
}

function readOptionsFold(app) {
  const fields = Object.entries(READ_OPTIONS).map(([name, { label, choices }]) => {
    function set(value) {
      readOptions[name] = value;
      if (files.length > 0) uploadFiles(app, { areNew: false });
    }
    if (!choices) return textField(label, `/${name}`, readOptions[name], set);
    return choiceField(label, `/${name}`, readOptions[name] ?? "", [AS_THE_FILE_SHOWS, ...choices], set);
  });
  return fold("Read it another way", fields);
}

// The columns of labels, such as sex or age, in which the user has a choice to make.
function labelColumns(measure) {
  const columns = new Map(); // by name, since several files may have the same one
  for (const file of dataset.files) {
    for (const column of file.labels ?? []) {
      const namesRegions = column.name === file.region_column || column.role === "place";
      const hasAllValuesListed = column.count === column.values.length;
      const isFixedByMeasure = column.name in (measure?.where ?? {});
      if (!namesRegions && column.count > 1 && hasAllValuesListed && !isFixedByMeasure)
        columns.set(column.name, column);
    }
  }
  return [...columns.values()];
}

// The menus that choose the series and the question.
function selectionForm(app) {
  const { fit } = app.state;
  const measure = measureNamed(fit.measure);
  const choose = (settings) => app.navigate(() => Object.assign(fit, settings, { shown: false }));

  function labelField({ name, values }) {
    const where = new URLSearchParams(fit.where ?? "");
    const choices = [AS_THE_FILE_SHOWS, ...values.filter(Boolean), [ADD_THEM_UP, "Add them up"]];
    return choiceField(name, `/where/${name}`, where.get(name) ?? "", choices, (label) => {
      if (label) where.set(name, label);
      else where.delete(name);
      choose({ where: where.toString() });
    });
  }

  const measures = dataset.measures.map(({ name }) => name);
  const regions = [["", "All together"], ...dataset.regions];
  const kinds = Object.entries(COUNT_KINDS);
  return [
    choiceField("Counts of", "/measure", fit.measure, measures, (name) => choose({ measure: name, kind: "" })),
    dataset.regions.length > 1 && choiceField("Region", "/region", fit.region, regions, (region) => choose({ region })),
    ...labelColumns(measure).map(labelField),
    choiceField("The numbers are", "/kind", fit.kind || measure?.kind, kinds, (kind) => choose({ kind })),
    choiceButtons("Question", fit.mode, QUESTIONS, (mode) => choose({ mode })),
  ];
}

function form(app) {
  const elements = [dropZone(app), sampleButtons(app)];
  if (dataset) elements.push(...selectionForm(app));
  if (dataset && series) {
    const questionForm = asksForFit(app.state) ? fitForm : trendForm;
    elements.push(...questionForm(app, series));
  }
  if (files.length > 0) elements.push(readOptionsFold(app));
  return elements;
}

function howItWasRead() {
  const fileRows = [];
  const leftOutRows = [];
  for (const { file, format, layout, date_format, region_column, rows, left_out_count, left_out } of dataset.files) {
    fileRows.push([file, format, layout, date_format, region_column, formatNumber(rows), left_out_count]);
    for (const { line, text, reason } of left_out) leftOutRows.push([file, line, text, reason]);
  }
  return fold(
    "How the file was read",
    table(["File", "Format", "Layout", "Dates", "Regions from", "Rows used", "Left out"], fileRows),
    leftOutRows.length > 0 && table(["File", "Line", "Left out", "Reason"], leftOutRows),
  );
}

function regionName(fit) {
  if (fit.region) return fit.region;
  if (dataset.regions.length > 1) return "all regions";
  return dataset.regions[0] || dataset.file_names[0];
}

// The *subject* of either question: the `series`, the `fields` and the `region` that choose it in a request, its
// `title`, and the element that says how the file was read.
function subjectOf({ fit }) {
  const counted = series.measure === "count" ? "Counts" : nameInWords(series.measure);
  const aboutTotals = series.kind === "cumulative" ? `, new each ${series.period ?? "period"}` : "";
  return {
    series,
    fields: selectionFields(fit),
    region: fit.region || undefined,
    title: `${counted} in ${regionName(fit)}${aboutTotals}`,
    readingReport: howItWasRead(),
  };
}

function preview(app) {
  if (series) return asksForFit(app.state) ? previewFit(app, subjectOf(app.state)) : null;
  if (dataset) return { details: [howItWasRead()] };
  return {
    headline: [
      heading("Is it growing, and what comes next?"),
      hint(
        "Give a file of counts as it was published: by date, by region, or with a row for each case. " +
          "You get Rt and a forecast with no settings, and see how such forecasts fared before.",
      ),
      el("p", {}, sampleButton(app, "two_waves", "Try it on sample data", "primary")),
    ],
  };
}

async function answer(app, state, ask, show) {
  if (!series) return;
  const answerQuestion = asksForFit(state) ? answerFit : answerTrend;
  await answerQuestion(app, state, subjectOf(state), ask, show);
}

// A fit is slow, so it waits for its button.
function isLive(state) {
  return !asksForFit(state);
}

function runsOnOpening(state) {
  return Boolean(series) && (isLive(state) || state.fit.shown);
}

// The tab, as main.js takes it.
export const dataView = { load, form, answer, isLive, preview, runsOnOpening };
