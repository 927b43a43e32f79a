// Agents need a geometry that the page has no controls for. This gives them one with the same R0.

import { builtIn } from "./models.js";

const SMALL = 400;
const MOST_ANIMATED = 2000;
const HAS_AGENTS = ["ideal_gas", "saturating", "repeat_contact"];

// The radius at which a meeting infects with a chance of about a half, unless that is too wide for the square.
function geometry({ kind, contact_radius, interaction_rate }, { r0, infectious_period }, people) {
  if (contact_radius || !["ideal_gas", "saturating"].includes(kind)) return null;
  const covered = kind === "ideal_gas" ? r0 / infectious_period / (people - 1) : r0 / infectious_period / interaction_rate / people;
  const radius = Math.min(0.49, Math.sqrt((2 * covered) / Math.PI)) || 0.01;
  const room = kind === "ideal_gas" ? { area: 1 } : { density: people, interaction_rate };
  return { kind, infectious_period, contact_radius: radius, transmission_probability: covered / (Math.PI * radius ** 2), ...room };
}

export function withAgents(scenario, disease, method) {
  const { model, population } = scenario;
  const fitted = geometry(model, disease, population);
  const step = fitted && { step: 2 ** Math.floor(Math.log2(Math.min(1, disease.infectious_period / 8, 0.5 / (model.interaction_rate ?? 0.5)))) };
  const frames = model.kind !== "rgb" && population <= MOST_ANIMATED && { frames: 101 };
  return { scenario: { ...scenario, model: fitted ?? model }, method: { ...step, ...frames, ...method } };
}

// A small crowd with the scenario's disease and its changes of transmission, to watch beside the scenario itself.
export function smallCrowd(state, disease) {
  const { model, duration, start_date, interventions = [] } = state.scenario;
  const changes = interventions.filter((each) => each.parameter === "transmission" && !(each.when || each.groups || each.layers));
  const own = builtIn(state, HAS_AGENTS.includes(model.kind) ? model.kind : "ideal_gas", disease);
  const scenario = { model: own, population: SMALL, initial: { I: 4 }, duration: Math.min(duration ?? 365, 25 * disease.infectious_period), start_date, interventions: changes };
  return { ...withAgents(scenario, disease, { kind: "agents" }), runs: 1, seed: state.seed };
}
