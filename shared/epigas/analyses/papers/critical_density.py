"""The answer to `POST /v1/critical-density`: the population density below which an infection cannot spread.

In Dickson's (2020) ideal gas model, R0 is in proportion to density. So an outbreak from one case ends early with the
probability 1 / R0 = min(1, critical density / density). Given daily cases in many regions, this file finds which
outbreaks had ended by each *horizon*, a number of days after the region's first case. It then estimates the critical
density in three ways: in each bin of density as Dickson does, by maximum likelihood, and by matching the number of
outbreaks that ended. `region_densities.py` finds each region's density.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from epigas.analyses.analysis import Datasets, DirectCalculation
from epigas.analyses.papers.region_densities import RegionMatch, match_densities
from epigas.arrays import Flags, Floats
from epigas.datasets.query.selection import Chosen, Selection
from epigas.datasets.query.series import find_measure, no_such_measure
from epigas.datasets.query.totals import Adder
from epigas.datasets.table import Column, Table, tables_of
from epigas.errors import InputError
from epigas.schema.base import Interval, Notice
from epigas.schema.estimates import CriticalDensity, CriticalDensityRequest, DensityBin, Horizon
from epigas.schema.notices import repointed, warning

_HALF_CHI_SQUARED = 1.920729410347062  # half the 95% quantile of χ² with one degree of freedom

# These are chosen by judgement.
_MOST_BINS = 100_000  # over all horizons; it bounds the size of the answer
# A poor fit is reported if the matching estimate exceeds the maximum-likelihood estimate's upper 95% limit by this
# factor. A smaller factor would also warn of differences that are due to chance.
_DISAGREEMENT = 1.5
_TYPICAL_SECONDS = 1.0  # it only keeps these requests from holding up quicker ones

_LEAST_DENSITY = 1e-12  # a density that was rounded to 0 would make every estimate impossible, so it is left out
_MARGIN = 1e-12  # relative: it keeps a number just inside a bound, in spite of rounding
_SEARCH_TOLERANCE = 1e-10  # relative to the top of the range that is searched


class _Outbreak(NamedTuple):
    """The course of one region's outbreak, in days after its first case."""

    days_followed: float  # until its counts end, or −1 if it never had a case
    days_to_end: float  # infinite if it was not seen to end


def plan_critical_density(request: CriticalDensityRequest, datasets: Datasets) -> DirectCalculation:
    density_id = request.density_dataset
    density_tables = [] if density_id is None else tables_of(datasets, density_id, "/densities")
    tables = tables_of(datasets, request.dataset)
    return DirectCalculation(_TYPICAL_SECONDS, partial(estimate_critical_density, request, tables, density_tables))


def estimate_critical_density(
    request: CriticalDensityRequest, tables: list[Table], density_tables: list[Table]
) -> CriticalDensity:
    """Estimate the critical density at each horizon, from the data tables of the cases and of any densities."""
    bin_edges = _bin_edges(request)
    selection = Selection.of(request)
    table, measure = _daily_cases(tables, request.measure, selection)
    match = match_densities(request, table, density_tables)
    cases = Chosen(table, measure, selection)
    densities, outbreaks = _regional_outbreaks(cases, match, request.plateau)
    days_followed = np.array([outbreak.days_followed for outbreak in outbreaks])
    days_to_end = np.array([outbreak.days_to_end for outbreak in outbreaks])

    horizons = []
    for horizon in request.horizons:
        is_included = (densities < request.max_density) & (days_followed >= horizon)
        has_ended = days_to_end[is_included] <= horizon
        horizons.append(_estimates_at(horizon, densities[is_included], has_ended, bin_edges))

    region_names = table.units[match.column]
    without_density = [
        region_names[units[0]] for label, units in match.units_by_label.items() if label not in match.densities
    ]
    without_cases = [density.name for label, density in match.densities.items() if label not in match.units_by_label]
    # The reader's warnings are made to point at this request's own fields.
    warnings = repointed(cases.warnings, {None: "/dataset", "/kind": "/measure"})
    warnings += _estimate_warnings(horizons, len(without_density))
    return CriticalDensity(
        horizons=horizons, unmatched=without_density, unmatched_densities=without_cases, warnings=warnings
    )


def _bin_edges(request: CriticalDensityRequest) -> Floats:
    """The edges of the bins of density, from 0 to `max_density`. The last bin may be narrower than the others."""
    bin_count = math.ceil(request.max_density / request.bin_width * (1 - _MARGIN))
    if bin_count * len(request.horizons) > _MOST_BINS:
        raise InputError("/bin_width", f"This makes over {_MOST_BINS:,} bins in all. Widen them.")
    # Rounding to 12 digits makes the edge at 3 × 0.1 exactly 0.3, as a user would write it.
    lower_edges = [float(f"{index * request.bin_width:.12g}") for index in range(bin_count)]
    return np.array([*lower_edges, request.max_density])


def _daily_cases(tables: list[Table], name: str | None, selection: Selection) -> tuple[Table, Column]:
    """Find the data table and the column that hold the cases, and refuse any but daily new or cumulative counts."""
    table_and_measure = find_measure(tables, name, selection)
    if table_and_measure is None:
        raise no_such_measure(tables, name)
    table, measure = table_and_measure
    is_daily = (table.layout.period or "").endswith(("day", "days"))
    if not is_daily or measure.kind == "current":
        raise InputError("/measure", "The critical density needs daily counts of cases, new or cumulative. Give those.")
    return table, measure


def _regional_outbreaks(cases: Chosen, match: RegionMatch, plateau: int) -> tuple[Floats, list[_Outbreak]]:
    """The density and the outbreak of each region that has a density, and counts among the rows that were selected.

    A region's counts are the sum of its *units*, which are its series in the data table, such as one for each age.
    """
    adder = Adder(cases)
    selected_units = set(cases.units)
    densities = []
    outbreaks = []
    for label, units in match.units_by_label.items():
        region_units = sorted(selected_units.intersection(units))
        if label not in match.densities or not region_units:
            continue
        total = adder.add(region_units)
        is_reported = total.present > 0
        counts = total.values[is_reported]
        cumulative_cases = counts.cumsum() if cases.kind == "new" else counts
        densities.append(match.densities[label].value)
        outbreaks.append(_outbreak(adder.days[is_reported], cumulative_cases, plateau))
    return np.array(densities), outbreaks


def _outbreak(days: Floats, cumulative_cases: Floats, plateau: int) -> _Outbreak:
    """Follow one region's outbreak, which has ended once `plateau` days pass with no new case."""
    # After a downward correction, only a total above the earlier highest shows a new case.
    highest_so_far = np.maximum.accumulate(cumulative_cases).clip(min=0)
    case_days = days[np.diff(highest_so_far, prepend=0) > 0]
    if len(case_days) == 0:
        return _Outbreak(days_followed=-1, days_to_end=math.inf)
    first_day = case_days[0]
    days_to_next_case = np.diff(case_days, append=days[-1] + 1)
    plateau_starts = case_days[days_to_next_case > plateau]
    days_to_end = plateau_starts[0] + plateau - first_day if len(plateau_starts) else math.inf
    return _Outbreak(days_followed=days[-1] - first_day, days_to_end=days_to_end)


def _estimates_at(horizon: int, densities: Floats, has_ended: Flags, bin_edges: Floats) -> Horizon:
    """All estimates at one horizon, from the regions that were followed for so long."""
    is_usable = densities > _LEAST_DENSITY
    return Horizon(
        horizon=horizon,
        regions=len(densities),
        ended=int(has_ended.sum()),
        critical_density=_maximum_likelihood(densities[is_usable], has_ended[is_usable]),
        matched_density=_matching_estimate(densities[is_usable], int(has_ended[is_usable].sum())),
        bins=_binned_estimates(densities, has_ended, bin_edges),
    )


def _binned_estimates(densities: Floats, has_ended: Flags, edges: Floats) -> list[DensityBin]:
    """Dickson's estimate in each bin: the mean density of its regions, times the share whose outbreak ended.

    That is (density_sum / regions) × (ended / regions).
    """
    bin_count = len(edges) - 1
    bin_of_region = np.searchsorted(edges, densities, side="right") - 1
    region_counts = np.bincount(bin_of_region, minlength=bin_count)
    ended_counts = np.bincount(bin_of_region, weights=has_ended, minlength=bin_count)
    density_sums = np.bincount(bin_of_region, weights=densities, minlength=bin_count)
    return [
        DensityBin(
            low=edges[index],
            high=edges[index + 1],
            regions=int(regions),
            ended=int(ended),
            share=ended / regions if regions else None,
            critical_density=density_sum * ended / regions**2 if regions else None,
        )
        for index, (regions, ended, density_sum) in enumerate(
            zip(region_counts, ended_counts, density_sums, strict=True)
        )
    ]


def _maximum_likelihood(densities: Floats, has_ended: Flags) -> Interval:
    """The maximum-likelihood critical density, with 95% limits where the concave log likelihood has fallen by χ²/2."""
    if not len(densities):
        return Interval(estimate=None, low=None, high=None)

    def log_likelihood(critical_density: float) -> float:
        end_probabilities = np.minimum(1, critical_density / densities)
        return float(np.log(end_probabilities[has_ended]).sum() + np.log1p(-end_probabilities[~has_ended]).sum())

    # No outbreak can go on in a region at or below the critical density. So the search stops just under the lowest
    # density at which one did.
    all_ended = has_ended.all()
    ceiling = float(densities.max() if all_ended else densities[~has_ended].min() * (1 - _MARGIN))
    floor = ceiling * _MARGIN
    if all_ended:
        best = ceiling
    elif not has_ended.any():
        best = floor
    else:
        best = scipy.optimize.minimize_scalar(
            lambda critical_density: -log_likelihood(critical_density),
            bounds=(floor, ceiling),
            options={"xatol": _SEARCH_TOLERANCE * ceiling},
        ).x

    def height_above_limit(critical_density: float) -> float:
        return log_likelihood(critical_density) - log_likelihood(best) + _HALF_CHI_SQUARED

    return Interval(
        estimate=float(best) if has_ended.any() else 0.0,
        low=scipy.optimize.brentq(height_above_limit, floor, best) if height_above_limit(floor) < 0 else 0.0,
        high=None if all_ended else scipy.optimize.brentq(height_above_limit, best, ceiling),
    )


def _matching_estimate(densities: Floats, ended_count: int) -> float | None:
    """The critical density at which the expected number of outbreaks that ended equals the observed number."""
    if ended_count == len(densities):  # any density that is high enough would match
        return None
    if ended_count == 0:
        return 0.0

    def expected_minus_observed(critical_density: float) -> float:
        return float(np.minimum(1, critical_density / densities).sum() - ended_count)

    return float(scipy.optimize.brentq(expected_minus_observed, 0, densities.max()))


def _estimate_warnings(horizons: list[Horizon], unmatched_count: int) -> list[Notice]:
    warnings = []
    if unmatched_count:
        message = f"{unmatched_count} of the dataset's regions have no density, and were left out; see `unmatched`."
        warnings.append(warning("regions_unmatched", message, "/densities", count=unmatched_count))
    if any(map(_estimates_disagree, horizons)):
        message = (
            "The likeliest value can never exceed the density of the sparsest region whose outbreak went on, and here "
            "that holds it down. The data do not fit one critical density; read matched_density and the bins."
        )
        warnings.append(warning("pooled_estimate_capped", message))
    return warnings


def _estimates_disagree(horizon: Horizon) -> bool:
    """Whether the matching estimate lies far above the interval of the maximum-likelihood one."""
    upper_limit = horizon.critical_density.high or math.inf
    return (horizon.matched_density or 0) > _DISAGREEMENT * upper_limit
