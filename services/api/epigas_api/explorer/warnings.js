// Warnings of the page's own: where its controls, taken together, no longer mean what they seem to.

import { capacitiesOf, isMeasure, valueAt } from "./structure.js";
import { placeInWords } from "./words.js";

// All that decides a fitted scenario's course up to the end of the data.
export function pastOf({ model, population, country, initial, start_date, interventions = [] }, until) {
  const early = interventions.filter((each) => !isMeasure(each, model) || !(each.start >= until));
  const numbers = Object.entries(model).filter(([, value]) => value != null).sort();
  return JSON.stringify([numbers, population, country, Object.entries(initial ?? {}).filter(([, count]) => count).sort(), start_date, early.map(({ kind, scales }) => [kind, scales?.length])]);
}

// What a range belongs to: a parameter of the model, a measure, or some other field.
function rangedName(pointer) {
  const [, root, index] = pointer.split("/");
  const name = pointer.split("/").at(-1);
  if (root === "model") return name === "r0" ? "R0" : name.replaceAll("_", " ");
  return root === "interventions" ? `measure ${Number(index) + 1}` : placeInWords(pointer);
}

export function doubtsAbout({ scenario, ranges, observed }) {
  const ranged = Object.entries(ranges).filter(([pointer]) => typeof valueAt(scenario, pointer) === "number");
  const outside = ranged.filter(([pointer, ends]) => valueAt(scenario, pointer) < Math.min(...ends) || valueAt(scenario, pointer) > Math.max(...ends));
  const refitted = observed && (observed.past !== pastOf(scenario, observed.until) || ranged.some(([pointer]) => pointer.startsWith("/model")));
  return [
    refitted && "You have changed the past too, so this is no longer the fit to your data. To change only what is to come, use measures that start after the data.",
    observed?.caveat,
    ...outside.map(([pointer]) => `The value of ${rangedName(pointer)} lies outside its range. The line and the large figures are for the value; the band and the 90% limits are for the range.`),
    ...capacitiesOf(scenario).filter(({ perGroup }) => perGroup).map(({ name, series }) => `Each group has “${name}” to itself, since the model's formulas hold within a group. To share it, compare it with total(${series}) under “Edit the whole scenario”.`),
  ].filter(Boolean).map((message) => ({ message }));
}
