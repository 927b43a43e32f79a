// The form for the question “Fit a model” of the tab “Your data”. fit_request.js has its defaults.

import { daysAfter } from "../dates.js";
import { button, heading, hint } from "../dom.js";
import { countsSevereOutcomes, percentReported, populationKey, populationOf, windowOf } from "../fit_request.js";
import { BUILT_IN_MODELS } from "../models.js";
import { MODELS } from "../words.js";
import { checkField, choiceField, numberField, textField } from "./fields.js";

// The model with a fixed contagious time is not offered together with a drift, unless it is already chosen.
function modelField(app, fit) {
  const kinds = Object.keys(BUILT_IN_MODELS).filter((kind) => kind !== "rgb" || !fit.drift || fit.model === kind);
  const choices = kinds.map((kind) => [kind, MODELS[kind].title]);
  const setModel = app.edit((kind) => (fit.model = kind));
  return choiceField("Model", "/model", fit.model, choices, setModel);
}

function populationField(app, fit, series) {
  function note(population) {
    if (!series.population) return "The file does not say. Give the people among whom these were counted.";
    return population === series.population.size ? series.population.source : "";
  }
  const set = app.edit((population) => (fit.populations[populationKey(fit)] = population));
  return numberField("Population", "/population", populationOf(fit, series), set, { note });
}

function reportingField(app, fit, series) {
  const advice = countsSevereOutcomes(series)
    ? "These do not look like cases. Give the share of infections that lead to one, such as 1 for deaths."
    : "The counts cannot tell this, so it is your assumption.";
  const set = app.edit((percentage) => (fit.shares[fit.measure] = percentage));
  return numberField("Infections reported (%)", "/reporting", percentReported(fit, series), set, {
    note: () => advice,
  });
}

// The dates of the window. A new date replaces the last fit with the counts, on which the new window is shaded.
function windowFields(app, fit, series) {
  if (!series.dates) return [];
  function dateField(label, pointer, name, day) {
    const storeDate = app.edit((date) => (fit[name] = date || null));
    function set(date) {
      storeDate(date);
      fit.shown = false;
      app.drawPreview();
    }
    return textField(label, pointer, daysAfter(series.dates[0], day), set, "date");
  }
  const { firstDay, lastDay } = windowOf(fit, series);
  return [
    dateField("First date", "/start_date", "start", firstDay),
    dateField("Last date", "/duration", "end", lastDay),
  ];
}

// The elements of this question's part of the form, for the chosen series of counts.
export function fitForm(app, series) {
  if (!series.dates && !series.time) return [hint("This file has no dates, so there is nothing to fit.")];
  const { fit } = app.state;
  const setPeriod = app.edit((days) => (fit.period = days));
  const setDrift = app.rebuild((checked) => (fit.drift = checked));
  const setDaysAhead = app.edit((days) => (fit.ahead = days));
  return [
    modelField(app, fit),
    populationField(app, fit, series),
    button("Fit and forecast", app.run, "primary"),
    heading("Assumptions"),
    numberField("Infectious for (days)", "/model/infectious_period", fit.period, setPeriod),
    reportingField(app, fit, series),
    checkField("Let transmission drift", "drift", fit.drift, setDrift),
    ...windowFields(app, fit, series),
    numberField("Days to forecast", "/forecast/days", fit.ahead, setDaysAhead),
  ];
}
