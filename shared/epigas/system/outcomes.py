"""The peak and the total of the series that a scenario names as its outcomes, whatever its output step.

Kernels follow a compartment's peak as they do that of the infectious. A flow's peak is its highest day, so runs that
have one as an outcome are recorded on each whole day too.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.system.system import System

_MOST_DAYS = 16_384  # a longer scenario is recorded on every second, fourth, … day, and a flow averaged between


def _days(system: System) -> Floats:
    if all(name in system.layout.local for name in system.outcomes):
        return np.zeros(0)
    gap = 2.0 ** max(0, math.ceil(math.log2(system.duration / _MOST_DAYS)))
    return np.append(np.arange(0, system.duration, gap), system.duration)


def recorded_times(system: System) -> Floats:
    return np.union1d(system.times, _days(system)) if system.outcomes else system.times


def read_outcomes(system: System, states: Floats, peaks: Floats, first_cases: Floats) -> Floats:
    """[outcome, 3, run]: the total, the peak and its time, from states at `recorded_times`."""
    layout, days = system.layout, _days(system)
    on_days, runs = recorded_times(system).searchsorted(days), np.arange(len(states))
    level, figures = peaks.shape[1] - len(system.table.outcomes), []
    for name in system.outcomes:
        slots = layout.series_slots(name, np.arange(layout.groups))
        if name in layout.local:
            figures.append([states[:, -1, slots].sum(axis=1), *peaks[:, level].T])
            level += 1
        else:
            passed = states[:, :, slots].sum(axis=2)[:, on_days]
            if name == "cumulative":
                daily = passed = passed + first_cases[:, None]
            else:
                daily = np.diff(passed, prepend=0) / np.diff(days, prepend=0).clip(1)
            figures.append([passed[:, -1], daily[runs, daily.argmax(axis=1)], days[daily.argmax(axis=1)]])
    return np.array(figures).reshape(len(system.outcomes), 3, len(states))


def at_outputs(system: System, recorded: Floats, axis: int) -> Floats:
    """What was recorded at `recorded_times`, at the output times alone."""
    if recorded.shape[axis] in (0, len(system.times)):
        return recorded
    return recorded.take(recorded_times(system).searchsorted(system.times), axis)
