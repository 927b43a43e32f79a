// Arithmetic on dates. A date is ISO text, such as "2027-01-31", and is taken as UTC, so every day has the same length.

export const MS_PER_DAY = 24 * 60 * 60 * 1000;
export const DAYS_PER_WEEK = 7;
export const DAYS_PER_YEAR = 365;

// The days from one date to another.
export function daysBetween(from, to) {
  return (Date.parse(to) - Date.parse(from)) / MS_PER_DAY;
}

// The date that is some whole days later, or undefined if there is no such date.
export function daysAfter(date, days) {
  const later = new Date(Date.parse(date) + Math.floor(days) * MS_PER_DAY);
  return later.toJSON()?.slice(0, "yyyy-mm-dd".length);
}
