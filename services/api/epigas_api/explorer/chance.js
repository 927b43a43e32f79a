// The stochastic view: bands, single runs, the size distribution and agents.

import { animation } from "./animation.js";
import { button, choiceField, el, figures, limits, number, numberField, percent } from "./dom.js";
import { COLOURS, band, line, moments, plot } from "./plots.js";
import { loadExample, modelInfo, scenarioForm } from "./scenario.js";

const MOST_ANIMATED = 2000;

function form(app) {
  const { state } = app;
  const methods = ["auto", ...modelInfo(app).methods.filter((kind) => !["auto", "deterministic"].includes(kind))];
  const watch = () => loadExample(app, "foraging_agents");
  return [
    button("Run", app.run, "primary"),
    el("div", { className: "buttons" }, button("Watch a small agent run", watch)),
    numberField("Runs", "/runs", state.runs, app.edit((value) => (state.runs = value))),
    numberField("Seed", "/seed", state.seed, app.edit((value) => (state.seed = value))),
    choiceField("Method", "/method", state.method.kind, methods, app.edit((kind) => (state.method = { kind }))),
    el("h2", {}, "Scenario"),
    ...scenarioForm(app),
  ];
}

function request({ state: { scenario, method, runs, seed } }) {
  const animated = method.kind === "agents" && scenario.model.kind !== "rgb" && scenario.population <= MOST_ANIMATED;
  return ["simulations", { scenario, method: animated ? { frames: 101, ...method } : method, runs, seed, keep_runs: 8 }];
}

function show(result) {
  const { outbreak, summary, samples } = result;
  const name = "I" in result.series ? "I" : "incidence";
  const [x, { quantiles }] = [moments(result), (outbreak.series ?? result.series)[name]];
  const whose = outbreak.runs ? "outbreaks" : "runs";
  const singles = samples.map(({ series }, place) => ({
    name: "Single runs", x, y: series[name], mode: "lines", hoverinfo: "skip", legendgroup: "single", showlegend: place === 0,
    line: { color: "#55606e80", width: 1 },
  }));
  const curves = [
    ...band(`90% of ${whose}`, x, quantiles["0.05"], quantiles["0.95"], COLOURS[1]),
    ...singles,
    line(`Median of ${whose}`, x, quantiles["0.5"], 1),
  ];
  const { edges, counts } = summary.total_infected.histogram;
  const sizes = {
    name: "Runs", type: "bar", x: counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2), y: counts,
    width: 0.92 * (edges[1] - edges[0]), marker: { color: COLOURS[0] },
  };
  const typical = (label, figure) => {
    const own = (outbreak.summary ?? summary)[figure].quantiles;
    return [label, number(own["0.5"]), `90% of ${whose}: ${number(own["0.05"])} to ${number(own["0.95"])}`];
  };
  return [
    figures([
      ["Odds of an outbreak", percent(outbreak.probability.estimate), limits(outbreak.probability, percent)],
      typical("Ever infected", "total_infected"),
      typical("Peak", "peak_infected"),
      typical("Peak day", "peak_time"),
    ]),
    ...(result.frames ? animation(result.frames) : []),
    plot("Bands and single runs", curves, name === "I" ? "Infectious people" : "New infections"),
    el("h2", {}, `How large the ${number(result.runs)} runs got`),
    plot("The size distribution", [sizes], "Runs", { xTitle: `Ever infected (an outbreak is ${number(outbreak.threshold)} or more)`, className: "short" }),
  ];
}

export const chance = { live: false, form, request, show };
