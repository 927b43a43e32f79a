"""When things happen: output times, timed stops, moves and triggers, as the kernels read them."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from epigas.errors import InputError
from epigas.kernels.core import table as t
from epigas.kernels.jit import Floats, Ints, Records
from epigas.system.coefficients import Phases, plan_phases
from epigas.system.interventions import Intervention, Move, Reset
from epigas.system.layout import Layout

_MOST_BATCHES = 1_000_000
_NO_TIMES = np.array([math.inf])  # a solver fills them in each time that it advances


def count_outputs(duration: float, step: float) -> int:
    return max(1, math.ceil(duration / step * (1 - 1e-12))) + 1


def output_times(duration: float, step: float) -> Floats:
    """0, step, … and the duration, rounded so that the third tenth is 0.3."""
    times: Floats = np.arange(count_outputs(duration, step), dtype=np.float64) * step
    if step != int(step):
        times = times.round(13 - math.floor(math.log10(duration)))
    times[-1] = duration
    return times


def build_schedule(
    layout: Layout,
    phases: Phases,
    interventions: Sequence[Intervention],
    duration: float,
    batches_a_day: float | None,
    whole: bool,
) -> t.Schedule:
    """With `batches_a_day`, an even move is made in batches; without it, the ODE makes it a flow."""
    moves = [each for each in interventions if isinstance(each, Move)]
    stops: list[tuple[float, int, int, float, float]] = [(start, 0, -1, 0, 0) for start in phases.starts[1:]]
    stops += [(each.start, 0, -1, 0, each.share) for each in interventions if isinstance(each, Reset)]
    routes: list[tuple[int, int, int]] = []
    rows = []
    # Even moves that fall together take turns to go first, whatever their order, in case their source runs dry.
    even = sorted(
        (m.source, m.target, m.groups or (), m.start, m.end, m.count, place)
        for place, m in enumerate(moves)
        if m.end > m.start
    )
    ranks = {each[-1]: rank for rank, each in enumerate(even)}
    for place, move in enumerate(moves):
        first = len(routes)
        routes += _routes(layout, move)
        flowing = move.end > move.start and batches_a_day is None
        rows.append((first, len(routes), move.count / (move.end - move.start) if flowing else 0, move.start, move.end))
        if flowing:
            stops += [(move.start, 0, -1, 0, 0), (move.end, 0, -1, 0, 0)]
        else:
            batches = _batches(move, batches_a_day or 1, whole, _MOST_BATCHES // len(moves))
            for k, (time, count) in enumerate(batches):
                turn = len(moves) + (ranks[place] + k) % len(ranks) if place in ranks else place
                stops.append((time, turn, place, count, 0))
    stops = sorted((stop for stop in stops if stop[0] <= duration), key=lambda stop: stop[:2])
    ordered = np.array([*stops, (math.inf, 0, -1, 0, 0)], t.STOP)
    if stops:
        ordered["segment"] = np.searchsorted(phases.starts, ordered["time"], side="right") - 1
    return t.Schedule(
        duration,
        _NO_TIMES,
        ordered,
        phases.lookup,
        *_triggers(layout, phases),
        np.array(rows, t.MOVE),
        np.array(routes, t.ROUTE),
        np.array([(0,) * 5, (len(ordered), len(phases.lookup), len(phases.triggered), len(rows), len(routes))]),
    )


@lru_cache(maxsize=128)
def empty_schedule(layout: Layout, duration: float) -> t.Schedule:
    return build_schedule(layout, plan_phases({}, [], layout.groups, duration), (), duration, None, False)


def _chosen(layout: Layout, groups: tuple[int, ...] | None) -> Ints:
    return np.arange(layout.groups) if groups is None else np.array(groups, np.int64)


def _routes(layout: Layout, move: Move) -> Iterator[tuple[int, int, int]]:
    infected = layout.structure.infected
    infects = move.source not in infected | layout.structure.carriers and move.target in infected
    for group in _chosen(layout, move.groups):
        target = group * layout.width + layout.local[move.target][0]
        for stage in layout.local[move.source]:
            yield group * layout.width + stage, target, layout.tally_slot((None, infects), group)


def _batches(move: Move, a_day: float, whole: bool, most: int) -> Iterator[tuple[float, float]]:
    if whole and move.count % 1:
        raise InputError(f"/interventions/{move.index}/count", "A stochastic run needs a whole number of people.")
    span = move.end - move.start
    count = max(1, min(math.ceil(span * a_day), most, int(move.count) if whole else most))
    moved = move.count * np.arange(count + 1) / count
    times = move.start + span * (np.arange(count) + 0.5) / count
    return zip(times.tolist(), np.diff(moved.round() if whole else moved).tolist(), strict=True)


def _triggers(layout: Layout, phases: Phases) -> tuple[Records, Floats, Floats]:
    count = len(phases.triggered)
    triggers = np.zeros(count, t.TRIGGER)
    slots, flows = np.zeros((count, layout.recorded)), np.zeros((count, len(layout.reactions)))
    for place, change in enumerate(phases.triggered):
        assert change.trigger is not None
        series = change.trigger.series
        triggers[place] = change.trigger.above, change.trigger.below, change.start, change.end
        watched = layout.series_slots(series, _chosen(layout, change.trigger.groups))
        if series in layout.local or series == "cumulative":
            slots[place, watched] = 1
        else:
            flows[place] = np.isin(layout.reactions["tally"], watched)
    return triggers, slots, flows
