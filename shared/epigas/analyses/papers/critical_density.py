"""Dickson's critical density from regional counts: an outbreak ends early with chance min(1, critical / density)."""

import math
from functools import partial

import numpy as np
import scipy

from epigas.analyses.analysis import Datasets, DirectCalculation
from epigas.arrays import Flags, Floats
from epigas.datasets.parsing import words as w
from epigas.datasets.query.regions import index_of, parents
from epigas.datasets.query.selection import Chosen, Selection
from epigas.datasets.query.series import find_measure, no_such_measure
from epigas.datasets.query.totals import Adder
from epigas.datasets.table import Column, Table, tables_of
from epigas.errors import InputError, within
from epigas.schema.base import Interval
from epigas.schema.estimates import CriticalDensity, CriticalDensityRequest, DensityBin, DensityTable, Horizon
from epigas.schema.notices import repointed, warning

Densities = dict[str, tuple[str, float]]  # by compared label: the label as given, and the density

_MOST_BINS = 100_000
_HALF_CHI_SQUARED = 1.920729410347062  # 95% with one degree of freedom
_TYPICAL_SECONDS = 1.0


def plan_critical_density(request: CriticalDensityRequest, datasets: Datasets) -> DirectCalculation:
    density_id = request.density_dataset
    density_tables = [] if density_id is None else tables_of(datasets, density_id, "/densities")
    tables = tables_of(datasets, request.dataset)
    return DirectCalculation(_TYPICAL_SECONDS, partial(estimate_critical_density, request, tables, density_tables))


def estimate_critical_density(
    request: CriticalDensityRequest, tables: list[Table], density_tables: list[Table]
) -> CriticalDensity:
    count = math.ceil(request.max_density / request.bin_width * (1 - 1e-12))
    if count * len(request.horizons) > _MOST_BINS:
        raise InputError("/bin_width", f"This makes over {_MOST_BINS:,} bins in all. Widen them.")
    edges = np.array([float(f"{place * request.bin_width:.12g}") for place in range(count)] + [request.max_density])
    selection = Selection.of(request)
    found = find_measure(tables, request.measure, selection)
    if found is None:
        raise no_such_measure(tables, request.measure)
    table, measure = found
    if not (table.layout.period or "").endswith(("day", "days")) or measure.kind == "current":
        raise InputError("/measure", "The critical density needs daily counts of cases, new or cumulative. Give those.")

    index, label_column, densities = _join(table, _candidates(request, density_tables))
    chosen = Chosen(table, measure, selection)
    adder, allowed = Adder(chosen), set(chosen.units)
    matched = {
        label: own
        for label, units in index.items()
        if label in densities and (own := sorted(allowed.intersection(units)))
    }
    courses = np.array([_course(adder, units, chosen.kind, request.plateau) for units in matched.values()]).reshape(
        -1, 2
    )
    density = np.array([densities[label][1] for label in matched])
    inside = density < request.max_density
    horizons, warnings = [], repointed(chosen.warnings, {None: "/dataset", "/kind": "/measure"})
    for horizon in request.horizons:
        followed = inside & (courses[:, 0] >= horizon)
        horizons.append(_horizon(horizon, density[followed], courses[followed, 1] <= horizon, edges))

    labels = table.units[label_column]
    unmatched = [labels[units[0]] for label, units in index.items() if label not in densities]
    if unmatched:
        message = f"{len(unmatched)} of the dataset's regions have no density, and were left out; see `unmatched`."
        warnings.append(warning("regions_unmatched", message, "/densities", count=len(unmatched)))
    if any((each.matched_density or 0) > 1.5 * (each.critical_density.high or math.inf) for each in horizons):
        message = (
            "The likeliest value can never exceed the density of the sparsest region whose outbreak went on, and here "
            "that holds it down. The data do not fit one critical density; read matched_density and the bins."
        )
        warnings.append(warning("pooled_estimate_capped", message))
    spare = [given for label, (given, _) in densities.items() if label not in index]
    return CriticalDensity(horizons=horizons, unmatched=unmatched, unmatched_densities=spare, warnings=warnings)


def _candidates(request: CriticalDensityRequest, tables: list[Table]) -> list[Densities]:
    """The densities, keyed in each way that they could be."""
    given = request.densities
    if isinstance(given, dict):
        keyed: Densities = {}
        for label, density in given.items():
            if keyed.setdefault(w.code_or_name(label.strip()), (label, density))[1] != density:
                raise InputError("/densities", f"{label!r} is given twice, with different densities. Give it once.")
        return [keyed]
    with within("densities"):
        table, column = _density_column(tables, given.measure if isinstance(given, DensityTable) else None)
    values = dict(table.rows.select("unit", column.column).fill_nan(None).drop_nulls().rows())
    candidates = []
    for header in table.units.columns:
        known = {
            label: {values[u] for u in units if values.get(u, -1) >= 0}
            for label, units in index_of(table, header).items()
        }
        candidates.append({label: (label, each.pop()) for label, each in known.items() if len(each) == 1})
    return candidates


def _density_column(tables: list[Table], name: str | None) -> tuple[Table, Column]:
    columns = [(table, each) for table in tables for each in table.layout.measures]
    dense = [pair for pair in columns if w.DENSITY.within(pair[1].name)]
    peopled = [pair for pair in dense if "pop" in w.words(pair[1].name)]
    guesses = [each[0] for each in (columns, dense, peopled) if len(each) == 1]
    found = find_measure(tables, name) if name else next(iter(guesses), None)
    if found is None:
        raise no_such_measure(tables, name)
    return found


def _join(table: Table, candidates: list[Densities]) -> tuple[dict[str, list[int]], str, Densities]:
    """The pair of label columns that match best."""
    options = []
    for column in table.units.columns:
        index, above = index_of(table, column), [table.units[each].to_list() for each in parents(table, column)]
        # A name that several places share cannot be given one density.
        single = {label for label, units in index.items() if all(len({each[u] for u in units}) == 1 for each in above)}
        for densities in candidates:
            shared = single & densities.keys()
            options.append((len(shared), column == table.layout.region_column, index, column, densities, shared))
    matches, _, index, column, densities, shared = max(options, key=lambda each: each[:2])
    if not matches:
        raise InputError("/densities", "None of these names or codes is a region of the dataset. Key them as it does.")
    # Where a table mixes levels, a state's short code may equal some placeholder among the counties.
    lengths = sorted({len(label) for label in shared if label.isdigit()})
    shortest = next((b for a, b in zip(lengths, lengths[1:], strict=False) if b - a > 1), 0)  # noqa: RUF007
    strays = {label for label in shared if label.isdigit() and len(label) < shortest}
    doubtful = (index.keys() - shared) | (strays if len(strays) < matches / 20 else set())
    return index, column, {label: each for label, each in densities.items() if label not in doubtful}


def _course(adder: Adder, units: list[int], kind: str, plateau: int) -> tuple[float, float]:
    """For how many days after its first case a region was followed, and after how many its outbreak had ended.

    An outbreak has ended once `plateau` days pass with no new case.
    """
    total = adder.add(units)
    known = total.present > 0
    days, counts = adder.days[known], total.values[known]
    counts = np.maximum.accumulate(counts.cumsum() if kind == "new" else counts)
    rises = days[np.diff(counts.clip(0), prepend=0) > 0]
    if len(rises) == 0:
        return -1, math.inf
    quiet = np.diff(rises, append=days[-1] + 1) > plateau
    return days[-1] - rises[0], rises[quiet][0] + plateau - rises[0] if quiet.any() else math.inf


def _horizon(horizon: int, density: Floats, ended: Flags, edges: Floats) -> Horizon:
    places, size = np.searchsorted(edges, density, side="right") - 1, len(edges) - 1
    sums = zip(*(np.bincount(places, weights, size) for weights in (None, ended, density)), strict=True)
    bins = [
        DensityBin(
            low=edges[place],
            high=edges[place + 1],
            regions=int(regions),
            ended=int(ends),
            share=ends / regions if regions else None,
            critical_density=total * ends / regions**2 if regions else None,
        )
        for place, (regions, ends, total) in enumerate(sums)
    ]
    # A density that was rounded to 0 would make every value impossible.
    usable = density > 1e-12
    return Horizon(
        horizon=horizon,
        regions=len(density),
        ended=int(ended.sum()),
        critical_density=_likeliest(density[usable], ended[usable]),
        matched_density=_matched(density[usable], int(ended[usable].sum())),
        bins=bins,
    )


def _likeliest(density: Floats, ended: Flags) -> Interval:
    """The maximum-likelihood critical density, with 95% limits where the concave log likelihood has fallen by χ²/2."""
    if not len(density):
        return Interval(estimate=None, low=None, high=None)

    def log_likelihood(value: float) -> float:
        chances = np.minimum(1, value / density)
        return float(np.log(chances[ended]).sum() + np.log1p(-chances[~ended]).sum())

    ceiling = float(density[~ended].min() * (1 - 1e-12) if not ended.all() else density.max())
    floor = ceiling * 1e-12
    best = ceiling if ended.all() else floor
    if ended.any() and not ended.all():
        best = scipy.optimize.minimize_scalar(
            lambda v: -log_likelihood(v), bounds=(floor, ceiling), options={"xatol": 1e-10 * ceiling}
        ).x

    def excess(value: float) -> float:
        return log_likelihood(value) - log_likelihood(best) + _HALF_CHI_SQUARED

    return Interval(
        estimate=float(best) if ended.any() else 0.0,
        low=scipy.optimize.brentq(excess, floor, best) if excess(floor) < 0 else 0.0,
        high=None if ended.all() else scipy.optimize.brentq(excess, best, ceiling),
    )


def _matched(density: Floats, ended: int) -> float | None:
    """The critical density at which the expected number of outbreaks that ended equals the observed number."""
    if not 0 < ended < len(density):
        return 0.0 if len(density) and not ended else None
    return float(scipy.optimize.brentq(lambda value: np.minimum(1, value / density).sum() - ended, 0, density.max()))
