"""Bands of age as labels spell them, and which of several bands hold everyone once."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache

from epigas.datasets.parsing.dates import month_number
from epigas.datasets.parsing.words import plain

Band = tuple[float, float]  # in years, from the first age to the start of the last unit named

_NUMBER = r"(\d{1,3})(?!\d)\s*(m(?:o|onths?|os|eses|ois|onate|esi)?\b|w(?:eeks?|ks?)\b|d(?:ays?|ias)\b)?"
_BELOW = re.compile(
    r"[<≤]|\b(?:under|unter|below|less|menor\w*|moins|bis|hasta|ate|lt|younger)(?![a-z])|未満|以下|미만"
)
_ABOVE = re.compile(
    r"[+>≥]|(?<![a-z])(?:plus|over|older|above|more|uber|ab|mas|mais|mayor\w*|ge|up)(?![a-z])|以上|이상|\d-$"
)
_UNITS = {"m": 1 / 12, "w": 7 / 365, "d": 1 / 365}


@lru_cache(maxsize=4096)
def band_of(label: str) -> Band | None:
    """The age band that a label names, or None. A lone number names none, since it may be a code."""
    text = plain(label).replace("_", " ")
    if re.fullmatch(r"\d\d?-[a-z]{3}|[a-z]{3}-\d\d", text):  # a spreadsheet takes 5-9 and 10-14 for dates
        text = re.sub("[a-z]+", lambda word: str(month_number(word[0]) or word[0]), text)
    found = re.findall(_NUMBER, text) if len(text) < 40 and not re.search(r"\d{4}|\d[.,]\d", text) else []
    if len(found) == 2:
        last = _UNITS.get(found[1][1][:1], 1)
        first = _UNITS.get(found[0][1][:1], 1 if re.search(r"\d\s*y\D*\d", text) else last)
        low, high = int(found[0][0]) * first, int(found[1][0]) * last
        return (low, high) if low <= high else None
    if len(found) != 1:
        return None
    age = int(found[0][0]) * _UNITS.get(found[0][1][:1], 1)
    return (0, max(0, age - 1e-3)) if _BELOW.search(text) else (age, math.inf) if _ABOVE.search(text) else None


def overlap(a: Band, b: Band) -> bool:
    """Whether two age bands overlap. Those such as 0-10 and 10-20 only touch, which does not count."""
    return a[0] == b[0] or (a[0] < b[1] and b[0] < a[1])


def tiling(bands: Mapping[str, Band]) -> list[str] | None:
    """The fewest bands that cover what all of them do, with no overlap; None if no choice does."""
    ordered = sorted(bands, key=lambda label: (bands[label][0], -bands[label][1]))

    def covers(low: float, high: float) -> bool:
        """Whether any band has a year that lies between the end of one and the start of the next."""
        return high - low > 1.001 and any(a < high - 1e-3 and b >= low + 1 for a, b in bands.values())

    chains: dict[str, list[str]] = {}
    for label in ordered:
        own = bands[label]
        before = [
            chain
            for last, chain in chains.items()
            if not overlap(bands[last], own) and not covers(bands[last][1], own[0])
        ]
        if own[0] == bands[ordered[0]][0] or before:
            chains[label] = [*min(before, key=len, default=[]), label]
    oldest = max(high for _, high in bands.values())
    return min((chain for last, chain in chains.items() if bands[last][1] == oldest), key=len, default=None)
