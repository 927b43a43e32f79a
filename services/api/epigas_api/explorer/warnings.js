// Warnings of the page's own: where its controls, taken together, do not mean what they seem to.

import { activeRanges, valueAt } from "./ranges.js";
import { capacitiesOf, isMeasure } from "./structure.js";
import { pointerInWords } from "./words.js";

const PAST_CHANGED =
  "You have changed the past too, so this is no longer the fit to your data. " +
  "To change only what is to come, use measures that start after the data.";

// A text that stands for a fitted scenario's course before the day `until`, on which its data end. It is noted when
// the fit is made, and differs once the model, the people or the list of earlier interventions does.
export function fingerprintOfPast({ model, population, country, initial, start_date, interventions = [] }, until) {
  const isLaterMeasure = (intervention) => isMeasure(intervention, model) && intervention.start >= until;
  const earlier = interventions.filter((intervention) => !isLaterMeasure(intervention));
  const parameters = Object.entries(model).filter(([, value]) => value != null);
  const initialCounts = Object.entries(initial ?? {}).filter(([, count]) => count);
  const earlierKinds = earlier.map(({ kind, scales }) => [kind, scales?.length]);
  return JSON.stringify([parameters.sort(), population, country, initialCounts.sort(), start_date, earlierKinds]);
}

// Whether a scenario that came from a fit has been changed before the end of its data. A range for a parameter counts.
function hasChangedPast(state) {
  const { scenario, observed } = state;
  if (observed.past !== fingerprintOfPast(scenario, observed.until)) return true;
  return activeRanges(state).some(([pointer]) => pointer.startsWith("/model"));
}

// What a range belongs to: a parameter of the model, a measure, or some other field.
function nameOfRanged(pointer) {
  const keys = pointer.split("/").slice(1);
  const [root, index] = keys;
  if (root === "interventions") return `measure ${Number(index) + 1}`;
  if (root !== "model") return pointerInWords(pointer);
  const name = keys.at(-1);
  return name === "r0" ? "R0" : name.replaceAll("_", " ");
}

// The page's own warnings about a state, each as { message }.
export function pageWarnings(state) {
  const { scenario, observed } = state;
  const messages = [];
  if (observed && hasChangedPast(state)) messages.push(PAST_CHANGED);
  if (observed?.caveat) messages.push(observed.caveat);

  for (const [pointer, ends] of activeRanges(state)) {
    const value = valueAt(scenario, pointer);
    if (value < Math.min(...ends) || value > Math.max(...ends)) {
      messages.push(
        `The value of ${nameOfRanged(pointer)} lies outside its range. ` +
          "The line and the large figures are for the value; the band and the 90% limits are for the range.",
      );
    }
  }

  for (const { name, series, perGroup } of capacitiesOf(scenario)) {
    if (!perGroup) continue;
    messages.push(
      `Each group has “${name}” to itself, since the model's formulas hold within a group. ` +
        `To share it, compare it with total(${series}) under “Edit the whole scenario”.`,
    );
  }
  return messages.map((message) => ({ message }));
}
