// From a file's counts and the user's few settings to a request for a fit. The rest of the request is filled in here.
//
// `fit` is the state's settings (state.js), and `series` the counts that were chosen (views/data.js). A series' `kind`
// is "new" for incidence, "cumulative" for its running total, or "current" for prevalence. Days are counted from its
// first.

import { DAYS_PER_WEEK, DAYS_PER_YEAR, daysAfter, daysBetween } from "./dates.js";
import { BUILT_IN_MODELS, builtInModel } from "./models.js";
import { largestCount, sum } from "./numbers.js";
import { formatPeople } from "./words.js";

const MONTH_DAYS = 30;
const SEVERE_OUTCOME_WORDS = /death|dead|died|hosp|osped|admi|icu\b|intensiv|\bbeds?\b/i;

// The numbers below are all judged.

// Unless dates are chosen, the window is the longer of these. A longer one holds more data, and more changes in
// behaviour that the model must follow.
const WINDOW_DAYS = 18 * DAYS_PER_WEEK;
const WINDOW_PERIODS = 16;

const ASSUMED_PERCENT_REPORTED = 30; // for counts of cases

// Where the search starts. The caps leave it people to infect.
const FIRST_R0 = 1.5;
const POPULATION_OVER_MAX_INFECTIOUS = 10;
const POPULATION_OVER_MAX_IMMUNE = 2;

// The drift is a random walk in transmission. Its steps are a week apart or more, with at least two counts to each, and
// few enough for a quick fit.
const MIN_COUNTS_PER_DRIFT_STEP = 2;
const MAX_DRIFT_STEPS = 60;
const SHORT_PERIOD_DAYS = 3; // A week already holds two periods of this length.

// The days that one count covers. The service gives none for periods of uneven length, which are taken as months.
export function periodDaysOf(series) {
  return series.period_days ?? MONTH_DAYS;
}

// Whether the counts seem to be of deaths or of hospital patients, and not of cases.
export function countsSevereOutcomes({ measure, aliases }) {
  return aliases.includes("deaths") || SEVERE_OUTCOME_WORDS.test(measure.replaceAll("_", " "));
}

// The key in `fit.populations`. A population that was typed holds only for the region and labels that it was typed for.
export function populationKey(fit) {
  return `${fit.region} ${fit.where ?? ""}`;
}

// The population that was typed, or else the one that was found (views/population.js), if any.
export function populationOf(fit, series) {
  return fit.populations[populationKey(fit)] ?? series.population?.size;
}

// The percentage of infections that the counts are. For severe outcomes it is null until the user gives it.
export function percentReported(fit, series) {
  const assumed = countsSevereOutcomes(series) ? null : ASSUMED_PERCENT_REPORTED;
  return fit.shares[fit.measure] ?? assumed;
}

// The series' new or current `counts`, with their `days`. A running total is differenced.
export function countsOf({ dates, time, values, kind }) {
  const days = time ?? dates.map((date) => daysBetween(dates[0], date));
  if (kind !== "cumulative") return { days, counts: values };
  const counts = values.map((total, index) => {
    const previous = values[index - 1];
    return total == null || previous == null ? null : total - previous;
  });
  return { days, counts };
}

// The `firstDay` and the `lastDay` to fit. By default a dated series is fitted over its last weeks, from a count that
// is above zero.
export function windowOf(fit, series) {
  const { days, counts } = countsOf(series);
  if (!series.dates) return { firstDay: 0, lastDay: days.at(-1) };

  const dayOf = (date) => daysBetween(series.dates[0], date);
  const lastDay = fit.end ? dayOf(fit.end) : days.at(-1);
  if (fit.start) return { firstDay: dayOf(fit.start), lastDay };
  const earliest = lastDay - Math.max(WINDOW_DAYS, WINDOW_PERIODS * periodDaysOf(series));
  const firstDay = days.find((day, index) => day >= earliest && counts[index] > 0) ?? 0;
  return { firstDay, lastDay };
}

// A problem in the service's own form, so that it is shown beside the field at `pointer`.
function refusal(pointer, detail) {
  return { errors: [{ pointer, detail }] };
}

// The infections that the counts imply, from one day to just before another. `reporting` is the share that is counted.
function infectionsBetween(series, reporting, startDay, endDay) {
  const { days, counts } = countsOf(series);
  const within = counts.filter((_, index) => days[index] >= startDay && days[index] < endDay);
  return sum(within.map((count) => Math.max(0, count ?? 0))) / reporting;
}

// The fewest people who must have been infected in the window: the sum of new counts, or the peak of current ones.
function leastInfected(series, reporting, { firstDay, lastDay }) {
  if (series.kind !== "current") return infectionsBetween(series, reporting, firstDay, lastDay + 1);
  const { days, counts } = countsOf(series);
  return largestCount(counts.filter((_, index) => days[index] >= firstDay && days[index] <= lastDay)) / reporting;
}

// The infectious and the immune on the window's first day. The first is only a guess for the search to start from.
function initialCounts(fit, series, { population, reporting, firstDay }) {
  const isPrevalence = series.kind === "current";
  const openingDays = Math.max(DAYS_PER_WEEK, periodDaysOf(series));
  const perDay = infectionsBetween(series, reporting, firstDay, firstDay + openingDays) / openingDays;
  // Prevalence is the mean of current counts, or else daily incidence times the infectious period.
  const prevalence = perDay * (isPrevalence ? periodDaysOf(series) : fit.period);
  const infectious = Math.min(population / POPULATION_OVER_MAX_INFECTIOUS, Math.max(1, Math.round(prevalence)));
  if (isPrevalence) return { I: infectious, R: 0 };

  // Those infected in the year before the window are taken as immune.
  const infectedBefore = infectionsBetween(series, reporting, firstDay - DAYS_PER_YEAR, firstDay);
  return { I: infectious, R: Math.round(Math.min(population / POPULATION_OVER_MAX_IMMUNE, infectedBefore)) };
}

// The numbers to estimate. A model's own parameters shape its curve as a drift would, so they are free only without
// one. The latent period is always an assumption.
function freeParameters(fit) {
  const paths = ["model.r0", "initial.I"];
  if (!fit.drift) {
    const names = Object.keys(BUILT_IN_MODELS[fit.model]).filter((name) => name !== "latent_period");
    paths.push(...names.map((name) => `model.${name}`));
  }
  return paths.map((path) => ({ path }));
}

function driftStepDays(series, duration) {
  const periodDays = periodDaysOf(series);
  const shortest = periodDays > SHORT_PERIOD_DAYS ? MIN_COUNTS_PER_DRIFT_STEP * periodDays : 0;
  return Math.max(DAYS_PER_WEEK, shortest, Math.ceil(duration / MAX_DRIFT_STEPS));
}

// The body for POST /v1/fits. It throws a problem if the settings cannot be right.
export function fitRequest(state, { series, fields, region }) {
  const { fit } = state;
  const population = populationOf(fit, series);
  const reporting = percentReported(fit, series) / 100;
  const { firstDay, lastDay } = windowOf(fit, series);
  if (!population) throw refusal("/population", "Give the population.");
  if (!(reporting > 0 && reporting <= 1)) {
    throw refusal("/reporting", "Give the percentage of all infections that these counts are, above 0 and up to 100.");
  }
  if (!(lastDay > firstDay)) throw refusal("/duration", "Give a last date after the first.");
  const infected = leastInfected(series, reporting, { firstDay, lastDay });
  if (infected > population) {
    throw refusal(
      "/reporting",
      `At this share, the counts mean ${formatPeople(infected)} infected among ${formatPeople(population)} people. ` +
        "Raise it, or check the population.",
    );
  }

  const duration = lastDay - firstDay;
  const areWholeNumbers = countsOf(series).counts.every((count) => count == null || Number.isInteger(count));
  return {
    scenario: {
      model: builtInModel(state, fit.model, { r0: FIRST_R0, infectious_period: fit.period }),
      population,
      initial: initialCounts(fit, series, { population, reporting, firstDay }),
      start_date: series.dates ? daysAfter(series.dates[0], firstDay) : undefined,
      duration,
    },
    free: freeParameters(fit),
    observations: [{ series: series.kind === "current" ? "I" : "incidence", ...fields, region, reporting }],
    loss: { kind: areWholeNumbers ? "negative_binomial" : "log_squares" },
    drift: fit.drift ? { every: driftStepDays(series, duration) } : undefined,
    forecast: { days: fit.ahead },
  };
}
