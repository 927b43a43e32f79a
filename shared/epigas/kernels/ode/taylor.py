"""A Taylor method of order 16, for tables whose flows are products of the state and of rates linear in time.

The series of a product is the Cauchy product of its factors' series, so every order comes from the table itself. A step
is about thirteen times as long as one of Dormand and Prince's, and costs about three times as much. Their method is its
plain twin, and solves all other systems: those with formulas, seasons, saturation, fading contacts, triggers or even
moves.

The series are in powers of τ, the time into the step divided by a guess at its length. That keeps the coefficients
within the range of floats.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.arithmetic import fused
from epigas.kernels.core.formulas import evaluate
from epigas.kernels.core.rates import group_size, set_flows
from epigas.kernels.core.state import INTERRUPTED, OUT_OF_RANGE, STIFF, Run, first_outcome, is_stopped, note_peak
from epigas.kernels.core.table import DENSITY, Schedule, Table
from epigas.kernels.jit import helper, inline
from epigas.kernels.ode.floors import Floors, leeway, lower_floors
from epigas.kernels.ode.integration import LARGEST, TOLERANCE, Outputs, read_gauges

ORDER = 16
WORK = 3  # the cost of a step, in Dormand–Prince steps
_SHORT = (8, 12)  # orders that may do for the last step before a stop
_PROBES = 4  # along a step, for a peak


class Series(NamedTuple):
    """The method's workspace. `x` is empty where the method does not apply."""

    x: Floats  # [entry, order]
    products: Floats  # [reaction, order]: of its two factors
    rates: Floats  # [2, reaction]: at the start of the step, and their rise each day
    pressures: Floats  # [channel, group, order]
    sizes: Floats  # [group, order]
    level: Floats  # [order]: of the people whose peak is sought
    rises: Floats  # [entry]


def new_series(table: Table, size: int) -> Series:
    shapes = ((size,), (len(table.reactions),), (len(table.channels), table.groups), (table.groups,), ())
    x, products, pressures, sizes, level = (np.zeros((*shape, ORDER + 1)) for shape in shapes)
    return Series(x, products, np.zeros((2, len(table.reactions))), pressures, sizes, level, np.zeros(size))


@inline
def can_expand(table: Table, run: Run, series: Series) -> bool:
    """Whether the method applies now. It does not while a group that may fill is empty, as I / N has no series."""
    able = len(series.x) > 0
    for group in range(table.groups if len(table.channels) and not table.closed else 0):
        able &= group_size(table, run.x, group) > 0
    return able


@inline
def _expand_forces(table: Table, run: Run, series: Series, k: int) -> None:
    x, row = series.x, run.now[0].row
    contacts = table.contacts[table.patterns[row, 0]]
    for group in range(table.groups if k == 0 or not table.closed else 0):
        size = 0.0
        for slot in range(group * table.width, group * table.width + table.living):
            size += x[slot, k]
        series.sizes[group, k] = size
    for channel in range(len(table.channels)):
        entry, pressures, forces = table.channels[channel], series.pressures[channel], run.scratch[: table.groups]
        forces.fill(0.0)
        for source in range(table.groups):
            push = 0.0
            for term in range(entry.first_term, entry.last_term):
                push += table.weights[row, term, source] * x[source * table.width + table.terms[term], k]
            if entry.law != DENSITY:
                for j in range(0 if table.closed else k):
                    push -= pressures[source, j] * series.sizes[source, k - j]
                push = push / series.sizes[source, 0] if push != 0 else 0.0
            pressures[source, k], met = push, contacts[source]
            for group in range(len(forces)):
                forces[group] += met[group] * push
        for group in range(table.groups):
            x[entry.force + group, k] = forces[group]


@inline
def _expand(table: Table, run: Run, series: Series, k: int, guess: float) -> float:
    """Find the coefficients of order k + 1 from the lower ones, and return that of the total count of events."""
    x, one, events, scale = series.x, np.uint32(table.sink + 1), 0.0, guess / (k + 1)
    now, following = np.uint32(k), np.uint32(k + 1)
    if len(table.channels):
        _expand_forces(table, run, series, k)
    for entry in range(table.sink + 1):
        x[entry, following] = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        a, b = x[reaction.first], x[reaction.second]
        product = a[now]
        if reaction.second != one:
            product = 0.0
            for j in range(1, k):  # the newest terms come last, so that the rest need not wait for them
                product = fused(a[np.uint32(j)], b[np.uint32(k - j)], product)
            product += a[0] * b[now] + a[now] * b[0] if k else a[0] * b[0]
        flow = series.rates[0, index] * scale * product
        if len(table.stores):
            series.products[index, now] = product
            flow += series.rates[1, index] * guess * scale * series.products[index, k - 1] if k else 0.0
        x[reaction.source, following] -= flow
        x[reaction.target, following] += flow
        x[reaction.tally, following] += flow
        events += flow
    return events


@inline
def _error(table: Table, run: Run, floors: Floors, x: Floats, order: int) -> float:
    """An error estimate from the last two terms of each series. It proposes a step, which `_meets_the_flows` checks."""
    worst, allowed = 0.0, leeway(table, run)
    for i in range(table.sink):
        size = max(abs(x[i, 0]), floors.sizes[i])
        error = max(abs(x[i, order]), abs(x[i, order - 1]) / 8)
        error /= size * allowed if i < len(table.slots) and table.slots[i].carrier else size
        if not error + abs(x[i, order]) < np.inf:
            return np.inf
        worst = max(worst, error)
    return worst


@inline
def _value(coefficients: Floats, order: int, tau: float) -> float:
    value = 0.0
    for k in range(order, -1, -1):
        value = fused(value, tau, coefficients[np.uint32(k)])
    return value


@inline
def _slope(coefficients: Floats, order: int, tau: float) -> float:
    value = 0.0
    for k in range(order, 0, -1):
        value = fused(value, tau, k * coefficients[np.uint32(k)])
    return value


@inline
def _meets_the_flows(
    table: Table, run: Run, floors: Floors, series: Series, order: int, guess: float, end: float
) -> bool:
    """Whether the series' slopes at the end of a step are those that the flows give there.

    Where a chain of empty compartments fills, a series has gaps, and its last terms say nothing of the next.
    """
    now, x, defects = run.now[0], run.scratch, series.rises
    reach = (end - now.time) / guess
    for entry in range(table.sink):
        x[entry], defects[entry] = _value(series.x[entry], order, reach), _slope(series.x[entry], order, reach)
    set_flows(table, run, x, end)
    for index in range(len(table.reactions)):
        reaction, flow = table.reactions[index], run.flows[index] * guess
        defects[reaction.source] += flow
        defects[reaction.target] -= flow
        defects[reaction.tally] -= flow
    allowed, meets = 10 * TOLERANCE * leeway(table, run) * order, True
    for entry in range(table.sink):
        meets &= not abs(defects[entry]) * reach > allowed * max(abs(x[entry]), run.x[entry], floors.sizes[entry])
    return meets


@inline
def _write_outputs(
    table: Table, schedule: Schedule, run: Run, x: Floats, out: Outputs, order: int, guess: float, end: float
) -> None:
    """Write the outputs before `end`. Horner's rule runs on four times at once, so that the processor overlaps them."""
    now, times = run.now[0], schedule.times
    first = last = order * 0 + int(now.output)  # as a signed number
    while times[last] < end:
        last += 1
    for i in range(first, last, 4):
        j, k, m = min(i + 1, last - 1), min(i + 2, last - 1), min(i + 3, last - 1)
        p, q = (times[i] - now.time) / guess, (times[j] - now.time) / guess
        r, s = (times[k] - now.time) / guess, (times[m] - now.time) / guess
        for slot in range(table.recorded):
            a = b = c = d = 0.0
            for power in range(order, -1, -1):
                term = x[slot, np.uint32(power)]
                a, b, c, d = fused(a, p, term), fused(b, q, term), fused(c, r, term), fused(d, s, term)
            states = out.states[:, slot]
            states[i], states[j], states[k], states[m] = max(a, 0.0), max(b, 0.0), max(c, 0.0), max(d, 0.0)
    for output in range(first, last if len(out.gauges) else first):
        for slot in range(table.recorded):
            run.scratch[slot] = out.states[output, slot]
        now.output = output
        read_gauges(table, run, out, run.scratch, times[output])
    now.output = last


@inline
def _seek_peak(table: Table, run: Run, series: Series, level: int, order: int, guess: float, reach: float) -> None:
    outcome, people = level - first_outcome(table), series.level
    first, last = (
        (0, len(table.slots)) if level == 0 or outcome >= 0 else ((level - 1) * table.width, level * table.width)
    )
    people.fill(0.0)
    for slot in range(first, last):
        if table.slots[slot].infectious if outcome < 0 else table.outcomes[outcome, slot] > 0:
            for k in range(order + 1):
                people[k] += series.x[slot, k]
    height = _value(people, order, reach)
    if 4 * max(people[0], height) < run.peaks[level, 0]:
        return
    before = people[1]
    for probe in range(_PROBES):
        low, top = reach * probe / _PROBES, reach * (probe + 1) / _PROBES
        after = _slope(people, order, top)
        if before > 0 > after:
            rising, falling = before, after
            for _ in range(12):  # the rule of false position, as Dowell and Jarratt amend it
                middle = (low * falling - top * rising) / (falling - rising)
                here = _slope(people, order, middle)
                if abs(here) <= 1e-11 * (before - after):
                    break
                if here * falling < 0:
                    low, rising = top, falling
                else:
                    rising *= falling / (falling + here)
                top, falling = middle, here
            note_peak(run, level, _value(people, order, middle), run.now[0].time + middle * guess)
        before = after
    note_peak(run, level, height, run.now[0].time + reach * guess)


@helper
def load_rates(table: Table, run: Run, series: Series, stop: float) -> bool:
    """Load each rate and its slope up to `stop`. False if one goes out of range; Dormand–Prince then finds where."""
    now = run.now[0]
    if len(table.stores):
        evaluate(table, run, run.x, stop)
        for index in range(len(table.reactions)):
            series.rates[1, index] = table.rates[now.row, index]
        evaluate(table, run, run.x, now.time)
    for index in range(len(table.reactions)):
        series.rates[0, index] = table.rates[now.row, index]
        series.rates[1, index] = (
            (series.rates[1, index] - series.rates[0, index]) / (stop - now.time) * bool(len(table.stores))
        )
    return not now.suspect


@helper
def cross_by_series(
    table: Table, schedule: Schedule, run: Run, floors: Floors, out: Outputs, series: Series, stop: float
) -> None:
    """Integrate up to a stop, or until a remnant is dropped."""
    now, x = run.now[0], series.x
    x[table.sink + 1, 0] = 1.0
    while now.time < stop:
        if is_stopped(run.control):
            now.status = INTERRUPTED
            return
        now.work += WORK
        left = stop - now.time
        guess = min(left, now.step if now.step else 1.0)
        if now.work > now.most_work or now.time + guess == now.time:
            now.status = STIFF
            return
        for entry in range(table.sink):
            x[entry, 0] = run.x[entry]
        order, reach, events = ORDER, 0.0, series.level
        for k in range(ORDER):
            events[k] = _expand(table, run, series, k, guess)
            if guess == left and k + 1 in _SHORT and _error(table, run, floors, x, k + 1) < TOLERANCE / 100:
                order, reach = k + 1, 1.0
                break
        if order == ORDER:
            reach = min(
                10.0, math.sqrt(math.sqrt(math.sqrt(math.sqrt(TOLERANCE / _error(table, run, floors, x, ORDER)))))
            )
            now.step = guess * max(reach, 1e-6)
            if not reach > 0:
                continue
        end = stop if reach * guess >= left else now.time + reach * guess
        while not _meets_the_flows(table, run, floors, series, order, guess, end):
            now.step = (end - now.time) / 2
            end = now.time + now.step if now.time + now.step < end else now.time
        reach = (end - now.time) / guess
        now.events += reach * _value(events, order - 1, reach)
        _write_outputs(table, schedule, run, x, out, order, guess, end)
        for level in range(len(run.peaks)):
            _seek_peak(table, run, series, level, order, guess, reach)
        for entry in range(table.sink):
            run.x[entry] = _value(x[entry], order, reach)
        for index in range(len(table.reactions) if len(table.stores) else 0):
            series.rates[0, index] += series.rates[1, index] * (end - now.time)
        now.time = end
        for slot in range(len(table.slots)):
            series.rises[slot] = x[slot, 1]
            if not run.x[slot] < LARGEST:
                now.status = OUT_OF_RANGE
                return
        if lower_floors(table, run, series.rises, floors) or not can_expand(table, run, series):
            return
