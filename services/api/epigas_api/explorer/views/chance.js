// The stochastic view: bands, single runs, the size distribution and agents.

import { smallCrowd, withAgents } from "../agents.js";
import { animation } from "../charts/animation.js";
import { diagram } from "../charts/diagram.js";
import { doubtsAbout } from "../warnings.js";
import { button, checkField, choiceField, figures, fold, heading, numberField } from "../dom.js";
import { diseaseOf, infoOf } from "../models.js";
import { BLUE, band, colourOf, line, moments, plot, withTools } from "../charts/plots.js";
import { exampleField, loadScenario, scenarioForm, story } from "../forms/scenario.js";
import { measureSpans } from "../charts/charts.js";
import { compartmentsOf, infectiousOf, isGrouped, reinfects, uncertainOf } from "../structure.js";
import { METHODS, limits, number, people, percent } from "../words.js";

const QUICK = 1500; // milliseconds; while runs take less, they follow the sliders
let lastTook = 0;

function form(app) {
  const { state } = app;
  const methods = Object.entries(METHODS).filter(([kind]) => kind === "auto" || (infoOf(app).methods.includes(kind) && !(kind === "agents" && isGrouped(state.scenario))));
  const set = (change) => app.edit(change, false);
  return [
    exampleField(app),
    numberField("Runs", "/runs", state.runs, set((value) => (state.runs = value))),
    fold("Method and seed",
      choiceField("Method", "/method", state.method.kind, methods, set((kind) => (state.method = { kind }))),
      numberField("Seed", "/seed", state.seed, set((value) => (state.seed = value)))),
    button("Run", app.run, "primary"),
    checkField("Watch a small agent run", "watch", state.watch, (value) => app.go(() => (state.watch = value))),
    heading("Scenario"),
    ...scenarioForm(app),
  ];
}

// Runs count whole people, which a fit or a slider need not give.
function inWholePeople(scenario) {
  const whole = (initial) => initial && Object.fromEntries(Object.entries(initial).map(([name, count]) => [name, count > 0 ? Math.max(1, Math.round(count)) : count]));
  return { ...scenario, initial: whole(scenario.initial) };
}

async function answer(app, state, ask, show) {
  const began = performance.now();
  const uncertain = uncertainOf(state);
  const disease = (state.watch || state.method.kind === "agents") && (await diseaseOf(app));
  const scenario = state.observed ? inWholePeople(state.scenario) : state.scenario;
  const how = state.method.kind === "agents" ? withAgents(scenario, disease, state.method) : { scenario, method: state.method };
  const reshaped = how.scenario.model !== scenario.model; // so it has no r0 to draw from a range
  if (reshaped && uncertain.some(({ path }) => path === "model.r0")) throw { errors: [{ pointer: "/method", detail: "Moving individuals cannot take a range for R0. Choose another method." }] };
  lastTook = Infinity;
  const found = await ask("simulations", { ...how, runs: state.runs, seed: state.seed, keep_runs: 8, ...(uncertain.length && { uncertain }) });
  lastTook = performance.now() - began;
  const small = state.watch && !found.result.frames && (await ask("simulations", smallCrowd(state, disease))).result;
  const film = small ? animation(small.frames, "400 people with this disease") : found.result.frames && animation(found.result.frames, "The people of one run");
  show(found, () => draw(app, state, found.result, film));
}

function draw(app, state, result, film) {
  const { scenario } = state;
  const { outbreak, summary, samples } = result;
  const [name] = infectiousOf(scenario.model);
  const [x, { quantiles }] = [moments(result), (outbreak.series ?? result.series)[name]];
  const [whose, colour] = [outbreak.runs ? "outbreaks" : "runs", colourOf(name, compartmentsOf(scenario.model))];
  const singles = samples.map(({ series }, place) => ({
    ...line("Single runs", x, series[name], "#55606e80", "solid", 1), hoverinfo: "skip", legendgroup: "single", showlegend: place === 0,
  }));
  const curves = [band(`90% of ${whose}`, x, quantiles["0.05"], quantiles["0.95"], colour), ...singles, line(`Median of ${whose}`, x, quantiles["0.5"], colour)];
  const { edges, counts } = summary.total_infected.histogram;
  const sizes = {
    name: "Runs", type: "bar", x: counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2), y: counts,
    width: 0.92 * (edges[1] - edges[0]), marker: { color: BLUE },
  };
  const typical = (label, figure, show = people) => {
    const own = (outbreak.summary ?? summary)[figure].quantiles;
    return [label, show(own["0.5"]), `90% of ${whose}: ${show(own["0.05"])} to ${show(own["0.95"])}`];
  };
  const chart = plot("Bands and single runs", curves, infectiousOf(scenario.model).length > 1 ? `People in ${name}` : "Infectious people", { log: app.state.log, shapes: measureSpans(scenario, result) });
  const runs = withTools(app, heading(`${number(result.runs)} runs`), chart, story(app)[0].textContent);
  return {
    warnings: [...doubtsAbout(state), ...result.warnings],
    headline: [
      ...story(app),
      figures([
        ["Odds of an outbreak", percent(outbreak.probability.estimate), limits(outbreak.probability, percent), "key"],
        typical(reinfects(scenario.model) ? "Infections" : "Ever infected", "total_infected"),
        typical("Peak", "peak_infected"),
        typical("Peak day", "peak_time", number),
      ]),
    ],
    lead: film ? film.screen : runs,
    details: [
      ...(film ? [film.key, ...runs] : []),
      heading("How large the runs got"),
      plot("The size distribution", [sizes], "Runs", { xTitle: `Ever infected (an outbreak is ${number(outbreak.threshold)} or more)`, className: "short" }),
      ...diagram(scenario.model),
    ],
  };
}

export const chance = { isLive: () => lastTook < QUICK, load: loadScenario, form, answer };
