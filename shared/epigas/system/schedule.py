"""When things happen: output times, timed stops, moves and triggers, as the kernels read them."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core import table as t
from epigas.system.interventions import Curve, Intervention, Move, Reset
from epigas.system.layout import Layout
from epigas.system.phases import Phase, Phases
from epigas.system.population import require_whole

_MOST_BATCHES = 1_000_000
_NO_TIMES = np.array([math.inf])  # a placeholder: `Solver.advance` supplies the output times on each call


def count_outputs(duration: float, step: float) -> int:
    return max(1, math.ceil(duration / step * (1 - 1e-12))) + 1


def output_times(duration: float, step: float) -> Floats:
    """0, step, 2 step, … and the duration, rounded so that 3 × 0.1 is exactly 0.3."""
    times: Floats = np.arange(count_outputs(duration, step), dtype=np.float64) * step
    if step != int(step):
        times = times.round(13 - math.floor(math.log10(duration)))
    times[-1] = duration
    return times


def build_schedule(
    layout: Layout,
    phases: Phases,
    interventions: Sequence[Intervention],
    breaks: Floats,
    duration: float,
    batches_a_day: float | None,
    whole: bool,
) -> t.Schedule:
    """The schedule that kernels read.

    An even move is one that is spread evenly between its start and its end. With `batches_a_day` it is made in batches;
    without it, the ODE makes it a continuous flow.
    """
    moves = [each for each in interventions if isinstance(each, Move)]
    curves = [each for each in interventions if isinstance(each, Curve)]
    plain = [phases.starts[1:], breaks, *(each.time[each.time > 0] for each in curves)]
    stops = [_stops([each.start], reset=each.share) for each in interventions if isinstance(each, Reset)]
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
        first, shifts = len(routes), move.occasions(duration)
        routes += _routes(layout, move, [move.source])
        last = len(routes)
        routes += _routes(layout, move, move.wasted_on)
        flowing = move.end > move.start and batches_a_day is None
        rate = move.count / (move.end - move.start) if flowing else 0
        rows.append((first, last, len(routes), rate, move.share, move.start, move.end, move.every))
        if flowing:
            plain += [move.start + shifts, move.end + shifts]
            continue
        times, counts = _batches(move, batches_a_day or 1, whole, max(1, _MOST_BATCHES // len(moves) // len(shifts)))
        own = len(moves) + (ranks[place] + np.arange(len(times))) % len(ranks) if place in ranks else [place]
        turns = np.tile(own, len(shifts))
        stops.append(
            _stops((shifts[:, None] + times).ravel(), segment=turns, move=place, count=np.tile(counts, len(shifts)))
        )
    # Until the stops are sorted, `segment` only breaks ties between those at one time.
    ordered = np.concatenate([_stops(np.concatenate([*plain, _NO_TIMES])), *stops], dtype=t.STOP)
    ordered = ordered[np.lexsort((ordered["segment"], ordered["time"]))]
    ordered = ordered[(ordered["time"] <= duration) | (ordered["time"] == math.inf)]
    ordered["segment"] = np.searchsorted(phases.starts, ordered["time"], side="right") - 1
    knots = np.concatenate([np.zeros((0, 2)), *(np.column_stack([each.time, each.scales]) for each in curves)])
    lengths = (len(ordered), len(phases.lookup), len(phases.triggered), len(rows), len(routes), len(knots))
    return t.Schedule(
        duration,
        _NO_TIMES,
        ordered,
        phases.lookup,
        *_triggers(layout, phases),
        np.array(rows, t.MOVE),
        np.array(routes, t.ROUTE),
        knots,
        np.array([(0,) * len(lengths), lengths]),
    )


def count_from_first_cases(schedule: t.Schedule, phases: Phases, cases: Floats) -> None:
    """Lower the thresholds of triggers on `cumulative` by the initial cases[variant, group].

    The series includes those cases, but the tallies that a trigger watches start at 0.
    """
    for place, change in enumerate(phases.triggered):
        if change.trigger and change.trigger.series == "cumulative":
            before = cases[:, list(change.trigger.groups or range(cases.shape[1]))].sum(axis=1)
            for threshold in ("above", "below"):
                schedule.triggers[threshold][place :: len(phases.triggered)] -= before


@lru_cache(maxsize=128)
def empty_schedule(layout: Layout, duration: float) -> t.Schedule:
    phases = Phases([Phase({})], [0.0], np.zeros((1, 1), np.int64), [])
    return build_schedule(layout, phases, (), np.zeros(0), duration, None, False)


def _stops(times: Floats | list[float], move: int = -1, **fields: object) -> Records:
    stops = np.zeros(len(times), t.STOP)
    for name, value in {"time": times, "move": move, **fields}.items():
        stops[name] = value
    return stops


def _chosen(layout: Layout, groups: tuple[int, ...] | None) -> Ints:
    return np.arange(layout.groups) if groups is None else np.array(groups, np.int64)


def _routes(layout: Layout, move: Move, sources: Sequence[str]) -> Iterator[tuple[int, int, int]]:
    structure = layout.structure
    infects = move.source not in structure.infected | structure.carriers
    infects &= move.target in structure.infected - structure.outside
    for group in _chosen(layout, move.groups):
        target = group * layout.width + layout.local[move.target][0]
        for stage in (stage for name in sources for stage in layout.local[name]):
            yield group * layout.width + stage, target, layout.tally_slot((None, infects), group)


def _batches(move: Move, a_day: float, whole: bool, most: int) -> tuple[Floats, Floats]:
    """The times and the sizes of the batches in a move's first occurrence."""
    require_whole(f"/interventions/{move.index}/count", move.count * whole)
    span = move.end - move.start
    count = max(1, min(math.ceil(span * a_day), most, int(move.count) if whole else most))
    moved = move.count * np.arange(count + 1) / count
    return move.start + span * (np.arange(count) + 0.5) / count, np.diff(moved.round() if whole else moved)


def _triggers(layout: Layout, phases: Phases) -> tuple[Records, Floats, Floats]:
    count = len(phases.triggered)
    triggers = np.zeros(count, t.TRIGGER)
    slots, flows = np.zeros((count, layout.recorded)), np.zeros((count, len(layout.reactions)))
    for place, change in enumerate(phases.triggered):
        assert change.trigger is not None
        series, end = change.trigger.series, change.end if change.every == math.inf else math.inf
        triggers[place] = change.trigger.above, change.trigger.below, change.start, end
        watched = layout.series_slots(series, _chosen(layout, change.trigger.groups))
        if series in layout.local or series == "cumulative":
            slots[place, watched] = 1
        else:
            flows[place] = np.isin(layout.reactions["tally"], watched)
    return triggers, slots, flows
