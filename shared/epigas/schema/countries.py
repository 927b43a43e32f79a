"""Countries' age distributions and contact matrices, which come with epigas.

A scenario names a `Country` in place of writing out its own groups and contacts. The other classes are the results of
`GET /v1/countries` and `GET /v1/countries/{name}`, which show those data.

A *layer* is the contact matrix of one setting, such as home or school. A matrix is *reciprocal* if group i has as many
contacts with group j in all as group j has with group i.
"""

from typing import Annotated

from pydantic import Field

from epigas.schema.base import MOST_GROUPS, WHOLE, Name, Request, Result, Whole

# These bounds are loose on purpose. Which ages and years there are data for is checked where the data are read.
Age = Annotated[Whole, Field(ge=0, le=200), WHOLE]
Year = Annotated[Whole, Field(ge=0, le=9999), WHOLE]
DEFAULT_YEAR = 2020  # The ages come at intervals of ten years, and this is the latest of those that is in the past.


class Country(Request):
    """A country's people in age groups, with the layers `home`, `school`, `work` and `community`."""

    name: Name
    """Its name, or its ISO code of two or three letters."""
    ages: Annotated[list[Age], Field(min_length=1, max_length=MOST_GROUPS)] | None = None
    """The first age of each group, rising from 0 in multiples of 5 up to 75. By default, all sixteen."""
    year: Year = DEFAULT_YEAR
    """The year of the ages: any tenth one from 1950 to 2100."""


class CountryName(Result):
    """One country."""

    name: str
    """Its name."""
    iso2: str
    """Its ISO code of two letters."""
    iso3: str
    """Its ISO code of three letters."""


class CountryList(Result):
    """The countries that a scenario may name."""

    countries: list[CountryName]
    """In order of name."""
    years: list[int]
    """The years for which there are ages."""


class AgeGroup(Result):
    """The people of some ages. It can be used as a scenario's group as it is."""

    name: str
    """Such as `0-19` or `65+`."""
    size: float
    """The people in it."""


class DataSource(Result):
    """Where some data come from."""

    citation: str
    """How to cite them."""
    url: str
    """Where they are published."""
    licence: str
    """The terms on which they may be used."""


class CountryData(CountryName):
    """A country's ages and contacts."""

    year: int
    """The year of the ages."""
    groups: list[AgeGroup]
    """From the youngest."""
    contacts: list[list[float]]
    """`contacts[i][j]` is the daily contacts of one person of group i with people of group j, made reciprocal."""
    layers: dict[str, list[list[float]]]
    """The same by setting. They sum to `contacts`."""
    sources: list[DataSource]
    """Those of the ages and of the contacts."""
