"""What a column of labels stands for, which decides whether its rows may be added up."""

import re
from collections.abc import Collection

import polars as pl

from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.ages import band_of
from epigas.datasets.parsing.places import are_places

PLACE, AGE, SEX, LEVEL, VARIABLE, OTHER = "place", "age", "sex", "level", "variable", "other"
PARTS = (PLACE, AGE, SEX)  # their labels are disjoint parts of one count, unless a total is found among them
_SAMPLE = 300
# A header such as "admin level 2", whose labels are the places at that level.
_NUMBERED_LEVEL = re.compile(r"\b(adm\w*|nuts|region|area|geo\w*) level \d")


def names_a_place(text: str) -> bool:
    return any(each.within(text) for each in w.PLACES)


def is_placed(header: str) -> bool:
    """Whether a header is of the places where rows were counted."""
    return names_a_place(header) and not any(each.within(header) for each in (w.LEVEL, w.SORT, w.ELSEWHERE))


def are_levels(labels: Collection[str]) -> bool:
    """Whether labels name sorts of place, such as "state" and "county"."""
    large = any(meaning.within(each) for each in labels for meaning in (w.GEOGRAPHY, *w.PLACES[:3]))
    return large and 2 * sum(w.GEOGRAPHY.within(each) or names_a_place(each) for each in labels) > len(labels)


def sexes_among(labels: Collection[str]) -> set[str]:
    male, female = ({each for each in labels if meaning.names(each)} for meaning in (w.MALE, w.FEMALE))
    return male | female if male and female else set()


def quantities_among(labels: Collection[str]) -> int:
    """How many sorts of count the labels name, such as cases and deaths."""
    meanings = (w.CASES, w.DEATHS, w.RECOVERED, w.CURRENT, w.IN_CARE, w.RATIO)
    named = [each for each in labels if any(meaning.within(each) for meaning in meanings)]
    return sum(any(map(meaning.within, named)) for meaning in meanings) * (3 * len(named) > len(labels))


def role_of(header: str, labels: Collection[str]) -> str:
    labels = [each for each in list(labels)[:_SAMPLE] if each]
    named = [each for each in labels if not w.TOTAL.names(each)]
    bands, sexes = sum(band_of(each) is not None for each in named), sexes_among(named)
    if bands > 1 and sexes:  # several ways to split one count
        return OTHER
    if w.SEXES.within(header) and w.AGES.within(header):
        return OTHER
    if w.SEXES.within(header) or (sexes and len(named) <= len(sexes) + 2 and not is_placed(header)):
        return SEX
    if w.AGES.within(header):
        return AGE
    if _NUMBERED_LEVEL.search(w.words(header)) and not are_levels(labels):
        return PLACE
    if w.LEVEL.within(header) or (w.SORT.within(header) and names_a_place(header)):
        return LEVEL
    if quantities_among(labels) > 1:
        return VARIABLE
    if is_placed(header):
        return PLACE
    if bands > 1 and bands >= 0.7 * len(named) and not w.VERSION.within(header):
        return AGE
    if not w.ELSEWHERE.within(header) and not w.TRAIT.within(header) and are_places(labels):
        return PLACE
    return VARIABLE if w.VARIABLE.names(header) or w.QUANTITY.within(header) else OTHER


def roles_of(units: pl.DataFrame, stated: str | None = None) -> dict[str, str]:
    """`stated` is a column that the user gave as the regions."""
    roles = {each: role_of(each, units[each].unique(maintain_order=True).head(_SAMPLE)) for each in units.columns}
    if stated:
        roles[stated] = PLACE
    places = [each for each, role in roles.items() if role == PLACE and units[each].n_unique() > 1]
    for column in (each for each, role in roles.items() if role == OTHER and not w.NOTE.within(each)):
        size = units[column].n_unique()
        # Labels that each belong to one place are smaller places, or its other names.
        inside = [each for each in places if units.select(column, each).n_unique() <= 1.05 * size]
        if any(size >= units[each].n_unique() > 2 for each in inside) and not w.TRAIT.within(column):
            roles[column] = PLACE
    return roles


def aliases_of(units: pl.DataFrame, column: str) -> list[str]:
    """The other columns that name the same things, as a code does a place."""
    size = units[column].n_unique()
    alike = (each for each in units.columns if each != column and units[each].n_unique() == size)
    return [each for each in alike if units.select(column, each).n_unique() == size]
