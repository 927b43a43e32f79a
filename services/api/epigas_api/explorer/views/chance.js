// The Chance tab, which runs the scenario many times with a stochastic method. It shows the odds of an outbreak, the
// spread of the runs, their final sizes, and perhaps an animation of agents. main.js says what a view is.

import { SMALL_RUN_PEOPLE, smallRunRequest, withAgents } from "../agents.js";
import { animation } from "../charts/animation.js";
import { BLUE, SLATE, colourOf } from "../charts/colours.js";
import { diagram } from "../charts/diagram.js";
import { plot, withToolbar } from "../charts/plots.js";
import { measureSpans } from "../charts/spans.js";
import { band, line, xValuesOf } from "../charts/traces.js";
import { button, figures, fold, heading } from "../dom.js";
import { exampleField, storyElements, storyOf } from "../forms/examples.js";
import { checkField, choiceField, numberField } from "../forms/fields.js";
import { loadScenario, scenarioForm } from "../forms/scenario.js";
import { diseaseOf } from "../models.js";
import { uncertainOf } from "../ranges.js";
import { allowsReinfection, compartmentsOf, hasGroups, infectiousCompartments } from "../structure.js";
import { pageWarnings } from "../warnings.js";
import { METHODS, formatLimits, formatNumber, formatPeople, formatPercent } from "../words.js";

// While ensembles take less than this they follow the sliders, and otherwise they wait for “Run”. Chosen by judgement.
const MAX_LIVE_MS = 1500;
const SINGLE_RUNS = 8; // Chosen by judgement: enough to show how runs differ, without hiding the band.
const BAR_SHARE_OF_BIN = 0.92;

let lastEnsembleMs = 0;

// The stochastic methods that the service lists for the model. Agents mix as one population, and so take no groups.
function methodChoices(app) {
  const leftOut = hasGroups(app.state.scenario) ? ["deterministic", "agents"] : ["deterministic"];
  const kinds = app.modelInfo().methods.filter((kind) => !leftOut.includes(kind));
  return ["auto", ...kinds].map((kind) => [kind, METHODS[kind] ?? kind]);
}

function form(app) {
  const { state } = app;
  // These can make the work far longer, so they always wait for “Run”.
  const setRuns = app.edit((runs) => (state.runs = runs), { live: false });
  const setMethod = app.edit((kind) => (state.method = { kind }), { live: false });
  const setSeed = app.edit((seed) => (state.seed = seed), { live: false });
  const setWatch = (checked) => app.navigate(() => (state.watch = checked));
  return [
    exampleField(app),
    numberField("Runs", "/runs", state.runs, setRuns),
    fold(
      "Method and seed",
      choiceField("Method", "/method", state.method.kind, methodChoices(app), setMethod),
      numberField("Seed", "/seed", state.seed, setSeed),
    ),
    button("Run", app.run, "primary"),
    checkField("Watch a small agent run", "watch", state.watch, setWatch),
    heading("Scenario"),
    ...scenarioForm(app),
  ];
}

// Runs count whole people, which a fit need not give. A fraction of a case becomes one case.
function inWholePeople(scenario) {
  if (!scenario.initial) return scenario;
  const initial = {};
  for (const [compartment, count] of Object.entries(scenario.initial)) {
    initial[compartment] = count > 0 ? Math.max(1, Math.round(count)) : count;
  }
  return { ...scenario, initial };
}

// `disease` is needed only for agents.
function ensembleRequest(state, disease) {
  const scenario = state.observed ? inWholePeople(state.scenario) : state.scenario;
  const { method, runs, seed } = state;
  const scenarioAndMethod = method.kind === "agents" ? withAgents(scenario, disease, method) : { scenario, method };
  const request = { ...scenarioAndMethod, runs, seed, keep_runs: SINGLE_RUNS };

  const uncertain = uncertainOf(state);
  const hasGeometryForR0 = request.scenario.model !== scenario.model;
  if (hasGeometryForR0 && uncertain.some(({ path }) => path === "model.r0")) {
    const detail = "Moving individuals cannot take a range for R0. Choose another method.";
    throw { errors: [{ pointer: "/method", detail }] };
  }
  if (uncertain.length > 0) request.uncertain = uncertain;
  return request;
}

async function answer(app, state, ask, show) {
  const startTime = performance.now();
  const needsAgents = state.watch || state.method.kind === "agents";
  const disease = needsAgents ? await diseaseOf(app) : null;
  const request = ensembleRequest(state, disease);
  lastEnsembleMs = Infinity; // An ensemble that fails or is cancelled counts as slow.
  const ensemble = await ask("simulations", request);
  lastEnsembleMs = performance.now() - startTime;

  let player = null;
  if (ensemble.result.frames) {
    player = animation(ensemble.result.frames, "The people of one run");
  } else if (state.watch) {
    const smallRun = await ask("simulations", smallRunRequest(state, disease));
    player = animation(smallRun.result.frames, `${SMALL_RUN_PEOPLE} people with this disease`);
  }
  show(ensemble, () => draw(app, state, ensemble.result, player));
}

// What the bands and the figures describe: the runs that became outbreaks, or all runs if none did.
function describedRuns(result) {
  const { outbreak } = result;
  return {
    noun: outbreak.runs ? "outbreaks" : "runs",
    series: outbreak.series ?? result.series,
    summary: outbreak.summary ?? result.summary,
  };
}

function runsPlot(app, scenario, result) {
  const infectious = infectiousCompartments(scenario.model);
  const [compartment] = infectious;
  const { noun, series } = describedRuns(result);
  const { quantiles } = series[compartment];
  const x = xValuesOf(result);
  const colour = colourOf(compartment, compartmentsOf(scenario.model));
  const singleRuns = result.samples.map((run, index) => ({
    ...line("Single runs", x, run.series[compartment], `${SLATE}80`, { width: 1 }),
    hoverinfo: "skip",
    legendgroup: "single",
    showlegend: index === 0,
  }));
  const traces = [
    band(`90% of ${noun}`, x, quantiles["0.05"], quantiles["0.95"], colour),
    ...singleRuns,
    line(`Median of ${noun}`, x, quantiles["0.5"], colour),
  ];
  const yTitle = infectious.length > 1 ? `People in ${compartment}` : "Infectious people";
  return plot("Bands and single runs", traces, yTitle, { log: app.state.log, shapes: measureSpans(scenario, result) });
}

// The histogram of the final sizes of all runs.
function sizesPlot({ summary, outbreak }) {
  const { edges, counts } = summary.total_infected.histogram;
  const bars = {
    name: "Runs",
    type: "bar",
    x: counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2),
    y: counts,
    width: BAR_SHARE_OF_BIN * (edges[1] - edges[0]),
    marker: { color: BLUE },
  };
  const xTitle = `Ever infected (an outbreak is ${formatNumber(outbreak.threshold)} or more)`;
  return plot("The size distribution", [bars], "Runs", { xTitle, short: true });
}

function headlineFigures(model, result) {
  const { noun, summary } = describedRuns(result);
  const { probability } = result.outbreak;
  function medianTile(label, { quantiles }, format) {
    const note = `90% of ${noun}: ${format(quantiles["0.05"])} to ${format(quantiles["0.95"])}`;
    return { label, value: format(quantiles["0.5"]), note };
  }
  return figures([
    {
      label: "Odds of an outbreak",
      value: formatPercent(probability.estimate),
      note: formatLimits(probability, formatPercent),
      highlighted: true,
    },
    medianTile(allowsReinfection(model) ? "Infections" : "Ever infected", summary.total_infected, formatPeople),
    medianTile("Peak", summary.peak_infected, formatPeople),
    medianTile("Peak day", summary.peak_time, formatNumber),
  ]);
}

// An animation takes the lead if there is one, and the runs then follow it.
function draw(app, state, result, player) {
  const { scenario } = state;
  const story = storyOf(app);
  const caption = heading(`${formatNumber(result.runs)} runs`);
  const runs = withToolbar(app, caption, runsPlot(app, scenario, result), story.title);
  return {
    warnings: [...pageWarnings(state), ...result.warnings],
    headline: [...storyElements(story), headlineFigures(scenario.model, result)],
    lead: player ? player.elements : runs,
    details: [
      ...(player ? [player.legend, ...runs] : []),
      heading("How large the runs got"),
      sizesPlot(result),
      ...diagram(scenario.model),
    ],
  };
}

// The tab, as main.js takes it.
export const chanceView = { load: loadScenario, form, answer, isLive: () => lastEnsembleMs < MAX_LIVE_MS };
