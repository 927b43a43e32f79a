"""Reduces the runs of one chunk of an ensemble to digests and totals, batch by batch, as a solver makes them.

A *chunk* is one worker's share of a job's runs. A *digest* (`quantiles.py`) holds the moments and the quantiles of many
*cells*, each of which is one quantity, such as one series at one time.

Each run has *series*, such as prevalence at each output time, and three *figures*: its total infected, its peak and the
time of that peak. Both exist for each *scope*, which is the whole population or one group. They are summarised twice:
over all runs, and over the runs that became major outbreaks. `report.py` reads the result, once all chunks are merged.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Flags, Floats, Ints
from epigas.kernels.summary.series import Counts, count_extinct, count_series, read_transposed, transpose_states
from epigas.solvers.state import Recorded
from epigas.summaries.chunks import ChunkResult, Rows, Total, batches, merge
from epigas.summaries.quantiles import FIGURE_FINENESS, SERIES_FINENESS, Digest
from epigas.summaries.report import TOTAL_INFECTED, WHOLE_POPULATION, EnsembleReport

# These four are chosen by judgement, and trade speed against memory.
_FEWEST_RUNS_FOR_HISTOGRAMS = 2048  # with fewer, clearing and reading the histograms costs more than it saves
_HISTOGRAM_BATCH = 512  # few enough runs to stay in the processor's cache between being made and being counted
_HELD_BYTES = 128 << 20  # of runs that wait for a digest, where each run is large; twice as much otherwise
_VALUES_AT_ONCE = 400_000  # of series that are digested together, so that they stay in the cache

_SMALLEST_POPULATION = 1e-300  # stands in for an empty group, whose attack rate is then 0


class _HeldRuns(NamedTuple):
    """A batch of runs whose series are not yet digested."""

    states: NDArray[Any]  # [time, slot, run], as int32 where they are whole and fit, to save memory
    first_cases: Floats | None  # [run, group], where the runs do not all start alike
    is_outbreak: Flags  # [run]


class Accumulator:
    """Takes in a chunk's runs with `add`, and gives their summary with `close`.

    The series are most of the work, and there are two ways to digest them, which give the same quantiles. Usually, runs
    are held until there are enough to be worth a digest. But where the population is small and the runs are many, it is
    quicker to keep a histogram of each series at each time. Either way, a digest's cells are ordered by time, then by
    scope, and then by series.
    """

    def __init__(self, report: EnsembleReport, runs: range, among: int = 1) -> None:
        """`runs` has the numbers of the chunk's runs. The memory for them is divided `among` so many accumulators."""
        self._report = report
        self._observables = report.observables
        self._runs = runs
        self._result: ChunkResult = {}
        self._figures: list[Floats] = []
        self._is_outbreak: list[Flags] = []
        self._extinct_runs = np.zeros(len(report.system.times))
        self._odds_counts = np.zeros(len(report.thresholds))  # the sum of `_count_odds` over batches

        self._held: list[_HeldRuns] = []
        self._most_held_bytes = (_HELD_BYTES if report.is_wide else 2 * _HELD_BYTES) / among

        # [kind of run, series, time, value]. The four kinds are minor and major outbreaks, and then the same two for
        # runs that have come to rest, so that their series change no more. Those are counted only at the time when they
        # come to rest.
        self._histograms: Counts | None = None
        self._runs_in_histograms = 0
        if report.largest_count and len(runs) >= _FEWEST_RUNS_FOR_HISTOGRAMS:
            shape = (4, self._series_count, len(report.system.times), report.largest_count + 1)
            self._histograms = np.zeros(shape, np.uint16)  # narrow, to stay in the cache

    @property
    def _series_count(self) -> int:
        """The number of series in all scopes together."""
        return len(self._observables.terms.rises)

    def batches(self) -> Iterator[range]:
        """The numbers of the runs to make for each call of `add`."""
        return batches(self._runs, self._report.batch_size if self._histograms is None else _HISTOGRAM_BATCH)

    def add(self, runs: Recorded, first_run: int) -> Floats:
        """Take in a batch whose first run is number `first_run`. Returns its figures[scope or outcome, figure, run]."""
        report = self._report
        figures = report.figures_of(runs)
        is_outbreak = figures[WHOLE_POPULATION, TOTAL_INFECTED] >= report.thresholds_of(runs)[WHOLE_POPULATION]
        self._figures.append(figures)
        self._is_outbreak.append(is_outbreak)
        self._odds_counts += _count_odds(report, runs, figures)

        # What a solver records beside the states adds up over runs, except for the frames of an animation.
        parts: ChunkResult = {
            name: Rows(values) if name == "frames" else Total(values) for name, values in runs.extras.items()
        }
        if runs.initial_counts:  # the populations differ, so attack rates cannot be had from the totals afterwards
            sizes = report.sizes_of(runs)
            attack_rates = figures[: len(sizes), TOTAL_INFECTED] / sizes.clip(min=_SMALLEST_POPULATION)
            parts |= _digests("attack rates", attack_rates, is_outbreak)
        if first_run < report.keep_runs:
            parts |= _kept_runs(report, runs, figures, report.keep_runs - first_run)

        # A batch with a value beyond the histograms' last bin is held instead.
        if self._histograms is not None and _largest_value(report, runs) < self._histograms.shape[-1]:
            self._count(runs, is_outbreak, self._histograms)
        else:
            self._hold(runs, is_outbreak)
        self._result = merge(self._result, parts)
        return figures

    def close(self) -> ChunkResult:
        """Digest whatever still waits, and return the chunk's result."""
        if self._held:
            self._digest_held_runs()
        if self._histograms is not None:
            self._digest_histograms(self._histograms)
        figures = np.concatenate(self._figures, axis=2)
        result = self._result | _digests("figures", figures, np.concatenate(self._is_outbreak))
        return result | {"extinct": Total(self._extinct_runs), "odds": Total(self._odds_counts)}

    def _infected_slots(self) -> Ints:
        system = self._report.system
        return system.layout.slots_of(system.structure.infected)

    def _hold(self, runs: Recorded, is_outbreak: Flags) -> None:
        """Keep a batch, with its runs on the last axis, until enough are held to digest."""
        workspace = np.empty(len(self._extinct_runs))
        count_extinct(
            runs.states, self._infected_slots(), self._report.extinction_threshold, workspace, self._extinct_runs
        )
        fits_int32 = self._report.whole_people and runs.states.max() < 2**31
        states = np.empty((*runs.states.shape[1:], len(is_outbreak)), np.int32 if fits_int32 else np.float64)
        transpose_states(runs.states, states)
        first_cases = runs.initial_counts.cases if runs.initial_counts else None
        self._held.append(_HeldRuns(states, first_cases, is_outbreak))
        if sum(batch.states.nbytes for batch in self._held) >= self._most_held_bytes:
            self._digest_held_runs()

    def _digest_held_runs(self) -> None:
        is_outbreak = np.concatenate([batch.is_outbreak for batch in self._held])
        parts = {"series": Digest.joined(self._series_digests(np.ones_like(is_outbreak)))}
        if is_outbreak.all():
            parts["outbreak series"] = parts["series"]
        elif is_outbreak.any():
            parts["outbreak series"] = Digest.joined(self._series_digests(is_outbreak))
        self._held.clear()
        self._result = merge(self._result, parts)

    def _series_digests(self, chosen: Flags) -> Iterator[Digest]:
        """Digest the series of the chosen runs among those held, a few output times at once."""
        observables = self._observables
        runs = len(chosen)
        times = len(self._extinct_runs)
        times_at_once = max(1, _VALUES_AT_ONCE // (self._series_count * runs))
        first_cases = [batch.first_cases for batch in self._held if batch.first_cases is not None]
        is_continuous = not self._report.whole_people
        for first_time in range(0, times, times_at_once):
            series = np.empty((min(times_at_once, times - first_time), self._series_count, runs))
            first_run = 0
            for batch in self._held:
                read_transposed(observables.terms, batch.states, first_time, first_run, series)
                first_run += len(batch.is_outbreak)
            if first_cases:
                by_scope = series.reshape(len(series), len(observables.peak_rows), -1, runs)
                observables.add_first_cases(np.moveaxis(by_scope, 0, 2), np.vstack(first_cases))
            samples = series.reshape(-1, runs)
            if is_continuous:
                np.maximum(samples, 0, out=samples)  # rounding may take an incidence just below 0
            if not chosen.all():
                samples = samples.compress(chosen, axis=1)
            yield Digest.of(samples, SERIES_FINENESS, rounded=is_continuous)

    def _count(self, runs: Recorded, is_outbreak: Flags, histograms: Counts) -> None:
        """Add a batch to the histograms, after emptying them into a digest if a count might overflow."""
        if self._runs_in_histograms + len(is_outbreak) > np.iinfo(histograms.dtype).max:
            self._digest_histograms(histograms)
        self._runs_in_histograms += len(is_outbreak)
        workspace = np.empty((2, len(self._extinct_runs)))
        count_series(
            self._observables.terms,
            runs.states,
            is_outbreak.astype(np.int64),
            self._infected_slots(),
            workspace,
            histograms,
            self._extinct_runs,
        )

    def _digest_histograms(self, histograms: Counts) -> None:
        """Turn the histograms into digests, and clear them. They are large, so the sums are done in place."""
        counts = histograms[:2]
        at_rest = histograms[2:]
        for time in range(1, at_rest.shape[2]):  # a run at rest has the same values at every later time
            at_rest[:, :, time] += at_rest[:, :, time - 1]
        counts += at_rest
        all_runs, outbreaks = counts
        all_runs += outbreaks  # until here, it had only the minor outbreaks
        for name, subset in (("series", all_runs), ("outbreak series", outbreaks)):
            has_runs = subset[0, 0].any()
            if has_runs:
                by_cell = subset.swapaxes(0, 1).reshape(-1, subset.shape[-1])
                self._result = merge(self._result, {name: Digest.of_counts(by_cell, SERIES_FINENESS)})
        histograms.fill(0)
        self._runs_in_histograms = 0


def summarise_figures(report: EnsembleReport, runs: Recorded) -> ChunkResult:
    """Summarise only the figures and the chance of an outbreak, for a sweep, which shows no series."""
    figures = report.figures_of(runs)
    is_outbreak = figures[WHOLE_POPULATION, TOTAL_INFECTED] >= report.thresholds[WHOLE_POPULATION]
    result = _digests("figures", figures, is_outbreak)
    result["odds"] = Total(_count_odds(report, runs, figures))
    if "short" in runs.extras:  # for each move of people, such as vaccination, the runs in which it found too few
        result["short"] = Total(runs.extras["short"])
    return result


def _kept_runs(report: EnsembleReport, runs: Recorded, figures: Floats, count: int) -> ChunkResult:
    """The first `count` runs of a batch, in full: the whole population's series, and its figures and size."""
    first_cases = runs.initial_counts.cases[:count] if runs.initial_counts else None
    series = report.series_of(runs.states[:count], first_cases)[WHOLE_POPULATION]
    population_sizes = np.broadcast_to(report.sizes_of(runs)[WHOLE_POPULATION], len(runs.states))
    figures_and_size = np.vstack([figures[WHOLE_POPULATION], population_sizes])
    return {
        "samples": Rows(series.transpose(2, 0, 1).copy()),
        "sample figures": Rows(figures_and_size[:, :count].T.copy()),
    }


def _largest_value(report: EnsembleReport, runs: Recorded) -> float:
    """A bound on every series of a closed population.

    No compartment holds more than the population. A running total can, where people are counted more than once, but it
    is largest at the last time.
    """
    final_series = report.observables.series(runs.states[:, -1:].copy())
    return max(report.system.population.total, final_series.max())


def _count_odds(report: EnsembleReport, runs: Recorded, figures: Floats) -> Floats:
    """Count the undecided runs, and then the runs in which each group reached its own outbreak threshold.

    A run is undecided if it ends under the whole population's threshold, but with someone still infected.
    """
    system = report.system
    reached = figures[: len(report.thresholds), TOTAL_INFECTED] >= report.thresholds_of(runs)
    infected_slots = system.layout.slots_of(system.structure.infected | system.structure.carriers)
    still_infected = runs.states[:, -1, infected_slots].sum(axis=1) >= report.extinction_threshold
    undecided = np.sum(still_infected & ~reached[WHOLE_POPULATION])
    outbreaks_by_group = reached[1:].sum(axis=1)
    return np.append(undecided, outbreaks_by_group).astype(np.float64)


def _digests(name: str, values: Floats, is_outbreak: Flags) -> ChunkResult:
    """Digest values[..., run] over all runs as `name`, and over the outbreaks, if there are any, as "outbreak name"."""
    samples = values.reshape(-1, len(is_outbreak))
    result = {name: Digest.of(samples, FIGURE_FINENESS)}
    if is_outbreak.all():
        result[f"outbreak {name}"] = result[name]
    elif is_outbreak.any():
        result[f"outbreak {name}"] = Digest.of(samples.compress(is_outbreak, axis=1), FIGURE_FINENESS)
    return result
