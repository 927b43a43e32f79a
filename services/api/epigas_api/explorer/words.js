// Plain names for what the API calls by its own, and numbers and dates as people write them.

export const MODELS = {
  sir: ["Classic SIR", "People are susceptible, then infectious, then removed. Everyone can meet everyone."],
  seir: ["With a latent stage (SEIR)", "As SIR, but the newly infected take some days to become infectious."],
  saturating: ["Limited outings", "People go out only so often, so their risk has a ceiling however many are ill (Kolokolnikov and Iron)."],
  repeat_contact: ["Repeat contacts", "People meet the same few again and again, so a case finds ever fewer to infect (Cotton)."],
  rgb: ["Fixed contagious time", "Everyone is contagious for exactly the same time, which makes a sharper peak (Sheeley)."],
  ideal_gas: ["Ideal gas", "People collide like molecules, so crowding sets how fast it spreads (Dickson)."],
  decaying: ["Fading transmission", "People grow more careful with time, so transmission falls towards a floor (Chowell)."],
  compartments: ["Your own model", "Any compartments and flows. Change them under “Edit the whole scenario”."],
};
export const METHODS = { auto: "Automatic", exact: "Every event, exactly", binomial: "In short steps", agents: "As moving individuals" };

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
const SERIES = { S: "Susceptible", E: "Exposed", I: "Infectious", R: "Removed", H: "In hospital", D: "Dead", V: "Vaccinated", incidence: "New infections", cumulative: "Ever infected" };

const own = (table, name) => (Object.hasOwn(table, name) ? table[name] : undefined);
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const isParameter = (name) => Object.hasOwn(PARAMETERS, name);
export const parameterName = (name) => own(PARAMETERS, name) ?? words(name);
export const seriesName = (name) => own(SERIES, name) ?? (name.startsWith("flow:") ? words(name.slice(5)) : name);

export function number(value) {
  if (value == null) return "–";
  if (Math.abs(value) >= 1e9) return `${number(value / 1e9)} billion`;
  return (value + 0).toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export const people = (value) => number(Math.round(value) || 0);
export const percent = (share) => (share == null ? "–" : `${number(Math.round(1e5 * share) / 1e3 || 0)}%`);
export const limits = ({ low, high }, show = number) => `95%: ${show(low)} to ${show(high)}`;

export const DAY = 864e5;
export const daysBetween = (from, to) => (Date.parse(to) - Date.parse(from)) / DAY;
export const daysAfter = (date, days) => new Date(Date.parse(date) + Math.floor(days) * DAY).toJSON()?.slice(0, 10);
export const dateInWords = (date) => (date ? new Date(date).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" }) : "");

// The options for reading a file: each one's label, and its choices if they are fixed.
export const READING = {
  day_first: ["01/02 is", [["true", "1 February"], ["false", "2 January"]]],
  decimal_comma: ["1,234 is", [["true", "A little over one"], ["false", "Over a thousand"]]],
  week_system: ["Weeks start on", [["iso", "Monday (ISO)"], ["mmwr", "Sunday (MMWR, US CDC)"]]],
  date_is: ["A period is dated by", [["start", "Its first day"], ["end", "Its last day"]]],
  missing: ["A missing count is", [["zero", "Zero"], ["unknown", "Unknown"]]],
  time_unit: ["Numbered times are", ["day", "week", "month", "year"].map((each) => [each, `${words(each)}s`])],
  period: ["One date stands for", ["day", "week", "fortnight", "month", "quarter", "year"].map((each) => [each, `A ${each}`])],
  repeats: ["Repeated rows", [["sum", "Are added up"], ["last", "Replace earlier ones"]]],
  layout: ["Layout", [["long", "Dates run down"], ["wide", "Dates run across"], ["line_list", "A row for each case"]]],
  encoding: ["Encoding", ["utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "shift_jis", "gb18030", "big5", "euc_kr"].map((each) => [each, each])],
  date_column: ["Column of dates"],
  region_column: ["Column of regions"],
  value_columns: ["Column of counts"],
  label_columns: ["Column of labels"],
  sheet: ["Sheet"],
};
export const KINDS = { new: "New in each period", cumulative: "Running totals", current: "Those ill at one time" };

// "/model/transitions/1/rate" becomes "model › transitions › 2 › rate".
export const placeInWords = (pointer) => pointer.split("/").slice(1).map((each) => (/^\d+$/.test(each) ? Number(each) + 1 : each.replaceAll("_", " "))).join(" › ");
