// The form for a scenario's people: their number, their groups or their country, and their initial counts.

import { fold } from "../dom.js";
import { diseaseOf, givenByR0 } from "../models.js";
import { reshelve } from "../shelf.js";
import {
  compartmentsOf,
  infectiousCompartments,
  peopleIn,
  susceptibleCompartment,
  usesContacts,
} from "../structure.js";
import { formatNumber, seriesName } from "../words.js";
import { choiceField, numberField } from "./fields.js";
import { peopleScale, sliderField } from "./sliders.js";

// The ways to divide a country by age, each by the ages at which its groups begin. With none, the service's bands stay.
const AGE_GROUPINGS = [
  ["0,20,65", "Under 20, 20 to 64, 65 and over"],
  ["0,5,20,45,65", "Five groups"],
  ["0,10,20,30,40,50,60,70", "Every ten years"],
  ["", "Every five years"],
];
const FIRST_AGES = [0, 20, 65];

// These are chosen by judgement.
const POPULATION_WITHOUT_COUNTRY = 1e6; // for a scenario that has only ever had a country's
const MAX_UNFOLDED_GROUPS = 4;
const SLIDER_ABOVE_ONE_IN = 20; // A slider over the whole population is too coarse for a smaller initial count.

// The number of people in the scenario, if it is known.
export function populationOf(app) {
  const { population, groups, country } = app.state.scenario;
  if (population != null) return population;
  const knownGroups = groups ?? app.loadedCountries[country?.name]?.groups;
  return knownGroups && peopleIn(knownGroups);
}

// Gives the scenario a country, or none if `name` is empty. Its own population waits on the shelf meanwhile.
async function chooseCountry(app, name) {
  const { state } = app;
  const { scenario, shelf } = state;
  const gainsOrLosesCountry = Boolean(name) !== Boolean(scenario.country);
  if (gainsOrLosesCountry) scenario.model = givenByR0(state, scenario.model, await diseaseOf(app));

  if (name) {
    if (!scenario.country) {
      shelf.population = scenario.population;
      scenario.population = undefined;
    }
    scenario.country = { ages: [...FIRST_AGES], ...scenario.country, name };
    await app.loadCountry(name);
  } else {
    scenario.population ??= shelf.population ?? POPULATION_WITHOUT_COUNTRY;
    scenario.country = undefined;
  }
  await reshelve(app);
}

function countryField(app) {
  const { country, model } = app.state.scenario;
  const names = new Set(app.countries.map(({ name }) => name));
  if (country) names.add(country.name);
  const canUseCountry = app.modelInfo().takes_groups && (country || usesContacts(model));
  if (names.size === 0 || !canUseCountry) return null;
  const choices = [["", "None: everyone mixes alike"], ...names];
  const setCountry = app.rebuild((name) => chooseCountry(app, name));
  return choiceField("Country, for its ages and contacts", "/country", country?.name ?? "", choices, setCountry);
}

function agesField(app, country) {
  const selected = String(country.ages ?? "");
  const isListed = AGE_GROUPINGS.some(([ages]) => ages === selected);
  const choices = isListed ? AGE_GROUPINGS : [...AGE_GROUPINGS, selected];
  const setAges = app.rebuild((ages) => (country.ages = ages ? ages.split(",").map(Number) : undefined));
  return choiceField("Age groups", "/country/ages", selected, choices, setAges);
}

// A field for each initial count. `owner` is the scenario or one of its groups, and takes `counts` as its `initial` at
// the first edit. The susceptible have no field, since they are everyone else.
function initialFields(app, owner, ownerPointer, counts, { alsoShown = [], labelSuffix = "", population }) {
  const compartments = new Set([...Object.keys(counts), ...alsoShown]);
  compartments.delete(susceptibleCompartment(app.state.scenario.model));
  return [...compartments].map((compartment) => {
    const set = app.edit((typed) => {
      counts[compartment] = typed ?? 0;
      owner.initial = counts;
    });
    const count = counts[compartment];
    const hasSlider = population && count > population / SLIDER_ABOVE_ONE_IN && count <= population;
    const scale = hasSlider ? peopleScale(population) : null;
    const who = compartment === "R" ? "Immune" : seriesName(compartment);
    const pointer = `${ownerPointer}/initial/${compartment}`;
    return numberField(`${who} at the start${labelSuffix}`, pointer, count ?? 0, set, { scale });
  });
}

function groupsForm(app, groups) {
  const fields = groups.flatMap((group, index) => {
    const pointer = `/groups/${index}`;
    return [
      sliderField(app, `People in ${group.name}`, pointer, group, "size", { scale: null }),
      ...initialFields(app, group, pointer, group.initial ?? {}, { labelSuffix: `, ${group.name}` }),
    ];
  });
  if (groups.length > MAX_UNFOLDED_GROUPS) return [fold(`${groups.length} groups`, fields)];
  return fields;
}

// The elements of this part of the form. `population` is the number of people, if it is known.
export function peopleForm(app, population) {
  const { scenario } = app.state;
  if (scenario.groups) return groupsForm(app, scenario.groups);

  const { country, model } = scenario;
  // A country has a population of its own, which an empty box stands for.
  const placeholder = country && population ? formatNumber(population) : "";
  const populationOptions = { scale: null, optional: Boolean(country), placeholder };
  // With no initial counts, the service starts from one case.
  const counts = scenario.initial ?? { [infectiousCompartments(model)[0]]: 1 };
  const alsoShown = compartmentsOf(model).filter((name) => name === "R");
  return [
    countryField(app),
    country && agesField(app, country),
    sliderField(app, "Population", "", scenario, "population", populationOptions),
    ...initialFields(app, scenario, "", counts, { alsoShown, population }),
  ];
}
