"""Builds the schedule: everything that happens at a set time or a set threshold, as arrays that the kernels read.

Its core is the sorted list of stops, the times at which every solver must halt. At a stop, a run may enter a new
segment (a span between timed changes of the parameters), make a move (of people between compartments, as in
vaccination), or make a reset (of repeat contacts, so that they are new again). A stop may also just keep a solver from
stepping over a kink in a rate, as at the given points, or knots, of a curve that scales a parameter.

`System.schedule` calls this. The kernels are the numba routines that run a model, and `kernels/core/table.py` describes
their arrays. A slot is the entry of the state for one stage of a compartment. A phase is one combination of
interventions in force, and a trigger switches an intervention on and off at thresholds of a series.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core import table as t
from epigas.system.interventions import Curve, Intervention, Move, Reset
from epigas.system.layout import Layout
from epigas.system.phases import Phases, single_phase
from epigas.system.population import require_whole
from epigas.system.steps import Tally

# The limit on the batches of all moves together, chosen by judgement. A higher one would take more memory, and a lower
# one would make long moves in fewer and larger batches.
_MOST_BATCHES = 1_000_000
_OUTPUT_SLACK = 1e-12  # relative: a little above a float's precision, so that rounding cannot add an extra last output
_TIME_DECIMALS = 13  # kept after the duration's first digit, which drops only the last digits of a float
_NO_TIMES = np.array([math.inf])  # a placeholder: `Solver.advance` supplies the output times on each call
_NEVER = np.array([math.inf])  # the time of the last stop, so that a run always has a next one


def count_outputs(duration: float, step: float) -> int:
    """Count the times that `output_times` gives."""
    intervals = max(1, math.ceil(duration / step * (1 - _OUTPUT_SLACK)))
    return intervals + 1


def output_times(duration: float, step: float) -> Floats:
    """List 0, step, 2 step, … and the duration, rounded so that 3 × 0.1 is exactly 0.3."""
    times: Floats = np.arange(count_outputs(duration, step), dtype=np.float64) * step
    if step != int(step):
        times = times.round(_TIME_DECIMALS - math.floor(math.log10(duration)))
    times[-1] = duration
    return times


def build_schedule(
    layout: Layout,
    phases: Phases,
    interventions: Sequence[Intervention],
    breaks: Floats,
    duration: float,
    batches_a_day: float | None,
    whole_people: bool,
) -> t.Schedule:
    """Build the schedule of one system. `breaks` has the times at which its formulas jump or turn sharply.

    A move that ends after it starts, such as a vaccination campaign, is spread evenly over that time. It is made in so
    many `batches_a_day`, or, if that is None, as a continuous flow of the ODE.
    """
    moves = [move for move in interventions if isinstance(move, Move)]
    curves = [curve for curve in interventions if isinstance(curve, Curve)]
    resets = [reset for reset in interventions if isinstance(reset, Reset)]

    move_records, routes = _move_records(layout, moves, batches_a_day)
    # The stops at these times move nobody and reset nothing.
    bare_times = [phases.starts[1:], breaks, *(curve.time[curve.time > 0] for curve in curves)]
    for move in moves:
        if _is_continuous(move, batches_a_day):
            offsets = move.occurrence_offsets(duration)
            bare_times += [move.start + offsets, move.end + offsets]
    stops = _sorted_stops(
        [
            _stops(np.concatenate([*bare_times, _NEVER])),
            *(_stops([reset.start], reset=reset.share) for reset in resets),
            *_batch_stops(moves, duration, batches_a_day, whole_people),
        ],
        phases,
        duration,
    )
    knots = np.concatenate([np.zeros((0, 2)), *(np.column_stack([curve.time, curve.scales]) for curve in curves)])
    triggers = _trigger_arrays(layout, phases)
    # A schedule can hold the rows of several variants (sets of parameters). This has one, whose rows start at 0.
    lengths = (len(stops), len(phases.lookup), len(phases.triggered), len(moves), len(routes), len(knots))
    return t.Schedule(
        duration=duration,
        times=_NO_TIMES,
        stops=stops,
        phases=phases.lookup,
        triggers=triggers.thresholds,
        watched_slots=triggers.watched_slots,
        watched_flows=triggers.watched_flows,
        moves=move_records,
        routes=routes,
        knots=knots,
        variants=np.array([(0,) * len(lengths), lengths]),
    )


@lru_cache(maxsize=128)
def empty_schedule(layout: Layout, duration: float) -> t.Schedule:
    """Give the schedule in which nothing happens. It is cached, since most quick solves need no other."""
    return build_schedule(layout, single_phase({}), (), np.zeros(0), duration, batches_a_day=None, whole_people=False)


def _stops(times: Floats | list[float], move: int = -1, **fields: object) -> Records:
    """Make stops at some times. By default they move nobody, and their other fields are 0."""
    stops = np.zeros(len(times), t.STOP)
    for name, value in {"time": times, "move": move, **fields}.items():
        stops[name] = value
    return stops


def _sorted_stops(unsorted: list[Records], phases: Phases, duration: float) -> Records:
    """Put stops in order of time, drop those after the scenario's end, and give each the segment that follows it.

    On the way in, the `segment` field is borrowed for a stop's turn, which orders the stops that fall at one time.
    """
    stops = np.concatenate(unsorted, dtype=t.STOP)
    stops = stops[np.lexsort((stops["segment"], stops["time"]))]
    stops = stops[(stops["time"] <= duration) | (stops["time"] == math.inf)]
    stops["segment"] = np.searchsorted(phases.starts, stops["time"], side="right") - 1
    return np.asarray(stops)


def _group_indices(layout: Layout, groups: tuple[int, ...] | None) -> Ints:
    return np.arange(layout.groups) if groups is None else np.array(groups, np.int64)


# Moves


def _is_continuous(move: Move, batches_a_day: float | None) -> bool:
    return move.end > move.start and batches_a_day is None


def _move_records(layout: Layout, moves: Sequence[Move], batches_a_day: float | None) -> tuple[Records, Records]:
    """Describe the moves to the kernels. Returns a record for each move, and one array of all their routes.

    A route leads from one slot to another. A wasted route uses up part of the count but moves nobody, as with doses
    given to the immune.
    """
    records = []
    routes: list[tuple[int, int, int]] = []
    for move in moves:
        first_route = len(routes)
        routes += _routes(layout, move, [move.source])
        first_wasted_route = len(routes)
        routes += _routes(layout, move, move.wasted_on)
        people_a_day = move.count / (move.end - move.start) if _is_continuous(move, batches_a_day) else 0
        records.append(
            (first_route, first_wasted_route, len(routes), people_a_day, move.share, move.start, move.end, move.every)
        )
    return np.array(records, t.MOVE), np.array(routes, t.ROUTE)


def _routes(layout: Layout, move: Move, sources: Sequence[str]) -> Iterator[tuple[int, int, int]]:
    """Yield a source slot, a target slot and the entry that counts it, for each stage of `sources` in each group."""
    structure = layout.structure
    from_uninfected = move.source not in structure.infected | structure.carriers
    to_infected = move.target in structure.infected - structure.outside
    tally = Tally(flow_name=None, is_case=from_uninfected and to_infected)  # so that importation counts as incidence
    for group in _group_indices(layout, move.groups):
        group_start = group * layout.slots_per_group
        target = group_start + layout.slots_in_group[move.target][0]
        for compartment in sources:
            for slot in layout.slots_in_group[compartment]:
                yield group_start + slot, target, layout.tally_slot(tally, group)


def _batch_stops(
    moves: Sequence[Move], duration: float, batches_a_day: float | None, whole_people: bool
) -> Iterator[Records]:
    """Yield the stops of each move that is not a continuous flow.

    Of the moves at one time, those made all at once go first, in the request's order. Those that are spread out then
    take turns to go first, whatever their order, so that none is favoured if their source runs dry.
    """
    ranks = _ranks_of_spread_moves(moves)
    for index, move in enumerate(moves):
        if _is_continuous(move, batches_a_day):
            continue
        offsets = move.occurrence_offsets(duration)
        most_batches = max(1, _MOST_BATCHES // len(moves) // len(offsets))
        times, counts = _batches(move, batches_a_day or 1, whole_people, most_batches)
        turns = len(moves) + (ranks[index] + np.arange(len(times))) % len(ranks) if index in ranks else [index]
        yield _stops(
            (offsets[:, None] + times).ravel(),
            move=index,
            segment=np.tile(turns, len(offsets)),
            count=np.tile(counts, len(offsets)),
        )


def _ranks_of_spread_moves(moves: Sequence[Move]) -> dict[int, int]:
    """Rank the moves that are spread over time by what they do, and not by their order. The keys are their indices."""

    def content(index: int) -> tuple[object, ...]:
        move = moves[index]
        return move.source, move.target, move.groups or (), move.start, move.end, move.count

    spread = [index for index, move in enumerate(moves) if move.end > move.start]
    return {index: rank for rank, index in enumerate(sorted(spread, key=content))}


def _batches(move: Move, batches_a_day: float, whole_people: bool, most_batches: int) -> tuple[Floats, Floats]:
    """Find the times and the sizes of the batches in a move's first occurrence. Each is at its interval's middle."""
    if whole_people:
        require_whole(f"/interventions/{move.index}/count", move.count)
        most_batches = min(most_batches, int(move.count))
    span = move.end - move.start
    batches = max(1, min(math.ceil(span * batches_a_day), most_batches))
    moved_so_far = move.count * np.arange(batches + 1) / batches
    if whole_people:  # To round the running total, and not each batch, keeps the sum exact.
        moved_so_far = moved_so_far.round()
    times = move.start + span * (np.arange(batches) + 0.5) / batches
    return times, np.diff(moved_so_far)


# Triggers


class _TriggerArrays(NamedTuple):
    """What switches the triggered changes. Each watches a sum of entries of the state, or a sum of flows."""

    thresholds: Records  # [trigger], with the times between which it is watched
    watched_slots: Floats  # [trigger, recorded entry]: 1 for those in the sum
    watched_flows: Floats  # [trigger, reaction]: the same


def _trigger_arrays(layout: Layout, phases: Phases) -> _TriggerArrays:
    count = len(phases.triggered)
    thresholds = np.zeros(count, t.TRIGGER)
    watched_slots = np.zeros((count, layout.recorded))
    watched_flows = np.zeros((count, len(layout.reactions)))
    for index, change in enumerate(phases.triggered):
        trigger = change.trigger
        assert trigger is not None
        # For a change that repeats, `end` is only that of its first occurrence.
        watched_until = change.end if change.every == math.inf else math.inf
        thresholds[index] = trigger.above, trigger.below, change.start, watched_until
        entries = layout.series_slots(trigger.series, _group_indices(layout, trigger.groups))
        if trigger.series in layout.slots_in_group or trigger.series == "cumulative":
            watched_slots[index, entries] = 1
        else:  # Incidence and named flows are watched as rates: the flows of the reactions that those entries count.
            watched_flows[index] = np.isin(layout.reactions["tally"], entries)
    return _TriggerArrays(thresholds, watched_slots, watched_flows)


def count_from_first_cases(schedule: t.Schedule, phases: Phases, first_cases: Floats) -> None:
    """Lower the thresholds of triggers on `cumulative` by first_cases[variant, group], in place.

    The series includes the people infected at time 0, but the running counts that a trigger watches start at 0. A
    variant is one of the sets of parameters that share the schedule.
    """
    for index, change in enumerate(phases.triggered):
        if change.trigger and change.trigger.series == "cumulative":
            groups = list(change.trigger.groups or range(first_cases.shape[1]))
            already_counted = first_cases[:, groups].sum(axis=1)
            in_every_variant = slice(index, None, len(phases.triggered))
            for threshold in ("above", "below"):
                schedule.triggers[threshold][in_every_variant] -= already_counted
