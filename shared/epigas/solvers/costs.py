"""Estimates of the work that a run takes."""

from typing import NamedTuple

import numpy as np

from epigas.errors import InputError
from epigas.solvers.failures import BadRateError
from epigas.solvers.ode import solve_ode
from epigas.system.system import System


class Workload(NamedTuple):
    events: float
    peak: float  # the most who are infectious at once


def expected_workload(system: System) -> Workload:
    """The events and the peak of one exact run, estimated from the ODE.

    It solves with and without the interventions, and takes whichever has more events.
    """
    ends, trajectories, errors = np.array([0, system.duration]), [], []
    for each in [system, system.plain] if system.interventions else [system]:
        try:
            trajectories.append(solve_ode(each, ends, seconds=2))
        except InputError as error:
            if each is system and isinstance(error, BadRateError):
                raise
            errors.append(error)
    if not trajectories:
        raise errors[-1]
    busiest = max(trajectories, key=lambda trajectory: trajectory.events)
    return Workload(busiest.events, float(busiest.peaks[0, 0]))


def event_seconds(system: System) -> float:
    """Roughly what it costs to find all flows and act on them once."""
    layout = system.layout
    forces = len(layout.channelled) * (20 + layout.groups * (5 + layout.width + layout.groups / 8))
    triggers = len(system.phases.triggered) * (layout.recorded + len(layout.reactions))
    return 1e-9 * (16 + 2.5 * len(layout.reactions) + forces + triggers) + system.formula_seconds * (
        1 + 3 * system.is_timed
    )


def binomial_step_seconds(system: System) -> float:
    return event_seconds(system) + 3e-8 * len(system.layout.reactions)
