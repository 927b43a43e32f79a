"""What ISO 3166 knows of a label: whether it is a country or part of one, and which."""

import gettext
from collections import Counter, defaultdict
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import pycountry

from epigas.datasets.parsing import words as w

_LANGUAGES = "de es fr it pt nl sv da nb fi pl cs tr ru uk el ja ko zh_CN zh_TW id"
_SHORT_NAMES = {"uk": "GB", "usa": "US", "russia": "RU", "korea": "KR", "turkey": "TR", "czech republic": "CZ"}
_SAMPLE = 300


class _Gazetteer(NamedTuple):
    countries: dict[str, str]  # from a name or code to the two letters
    within: dict[str, set[str]]  # from a subdivision's name or code to the countries that have one
    above: dict[str, set[str]]  # from a subdivision's name to those of the subdivisions that it lies in


@cache
def _gazetteer() -> _Gazetteer:
    tongues = [
        gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [each], fallback=True) for each in _LANGUAGES.split()
    ]
    countries, within = dict(_SHORT_NAMES), defaultdict(set)
    each: Any
    for each in pycountry.countries:
        names = {each.name, getattr(each, "common_name", each.name), getattr(each, "official_name", each.name)}
        names |= {tongue.gettext(getattr(each, "common_name", each.name)) for tongue in tongues}
        countries |= dict.fromkeys(map(_key, (*names, each.alpha_2, each.alpha_3)), each.alpha_2)
    for each in pycountry.subdivisions:
        for name in (each.name.partition(" [")[0].partition(",")[0], each.code, each.code.partition("-")[2]):
            if not name.isdigit() and len(name) > 1:
                within[_key(name)].add(each.country_code)
    parts: list[Any] = list(pycountry.subdivisions)
    above: dict[str, set[str]] = {_key(each.name): set() for each in parts if each.parent_code}
    for each in (each for each in parts if each.parent_code):
        above[_key(each.name)].add(_key(each.parent.name.partition(" [")[0]))
    return _Gazetteer(countries, dict(within), above)


def _key(label: str) -> str:
    return w.words(w.plain(label))


def _kin(labels: Collection[str]) -> tuple[str | None, int]:
    """The country whose subdivisions most of the labels are, or "" if most are countries; and how many."""
    known, keys = _gazetteer(), [_key(each) for each in list(labels)[:_SAMPLE] if each]
    counts = Counter(country for key in keys for country in known.within.get(key, ()))
    counts[""] = sum(key in known.countries for key in keys)
    country, count = counts.most_common(1)[0]
    coded = all(len(key) <= 3 for key in keys)  # two letters are some place's code by chance
    enough = count >= 5 and count >= 0.8 * len(keys) if coded else count >= 2 and count >= len(keys) / 2
    return (country, count) if enough else (None, 0)


def are_places(labels: Collection[str]) -> bool:
    return _kin(labels)[0] is not None


def peers(labels: Collection[str]) -> set[str]:
    """Those that are countries among countries, or subdivisions among those of one country."""
    known, (country, _) = _gazetteer(), _kin(labels)
    if country == "":
        return {each for each in labels if _key(each) in known.countries}
    return {each for each in labels if country in known.within.get(_key(each), ())}


def holders_among(labels: Collection[str]) -> set[str]:
    """The subdivisions that others of the labels lie in, such as a region beside its provinces."""
    known, keys = _gazetteer(), {_key(each): each for each in peers(labels)}
    holding = {name for key in keys for name in known.above.get(key, ())}
    return {label for key, label in keys.items() if key in holding and key not in known.above}


def country_among(labels: Collection[str]) -> str | None:
    """The label of the country whose subdivisions the others are."""
    known, (country, count) = _gazetteer(), _kin(labels)
    if country is None:  # places too small or too mixed to be known, among which one country stands out
        named = [
            each
            for each in labels
            if len(each) > 3 and _key(each) in known.countries and _key(each) not in known.within
        ]
        return named[0] if len(named) == 1 and len(labels) > 20 else None
    found = [each for each in set(labels) - peers(labels) if country and known.countries.get(_key(each)) == country]
    return found[0] if len(found) == 1 and count >= 3 else None


def groups_among(labels: Collection[str]) -> set[str]:
    """The continents and other groups that are listed among countries."""
    grouping = {each for each in labels if w.GROUP_OF_COUNTRIES.within(each)}
    if not grouping or _kin(labels)[0] != "":
        return set()
    return {each for each in grouping - peers(labels) if not _PART_OF_A_NAME.within(each)}


_PART_OF_A_NAME = w.Meaning("samoa states republic rep islands netherlands south_africa")
