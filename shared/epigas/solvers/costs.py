"""Estimates of the work that a run takes."""

from contextlib import suppress

import numpy as np

from epigas.errors import InputError
from epigas.solvers.ode import solve_ode
from epigas.system.system import System


def expected_events(system: System) -> tuple[float, float]:
    """The events and the peak of one exact run, from the ODE. Interventions that cut them down are not counted on."""
    ends = np.array([0, system.duration])
    trajectories = [solve_ode(system.plain, ends, seconds=2)]
    with suppress(InputError):
        trajectories += [solve_ode(system, ends, seconds=2)] if system.interventions else []
    busiest = max(trajectories, key=lambda trajectory: trajectory.events)
    return busiest.events, float(busiest.peaks[0, 0])


def event_seconds(system: System) -> float:
    """Roughly what it costs to find all flows and act on them once."""
    layout = system.layout
    forces = len(layout.channelled) * (20 + layout.groups * (5 + layout.width + layout.groups / 8))
    triggers = len(system.phases.triggered) * (layout.recorded + len(layout.reactions))
    return 1e-9 * (16 + 2.5 * len(layout.reactions) + forces + triggers)
