"""Summarising the runs of one chunk as they are made."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats
from epigas.kernels.summary.series import Counts, count_extinct, count_series, read_turned, turn_states
from epigas.solvers.state import Recorded
from epigas.summaries.chunks import ChunkResult, Rows, Total, batches, merge
from epigas.summaries.quantiles import FIGURE_FINENESS, SERIES_FINENESS, Digest
from epigas.summaries.report import EnsembleReport

_COUNTED_BATCH = 512  # few enough runs to stay in the cache between being made and being counted
_FEWEST_COUNTED = 2048
_HELD_BYTES = 128 << 20
_VALUES_AT_ONCE = 400_000  # few enough to stay in the cache


class _Held(NamedTuple):
    """Runs that wait to be digested."""

    states: NDArray[Any]  # [time, slot, run], as int32 where they are whole and fit, to save memory
    first_cases: Floats | None
    outbreaks: NDArray[np.bool_]


class Accumulator:
    """Reduces a chunk's runs, batch by batch, to a ChunkResult.

    Runs are held until there are enough to be worth a digest of their series. Its cells are ordered by time, then by
    scope and series. But where all values are small and the runs are many, it is quicker to keep a count of each value
    as the runs are made. The two ways give the same quantiles.
    """

    def __init__(self, report: EnsembleReport, span: range, among: int = 1) -> None:
        """`span` has the numbers of its runs. The memory for held runs is divided `among` that many accumulators."""
        self._most_held = _HELD_BYTES * (1 if report.is_wide else 2) / among
        self._report, self._observables, self._span = report, report.observables, span
        self._total: ChunkResult = {}
        self._figures: list[Floats] = []
        self._outbreaks: list[NDArray[np.bool_]] = []
        self._held: list[_Held] = []
        self._extinct = np.zeros(len(report.system.times))
        self._odds = np.zeros(len(report.thresholds))
        self._counts: Counts | None = None
        self._counted = 0
        if report.largest_count and len(span) >= _FEWEST_COUNTED:
            shape = (4, len(self._observables.terms.rises), len(self._extinct), report.largest_count + 1)
            self._counts = np.zeros(shape, np.uint16)  # narrow, to stay in the cache

    def batches(self) -> Iterator[range]:
        return batches(self._span, self._report.batch_size if self._counts is None else _COUNTED_BATCH)

    def add(self, runs: Recorded, first: int) -> Floats:
        """Take in a batch whose first run has the number `first`. Returns its figures, [scope or outcome, 3, run]."""
        report, system = self._report, self._report.system
        figures = report.figures_of(runs)
        outbreaks, sizes = figures[0, 0] >= report.thresholds_of(runs)[0], report.sizes_of(runs)
        result: ChunkResult = {name: (Rows if name == "frames" else Total)(each) for name, each in runs.extras.items()}
        self._figures.append(figures)
        self._outbreaks.append(outbreaks)
        if runs.beginnings:
            rates = figures[: len(sizes), 0] / sizes.clip(1e-300)
            result |= _digests("attack rates", rates, outbreaks, FIGURE_FINENESS)
        self._odds += _count_odds(report, runs, figures)
        scratch, infected = np.empty((2, len(self._extinct))), system.layout.slots_of(system.structure.infected)
        cases = runs.beginnings.cases if runs.beginnings else None
        if (kept := report.keep_runs - first) > 0:
            series = report.series_of(runs.states[:kept], cases if cases is None else cases[:kept])
            result["samples"] = Rows(series[0].transpose(2, 0, 1).copy())
            result["sample figures"] = Rows(np.vstack([figures[0], sizes[0] + 0 * outbreaks])[:, :kept].T.copy())
        if self._counts is None or _largest_value(report, runs) >= self._counts.shape[-1]:
            count_extinct(runs.states, infected, report.nobody, scratch[0], self._extinct)
            narrow = report.whole and runs.states.max() < 2**31
            turned = np.empty((*runs.states.shape[1:], len(outbreaks)), np.int32 if narrow else np.float64)
            turn_states(runs.states, turned)
            self._held.append(_Held(turned, cases, outbreaks))
            if sum(each.states.nbytes for each in self._held) >= self._most_held:
                self._digest_held()
        else:
            if self._counted + len(outbreaks) > np.iinfo(self._counts.dtype).max:
                self._digest_counts(self._counts)
            kinds, self._counted = outbreaks.astype(np.int64), self._counted + len(outbreaks)
            count_series(self._observables.terms, runs.states, kinds, infected, scratch, self._counts, self._extinct)
        self._total = merge(self._total, result)
        return figures

    def _digest_held(self) -> None:
        held, self._held = self._held, []
        outbreaks, times = np.concatenate([each.outbreaks for each in held]), len(held[0].states)
        cases = [each.first_cases for each in held if each.first_cases is not None]
        observables, firsts = self._observables, np.cumsum([0, *(len(each.outbreaks) for each in held)]).tolist()
        shape = (len(observables.terms.rises), len(outbreaks))
        at_once = max(1, _VALUES_AT_ONCE // math.prod(shape))

        def digests(chosen: NDArray[np.bool_]) -> Iterator[Digest]:
            for first in range(0, times, at_once):
                series = np.empty((min(at_once, times - first), *shape))
                for each, first_run in zip(held, firsts, strict=False):
                    read_turned(observables.terms, each.states, first, first_run, series)
                if cases:
                    by_scope = series.reshape(len(series), len(observables.levels), -1, len(outbreaks))
                    observables.add_first_cases(np.moveaxis(by_scope, 0, 2), np.vstack(cases))
                rows = series.reshape(-1, len(outbreaks))
                if not self._report.whole:
                    np.maximum(rows, 0, out=rows)  # rounding may take a rise below 0
                yield Digest.of(
                    rows if chosen.all() else rows.compress(chosen, axis=1), SERIES_FINENESS, not self._report.whole
                )

        result = {"series": Digest.joined(digests(outbreaks | True))}
        if outbreaks.any():
            result["outbreak series"] = result["series"] if outbreaks.all() else Digest.joined(digests(outbreaks))
        held.clear()
        self._total = merge(self._total, result)

    def _digest_counts(self, all_counts: Counts) -> None:
        counts, resting = all_counts[:2], all_counts[2:]
        for time in range(1, resting.shape[2]):
            resting[:, :, time] += resting[:, :, time - 1]
        counts += resting
        counts[0] += counts[1]
        for name, own in zip(("series", "outbreak series"), counts, strict=True):
            if own[0, 0].any():
                digest = Digest.of_counts(own.swapaxes(0, 1).reshape(-1, own.shape[-1]), SERIES_FINENESS)
                self._total = merge(self._total, {name: digest})
        all_counts.fill(0)
        self._counted = 0

    def close(self) -> ChunkResult:
        if self._held:
            self._digest_held()
        if self._counts is not None:
            self._digest_counts(self._counts)
        figures, outbreaks = np.concatenate(self._figures, axis=2), np.concatenate(self._outbreaks)
        total = self._total | _digests("figures", figures, outbreaks, FIGURE_FINENESS)
        return total | {"extinct": Total(self._extinct), "odds": Total(self._odds)}


def summarise_figures(report: EnsembleReport, runs: Recorded) -> ChunkResult:
    """What a summary and the odds of an outbreak need, without any series."""
    figures = report.figures_of(runs)
    digests = _digests("figures", figures, figures[0, 0] >= report.thresholds[0], FIGURE_FINENESS)
    short = {"short": Total(runs.extras["short"])} if "short" in runs.extras else {}
    return digests | {"odds": Total(_count_odds(report, runs, figures))} | short


def _largest_value(report: EnsembleReport, runs: Recorded) -> float:
    """A bound on every series of a closed population. People can be counted more than once, but tallies only rise."""
    return max(report.system.population.total, report.observables.series(runs.states[:, -1:].copy()).max())


def _count_odds(report: EnsembleReport, runs: Recorded, figures: Floats) -> Floats:
    """Counts of runs: those still infected but under the outbreak threshold, then those at each group's threshold."""
    structure = report.system.structure
    reached = figures[: len(report.thresholds), 0] >= report.thresholds_of(runs)
    infected = runs.states[:, -1, report.system.layout.slots_of(structure.infected | structure.carriers)].sum(axis=1)
    return np.append(np.sum((infected >= report.nobody) & ~reached[0]), reached[1:].sum(axis=1)).astype(np.float64)


def _digests(name: str, values: Floats, outbreaks: NDArray[np.bool_], fineness: int) -> ChunkResult:
    """Digests of values[..., run], over all runs and over the outbreaks."""
    rows = values.reshape(-1, len(outbreaks))
    if outbreaks.all():
        return dict.fromkeys((name, f"outbreak {name}"), Digest.of(rows, fineness))
    chosen = {f"outbreak {name}": Digest.of(rows.compress(outbreaks, axis=1), fineness)} if outbreaks.any() else {}
    return chosen | {name: Digest.of(rows, fineness)}
