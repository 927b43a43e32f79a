// The form for a scenario, which the curves and the ensemble share.

import { button, choiceField, el, field, numberField, textField, words } from "./dom.js";

const SHARES = ["floor", "transmission_probability"];
const isNumber = (value) => typeof value === "number" || value === null; // null is an emptied box

// Each built-in model's own parameters, as the example that lays them all on one plot sets them.
export function builtIn(app) {
  const { baseline, alternatives } = app.examples.every_model.value;
  return Object.fromEntries([baseline, ...Object.values(alternatives)].map(({ model }) => [model.kind, model]));
}

export const modelInfo = (app) => app.models.find((each) => each.kind === app.state.scenario.model.kind);

export function loadExample(app, name) {
  const request = structuredClone(app.examples[name].value);
  const method = request.method ?? { kind: "auto" };
  Object.assign(app.state, { example: name, scenario: request.scenario ?? request, method, every: false });
  if (request.scenario) Object.assign(app.state, { view: "chance", runs: request.runs });
  app.open();
}

function chooseModel(app, kind) {
  const { scenario } = app.state;
  const { r0, infectious_period } = { ...builtIn(app).sir, ...scenario.model };
  const info = app.models.find((each) => each.kind === kind);
  if (builtIn(app)[kind] && builtIn(app)[scenario.model.kind] && !scenario.groups) {
    scenario.model = { ...builtIn(app)[kind], r0, infectious_period };
  } else {
    const example = JSON.parse(JSON.stringify(info.example, (_, value) => value ?? undefined));
    const { population = example.population, duration, start_date } = scenario;
    const interventions = scenario.interventions?.filter((each) => each.parameter === "transmission" && !each.groups && !each.when);
    app.state.scenario = { ...example, population, duration, start_date, interventions };
    if (scenario.groups || interventions?.length !== scenario.interventions?.length) {
      app.notice = "Groups, and interventions that name parts of the other model, were left out.";
    }
  }
  Object.assign(app.state, { example: "", method: { kind: "auto" } });
}

function rangeFor(name, value) {
  if (SHARES.includes(name)) return { min: 0, max: 1, step: 0.01 };
  const max = name === "r0" ? Math.max(8, Math.ceil(value * 1.5)) : Number((3 * value || 1).toPrecision(1));
  const step = 10 ** Math.floor(Math.log10(max / 50));
  return { min: step, max, step };
}

export function scenarioForm(app) {
  const { scenario } = app.state;
  const [info, notice] = [modelInfo(app), app.notice];
  app.notice = null;
  const setter = (holder, name) => app.edit((value) => (holder[name] = value));
  const input = (label, place, holder, name, range) => numberField(label, `${place}/${name}`, holder[name], setter(holder, name), range);
  const slider = (label, place, holder, name) => input(label, place, holder, name, rangeFor(name, holder[name]));

  const parameters = info.parameters
    .filter(({ name }) => isNumber(scenario.model[name]))
    .map(({ name, unit, description }) => {
      return Object.assign(slider(words(name) + (unit ? ` (${unit})` : ""), "/model", scenario.model, name), { title: description });
    });
  const transitions = (scenario.model.transitions ?? []).flatMap((each, place) =>
    ["rate", "period"]
      .filter((name) => isNumber(each[name]))
      .map((name) => slider(`${each.source ?? "In"} → ${each.target ?? "out"} ${name}`, `/model/transitions/${place}`, each, name)),
  );
  const initial = scenario.initial ?? { I: 1 };
  const people = scenario.groups
    ? scenario.groups.map((group, place) => input(`People in ${group.name}`, `/groups/${place}`, group, "size"))
    : [
        input("Population", "", scenario, "population"),
        ...Object.keys(initial).map((name) => {
          const set = app.edit((value) => (scenario.initial = Object.assign(initial, { [name]: value })));
          return numberField(`${name} at the start`, `/initial/${name}`, initial[name], set);
        }),
      ];

  const days = scenario.duration ?? 365;
  function intervention(each, place) {
    const pointer = `/interventions/${place}`;
    const moment = (label, name) =>
      typeof each[name] === "string"
        ? textField(label, `${pointer}/${name}`, each[name], setter(each, name), "date")
        : input(label, pointer, each, name, { min: 0, max: days, step: 1 });
    const title = { change: `Change ${each.parameter}`, move: `Move ${each.source} → ${each.target}` }[each.kind];
    return el(
      "fieldset",
      { "data-pointer": pointer },
      el("legend", {}, title ?? words(each.kind), each.when && ` when ${each.when.series} passes ${each.when.above}`),
      "scale" in each && input("Factor", pointer, each, "scale", { min: 0, max: 2, step: 0.01 }),
      ["value", "count", "share"].filter((name) => name in each).map((name) => slider(words(name), pointer, each, name)),
      moment("From day", "start"),
      each.kind !== "reset_novelty" && moment("Until day", "end"),
      button("Remove", app.rebuild(() => scenario.interventions.splice(place, 1))),
    );
  }
  const add = (text, each) => button(text, app.rebuild(() => (scenario.interventions ??= []).push(each)));
  const start = Math.round(days / 10);
  const tenth = Math.ceil((scenario.population ?? 1000) / 10);

  const json = el("textarea", { rows: 14, spellcheck: false, onfocus: () => (json.value = JSON.stringify(scenario, null, 1)) });
  json.onchange = () => {
    try {
      const given = JSON.parse(json.value);
      if (!app.models.some(({ kind }) => kind === given?.model?.kind)) throw new Error("Give a model with a known kind.");
      app.rebuild(() => (app.state.scenario = given))();
    } catch (error) {
      app.state.scenario = scenario;
      const detail = error instanceof TypeError ? "Give groups, transitions and interventions as lists of objects." : error.message;
      app.showProblem({ errors: [{ pointer: "/json", detail }] });
    }
  };
  const examples = Object.entries(app.examples).filter(([, { route }]) => ["solve", "simulations"].includes(route));
  const titles = [["", "Your own"], ...examples.map(([name, { summary }]) => [name, summary])];
  return [
    choiceField("Worked example", "/example", app.state.example, titles, (name) => name && loadExample(app, name)),
    choiceField("Model", "/model", info.kind, app.models.map(({ kind }) => kind), app.rebuild((kind) => chooseModel(app, kind))),
    notice && el("p", { className: "hint", role: "status" }, el("strong", {}, notice)),
    el("p", { className: "hint" }, info.description.replaceAll("`", "")),
    ...parameters,
    ...transitions,
    ...people,
    input("Duration (days)", "", scenario, "duration"),
    el("h2", {}, "Interventions"),
    ...(scenario.interventions ?? []).map(intervention),
    el(
      "div",
      { className: "buttons" },
      add("Add distancing", { kind: "change", parameter: "transmission", scale: 0.5, start, end: 3 * start + 1 }),
      info.kind !== "compartments" && add("Add vaccination", { kind: "move", source: "S", target: "R", count: tenth, start }),
    ),
    el("details", { ontoggle: json.onfocus }, el("summary", {}, "Edit the whole scenario"), field("Scenario as JSON", "/json", json)),
  ];
}
