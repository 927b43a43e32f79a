// The colours of charts and diagrams, after Okabe and Ito's palette for colour-blind readers. Lines differ in dash too,
// so that colour is never the only cue.
//
// Each colour is "#rrggbb", so two more hexadecimal digits give it an opacity.

export const BLUE = "#0072b2";
export const RED = "#d55e00";
export const GREEN = "#009e73";
export const PINK = "#cc79a7";
export const BLACK = "#1c2530";
export const GREY = "#7b8591";
export const SLATE = "#55606e";
const ORANGE = "#e69f00";
const SKY = "#56b4e9";
const BROWN = "#8c510a";
const PURPLE = "#6a3d9a";
const OLIVE = "#808000";

const PALETTE = [RED, BLUE, GREEN, PINK, ORANGE, SKY, BLACK, BROWN, PURPLE, OLIVE];
const DASHES = ["solid", "dash", "dashdot", "longdash", "longdashdot"];
const USUAL_COLOURS = { S: BLUE, E: PINK, I: RED, R: GREEN, H: ORANGE, D: BLACK, V: SKY, incidence: RED };

// The colour of the line at this index among several.
export function nthColour(index) {
  return PALETTE[index % PALETTE.length];
}

// The dash of the line at this index among several. The first is solid.
export function nthDash(index) {
  return DASHES[index % DASHES.length];
}

// As `nthDash`, for lines that must differ from a solid one.
export function nthBrokenDash(index) {
  const broken = DASHES.slice(1);
  return broken[index % broken.length];
}

// The colour of a series, in a model with these compartments. A usual name has one colour in every model, chart and
// diagram. Other compartments take the colours that are left, but never the red of infection.
export function colourOf(name, compartments = []) {
  if (Object.hasOwn(USUAL_COLOURS, name)) return USUAL_COLOURS[name];
  const unusual = compartments.filter((compartment) => !Object.hasOwn(USUAL_COLOURS, compartment));
  const index = unusual.indexOf(name);
  if (index < 0) return BLACK;
  const taken = [RED, ...compartments.map((compartment) => USUAL_COLOURS[compartment])];
  const spare = PALETTE.filter((colour) => !taken.includes(colour)).reverse();
  return spare[index % spare.length];
}
