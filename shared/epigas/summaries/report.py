"""What is asked of an ensemble, and how its merged summary is read out."""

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

Z95 = 1.959963984540054
OUTCOME_FIGURES = ("total", "peak", "peak_time")
_BATCH_CELLS = 2_000_000
_MOST_COUNTERS = 5_000_000
_WIDE_CELLS = 50_000  # beyond it, fewer runs are held at once to save memory
_BINS = 50


class EnsembleReport:
    def __init__(self, system: System, request: Sampling, whole: bool = True) -> None:
        self.system, self.levels, self.keep_runs = system, request.quantiles, getattr(request, "keep_runs", 0)
        self.observables, self.whole, self._threshold = observables_of(system), whole, request.outbreak_threshold
        self.nobody = 0.5 if whole else system.table.person / 2  # with fewer infected, a run has died out
        at_risk = system.count(system.structure.susceptible)
        self.thresholds = self._thresholds(system.first_cases[None], at_risk[None])[:, 0]
        cells = count_cells(system)
        # Series are counted by value where they are small, and likely to stay within the population.
        structure, people = system.structure, system.population.total
        small = not getattr(request, "varies", False) and people < EXACT_BELOW and cells * people < _MOST_COUNTERS
        self.largest_count = int(people) if small and structure.closed and structure.burns_out else None
        self.seconds = (2e-9 if self.largest_count else 6e-9) * cells + 1e-8 * len(system.outcomes) * min(
            system.duration, 2e4
        )  # for each run
        self.is_wide = cells > _WIDE_CELLS
        fewest = 32 if self.is_wide else 64  # which fill the lanes of binomial runs
        self.batch_size = 1 << int(math.log2(min(2048, max(fewest, _BATCH_CELLS / cells))))
        # A chunk's digest is shipped and merged whole, so it should stand for many runs.
        self.shipping_seconds = 1e-5 * cells

    def _thresholds(self, cases: Floats, at_risk: Floats) -> Floats:
        """The cases that make an outbreak, as [scope, run]: in the whole population, and then in each group."""
        by_scope = self.observables.by_scope
        thresholds: Floats = by_scope(cases) + np.ceil(by_scope(at_risk) ** (2 / 3) - 1e-9).clip(1)
        if self._threshold is not None:
            thresholds[0] = self._threshold
        return thresholds

    def thresholds_of(self, runs: Recorded) -> Floats:
        """[scope, run], or [scope, 1] if all runs begin alike."""
        own = runs.beginnings
        return self._thresholds(own.cases, own.at_risk) if own else self.thresholds[:, None]

    def sizes_of(self, runs: Recorded) -> Floats:
        """The starting populations, in the same shape."""
        own = runs.beginnings
        return self.observables.by_scope(own.sizes) if own else np.array(self.observables.sizes)[:, None]

    def series_of(self, states: Floats, first_cases: Floats | None) -> Floats:
        """[scope, series, time, run]."""
        series = self.observables.series(states, first_cases)
        return series if self.whole else np.maximum(series, 0, out=series)  # rounding may take a rise below 0

    def figures_of(self, runs: Recorded) -> Floats:
        """[scope and then outcome, 3, run]."""
        cases = runs.beginnings.cases if runs.beginnings else None
        return self.observables.figures(runs.states, runs.peaks, runs.outcomes, cases)

    def least_runs(self, run_seconds: float) -> int:
        """The fewest runs in a chunk for which shipping and merging its digest is a small part of the cost."""
        return min(1024 if self.is_wide else 2048, math.ceil(4 * self.shipping_seconds / run_seconds))

    def fields(self, total: ChunkResult) -> dict[str, Any]:
        """The fields of an Ensemble."""
        series, summary, groups = self._scopes(total, "")
        outbreak = Outbreak(**vars(self.odds(total)), series=None, groups=None)
        if outbreak.runs:
            outbreak.series, _, outbreak.groups = self._scopes(total, "outbreak ")
        return {
            "time": self.system.times.tolist(),
            "dates": self.system.dates,
            "runs": total["figures"].runs,
            "series": series,
            "extinct": (total["extinct"].values / total["figures"].runs).tolist(),
            "summary": summary,
            "outbreak": outbreak,
            "groups": groups,
            "samples": self._samples(total),
        }

    def odds(self, total: ChunkResult) -> OutbreakOdds:
        figures = total.get("outbreak figures")
        count, runs = figures.runs if figures else 0, total["figures"].runs
        undecided, *in_groups = total["odds"].values.tolist()
        by_group = {
            name: GroupOdds(**vars(wilson(int(reached), runs)), threshold=threshold)
            for name, reached, threshold in zip(self.observables.groups, in_groups, self.thresholds[1:], strict=True)
        }
        return OutbreakOdds(
            threshold=self.thresholds[0],
            runs=count,
            probability=wilson(count, runs),
            undecided=undecided / runs,
            by_group=by_group or None,
            summary=self.summaries(total, 1, "outbreak ")[0] if figures else None,
        )

    def summaries(self, total: ChunkResult, scopes: int, subset: str = "") -> list[EnsembleSummary]:
        figures, rates = total[f"{subset}figures"], total.get(f"{subset}attack rates")
        quantiles = figures.quantiles(self.levels)

        def attack_rate(scope: int, size: float) -> Distribution:
            if rates is None:
                return self._distribution(figures, quantiles, 3 * scope, size)
            return self._distribution(rates, rates.quantiles(self.levels), scope)

        outcomes = {
            name: OutcomeDistributions(
                **{
                    field: self._distribution(figures, quantiles, 3 * row + k)
                    for k, field in enumerate(OUTCOME_FIGURES)
                }
            )
            for row, name in enumerate(self.system.outcomes, len(self.observables.sizes))
        }
        return [
            EnsembleSummary(
                total_infected=self._distribution(figures, quantiles, 3 * scope),
                peak_infected=self._distribution(figures, quantiles, 3 * scope + 1),
                peak_time=self._distribution(figures, quantiles, 3 * scope + 2),
                attack_rate=attack_rate(scope, size) if size else None,
                outcomes=outcomes if outcomes and not scope else None,
            )
            for scope, size in enumerate(self.observables.sizes[:scopes])
        ]

    def _scopes(
        self, total: ChunkResult, subset: str
    ) -> tuple[dict[str, Band], EnsembleSummary, dict[str, GroupEnsemble] | None]:
        series = total[f"{subset}series"]
        shape = (len(self.observables.sizes), len(self.observables.names), len(self.system.times))

        def by_scope(cells: Floats) -> Floats:
            return np.moveaxis(cells.reshape(*cells.shape[:-1], shape[2], *shape[:2]), -3, -1)

        mean, quantiles = by_scope(series.mean), by_scope(series.quantiles(self.levels))
        sd = None if (spread := series.sd) is None else by_scope(spread)
        bands = [
            {
                name: Band.model_construct(
                    mean=mean[scope, row].tolist(),
                    sd=None if sd is None else sd[scope, row].tolist(),
                    quantiles=keyed(self.levels, quantiles[:, scope, row]),
                )
                for row, name in enumerate(self.observables.names)
            }
            for scope in range(shape[0])
        ]
        summaries = self.summaries(total, shape[0], subset)
        groups = {
            name: GroupEnsemble(series=bands[scope], summary=summaries[scope])
            for scope, name in enumerate(self.observables.groups, 1)
        }
        return bands[0], summaries[0], groups or None

    def _distribution(self, digest: Digest, quantiles: Floats, cell: int, over: float = 1.0) -> Distribution:
        own, sd = digest.entries(cell), digest.sd
        edges = _edges(own.values)
        places = np.searchsorted(edges, own.values, side="right") - 1
        counts = np.bincount(places, own.counts, len(edges) - 1).astype(np.int64)
        return Distribution(
            mean=digest.mean[cell] / over,
            sd=None if sd is None else sd[cell] / over,
            quantiles=keyed(self.levels, quantiles[:, cell] / over),
            histogram=Histogram(edges=(edges / over).tolist(), counts=counts.tolist()),
        )

    def _samples(self, total: ChunkResult) -> list[Sample]:
        if "samples" not in total:
            return []
        return [
            Sample(
                run=index,
                series=dict(zip(self.observables.names, series.tolist(), strict=True)),
                summary=outcome(figures[:3], figures[3]),
            )
            for index, (series, figures) in enumerate(
                zip(total["samples"].values, total["sample figures"].values, strict=True)
            )
        ]


def outbreak_warnings(odds: OutbreakOdds) -> list[Notice]:
    """A warning where the share of runs that reached the threshold understates the risk of an outbreak."""
    reasons, chance = [], odds.probability.estimate or 0.0
    details: dict[str, object] = {"probability": chance, "threshold": odds.threshold}
    if odds.undecided and odds.undecided > 0.01:
        reasons.append(
            f"{odds.undecided:.1%} of the runs are still infected at the end, but under the threshold of "
            f"{odds.threshold:,.0f} cases, so the odds of an outbreak may be as high as {chance + odds.undecided:.2f}. "
            "Raise duration, or lower outbreak_threshold."
        )
        details["undecided"] = odds.undecided
    above = {
        name: own.estimate
        for name, own in (odds.by_group or {}).items()
        if own.estimate and (own.low or 0) > chance and own.estimate > chance + min(0.1, max(0.01, chance / 2))
    }
    if above:
        name = max(above, key=above.__getitem__)
        reasons.append(
            f"The group {name} has an outbreak of its own in {above[name]:.1%} of the runs, but only {chance:.1%} "
            f"reach the whole population's threshold of {odds.threshold:,.0f} cases. Read outbreak.by_group, or "
            "lower outbreak_threshold to a size that matters there."
        )
        details |= {"group": name, "group_probability": above[name]}
    return [warning("outbreak_unclear", " ".join(reasons), "/outbreak_threshold", **details)] if reasons else []


def outcome(figures: Floats, size: float) -> Outcome:
    total, height, moment = figures.tolist()
    attack_rate = total / size if size > 1e-200 else None
    return Outcome(total_infected=total, peak_infected=height, peak_time=moment, attack_rate=attack_rate)


def _edges(values: Floats) -> Floats:
    """At most about fifty bins of a round width, and none narrower than a person."""
    least = max((values[-1] - values[0]) / _BINS, abs(values[-1]) * 1e-9, 1e-12 if (values % 1).any() else 1.0)
    power = 10.0 ** math.floor(math.log10(least))
    width = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    edges = width * np.arange(math.floor(values[0] / width) - 1, math.floor(values[-1] / width) + 3)
    first, last = np.searchsorted(edges, values[[0, -1]], side="right")
    return edges[first - 1 : last + 1]


def keyed(levels: list[float], values: Floats) -> dict[str, Any]:
    return dict(zip((f"{level:.15g}" for level in levels), values.tolist(), strict=True))


def wilson(hits: int, trials: int) -> Interval:
    """The share of hits, with Wilson's 95% score interval."""
    centre = (hits + Z95**2 / 2) / (trials + Z95**2)
    half = Z95 * math.sqrt(hits * (trials - hits) / trials + Z95**2 / 4) / (trials + Z95**2)
    return Interval(
        estimate=hits / trials, low=centre - half if hits else 0.0, high=centre + half if hits < trials else 1.0
    )
