// Arithmetic that several parts of the page share.

// The sum of some numbers, from first to last.
export function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

// The largest of some counts, of which any may be missing. It is at least 0.
export function largestCount(counts) {
  return counts.reduce((largest, count) => Math.max(largest, count ?? 0), 0);
}

// A copy of some numbers, from the least to the greatest.
export function ascending(values) {
  return [...values].sort((a, b) => a - b);
}

// A number, rounded to this many significant digits.
export function roundToDigits(value, digits) {
  return Number(value.toPrecision(digits));
}

// The largest power of ten that is no greater than a number.
export function powerOfTenBelow(value) {
  return 10 ** Math.floor(Math.log10(value));
}
