// A number of the scenario as a box with a slider, and with a range where it is uncertain.

import { button, el, numberBox, numberField } from "../dom.js";
import { isOwn } from "../structure.js";

const SHARE = /^(floor|share|amplitude|transmission_probability)$/;
const tidy = (value) => Number(value.toPrecision(12));

function rangeFor(name, value) {
  if (SHARE.test(name)) return { min: 0, max: 1, step: 0.01 };
  if (name === "r0") return { min: 0.1, max: Math.max(8, Math.ceil(value * 1.5)), step: 0.1 };
  const reach = Number((3 * Math.abs(value) || 1).toPrecision(1));
  const max = value > 0 && value < 1 ? Math.min(1, reach) : reach; // it may be a share
  const step = tidy(10 ** Math.floor(Math.log10(max / (value ? 50 : 1000))));
  return { min: value < 0 ? -max : value ? step : 0, max, step };
}

// `shown` and `stored` convert between the number in the box and that in the scenario. `like` gives a zero its scale.
export function slider(app, label, place, holder, name, options = {}) {
  const { shown = (value) => value, stored = shown, uncertain = false, note, optional = false } = options;
  const pointer = `${place}/${name}`;
  const keepingNull = (convert) => (value) => (value == null ? null : tidy(convert(value)));
  const [show, store] = [keepingNull(shown), keepingNull(stored)];
  const set = app.edit((value) => (holder[name] = store(value) ?? (optional ? undefined : null)));
  const range = "range" in options ? options.range : { ...rangeFor(name, holder[name] || options.like || (holder[name] ?? 1)), ...(holder[name] === 0 && { min: 0 }) };
  const node = numberField(label, pointer, show(holder[name]), set, { range, note, placeholder: options.placeholder });
  if (uncertain && !(app.state.every && app.state.view === "curves" && !isOwn(app.state.scenario.model))) node.append(...rangeControls(app, label, pointer, holder[name] ?? 1, show, store, SHARE.test(name) || (name === "scale" && holder[name] <= 1)));
  return node;
}

function rangeControls(app, label, pointer, value, show, store, isShare) {
  const { ranges } = app.state;
  const ends = ranges[pointer];
  const toggle = button(ends ? "No range" : "± Range", app.rebuild(() => {
    if (ends) delete ranges[pointer];
    else ranges[pointer] = [0.8, 1.2].map((factor) => Math.min(isShare ? 1 : Infinity, Number((factor * (value || 0.1)).toPrecision(2)))).sort((a, b) => show(a) - show(b));
  }), "quiet");
  Object.assign(toggle, { id: `range:${pointer}`, ariaLabel: `${ends ? "No range" : "Range"} for ${label}`, title: "Draw a band for the values that it may have" });
  if (!ends) return [toggle];
  const end = (side, which) => numberBox(show(ends[side]), app.edit((given) => (ends[side] = store(given))), { id: `${which}:${pointer}`, ariaLabel: `${which} for ${label}` });
  return [toggle, el("div", { className: "range" }, "Anywhere from", end(0, "Least"), "to", end(1, "Most"))];
}
