"""Upper bounds on the flows over a window of time, for exact runs whose rates vary with time.

`exact.py` simulates such runs by thinning (Lewis and Shedler 1979). *Candidate* events arrive at an upper bound on each
reaction's flow (its events a day), and one is accepted with probability flow / bound. Any true bound gives the right
process, but a loose one wastes candidates. So bounds are found, by interval arithmetic, for a *window* of time that is
short enough to keep them tight.

The reaction table (the model as arrays; see `core/table.py`) has three working rows of rates: LOW and HIGH hold the
bounds, and POINT the values at one time. `now.row` says which of them the flows are taken from.

A window does not depend on the interventions ahead, so a run is the same with and without them until the first one
starts.
"""

import numpy as np

from epigas.kernels.core.formulas import (
    HIGH,
    LOW,
    POINT,
    bound_coefficients,
    evaluate_coefficients,
    is_timed,
    rates_are_sound,
    working_row,
)
from epigas.kernels.core.generator import uniform
from epigas.kernels.core.instructions import GUARD, RATE
from epigas.kernels.core.rates import flows_from_row, set_flows
from epigas.kernels.core.state import OUT_OF_RANGE, Run
from epigas.kernels.core.table import INFECTION_CLOCK, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline

# A candidate with less chance than this of being accepted closes its window, so that tighter bounds are found. It was
# chosen by judgement: a smaller value wastes more candidates, and a larger one finds new bounds more often.
LEAST_ACCEPTANCE = 0.25

# The least length, in days, that a new window tries first. It is also the greatest length where a rate may turn
# negative or a *trigger* (an intervention that switches at a threshold) watches a flow, since either is noticed only at
# a candidate or at a window's end. It was chosen by judgement: a longer one notices them later, and a shorter one needs
# more windows.
_SHORT_WINDOW = 1 / 64

# A window is tight enough if it expects few candidates between the lower and the upper bounds: no more than
# _SPARE_CANDIDATES, plus a share of those under the lower bounds. All three were chosen by judgement: larger values
# waste more candidates, and smaller ones need more windows. The share is smaller where `has_bounded_rates`, because
# only the candidates between the bounds then need their formulas evaluated.
_SPARE_CANDIDATES = 0.5
_SPARE_SHARE = 0.1
_SPARE_SHARE_OF_BOUNDED_RATES = 0.01

# Halving ends at this share of the time, or of a day if that is more. It was chosen by judgement to be well above a
# float's rounding, so a window still moves the clock on.
_SHORTEST_WINDOW = 1e-10


@inline
def has_bounded_rates(table: ReactionTable) -> bool:
    """Say whether only rates vary, and only with time. Their bounds then hold in any state, all through a window."""
    is_bounded = is_timed(table) and table.first_stateful == len(table.program)  # no formula reads the state
    for store in table.stores:  # each formula either scales a rate or is a check on the range of one
        is_bounded &= store.kind == RATE or store.kind >= GUARD
    for channel in table.channels:  # the forms of force, or *laws*, from INFECTION_CLOCK on fade with time
        is_bounded &= channel.law < INFECTION_CLOCK
    return is_bounded


@helper
def _is_under_true_rate(table: ReactionTable, run: Run, reaction_index: int, time: float, height: float) -> bool:
    """Evaluate the formulas at `time`, and say whether `height` is under the reaction's rate."""
    now = run.now[0]
    now.time = time
    evaluate_coefficients(table, run, run.x, time)
    rate = table.rates[working_row(table, POINT), reaction_index]
    if rate < LEAST_ACCEPTANCE * table.rates[working_row(table, HIGH), reaction_index]:
        now.window_end = time
    return rates_are_sound(table, run, time) and height < rate


@inline
def survives_bounds(table: ReactionTable, run: Run, reaction_index: int, time: float) -> bool:
    """Decide whether to accept a candidate, in a model that `has_bounded_rates`.

    The candidate gets a uniform height under its rate's upper bound, and is accepted if that height is under the true
    rate. Most heights are under the lower bound too, which settles them without evaluating a formula.
    """
    low = table.rates[working_row(table, LOW), reaction_index]
    high = table.rates[working_row(table, HIGH), reaction_index]
    if not low < high:
        return True
    height = uniform(run.stream) * high
    return height < low or _is_under_true_rate(table, run, reaction_index, time, height)


@inline
def _set_bounding_flows(table: ReactionTable, run: Run, side: int) -> float:
    """Fill `run.flows` from the bounds on one side, LOW or HIGH, and return their sum."""
    now = run.now[0]
    now.row = working_row(table, side)
    total = flows_from_row(table, run, run.x, now.time)
    now.row = working_row(table, POINT)
    return total


@inline
def _bound_over_window(table: ReactionTable, run: Run) -> bool:
    """Fill the rows LOW and HIGH for the present window and state. Returns True if a rate may be out of range there."""
    now = run.now[0]
    # Formulas are read no sooner than `now.earliest`, which is just after any jump at the last intervention.
    return bound_coefficients(
        table, run, run.x, run.x, max(now.window_start, now.earliest), max(now.window_end, now.earliest)
    )


@helper
def _open_window(table: ReactionTable, schedule: Schedule, run: Run) -> None:
    """Start a window twice as long as the last, and halve it until few of its candidates would be rejected."""
    now = run.now[0]
    set_flows(table, run, run.x, now.time)
    if not rates_are_sound(table, run, now.time):
        return
    last_length = now.window_end - now.window_start
    length = min(max(2 * last_length, _SHORT_WINDOW), schedule.duration - now.time)
    for trigger in range(len(schedule.triggers)):
        for weight in schedule.watched_flows[trigger]:
            if weight:
                length = min(length, _SHORT_WINDOW)
    spare_share = _SPARE_SHARE_OF_BOUNDED_RATES if has_bounded_rates(table) else _SPARE_SHARE

    while True:
        now.window_start = now.time
        now.window_end = now.time + length
        may_be_out_of_range = _bound_over_window(table, run)
        fewest_events = _set_bounding_flows(table, run, LOW) * length
        most_events = _set_bounding_flows(table, run, HIGH) * length
        is_finite = most_events < np.inf
        is_tight = most_events - fewest_events <= _SPARE_CANDIDATES + spare_share * fewest_events
        may_hide_a_bad_rate = may_be_out_of_range and length > _SHORT_WINDOW
        if is_tight and is_finite and not may_hide_a_bad_rate:
            return
        if length < _SHORTEST_WINDOW * max(1.0, now.time):
            if not is_finite:
                now.status = OUT_OF_RANGE
            return
        length /= 2


@inline
def upper_flows(table: ReactionTable, schedule: Schedule, run: Run, bounds_are_stale: bool) -> float:
    """Fill `run.flows` with upper bounds that hold to the end of the window, and return their sum.

    A new window is opened if the last has ended. `bounds_are_stale` says that the rows LOW and HIGH must be filled
    again, because the state has changed or another run has used them.
    """
    now = run.now[0]
    if now.time < now.window_end:
        if bounds_are_stale:
            _bound_over_window(table, run)
        total = _set_bounding_flows(table, run, HIGH)
        if total < np.inf:
            return total
    _open_window(table, schedule, run)
    return _set_bounding_flows(table, run, HIGH)
