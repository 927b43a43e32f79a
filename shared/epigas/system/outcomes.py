"""Reads the total, the peak and the peak's time of each series that a scenario names in `outcomes`.

The solvers call this after a run. These three numbers, an outcome's figures, must not depend on the scenario's output
step. For a compartment, such as hospital beds, the solver tracks the peak between outputs. For a flow, such as
admissions, the peak is its highest day, so runs that have a flow as an outcome are recorded on each whole day as well
as at the output times.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.system.system import System

# A longer scenario is recorded on every second, fourth, … day, and a flow is averaged in between. The limit, about 45
# years, is chosen by judgement: a higher one would take more memory for each run, and a lower one would blunt more
# peaks.
_MOST_DAYS = 16_384


def _days_for_flows(system: System) -> Floats:
    """List the days on which flows are read, ending with the duration. There are none if no outcome is a flow."""
    if all(name in system.layout.slots_in_group for name in system.outcomes):  # All are compartments.
        return np.zeros(0)
    doublings = max(0, math.ceil(math.log2(system.duration / _MOST_DAYS)))
    return np.append(np.arange(0, system.duration, 2.0**doublings), system.duration)


def recorded_times(system: System) -> Floats:
    """List all the times at which a solver must record the state: the output times, and the days that flows need."""
    return np.union1d(system.times, _days_for_flows(system)) if system.outcomes else system.times


def read_outcomes(system: System, states: Floats, peaks: Floats, first_cases: Floats) -> Floats:
    """Find each outcome's total, its peak and the time of that peak. Returns [outcome, 3, run].

    It takes states[run, recorded time, entry], the people infected at time 0 in first_cases[run], and the heights and
    times that the solver tracked in peaks[run, quantity, 2]. A compartment's total is its size at the end.
    """
    layout = system.layout
    days = _days_for_flows(system)
    day_indices = recorded_times(system).searchsorted(days)
    peak_index = peaks.shape[1] - len(system.table.outcomes)  # The outcomes' peaks follow those of the infectious.
    figures = []
    for name in system.outcomes:
        entries = layout.series_slots(name, np.arange(layout.groups))
        if name in layout.slots_in_group:
            final_size = states[:, -1, entries].sum(axis=1)
            peak, peak_time = peaks[:, peak_index].T
            figures.append([final_size, peak, peak_time])
            peak_index += 1
        else:
            running_total = states[:, :, entries].sum(axis=2)[:, day_indices]
            figures.append(_flow_figures(name, running_total, days, first_cases))
    return np.array(figures).reshape(len(system.outcomes), 3, len(states))


def _flow_figures(name: str, running_total: Floats, days: Floats, first_cases: Floats) -> list[Floats]:
    """Find the total, the peak and its day, each as [run], of a series that is counted in running_total[run, day]."""
    if name == "cumulative":
        running_total = running_total + first_cases[:, None]
        daily_values = running_total
    else:
        # This is the mean flow a day since the last reading. A part of a day, as at the end, is not scaled up.
        daily_values = np.diff(running_total, prepend=0) / np.diff(days, prepend=0).clip(min=1)
    peak_indices = daily_values.argmax(axis=1)
    peak = daily_values[np.arange(len(daily_values)), peak_indices]
    return [running_total[:, -1], peak, days[peak_indices]]


def at_outputs(system: System, recorded: Floats, axis: int) -> Floats:
    """Drop the extra days from an array that has `recorded_times` along `axis`, leaving the output times."""
    if recorded.shape[axis] in (0, len(system.times)):  # It is empty, or has no extra days.
        return recorded
    return recorded.take(recorded_times(system).searchsorted(system.times), axis)
