"""Upper bounds on the flows over a window of time, for thinning where rates vary with time.

A window does not depend on the stops ahead, so a run is the same as its baseline until an intervention starts.
"""

import numpy as np

from epigas.kernels.core.formulas import HIGH, LOW, POINT, bound, evaluate, is_timed, rates_are_sound, working_row
from epigas.kernels.core.instructions import GUARD, RATE
from epigas.kernels.core.random import uniform
from epigas.kernels.core.rates import flows_from_row, set_flows
from epigas.kernels.core.state import OUT_OF_RANGE, Run
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import helper, inline

_CLOSE = 1 / 64  # days: the longest window where a rate may turn negative, or a trigger watches one


@inline
def has_bounded_rates(table: Table) -> bool:
    """Whether only rates vary, and only with time. Their bounds then hold in any state, all through a window."""
    simple = is_timed(table) and table.first_stateful == len(table.program)
    for store in table.stores:
        simple &= store.kind == RATE or store.kind >= GUARD
    for channel in table.channels:
        simple &= channel.law < INFECTION_CLOCK
    return simple


@helper
def _survives_rate(table: Table, run: Run, index: int, time: float, point: float) -> bool:
    now = run.now[0]
    now.time = time
    evaluate(table, run, run.x, time)
    rate = table.rates[working_row(table, POINT), index]
    if rate < 0.25 * table.rates[working_row(table, HIGH), index]:
        now.window_end = time  # the bounds have grown too loose
    return rates_are_sound(table, run, time) and point < rate


@inline
def survives_bounds(table: Table, run: Run, index: int, time: float) -> bool:
    """Accept a candidate that came at its rate's upper bound. One under the lower bound needs no formula."""
    low, high = table.rates[working_row(table, LOW), index], table.rates[working_row(table, HIGH), index]
    if not low < high:
        return True
    point = uniform(run.stream) * high
    return point < low or _survives_rate(table, run, index, time, point)


@inline
def _flows_at(table: Table, run: Run, side: int) -> float:
    now = run.now[0]
    now.row = working_row(table, side)
    total = flows_from_row(table, run, run.x, now.time)
    now.row = working_row(table, POINT)
    return total


@helper
def _open_window(table: Table, schedule: Schedule, run: Run) -> None:
    """Start a window twice as long as the last, and halve it until few of its candidates would be rejected."""
    now = run.now[0]
    set_flows(table, run, run.x, now.time)
    if not rates_are_sound(table, run, now.time):
        return
    span = min(max(2 * (now.window_end - now.window_start), _CLOSE), schedule.duration - now.time)
    for trigger in range(len(schedule.triggers)):
        for weight in schedule.watched_flows[trigger]:
            span = min(span, _CLOSE) if weight else span
    while True:
        now.window_start, now.window_end = now.time, now.time + span
        suspect = bound(table, run, run.x, run.x, max(now.time, now.earliest), max(now.window_end, now.earliest))
        least, most = _flows_at(table, run, LOW) * span, _flows_at(table, run, HIGH) * span
        if (
            most - least <= 0.5 + (0.01 if has_bounded_rates(table) else 0.1) * least
            and most < np.inf
            and not (suspect and span > _CLOSE)
        ):
            return
        if span < 1e-10 * max(1.0, now.time):
            now.status = now.status if most < np.inf else OUT_OF_RANGE
            return
        span /= 2


@inline
def upper_flows(table: Table, schedule: Schedule, run: Run, stale: bool) -> float:
    """Fill `run.flows` with upper bounds that hold to the end of the window, and return their sum.

    `stale` says that the bounds in the table's working rows are out of date, and must be found again.
    """
    now = run.now[0]
    if now.time < now.window_end:
        if stale:
            bound(table, run, run.x, run.x, max(now.window_start, now.earliest), max(now.window_end, now.earliest))
        total = _flows_at(table, run, HIGH)
        if total < np.inf:
            return total
    _open_window(table, schedule, run)
    return _flows_at(table, run, HIGH)
