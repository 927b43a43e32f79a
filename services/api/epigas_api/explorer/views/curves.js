// The Curves tab, which solves the scenario's equations with and without its measures. main.js says what a view is.
//
// What it shows is drawn from `results`, of which only the first is always there:
//   solution      the scenario's solution
//   baseline      the solution without its measures
//   ensemble      the solutions for draws from the user's ranges, as quantiles
//   differences   the quantiles of what the measures change, over those same draws

import { chartsOf } from "../charts/charts.js";
import { diagram } from "../charts/diagram.js";
import { plot, withToolbar } from "../charts/plots.js";
import { measureSpans } from "../charts/spans.js";
import { heading } from "../dom.js";
import { exampleField, storyElements, storyOf } from "../forms/examples.js";
import { checkField, choiceButtons } from "../forms/fields.js";
import { loadScenario, scenarioForm } from "../forms/scenario.js";
import { uncertainOf } from "../ranges.js";
import { isCustom, isMeasure, outcomesOf } from "../structure.js";
import { pageWarnings } from "../warnings.js";
import { headlineFigures, outcomesTable } from "./curves_figures.js";
import { answerEveryModel } from "./every_model.js";

// The draws from the ranges. Chosen by judgement: more give a steadier band, which follows a slider more slowly.
const DRAWS = 400;

function form(app) {
  const { state } = app;
  const setEvery = app.rebuild((checked) => (state.every = checked));
  const everyModel =
    !isCustom(state.scenario.model) && checkField("Show it under every model", "every", state.every, setEvery);
  return [exampleField(app), ...scenarioForm(app, everyModel)];
}

// The curves are shown as soon as they are solved, and again with their bands if there are ranges.
async function answer(app, state, ask, show) {
  const { model, interventions = [] } = state.scenario;
  if (state.every && !isCustom(model)) {
    await answerEveryModel(app, state, ask, show);
    return;
  }

  const outcomes = outcomesOf(state.scenario);
  const scenario = { ...state.scenario, outcomes: outcomes.length > 0 ? outcomes : undefined };
  const measures = interventions.filter((intervention) => isMeasure(intervention, model));
  const background = interventions.filter((intervention) => !isMeasure(intervention, model));
  const baselineScenario = { ...scenario, interventions: background };
  const [solved, solvedBaseline] = await Promise.all([
    ask("solve", scenario),
    measures.length > 0 ? ask("solve", baselineScenario).catch(() => null) : null,
  ]);
  const results = { solution: solved.result, baseline: solvedBaseline?.result };
  app.lastSummary = solved.result.summary;
  show(solved, () => draw(app, state, results));

  // The measures come last, so that a path to any other intervention is the same in both scenarios.
  const reordered = [...background, ...measures];
  const uncertain = uncertainOf(state, (index) => reordered.indexOf(interventions[index]));
  if (uncertain.length === 0) return;

  // The seed is fixed, so that the band does not flicker as a slider moves.
  const sampling = { uncertain, runs: DRAWS, seed: 1, method: { kind: "deterministic" } };
  if (solvedBaseline) {
    const alternatives = { measures: { ...scenario, interventions: reordered } };
    const comparison = await ask("comparisons", { baseline: baselineScenario, alternatives, ...sampling });
    const ensemble = comparison.result.alternatives.measures;
    const differences = comparison.result.differences.measures;
    show(comparison, () => draw(app, state, { ...results, ensemble, differences }));
  } else {
    const simulation = await ask("simulations", { scenario, ...sampling });
    show(simulation, () => draw(app, state, { ...results, ensemble: simulation.result }));
  }
}

// The chart that the user chose leads. A second one follows it, which is of Rt where it can be.
function draw(app, state, results) {
  const { scenario } = state;
  const charts = chartsOf(state, results);
  const leading = charts.find((chart) => chart.key === app.state.sight) ?? charts[0];
  const others = charts.filter((chart) => chart !== leading);
  const second = others.find((chart) => chart.key === "rt") ?? others[0];

  const shapes = measureSpans(scenario, results.solution);
  function plotOf(label, chart, { short = false } = {}) {
    return plot(label, chart.traces(), chart.yTitle, { shapes, short, log: app.state.log && !chart.alwaysLinear });
  }

  const choices = charts.map(({ key, label }) => [key, label]);
  const setLeading = app.redraw((key) => (app.state.sight = key));
  const chooser = choiceButtons("Show", leading.key, choices, setLeading);
  const leadingPlot = plotOf("The course of the epidemic", leading);
  const story = storyOf(app);
  return {
    warnings: [...pageWarnings(state), ...results.solution.warnings],
    headline: [...storyElements(story), headlineFigures(state, results)],
    lead: withToolbar(app, chooser, leadingPlot, story.title, { offersLog: !leading.alwaysLinear }),
    details: [
      ...diagram(scenario.model),
      ...outcomesTable(scenario, results),
      heading(second.key === "rt" ? "Rt: above 1, the epidemic grows" : second.label),
      plotOf("A second view of the course", second, { short: true }),
    ],
  };
}

// The tab, as main.js takes it.
export const curvesView = { load: loadScenario, form, answer, isLive: () => true };
