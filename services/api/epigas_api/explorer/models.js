// Changing a scenario's model while keeping its *disease*, which is { r0, infectious_period }.
//
// The model that is left goes on the state's shelf (shelf.js), so that it comes back as it was last set.

import { sum, roundToDigits } from "./numbers.js";
import { reshelve } from "./shelf.js";
import { hasGroups, infectiousCompartments, isCustom, isMeasure } from "./structure.js";

// Each built-in model, with starting values for the parameters that it has beyond the disease. They are illustrative.
export const BUILT_IN_MODELS = {
  sir: {},
  seir: { latent_period: 4 },
  saturating: { interaction_rate: 0.03 },
  repeat_contact: { staleness_rate: 0.15 },
  rgb: {},
  ideal_gas: {},
  decaying: { decay_rate: 0.03, floor: 0.5 },
};
const OPTIONAL_PARAMETERS = ["immunity_period", "clock"];

// For a model from which neither number can be found.
const DEFAULT_DISEASE = { r0: 2.5, infectious_period: 7 };

// The custom model that a user starts from: SEIR with a hospital and deaths.
function firstCustomModel({ r0, infectious_period }) {
  return {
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
  };
}

// The mean days that a case spends in some compartments, to two digits. It is the person-days spent there, by the
// trapezoid rule, over the cases that have left them. Cases in `earlierCompartments` have not yet reached them.
function meanStay({ time, series, summary }, compartments, earlierCompartments = []) {
  const peopleAt = (index, names) => sum(names.map((name) => series[name]?.[index] ?? 0));
  let personDays = 0;
  for (let index = 1; index < time.length; index++) {
    const days = time[index] - time[index - 1];
    personDays += (days * (peopleAt(index - 1, compartments) + peopleAt(index, compartments))) / 2;
  }
  const casesNotYetPast = peopleAt(time.length - 1, [...compartments, ...earlierCompartments]);
  return roundToDigits(personDays / (summary.total_infected - casesNotYetPast), 2);
}

// The scenario's solution with no intervention but its imported cases, or null if it cannot be solved.
function solveWithImportsOnly(app, scenario) {
  const isImport = (intervention) => intervention.kind === "move" && !isMeasure(intervention, scenario.model);
  return app.solve({ ...scenario, interventions: scenario.interventions?.filter(isImport) }).catch(() => null);
}

function statedInfectiousPeriod(model) {
  if (model.infectious_period != null) return model.infectious_period;
  if (model.recovery_rate != null) return 1 / model.recovery_rate;
  return model.parameters?.infectious_period;
}

function isPositiveNumber(value) {
  return Number.isFinite(value) && value > 0;
}

// The disease of the present scenario, however its model gives it. What the model does not state is taken from its
// solution. A custom model's latent period is noted on the shelf, for SEIR to take up.
export async function diseaseOf(app) {
  const { scenario, shelf } = app.state;
  const { model } = scenario;
  const needsSolution = model.r0 == null || isCustom(model);
  const solution = needsSolution ? await solveWithImportsOnly(app, scenario) : null;

  let measuredPeriod;
  if (solution && isCustom(model)) {
    measuredPeriod = meanStay(solution, infectiousCompartments(model), ["E"]);
    if (measuredPeriod && solution.series.E) shelf.latent_period = meanStay(solution, ["E"]) || undefined;
  }

  const r0 = model.r0 ?? solution?.summary?.r0;
  const period = statedInfectiousPeriod(model) ?? measuredPeriod;
  const disease = { ...DEFAULT_DISEASE, ...shelf.disease };
  if (isPositiveNumber(r0)) disease.r0 = r0;
  if (isPositiveNumber(period)) disease.infectious_period = period;
  return disease;
}

// What a built-in model has besides its transmission and its infectious period.
function extraParametersOf(model) {
  const isExtra = (name) => name in BUILT_IN_MODELS[model.kind] || OPTIONAL_PARAMETERS.includes(name);
  return Object.fromEntries(Object.entries(model).filter(([name]) => isExtra(name)));
}

// A built-in model with this disease, and with its other parameters as they were last set.
export function builtInModel({ shelf }, kind, disease) {
  const model = { kind, ...disease, ...BUILT_IN_MODELS[kind] };
  if (kind === "seir" && shelf.latent_period) model.latent_period = shelf.latent_period;
  const lastSet = shelf.models?.[kind]?.model ?? { kind };
  return { ...model, ...extraParametersOf(lastSet) };
}

// The same model, given by its R0 if it was given by rates. A country's contacts multiply a rate of transmission, so
// only in that form does a model keep its disease when it gains or loses a country.
export function givenByR0(state, model, disease) {
  if (model.r0 != null || model.doubling_time != null) return model;
  if (isCustom(model)) return { ...model, r0: disease.r0 };
  return { ...builtInModel(state, model.kind, disease), ...extraParametersOf(model) };
}

// A model of this kind with this disease. `shelved` is the shelf's entry for the kind, if it has been used before.
function modelWithDisease(state, kind, disease, shelved) {
  if (shelved && JSON.stringify(shelved.disease) === JSON.stringify(disease)) return shelved.model;
  if (kind !== "compartments") return builtInModel(state, kind, disease);
  if (!shelved) return firstCustomModel(disease);

  // A custom model takes on only those numbers that it states.
  const model = { ...shelved.model };
  if (model.r0 != null) model.r0 = disease.r0;
  if (typeof model.parameters?.infectious_period === "number") {
    model.parameters.infectious_period = disease.infectious_period;
  }
  return model;
}

// Gives the scenario a model of another kind, and suits the rest of the scenario and the method to it.
export async function changeModel(app, kind) {
  const disease = await diseaseOf(app);
  const { scenario, shelf } = app.state;
  shelf.disease = disease;
  shelf.models ??= {};
  shelf.models[scenario.model.kind] = { model: scenario.model, disease, grouped: hasGroups(scenario) };

  const shelved = shelf.models[kind];
  scenario.model = modelWithDisease(app.state, kind, disease, shelved);
  await reshelve(app);
  if (shelved && shelved.grouped !== hasGroups(scenario))
    scenario.model = givenByR0(app.state, scenario.model, disease);
  if (!app.modelInfo().methods.includes(app.state.method.kind)) app.state.method = { kind: "auto" };
}
