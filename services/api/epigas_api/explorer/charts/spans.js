// The grey spans behind a result's curves, which show when a measure such as distancing is in force.

import { MS_PER_DAY } from "../dates.js";
import { dayOf, isMeasure } from "../structure.js";
import { span, xValuesOf } from "./traces.js";

// The most spans for one repeating measure, and for all triggers together. Chosen by judgement: more are slow to draw,
// and merge.
const MAX_SPANS = 100;

// The periods of a measure that is set by time, each as { from, to } in days.
function timedPeriods(scenario, measure, lastDay) {
  const start = dayOf(scenario, measure.start ?? 0);
  // With no end, a change of a parameter lasts, while a move of people happens at once.
  const defaultEnd = measure.kind === "change" ? lastDay : start;
  const length = (dayOf(scenario, measure.end) ?? defaultEnd) - start;
  if (!measure.repeat_every) return [{ from: start, to: start + length }];

  const repeats = Math.floor((lastDay - start) / measure.repeat_every) + 1;
  const shownRepeats = Math.max(1, Math.min(MAX_SPANS, repeats));
  return Array.from({ length: shownRepeats }, (_, repeat) => {
    const from = start + repeat * measure.repeat_every;
    return { from, to: from + length };
  });
}

// The periods of the measures that have a trigger, from the result's list of their switches on and off.
function triggeredPeriods(switches, lastDay) {
  const switchesOn = switches.filter((event) => event.on).slice(0, MAX_SPANS);
  return switchesOn.map((on) => {
    const off = switches.find((event) => event.intervention === on.intervention && event.time > on.time);
    return { from: on.time, to: off?.time ?? lastDay };
  });
}

// The shapes for a plot of this scenario's result.
export function measureSpans(scenario, result) {
  const lastDay = result.time.at(-1);
  const isDated = xValuesOf(result) === result.dates;

  function xOf(day) {
    if (!isDated) return day;
    return new Date(Date.parse(scenario.start_date) + day * MS_PER_DAY).toISOString();
  }

  const isTimedMeasure = (intervention) => !intervention.when && isMeasure(intervention, scenario.model);
  const timedMeasures = (scenario.interventions ?? []).filter(isTimedMeasure);
  const periods = [
    ...timedMeasures.flatMap((measure) => timedPeriods(scenario, measure, lastDay)),
    ...triggeredPeriods(result.switches ?? [], lastDay),
  ];
  return periods
    .filter(({ from }) => from <= lastDay)
    .map(({ from, to }) => span(xOf(from), xOf(Math.min(to, lastDay))));
}
