// The charts that the Curves tab can show of one scenario.
//
// A chart is { key, label, yTitle, traces, alwaysLinear }. `traces()` is a function, since only two charts are drawn at
// a time. They are made from `results`, which holds the scenario's `solution`, and perhaps its `baseline`, which is the
// solution without measures, and an `ensemble` of solutions over the user's ranges.

import { sum } from "../numbers.js";
import {
  compartmentsOf,
  infectiousCompartments,
  isFlow,
  levelsOf,
  livingCompartments,
  outcomesOf,
} from "../structure.js";
import { formatNumber, nameInWords, seriesName } from "../words.js";
import { BLACK, GREY, colourOf, nthBrokenDash, nthColour, nthDash } from "./colours.js";
import { band, dots, levelLine, line, lineAtOne, xValuesOf } from "./traces.js";

// Both are chosen by judgement: more would crowd the row of buttons, and the legend.
const MAX_OUTCOME_CHARTS = 4;
const MAX_INFECTIOUS_LINES = 6;

const BASELINE_STYLE = { dash: "dot", width: 2 };

// A flow's counts for each interval as a rate per day. Nothing has flowed by time 0, and the last interval may be
// shorter than the others.
function perDay(counts, time) {
  return counts.map((count, index) => (index === 0 ? null : count / (time[index] - time[index - 1])));
}

// The people in some compartments together, at each time.
function totalOf(series, compartments, time) {
  return time.map((_, index) => sum(compartments.map((name) => series[name][index])));
}

// One series, with its band and its baseline where there are any.
function seriesTraces(scenario, { solution, baseline, ensemble }, name) {
  const x = xValuesOf(solution);
  const plotted = (values) => (isFlow(name) ? perDay(values, solution.time) : values);
  const colour = colourOf(name, compartmentsOf(scenario.model));
  const quantiles = ensemble?.series[name]?.quantiles;

  const traces = [];
  if (quantiles) traces.push(band("90% band", x, plotted(quantiles["0.05"]), plotted(quantiles["0.95"]), colour));
  let label = name === "rt" ? "Rt" : seriesName(name);
  if (baseline) {
    traces.push(line("Without", x, plotted(baseline.series[name]), GREY, BASELINE_STYLE));
    label = "With measures";
  }
  traces.push(line(label, x, plotted(solution.series[name]), colour));
  return traces;
}

// The capacities and the triggers' thresholds that belong to any of these series.
function levelTraces(scenario, { solution }, names) {
  const levels = levelsOf(scenario).filter((level) => names.includes(level.series));
  return levels.map(({ name, value, isCapacity }) => {
    const label = `${nameInWords(name)}: ${formatNumber(value)}`;
    return levelLine(label, xValuesOf(solution), value, isCapacity ? BLACK : GREY);
  });
}

// Several infectious compartments are drawn as their sum, which is what the peak is of, with each under it.
function summedInfectiousTraces({ model }, { solution, baseline, ensemble }) {
  const x = xValuesOf(solution);
  const infectious = infectiousCompartments(model);
  const total = (result) => totalOf(result.series, infectious, solution.time);

  const traces = [];
  if (baseline) traces.push(line("All, without", x, total(baseline), GREY, BASELINE_STYLE));
  traces.push(line(baseline ? "All, with measures" : "All", x, total(solution), BLACK));
  for (const [index, name] of infectious.slice(0, MAX_INFECTIOUS_LINES).entries()) {
    const colour = colourOf(name, compartmentsOf(model));
    if (ensemble) {
      const { quantiles } = ensemble.series[name];
      traces.push({ ...band(name, x, quantiles["0.05"], quantiles["0.95"], colour), showlegend: false });
    }
    traces.push(line(name, x, solution.series[name], colour, { dash: nthBrokenDash(index), width: 1.5 }));
  }
  return traces;
}

function seriesChart(scenario, results, name) {
  const label = seriesName(name);
  return {
    key: name,
    label,
    yTitle: isFlow(name) ? `${label} a day` : label,
    traces: () => [...seriesTraces(scenario, results, name), ...levelTraces(scenario, results, [name])],
  };
}

// New infections. A scenario that was fitted to them has the infections that the file implies beside it.
function incidenceChart({ scenario, observed }, results) {
  const chart = seriesChart(scenario, results, "incidence");
  if (observed && scenario.start_date && observed.series === "incidence") {
    chart.traces = () => [
      dots("Implied by the file", observed.dates, observed.values),
      ...seriesTraces(scenario, results, "incidence"),
    ];
  }
  return chart;
}

function infectiousChart(scenario, results) {
  const infectious = infectiousCompartments(scenario.model);
  function traces() {
    const curves =
      infectious.length > 1
        ? summedInfectiousTraces(scenario, results)
        : seriesTraces(scenario, results, infectious[0]);
    return [...curves, ...levelTraces(scenario, results, infectious)];
  }
  return { key: "infectious", label: "Infectious", yTitle: "Infectious people", traces };
}

function rtChart(scenario, results) {
  const traces = () => [...seriesTraces(scenario, results, "rt"), lineAtOne(xValuesOf(results.solution))];
  return { key: "rt", label: "Rt", yTitle: "Rt", alwaysLinear: true, traces };
}

// The prevalence in each group, as a percentage of its living people.
function groupsChart({ model, country }, { solution }) {
  function groupLine([name, { series }], groupIndex) {
    const infectious = totalOf(series, infectiousCompartments(model), solution.time);
    const living = totalOf(series, livingCompartments(model), solution.time);
    const percentages = infectious.map((count, index) => (100 * count) / living[index]);
    return line(name, xValuesOf(solution), percentages, nthColour(groupIndex), { dash: nthDash(groupIndex) });
  }
  return {
    key: "groups",
    label: country ? "By age" : "By group",
    yTitle: "Infectious (% of the group)",
    traces: () => Object.entries(solution.groups).map(groupLine),
  };
}

function everyoneChart({ model }, { solution }) {
  const compartments = compartmentsOf(model);
  function compartmentLine(name, index) {
    const colour = colourOf(name, compartments);
    const trace = line(seriesName(name), xValuesOf(solution), solution.series[name], colour, { dash: nthDash(index) });
    // Water or mosquitoes would dwarf the people, so they start hidden. A name in D is taken to be the dead.
    const holdsPeople = livingCompartments(model).includes(name) || name.startsWith("D");
    return { ...trace, visible: holdsPeople ? true : "legendonly" };
  }
  return { key: "everyone", label: "Everyone", yTitle: "People", traces: () => compartments.map(compartmentLine) };
}

// The charts of the state's scenario, in the order of their buttons. The first is shown unless another is chosen, so
// an outcome with a level to stay under, such as patients against beds, comes first.
export function chartsOf(state, results) {
  const { scenario, observed } = state;
  const { solution } = results;
  const infectious = infectiousCompartments(scenario.model);
  const outcomes = outcomesOf(scenario)
    .filter((name) => name !== "incidence" && !infectious.includes(name))
    .slice(0, MAX_OUTCOME_CHARTS);
  const hasLevel = (name) => levelsOf(scenario).some((level) => level.series === name);
  const outcomeChart = (name) => seriesChart(scenario, results, name);

  const charts = outcomes.filter(hasLevel).map(outcomeChart);
  if (observed) charts.push(incidenceChart(state, results), infectiousChart(scenario, results));
  else charts.push(infectiousChart(scenario, results), incidenceChart(state, results));
  charts.push(...outcomes.filter((name) => !hasLevel(name)).map(outcomeChart));
  if (solution.series.rt?.some((value) => value != null)) charts.push(rtChart(scenario, results));
  if (Object.keys(solution.groups ?? {}).length > 1) charts.push(groupsChart(scenario, results));
  charts.push(everyoneChart(scenario, results));
  return charts;
}
