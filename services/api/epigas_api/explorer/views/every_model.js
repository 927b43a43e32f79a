// The Curves tab when “Show it under every model” is ticked: the same R0 and infectious period under each built-in
// model, so that only their assumptions differ.

import { nthColour, nthDash } from "../charts/colours.js";
import { plot, withToolbar } from "../charts/plots.js";
import { measureSpans } from "../charts/spans.js";
import { line, xValuesOf } from "../charts/traces.js";
import { heading, hint, table } from "../dom.js";
import { BUILT_IN_MODELS, builtInModel, diseaseOf } from "../models.js";
import { hasGroups } from "../structure.js";
import { pageWarnings } from "../warnings.js";
import { MODELS, formatNumber, formatPeople, formatPercent } from "../words.js";

const TITLE = "The same R0 and infectious period under every model";

// Two curves count as one if they never differ by this share of the peak. Chosen by judgement: it is about the width of
// a line.
const SAME_CURVE_TOLERANCE = 0.01;

// Solves and shows the scenario under each model. It takes the arguments of a view's `answer` (main.js).
export async function answerEveryModel(app, state, ask, show) {
  const { scenario } = state;
  const disease = await diseaseOf(app);
  const chosen = await ask("solve", scenario);

  // Gives nothing if that model cannot run the scenario.
  async function solveUnder(kind) {
    if (kind === scenario.model.kind) return chosen.result;
    if (hasGroups(scenario) && !app.modelInfo(kind).takes_groups) return null;
    const answer = await ask("solve", { ...scenario, model: builtInModel(state, kind, disease) }).catch(() => null);
    return answer?.result;
  }

  const kinds = Object.keys(BUILT_IN_MODELS);
  const solutions = await Promise.all(kinds.map(solveUnder));
  const models = kinds.map((kind, index) => ({ title: MODELS[kind].title, solution: solutions[index] }));
  show(chosen, () => draw(app, state, chosen.result, models));
}

function hasSameCurve(trace, { series, summary }) {
  const tolerance = SAME_CURVE_TOLERANCE * summary.peak_infected;
  return trace.y.every((value, index) => Math.abs(value - series.I[index]) < tolerance);
}

// Models that give the same curve share a line, since one would hide the other.
function tracesOf(models) {
  const traces = [];
  for (const [index, { title, solution }] of models.entries()) {
    if (!solution) continue;
    const twin = traces.find((trace) => hasSameCurve(trace, solution));
    if (twin) twin.name += ` = ${title}`;
    else traces.push(line(title, xValuesOf(solution), solution.series.I, nthColour(index), { dash: nthDash(index) }));
  }
  return traces;
}

function tableRow({ title, solution }) {
  const { peak_infected, peak_time, attack_rate } = solution.summary;
  return [title, formatPeople(peak_infected), formatNumber(peak_time), formatPercent(attack_rate)];
}

function draw(app, state, chosenSolution, models) {
  const rows = models.filter((model) => model.solution).map(tableRow);
  const unsolved = models.filter((model) => !model.solution).map((model) => model.title);
  const options = { shapes: measureSpans(state.scenario, chosenSolution), log: app.state.log };
  const box = plot("The infectious under every model", tracesOf(models), "Infectious people", options);
  return {
    warnings: [...pageWarnings({ ...state, ranges: {} }), ...chosenSolution.warnings], // Ranges play no part here.
    headline: [
      heading(TITLE),
      hint("Each model changes one assumption of SIR. Choose one under “Model” to set its own numbers."),
    ],
    lead: withToolbar(app, hint(""), box, TITLE),
    details: [
      table(["Model", "Peak", "Peak day", "Ever infected"], rows, "numbers"),
      unsolved.length > 0 && hint(`These cannot run this scenario: ${unsolved.join(", ")}.`),
    ],
  };
}
