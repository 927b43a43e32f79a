// The charts that the curves can show. Each has a key, a label, and a function that gives its traces and its axis.

import { dayOf } from "../forms/measures.js";
import { BLACK, COLOURS, DASHES, GREY, band, colourOf, dots, level, levelOne, line, moments, span } from "./plots.js";
import { compartmentsOf, infectiousOf, isMeasure, levelsOf, livingOf, outcomesOf } from "../structure.js";
import { DAY, number, seriesName, words } from "../words.js";

const MOST_SPANS = 100;

// Grey spans behind the curves, for timed and triggered measures.
export function measureSpans(scenario, curve) {
  const last = curve.time.at(-1);
  const dated = moments(curve) === curve.dates;
  const place = (day) => (dated ? new Date(Date.parse(scenario.start_date) + day * DAY).toISOString() : day);
  const timed = (scenario.interventions ?? []).filter((each) => !each.when && isMeasure(each, scenario.model)).flatMap((each) => {
    const start = dayOf(scenario, each.start ?? 0);
    const length = (dayOf(scenario, each.end) ?? (each.kind === "change" ? last : start)) - start;
    const times = each.repeat_every ? Math.max(1, Math.min(MOST_SPANS, Math.floor((last - start) / each.repeat_every) + 1)) : 1;
    return Array.from({ length: times }, (_, k) => start + k * (each.repeat_every ?? 0)).map((from) => [from, from + length]);
  });
  const switches = curve.switches ?? [];
  const triggered = switches.filter(({ on }) => on).slice(0, MOST_SPANS).map((on) => {
    return [on.time, switches.find((off) => off.intervention === on.intervention && off.time > on.time)?.time ?? last];
  });
  return [...timed, ...triggered].filter(([from]) => from <= last).map(([from, to]) => span(place(from), place(Math.min(to, last))));
}

// `acting` is the solution, `without` that with no measures, and `spread` the ensemble over the ranges.
export function sightsOf({ scenario, observed }, acting, without, spread) {
  const { model } = scenario;
  const [x, compartments, infectious] = [moments(acting), compartmentsOf(model), infectiousOf(model)];

  function course(name) {
    // Nothing has flowed by time 0, and the last interval may be shorter than the others.
    const flows = name === "incidence" || name.includes(":");
    const own = (values) => (flows ? values.map((value, k) => (k ? value / (acting.time[k] - acting.time[k - 1]) : null)) : values);
    const [colour, limits] = [colourOf(name, compartments), spread?.series[name]?.quantiles];
    const label = without ? "With measures" : name === "rt" ? "Rt" : seriesName(name);
    return [
      limits && band("90% band", x, own(limits["0.05"]), own(limits["0.95"]), colour),
      without && line("Without", x, own(without.series[name]), GREY, "dot", 2),
      line(label, x, own(acting.series[name]), colour),
    ].filter(Boolean);
  }
  const levels = (names) => levelsOf(scenario).filter(({ series }) => names.includes(series)).map(({ name, value, capacity }) => level(`${words(name)}: ${number(value)}`, x, value, capacity ? BLACK : GREY));
  // Several infectious compartments are drawn as their sum, which is what the peak is of, with each under it.
  const sum = ({ series }) => x.map((_, k) => infectious.reduce((total, name) => total + series[name][k], 0));
  const together = () => [
    without && line("All, without", x, sum(without), GREY, "dot", 2),
    line(without ? "All, with measures" : "All", x, sum(acting), BLACK),
    ...infectious.slice(0, 6).flatMap((name, place) => [
      spread && { ...band(name, x, ...["0.05", "0.95"].map((level) => spread.series[name].quantiles[level]), colourOf(name, compartments)), showlegend: false },
      line(name, x, acting.series[name], colourOf(name, compartments), DASHES[1 + (place % 4)], 1.5),
    ]),
  ].filter(Boolean);
  const one = (name) => {
    const perDay = name === "incidence" || name.includes(":");
    return { key: name, label: seriesName(name), axis: seriesName(name) + (perDay ? " a day" : ""), traces: () => [...course(name), ...levels([name])] };
  };
  const infections = one("incidence");
  if (observed && scenario.start_date && observed.series === "incidence") infections.traces = () => [dots("Implied by the file", observed.dates, observed.values), ...course("incidence")];
  const ill = { key: "infectious", label: "Infectious", axis: "Infectious people", traces: () => [...(infectious.length > 1 ? together() : course(infectious[0])), ...levels(infectious)] };

  const groups = Object.entries(acting.groups ?? {});
  const byGroup = ([name, { series }], place) => {
    const share = (k) => (100 * infectious.reduce((sum, each) => sum + series[each][k], 0)) / livingOf(model).reduce((sum, each) => sum + series[each][k], 0);
    return line(name, x, x.map((_, k) => share(k)), COLOURS[place % COLOURS.length], DASHES[place % DASHES.length]);
  };
  const outcomes = outcomesOf(scenario).filter((name) => name !== "incidence" && !infectious.includes(name)).slice(0, 4).map(one);
  const watched = outcomes.filter(({ key }) => levelsOf(scenario).some(({ series }) => series === key));
  const everyone = () => compartments.map((name, place) => ({
    ...line(seriesName(name), x, acting.series[name], colourOf(name, compartments), DASHES[place % DASHES.length]),
    visible: livingOf(model).includes(name) || /^D/.test(name) || "legendonly", // water or mosquitoes would dwarf the people
  }));
  return [
    ...watched,
    ...(observed ? [infections, ill] : [ill, infections]),
    ...outcomes.filter((each) => !watched.includes(each)),
    acting.series.rt?.some((value) => value != null) && { key: "rt", label: "Rt", axis: "Rt", linear: true, traces: () => [...course("rt"), levelOne(x)] },
    groups.length > 1 && { key: "groups", label: scenario.country ? "By age" : "By group", axis: "Infectious (% of the group)", traces: () => groups.map(byGroup) },
    { key: "everyone", label: "Everyone", axis: "People", traces: everyone },
  ].filter(Boolean);
}
