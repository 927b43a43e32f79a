// The form for a scenario's interventions.

import { button, choiceField, el, heading, hint, textField } from "../dom.js";
import { renumberRanges } from "../models.js";
import { slider } from "./sliders.js";
import { compartmentsOf, infectiousOf, isMeasure, livingOf } from "../structure.js";
import { dateInWords, daysAfter, daysBetween, parameterName, seriesName, words } from "../words.js";

const LAYERS = [["", "Everywhere"], ["school", "At school"], ["work", "At work"], ["community", "In the community"], ["home", "At home"]];
const CUT = { shown: (scale) => 100 * (1 - scale), stored: (cut) => 1 - cut / 100 };
const PERCENT = { shown: (share) => 100 * share, stored: (value) => value / 100, range: { min: 0, max: 100, step: 1 } };

function nameOf(each, model) {
  const what = each.parameter && parameterName(each.parameter).replace(/ \(.*/, "").toLowerCase();
  if (each.kind === "season") return `Seasons in ${what}`;
  if (each.kind === "curve") return `${words(what)} over time`;
  if (each.kind === "reset_novelty") return "New circles of contacts";
  if (each.kind === "change") {
    if (each.parameter !== "transmission") return `A change of ${what}`;
    return each.when ? "Lockdown on a trigger" : String(each.layers) === "school" ? "School closure" : "Distancing";
  }
  if (!isMeasure(each, model)) return "Imported cases";
  return each.source === livingOf(model)[0] && /^(R|V.*|Protected)$/.test(each.target) ? "Vaccination" : `From ${seriesName(each.source)} to ${seriesName(each.target)}`;
}

export function dayOf(scenario, moment) {
  return typeof moment === "string" ? daysBetween(scenario.start_date, moment) : moment;
}

function controls(app, each, pointer, total) {
  const { scenario } = app.state;
  const days = scenario.duration ?? 365;
  const own = (label, name, options) => slider(app, label, pointer, each, name, options);
  const note = scenario.start_date && ((day) => (day == null ? "" : dateInWords(daysAfter(scenario.start_date, day))));
  const moment = (label, name, options) =>
    typeof each[name] === "string"
      ? textField(label.replace(" day", ""), `${pointer}/${name}`, each[name], app.edit((value) => (each[name] = value)), "date")
      : own(label, name, { range: { min: 0, max: name === "peak" ? 365 : days, step: 1 }, note, ...options });
  if (each.kind === "curve") return [hint(`It follows ${app.state.observed ? "the drift that was fitted" : "a given curve"}, and then stays as it ended. It is no measure, so it holds in both courses.`)];
  if (each.kind === "season") return [own("Swing (± %)", "amplitude", { ...PERCENT, uncertain: true }), moment("Highest on day", "peak", { placeholder: "0", optional: true })];

  each.start ??= 0;
  const cuts = each.parameter === "transmission";
  const layer = app.rebuild((name) => (each.layers = name ? [name] : undefined));
  const watched = [...compartmentsOf(scenario.model), "incidence"];
  const keepGap = () => each.when.release_below >= each.when.above && app.rebuild(() => (each.when.release_below = each.when.above / 2))();
  const trigger = each.when && [
    choiceField("Watch", `${pointer}/when/series`, each.when.series, [...new Set([...watched, each.when.series])].map((name) => [name, seriesName(name)]), app.edit((name) => (each.when.series = name))),
    Object.assign(slider(app, "On above", `${pointer}/when`, each.when, "above"), { onchange: keepGap }),
    slider(app, "Off below", `${pointer}/when`, each.when, "release_below", { optional: true, placeholder: "never", range: { min: 0, max: each.when.above, step: 10 ** Math.floor(Math.log10(each.when.above / 50 || 1)) } }),
  ];
  return [
    "scale" in each && cuts && own("Transmission cut by (%)", "scale", { ...CUT, uncertain: true, range: { min: each.scale > 1 ? -100 : 0, max: 100, step: 1 } }),
    "scale" in each && !cuts && own("Multiplied by", "scale", { uncertain: true }),
    "value" in each && own("New value", "value", { uncertain: true }),
    "count" in each && own("People", "count", total && isMeasure(each, scenario.model) ? { range: { min: 0, max: total, step: 10 ** Math.max(0, Math.floor(Math.log10(total / 100))) } } : {}),
    "share" in each && own("Share (%)", "share", { ...PERCENT, uncertain: true }),
    cuts && scenario.country && (each.layers?.length ?? 0) < 2 && choiceField("Where", `${pointer}/layers`, each.layers?.[0] ?? "", LAYERS, layer),
    each.groups && hint(`Only for ${each.groups.join(", ")}.`),
    each.repeat_every && own("Repeats every (days)", "repeat_every"),
    trigger,
    (!each.when || each.start !== 0) && moment("From day", "start"),
    ["change", "move"].includes(each.kind) && (!each.when || each.end != null) && moment("Until day", "end", { optional: true, placeholder: each.kind === "move" ? "at once" : "the end" }),
  ];
}

// `total` is the population, if it is known.
export function measuresForm(app, total) {
  const { scenario, ranges, observed } = app.state;
  const { model } = scenario;
  const all = scenario.interventions ?? [];
  const remove = (each) => app.rebuild(() => renumberRanges(ranges, all, (scenario.interventions = all.filter((other) => other !== each))));
  const box = (each, place) =>
    el("fieldset", { "data-pointer": `/interventions/${place}` }, el("legend", {}, `${place + 1}. ${nameOf(each, model)}`), controls(app, each, `/interventions/${place}`, total), button("Remove", remove(each), "quiet"));

  // A new measure starts where it can matter: after the data, or on the way up to the peak.
  const add = (text, make) => button(text, app.rebuild(() => {
    const { peak_time = (scenario.duration ?? 365) / 4, peak_infected = 100 } = app.summary ?? {};
    const start = observed ? observed.until : Math.round(Math.min(peak_time, scenario.duration ?? 365) * 0.6);
    (app.state.scenario.interventions ??= []).push(make(start, Math.max(2, Number((peak_infected / 3).toPrecision(1)))));
  }));
  const change = { kind: "change", parameter: "transmission" };
  const immune = ["V", "Protected", "R"].find((name) => compartmentsOf(model).includes(name));
  const doses = Number((0.3 * (total ?? 1e6)).toPrecision(1));
  return [
    heading("Measures"),
    ...all.map(box),
    el(
      "div",
      { className: "buttons" },
      add("Add distancing", (start) => ({ ...change, scale: 0.5, start, end: start + 45 })),
      immune && add("Add vaccination", (start) => ({ kind: "move", source: livingOf(model)[0], target: immune, count: Math.ceil(doses), start })),
      scenario.country && add("Close schools", (start) => ({ ...change, scale: 0, layers: ["school"], start, end: start + 42 })),
      add("Add a trigger", (_, above) => ({ ...change, scale: 0.3, when: { series: infectiousOf(model)[0], above, release_below: above / 2 }, ...(observed && { start: observed.until }) })),
      add("Add seasons", () => ({ kind: "season", parameter: "transmission", amplitude: 0.2, peak: 0 })),
    ),
  ];
}
