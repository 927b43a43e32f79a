"""Finding totals among parts by their numbers: a label that is, or nearly is, the sum of others."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from epigas.arrays import Floats

_MOST_FOR_SUBTOTALS = 400


class Verdict(NamedTuple):
    total: str | None = None
    subtotals: frozenset[str] = frozenset()
    doubt: str | None = None  # a label that may or may not be the total
    seen: frozenset[str] = frozenset()  # the labels for which there were enough counts to judge


@dataclass(frozen=True)
class Hints:
    """What the labels say of themselves."""

    parts: Collection[str] = ()  # sure to be parts, such as "female"
    likely_parts: Collection[str] = ()  # totals only if the numbers leave no doubt, such as a state among states
    likely_totals: Collection[str] = ()  # such as a blank, or the name of the place that holds them all


class _Match:
    """One label beside the sum of others, in the cells that both have."""

    def __init__(self, own: Floats, others: Floats) -> None:
        both = ~np.isnan(own) & ~np.isnan(others).all(axis=0)
        self._others = np.nan_to_num(others[:, both])
        self.own, self.rest = own[both], self._others.sum(axis=0)
        self.size, self.count = float(np.abs(self.own).sum()), int(self._others.any(axis=1).sum())
        self.cells = int(np.count_nonzero(self.own))

    def gap(self, times: int = 1) -> float:
        return float(np.abs(times * self.own - self.rest).sum() / (times * self.size)) if self.size else np.inf

    @cached_property
    def bits(self) -> float:
        """The evidence, in bits, that its exact matches are not chance between independent Poisson counts.

        A total that stays the same from cell to cell counts once.
        """
        exact = np.isclose(self.own, self.rest, rtol=1e-12) & (np.diff(self.own, prepend=np.nan) != 0) & (self.own > 0)
        exact &= np.count_nonzero(self._others, axis=0) >= min(2, self.count)
        return float(np.log2(4 * np.pi * self.own[exact]).sum() / 2)

    @property
    def above(self) -> bool:
        """Whether it is almost never below the others' sum, as a total that includes unassigned people must be."""
        return bool((self.own < self.rest - 1e-9 * self.own).sum() <= 0.05 * self.cells)

    @property
    def tracks(self) -> bool:
        """Whether both move together from cell to cell, which a part that happens to be half does not."""
        return bool(np.abs(np.diff(self.own - self.rest)).sum() <= 0.15 * np.abs(np.diff(self.own)).sum())

    @property
    def close(self) -> bool:
        """Whether they differ from cell to cell by far less than independent counts would."""
        return bool(np.var(self.own - self.rest) < 0.1 * self.own.mean()) or self.tracks

    @property
    def several(self) -> bool:
        """Whether no one of the others is over 90% of their sum. If one is, a match may only be two similar parts."""
        sizes = np.abs(self._others).sum(axis=1)
        return bool(sizes.max() <= 0.9 * sizes.sum())

    def is_total(self, likely: bool, unlikely: bool) -> bool | None:
        """Whether it is the others' total, or None if the numbers leave that open. The arguments are from Hints."""
        gap, enough = self.gap(), self.cells >= 3 and self.size >= 50
        if self.count < 2:
            return likely and gap <= 1e-3 and self.bits >= 5
        if gap <= 1e-9:
            return True if self.bits >= (4 if likely else 9) else None if self.bits >= 4 and not unlikely else False
        if enough and gap <= 0.02 and self.tracks and (self.above or self.count > 3):
            return True
        if likely and self.several and self.size >= 20 and (self.cells >= 3 or self.size >= 1000):
            return gap <= 0.05 or (gap <= 0.15 and (self.above or self.tracks))
        if unlikely or not self.several or self.size < 50:
            return False
        if (enough and (gap <= 0.02 and self.above)) or (gap <= (0.05 if enough else 0.005) and self.count > 3):
            return True
        reach = 0.35 if self.count > 4 else 0.15
        return None if gap <= 0.05 or (enough and self.above and gap <= reach) else False


def find_total(labels: Sequence[str], values: Floats, hints: Hints) -> Verdict:
    """Find the total or subtotals among some labels. `values` is [label, cell], with NaN where a label has none."""
    order = sorted(
        range(len(labels)), key=lambda k: (-np.nansum(np.abs(values[k])), labels[k] not in hints.likely_totals)
    )
    verdict = _of_largest(labels, values, order, hints)
    if verdict.total is None and (
        subtotals := _subtotals(values, [k for k in order if labels[k] not in hints.parts], order)
    ):
        kept = [k for k in order if k not in subtotals]
        return _of_largest(labels, values, kept, hints)._replace(subtotals=frozenset(labels[k] for k in subtotals))
    if verdict.total is None and verdict.doubt is None:
        unknown = [k for k in order if labels[k] not in hints.parts and labels[k] not in hints.likely_parts]
        near = next((k for k in unknown[:5] if _nearly_a_subtotal(values, k, order)), None)
        return verdict._replace(doubt=None if near is None else labels[near])
    return verdict


def _nearly_a_subtotal(values: Floats, own: int, order: list[int]) -> bool:
    """Whether a label keeps just above the sum of a few smaller ones, and moves with it."""
    cells = np.nan_to_num(values[:, ~np.isnan(values[own])][:, :600])
    smaller = [k for k in order if k != own and cells[k].any() and (cells[k] <= cells[own]).all()]
    if not 1 < len(smaller) <= min(30, cells.shape[1] / 3) or np.abs(cells).max() > 1e15:
        return False
    members = [k for k, weight in zip(smaller, _weights(cells, own, smaller), strict=True) if weight > 0.6]
    match = _Match(values[own], values[members]) if len(members) > 1 else None
    return bool(
        match and match.gap() <= 0.05 and match.above and match.several and match.close and _differ(cells[members])
    )


def _weights(cells: Floats, own: int, others: list[int]) -> Floats:
    try:
        return np.asarray(scipy.optimize.nnls(cells[others].T, cells[own])[0])
    except RuntimeError:
        return np.zeros(len(others))


def _of_largest(labels: Sequence[str], values: Floats, order: list[int], hints: Hints) -> Verdict:
    # A total that is published on fewer dates than its parts may be smaller in all than some of them.
    means = {k: np.nanmean(np.abs(values[k])) for k in order if not np.isnan(values[k]).all()}
    candidates = dict.fromkeys([order[0], max(means, key=means.__getitem__, default=order[0])])
    candidates |= dict.fromkeys([k for k in order if labels[k] in hints.likely_totals][:2])
    doubt, seen = None, False
    for first in candidates if len(order) > 1 else ():
        label, rest = labels[first], [k for k in order if k != first]
        match = _Match(values[first], values[rest])
        seen |= match.cells >= 3 and match.size >= 30
        if label in hints.parts or not match.size:
            continue
        found = match.is_total(label in hints.likely_totals, label in hints.likely_parts)
        if found or _stands_above(match, values, first, rest):
            return Verdict(total=label, seen=frozenset(labels))
        doubt = label if found is None and doubt is None else doubt
    return Verdict(doubt=doubt, seen=frozenset(labels if seen else ()))


def _stands_above(match: _Match, values: Floats, first: int, rest: list[int]) -> bool:
    """Whether it is the total of others among which there are totals too."""
    # A nation above both its states and their counties is half of the others' sum.
    for times in (2, 3):
        close = match.gap(times) < (1e-3 if match.count >= 4 * times else 1e-9)
        if close and match.count >= 2 * times and match.cells * match.count >= 6:
            return True
    # A country may be listed both with a small neighbour and without.
    for twins in range(1, min(3, len(rest) - 1)):
        if _Match(values[first], values[rest[twins - 1 : twins]]).gap() > 0.15:
            break
        if _Match(values[first], values[rest[twins:]]).is_total(False, True):
            return True
    return False


def _subtotals(values: Floats, candidates: list[int], order: list[int]) -> set[int]:
    """The labels that are exactly the sum of some smaller ones, such as a region among its own provinces."""
    if not 3 < len(order) <= _MOST_FOR_SUBTOTALS:
        return set()
    filled = np.nan_to_num(values)
    cells = filled[:, np.sort(np.argsort(-np.abs(filled).sum(axis=0))[:600])]
    used = [k for k in order if cells[k].any()]
    if len(used) < 4 or (cells.shape[1] >= len(used) and np.linalg.matrix_rank(cells[used]) == len(used)):
        return set()
    found = set()
    for own in [k for k in candidates if k in used][:60]:
        smaller = [k for k in used[used.index(own) + 1 :] if (cells[k] <= cells[own]).mean() > 0.9]
        for members in _sums_to(cells, own, smaller):
            match = _Match(values[own], values[members])
            # Parts that are in one proportion throughout add up to one another by chance.
            if len(members) > 1 and match.gap() <= 1e-9 and match.bits >= 30 and _differ(cells[members]):
                found.add(own)
                break
    return found


def _sums_to(cells: Floats, own: int, smaller: list[int]) -> list[list[int]]:
    """Sets of labels that may add up to one: those listed next to it, and those that least squares picks."""
    sizes, choices = cells.sum(axis=1), []
    for side in (range(own + 1, len(cells)), range(own - 1, -1, -1)):
        reached = np.flatnonzero(np.isclose(sizes[list(side)].cumsum(), sizes[own], rtol=1e-12))
        choices += [list(side[: end + 1]) for end in reached[:1]]
    if (
        1 < len(smaller) <= min(150, cells.shape[1])
        and sizes[smaller].sum() >= sizes[own]
        and np.abs(cells).max() < 1e15
    ):
        choices.append([k for k, weight in zip(smaller, _weights(cells, own, smaller), strict=True) if weight > 0.5])
    return [each for each in choices if each]


def _differ(parts: Floats) -> bool:
    strengths = np.linalg.svd(parts, compute_uv=False)
    return len(strengths) > 1 and bool(strengths[1] > 0.7 * np.sqrt(parts.shape[1]))  # by more than rounding
