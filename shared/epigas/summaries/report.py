"""What is asked of an ensemble of runs, and how its merged summary becomes the fields of a result.

`accumulator.py` reduces each chunk's runs (one worker's share of the job) to digests, which hold moments and quantiles,
by the settings here. Once the chunks are merged, `EnsembleReport` reads out the bands of each series, the distributions
of the figures, and the odds of a major outbreak. Throughout, "odds" means a probability, and not p / (1 − p).

A *scope* is the whole population or one group. Each scope has three *figures*: its total infected, its peak and the
time of that peak. Each *outcome*, which is a further series that the request names, has the same three.
"""

import math
from typing import Any

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.summary.digest import EXACT_BELOW
from epigas.schema.base import Interval, Notice
from epigas.schema.notices import warning
from epigas.schema.simulation import (
    Band,
    Distribution,
    EnsembleSummary,
    GroupEnsemble,
    GroupOdds,
    Histogram,
    Outbreak,
    OutbreakOdds,
    OutcomeDistributions,
    Sample,
    Sampling,
)
from epigas.schema.solution import Outcome
from epigas.solvers.state import Recorded
from epigas.summaries.chunks import ChunkResult
from epigas.summaries.quantiles import Digest
from epigas.system.observables import count_cells, observables_of
from epigas.system.system import System

Z95 = 1.959963984540054  # the standard normal's 97.5% quantile

WHOLE_POPULATION = 0  # the first scope; the groups follow it
TOTAL_INFECTED, PEAK_INFECTED, PEAK_TIME = range(3)  # a scope's figures
OUTCOME_FIGURES = ("total", "peak", "peak_time")  # an outcome's figures, in the same order
_FIGURES_PER_SCOPE = len(OUTCOME_FIGURES)

# By default a major outbreak has N^(2/3) further cases among N at risk. That is the size of a critical epidemic, with
# R0 = 1, so it parts minor outbreaks, which do not grow with N, from major ones, which grow in proportion to it.
_CRITICAL_SIZE_EXPONENT = 2 / 3
_ROUNDING_SLACK = 1e-9  # keeps a power that should be whole, such as 1000^(2/3), from rounding up

# These are chosen by judgement. Larger values tend to be quicker, and take more memory. A *cell* is one number of a
# run's output.
_CELLS_PER_BATCH = 2_000_000
_MOST_BATCH_RUNS = 2048
_WIDE_CELLS = 50_000  # a run with more is *wide*, and fewer of those are held at once
_MOST_HISTOGRAM_BINS = 5_000_000  # over all cells, where runs are summarised by counting each value
_WORK_PER_SHIPPING = 4  # a chunk's runs should take this many times as long as sending and merging its digest

# Rough costs, which only size a job's chunks and estimate its work.
_SECONDS_PER_COUNTED_CELL = 2e-9
_SECONDS_PER_SORTED_CELL = 6e-9
_SECONDS_PER_SHIPPED_CELL = 1e-5
_SECONDS_PER_OUTCOME_DAY = 1e-8
_MOST_OUTCOME_DAYS = 2e4  # about the most days on which `system/outcomes.py` reads an outcome

_HISTOGRAM_BINS = 50  # about the most in a figure's histogram; more would look ragged in a plot, and fewer coarse
EMPTY_POPULATION = 1e-200  # a population that is no larger than this has no attack rate

# A doubt about the odds of an outbreak is worth a warning if it could move them by a percentage point. A group's odds
# must also exceed the whole population's by half, or by ten points. Both are chosen by judgement: lower values would
# warn of differences that do not matter, and higher ones would hide some that do.
_NOTABLE_CHANCE = 0.01
_LARGE_CHANCE = 0.1


class EnsembleReport:
    """The settings for summarising one system's runs, and the reading of their summary."""

    def __init__(self, system: System, request: Sampling, whole: bool = True) -> None:
        """`whole` says that the runs count whole people. ODE runs with uncertain parameters do not."""
        self.system = system
        self.observables = observables_of(system)
        self.whole_people = whole
        self.levels = request.quantiles
        self.keep_runs = getattr(request, "keep_runs", 0)  # how many runs to return in full; not all requests can ask
        # A run has died out once under half a person is infected. `one_person` allows for a population given as shares.
        self.extinction_threshold = 0.5 if whole else system.table.one_person / 2
        self._requested_threshold = request.outbreak_threshold
        at_risk = system.count(system.structure.susceptible)
        self.thresholds = self._outbreak_thresholds(system.first_cases[None], at_risk[None])[:, 0]  # [scope]

        cells = count_cells(system)
        self.is_wide = cells > _WIDE_CELLS
        self.largest_count = _largest_count(system, cells, getattr(request, "varies", False))
        self.batch_size = _batch_size(cells, self.is_wide)
        seconds_per_cell = _SECONDS_PER_COUNTED_CELL if self.largest_count else _SECONDS_PER_SORTED_CELL
        outcome_seconds = _SECONDS_PER_OUTCOME_DAY * len(system.outcomes) * min(system.duration, _MOST_OUTCOME_DAYS)
        self.seconds = seconds_per_cell * cells + outcome_seconds  # to summarise one run
        self.shipping_seconds = _SECONDS_PER_SHIPPED_CELL * cells  # to send and merge one chunk's digest

    def _outbreak_thresholds(self, first_cases: Floats, at_risk: Floats) -> Floats:
        """The cases that make a major outbreak, as [scope, run], from the counts at time 0, each as [run, group]."""
        by_scope = self.observables.by_scope
        further_cases = np.ceil(by_scope(at_risk) ** _CRITICAL_SIZE_EXPONENT - _ROUNDING_SLACK).clip(min=1)
        thresholds: Floats = by_scope(first_cases) + further_cases
        if self._requested_threshold is not None:
            thresholds[WHOLE_POPULATION] = self._requested_threshold
        return thresholds

    def thresholds_of(self, runs: Recorded) -> Floats:
        """The outbreak thresholds of a batch, as [scope, run], or as [scope, 1] if all runs start alike."""
        initial = runs.initial_counts
        return self._outbreak_thresholds(initial.cases, initial.at_risk) if initial else self.thresholds[:, None]

    def sizes_of(self, runs: Recorded) -> Floats:
        """The starting populations of a batch, as [scope, run], or as [scope, 1] if all runs start alike."""
        initial = runs.initial_counts
        return self.observables.by_scope(initial.sizes) if initial else np.array(self.observables.sizes)[:, None]

    def series_of(self, states: Floats, first_cases: Floats | None) -> Floats:
        """The series that users see, as [scope, series, time, run], from states[run, time, slot]."""
        series = self.observables.series(states, first_cases)
        if not self.whole_people:
            np.maximum(series, 0, out=series)  # rounding may take an incidence just below 0
        return series

    def figures_of(self, runs: Recorded) -> Floats:
        """The figures of a batch, as [scope and then outcome, figure, run]."""
        first_cases = runs.initial_counts.cases if runs.initial_counts else None
        return self.observables.figures(runs.states, runs.peaks, runs.outcomes, first_cases)

    def least_runs(self, run_seconds: float) -> int:
        """The fewest runs in a chunk for which sending and merging its digest is a small part of the cost."""
        enough = math.ceil(_WORK_PER_SHIPPING * self.shipping_seconds / run_seconds)
        most = _MOST_BATCH_RUNS // 2 if self.is_wide else _MOST_BATCH_RUNS
        return min(most, enough)

    def fields(self, merged: ChunkResult) -> dict[str, Any]:
        """Read the merged chunks out as the fields of an `Ensemble`."""
        runs = merged["figures"].runs
        series, summary, groups = self._by_scope(merged, "")
        outbreak = Outbreak(**vars(self.odds(merged)), series=None, groups=None)
        if outbreak.runs:
            outbreak.series, _, outbreak.groups = self._by_scope(merged, "outbreak ")
        return {
            "time": self.system.times.tolist(),
            "dates": self.system.dates,
            "runs": runs,
            "series": series,
            "extinct": (merged["extinct"].values / runs).tolist(),
            "summary": summary,
            "outbreak": outbreak,
            "groups": groups,
            "samples": self._samples(merged),
        }

    def odds(self, merged: ChunkResult) -> OutbreakOdds:
        """The share of runs that became major outbreaks, in the whole population and in each group."""
        runs = merged["figures"].runs
        outbreaks = merged["outbreak figures"].runs if "outbreak figures" in merged else 0
        # A run is undecided if it ends under the threshold, but with someone still infected.
        undecided, *outbreaks_by_group = merged["odds"].values.tolist()
        groups = zip(self.observables.groups, outbreaks_by_group, self.thresholds[1:], strict=True)
        by_group = {
            name: GroupOdds(**vars(_wilson_interval(int(count), runs)), threshold=threshold)
            for name, count, threshold in groups
        }
        return OutbreakOdds(
            threshold=self.thresholds[WHOLE_POPULATION],
            runs=outbreaks,
            probability=_wilson_interval(outbreaks, runs),
            undecided=undecided / runs,
            by_group=by_group or None,
            summary=self.summaries(merged, 1, "outbreak ")[WHOLE_POPULATION] if outbreaks else None,
        )

    def summaries(self, merged: ChunkResult, scopes: int, subset: str = "") -> list[EnsembleSummary]:
        """The distributions of the figures of the first so many scopes. `subset` is "outbreak ", or "" for all runs."""
        figures = merged[f"{subset}figures"]
        quantiles = figures.quantiles(self.levels)
        attack_rates = merged.get(f"{subset}attack rates")  # digested only where the runs' populations differ

        def distribution(row: int, figure: int, divisor: float = 1.0) -> Distribution:
            return self._distribution(figures, quantiles, _FIGURES_PER_SCOPE * row + figure, divisor)

        def attack_rate(scope: int, size: float) -> Distribution:
            if attack_rates is None:
                return distribution(scope, TOTAL_INFECTED, divisor=size)
            return self._distribution(attack_rates, attack_rates.quantiles(self.levels), scope)

        outcomes = {}
        for row, name in enumerate(self.system.outcomes, start=len(self.observables.sizes)):
            by_field = {field: distribution(row, figure) for figure, field in enumerate(OUTCOME_FIGURES)}
            outcomes[name] = OutcomeDistributions(**by_field)
        return [
            EnsembleSummary(
                total_infected=distribution(scope, TOTAL_INFECTED),
                peak_infected=distribution(scope, PEAK_INFECTED),
                peak_time=distribution(scope, PEAK_TIME),
                attack_rate=attack_rate(scope, size) if size else None,
                outcomes=outcomes if outcomes and scope == WHOLE_POPULATION else None,
            )
            for scope, size in enumerate(self.observables.sizes[:scopes])
        ]

    def _by_scope(
        self, merged: ChunkResult, subset: str
    ) -> tuple[dict[str, Band], EnsembleSummary, dict[str, GroupEnsemble] | None]:
        """The whole population's bands and summary, and then those of each group."""
        bands = self._bands(merged[f"{subset}series"])
        summaries = self.summaries(merged, len(bands), subset)
        groups = {
            name: GroupEnsemble(series=bands[scope], summary=summaries[scope])
            for scope, name in enumerate(self.observables.groups, start=1)
        }
        return bands[WHOLE_POPULATION], summaries[WHOLE_POPULATION], groups or None

    def _bands(self, digest: Digest) -> list[dict[str, Band]]:
        """For each scope, the mean, the standard deviation and the quantiles of each series over time."""
        scopes = len(self.observables.sizes)
        names = self.observables.names

        def unflatten(by_cell: Floats) -> Floats:
            """From [..., cell] to [..., scope, series, time]. A digest's cells have the time first."""
            by_time = by_cell.reshape(*by_cell.shape[:-1], len(self.system.times), scopes, len(names))
            return np.moveaxis(by_time, -3, -1)

        mean = unflatten(digest.mean)
        quantiles = unflatten(digest.quantiles(self.levels))
        sd_by_cell = digest.sd
        sd = None if sd_by_cell is None else unflatten(sd_by_cell)

        def band(scope: int, series: int) -> Band:
            return Band.model_construct(  # without validation, which would be slow for so many numbers
                mean=mean[scope, series].tolist(),
                sd=None if sd is None else sd[scope, series].tolist(),
                quantiles=by_level(self.levels, quantiles[:, scope, series]),
            )

        return [{name: band(scope, series) for series, name in enumerate(names)} for scope in range(scopes)]

    def _distribution(self, digest: Digest, quantiles: Floats, cell: int, divisor: float = 1.0) -> Distribution:
        """One cell of a digest, whose quantiles[level, cell] are already read, with every value over `divisor`."""
        entries = digest.entries(cell)
        edges = _histogram_edges(entries.values)
        bins = np.searchsorted(edges, entries.values, side="right") - 1
        counts = np.bincount(bins, entries.counts, len(edges) - 1).astype(np.int64)
        sd = digest.sd
        return Distribution(
            mean=digest.mean[cell] / divisor,
            sd=None if sd is None else sd[cell] / divisor,
            quantiles=by_level(self.levels, quantiles[:, cell] / divisor),
            histogram=Histogram(edges=(edges / divisor).tolist(), counts=counts.tolist()),
        )

    def _samples(self, merged: ChunkResult) -> list[Sample]:
        """The runs that the request asked to keep in full."""
        if "samples" not in merged:
            return []
        samples = []
        kept = zip(merged["samples"].values, merged["sample figures"].values, strict=True)
        for run, (series, figures_and_size) in enumerate(kept):
            by_name = dict(zip(self.observables.names, series.tolist(), strict=True))
            summary = as_outcome(figures_and_size[:-1], figures_and_size[-1])
            samples.append(Sample(run=run, series=by_name, summary=summary))
        return samples


def _largest_count(system: System, cells: int, varies: bool) -> int | None:
    """The population, if every series is a small count that is likely to stay within it, and otherwise None.

    Such runs can be summarised by a histogram of each cell. `varies` says that the runs have parameters of their own.
    """
    people = system.population.total
    is_small = people < EXACT_BELOW and cells * people < _MOST_HISTOGRAM_BINS
    is_bounded = system.structure.closed and system.structure.burns_out
    return int(people) if is_small and is_bounded and not varies else None


def _batch_size(cells: int, is_wide: bool) -> int:
    """How many runs to make at once. It is a power of two."""
    # Binomial runs advance side by side in the processor's vector instructions, so a batch must be enough to fill them.
    fewest = 32 if is_wide else 64
    runs = min(_MOST_BATCH_RUNS, max(fewest, _CELLS_PER_BATCH / cells))
    return 1 << int(math.log2(runs))


def outbreak_warnings(odds: OutbreakOdds) -> list[Notice]:
    """A warning where the share of runs that reached the threshold understates the risk of an outbreak."""
    chance = odds.probability.estimate or 0.0
    reasons = []
    details: dict[str, object] = {"probability": chance, "threshold": odds.threshold}
    if odds.undecided and odds.undecided > _NOTABLE_CHANCE:
        reasons.append(
            f"{odds.undecided:.1%} of the runs are still infected at the end, but under the threshold of "
            f"{odds.threshold:,.0f} cases, so the odds of an outbreak may be as high as {chance + odds.undecided:.2f}. "
            "Raise duration, or lower outbreak_threshold."
        )
        details["undecided"] = odds.undecided
    margin = min(_LARGE_CHANCE, max(_NOTABLE_CHANCE, chance / 2))
    riskier_groups = {
        name: group.estimate
        for name, group in (odds.by_group or {}).items()
        if group.estimate and (group.low or 0) > chance and group.estimate > chance + margin
    }
    if riskier_groups:
        name, group_chance = max(riskier_groups.items(), key=lambda group: group[1])
        reasons.append(
            f"The group {name} has an outbreak of its own in {group_chance:.1%} of the runs, but only {chance:.1%} "
            f"reach the whole population's threshold of {odds.threshold:,.0f} cases. Read outbreak.by_group, or "
            "lower outbreak_threshold to a size that matters there."
        )
        details |= {"group": name, "group_probability": group_chance}
    return [warning("outbreak_unclear", " ".join(reasons), "/outbreak_threshold", **details)] if reasons else []


def as_outcome(figures: Floats, size: float) -> Outcome:
    """The summary of one run or solve, from a scope's three figures and its population."""
    total, peak, peak_time = figures.tolist()
    attack_rate = total / size if size > EMPTY_POPULATION else None
    return Outcome(total_infected=total, peak_infected=peak, peak_time=peak_time, attack_rate=attack_rate)


def _histogram_edges(values: Floats) -> Floats:
    """Edges that span these sorted values, a round width apart: 1, 2 or 5 times a power of ten."""
    smallest = values[0]
    largest = values[-1]
    has_fractions = (values % 1).any()
    narrowest = max(
        (largest - smallest) / _HISTOGRAM_BINS,
        abs(largest) * 1e-9,  # so that the edges differ by more than rounding
        1e-12 if has_fractions else 1.0,  # a bin of counts holds at least one whole number
    )
    power = 10.0 ** math.floor(math.log10(narrowest))
    width = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= narrowest)
    # Rounding can put a value on the wrong side of an edge, so make a spare bin at each end, and then trim.
    edges = width * np.arange(math.floor(smallest / width) - 1, math.floor(largest / width) + 3)
    first, last = np.searchsorted(edges, [smallest, largest], side="right")
    return edges[first - 1 : last + 1]


def by_level(levels: list[float], values: Floats) -> dict[str, Any]:
    """Quantiles as a result has them, by their level as text, from values[level, ...]."""
    return {f"{level:.15g}": value for level, value in zip(levels, values.tolist(), strict=True)}


def _wilson_interval(successes: int, trials: int) -> Interval:
    """A share, with Wilson's 95% score interval, which stays sound near 0 and 1."""
    centre = (successes + Z95**2 / 2) / (trials + Z95**2)
    half_width = Z95 * math.sqrt(successes * (trials - successes) / trials + Z95**2 / 4) / (trials + Z95**2)
    low = centre - half_width if successes else 0.0
    high = centre + half_width if successes < trials else 1.0
    return Interval(estimate=successes / trials, low=low, high=high)
