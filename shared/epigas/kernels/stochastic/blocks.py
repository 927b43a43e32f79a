"""Many events of an exact run at once, by uniformisation, where counts are large.

No M events can take a flow outside certain bounds. So candidates are made at the constant sum of the upper
bounds, and M of them last a gamma-distributed time. A candidate that falls under a lower bound fires
whatever the state, so a stretch of those is split among the reactions with binomial draws. Only the few
that fall between the bounds are looked at one by one. Nothing is approximated, and with M near √I a
run's cost grows as the square root of its population.
"""

import math

import numpy as np

from epigas.kernels.core.interventions import due_trigger, margin
from epigas.kernels.core.random import binomial, exponential, gamma, uniform
from epigas.kernels.core.rates import choose, group_size, set_flows, set_forces
from epigas.kernels.core.state import Run, count_infectious, record_before
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import Floats, helper, inline

LARGE = 10_000  # infectious people; from here on, a peak need only be right within 0.1%
_FEWEST = 16  # candidates that make a block worth its bounds
_WIDEST_GAP = 0.2  # between the sums of the bounds
LOW, HIGH, SURE = range(3)  # the rows of `Run.bounds` and `Run.flow_bounds`; SURE counts a stretch's events


@inline
def _block_size(table: Table, run: Run) -> float:
    size = math.sqrt(2 * run.infectious[0] / len(table.reactions))
    for level in range(len(run.infectious)):
        count = run.infectious[level]
        if level == 0 or group_size(table, run.x, level - 1) > 0:
            # Peaks are noted between blocks. Within one, the count passes its ends by at most M / 2.
            size = min(size, max(run.peaks[level, 0] - count, 0.002 * count * (count > LARGE)))
    return float(np.floor(size))


@inline
def _bound_flows(table: Table, run: Run, size: float) -> tuple[float, float]:
    """The sums of the lower and of the upper bounds; both 0 if there are none."""
    low, high = run.bounds[LOW], run.bounds[HIGH]
    for slot in range(table.recorded):
        people = slot < len(table.slots)
        low[slot] = max(0.0, run.x[slot] - size * (people and table.slots[slot].falls))
        high[slot] = run.x[slot] + size * (not people or table.slots[slot].rises)
    low[table.sink + 1] = high[table.sink + 1] = 1.0
    if len(table.channels):
        for group in range(0 if table.closed else table.groups):
            if group_size(table, low, group) == 0:
                return 0.0, 0.0
        set_forces(table, run, low, run.x if table.closed else high, run.now[0].time)
        set_forces(table, run, high, run.x if table.closed else low, run.now[0].time)
    least = most = 0.0
    for index in range(len(table.reactions)):
        reaction, rate = table.reactions[index], table.rates[run.now[0].phase, index]
        run.flow_bounds[LOW, index] = rate * low[reaction.first] * low[reaction.second]
        run.flow_bounds[HIGH, index] = rate * high[reaction.first] * high[reaction.second]
        least += run.flow_bounds[LOW, index]
        most += run.flow_bounds[HIGH, index]
    return least, most


@inline
def _carry(table: Table, run: Run, index: int, count: float) -> None:
    reaction = table.reactions[index]
    run.x[reaction.source] -= count
    run.x[reaction.target] += count
    run.x[reaction.tally] += count


@inline
def _split_stretch(table: Table, run: Run, length: float, least: float) -> None:
    last = len(table.reactions) - 1
    while last and run.flow_bounds[LOW, last] == 0:
        last -= 1
    for index in range(len(table.reactions)):
        count = length if index == last else binomial(run.stream, length, run.flow_bounds[LOW, index] / least)
        run.flow_bounds[SURE, index] = count
        length -= count
        least -= run.flow_bounds[LOW, index]


@inline
def _resolve_doubtful(table: Table, run: Run, gap: float) -> None:
    """A candidate between the bounds fires if it is under its reaction's true flow."""
    point = uniform(run.stream) * gap
    set_flows(table, run, run.x, run.now[0].time)
    for index in range(len(table.reactions)):
        low, high = run.flow_bounds[LOW, index], run.flow_bounds[HIGH, index]
        _carry(table, run, index, 1.0 * ((point >= 0) & (point < run.flows[index] - low)))
        point -= high - low


@helper
def _deal_stretch(table: Table, schedule: Schedule, run: Run, length: float) -> float:
    """Fire a stretch's events in random order, and return how many came before a trigger was due, or 0."""
    counts = run.flow_bounds[SURE]
    for dealt in range(int(length)):
        index = choose(counts, uniform(run.side) * (length - dealt))
        counts[index] -= 1
        _carry(table, run, index, 1.0)
        set_flows(table, run, run.x, run.now[0].time)
        if due_trigger(schedule, run) >= 0:
            return dealt + 1.0
    return 0.0


@inline
def _trigger_in_reach(schedule: Schedule, run: Run) -> bool:
    for trigger in range(len(schedule.triggers)):
        for side in (LOW, HIGH):
            if margin(schedule, run, trigger, run.bounds[side], run.flow_bounds[side]) < 0:
                return True
    return False


@inline
def _fire_candidates(table: Table, schedule: Schedule, run: Run, count: float, least: float, most: float) -> float:
    """Returns the number of the candidate at which a trigger came due, or 0.

    A trigger in reach only makes stretches unfold, from the side stream; so until it is due, the run is the
    one that it would be without it.
    """
    watching = _trigger_in_reach(schedule, run)
    doubt = -math.log(least / most)
    done = 0.0
    while done < count:
        length = min(count - done, float(np.floor(exponential(run.stream) / doubt)))
        _split_stretch(table, run, length, least)
        if watching:
            dealt = _deal_stretch(table, schedule, run, length)
            if dealt:
                return done + dealt
        else:
            for index in range(len(table.reactions)):
                _carry(table, run, index, run.flow_bounds[SURE, index])
        done += length + 1
        if done <= count:
            _resolve_doubtful(table, run, most - least)
            if watching:
                set_flows(table, run, run.x, run.now[0].time)
                if due_trigger(schedule, run) >= 0:
                    return done
    return 0.0


@helper
def fire_blocks(table: Table, schedule: Schedule, run: Run, out: Floats, until: float) -> bool:
    """Go on in blocks towards `until`, or until a trigger is due. False if blocks no longer pay."""
    now = run.now[0]
    for _ in range(1000):
        size = _block_size(table, run)
        least, most = _bound_flows(table, run, size) if size >= _FEWEST else (0.0, 0.0)
        if least <= (1 - _WIDEST_GAP) * most:
            return False
        record_before(schedule, run, out, np.nextafter(now.time, np.inf))
        span, barrier = gamma(run.stream, size) / most, min(until, schedule.times[now.output])
        # The last candidate ends the block; the others are spread uniformly before it.
        end, count, spread = now.time + span, size, size - 1
        if end >= barrier:
            end = barrier
            count = spread = binomial(run.stream, size - 1, (barrier - now.time) / span)
        triggered = _fire_candidates(table, schedule, run, count, least, most)
        if 0 < triggered <= spread:
            earlier = gamma(run.side, triggered)
            end = now.time + (end - now.time) * earlier / (earlier + gamma(run.side, spread + 1 - triggered))
        now.time = end
        now.work += 16
        count_infectious(table, run)
        if triggered or end >= until:
            break
    return True
