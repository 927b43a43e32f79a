// Requests for agent-based runs, in which people move about a unit square and infect those within a radius.
//
// Agents need a geometry that the page has no controls for, so this makes one up that gives the same R0. A `disease` is
// { r0, infectious_period }.

import { builtInModel } from "./models.js";
import { DEFAULT_DURATION } from "./structure.js";

const MODELS_WITH_AGENTS = ["ideal_gas", "saturating", "repeat_contact"];
const MODELS_THAT_NEED_GEOMETRY = ["ideal_gas", "saturating"];

// The run that is only for watching. These are chosen by judgement: enough people and time for a whole wave, and still
// quick.
export const SMALL_RUN_PEOPLE = 400;
const SMALL_RUN_FIRST_CASES = 4;
const SMALL_RUN_INFECTIOUS_PERIODS = 25;

// Chosen by judgement: more people or more frames make a larger answer, and a picture that is no clearer.
const MAX_ANIMATED_PEOPLE = 2000;
const FRAMES = 101;

const MAX_RADIUS = 0.49; // just under half of the square's side
const RADIUS_WITHOUT_TRANSMISSION = 0.01; // With an R0 of 0, any radius will do.

// The bounds on a time step. They are chosen by judgement: a shorter step is more exact, and slower.
const MAX_STEP_DAYS = 1;
const MIN_STEPS_PER_INFECTIOUS_PERIOD = 8;
const MAX_OUTINGS_PER_STEP = 0.5;

// The model, given by a contact radius and a probability of transmission in place of its R0.
function withGeometry({ kind, interaction_rate }, { r0, infectious_period }, people) {
  // R0 fixes only the product of that probability and the area within the radius.
  const transmissionRate = r0 / infectious_period;
  const effectiveArea =
    kind === "ideal_gas" ? transmissionRate / (people - 1) : transmissionRate / interaction_rate / people;

  // At this radius a meeting infects with a probability of a half.
  const evenOddsRadius = Math.sqrt((2 * effectiveArea) / Math.PI);
  const radius = Math.min(MAX_RADIUS, evenOddsRadius) || RADIUS_WITHOUT_TRANSMISSION;
  const probability = effectiveArea / (Math.PI * radius ** 2);

  const space = kind === "ideal_gas" ? { area: 1 } : { density: people, interaction_rate };
  return { kind, infectious_period, contact_radius: radius, transmission_probability: probability, ...space };
}

// The time step in days. It is a power of two, so that whole days fall on steps.
function timeStep(model, disease) {
  const bounds = [MAX_STEP_DAYS, disease.infectious_period / MIN_STEPS_PER_INFECTIOUS_PERIOD];
  if (model.interaction_rate != null) bounds.push(MAX_OUTINGS_PER_STEP / model.interaction_rate);
  return 2 ** Math.floor(Math.log2(Math.min(...bounds)));
}

// The `scenario` and the `method` of a request that runs this scenario as agents, with frames if it can be animated.
// The scenario keeps its very model unless that needs a geometry.
export function withAgents(scenario, disease, method) {
  const { model, population } = scenario;
  const needsGeometry = !model.contact_radius && MODELS_THAT_NEED_GEOMETRY.includes(model.kind);
  const agentModel = needsGeometry ? withGeometry(model, disease, population) : model;
  const defaults = {};
  if (needsGeometry) defaults.step = timeStep(model, disease);
  if (model.kind !== "rgb" && population <= MAX_ANIMATED_PEOPLE) defaults.frames = FRAMES;
  return { scenario: { ...scenario, model: agentModel }, method: { ...defaults, ...method } };
}

// A request for one small run to watch, with the scenario's disease and its timed changes of everyone's transmission.
export function smallRunRequest(state, disease) {
  const { model, duration, start_date, interventions = [] } = state.scenario;
  const kind = MODELS_WITH_AGENTS.includes(model.kind) ? model.kind : "ideal_gas";
  const appliesToAll = ({ parameter, when, groups, layers }) =>
    parameter === "transmission" && !when && !groups && !layers;
  const scenario = {
    model: builtInModel(state, kind, disease),
    population: SMALL_RUN_PEOPLE,
    initial: { I: SMALL_RUN_FIRST_CASES },
    duration: Math.min(duration ?? DEFAULT_DURATION, SMALL_RUN_INFECTIOUS_PERIODS * disease.infectious_period),
    start_date,
    interventions: interventions.filter(appliesToAll),
  };
  return { ...withAgents(scenario, disease, { kind: "agents" }), runs: 1, seed: state.seed };
}
