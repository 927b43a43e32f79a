"""Tables that a release stored give the series that they gave then, or corrected ones.

`stored_1.json` has the parts that commit 3aab3a8 made of each `text`.
"""

import base64
import json
from pathlib import Path

import pytest

from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import read_series
from epigas.datasets.table import unpack_tables
from epigas.errors import InputError

STORED = json.loads(Path(__file__).with_name("stored_1.json").read_text())


def series(name, measure, **selection):
    return read_series(
        unpack_tables(list(map(base64.b64decode, STORED[name]["parts"]))), measure, Selection(**selection)
    )


@pytest.mark.parametrize("name", ["regions", "week ending", "variables", "line list", "unknown column"])
def test_what_was_right_is_unchanged(name):
    then = STORED[name]["series"]
    now = series(name, then["measure"]).model_dump(mode="json")
    assert {field: now[field] for field in then} == then


def test_a_sum_that_an_upload_would_now_refuse_is_warned_of():
    assert [each.code for each in series("unknown column", "cases").warnings] == ["sum_in_doubt"]
    assert series("unknown column", "cases", where={"xyz": ["p"]}).values == [5, 3, 8]


def test_what_was_wrong_is_corrected():
    assert (STORED["both sexes"]["series"]["values"], series("both sexes", "hosp").values) == (
        [127, 185, 260],
        [64, 93, 131],
    )
    with pytest.raises(InputError, match="'detections'"):
        series("indicators", "flu")
    assert series("indicators", "flu", where={"indicator": ["detections"]}).values == [5, 3, 8]
