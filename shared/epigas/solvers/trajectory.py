"""The result of a deterministic solve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.schema.solution import Switch
from epigas.solvers.state import State
from epigas.system.system import System


@dataclass(frozen=True)
class Trajectory:
    states: Floats  # [output time, recorded slot]
    gauges: Floats  # [output time, group, 4]
    peaks: Floats  # [level, 2]
    switches: list[Switch]
    events: float  # how many an exact run would have
    steps: float = 0  # the work that it took, in explicit steps
    rising: bool = False  # whether the infected are increasing at the end
    underflowed: bool = False  # whether a remnant fell below the range of floats
    history: Floats | None = None  # of the RGB recurrence
    short: Sequence[float] = ()  # the people whom each move did not find
    outcomes: Floats | None = None  # [outcome, 3, 1]
    flows: Floats | None = None  # [output time, reaction]
    rt: Floats | None = None  # [1 + group, output time]: in the whole population, and then in each group; or NaN
    rt_stride: int = 1  # rt was worked out at one output time in so many


def switches_of(state: State) -> list[Switch]:
    """Each time that a trigger switched on or off in the first run."""
    triggered, runs = state.variants.system.phases.triggered, state.runs
    return [
        Switch(intervention=triggered[int(trigger)].index, time=moment, on=bool(on))
        for trigger, moment, on in runs.log[0, : runs.now["switches"][0]].tolist()
    ]


def phases_at(system: System, switches: list[Switch], times: Floats) -> Ints:
    """The phase that is in force at each time."""
    phases, on = system.phases, np.zeros(len(times), np.int64)
    bits = {change.index: 1 << place for place, change in enumerate(phases.triggered)}
    for switch in switches:
        on[times >= switch.time] ^= bits[switch.intervention]
    return phases.lookup[np.searchsorted(phases.starts, times, side="right") - 1, on]


def attack_rate(system: System, x: Floats) -> float:
    """The share of the starting population that has been infected, in a state."""
    new = x[system.layout.series_slots("cumulative", np.arange(system.layout.groups))].sum()
    return float(new + system.first_cases.sum()) / system.population.total
