// The service's warnings and errors, in the terms of this page.
//
// The service writes for programmers: it names the fields of a request, and counts interventions from 0. The page names
// its own controls, and counts measures from 1. It never parses a sentence to get there. A warning that needs other
// words is written afresh from its code, its pointer, its details and the catalogue's entry. Any other message is shown
// as it came, but for the settings that its details list, which are replaced by their controls.

import { roundToDigits } from "./numbers.js";
import {
  COUNT_KINDS,
  READ_OPTIONS,
  capitalised,
  formatNumber,
  formatPeople,
  formatPercent,
  isParameter,
  parameterName,
  seriesName,
} from "./words.js";

const FOLLOW_LONGER = "Raise “Days to follow”.";

// The controls that set a field, where the message only names that field.
const CONTROL_OF_FIELD = {
  r0: "R0",
  initial: "The start",
  above: "“On above”",
  release_below: "“Off below”",
  // These two are named only by errors about a fit's window.
  start_date: "“First date”",
  duration: "“Last date”",
};

// A custom model's lists of compartments, which can be set only in its JSON.
const MODEL_LISTS = ["infected", "susceptible", "outside"];

// Joins pieces of text with spaces, and leaves out any that are empty or false.
function joined(...pieces) {
  return pieces.filter(Boolean).join(" ");
}

function measureName(index) {
  return `Measure ${index + 1}`;
}

// The name of the number at a dotted path, such as model.r0.
function pathName(path) {
  if (path === "model.r0") return "R0";
  if (path === "initial.I") return "the number infectious at the start";
  const keys = path.split(".");
  const [root, index] = keys;
  if (root === "interventions") return `the ${keys.at(-1)} of measure ${Number(index) + 1}`;
  if (root === "model") return `“${parameterName(keys.at(-1))}”`;
  return path;
}

// What to write in place of a setting's `words`. `lead` is the word that the message put before it, such as "give".
function controlFor({ name, value, lead, words }) {
  const choose = lead === "Give" ? "Choose" : "choose";
  const withLead = (control) => (lead?.toLowerCase() === "give" ? `${choose} ${control}` : control);

  if (name === "read") {
    const under = words.startsWith("U") ? "Under" : "under";
    return `${under} “Read it another way”, choose`;
  }
  if (name === "kind") {
    if (!value) return "set “The numbers are”";
    return withLead(`“The numbers are: ${COUNT_KINDS[value]}”`);
  }
  if (name === "sum_over") return `${choose} “Add them up” under “${value[0]}”`;
  if (name === "where") {
    if (!value) return "in the settings";
    const [column, label] = Object.entries(value)[0];
    if (label === null) return `under “${column}”`;
    return withLead(`“${label}” under “${column}”`);
  }
  if (Object.hasOwn(READ_OPTIONS, name)) {
    const { label, choices } = READ_OPTIONS[name];
    const choice = new Map(choices).get(String(value));
    return withLead(choice ? `“${label}: ${choice}”` : `“${label}”`);
  }
  if (MODEL_LISTS.includes(name)) return `“${name}”, under “Edit the whole scenario”`;
  if (Object.hasOwn(CONTROL_OF_FIELD, name)) return CONTROL_OF_FIELD[name];
  if (isParameter(name)) return `“${parameterName(name)}”`;
  return words;
}

// A message with each setting's words replaced by its control. Settings are listed in the message's order. Working back
// from its end keeps clear of any names that it opens with.
function withControls(message, settings = []) {
  let unread = message;
  let rewritten = "";
  for (const setting of [...settings].reverse()) {
    const start = unread.lastIndexOf(setting.words);
    if (start < 0) continue;
    rewritten = controlFor(setting) + unread.slice(start + setting.words.length) + rewritten;
    unread = unread.slice(0, start);
  }
  return unread + rewritten;
}

// The wording of a forecast's warning. That lists the regions that it holds for, and the page forecasts only one.
function ifOneRegion(text) {
  return ({ regions }) => (regions?.length === 1 ? text : null);
}

// The page's own wording, by code. Each takes a warning's details, and then its pointer and its meaning in the
// catalogue. If it gives nothing, the warning keeps its message.
const WARNINGS = {
  still_growing({ share_of_runs }, { meaning }) {
    const inRuns = share_of_runs && `That is so in ${formatPercent(share_of_runs)} of the runs.`;
    return joined(meaning, inRuns, FOLLOW_LONGER);
  },

  no_cases(_, { meaning }) {
    return joined(meaning, "Put some people in “Infectious at the start”.");
  },

  rt_thinned({ stride }) {
    return `For a model of this size, Rt is worked out at only one time in ${stride}.`;
  },

  fractional_rebound({ infected, day }) {
    if (day == null) return null;
    return joined(
      `The infected fall to ${infected} of a person near day ${formatNumber(day)} and then grow again.`,
      "With whole people the outbreak would probably end there; the Chance tab gives the odds.",
    );
  },

  count_like_share({ count, compartment, intervention }, { pointer }) {
    const fraction = `${formatNumber(count)} of a person`;
    if (intervention == null) {
      return `Only ${fraction} starts in “${seriesName(compartment)}”. That box counts people, not shares of them.`;
    }
    const measure = measureName(intervention);
    if (pointer.endsWith("/above")) return `${measure} comes on above ${fraction}. A trigger counts people.`;
    return `${measure} moves only ${fraction}. To reach ${formatPercent(count)} of them, give that many people.`;
  },

  factor_like_percentage({ factor, intervention }, { pointer }) {
    if (intervention == null) return null;
    const written = formatNumber(factor);
    const size = pointer.endsWith("/scales") ? `around ${written}` : written;
    const asCut = factor < 100 ? `, and a cut of ${written}% is ${formatNumber(1 - factor / 100)}` : "";
    return joined(
      `${measureName(intervention)} multiplies by ${size}.`,
      `That is a factor and not a percentage: ${written}% is ${formatNumber(factor / 100)}${asCut}.`,
    );
  },

  intervention_too_late({ interventions }) {
    if (interventions.length === 1) {
      return `${measureName(interventions[0])} starts after the last day, so it has no effect.`;
    }
    const numbers = interventions.map((index) => index + 1).join(", ");
    return `Measures ${numbers} start after the last day, so they have no effect.`;
  },

  move_short({ intervention, compartments, shortfall, share_of_runs }) {
    const fewer = shortfall == null ? "fewer" : `${formatPeople(shortfall)} fewer`;
    const among = compartments.map(seriesName).join(" and ").toLowerCase();
    const inRuns = share_of_runs == null ? "" : `, in ${formatPercent(share_of_runs)} of the runs`;
    return joined(
      `${measureName(intervention)} finds ${fewer} people than it asks for among the ${among}${inRuns}.`,
      "Lower its number of people, or start it sooner.",
    );
  },

  moves_compete({ interventions, compartment }) {
    const [first, second] = interventions;
    return joined(
      `Measures ${first + 1} and ${second + 1} both take from “${seriesName(compartment)}” when it has run dry,`,
      "so the runs do not share those who arrive there as the curves do. Lower their numbers of people.",
    );
  },

  outbreak_unclear({ probability, threshold, undecided, group, group_probability }) {
    const cases = `${formatPeople(threshold)} cases`;
    const pieces = [];
    if (undecided) {
      pieces.push(
        `${formatPercent(undecided)} of the runs are still infected at the end, but under the threshold of ${cases},`,
        `so the odds of an outbreak may be as high as ${formatPercent(probability + undecided)}.`,
        FOLLOW_LONGER,
      );
    }
    if (group) {
      pieces.push(
        `The group ${group} has an outbreak of its own in ${formatPercent(group_probability)} of the runs,`,
        `but only ${formatPercent(probability)} reach the whole population's threshold of ${cases}.`,
      );
    }
    return joined(...pieces);
  },

  last_missing: ifOneRegion("The series has no usable count for the last period, so it is forecast from earlier ones."),
  short_history: ifOneRegion("The series has under six weeks or periods of counts, so its limits rest on assumptions."),
  few_cases: ifOneRegion("The series has had no cases lately. Counts cannot foresee an introduction."),

  not_converged() {
    return "The search was still improving when it stopped. Try a shorter window of dates.";
  },

  not_identifiable({ path }) {
    return joined(
      `The data cannot determine ${pathName(path)}: it has no effect, or others can make up for it.`,
      "Try another window of dates.",
    );
  },

  at_bound({ path, side, bound, natural }) {
    const name = capitalised(pathName(path));
    return joined(
      `${name} ended on its ${side} bound, ${roundToDigits(bound, 3)}, so its limits are unreliable.`,
      natural && "It can go no further, so check the assumptions.",
    );
  },

  correlated_errors({ running_total, widened }) {
    const cause = running_total
      ? "The series is a running total, so its errors add up."
      : "The series strays from the fit for days on end. Try another model, or a shorter window.";
    const consequence = widened ? "The limits were widened to suit." : "The limits may be too narrow.";
    return joined(cause, consequence);
  },

  counts_exceed_population({ count, people }) {
    return joined(
      `The file counts ${formatPeople(count)} people, but the population is only ${formatPeople(people)},`,
      "so no values can fit it. Give the population that was observed.",
    );
  },

  most_already_infected({ attack_rate, observed_share }) {
    return joined(
      `This fit has ${formatPercent(attack_rate)} of the population infected by the last observation,`,
      `though the counts show ${formatPercent(observed_share)}.`,
      "It ends the wave by running out of susceptible people.",
      "If that is not plausible, check the population, or the share that is reported.",
    );
  },
};

// The text of a warning. `entry` is that of its code in the catalogue. The page's own warnings have only a message.
export function warningText({ code, message, pointer, details = {} }, entry) {
  if (entry && Object.hasOwn(WARNINGS, code)) {
    const reworded = WARNINGS[code](details, { pointer, meaning: entry.meaning });
    if (reworded) return reworded;
  }
  // The page fits only one series of observations, so it need not say which.
  const label = `Observation ${details.observation}: `;
  const unlabelled = message.startsWith(label) ? message.slice(label.length) : message;
  return withControls(unlabelled, details.settings);
}

// The text of an error in one field.
export function errorText({ detail, details = {} }) {
  let text = withControls(detail, details.settings);
  // An error that arose in one run names the values that were varied, by their paths. One path may begin with another,
  // so the longest is replaced first.
  const paths = Object.keys(details.varied ?? {}).sort((a, b) => b.length - a.length);
  for (const path of paths) text = text.replaceAll(path, () => pathName(path));
  return text;
}
