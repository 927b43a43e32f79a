// The deterministic view: one scenario with and without its measures, or its disease under every model.

import { diagram } from "../charts/diagram.js";
import { doubtsAbout } from "../warnings.js";
import { checkField, figures, heading, hint, pills, table } from "../dom.js";
import { OWN_PARAMETERS, builtIn, diseaseOf, infoOf } from "../models.js";
import { COLOURS, DASHES, line, moments, plot, withTools } from "../charts/plots.js";
import { exampleField, loadScenario, scenarioForm, story } from "../forms/scenario.js";
import { measureSpans, sightsOf } from "../charts/charts.js";
import { accumulates, isGrouped, isMeasure, isOwn, levelsOf, outcomesOf, reinfects, uncertainOf } from "../structure.js";
import { MODELS, dateInWords, daysAfter, number, people, percent, seriesName } from "../words.js";

const DRAWS = 400;

function form(app) {
  const { state } = app;
  const every = !isOwn(state.scenario.model) && checkField("Show it under every model", "every", state.every, app.rebuild((value) => (state.every = value)));
  const [model, about, ...rest] = scenarioForm(app);
  return [exampleField(app), model, about, every, ...rest];
}

async function answer(app, state, ask, show) {
  const { model, interventions = [] } = state.scenario;
  const outcomes = outcomesOf(state.scenario);
  const scenario = { ...state.scenario, outcomes: outcomes.length ? outcomes : undefined };
  if (state.every && !isOwn(model)) return everyModel(app, state, ask, show);
  const [stays, measures] = [false, true].map((wanted) => interventions.filter((each) => isMeasure(each, model) === wanted));
  const baseline = measures.length > 0 && { ...scenario, interventions: stays };
  const [found, without] = await Promise.all([ask("solve", scenario), baseline && ask("solve", baseline).catch(() => null)]);
  app.summary = found.result.summary;
  show(found, () => one(app, state, found.result, without?.result));

  // The measures come last, so that a path to what stays is the same in both scenarios.
  const ordered = [...stays, ...measures];
  const uncertain = uncertainOf(state, (place) => ordered.indexOf(interventions[place]));
  if (!uncertain.length) return;
  const drawing = { uncertain, runs: DRAWS, seed: 1, method: { kind: "deterministic" } };
  const ranged = await (without
    ? ask("comparisons", { baseline, alternatives: { measures: { ...scenario, interventions: ordered } }, ...drawing })
    : ask("simulations", { scenario, ...drawing }));
  const { alternatives, differences } = ranged.result;
  show(ranged, () => one(app, state, found.result, without?.result, alternatives?.measures ?? ranged.result, differences?.measures));
}

// Each row: its name, the word for it in "… averted", and how to find it in a summary or a difference.
function rowsOf({ scenario }, summary) {
  const outcome = (name) => {
    const [label, total] = [name === "D" ? "Deaths" : seriesName(name), accumulates(name, scenario.model)];
    return { label: total ? label : `${label} at the peak`, total, of: (each) => each.outcomes[name][total ? "total" : "peak"] };
  };
  return [
    { label: "Infections", total: true, of: (each) => each.total_infected },
    { label: "Infectious at the peak", of: (each) => each.peak_infected },
    ...Object.keys(summary.outcomes ?? {}).filter((name) => name !== "incidence").map(outcome),
  ];
}

function tiles(state, { summary, series, time }, without, spread, differences) {
  const within = (figure, show = people) => figure && `90%: ${show(figure.quantiles["0.05"])} to ${show(figure.quantiles["0.95"])}`;
  const { start_date } = state.scenario;
  const averted = ({ label, of }) => {
    const [before, gain] = [of(without.summary), of(without.summary) - of(summary)];
    const sign = Math.round(gain) < 0 ? 1 : -1; // a difference is negative where something is averted
    const ends = differences && ["0.05", "0.95"].map((level) => sign * of(differences).quantiles[level]).sort((a, b) => a - b);
    const note = ends ? `90%: ${ends.map(people).join(" to ")}` : before >= 1 && `${percent(Math.abs(gain) / before)} ${sign > 0 ? "more" : "fewer"}`;
    return [`${label} ${sign > 0 ? "added" : "averted"}`, people(Math.abs(gain)), note, "key"];
  };
  const totals = rowsOf(state, summary).filter(({ total }) => total);
  const second = totals.find(({ label }) => label === "Deaths") ?? totals[1];
  const again = reinfects(state.scenario.model) || summary.attack_rate > 1;
  const [level] = levelsOf(state.scenario).filter((each) => summary.outcomes?.[each.series]);
  const ever = again ? "people may have several" : `${percent(summary.attack_rate)} of all`;
  return figures([
    ...(without ? [totals[0], second].filter(Boolean).map(averted) : []),
    [again ? "Infections" : "Ever infected", people(summary.total_infected), within(spread?.summary.total_infected) ?? ever],
    level && [seriesName(level.series), people(summary.outcomes[level.series].peak), within(spread?.summary.outcomes[level.series].peak) ?? `at most${level.capacity ? `; ${level.name}: ${number(level.value)}` : ""}`],
    ["Peak", people(summary.peak_infected), within(spread?.summary.peak_infected) ?? "infectious at once"],
    !(level && without) && ["Peak day", number(summary.peak_time), within(spread?.summary.peak_time, number) ?? (start_date && dateInWords(daysAfter(start_date, summary.peak_time)))],
    state.observed
      ? ["Rt as the data end", number(series.rt?.[time.findLastIndex((day) => day < state.observed.until)]), "infected by one case"]
      : !(without && second) && ["R0", number(summary.r0), "infected by one case"],
  ]);
}

function one(app, state, acting, without, spread, differences) {
  const sights = sightsOf(state, acting, without, spread);
  const first = sights.find(({ key }) => key === app.state.sight) ?? sights[0];
  const second = sights.find((each) => each !== first && each.key === "rt") ?? sights.find((each) => each !== first);
  const shapes = measureSpans(state.scenario, acting);
  const chart = (label, { traces, axis, linear }, className) => plot(label, traces(), axis, { shapes, className, log: app.state.log && !linear });
  const choose = pills("Show", first.key, sights.map(({ key, label }) => [key, label]), app.redraw((key) => (app.state.sight = key)));
  const rows = rowsOf(state, acting.summary);
  const change = ({ label, of }) => [label, people(of(without.summary)), people(of(acting.summary)), people(of(without.summary) - of(acting.summary))];
  const cutShort = without && [acting, without].some(({ warnings }) => warnings.some(({ code }) => code === "still_growing"));
  const outcomes = without
    ? [heading("What the measures change"), table(["", "Without", "With", "Averted"], rows.map(change), "numbers"), hint(`Grey spans show when a measure is in force.${cutShort ? " The epidemic is not over by the last day, so some of what is averted may only be delayed." : ""}`)]
    : rows.length > 2 ? [heading("Outcomes"), table(["", "People"], rows.map(({ label, of }) => [label, people(of(acting.summary))]), "numbers")] : [];
  return {
    warnings: [...doubtsAbout(state), ...acting.warnings],
    headline: [...story(app), tiles(state, acting, without, spread, differences)],
    lead: withTools(app, choose, chart("The course of the epidemic", first), story(app)[0].textContent, !first.linear),
    details: [...diagram(state.scenario.model), ...outcomes, heading(second.key === "rt" ? "Rt: above 1, the epidemic grows" : second.label), chart("A second view of the course", second, "short")],
  };
}

async function everyModel(app, state, ask, show) {
  const { scenario } = state;
  const disease = await diseaseOf(app);
  const found = await ask("solve", scenario);
  const under = async (kind) => {
    if (kind === scenario.model.kind) return found.result;
    if (isGrouped(scenario) && !infoOf(app, kind).takes_groups) return null;
    return (await ask("solve", { ...scenario, model: builtIn(state, kind, disease) }).catch(() => null))?.result;
  };
  const all = await Promise.all(Object.keys(OWN_PARAMETERS).map(async (kind) => [MODELS[kind][0], await under(kind)]));
  const solved = all.filter(([, each]) => each);
  const missing = all.filter(([, each]) => !each).map(([name]) => name);

  // Models that give the same curve share a line, since one would hide the other.
  const curves = [];
  all.forEach(([name, each], place) => {
    const twin = each && curves.find(({ y }) => y.every((value, k) => Math.abs(value - each.series.I[k]) < 0.01 * each.summary.peak_infected));
    if (twin) twin.name += ` = ${name}`;
    else if (each) curves.push(line(name, moments(each), each.series.I, COLOURS[place], DASHES[place % DASHES.length]));
  });
  const row = ([name, { summary }]) => [name, people(summary.peak_infected), number(summary.peak_time), percent(summary.attack_rate)];
  const title = "The same R0 and infectious period under every model";
  const chart = () => plot("The infectious under every model", curves, "Infectious people", { shapes: measureSpans(scenario, found.result), log: app.state.log });
  show(found, () => ({
    warnings: [...doubtsAbout({ ...state, ranges: {} }), ...found.result.warnings],
    headline: [heading(title), hint("Each model changes one assumption of SIR. Choose one under “Model” to set its own numbers.")],
    lead: withTools(app, hint(""), chart(), title),
    details: [table(["Model", "Peak", "Peak day", "Ever infected"], solved.map(row), "numbers"), missing.length > 0 && hint(`These cannot run this scenario: ${missing.join(", ")}.`)],
  }));
}

export const curves = { isLive: () => true, load: loadScenario, form, answer };
