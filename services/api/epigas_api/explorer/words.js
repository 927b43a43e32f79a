// Plain names for what the API calls by its own, and numbers and dates as people write them.

// Each kind of model, in the order of the menu.
export const MODELS = {
  sir: {
    title: "Classic SIR",
    description: "People are susceptible, then infectious, then removed. Everyone can meet everyone.",
  },
  seir: {
    title: "With a latent stage (SEIR)",
    description: "As SIR, but the newly infected take some days to become infectious.",
  },
  saturating: {
    title: "Limited outings",
    description:
      "People go out only so often, so their risk has a ceiling however many are ill (Kolokolnikov and Iron).",
  },
  repeat_contact: {
    title: "Repeat contacts",
    description: "People meet the same few again and again, so a case finds ever fewer to infect (Cotton).",
  },
  rgb: {
    title: "Fixed contagious time",
    description: "Everyone is contagious for exactly the same time, which makes a sharper peak (Sheeley).",
  },
  ideal_gas: {
    title: "Ideal gas",
    description: "People collide like molecules, so crowding sets how fast it spreads (Dickson).",
  },
  decaying: {
    title: "Fading transmission",
    description: "People grow more careful with time, so transmission falls towards a floor (Chowell).",
  },
  compartments: {
    title: "Your own model",
    description: "Any compartments and flows. Change them under “Edit the whole scenario”.",
  },
};

// A label for each stochastic method. One that has none here is shown by its kind.
export const METHODS = {
  auto: "Automatic",
  exact: "Every event, exactly",
  binomial: "In short steps",
  agents: "As moving individuals",
};

// Each kind of count that a file may hold.
export const COUNT_KINDS = {
  new: "New in each period",
  cumulative: "Running totals",
  current: "Those ill at one time",
};

// The options for reading a file. Each has a label, and a list of [value, text] if its choices are fixed.
export const READ_OPTIONS = {
  day_first: {
    label: "01/02 is",
    choices: [
      ["true", "1 February"],
      ["false", "2 January"],
    ],
  },
  decimal_comma: {
    label: "1,234 is",
    choices: [
      ["true", "A little over one"],
      ["false", "Over a thousand"],
    ],
  },
  week_system: {
    label: "Weeks start on",
    choices: [
      ["iso", "Monday (ISO)"],
      ["mmwr", "Sunday (MMWR, US CDC)"],
    ],
  },
  date_is: {
    label: "A period is dated by",
    choices: [
      ["start", "Its first day"],
      ["end", "Its last day"],
    ],
  },
  missing: {
    label: "A missing count is",
    choices: [
      ["zero", "Zero"],
      ["unknown", "Unknown"],
    ],
  },
  time_unit: {
    label: "Numbered times are",
    choices: ["day", "week", "month", "year"].map((unit) => [unit, `${nameInWords(unit)}s`]),
  },
  period: {
    label: "One date stands for",
    choices: ["day", "week", "fortnight", "month", "quarter", "year"].map((period) => [period, `A ${period}`]),
  },
  repeats: {
    label: "Repeated rows",
    choices: [
      ["sum", "Are added up"],
      ["last", "Replace earlier ones"],
    ],
  },
  layout: {
    label: "Layout",
    choices: [
      ["long", "Dates run down"],
      ["wide", "Dates run across"],
      ["line_list", "A row for each case"],
    ],
  },
  encoding: {
    label: "Encoding",
    choices: ["utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "shift_jis", "gb18030", "big5", "euc_kr"].map(
      (encoding) => [encoding, encoding],
    ),
  },
  date_column: { label: "Column of dates" },
  region_column: { label: "Column of regions" },
  value_columns: { label: "Column of counts" },
  label_columns: { label: "Column of labels" },
  sheet: { label: "Sheet" },
};

const PARAMETERS = {
  r0: "R0",
  infectious_period: "Infectious for (days)",
  latent_period: "Latent for (days)",
  immunity_period: "Immune for (days)",
  doubling_time: "Cases double in (days)",
  interaction_rate: "Outings a day",
  staleness_rate: "Contacts go stale (per day)",
  decay_rate: "Fading (per day)",
  floor: "Share of transmission left",
  transmission_probability: "Chance that a contact infects",
  transmission_rate: "Transmission rate (per day)",
  recovery_rate: "Recovery rate (per day)",
  collision_time: "Days between meetings",
};

const SERIES = {
  S: "Susceptible",
  E: "Exposed",
  I: "Infectious",
  R: "Removed",
  H: "In hospital",
  D: "Dead",
  V: "Vaccinated",
  incidence: "New infections",
  cumulative: "Ever infected",
};

const BILLION = 1e9;

// Text with a capital first letter.
export function capitalised(text) {
  return text[0].toUpperCase() + text.slice(1);
}

// "new_cases" becomes "New cases".
export function nameInWords(name) {
  return name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
}

// "/model/transitions/1/rate" becomes "model › transitions › 2 › rate". People count from 1.
export function pointerInWords(pointer) {
  const keys = pointer.split("/").slice(1);
  return keys.map((key) => (/^\d+$/.test(key) ? Number(key) + 1 : key.replaceAll("_", " "))).join(" › ");
}

// Whether this is a parameter of a built-in model that the page has a label for.
export function isParameter(name) {
  return Object.hasOwn(PARAMETERS, name);
}

// The label of a model's parameter.
export function parameterName(name) {
  return isParameter(name) ? PARAMETERS[name] : nameInWords(name);
}

// The label of a result's series: a compartment, the incidence, or a named flow such as "flow:deaths".
export function seriesName(name) {
  if (Object.hasOwn(SERIES, name)) return SERIES[name];
  if (name.startsWith("flow:")) return nameInWords(name.slice("flow:".length));
  return name;
}

// A number to three significant digits, or whole if it has more before its point. A missing one is a dash.
export function formatNumber(value) {
  if (value == null) return "–";
  if (Math.abs(value) >= BILLION) return `${formatNumber(value / BILLION)} billion`;
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return (value + 0).toLocaleString("en", digits); // Adding 0 turns −0 into 0.
}

// A number of whole people.
export function formatPeople(value) {
  return formatNumber(Math.round(value) || 0);
}

// A share as a percentage, to three decimal places at most.
export function formatPercent(share) {
  if (share == null) return "–";
  const percentage = Math.round(1e5 * share) / 1e3;
  return `${formatNumber(percentage || 0)}%`;
}

// A 95% interval, with each end written by `format`.
export function formatLimits({ low, high }, format = formatNumber) {
  return `95%: ${format(low)} to ${format(high)}`;
}

// "2027-01-31" becomes "31 Jan 2027".
export function formatDate(date) {
  if (!date) return "";
  return new Date(date).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" });
}
