// What a scenario and its model hold, as far as the page needs to know it. Nothing here changes a scenario.
//
// A *custom* model is one of kind "compartments", whose compartments and transitions the user wrote. A *measure* is an
// intervention that somebody chooses, such as distancing, and whose effect the page shows by solving without it too.

import { daysBetween } from "./dates.js";
import { sum } from "./numbers.js";

export const DEFAULT_DURATION = 365; // days, as the service assumes for a scenario that gives none
const MAX_OUTCOMES = 20; // the most that the service takes

const NAME_IN_FORMULA = /[A-Za-z]\w*/g;
const NAME_OF_THE_DEAD = /^(D|Dead|Deaths?)$/;

// min(a,b) or max(a-b,0), in a formula without spaces. Σ marks a name that stood in total(…).
const CAPACITY_FORMULA = /min\((Σ?\w+),(Σ?\w+)\)|max\((Σ?\w+)-(Σ?\w+),0\)/g;

// Whether the user wrote the model's compartments and transitions.
export function isCustom(model) {
  return model.kind === "compartments";
}

// Whether the population is divided into groups, by a list of them or by a country's ages.
export function hasGroups(scenario) {
  return Boolean(scenario.groups || scenario.country);
}

// The people in some groups together, to the nearest one.
export function peopleIn(groups) {
  return Math.round(sum(groups.map((group) => group.size)));
}

// The names of all the model's compartments.
export function compartmentsOf(model) {
  if (isCustom(model)) return model.compartments;
  if (model.kind === "seir") return ["S", "E", "I", "R"];
  return ["S", "I", "R"];
}

// The compartments that count towards the population, which leaves out the dead, or mosquitoes.
export function livingCompartments(model) {
  return compartmentsOf(model).filter((name) => !model.outside?.includes(name));
}

// The compartment that people start in, which is the first of the living.
export function susceptibleCompartment(model) {
  return livingCompartments(model)[0];
}

function infectionsOf(model) {
  return (model.transitions ?? []).filter((transition) => transition.kind === "infection");
}

// The compartments whose people infect others. There is always one, which is a guess if the model does not say.
export function infectiousCompartments(model) {
  if (!isCustom(model)) return ["I"];
  const living = livingCompartments(model);
  const infecting = infectionsOf(model).flatMap((infection) => Object.keys(infection.by));
  const bestGuessFirst = [infecting, model.infected ?? [], ["I"], living.slice(1, 2)];
  for (const guess of bestGuessFirst) {
    const names = living.filter((name) => guess.includes(name));
    if (names.length > 0) return names;
  }
  return compartmentsOf(model).slice(0, 1);
}

// Whether a transition or an intervention takes people who are not infected to a compartment of the infected.
function makesCases({ source, target }, model) {
  const newlyInfected = infectionsOf(model).map((infection) => infection.target);
  const infected = ["E", ...infectiousCompartments(model), ...(model.infected ?? []), ...newlyInfected];
  return infected.includes(target) && !infected.includes(source);
}

// The names of the parameters, compartments and functions in a formula.
export function namesIn(formula) {
  return String(formula).match(NAME_IN_FORMULA) ?? [];
}

// Whether the model's people would mix by a country's contacts, which a plain flow does only through contacts().
export function usesContacts(model) {
  return !isCustom(model) || infectionsOf(model).length > 0 || JSON.stringify(model).includes("contacts(");
}

// Whether people can become susceptible again.
export function allowsReinfection(model) {
  if (model.immunity_period) return true;
  return (model.transitions ?? []).some(({ source, target, split }) => {
    const targets = [target, ...Object.keys(split ?? {})];
    return source && targets.includes(susceptibleCompartment(model));
  });
}

// Whether an intervention is a measure. Seasons, curves and imported cases are nobody's choice, so they are not.
export function isMeasure(intervention, model) {
  if (intervention.kind === "season" || intervention.kind === "curve") return false;
  return !makesCases(intervention, model);
}

// The day of the scenario at which an intervention starts or ends, which may be given as a day or as a date.
export function dayOf(scenario, dayOrDate) {
  return typeof dayOrDate === "string" ? daysBetween(scenario.start_date, dayOrDate) : dayOrDate;
}

// With an r0 or a doubling time, the service scales the infections to meet it. So if there is only one way to be
// infected, its rate decides nothing, and needs no slider.
//
// Gives that `transition`, and the `parameter` that is its rate if no other formula uses it. Or else gives {}.
export function rateSetByR0(model) {
  const isScaled = model.r0 != null || model.doubling_time != null;
  const infections = infectionsOf(model);
  if (!isScaled || infections.length !== 1) return {};
  if (model.transitions.some((transition) => transition.kind === "flow" && makesCases(transition, model))) return {};

  const [infection] = infections;
  const withoutThatRate = model.transitions.map((transition) =>
    transition === infection ? { ...transition, rate: 0 } : transition,
  );
  const otherFormulas = JSON.stringify([withoutThatRate, Object.values(model.parameters ?? {})]);
  const isUsedElsewhere = namesIn(otherFormulas).includes(infection.rate);
  return { transition: infection, parameter: isUsedElsewhere ? null : infection.rate };
}

// The capacities in a model's formulas, such as `beds` in min(H, beds) or max(H - beds, 0).
//
// Each is { series, name, value, isCapacity, perGroup }. With groups, a formula holds in each group on its own unless
// it says total(H), and then `perGroup` is true.
export function capacitiesOf(scenario) {
  const { model } = scenario;
  const formulas = JSON.stringify([model.transitions ?? [], model.parameters ?? {}])
    .replaceAll(" ", "")
    .replace(/total\((\w+)\)/g, "Σ$1");
  const capacities = new Map();

  function addIfCapacity(occupancy, name) {
    const series = occupancy.replace("Σ", "");
    const value = model.parameters?.[name];
    if (!compartmentsOf(model).includes(series) || typeof value !== "number") return;
    const perGroup = hasGroups(scenario) && !occupancy.startsWith("Σ");
    capacities.set(name, { series, name, value, isCapacity: true, perGroup });
  }

  for (const match of formulas.matchAll(CAPACITY_FORMULA)) {
    const [first, second] = match.slice(1).filter(Boolean);
    addIfCapacity(first, second);
    addIfCapacity(second, first);
  }
  return [...capacities.values()];
}

// The levels to draw a series against, each with its `series`, `name` and `value`: the capacities that all groups
// share, and the thresholds of triggers.
export function levelsOf(scenario) {
  const { model, interventions = [] } = scenario;
  const levels = capacitiesOf(scenario).filter((capacity) => !capacity.perGroup);
  for (const { when: trigger } of interventions) {
    if (!trigger || trigger.groups || !compartmentsOf(model).includes(trigger.series)) continue;
    const { series, above, release_below } = trigger;
    if (above != null) levels.push({ series, name: "measure on", value: above });
    if (release_below != null) levels.push({ series, name: "measure off", value: release_below });
  }
  return levels;
}

// The series whose totals and peaks are worth telling: those that the scenario asks for, those with a level, the dead,
// and the flows that have a name.
export function outcomesOf(scenario) {
  const { model } = scenario;
  const namedTransitions = (model.transitions ?? []).filter((transition) => transition.name);
  const flows = namedTransitions.map((transition) => `flow:${transition.name}`);
  const dead = flows.includes("flow:deaths") ? [] : compartmentsOf(model).filter((name) => NAME_OF_THE_DEAD.test(name));
  const withLevels = levelsOf(scenario)
    .map((level) => level.series)
    .filter((name) => !infectiousCompartments(model).includes(name));
  const outcomes = new Set([...(scenario.outcomes ?? []), ...withLevels, ...dead, ...flows]);
  return [...outcomes].slice(0, MAX_OUTCOMES);
}

// Whether a series counts the events in each interval, and not the people in a compartment.
export function isFlow(series) {
  return series === "incidence" || series.includes(":");
}

// Whether an outcome adds up, as deaths do, or comes and goes, as patients do.
export function accumulates(series, model) {
  if (isFlow(series)) return true;
  return isCustom(model) && !model.transitions.some((transition) => transition.source === series);
}

// The scenario in a request of any route. A comparison gives its first alternative, since the page draws the course
// without measures by itself.
export function scenarioIn({ scenario, alternatives, ...bareScenario }) {
  if (scenario != null) return scenario;
  if (alternatives) return Object.values(alternatives)[0];
  return bareScenario;
}

// A deep copy, without the fields that are null.
export function withoutNulls(object) {
  return JSON.parse(JSON.stringify(object, (_, value) => value ?? undefined));
}
