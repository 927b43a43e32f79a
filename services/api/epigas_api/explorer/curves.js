// The deterministic view: one scenario, or its disease under every model.

import { el, figures, number, percent, table } from "./dom.js";
import { line, moments, plot } from "./plots.js";
import { builtIn, scenarioForm } from "./scenario.js";

const MEANINGS = { S: "Susceptible", E: "Exposed", I: "Infectious", R: "Removed" };
const PLACES = { S: 0, I: 1, R: 2, E: 3 };
const DERIVED = /^(incidence|cumulative|rt|novelty|flow:.*)$/;
const comparable = (app) => app.state.scenario.model.kind in builtIn(app) && !app.state.scenario.groups;

function form(app) {
  const box = el("input", { type: "checkbox", id: "every", checked: app.state.every, disabled: !comparable(app) });
  box.onchange = app.rebuild(() => (app.state.every = box.checked));
  return [el("label", { className: "check" }, box, "Show it under every model"), ...scenarioForm(app)];
}

async function request(app) {
  const { scenario, every } = app.state;
  if (!every || !comparable(app)) return ["solve", scenario];
  const { summary, parameters } = await app.solve(scenario);
  const { infectious_period = 1 / parameters.recovery_rate } = scenario.model;
  const others = Object.entries(builtIn(app)).filter(([kind]) => kind !== scenario.model.kind);
  const under = ([kind, model]) => [kind, { ...scenario, model: { ...model, r0: summary.r0, infectious_period } }];
  return ["comparisons", { baseline: scenario, alternatives: Object.fromEntries(others.map(under)) }];
}

// Grey spans behind the curves, for timed and triggered changes.
function spans({ scenario, switches, time, dates }) {
  const origin = Date.parse(scenario.start_date);
  const day = (moment) => (typeof moment === "string" ? (Date.parse(moment) - origin) / 864e5 : moment);
  const place = (value) => (moments({ time, dates }) === dates ? new Date(origin + value * 864e5).toISOString() : value);
  const last = time.at(-1);
  const timed = scenario.interventions.filter((each) => !each.when).map((each) => [day(each.start), day(each.end) ?? (each.kind === "change" ? last : day(each.start))]);
  const triggered = switches.filter(({ on }) => on).map((on) => {
    return [on.time, switches.find((off) => off.intervention === on.intervention && off.time > on.time)?.time ?? last];
  });
  return [...timed, ...triggered].filter(([from]) => from <= last).map(([from, to]) => ({
    type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0: place(from), x1: place(Math.min(to, last)),
    fillcolor: "#55606e1c", line: { width: 1, color: "#55606e40" },
  }));
}

function one(solution) {
  const { summary, series } = solution;
  const names = Object.keys(series).filter((name) => !DERIVED.test(name));
  const usual = names.every((name) => name in PLACES);
  const curves = names.map((name, place) => line(MEANINGS[name] ?? name, moments(solution), series[name], usual ? PLACES[name] : place));
  const shapes = spans(solution);
  const incidence = [line("New infections", moments(solution), series.incidence, 1)];
  return [
    figures([
      ["R0", number(summary.r0)],
      ["Peak", number(summary.peak_infected), "infectious at once"],
      ["Peak day", number(summary.peak_time)],
      ["Ever infected", number(summary.total_infected), `${percent(summary.attack_rate)} of the population`],
    ]),
    plot("People in each compartment", curves, "People", { shapes }),
    plot("New infections", incidence, "New infections", { shapes, className: "short" }),
  ];
}

function every({ baseline, alternatives }) {
  const all = Object.entries({ [baseline.scenario.model.kind]: baseline, ...alternatives });
  const curves = all.map(([kind, each], place) => line(kind, moments(each), each.series.I, place));
  const row = ([kind, { summary }]) => [kind, number(summary.peak_infected), number(summary.peak_time), percent(summary.attack_rate)];
  return [
    el("h2", {}, "The same R0 and infectious period under every model"),
    plot("The infectious under every model", curves, "Infectious people", { shapes: spans(baseline) }),
    table(["Model", "Peak", "Peak day", "Ever infected"], all.map(row)),
  ];
}

export const curves = { live: true, form, request, show: (result) => (result.baseline ? every : one)(result) };
