"""The countries that a scenario may name, and what it gets by naming one."""

from epigas.schema.countries import AgeGroup, Country, CountryData, CountryList, CountryName, DataSource
from epigas.system import countries


def list_countries() -> CountryList:
    names = [CountryName(name=each.name, iso2=each.iso2, iso3=each.iso3) for each in countries.locations()]
    return CountryList(countries=sorted(names, key=lambda each: each.name), years=countries.years())


def describe_country(country: Country) -> CountryData:
    ages = countries.ages_of(country)
    return CountryData(
        name=ages.location.name,
        iso2=ages.location.iso2,
        iso3=ages.location.iso3,
        year=country.year,
        groups=[AgeGroup(name=name, size=size) for name, size in zip(ages.names, ages.sizes.tolist(), strict=True)],
        contacts=ages.layers.sum(axis=0).tolist(),
        layers=dict(zip(countries.LAYERS, ages.layers.tolist(), strict=True)),
        sources=[DataSource(**each) for each in ages.sources],
    )
