"""The answers of the routes under `/v1/countries`.

A scenario may name a country in place of listing its age groups and contacts. These functions show which countries
there are, and what a scenario gets by naming one. The data themselves are read by `system/countries.py`.
"""

from epigas.schema.countries import AgeGroup, Country, CountryData, CountryList, CountryName, DataSource
from epigas.system import countries


def list_countries() -> CountryList:
    """List the countries in alphabetical order, and the years for which there are populations."""
    names = [CountryName(name=country.name, iso2=country.iso2, iso3=country.iso3) for country in countries.locations()]
    return CountryList(countries=sorted(names, key=lambda country: country.name), years=countries.years())


def describe_country(country: Country) -> CountryData:
    """Give a country's age groups and its contact matrix, both in all and for each *layer*, such as home or school."""
    ages = countries.ages_of(country)
    return CountryData(
        name=ages.location.name,
        iso2=ages.location.iso2,
        iso3=ages.location.iso3,
        year=country.year,
        groups=[AgeGroup(name=name, size=size) for name, size in zip(ages.names, ages.sizes.tolist(), strict=True)],
        contacts=ages.layers.sum(axis=0).tolist(),
        layers=dict(zip(countries.LAYERS, ages.layers.tolist(), strict=True)),
        sources=[DataSource(**source) for source in ages.sources],
    )
