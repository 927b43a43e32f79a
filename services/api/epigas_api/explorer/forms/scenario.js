// The form for a scenario, which the curves and the ensemble share.

import { button, choiceField, el, field, fold, heading, hint, numberField, textField } from "../dom.js";
import { measuresForm } from "./measures.js";
import { byR0, changeModel, diseaseOf, infoOf, setAside, sortParts } from "../models.js";
import { slider } from "./sliders.js";
import { compartmentsOf, idleRate, infectiousOf, livingOf, mixes } from "../structure.js";
import { MODELS, number, parameterName, seriesName, words } from "../words.js";

const AGES = [["0,20,65", "Under 20, 20 to 64, 65 and over"], ["0,5,20,45,65", "Five groups"], ["0,10,20,30,40,50,60,70", "Every ten years"], ["", "Every five years"]];
const isNumber = (value) => typeof value === "number" || value === null; // null is an emptied box

// A comparison is shown by its first alternative, since the page draws the course without measures by itself.
export function scenarioIn({ scenario, alternatives, ...bare }) {
  return scenario ?? (alternatives ? Object.values(alternatives)[0] : bare);
}

function loadExample(app, name) {
  const { route, value } = structuredClone(app.examples[name]);
  const every = name === "every_model";
  const ranges = (value.uncertain ?? []).map(({ path, distribution: { low, high, mean, sd } }) => {
    return [`/${path.replaceAll(".", "/")}`, [low ?? mean - 1.7 * sd, high ?? mean + 1.7 * sd].map((end) => Number(end.toPrecision(2)))];
  });
  Object.assign(app.state, {
    example: name, edited: false, scenario: every ? value.baseline : scenarioIn(value), every, ranges: Object.fromEntries(ranges), shelf: {}, observed: null,
    sight: "", method: value.method ?? { kind: "auto" }, view: route === "simulations" ? "chance" : "curves",
  });
  if (route === "simulations") app.state.runs = value.runs;
}

// The title and the story of the example, for as long as its model is kept.
export function story(app) {
  const { example, scenario, observed, edited } = app.state;
  if (observed) return [heading(`What if? ${observed.title}`), hint("The fitted model runs on with the transmission that it ended on. Change the measure, which starts as a lasting cut of 30%, to see what it averts. The curves are of the best fit alone.")];
  const own = app.examples[example];
  const kind = own && (example === "every_model" ? scenario : scenarioIn(own.value)).model.kind;
  return kind === scenario.model.kind ? [heading(own.summary), hint(own.description + (edited ? " You have changed it since." : ""))] : [heading(MODELS[scenario.model.kind]?.[0] ?? scenario.model.kind)];
}

function modelForm(app) {
  const { model } = app.state.scenario;
  const own = (label, place, holder, name) => slider(app, label, place, holder, name, { uncertain: true, like: place.endsWith("/values") && Math.max(...Object.values(holder)) });
  const labelOf = (name) => (name === "r0" && app.state.observed ? "R0 when the data begin" : parameterName(name));
  const idle = idleRate(model);
  const listed = infoOf(app).parameters.filter(({ name }) => isNumber(model[name]));
  const parameters = Object.entries(model.parameters ?? {}).flatMap(([name, value]) => {
    if (isNumber(value)) return name === idle.parameter ? [] : [own(name, "/model/parameters", model.parameters, name)];
    return Object.keys(value.values ?? {}).slice(0, 20).map((group) => own(`${name} in ${group}`, `/model/parameters/${name}/values`, value.values, group));
  });
  const rates = (model.transitions ?? []).map((each, place) => {
    return isNumber(each.rate) && each !== idle.transition && own(`Rate ${each.source ?? "in"} → ${each.target ?? (Object.keys(each.split ?? {}).join(", ") || "out")}`, `/model/transitions/${place}`, each, "rate");
  });
  return [
    ...listed.map(({ name, description }) => Object.assign(own(labelOf(name), "/model", model, name), { title: description.replace(/ Or give.*|`/g, "") })),
    model.kind === "seir" && !("immunity_period" in model) && slider(app, parameterName("immunity_period"), "/model", model, "immunity_period", { optional: true, placeholder: "for life", range: null }),
    ...parameters,
    ...rates,
  ];
}

async function chooseCountry(app, name) {
  const { scenario, shelf } = app.state;
  if (Boolean(name) !== Boolean(scenario.country)) scenario.model = byR0(app.state, scenario.model, await diseaseOf(app));
  if (name && !scenario.country) [shelf.population, scenario.population] = [scenario.population, undefined];
  if (!name) scenario.population ??= shelf.population ?? 1e6;
  scenario.country = name ? { ages: [0, 20, 65], ...scenario.country, name } : undefined;
  if (name) await app.country(name);
  await sortParts(app);
}

function starters(app, holder, place, suffix, total) {
  const { model } = app.state.scenario;
  const seeded = holder.initial ?? (app.state.scenario.groups ? {} : { [infectiousOf(model)[0]]: 1 });
  const names = new Set([...Object.keys(seeded), ...(suffix ? [] : compartmentsOf(model).filter((name) => name === "R"))]);
  return [...names].filter((name) => name !== livingOf(model)[0]).map((name) => {
    const set = app.edit((value) => (holder.initial = Object.assign(seeded, { [name]: value ?? 0 })));
    const range = total && seeded[name] > total / 20 && seeded[name] <= total && { min: 0, max: total, step: 10 ** Math.max(0, Math.floor(Math.log10(total / 100))) };
    return numberField(`${name === "R" ? "Immune" : seriesName(name)} at the start${suffix}`, `${place}/initial/${name}`, seeded[name] ?? 0, set, { range });
  });
}

function peopleForm(app, total) {
  const { scenario } = app.state;
  if (scenario.groups) {
    const own = (group, place) => [
      slider(app, `People in ${group.name}`, `/groups/${place}`, group, "size", { range: null }),
      ...starters(app, group, `/groups/${place}`, `, ${group.name}`),
    ];
    return scenario.groups.length > 4 ? [fold(`${scenario.groups.length} groups`, scenario.groups.map(own))] : scenario.groups.flatMap(own);
  }
  const { country } = scenario;
  const places = [["", "None: everyone mixes alike"], ...new Set([...app.countries.map(({ name }) => name), ...(country ? [country.name] : [])])];
  const ages = app.rebuild((chosen) => (country.ages = chosen ? chosen.split(",").map(Number) : undefined));
  const chosen = String(country?.ages ?? "");
  return [
    places.length > 1 && infoOf(app).takes_groups && (country || mixes(scenario.model)) && choiceField("Country, for its ages and contacts", "/country", country?.name ?? "", places, app.rebuild((name) => chooseCountry(app, name))),
    country && choiceField("Age groups", "/country/ages", chosen, AGES.some(([key]) => key === chosen) ? AGES : [...AGES, chosen], ages),
    slider(app, "Population", "", scenario, "population", { range: null, optional: Boolean(country), placeholder: country && total ? number(total) : "" }),
    ...starters(app, scenario, "", "", total),
  ];
}

function editor(app) {
  const { scenario } = app.state;
  const written = () => app.draft ?? JSON.stringify(scenario, null, 1).replace(/[[{][^[\]{}]*[\]}]/g, (leaf) => leaf.replace(/\s*\n\s*/g, " "));
  const json = el("textarea", { rows: 16, spellcheck: false, value: written(), onfocus: () => (json.value = written()) });
  json.onchange = () => {
    const before = structuredClone(scenario);
    // In place, since the controls on the page hold this very object.
    const become = (given) => {
      for (const name of Object.keys(scenario)) delete scenario[name];
      Object.assign(scenario, given);
    };
    try {
      const given = scenarioIn(((each) => each.request ?? each)(JSON.parse(json.value)));
      if (!infoOf(app, given?.model?.kind ?? "")) throw new Error("Give a model with a known kind.");
      become(given);
      scenarioForm(app); // which throws if the page cannot show it
      app.draft = null;
      app.rebuild(() => Object.assign(app.state, { example: "", shelf: {} }, given.start_date !== before.start_date && { observed: null }))();
    } catch (error) {
      become(before);
      app.draft = json.value; // what was typed stays until it is right
      app.drawForm();
      app.explainJson(json.value, error);
    }
  };
  const node = fold("Edit the whole scenario", field("Scenario as JSON", "/json", json), button("Apply", () => json.blur()));
  node.addEventListener("toggle", json.onfocus);
  return node;
}

function stretchDays(days) {
  for (const each of document.querySelectorAll("[id^='slider:/interventions']:is([id$='/start'], [id$='/end'])")) {
    each.max = days;
    each.value = document.getElementById(each.id.replace("slider", "field")).value || days;
  }
}

export function exampleField(app) {
  const titles = [["", "Choose one…"], ...Object.entries(app.examples).map(([name, { summary }]) => [name, summary])];
  return choiceField("Start from an example", "/example", app.state.example, titles, (name) => name && app.go(() => loadExample(app, name)));
}

export function scenarioForm(app) {
  const { scenario, shelf } = app.state;
  const { kind } = scenario.model;
  const total = scenario.population ?? Math.round((scenario.groups ?? app.known[scenario.country?.name]?.groups)?.reduce((sum, { size }) => sum + size, 0));
  const kinds = app.models.map((each) => each.kind).sort((a, b) => Object.keys(MODELS).indexOf(a) - Object.keys(MODELS).indexOf(b));
  const aside = setAside(shelf);
  return [
    choiceField("Model", "/model", kind, kinds.map((each) => [each, MODELS[each]?.[0] ?? words(each)]), app.rebuild((chosen) => changeModel(app, chosen))),
    hint(MODELS[kind]?.[1] ?? infoOf(app).description),
    aside && el("p", { role: "status" }, el("strong", {}, aside)),
    ...modelForm(app),
    ...measuresForm(app, total || undefined),
    heading("People and time"),
    ...peopleForm(app, total),
    Object.assign(slider(app, "Days to follow", "", scenario, "duration", { range: null, optional: true, placeholder: "365" }), { oninput: () => stretchDays(scenario.duration ?? 365) }),
    textField("Date of day 0", "/start_date", scenario.start_date, app.rebuild((date) => (scenario.start_date = date || undefined)), "date"),
    editor(app),
  ];
}

// A country's people are needed to draw its form.
export async function loadScenario(app) {
  const name = app.state.scenario.country?.name;
  if (name) await app.country(name).catch(() => null);
}
