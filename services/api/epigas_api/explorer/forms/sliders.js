// The control for one number of the scenario: a box, a slider, and a range for the number if it is uncertain.
//
// A slider's *scale* is its { min, max, step }. A *range* is the user's own interval for the number (ranges.js).

import { button, el } from "../dom.js";
import { powerOfTenBelow, roundToDigits } from "../numbers.js";
import { isCustom } from "../structure.js";
import { numberBox, numberField } from "./fields.js";

// The fields that lie between 0 and 1.
const SHARES = ["floor", "share", "amplitude", "transmission_probability"];

// The scales are chosen by judgement: a wider one reaches further, and is harder to set finely.
const R0_SCALE = { min: 0.1, max: 8, step: 0.1 };
const R0_REACH = 1.5; // A high R0 has a slider up to this multiple of itself.
const REACH = 3; // Any other number has one up to about this multiple.
const MIN_STEPS = 50;
const MIN_STEPS_FROM_ZERO = 1000; // A zero says nothing of the size that is wanted, so its steps are finer.
const MIN_STEPS_FOR_PEOPLE = 100;

// A new range is a fifth either side of the value, or of this stand-in if the value is 0. Chosen by judgement.
const FIRST_RANGE_FACTORS = [0.8, 1.2];
const STAND_IN_FOR_ZERO = 0.1;

const SAME_UNITS = { toShown: (value) => value, toStored: (value) => value };

// A number without the noise of binary fractions, so that 100 × (1 − 0.7) is shown as 30.
function withoutNoise(value) {
  return roundToDigits(value, 12);
}

// A round step that divides a slider from 0 to `max` finely enough.
export function stepFor(max) {
  return powerOfTenBelow(max / MIN_STEPS || 1);
}

// The scale for a number of whole people, up to the population.
export function peopleScale(population) {
  return { min: 0, max: population, step: Math.max(1, powerOfTenBelow(population / MIN_STEPS_FOR_PEOPLE)) };
}

// A scale for the field of this name, around a typical value.
function scaleAround(name, typical) {
  if (SHARES.includes(name)) return { min: 0, max: 1, step: 0.01 };
  if (name === "r0") return { ...R0_SCALE, max: Math.max(R0_SCALE.max, Math.ceil(typical * R0_REACH)) };
  if (!typical) return { min: 0, max: 1, step: 1 / MIN_STEPS_FROM_ZERO };

  let max = roundToDigits(REACH * Math.abs(typical) || 1, 1);
  const mayBeShare = typical > 0 && typical < 1;
  if (mayBeShare) max = Math.min(1, max);
  const step = withoutNoise(stepFor(max));
  return { min: typical < 0 ? -max : step, max, step };
}

function defaultScale(name, value, typicalValue) {
  const typical = value || typicalValue || (value ?? 1);
  const scale = scaleAround(name, typical);
  if (value === 0) scale.min = 0;
  return scale;
}

// Ranges play no part in the comparison of every model, so they are not offered there.
function offersRanges({ every, view, scenario }) {
  const comparesModels = every && view === "curves" && !isCustom(scenario.model);
  return !comparesModels;
}

// The field for the number `owner[name]`, where `owner` is the object at `ownerPointer` in the scenario. Its options:
//   scale          the slider's scale, or null for no slider. By default it is chosen from the value
//   typicalValue   the size to choose that scale from if the value is 0 or missing
//   units          { toShown, toStored }, which convert between the number in the scenario and that in the box
//   uncertain      whether the user may give it a range
//   optional       whether emptying the box removes the field. Otherwise it becomes null, which the service refuses
//   note, placeholder   as for `numberField`
export function sliderField(app, label, ownerPointer, owner, name, options = {}) {
  const { units = SAME_UNITS, typicalValue, uncertain = false, optional = false, note, placeholder } = options;
  const pointer = `${ownerPointer}/${name}`;
  const value = owner[name];
  const toShown = (stored) => (stored == null ? null : withoutNoise(units.toShown(stored)));
  const toStored = (shown) => (shown == null ? null : withoutNoise(units.toStored(shown)));

  const whenEmpty = optional ? undefined : null;
  const set = app.edit((shown) => (owner[name] = toStored(shown) ?? whenEmpty));
  const scale = "scale" in options ? options.scale : defaultScale(name, value, typicalValue);
  const node = numberField(label, pointer, toShown(value), set, { scale, note, placeholder });

  if (uncertain && offersRanges(app.state)) {
    // An intervention's own `scale` is its factor. One that is a cut stays a cut.
    const isShare = SHARES.includes(name) || (name === "scale" && value <= 1);
    node.append(...rangeControls(app, label, pointer, { value: value ?? 1, isShare, toShown, toStored }));
  }
  return node;
}

// The ends of a new range around a number, in the order of their boxes.
function firstRange({ value, isShare, toShown }) {
  const ends = FIRST_RANGE_FACTORS.map((factor) => {
    const end = roundToDigits(factor * (value || STAND_IN_FOR_ZERO), 2);
    return isShare ? Math.min(1, end) : end;
  });
  return ends.sort((a, b) => toShown(a) - toShown(b));
}

// The button that gives a number a range or takes it away, and the boxes for its ends.
function rangeControls(app, label, pointer, number) {
  const { ranges } = app.state;
  const ends = ranges[pointer];
  const toggleRange = app.rebuild(() => {
    if (ends) delete ranges[pointer];
    else ranges[pointer] = firstRange(number);
  });
  const toggle = button(ends ? "No range" : "± Range", toggleRange, "quiet");
  toggle.id = `range:${pointer}`;
  toggle.ariaLabel = ends ? `No range for ${label}` : `Range for ${label}`;
  toggle.title = "Draw a band for the values that it may have";
  if (!ends) return [toggle];

  function endBox(index, word) {
    const set = app.edit((shown) => (ends[index] = number.toStored(shown)));
    return numberBox(number.toShown(ends[index]), set, { id: `${word}:${pointer}`, ariaLabel: `${word} for ${label}` });
  }
  return [toggle, el("div", { className: "range" }, "Anywhere from", endBox(0, "Least"), "to", endBox(1, "Most"))];
}
