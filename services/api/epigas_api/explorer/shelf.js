// Setting aside the parts of a scenario that its model cannot use, so that trying another model loses nothing.
//
// They wait on the state's `shelf`, and come back when a model can use them. The shelf holds:
//   groups                    the scenario's fields that describe its groups
//   initial                   the initial counts of compartments that the model lacks, by group ("" with no groups)
//   interventions, outcomes   those that name something that the model lacks
//   population                the population before a country was chosen (forms/people.js)
//   models, disease, latent_period   the models that were left, and what was known of the disease (models.js)

import { renumberRanges } from "./ranges.js";
import { compartmentsOf, hasGroups, isCustom, peopleIn, usesContacts, withoutNulls } from "./structure.js";

const GROUP_FIELDS = ["groups", "contacts", "layers", "country", "transfers"];

// The items that pass a test, and those that do not.
function partition(items, passes) {
  return [items.filter(passes), items.filter((item) => !passes(item))];
}

// Moves each part of the scenario that its model cannot use to the shelf, and each that it can use back.
export async function reshelve(app) {
  const { scenario, shelf, ranges } = app.state;
  const modelInfo = app.modelInfo();

  // A country is of no use to a model that ignores contacts, but a list of groups still is.
  const hasListOfGroups = Boolean((shelf.groups ?? scenario).groups);
  const canUseGroups = modelInfo.takes_groups && (usesContacts(scenario.model) || hasListOfGroups);
  if (canUseGroups && shelf.groups) {
    restoreGroups(scenario, shelf);
  } else if (!canUseGroups && hasGroups(scenario)) {
    const groups = scenario.groups ?? (await app.loadCountry(scenario.country.name)).groups;
    shelveGroups(scenario, shelf, groups);
  }

  reshelveInitialCounts(scenario, shelf);

  const before = scenario.interventions ?? [];
  const interventions = [...before, ...(shelf.interventions ?? [])];
  [scenario.interventions, shelf.interventions] = partition(interventions, (intervention) =>
    canUse(intervention, scenario, modelInfo),
  );
  renumberRanges(ranges, before, scenario.interventions);

  const outcomes = [...(scenario.outcomes ?? []), ...(shelf.outcomes ?? [])];
  [scenario.outcomes, shelf.outcomes] = partition(outcomes, (name) => hasSeries(scenario.model, name));
}

function restoreGroups(scenario, shelf) {
  delete scenario.population;
  if (shelf.groups.groups) delete scenario.initial; // Listed groups have initial counts of their own.
  Object.assign(scenario, shelf.groups);
  delete shelf.groups;
}

// Pools the groups into one population, with the sum of their initial counts.
function shelveGroups(scenario, shelf, groups) {
  const fields = [...GROUP_FIELDS, "population"].map((name) => [name, scenario[name]]);
  shelf.groups = withoutNulls(Object.fromEntries(fields));
  scenario.population ??= peopleIn(groups);
  for (const group of scenario.groups ?? []) {
    for (const [compartment, count] of Object.entries(group.initial ?? {})) {
      scenario.initial ??= {};
      scenario.initial[compartment] = (scenario.initial[compartment] ?? 0) + count;
    }
  }
  for (const name of GROUP_FIELDS) delete scenario[name];
}

function reshelveInitialCounts(scenario, shelf) {
  const compartments = compartmentsOf(scenario.model);
  shelf.initial ??= {};
  // With no list of groups, the scenario itself holds the counts.
  for (const group of scenario.groups ?? [scenario]) {
    const groupName = group.name ?? "";
    const counts = Object.entries({ ...shelf.initial[groupName], ...group.initial });
    const [usable, unusable] = partition(counts, ([compartment]) => compartments.includes(compartment));
    group.initial = usable.length > 0 ? Object.fromEntries(usable) : undefined;
    shelf.initial[groupName] = Object.fromEntries(unusable);
  }
}

function hasSeries(model, name) {
  const flows = (model.transitions ?? []).map((transition) => `flow:${transition.name}`);
  return [...compartmentsOf(model), "incidence", "cumulative", ...flows].includes(name);
}

function hasGroup(scenario, name) {
  if (scenario.groups) return scenario.groups.some((group) => group.name === name);
  return Boolean(scenario.country) && /^\d/.test(name); // A country's groups are named by their ages.
}

// Whether the scenario has every parameter, series, layer and group that an intervention names.
function canUse(intervention, scenario, modelInfo) {
  const { model } = scenario;
  const { kind, parameter, source, target, among, layers, groups, when: trigger } = intervention;

  const changeable = isCustom(model) ? ["transmission", ...Object.keys(model.parameters ?? {})] : modelInfo.changeable;
  if (parameter && !changeable.includes(parameter)) return false;

  const namedSeries = [source, target, ...(among ?? []), trigger?.series].filter(Boolean);
  if (!namedSeries.every((name) => hasSeries(model, name))) return false;

  if (layers && !scenario.layers && !scenario.country) return false;

  const namedGroups = [...(groups ?? []), ...(trigger?.groups ?? [])];
  if (!namedGroups.every((name) => hasGroup(scenario, name))) return false;

  return kind !== "reset_novelty" || model.kind === "repeat_contact" || isCustom(model);
}

// A sentence that tells the user what is on the shelf, or null if nothing of note is.
export function describeShelf({ groups, interventions = [], initial = {} }) {
  const compartments = new Set();
  for (const counts of Object.values(initial)) {
    for (const [compartment, count] of Object.entries(counts)) {
      if (count) compartments.add(compartment);
    }
  }
  const items = [];
  if (groups) items.push("the groups");
  if (interventions.length > 0) items.push(`${interventions.length} of the measures`);
  if (compartments.size > 0) items.push(`those who start in ${[...compartments].join(" and ")}`);
  if (items.length === 0) return null;
  return `Set aside, until the scenario can use them again: ${items.join("; ")}.`;
}
