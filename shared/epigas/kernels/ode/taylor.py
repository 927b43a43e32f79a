"""A Taylor series method of order 16, the fast way to solve the ODE of most models. `explicit.py` calls it.

Each step expands every entry of the state as a power series in time. A reaction's flow is a rate times two entries
(see `core/table.py`), and the series of a product is the Cauchy product of its factors' series. So the coefficients up
to order k give those of the flows, and integrating the flows gives the state's coefficients of order k + 1.

A step is about thirteen times as long as one of Dormand and Prince's, and costs about three times as much. It needs
rates that are constant or linear in time. Dormand–Prince solves all other models: those with formulas, seasons,
saturating or fading transmission, interventions that a threshold triggers, or campaigns that move people day by day.

The series are in powers of τ = (the time into the step) / `time_scale`, where the scale is a guess at the step's
length. That keeps the coefficients within the range of floats.

The state's entries before `table.sink` evolve in time, and the first of those are the people in each *slot* (a stage of
a compartment in a group). A *channel* is a route of infection whose force has an entry of its own. `run.now[0]` is the
record of a run's scalars. Indices are cast to unsigned integers in hot loops, to spare numba a test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.arithmetic import fma
from epigas.kernels.core.formulas import CURRENT_MATRIX, evaluate_coefficients
from epigas.kernels.core.rates import group_size, set_flows
from epigas.kernels.core.state import INTERRUPTED, OUT_OF_RANGE, STIFF, Run, is_stopped
from epigas.kernels.core.table import DENSITY, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline
from epigas.kernels.ode.floors import Floors, carrier_error_factor, update_floors
from epigas.kernels.ode.integration import LARGEST, TOLERANCE, Outputs
from epigas.kernels.ode.taylor_outputs import note_series_peak, polynomial_slope, polynomial_value, write_outputs

# Chosen by judgement: a higher order takes longer steps, but a step's cost grows with the square of its order.
# `advance_by_taylor` takes a sixteenth root, which must change with it.
ORDER = 16
_WORK_PER_STEP = 3  # the cost of a step, in the Dormand–Prince steps in which a run's allowance is counted

# The control of the step's length and order. All are chosen by judgement, and trade speed against accuracy.
_FIRST_TIME_SCALE = 1.0  # days
_MOST_STEP_FACTOR = 10.0  # the limits on the change from one step's time scale to the next
_LEAST_STEP_FACTOR = 1e-6
_LOWER_ORDERS = (8, 12)  # these may do for a last step, which a scheduled change cuts short …
_LOWER_ORDER_TOLERANCE = TOLERANCE / 100  # … if its error is under this
_PENULTIMATE_TERM_DISCOUNT = 8  # the last term may be 0 by chance, so the one before also counts, divided by this
_DEFECT_TOLERANCE = 10 * TOLERANCE  # for `_has_small_defect`; it is looser, to catch only a badly misjudged error

_AT_START, _DAILY_CHANGE = range(2)  # the rows of `Series.rates`


class Series(NamedTuple):
    """The method's workspace. An axis that is called `power` holds the coefficients of a series in τ."""

    x: Floats  # [entry, power]: the state; it is empty for a model that the method cannot solve
    products: Floats  # [reaction, power]: the product of its two entries, kept only if rates change with time
    rates: Floats  # [2, reaction]: at the start of the step, and their change each day
    pressures: Floats  # [channel, group, power]: the group's weighted I / N, or just I if density-dependent
    sizes: Floats  # [group, power]: N
    spare_series: Floats  # [power]: room for the count of events, and then for each count whose peak is sought
    spare_state: Floats  # [entry]: room for the defects, and then for the slopes


def new_taylor_workspace(table: ReactionTable, size: int) -> Series:
    """Allocate the workspace for a state of `size` entries. A size of 0 turns the method off."""
    powers = ORDER + 1
    return Series(
        x=np.zeros((size, powers)),
        products=np.zeros((len(table.reactions), powers)),
        rates=np.zeros((2, len(table.reactions))),
        pressures=np.zeros((len(table.channels), table.groups, powers)),
        sizes=np.zeros((table.groups, powers)),
        spare_series=np.zeros(powers),
        spare_state=np.zeros(size),
    )


@inline
def can_expand(table: ReactionTable, run: Run, series: Series) -> bool:
    """Say whether the method applies now. It does not while a group is empty but may fill: I / N then has no series."""
    applies = len(series.x) > 0
    if len(table.channels) and not table.closed:
        for group in range(table.groups):
            applies &= group_size(table, run.x, group) > 0
    return applies


@helper
def load_rates(table: ReactionTable, run: Run, series: Series, stop: float) -> bool:
    """Load each reaction's rate, and its daily change up to the time `stop`.

    Returns False if a rate turns negative or undefined. Dormand–Prince then takes over, and finds when it does so.
    """
    now = run.now[0]
    rates_change = len(table.stores) > 0  # The table has a store for each coefficient that varies.
    if rates_change:
        evaluate_coefficients(table, run, run.x, stop)
        for index in range(len(table.reactions)):
            series.rates[_DAILY_CHANGE, index] = table.rates[now.row, index]  # This holds the final rate for now.
        evaluate_coefficients(table, run, run.x, now.time)
    for index in range(len(table.reactions)):
        rate_at_start = table.rates[now.row, index]
        series.rates[_AT_START, index] = rate_at_start
        if rates_change:
            rate_at_stop = series.rates[_DAILY_CHANGE, index]
            series.rates[_DAILY_CHANGE, index] = (rate_at_stop - rate_at_start) / (stop - now.time)
    return not now.suspect


@inline
def _expand_forces(table: ReactionTable, run: Run, series: Series, k: int) -> None:
    """Find the coefficient of order k in each force of infection, from the state's coefficients up to that order."""
    x = series.x
    row = run.now[0].row
    contacts = table.contacts[table.contact_indices[row, CURRENT_MATRIX]]
    if k == 0 or not table.closed:  # In a closed population, N has only its constant term.
        for group in range(table.groups):
            size = 0.0
            for slot in range(group * table.slots_per_group, group * table.slots_per_group + table.living_slots):
                size += x[slot, k]
            series.sizes[group, k] = size

    for channel in range(len(table.channels)):
        definition = table.channels[channel]
        pressures = series.pressures[channel]
        forces = run.scratch[: table.groups]
        forces.fill(0.0)
        for infecting_group in range(table.groups):
            pressure = 0.0
            for term in range(definition.first_term, definition.last_term):
                slot = infecting_group * table.slots_per_group + table.terms[term]
                pressure += table.weights[row, term, infecting_group] * x[slot, k]
            if definition.law != DENSITY:
                # The series of P = I / N follows from P N = I: P[k] = (I[k] − Σ over j < k of P[j] N[k − j]) / N[0].
                if not table.closed:
                    for j in range(k):
                        pressure -= pressures[infecting_group, j] * series.sizes[infecting_group, k - j]
                pressure = pressure / series.sizes[infecting_group, 0] if pressure != 0 else 0.0
            pressures[infecting_group, k] = pressure
            contact_rates = contacts[infecting_group]
            for group in range(len(forces)):
                forces[group] += contact_rates[group] * pressure
        for group in range(table.groups):
            x[definition.force + group, k] = forces[group]


@inline
def _expand_one_order(table: ReactionTable, run: Run, series: Series, k: int, time_scale: float) -> float:
    """Find the state's coefficients of order k + 1 from the lower ones.

    Returns the coefficient of that order in the integral of all flows, which estimates the events in a stochastic run.
    """
    x = series.x
    constant_one = np.uint32(table.sink + 1)  # the entry that is the second factor of a linear flow
    this_order = np.uint32(k)
    next_order = np.uint32(k + 1)
    integration_factor = time_scale / (k + 1)  # The integral of τᵏ over time is this times τᵏ⁺¹.
    if len(table.channels):
        _expand_forces(table, run, series, k)
    for entry in range(table.sink + 1):
        x[entry, next_order] = 0.0

    events = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        first, second = x[reaction.first], x[reaction.second]
        product = first[this_order]
        if reaction.second != constant_one:
            # This is the Cauchy product. The two terms with the newest coefficients come last, so that the processor
            # can sum the rest without waiting for them.
            product = 0.0
            for j in range(1, k):
                product = fma(first[np.uint32(j)], second[np.uint32(k - j)], product)
            if k == 0:
                product += first[0] * second[0]
            else:
                product += first[0] * second[this_order] + first[this_order] * second[0]
        moved = series.rates[_AT_START, index] * integration_factor * product
        if len(table.stores):  # The rate has a term in τ too, which multiplies the product's term of order k − 1.
            series.products[index, this_order] = product
            if k > 0:
                rate_slope = series.rates[_DAILY_CHANGE, index] * time_scale
                moved += rate_slope * integration_factor * series.products[index, k - 1]
        x[reaction.source, next_order] -= moved
        x[reaction.target, next_order] += moved
        x[reaction.tally, next_order] += moved
        events += moved
    return events


@inline
def _estimate_error(table: ReactionTable, run: Run, floors: Floors, coefficients: Floats, order: int) -> float:
    """Estimate the largest relative error of any entry at τ = 1, from the last two terms of its series."""
    worst_error = 0.0
    # The *carriers*, who are infectious or on the way to it, may have a larger error once they are dying out for good.
    carrier_factor = carrier_error_factor(table, run)
    for entry in range(table.sink):
        # An entry's floor is the size under which its error is judged absolutely (see `floors.py`).
        size = max(abs(coefficients[entry, 0]), floors.sizes[entry])
        if entry < len(table.slots) and table.slots[entry].carrier:
            size *= carrier_factor
        last_term = abs(coefficients[entry, order])
        error = max(last_term, abs(coefficients[entry, order - 1]) / _PENULTIMATE_TERM_DISCOUNT) / size
        if not error + last_term < np.inf:  # This catches a NaN in either.
            return np.inf
        worst_error = max(worst_error, error)
    return worst_error


@inline
def _has_small_defect(
    table: ReactionTable, run: Run, floors: Floors, series: Series, order: int, time_scale: float, end: float
) -> bool:
    """Check a step by its *defect*: the gap, at its end, between the series' slopes and those that the ODE gives.

    The estimate of the error is not enough. Where a chain of empty compartments fills, a series has runs of terms that
    are 0, so its last terms say nothing of the next.
    """
    x_at_end = run.scratch
    defects = series.spare_state
    tau = (end - run.now[0].time) / time_scale
    for entry in range(table.sink):
        x_at_end[entry] = polynomial_value(series.x[entry], order, tau)
        defects[entry] = polynomial_slope(series.x[entry], order, tau)
    set_flows(table, run, x_at_end, end)
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        flow = run.flows[index] * time_scale
        defects[reaction.source] += flow
        defects[reaction.target] -= flow
        defects[reaction.tally] -= flow

    # The defect grows as τ to the power `order`, so the error that it leaves is about defect × τ / order.
    allowed = _DEFECT_TOLERANCE * carrier_error_factor(table, run) * order
    is_small = True
    for entry in range(table.sink):
        size = max(abs(x_at_end[entry]), run.x[entry], floors.sizes[entry])
        is_small &= not abs(defects[entry]) * tau > allowed * size
    return is_small


@inline
def _take_step(
    table: ReactionTable,
    schedule: Schedule,
    run: Run,
    outputs: Outputs,
    series: Series,
    order: int,
    time_scale: float,
    end: float,
) -> None:
    """Follow the series to the time `end`: write its outputs, note peaks, and update the state and the rates."""
    now = run.now[0]
    tau = (end - now.time) / time_scale
    event_series = series.spare_series  # It has no constant term, so it is stored from the power 1.
    now.events += tau * polynomial_value(event_series, order - 1, tau)
    write_outputs(table, schedule, run, series.x, outputs, order, time_scale, end)
    for level in range(len(run.peaks)):  # A *level* is a count of people whose peak is followed.
        note_series_peak(table, run, series.x, series.spare_series, level, order, time_scale, tau)
    for entry in range(table.sink):
        run.x[entry] = polynomial_value(series.x[entry], order, tau)
    if len(table.stores):
        for index in range(len(table.reactions)):
            series.rates[_AT_START, index] += series.rates[_DAILY_CHANGE, index] * (end - now.time)
    now.time = end


@helper
def advance_by_taylor(
    table: ReactionTable, schedule: Schedule, run: Run, floors: Floors, outputs: Outputs, series: Series, stop: float
) -> None:
    """Integrate a run up to the time `stop`, and write its outputs on the way. `load_rates` must be called first.

    It returns sooner if the run fails, a negligible remnant of infection is set to 0, or the method ceases to apply.
    """
    now = run.now[0]
    series.x[table.sink + 1, 0] = 1.0  # the series of the state's constant 1
    while now.time < stop:
        if is_stopped(run.control):
            now.status = INTERRUPTED
            return
        now.work += _WORK_PER_STEP
        time_left = stop - now.time
        time_scale = min(time_left, now.step if now.step else _FIRST_TIME_SCALE)
        if now.work > now.most_work or now.time + time_scale == now.time:
            now.status = STIFF
            return

        # Expand the present state. A step that reaches the stop may be short enough for a lower order.
        for entry in range(table.sink):
            series.x[entry, 0] = run.x[entry]
        event_series = series.spare_series
        order = ORDER
        for k in range(ORDER):
            event_series[k] = _expand_one_order(table, run, series, k, time_scale)
            may_end_here = time_scale == time_left and k + 1 in _LOWER_ORDERS
            if may_end_here and _estimate_error(table, run, floors, series.x, k + 1) < _LOWER_ORDER_TOLERANCE:
                order = k + 1
                break

        # The step's length is chosen afterwards, as the τ at which the error would just meet the tolerance.
        tau = 1.0
        if order == ORDER:
            headroom = TOLERANCE / _estimate_error(table, run, floors, series.x, ORDER)
            sixteenth_root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(headroom))))  # The error grows as τ¹⁶.
            tau = min(_MOST_STEP_FACTOR, sixteenth_root)
            now.step = time_scale * max(tau, _LEAST_STEP_FACTOR)
            if not tau > 0:  # The coefficients have overflowed, so it tries again on a shorter scale.
                continue
        end = stop if tau * time_scale >= time_left else now.time + tau * time_scale
        while not _has_small_defect(table, run, floors, series, order, time_scale, end):
            now.step = (end - now.time) / 2
            halfway = now.time + now.step
            end = halfway if halfway < end else now.time  # Rounding must not keep the step from shrinking.
        _take_step(table, schedule, run, outputs, series, order, time_scale, end)

        starting_slopes = series.spare_state
        for slot in range(len(table.slots)):
            starting_slopes[slot] = series.x[slot, 1]
            if not run.x[slot] < LARGEST:
                now.status = OUT_OF_RANGE
                return
        dropped_remnant = update_floors(table, run, starting_slopes, floors)
        if dropped_remnant or not can_expand(table, run, series):
            return
