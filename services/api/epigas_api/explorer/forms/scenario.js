// The form for a scenario, which the Curves and Chance tabs share. Its larger parts have files of their own.

import { el, heading, hint } from "../dom.js";
import { changeModel } from "../models.js";
import { describeShelf } from "../shelf.js";
import { DEFAULT_DURATION } from "../structure.js";
import { MODELS, nameInWords } from "../words.js";
import { choiceField, textField } from "./fields.js";
import { jsonEditor } from "./json_editor.js";
import { measuresForm, stretchDaySliders } from "./measures.js";
import { parametersForm } from "./parameters.js";
import { peopleForm, populationOf } from "./people.js";
import { sliderField } from "./sliders.js";

// The menu has every model of the service, even one that the page has no words for.
function modelField(app) {
  const menuOrder = Object.keys(MODELS);
  const kinds = app.models.map((info) => info.kind).sort((a, b) => menuOrder.indexOf(a) - menuOrder.indexOf(b));
  const choices = kinds.map((kind) => [kind, MODELS[kind]?.title ?? nameInWords(kind)]);
  const setModel = app.rebuild((kind) => changeModel(app, kind));
  return choiceField("Model", "/model", app.state.scenario.model.kind, choices, setModel);
}

function durationField(app) {
  const { scenario } = app.state;
  const options = { scale: null, optional: true, placeholder: String(DEFAULT_DURATION) };
  const field = sliderField(app, "Days to follow", "", scenario, "duration", options);
  field.oninput = () => stretchDaySliders(scenario.duration ?? DEFAULT_DURATION);
  return field;
}

// The form's elements. `underModel` is one more, to go under the model's description.
export function scenarioForm(app, underModel = null) {
  const { scenario, shelf } = app.state;
  const population = populationOf(app);
  const aboutShelf = describeShelf(shelf);
  const setStartDate = app.rebuild((date) => (scenario.start_date = date || undefined));
  return [
    modelField(app),
    hint(MODELS[scenario.model.kind]?.description ?? app.modelInfo().description),
    underModel,
    aboutShelf && el("p", { role: "status" }, el("strong", {}, aboutShelf)),
    ...parametersForm(app),
    ...measuresForm(app, population),
    heading("People and time"),
    ...peopleForm(app, population),
    durationField(app),
    textField("Date of day 0", "/start_date", scenario.start_date, setStartDate, "date"),
    jsonEditor(app, scenarioForm),
  ];
}

// Fetches what the form needs, which is the population of the scenario's country. An unknown country is left for the
// scenario's own request to report.
export async function loadScenario(app) {
  const name = app.state.scenario.country?.name;
  if (name) await app.loadCountry(name).catch(() => null);
}
