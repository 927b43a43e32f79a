"""The four papers' numeric results, recomputed through the API. Each module yields rows of a table."""

from typing import NamedTuple


class Row(NamedTuple):
    result: str
    paper: str
    epigas: str


def numbers(values, digits=3):
    return ", ".join(f"{value:.{digits}f}" for value in values)
