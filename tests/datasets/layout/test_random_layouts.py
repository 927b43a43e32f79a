"""A known table, written with totals, versions and other indicators mixed in, is read back exactly or refused."""

import datetime as dt
import itertools
import json
from collections import Counter

import numpy as np
import polars as pl
import pytest

from epigas.errors import InputError
from tests.datasets.files.test_formats import parquet
from tests.support.uploads import Upload

# For each sort of part: its headers, its sets of labels, and the names that a total may have among them.
PARTS = {
    "place": (
        ["region", "dep", "Gebiet", "name"],
        [["Aa", "Bb", "Cc", "Dd", "Ee"], ["01", "02", "03"]],
        ["Total", "", "XX"],
    ),
    "sex": (["sex", "sexe", "grp"], [["1", "2"], ["male", "female"]], ["0", "T", "all", ""]),
    "age": (
        ["age", "Altersgruppe", "band"],
        [["0-14", "15-64", "65+"], ["9", "19", "90"]],
        ["0", "00+", "All ages", ""],
    ),
}


def written(seed):
    """The file, what to ask of it, and the true values."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    sorts = [sort for sort in PARTS if pick(True, sort == "place", False)] or ["place"]
    headers, labels = [pick(*PARTS[sort][0]) for sort in sorts], [list(pick(*PARTS[sort][1])) for sort in sorts]
    days = [dt.date(2021, 3, 1) + dt.timedelta(step * k) for step in [pick(1, 7)] for k in range(pick(12, 40))]
    course = pick(3, 30, 500) * (1.3 + np.sin(np.arange(len(days)) / 3))
    counts = rng.poisson(
        rng.gamma(3, 1 / 3, (*map(len, labels), 1)) * course * rng.gamma(50, 1 / 50, (*map(len, labels), len(days)))
    )
    whole = []
    for axis, sort in enumerate(sorts):
        if pick(True, False):
            total = counts.sum(axis=axis, keepdims=True)
            total += rng.poisson(pick(0, 0.005) * total) * (axis == 0)  # people of no known part
            counts, labels[axis] = np.concatenate([counts, total], axis=axis), [*labels[axis], pick(*PARTS[sort][2])]
        whole.append(slice(-1, None) if labels[axis][-1] in PARTS[sort][2] else slice(None))
    counts = counts.cumsum(axis=-1) if pick(True, False, False) else counts
    region = labels[0][1] if sorts[0] == "place" and pick(True, False) else None
    truth = counts[(slice(1, 2) if region else whole[0], *whole[1:])].reshape(-1, len(days)).sum(axis=0)

    indicator, version = pick(None, "indicator", "was"), pick(None, None, "as_of", "stand")
    wide = not version and pick(True, False, False)
    rows = []
    for place in itertools.product(*(range(len(each)) for each in labels)):
        own = {header: names[k] for header, names, k in zip(headers, labels, place, strict=True)}
        measures = {
            "cases": counts[place],
            "tests": 4 * counts[place] + 9,
            "positivity": np.round(counts[place] / 7.3, 2),
        }
        for name, (issued, share) in itertools.product(
            list(measures)[: 3 if indicator else 1], [("2022-02-01", 1), ("2022-01-05", 0.8)][: 1 + bool(version)]
        ):
            fixed = own | ({indicator: name} if indicator else {}) | ({version: issued} if version else {})
            values = dict(
                zip(
                    map(str, days),
                    (measures[name] if share == 1 else measures[name] * share // 1).tolist(),
                    strict=True,
                )
            )
            rows += (
                [fixed | values] if wide else [{"date": day, **fixed, "value": value} for day, value in values.items()]
            )
    frame = pl.DataFrame(
        [rows[k] for k in pick(range(len(rows)), rng.permutation(len(rows)))], infer_schema_length=None
    )
    spell = pick(
        pl.DataFrame.write_csv,
        lambda own: own.write_csv(separator=";"),
        parquet,
        lambda own: json.dumps(own.to_dicts()),
    )
    return spell(frame), "count" if wide else "value", region, indicator, truth.tolist()


def outcome(seed, selecting):
    content, measure, region, indicator, truth = written(seed)
    try:
        values = Upload(content).values(measure, region, **({indicator: "cases"} if indicator and selecting else {}))
    except InputError:
        return "refused"
    return "right" if values == truth and (selecting or not indicator) else f"misread {seed}"


@pytest.mark.slow
@pytest.mark.parametrize(("selecting", "seeds", "least"), [(True, range(120), 85), (False, range(120, 160), 5)])
def test_it_is_read_back_exactly_or_refused(selecting, seeds, least):
    outcomes = Counter(outcome(seed, selecting) for seed in seeds)
    assert outcomes.keys() <= {"right", "refused"}
    assert outcomes["right"] >= least
