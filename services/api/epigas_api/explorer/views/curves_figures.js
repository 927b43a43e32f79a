// The numbers of the Curves tab: the large figures above its chart, and the table of outcomes below.
//
// They come from `results` (curves.js): the `solution`, and perhaps the `baseline` without measures, the `ensemble`
// over the user's ranges, and the `differences` that the measures make in that ensemble.

import { daysAfter } from "../dates.js";
import { figures, heading, hint, table } from "../dom.js";
import { ascending } from "../numbers.js";
import { accumulates, allowsReinfection, levelsOf } from "../structure.js";
import { formatDate, formatNumber, formatPeople, formatPercent, seriesName } from "../words.js";

// Every scenario has these two. Each outcome has a `label`, whether it `isTotal` or a peak, and `valueIn`, which finds
// it in a summary or in the differences.
const BASIC_OUTCOMES = [
  { label: "Infections", isTotal: true, valueIn: (summary) => summary.total_infected },
  { label: "Infectious at the peak", isTotal: false, valueIn: (summary) => summary.peak_infected },
];

// The basic outcomes, and then those that the solution reports for other series.
function reportedOutcomes(model, solution) {
  const outcomes = [...BASIC_OUTCOMES];
  for (const name of Object.keys(solution.summary.outcomes ?? {})) {
    if (name === "incidence") continue; // Its total is the infections.
    const label = name === "D" ? "Deaths" : seriesName(name);
    if (accumulates(name, model)) {
      outcomes.push({ label, isTotal: true, valueIn: (summary) => summary.outcomes[name].total });
    } else {
      outcomes.push({
        label: `${label} at the peak`,
        isTotal: false,
        valueIn: (summary) => summary.outcomes[name].peak,
      });
    }
  }
  return outcomes;
}

// The note for a figure's 90% limits in the ensemble, or null if there is no ensemble.
function limitsNote(distribution, format = formatPeople) {
  if (!distribution) return null;
  const { quantiles } = distribution;
  return `90%: ${format(quantiles["0.05"])} to ${format(quantiles["0.95"])}`;
}

// What the measures avert of an outcome, or add to it.
function avertedTile({ label, valueIn }, { solution, baseline, differences }) {
  const withoutMeasures = valueIn(baseline.summary);
  const averted = withoutMeasures - valueIn(solution.summary);
  const isWorse = Math.round(averted) < 0;

  let note = null;
  if (differences) {
    // The service's difference is the scenario less the baseline, so it is negative where something is averted. The
    // tile shows either kind of change as a positive number.
    const sign = isWorse ? 1 : -1;
    const { quantiles } = valueIn(differences);
    const [low, high] = ascending([sign * quantiles["0.05"], sign * quantiles["0.95"]]);
    note = `90%: ${formatPeople(low)} to ${formatPeople(high)}`;
  } else if (withoutMeasures >= 1) {
    note = `${formatPercent(Math.abs(averted) / withoutMeasures)} ${isWorse ? "more" : "fewer"}`;
  }
  return {
    label: `${label} ${isWorse ? "added" : "averted"}`,
    value: formatPeople(Math.abs(averted)),
    note,
    highlighted: true,
  };
}

function infectionsTile(model, { solution, ensemble }) {
  const { total_infected, attack_rate } = solution.summary;
  const hasReinfections = allowsReinfection(model) || attack_rate > 1;
  const plainNote = hasReinfections ? "people may have several" : `${formatPercent(attack_rate)} of all`;
  return {
    label: hasReinfections ? "Infections" : "Ever infected",
    value: formatPeople(total_infected),
    note: limitsNote(ensemble?.summary.total_infected) ?? plainNote,
  };
}

// The peak of a series that has a level to stay under. A capacity, such as beds, is quoted beside the peak. The other
// kind of level is the threshold at which a measure comes on, which the form already shows.
function levelTile({ series, name, value, isCapacity }, { solution, ensemble }) {
  const plainNote = isCapacity ? `at most; ${name}: ${formatNumber(value)}` : "at most";
  return {
    label: seriesName(series),
    value: formatPeople(solution.summary.outcomes[series].peak),
    note: limitsNote(ensemble?.summary.outcomes[series].peak) ?? plainNote,
  };
}

function peakTile({ solution, ensemble }) {
  const note = limitsNote(ensemble?.summary.peak_infected) ?? "infectious at once";
  return { label: "Peak", value: formatPeople(solution.summary.peak_infected), note };
}

function peakDayTile({ start_date }, { solution, ensemble }) {
  const day = solution.summary.peak_time;
  const date = start_date && formatDate(daysAfter(start_date, day));
  return {
    label: "Peak day",
    value: formatNumber(day),
    note: limitsNote(ensemble?.summary.peak_time, formatNumber) ?? date,
  };
}

function reproductionTile(label, value) {
  return { label, value: formatNumber(value), note: "infected by one case" };
}

// The row of large figures. What the measures avert comes first. To keep the row short, the peak's day gives way to a
// level beside a baseline, and R0 to a second averted total.
export function headlineFigures({ scenario, observed }, results) {
  const { solution, baseline } = results;
  const totals = reportedOutcomes(scenario.model, solution).filter((outcome) => outcome.isTotal);
  const [infections, ...otherTotals] = totals;
  const secondTotal = otherTotals.find((outcome) => outcome.label === "Deaths") ?? otherTotals[0];
  const level = levelsOf(scenario).find(({ series }) => solution.summary.outcomes?.[series]);

  const tiles = [];
  if (baseline) tiles.push(avertedTile(infections, results));
  if (baseline && secondTotal) tiles.push(avertedTile(secondTotal, results));
  tiles.push(infectionsTile(scenario.model, results));
  if (level) tiles.push(levelTile(level, results));
  tiles.push(peakTile(results));
  if (!(baseline && level)) tiles.push(peakDayTile(scenario, results));
  if (observed) {
    const lastObserved = solution.time.findLastIndex((day) => day < observed.until);
    tiles.push(reproductionTile("Rt as the data end", solution.series.rt?.[lastObserved]));
  } else if (!(baseline && secondTotal)) {
    tiles.push(reproductionTile("R0", solution.summary.r0));
  }
  return figures(tiles);
}

function isStillGrowing(solution) {
  return solution.warnings.some((warning) => warning.code === "still_growing");
}

// The elements of the table of outcomes. There are none if it would only repeat the large figures.
export function outcomesTable(scenario, { solution, baseline }) {
  const outcomes = reportedOutcomes(scenario.model, solution);
  if (!baseline) {
    if (outcomes.length === BASIC_OUTCOMES.length) return [];
    const rows = outcomes.map(({ label, valueIn }) => [label, formatPeople(valueIn(solution.summary))]);
    return [heading("Outcomes"), table(["", "People"], rows, "numbers")];
  }

  const rows = outcomes.map(({ label, valueIn }) => {
    const withoutMeasures = valueIn(baseline.summary);
    const withMeasures = valueIn(solution.summary);
    return [
      label,
      formatPeople(withoutMeasures),
      formatPeople(withMeasures),
      formatPeople(withoutMeasures - withMeasures),
    ];
  });
  let explanation = "Grey spans show when a measure is in force.";
  if (isStillGrowing(solution) || isStillGrowing(baseline)) {
    explanation += " The epidemic is not over by the last day, so some of what is averted may only be delayed.";
  }
  return [
    heading("What the measures change"),
    table(["", "Without", "With", "Averted"], rows, "numbers"),
    hint(explanation),
  ];
}
