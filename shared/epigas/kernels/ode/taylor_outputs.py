"""Reads outputs and peaks from the polynomials of one step of the Taylor method (`taylor.py`).

That method gives each entry of the state as a polynomial, `coefficients[entry, power]`, up to the power `order`. Its
variable is τ = (the time into the step) / `time_scale`. The polynomials are accurate all along the step, so the states
at output times need no further interpolation.

`run.now[0]` is the record of a run's scalars, and its time is still that of the step's start. `fma(a, b, c)` is
a × b + c. Powers are cast to unsigned integers, which spares numba a test for a negative index.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.arithmetic import fma
from epigas.kernels.core.state import PEAK_HEIGHT, Run, note_peak
from epigas.kernels.core.table import ReactionTable, Schedule
from epigas.kernels.jit import inline
from epigas.kernels.ode.integration import Outputs, record_rt_terms
from epigas.kernels.ode.peaks import counts_towards, slot_range

# The settings of the search for a peak. All are chosen by judgement, and trade time against the chance of missing one.
_PEAK_PROBES = 4  # the parts into which a step is cut, since a long one may hold a trough as well as a peak
_MOST_RISE_IN_A_STEP = 4  # a count is taken not to rise within a step to over this many times the higher of its ends
_MOST_ROOT_ITERATIONS = 12
_SLOPE_TOLERANCE = 1e-11  # the slope that counts as 0, relative to its fall across the part that holds the peak


@inline
def polynomial_value(coefficients: Floats, order: int, tau: float) -> float:
    """Evaluate a polynomial at τ, by Horner's rule."""
    value = 0.0
    for power in range(order, -1, -1):
        value = fma(value, tau, coefficients[np.uint32(power)])
    return value


@inline
def polynomial_slope(coefficients: Floats, order: int, tau: float) -> float:
    """Evaluate a polynomial's derivative with respect to τ."""
    slope = 0.0
    for power in range(order, 0, -1):
        slope = fma(slope, tau, power * coefficients[np.uint32(power)])
    return slope


@inline
def write_outputs(
    table: ReactionTable,
    schedule: Schedule,
    run: Run,
    coefficients: Floats,
    outputs: Outputs,
    order: int,
    time_scale: float,
    end: float,
) -> None:
    """Write the outputs whose times come before `end`. An entry that error has taken below 0 is recorded as 0."""
    now = run.now[0]
    times = schedule.times
    first_output = int(np.int64(now.output))  # The record holds it unsigned, and the sums below need it signed.
    end_output = first_output
    while times[end_output] < end:
        end_output += 1

    # Horner's rule runs on four times at once, so that the processor overlaps them. If fewer are left, the last is
    # simply repeated.
    for output_0 in range(first_output, end_output, 4):
        output_1 = min(output_0 + 1, end_output - 1)
        output_2 = min(output_0 + 2, end_output - 1)
        output_3 = min(output_0 + 3, end_output - 1)
        tau_0 = (times[output_0] - now.time) / time_scale
        tau_1 = (times[output_1] - now.time) / time_scale
        tau_2 = (times[output_2] - now.time) / time_scale
        tau_3 = (times[output_3] - now.time) / time_scale
        for entry in range(table.recorded):
            value_0 = value_1 = value_2 = value_3 = 0.0
            for power in range(order, -1, -1):
                coefficient = coefficients[entry, np.uint32(power)]
                value_0 = fma(value_0, tau_0, coefficient)
                value_1 = fma(value_1, tau_1, coefficient)
                value_2 = fma(value_2, tau_2, coefficient)
                value_3 = fma(value_3, tau_3, coefficient)
            recorded = outputs.states[:, entry]
            recorded[output_0] = max(value_0, 0.0)
            recorded[output_1] = max(value_1, 0.0)
            recorded[output_2] = max(value_2, 0.0)
            recorded[output_3] = max(value_3, 0.0)

    if len(outputs.rt_terms):  # These are the sums from which Rt follows, if it is wanted.
        for output in range(first_output, end_output):
            for entry in range(table.recorded):
                run.scratch[entry] = outputs.states[output, entry]
            now.output = output
            record_rt_terms(table, run, outputs, run.scratch, times[output])
    now.output = end_output


@inline
def _find_turning_point(
    polynomial: Floats, order: int, older: float, older_slope: float, newer: float, newer_slope: float
) -> float:
    """Find the τ at which a polynomial's slope is 0, between `older` where it rises and `newer` where it falls.

    This is the Pegasus method of Dowell and Jarratt (1972). It is the rule of false position, but it scales down the
    slope at an end of the bracket that stays put, so that both ends close in.
    """
    tolerance = _SLOPE_TOLERANCE * (older_slope - newer_slope)
    tau = newer
    for _ in range(_MOST_ROOT_ITERATIONS):
        tau = (older * newer_slope - newer * older_slope) / (newer_slope - older_slope)
        slope = polynomial_slope(polynomial, order, tau)
        if abs(slope) <= tolerance:
            break
        if slope * newer_slope < 0:
            older = newer
            older_slope = newer_slope
        else:
            older_slope *= newer_slope / (newer_slope + slope)
        newer = tau
        newer_slope = slope
    return tau


@inline
def note_series_peak(
    table: ReactionTable,
    run: Run,
    coefficients: Floats,
    polynomial: Floats,
    level: int,
    order: int,
    time_scale: float,
    last_tau: float,
) -> None:
    """Note the highest point of a *level*, a count whose peak is followed (see `peaks.py`), for τ up to `last_tau`.

    `polynomial` is room for the level's own coefficients.
    """
    # A level is a sum of *slots*, the entries of the state that hold people, so its polynomial is the sum of theirs.
    polynomial.fill(0.0)
    first_slot, end_slot = slot_range(table, level)
    for slot in range(first_slot, end_slot):
        if counts_towards(table, level, slot):
            for power in range(order + 1):
                polynomial[power] += coefficients[slot, power]

    height_at_start = polynomial[0]
    height_at_end = polynomial_value(polynomial, order, last_tau)
    if _MOST_RISE_IN_A_STEP * max(height_at_start, height_at_end) < run.peaks[level, PEAK_HEIGHT]:
        return  # The whole step is too far below the peak so far to beat it.

    slope_before = polynomial[1]
    for probe in range(_PEAK_PROBES):
        tau_before = last_tau * probe / _PEAK_PROBES
        tau_after = last_tau * (probe + 1) / _PEAK_PROBES
        slope_after = polynomial_slope(polynomial, order, tau_after)
        if slope_before > 0 > slope_after:
            tau = _find_turning_point(polynomial, order, tau_before, slope_before, tau_after, slope_after)
            note_peak(run, level, polynomial_value(polynomial, order, tau), run.now[0].time + tau * time_scale)
        slope_before = slope_after
    note_peak(run, level, height_at_end, run.now[0].time + last_tau * time_scale)
