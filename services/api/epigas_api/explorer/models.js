// Changing a scenario's model without losing anything. What the new one cannot use is set aside, and comes back.

import { compartmentsOf, infectiousOf, isGrouped, isMeasure, isOwn, mixes, withoutNulls } from "./structure.js";

export const OWN_PARAMETERS = {
  sir: {},
  seir: { latent_period: 4 },
  saturating: { interaction_rate: 0.03 },
  repeat_contact: { staleness_rate: 0.15 },
  rgb: {},
  ideal_gas: {},
  decaying: { decay_rate: 0.03, floor: 0.5 },
};
const OF_GROUPS = ["groups", "contacts", "layers", "country", "transfers"];

export const infoOf = (app, kind = app.state.scenario.model.kind) => app.models.find((each) => each.kind === kind);

const starter = ({ r0, infectious_period }) => ({
  kind: "compartments",
  compartments: ["S", "E", "I", "H", "R", "D"],
  outside: ["D"],
  r0,
  parameters: { latent_period: 4, infectious_period, admitted: 0.04, stay: 10, fatality: 0.15 },
  transitions: [
    { kind: "infection", source: "S", target: "E", rate: 1, by: { I: 1 } },
    { kind: "progression", source: "E", target: "I", rate: "1 / latent_period" },
    { kind: "progression", source: "I", split: { H: "admitted", R: "1 - admitted" }, rate: "1 / infectious_period" },
    { kind: "progression", source: "H", split: { D: "fatality", R: "1 - fatality" }, rate: "1 / stay" },
  ],
});

// The mean days that a case spends in some compartments: the days spent there by all, over the cases that are past them.
function meanStay({ time, series, summary }, names, earlier = []) {
  const held = (own, k) => own.reduce((sum, name) => sum + (series[name]?.[k] ?? 0), 0);
  const days = time.slice(1).reduce((sum, end, k) => sum + ((end - time[k]) * (held(names, k) + held(names, k + 1))) / 2, 0);
  return Number((days / (summary.total_infected - held([...names, ...earlier], time.length - 1))).toPrecision(2));
}

// R0 and the infectious period, however the model gives them. An own model's latent period is noted on the shelf.
export async function diseaseOf(app) {
  const { scenario, shelf } = app.state;
  const { model } = scenario;
  const plain = { ...scenario, interventions: scenario.interventions?.filter((each) => each.kind === "move" && !isMeasure(each, model)) };
  const solved = (model.r0 == null || isOwn(model)) && (await app.solve(plain).catch(() => null));
  const measured = solved && isOwn(model) ? meanStay(solved, infectiousOf(model), ["E"]) : undefined;
  const period = model.infectious_period ?? (model.recovery_rate && 1 / model.recovery_rate) ?? model.parameters?.infectious_period ?? measured;
  if (measured && solved.series.E) shelf.latent_period = meanStay(solved, ["E"]) || undefined;
  const known = Object.entries({ r0: model.r0 ?? solved?.summary?.r0, infectious_period: period }).filter(([, value]) => value > 0 && Number.isFinite(value));
  return { r0: 2.5, infectious_period: 7, ...shelf.disease, ...Object.fromEntries(known) };
}

// What a built-in model has besides its transmission and its infectious period.
function particularsOf(model) {
  return Object.fromEntries(Object.entries(model).filter(([name]) => name in OWN_PARAMETERS[model.kind] || ["immunity_period", "clock"].includes(name)));
}

// A country's contacts multiply a rate of transmission, so a model that joins or leaves one is given by its R0 instead.
export function byR0(state, model, disease) {
  if (model.r0 != null || model.doubling_time != null) return model;
  return isOwn(model) ? { ...model, r0: disease.r0 } : { ...builtIn(state, model.kind, disease), ...particularsOf(model) };
}

// A built-in model with this disease, and with its own parameters as they were last set.
export function builtIn(state, kind, disease) {
  const latent = kind === "seir" && state.shelf.latent_period && { latent_period: state.shelf.latent_period };
  return { kind, ...disease, ...OWN_PARAMETERS[kind], ...latent, ...particularsOf(state.shelf.models?.[kind]?.model ?? { kind }) };
}

export async function changeModel(app, kind) {
  const disease = await diseaseOf(app);
  const { scenario, shelf } = app.state;
  shelf.disease = disease;
  (shelf.models ??= {})[scenario.model.kind] = { model: scenario.model, disease, grouped: isGrouped(scenario) };
  const earlier = shelf.models[kind];
  if (earlier && JSON.stringify(earlier.disease) === JSON.stringify(disease)) scenario.model = earlier.model;
  else if (kind !== "compartments") scenario.model = builtIn(app.state, kind, disease);
  else if (!earlier) scenario.model = starter(disease);
  else {
    scenario.model = { ...earlier.model, ...(earlier.model.r0 != null && { r0: disease.r0 }) };
    if (typeof scenario.model.parameters?.infectious_period === "number") scenario.model.parameters.infectious_period = disease.infectious_period;
  }
  await sortParts(app);
  if (earlier && earlier.grouped !== isGrouped(scenario)) scenario.model = byR0(app.state, scenario.model, disease);
  if (!infoOf(app).methods.includes(app.state.method.kind)) app.state.method = { kind: "auto" };
}

const part = (items, fits) => [items.filter(fits), items.filter((each) => !fits(each))];

// Moves each part of the scenario that its model cannot use to the shelf, and each that it can use back.
export async function sortParts(app) {
  const { scenario, shelf, ranges } = app.state;
  const { model } = scenario;
  const [info, compartments] = [infoOf(app), compartmentsOf(model)];
  const takesGroups = info.takes_groups && (mixes(model) || Boolean((shelf.groups ?? scenario).groups));
  if (takesGroups && shelf.groups) {
    delete scenario.population;
    if (shelf.groups.groups) delete scenario.initial;
    Object.assign(scenario, shelf.groups);
    delete shelf.groups;
  } else if (!takesGroups && isGrouped(scenario)) {
    const groups = scenario.groups ?? (await app.country(scenario.country.name)).groups;
    shelf.groups = withoutNulls(Object.fromEntries([...OF_GROUPS, "population"].map((name) => [name, scenario[name]])));
    scenario.population ??= Math.round(groups.reduce((sum, { size }) => sum + size, 0));
    for (const [name, count] of scenario.groups?.flatMap((each) => Object.entries(each.initial ?? {})) ?? []) {
      (scenario.initial ??= {})[name] = (scenario.initial[name] ?? 0) + count;
    }
    for (const name of OF_GROUPS) delete scenario[name];
  }

  const starts = (shelf.initial ??= {});
  for (const holder of scenario.groups ?? [scenario]) {
    const [fit, unfit] = part(Object.entries({ ...starts[holder.name ?? ""], ...holder.initial }), ([name]) => compartments.includes(name));
    holder.initial = fit.length ? Object.fromEntries(fit) : undefined;
    starts[holder.name ?? ""] = Object.fromEntries(unfit);
  }

  const series = [...compartments, "incidence", "cumulative", ...(model.transitions ?? []).map(({ name }) => `flow:${name}`)];
  const parameters = isOwn(model) ? ["transmission", ...Object.keys(model.parameters ?? {})] : info.changeable;
  const grouped = isGrouped(scenario);
  const groupNames = scenario.groups?.map(({ name }) => name);
  const fits = (each) =>
    (!each.parameter || parameters.includes(each.parameter)) &&
    [each.source, each.target, ...(each.among ?? []), each.when?.series].every((name) => !name || series.includes(name)) &&
    (!each.layers || Boolean(scenario.layers || scenario.country)) &&
    [...(each.groups ?? []), ...(each.when?.groups ?? [])].every((name) => grouped && (groupNames?.includes(name) ?? /^\d/.test(name))) &&
    (each.kind !== "reset_novelty" || model.kind === "repeat_contact" || isOwn(model));
  const before = scenario.interventions ?? [];
  [scenario.interventions, shelf.interventions] = part([...before, ...(shelf.interventions ?? [])], fits);
  renumberRanges(ranges, before, scenario.interventions);
  [scenario.outcomes, shelf.outcomes] = part([...(scenario.outcomes ?? []), ...(shelf.outcomes ?? [])], (name) => series.includes(name));
}

// Ranges are kept by an intervention's index, so they must follow it when others come and go.
export function renumberRanges(ranges, before, after) {
  const own = Object.entries(ranges).filter(([pointer]) => pointer.startsWith("/interventions/"));
  for (const [pointer] of own) delete ranges[pointer];
  for (const [pointer, ends] of own) {
    const [, , place, ...rest] = pointer.split("/");
    if (after.includes(before[place])) ranges[`/interventions/${after.indexOf(before[place])}/${rest.join("/")}`] = ends;
  }
}

export function setAside({ groups, interventions = [], initial = {} }) {
  const names = [...new Set(Object.values(initial).flatMap((each) => Object.keys(each).filter((name) => each[name])))];
  const parts = [groups && "the groups", interventions.length && `${interventions.length} of the measures`, names.length && `those who start in ${names.join(" and ")}`];
  return parts.some(Boolean) && `Set aside, until the scenario can use them again: ${parts.filter(Boolean).join("; ")}.`;
}
