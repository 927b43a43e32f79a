// The sliders for the numbers of a scenario's model. A formula has none, and is changed in the scenario's JSON.

import { rateSetByR0 } from "../structure.js";
import { parameterName } from "../words.js";
import { sliderField } from "./sliders.js";

const MAX_GROUP_SLIDERS = 20; // for one parameter. Chosen by judgement: more would bury the rest of the form.

// Null is a number whose box has been emptied, and which must keep that box.
function isNumber(value) {
  return typeof value === "number" || value === null;
}

// The fields that the service lists for this kind of model, such as its R0.
function listedFields(app, model) {
  const listed = app.modelInfo().parameters.filter(({ name }) => isNumber(model[name]));
  return listed.map(({ name, description }) => {
    const label = name === "r0" && app.state.observed ? "R0 when the data begin" : parameterName(name);
    const field = sliderField(app, label, "/model", model, name, { uncertain: true });
    // The tooltip leaves out the other ways to give the number, which the form does not offer.
    field.title = description.replace(/ Or give.*|`/g, "");
    return field;
  });
}

// SEIR's immunity lasts for life unless it is given a period, so it has an empty box for one.
function immunityField(app, model) {
  if (model.kind !== "seir" || "immunity_period" in model) return null;
  const options = { optional: true, placeholder: "for life", scale: null };
  return sliderField(app, parameterName("immunity_period"), "/model", model, "immunity_period", options);
}

// A custom model's own parameters. One that differs by group has a slider for each group.
function customParameterFields(app, model) {
  const setByR0 = rateSetByR0(model).parameter;
  const fields = [];
  for (const [name, value] of Object.entries(model.parameters ?? {})) {
    if (!isNumber(value)) {
      fields.push(...groupFields(app, name, value.values ?? {}));
    } else if (name !== setByR0) {
      fields.push(sliderField(app, name, "/model/parameters", model.parameters, name, { uncertain: true }));
    }
  }
  return fields;
}

function groupFields(app, name, valuesByGroup) {
  const pointer = `/model/parameters/${name}/values`;
  const options = { uncertain: true, typicalValue: Math.max(...Object.values(valuesByGroup)) };
  const groups = Object.keys(valuesByGroup).slice(0, MAX_GROUP_SLIDERS);
  return groups.map((group) => sliderField(app, `${name} in ${group}`, pointer, valuesByGroup, group, options));
}

// The rates of a custom model's transitions, where they are plain numbers.
function rateFields(app, model) {
  const setByR0 = rateSetByR0(model).transition;
  return (model.transitions ?? []).map((transition, index) => {
    if (!isNumber(transition.rate) || transition === setByR0) return null;
    const splitTargets = Object.keys(transition.split ?? {}).join(", ");
    const label = `Rate ${transition.source ?? "in"} → ${transition.target ?? (splitTargets || "out")}`;
    return sliderField(app, label, `/model/transitions/${index}`, transition, "rate", { uncertain: true });
  });
}

// The elements of this part of the form.
export function parametersForm(app) {
  const { model } = app.state.scenario;
  return [
    ...listedFields(app, model),
    immunityField(app, model),
    ...customParameterFields(app, model),
    ...rateFields(app, model),
  ];
}
