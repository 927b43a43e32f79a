// Finding the population that a file's counts came from, so that the user of a fit seldom has to type it.

import { largestCount } from "../numbers.js";
import { peopleIn } from "../structure.js";
import { fetchSeries } from "./series.js";

const POPULATION_WORDS = /^pop(\b|_|data|ula|\d)|population|einwohner|poblaci|popolazione|inhabitants/i;
const RATE_WORDS = /densit|per\b|100/i; // as in "cases per 100,000 population"

// Georgia may be a state, and CA California. So a region counts as a country only if it is alone, or if more than this
// share of the file's regions have the names of countries. Chosen by judgement: lower takes more states for countries.
const MIN_SHARE_OF_COUNTRIES = 0.6;

// Whether a column's name says that it holds a population.
export function isPopulationColumn(name) {
  return POPULATION_WORDS.test(name) && !RATE_WORDS.test(name);
}

// A sample's population is that of each of its regions.
function fromSample(fit, dataset) {
  const regionCount = fit.region ? 1 : Math.max(1, dataset.regions.length);
  return { size: fit.samplePopulation * regionCount, source: "That of the sample." };
}

async function fromColumn(fit, dataset) {
  const column = dataset.measures.find(({ name }) => isPopulationColumn(name));
  if (!column) return null;
  const series = await fetchSeries({ ...fit, measure: column.name, kind: "" }).catch(() => null);
  const size = series && largestCount(series.values);
  if (!size) return null;
  return { size, source: `From the file's column “${column.name}”.` };
}

async function fromCountry(app, fit, { regions }) {
  const isAlone = regions.length === 1;
  const region = fit.region || (isAlone ? regions[0] : null);
  if (!region) return null;

  const withSpaces = (name) => name.replaceAll("_", " ");
  const namesAndCodes = new Set(app.countries.flatMap((country) => Object.values(country)));
  const countryCount = regions.filter((name) => namesAndCodes.has(withSpaces(name))).length;
  if (!isAlone && countryCount <= MIN_SHARE_OF_COUNTRIES * regions.length) return null;

  const country = await app.loadCountry(withSpaces(region)).catch(() => null);
  if (!country) return null;
  return { size: peopleIn(country.groups), source: `That of ${country.name} in ${country.year}.` };
}

// The population of the chosen series as { size, source }, where `source` is a sentence for the user. It is that of the
// sample, or of a column in the file, or of the country that the region names. Failing those, it is null.
export async function findPopulation(app, dataset) {
  const { fit } = app.state;
  if (fit.samplePopulation) return fromSample(fit, dataset);
  return (await fromColumn(fit, dataset)) ?? fromCountry(app, fit, dataset);
}
