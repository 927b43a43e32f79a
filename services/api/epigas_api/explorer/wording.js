// The service's warnings and errors, in the terms of this page.
//
// The service writes for programmers: it names the fields of a request, and counts interventions from 0. The page names
// its own controls, and counts measures from 1. It never parses a sentence to get there. A warning that needs other
// words is written afresh from its code, its pointer, its details and the catalogue's entry. Any other message is shown
// as it came, but for the settings that its details list, which are replaced by their controls.

import { KINDS, READING, isParameter, number, parameterName, people, percent, seriesName } from "./words.js";

const LONGER = "Raise “Days to follow”.";
const sentences = (...parts) => parts.filter(Boolean).join(" ");
const measure = (index) => `Measure ${index + 1}`;
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

// A number that a dotted path names, such as model.r0.
function pathName(path) {
  const [root, second] = path.split(".");
  if (path === "model.r0") return "R0";
  if (path === "initial.I") return "the number infectious at the start";
  if (root === "interventions") return `the ${path.split(".").at(-1)} of measure ${Number(second) + 1}`;
  return root === "model" ? `“${parameterName(path.split(".").at(-1))}”` : path;
}

// The controls that set a field, where the message only names that field.
const FIELDS = {
  r0: "R0",
  initial: "The start",
  above: "“On above”",
  release_below: "“Off below”",
  start_date: "“First date”", // these two are named only by errors about a fit's window
  duration: "“Last date”",
};
const MODEL_LISTS = ["infected", "susceptible", "outside"];

// What to write in place of a setting's words. `lead` is the word that the message put before it, such as "give".
function controlFor({ name, value, lead, words }) {
  const choose = lead === "Give" ? "Choose" : "choose";
  const led = (text) => (lead?.toLowerCase() === "give" ? `${choose} ${text}` : text);
  if (name === "read") return `${words.startsWith("U") ? "Under" : "under"} “Read it another way”, choose`;
  if (name === "kind") return value ? led(`“The numbers are: ${KINDS[value]}”`) : "set “The numbers are”";
  if (name === "sum_over") return `${choose} “Add them up” under “${value[0]}”`;
  if (name === "where") {
    if (!value) return "in the settings";
    const [[column, label]] = Object.entries(value);
    return label === null ? `under “${column}”` : led(`“${label}” under “${column}”`);
  }
  if (Object.hasOwn(READING, name)) {
    const [label, choices] = READING[name];
    const choice = choices?.find(([key]) => key === String(value))?.[1];
    return led(choice ? `“${label}: ${choice}”` : `“${label}”`);
  }
  if (MODEL_LISTS.includes(name)) return `“${name}”, under “Edit the whole scenario”`;
  if (Object.hasOwn(FIELDS, name)) return FIELDS[name];
  return isParameter(name) ? `“${parameterName(name)}”` : words;
}

// Settings are listed in the message's order. Working back from its end keeps clear of any names that it opens with.
function withControls(message, settings = []) {
  let [unread, finished] = [message, ""];
  for (const setting of [...settings].reverse()) {
    const start = unread.lastIndexOf(setting.words);
    if (start < 0) continue;
    finished = controlFor(setting) + unread.slice(start + setting.words.length) + finished;
    unread = unread.slice(0, start);
  }
  return unread + finished;
}

// A forecast lists the regions that a warning holds for, and the page forecasts only one.
const ofTheSeries = (text) => ({ regions }) => regions?.length === 1 && text;
const aboutIntervals = (widened) => (widened ? "The limits were widened to suit." : "The limits may be too narrow.");

// Each takes a warning's details, and its pointer and its meaning in the catalogue. If it gives nothing, the warning
// keeps its message.
const WARNINGS = {
  still_growing: ({ share_of_runs }, { meaning }) => sentences(meaning, share_of_runs && `That is so in ${percent(share_of_runs)} of the runs.`, LONGER),
  no_cases: (_, { meaning }) => sentences(meaning, "Put some people in “Infectious at the start”."),
  rt_thinned: ({ stride }) => `For a model of this size, Rt is worked out at only one time in ${stride}.`,
  fractional_rebound: ({ infected, day }) => day != null && sentences(
    `The infected fall to ${infected} of a person near day ${number(day)} and then grow again.`,
    "With whole people the outbreak would probably end there; the Chance tab gives the odds.",
  ),

  count_like_share({ count, compartment, intervention }, { pointer }) {
    if (intervention == null) return `Only ${number(count)} of a person starts in “${seriesName(compartment)}”. That box counts people, not shares of them.`;
    if (pointer.endsWith("/above")) return `${measure(intervention)} comes on above ${number(count)} of a person. A trigger counts people.`;
    return `${measure(intervention)} moves only ${number(count)} of a person. To reach ${percent(count)} of them, give that many people.`;
  },

  factor_like_percentage({ factor, intervention }, { pointer }) {
    if (intervention == null) return null;
    const size = pointer.endsWith("/scales") ? `around ${number(factor)}` : number(factor);
    const cut = factor < 100 ? `, and a cut of ${number(factor)}% is ${number(1 - factor / 100)}` : "";
    return `${measure(intervention)} multiplies by ${size}. That is a factor and not a percentage: ${number(factor)}% is ${number(factor / 100)}${cut}.`;
  },

  intervention_too_late({ interventions }) {
    if (interventions.length === 1) return `${measure(interventions[0])} starts after the last day, so it has no effect.`;
    return `Measures ${interventions.map((index) => index + 1).join(", ")} start after the last day, so they have no effect.`;
  },

  move_short({ intervention, compartments, shortfall, share_of_runs }) {
    const fewer = shortfall == null ? "fewer" : `${people(shortfall)} fewer`;
    const among = compartments.map(seriesName).join(" and ").toLowerCase();
    const runs = share_of_runs == null ? "" : `, in ${percent(share_of_runs)} of the runs`;
    return `${measure(intervention)} finds ${fewer} people than it asks for among the ${among}${runs}. Lower its number of people, or start it sooner.`;
  },

  moves_compete: ({ interventions: [first, second], compartment }) => sentences(
    `Measures ${first + 1} and ${second + 1} both take from “${seriesName(compartment)}” when it has run dry,`,
    "so the runs do not share those who arrive there as the curves do. Lower their numbers of people.",
  ),

  outbreak_unclear: ({ probability, threshold, undecided, group, group_probability }) => sentences(
    undecided && `${percent(undecided)} of the runs are still infected at the end, but under the threshold of ${people(threshold)} cases, so the odds of an outbreak may be as high as ${percent(probability + undecided)}. ${LONGER}`,
    group && `The group ${group} has an outbreak of its own in ${percent(group_probability)} of the runs, but only ${percent(probability)} reach the whole population's threshold of ${people(threshold)} cases.`,
  ),

  last_missing: ofTheSeries("The series has no usable count for the last period, so it is forecast from earlier ones."),
  short_history: ofTheSeries("The series has under six weeks or periods of counts, so its limits rest on assumptions."),
  few_cases: ofTheSeries("The series has had no cases lately. Counts cannot foresee an introduction."),

  not_converged: () => "The search was still improving when it stopped. Try a shorter window of dates.",
  not_identifiable: ({ path }) => `The data cannot determine ${pathName(path)}: it has no effect, or others can make up for it. Try another window of dates.`,
  at_bound: ({ path, side, bound, natural }) => sentences(
    `${capitalised(pathName(path))} ended on its ${side} bound, ${Number(bound.toPrecision(3))}, so its limits are unreliable.`,
    natural && "It can go no further, so check the assumptions.",
  ),
  correlated_errors: ({ running_total, widened }) => sentences(
    running_total ? "The series is a running total, so its errors add up." : "The series strays from the fit for days on end. Try another model, or a shorter window.",
    aboutIntervals(widened),
  ),
  counts_exceed_population: ({ count, people: population }) => `The file counts ${people(count)} people, but the population is only ${people(population)}, so no values can fit it. Give the population that was observed.`,
  most_already_infected: ({ attack_rate, observed_share }) => sentences(
    `This fit has ${percent(attack_rate)} of the population infected by the last observation, though the counts show ${percent(observed_share)}.`,
    "It ends the wave by running out of susceptible people. If that is not plausible, check the population, or the share that is reported.",
  ),
};

// `entry` is that of the warning's code in the catalogue. The page's own warnings have only a message.
export function warningText({ code, message, pointer, details = {} }, entry) {
  const own = entry && Object.hasOwn(WARNINGS, code) && WARNINGS[code](details, { pointer, meaning: entry.meaning });
  if (own) return own;
  const label = `Observation ${details.observation}: `; // the page fits only one
  return withControls(message.startsWith(label) ? message.slice(label.length) : message, details.settings);
}

// An error that arose in one run names the values that were varied, by their paths.
export function errorText({ detail, details = {} }) {
  const paths = Object.keys(details.varied ?? {}).sort((a, b) => b.length - a.length);
  return paths.reduce((text, path) => text.replaceAll(path, () => pathName(path)), withControls(detail, details.settings));
}
