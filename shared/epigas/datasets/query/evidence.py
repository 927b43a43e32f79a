"""What a whole table says about which labels of a column are totals.

A label such as sex 0 means the same in every place, so it is judged once, where the counts are largest, and not
again in each place, where small counts match by chance.
"""

from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np
import polars as pl

from epigas.arrays import Floats
from epigas.datasets.parsing import roles as r
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.ages import band_of
from epigas.datasets.parsing.places import holders_among, peers
from epigas.datasets.query.matches import Hints, Verdict, find_total
from epigas.datasets.table import DAY, UNIT, VALUE, Table

_MOST_CELLS, _MOST_STRATA = 2_000_000, 30


def hints_for(role: str, labels: Collection[str], inherited: Collection[str] = (), wary: bool = False) -> Hints:
    """What the labels' wording suggests about which are totals and which are parts.

    `inherited` has the plain names of the places that contain them all. If `wary`, every label that does not look like
    a total is taken as a likely part.
    """
    parts = r.sexes_among(labels) if role == r.SEX else {each for each in labels if role == r.AGE and band_of(each)}
    likely = {each for each in labels if not each or w.plain(each) in inherited or names_all(each)}
    if role == r.SEX or parts:
        likely |= set(labels) - parts
    likely |= holders_among(labels) if role == r.PLACE else set()
    unlikely = set(labels) if wary else peers(labels) if role == r.PLACE else set()
    return Hints(parts, unlikely - likely, likely)


def names_all(label: str) -> bool:
    return any(each.within(label) for each in (w.SUBTOTAL, w.EVERY)) and not w.REMAINDER.within(label)


class Evidence:
    def __init__(self, table: Table, measures: Callable[[], Iterable[pl.DataFrame]]) -> None:
        """`measures` gives the rows of each measure that adds up, the most telling first."""
        self._table, self._measures = table, measures
        self._verdicts: dict[str, Verdict] = {}

    def verdict(self, column: str) -> Verdict:
        if column not in self._verdicts:
            verdicts = self._by_measure(column)
            self._verdicts[column] = next((each for each in verdicts if each.seen or each.doubt), Verdict())
        return self._verdicts[column]

    def _by_measure(self, column: str) -> Iterator[Verdict]:
        units, roles = self._table.units, self._table.roles
        others = [each for each in units.columns if each not in (column, *r.aliases_of(units, column))]
        strata = units.select(label=column, stratum=pl.struct(pl.lit(0), *others).hash()).with_row_index(UNIT)
        nested = roles[column] == r.PLACE and any(
            roles[each] == r.PLACE and units[each].n_unique() > 1 for each in others
        )
        if nested:  # namesakes in different places are unrelated, but a blank means one thing in all
            strata = strata.filter((pl.col("label") == "").any().over("stratum"))
        for rows in self._measures() if len(strata) else ():
            labels, values = _cells(rows, strata)
            if len(labels) < 2:
                continue
            if nested:
                blank = find_total(labels, values, Hints(set(labels) - {""}, (), {""})).total
                yield Verdict(total=blank, seen=frozenset([""] if blank == "" else []))
            else:
                wary = r.LEVEL in roles.values() and roles[column] == r.PLACE
                yield find_total(labels, values, hints_for(roles[column], labels, wary=wary))


def _cells(rows: pl.DataFrame, strata: pl.DataFrame) -> tuple[list[str], Floats]:
    """[label, cell] for the largest strata that have several labels, a cell being a stratum and a day."""
    rows = rows.filter(pl.col(VALUE).is_finite())
    sizes = rows.group_by(UNIT).agg(size=pl.col(VALUE).abs().sum(), whole=(pl.col(VALUE) % 1 == 0).all())
    own = strata.join(sizes, on=UNIT, maintain_order="left")
    ranked = own.group_by("stratum", maintain_order=True).agg(pl.col("size").sum(), pl.col("whole").all(), pl.len())
    ranked = ranked.filter(pl.col("len") > 1)
    ranked = ranked.filter("whole") if ranked["whole"].any() else ranked
    ranked = ranked.sort("size", descending=True, maintain_order=True).head(_MOST_STRATA)
    cost = (
        ranked["len"].cast(pl.Int64).cum_sum()
        * pl.Series(range(1, len(ranked) + 1), dtype=pl.Int64)
        * rows[DAY].n_unique()
    )
    chosen = own.join(ranked.filter(cost <= _MOST_CELLS).select("stratum"), on="stratum", maintain_order="left")
    if not (labels := chosen["label"].unique(maintain_order=True).to_list()):
        return [], np.zeros((0, 0))
    cells = rows.join(chosen, on=UNIT).select(
        pl.col("label").replace_strict(labels, range(len(labels)), return_dtype=pl.Int64),
        VALUE,
        cell=pl.struct("stratum", DAY).rank("dense") - 1,
    )
    values = np.full((len(labels), cells["cell"].n_unique()), np.nan)
    values[cells["label"].to_numpy(), cells["cell"].to_numpy()] = cells[VALUE].to_numpy()
    return labels, values
