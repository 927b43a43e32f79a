// What a scenario's model holds, as far as the page needs to know it.

const FORMULA_NAME = /[A-Za-z]\w*/g;

export const isOwn = (model) => model.kind === "compartments";
export const isGrouped = ({ groups, country }) => Boolean(groups || country);
export const compartmentsOf = (model) => (isOwn(model) ? model.compartments : model.kind === "seir" ? ["S", "E", "I", "R"] : ["S", "I", "R"]);
export const livingOf = (model) => compartmentsOf(model).filter((name) => !model.outside?.includes(name));
const infections = (model) => (model.transitions ?? []).filter(({ kind }) => kind === "infection");
export const namesIn = (formula) => String(formula).match(FORMULA_NAME) ?? [];

export function infectiousOf(model) {
  if (!isOwn(model)) return ["I"];
  const living = (names) => livingOf(model).filter((name) => names.includes(name));
  const lists = [infections(model).flatMap(({ by }) => Object.keys(by)), model.infected ?? [], ["I"], livingOf(model).slice(1, 2)];
  return lists.map(living).find((each) => each.length) ?? compartmentsOf(model).slice(0, 1);
}

const infectedOf = (model) => ["E", ...infectiousOf(model), ...(model.infected ?? []), ...infections(model).map(({ target }) => target)];

// Whether its people mix by a country's contacts, which a flow does only through contacts().
export const mixes = (model) => !isOwn(model) || infections(model).length > 0 || JSON.stringify(model).includes("contacts(");
export const reinfects = (model) => Boolean(model.immunity_period) || (model.transitions ?? []).some((each) => each.source && [each.target, ...Object.keys(each.split ?? {})].includes(livingOf(model)[0]));

// Seasons, curves and imported cases are nobody's choice, so they stay in the course without measures.
export function isMeasure(each, model) {
  const infected = infectedOf(model);
  return !["season", "curve"].includes(each.kind) && !(infected.includes(each.target) && !infected.includes(each.source));
}

// With an r0 or a doubling time, the service scales the infections to meet it. So a lone one's own rate decides nothing.
export function idleRate(model) {
  const [only, ...others] = infections(model);
  const scaled = model.r0 != null || model.doubling_time != null;
  const infected = infectedOf(model);
  const infects = ({ kind, source, target }) => kind === "flow" && infected.includes(target) && !infected.includes(source);
  if (!scaled || !only || others.length || model.transitions.some(infects)) return {};
  const elsewhere = JSON.stringify([model.transitions.map((each) => (each === only ? { ...each, rate: 0 } : each)), Object.values(model.parameters ?? {})]);
  return { transition: only, parameter: namesIn(elsewhere).includes(only.rate) ? null : only.rate };
}

// Capacities, as in min(H, beds). With groups, a formula holds in each on its own, unless it says total(H).
export function capacitiesOf(scenario) {
  const { model } = scenario;
  const formulas = JSON.stringify([model.transitions ?? [], model.parameters ?? {}]).replaceAll(" ", "").replace(/total\((\w+)\)/g, "Σ$1");
  const pairs = [...formulas.matchAll(/min\((Σ?\w+),(Σ?\w+)\)|max\((Σ?\w+)-(Σ?\w+),0\)/g)].map((found) => found.slice(1).filter(Boolean));
  const found = pairs
    .flatMap((pair) => [pair, [...pair].reverse()])
    .map(([written, name]) => ({ series: written.replace("Σ", ""), name, value: model.parameters?.[name], capacity: true, perGroup: isGrouped(scenario) && written[0] !== "Σ" }))
    .filter(({ series, value }) => compartmentsOf(model).includes(series) && typeof value === "number");
  return [...new Map(found.map((each) => [each.name, each])).values()];
}

// Levels to draw a series against: a capacity that all share, and the thresholds of triggers.
export function levelsOf(scenario) {
  const { model, interventions = [] } = scenario;
  const thresholds = interventions
    .filter(({ when }) => when && !when.groups && compartmentsOf(model).includes(when.series))
    .flatMap(({ when: { series, above, release_below } }) => [{ series, name: "measure on", value: above }, { series, name: "measure off", value: release_below }]);
  return [...capacitiesOf(scenario).filter(({ perGroup }) => !perGroup), ...thresholds.filter(({ value }) => value != null)];
}

// The series whose totals and peaks are worth telling.
export function outcomesOf(scenario) {
  const { model } = scenario;
  const flows = (model.transitions ?? []).filter(({ name }) => name).map(({ name }) => `flow:${name}`);
  const dead = flows.includes("flow:deaths") ? [] : compartmentsOf(model).filter((name) => /^(D|Dead|Deaths?)$/.test(name));
  const watched = levelsOf(scenario).map(({ series }) => series).filter((name) => !infectiousOf(model).includes(name));
  return [...new Set([...(scenario.outcomes ?? []), ...watched, ...dead, ...flows])].slice(0, 20);
}

// Whether an outcome adds up, as deaths do, or comes and goes, as patients do.
export const accumulates = (name, model) => name.includes(":") || name === "incidence" || (isOwn(model) && !model.transitions.some(({ source }) => source === name));

export const withoutNulls = (value) => JSON.parse(JSON.stringify(value, (_, each) => each ?? undefined));

// The value that a dotted path or a pointer leads to.
export const valueAt = (scenario, pointer) => pointer.split("/").slice(1).reduce((node, key) => node?.[key], scenario);

// The chosen ranges as the API's `uncertain`. `placeOf` gives an intervention's index in the request.
export function uncertainOf({ scenario, ranges }, placeOf = (place) => place) {
  return Object.entries(ranges)
    .filter(([pointer, [low, high]]) => typeof valueAt(scenario, pointer) === "number" && low != null && high != null && low !== high)
    .map(([pointer, ends]) => ({
      path: pointer.slice(1).replaceAll("/", ".").replace(/^interventions\.(\d+)/, (_, place) => `interventions.${placeOf(Number(place))}`),
      distribution: { kind: "uniform", low: Math.min(...ends), high: Math.max(...ends) },
    }));
}
