// The form for a scenario's interventions: a box of controls for each, and buttons that add the usual ones.
//
// The page calls them all measures, though seasons and imported cases are not counted as such in a result
// (structure.js). Each function's `pointer` is that of its intervention, such as "/interventions/0".

import { DAYS_PER_YEAR, daysAfter } from "../dates.js";
import { button, el, heading, hint } from "../dom.js";
import { roundToDigits } from "../numbers.js";
import { renumberRanges } from "../ranges.js";
import {
  DEFAULT_DURATION,
  compartmentsOf,
  infectiousCompartments,
  isMeasure,
  susceptibleCompartment,
} from "../structure.js";
import { formatDate, nameInWords, parameterName, seriesName } from "../words.js";
import { choiceField, textField } from "./fields.js";
import { peopleScale, sliderField, stepFor } from "./sliders.js";

// The settings of a country's contacts, in which a change of transmission may act alone.
const LAYERS = [
  ["", "Everywhere"],
  ["school", "At school"],
  ["work", "At work"],
  ["community", "In the community"],
  ["home", "At home"],
];

// A factor of 0.7 is shown as a cut of 30%, and a share of 0.7 as 70%.
const AS_CUT = { toShown: (factor) => 100 * (1 - factor), toStored: (cut) => 1 - cut / 100 };
const AS_PERCENTAGE = { toShown: (share) => 100 * share, toStored: (percentage) => percentage / 100 };
const SHARE_OPTIONS = { units: AS_PERCENTAGE, scale: { min: 0, max: 100, step: 1 }, uncertain: true };

const NAME_OF_THE_IMMUNE = /^(R|V.*|Protected)$/;

// What a new measure starts as. These are chosen by judgement: each is plausible, and large enough to show in the
// curves.
const DISTANCING_FACTOR = 0.5;
const DISTANCING_DAYS = 45;
const SCHOOL_CLOSURE_DAYS = 42;
const LOCKDOWN_FACTOR = 0.3;
const VACCINATED_SHARE = 0.3;
const SEASONAL_AMPLITUDE = 0.2;
const START_AS_SHARE_OF_PEAK_DAY = 0.6;
const PEAK_OVER_THRESHOLD = 3;
const MIN_THRESHOLD = 2;
const THRESHOLD_OVER_RELEASE = 2;

// Stand-ins for what is not yet known, also judged.
const ASSUMED_POPULATION = 1e6;
const ASSUMED_PEAK = 100;
const ASSUMED_PEAK_AS_SHARE_OF_DURATION = 0.25;

function titleOf(intervention, model) {
  const { kind, parameter, source, target } = intervention;
  const parameterWithoutUnit = parameter && parameterName(parameter).replace(/ \(.*/, "").toLowerCase();
  if (kind === "season") return `Seasons in ${parameterWithoutUnit}`;
  if (kind === "curve") return `${nameInWords(parameterWithoutUnit)} over time`;
  if (kind === "reset_novelty") return "New circles of contacts";
  if (kind === "change") {
    if (parameter !== "transmission") return `A change of ${parameterWithoutUnit}`;
    if (intervention.when) return "Lockdown on a trigger";
    return String(intervention.layers) === "school" ? "School closure" : "Distancing";
  }
  if (!isMeasure(intervention, model)) return "Imported cases";
  if (source === susceptibleCompartment(model) && NAME_OF_THE_IMMUNE.test(target)) return "Vaccination";
  return `From ${seriesName(source)} to ${seriesName(target)}`;
}

// The field for an intervention's start, end or peak. A date gets a date's box, and a day gets a slider.
function timeField(app, label, pointer, intervention, name, options) {
  const { scenario } = app.state;
  if (typeof intervention[name] === "string") {
    const set = app.edit((date) => (intervention[name] = date));
    return textField(label.replace(" day", ""), `${pointer}/${name}`, intervention[name], set, "date");
  }
  const lastDay = name === "peak" ? DAYS_PER_YEAR : (scenario.duration ?? DEFAULT_DURATION);
  const dateOfDay = (day) => (day == null ? "" : formatDate(daysAfter(scenario.start_date, day)));
  const note = scenario.start_date ? dateOfDay : undefined;
  const scale = { min: 0, max: lastDay, step: 1 };
  return sliderField(app, label, pointer, intervention, name, { scale, note, ...options });
}

// Makes the sliders for the measures' first and last days reach this day, without drawing the form again.
export function stretchDaySliders(lastDay) {
  for (const slider of document.querySelectorAll("[id^='slider:/interventions']:is([id$='/start'], [id$='/end'])")) {
    const box = document.getElementById(slider.id.replace("slider", "field"));
    slider.max = lastDay;
    slider.value = box.value || lastDay;
  }
}

// The fields for how much an intervention does.
function sizeFields(app, pointer, intervention, population) {
  const fields = [];
  const add = (label, name, options) => fields.push(sliderField(app, label, pointer, intervention, name, options));
  if ("scale" in intervention) {
    if (intervention.parameter === "transmission") {
      const scale = { min: intervention.scale > 1 ? -100 : 0, max: 100, step: 1 }; // A rise is a negative cut.
      add("Transmission cut by (%)", "scale", { units: AS_CUT, scale, uncertain: true });
    } else {
      add("Multiplied by", "scale", { uncertain: true });
    }
  }
  if ("value" in intervention) add("New value", "value", { uncertain: true });
  if ("count" in intervention) {
    // A measure may reach everyone, while imported cases are few.
    const mayReachEveryone = population && isMeasure(intervention, app.state.scenario.model);
    add("People", "count", mayReachEveryone ? { scale: peopleScale(population) } : {});
  }
  if ("share" in intervention) add("Share (%)", "share", SHARE_OPTIONS);
  return fields;
}

// The fields of a trigger, which turns its measure on above one level of a series, and off below another.
function triggerFields(app, pointer, trigger) {
  const triggerPointer = `${pointer}/when`;
  const watchable = new Set([...compartmentsOf(app.state.scenario.model), "incidence", trigger.series]);
  const choices = [...watchable].map((name) => [name, seriesName(name)]);
  const setSeries = app.edit((name) => (trigger.series = name));

  const onAbove = sliderField(app, "On above", triggerPointer, trigger, "above");
  const lowerRelease = app.rebuild(() => (trigger.release_below = trigger.above / THRESHOLD_OVER_RELEASE));
  onAbove.onchange = () => {
    if (trigger.release_below >= trigger.above) lowerRelease();
  };

  const scale = { min: 0, max: trigger.above, step: stepFor(trigger.above) };
  const releaseOptions = { optional: true, placeholder: "never", scale };
  return [
    choiceField("Watch", `${triggerPointer}/series`, trigger.series, choices, setSeries),
    onAbove,
    sliderField(app, "Off below", triggerPointer, trigger, "release_below", releaseOptions),
  ];
}

// The menu can show one layer or all of them, so a change in several has none.
function layerField(app, pointer, intervention) {
  const layers = intervention.layers ?? [];
  if (intervention.parameter !== "transmission" || !app.state.scenario.country || layers.length > 1) return null;
  const setLayer = app.rebuild((layer) => (intervention.layers = layer ? [layer] : undefined));
  return choiceField("Where", `${pointer}/layers`, layers[0] ?? "", LAYERS, setLayer);
}

function fieldsOf(app, pointer, intervention, population) {
  const { kind, groups, when: trigger } = intervention;
  if (kind === "curve") {
    const curve = app.state.observed ? "the drift that was fitted" : "a given curve";
    return [hint(`It follows ${curve}, and then stays as it ended. It is no measure, so it holds in both courses.`)];
  }
  if (kind === "season") {
    return [
      sliderField(app, "Swing (± %)", pointer, intervention, "amplitude", SHARE_OPTIONS),
      timeField(app, "Highest on day", pointer, intervention, "peak", { placeholder: "0", optional: true }),
    ];
  }

  intervention.start ??= 0;
  // A trigger decides the times, so they are shown with one only if they have been set.
  const showsStart = !trigger || intervention.start !== 0;
  const showsEnd = (kind === "change" || kind === "move") && (!trigger || intervention.end != null);
  const endOptions = { optional: true, placeholder: kind === "move" ? "at once" : "the end" };
  return [
    ...sizeFields(app, pointer, intervention, population),
    layerField(app, pointer, intervention),
    groups && hint(`Only for ${groups.join(", ")}.`),
    intervention.repeat_every && sliderField(app, "Repeats every (days)", pointer, intervention, "repeat_every"),
    trigger && triggerFields(app, pointer, trigger),
    showsStart && timeField(app, "From day", pointer, intervention, "start"),
    showsEnd && timeField(app, "Until day", pointer, intervention, "end", endOptions),
  ];
}

function interventionBox(app, interventions, index, population) {
  const { scenario, ranges } = app.state;
  const intervention = interventions[index];
  const pointer = `/interventions/${index}`;
  const remove = app.rebuild(() => {
    scenario.interventions = interventions.filter((other) => other !== intervention);
    renumberRanges(ranges, interventions, scenario.interventions);
  });
  const legend = el("legend", {}, `${index + 1}. ${titleOf(intervention, scenario.model)}`);
  const fields = fieldsOf(app, pointer, intervention, population);
  return el("fieldset", { "data-pointer": pointer }, legend, fields, button("Remove", remove, "quiet"));
}

// A new measure's first day, and a new trigger's threshold. They are set where they can matter: after the data of a
// fit, or on the way up to the peak of the last solution.
function suggestedTiming(app) {
  const { scenario, observed } = app.state;
  const duration = scenario.duration ?? DEFAULT_DURATION;
  const { peak_time = duration * ASSUMED_PEAK_AS_SHARE_OF_DURATION, peak_infected = ASSUMED_PEAK } =
    app.lastSummary ?? {};
  return {
    start: observed ? observed.until : Math.round(Math.min(peak_time, duration) * START_AS_SHARE_OF_PEAK_DAY),
    threshold: Math.max(MIN_THRESHOLD, roundToDigits(peak_infected / PEAK_OVER_THRESHOLD, 1)),
  };
}

function addButtons(app, population) {
  const { scenario, observed } = app.state;
  const { model } = scenario;
  const change = { kind: "change", parameter: "transmission" };
  const immune = ["V", "Protected", "R"].find((name) => compartmentsOf(model).includes(name));
  const doses = Math.ceil(roundToDigits(VACCINATED_SHARE * (population || ASSUMED_POPULATION), 1));

  function distancing({ start }) {
    return { ...change, scale: DISTANCING_FACTOR, start, end: start + DISTANCING_DAYS };
  }

  function vaccination({ start }) {
    return { kind: "move", source: susceptibleCompartment(model), target: immune, count: doses, start };
  }

  function schoolClosure({ start }) {
    return { ...change, scale: 0, layers: ["school"], start, end: start + SCHOOL_CLOSURE_DAYS };
  }

  function triggeredLockdown({ threshold }) {
    const [series] = infectiousCompartments(model);
    const when = { series, above: threshold, release_below: threshold / THRESHOLD_OVER_RELEASE };
    const lockdown = { ...change, scale: LOCKDOWN_FACTOR, when };
    if (observed) lockdown.start = observed.until;
    return lockdown;
  }

  function seasons() {
    return { kind: "season", parameter: "transmission", amplitude: SEASONAL_AMPLITUDE, peak: 0 };
  }

  function addButton(text, makeIntervention) {
    const add = app.rebuild(() => {
      app.state.scenario.interventions ??= [];
      app.state.scenario.interventions.push(makeIntervention(suggestedTiming(app)));
    });
    return button(text, add);
  }

  return [
    addButton("Add distancing", distancing),
    immune && addButton("Add vaccination", vaccination),
    scenario.country && addButton("Close schools", schoolClosure),
    addButton("Add a trigger", triggeredLockdown),
    addButton("Add seasons", seasons),
  ];
}

// The elements of this part of the form. `population` is the number of people, if it is known.
export function measuresForm(app, population) {
  const interventions = app.state.scenario.interventions ?? [];
  return [
    heading("Measures"),
    ...interventions.map((_, index) => interventionBox(app, interventions, index, population)),
    el("div", { className: "buttons" }, addButtons(app, population)),
  ];
}
