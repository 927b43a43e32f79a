"""`Trajectory`, the result of one deterministic solve, and a few things that are read from it.

`Model.solve` returns one, and the analyses turn it into series and summaries. A *slot* is one entry of the state: the
people in one stage of one compartment in one group, or here also a running total, such as that of infections. A
*trigger* is an intervention that switches on and off as a series crosses a threshold. A *phase* is a combination of
interventions that are in force together. An *outcome* is a compartment or a flow, such as deaths, whose total and peak
the request asks for.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.schema.solution import Switch
from epigas.solvers.state import State
from epigas.system.system import System

# The ODE can record four sums, which `kernels/ode/integration.py` names. The ratio of the first two is Rt. That of the
# other two is the *novelty* of contacts, the chance that a meeting is with someone not met before.
RT_TERMS = 4


@dataclass(frozen=True)
class Trajectory:
    """The course of a deterministic epidemic. A field is None or empty where the solve did not record it."""

    states: Floats  # [output time, recorded slot]
    rt_terms: Floats  # [output time, group, term]
    # [level, 2]: the height and the time of the peak of the infectious in total, then of those in each group if there
    # are several, and then of each outcome.
    peaks: Floats
    switches: list[Switch]  # of the triggers
    events: float  # how many an exact stochastic run would have
    steps: float = 0  # the work that it took, in steps of the explicit integrator, or in collisions
    rising: bool = False  # whether the infected are increasing at the end
    underflowed: bool = False  # whether a remnant of infection fell below the range of floats
    # [collision, column]: the counts at every step, only for the model of colliding molecules in `rgb.py`.
    history: Floats | None = None
    shortfalls: Sequence[float] = ()  # for each intervention that moves people, how many of them it did not find
    outcomes: Floats | None = None  # [outcome, 3, 1]: the total, the peak and its time
    flows: Floats | None = None  # [output time, reaction], in people a day
    rt: Floats | None = None  # [1 + group, output time]: in the whole population, and then in each group; or NaN
    rt_stride: int = 1  # 3 would mean that `rt` was worked out at every third output time, to save work


def switches_of(state: State) -> list[Switch]:
    """List each time that a trigger switched on or off in the state's first run."""
    triggers = state.variants.system.phases.triggered
    switch_count = state.runs.now["switches"][0]
    log = state.runs.switch_log[0, :switch_count].tolist()
    return [Switch(intervention=triggers[int(trigger)].index, time=time, on=bool(on)) for trigger, time, on in log]


def phases_at(system: System, switches: list[Switch], times: Floats) -> Ints:
    """Give the index of the phase that is in force at each time.

    That follows from the *segment*, which is the stretch between two dates on which the interventions change, and from
    which triggers are on.
    """
    phases = system.phases
    bit_of_intervention = {trigger.index: 1 << bit for bit, trigger in enumerate(phases.triggered)}
    triggers_on = np.zeros(len(times), np.int64)  # a bit for each trigger
    for switch in switches:
        triggers_on[times >= switch.time] ^= bit_of_intervention[switch.intervention]
    segments = np.searchsorted(phases.starts, times, side="right") - 1
    return phases.lookup[segments, triggers_on]


def attack_rate(system: System, x: Floats) -> float:
    """Give the share of the starting population that has been infected in the state `x[slot]`, first cases included."""
    all_groups = np.arange(system.layout.groups)
    infections = x[system.layout.series_slots("cumulative", all_groups)].sum()
    return float(infections + system.first_cases.sum()) / system.population.total
