"""The routes under /v1/countries, which show the age groups and contacts that a scenario gets by naming a country.

The data come with the package, so these routes need no Redis. `compute` runs a look-up in a thread, and the 0 that it
is given is the estimated work in seconds, which chooses the pool for quick work.
"""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request

from epigas.analyses import countries
from epigas.errors import InputError
from epigas.schema.countries import DEFAULT_YEAR, Country, CountryData, CountryList
from epigas.schema.parsing import parse
from epigas_api.intake import StrictRoute
from epigas_api.problems import ProblemError, documented
from epigas_api.service import compute

router = APIRouter(prefix="/v1", tags=["scenarios"], route_class=StrictRoute, responses=documented(422))


@router.get("/countries", summary="List the countries")
async def list_countries(request: Request) -> CountryList:
    """The countries that a scenario may name."""
    return await compute(request, 0, countries.list_countries)


@router.get("/countries/{name}", summary="Read a country's ages and contacts", responses=documented(404))
async def get_country(
    request: Request,
    name: Annotated[str, Path(description="Its name, or its ISO code of two or three letters.")],
    ages: Annotated[
        str | None, Query(max_length=400, description="The first age of each group, such as `0,20,65`.")
    ] = None,
    year: Annotated[int, Query(description="Any tenth year from 1950 to 2100.")] = DEFAULT_YEAR,
) -> CountryData:
    """A country's age groups and contacts, as a scenario that names it gets them."""
    first_ages = None if ages is None else _parse_ages(ages)
    country = parse(Country, {"name": name, "ages": first_ages, "year": year})
    try:
        return await compute(request, 0, countries.describe_country, country)
    except InputError as error:
        fault = error.errors[0]
        if fault.pointer == "/name":  # The name is a part of the path, so an unknown one is a 404 and not a 422.
            raise ProblemError(404, "not-found", fault.detail) from None
        raise


def _parse_ages(text: str) -> list[int]:
    try:
        return [int(age) for age in text.split(",")]
    except ValueError:
        raise InputError("/ages", "Give whole ages with commas between them, such as 0,20,65.") from None
