"""Estimate the work of a stochastic run before it is made.

The estimates decide whether the method `auto` picks exact simulation or binomial steps, how short a binomial step is
affordable, and how a job is divided. They come from the model's size and never from a clock, so a request is treated
alike on every machine. A *system* is a model with its population and interventions, as arrays.
"""

from typing import NamedTuple

import numpy as np

from epigas.errors import InputError
from epigas.solvers.failures import BadRateError
from epigas.solvers.ode import solve_ode
from epigas.system.system import System

# The most work to spend on a solve that is made only for an estimate. It was chosen by judgement: more would delay the
# answer to a request, and less would leave more models without an estimate.
_SOLVE_SECONDS = 2

# Rough costs of the compiled code's operations. A *reaction* is one transition in one group.
_NANOSECOND = 1e-9
_EVENT_NANOSECONDS = 16  # for each event, whatever the model's size
_REACTION_NANOSECONDS = 2.5  # to find one flow
_FORCE_NANOSECONDS = 20  # to find one force of infection, before the work for each group
_GROUP_NANOSECONDS = 5  # for each group in a force of infection
_CONTACTS_PER_NANOSECOND = 8  # entries of the contact matrix
_TIMED_EVALUATIONS = 4  # of the formulas for one event, where they vary with time
_BINOMIAL_DRAW_SECONDS = 3e-8


class Workload(NamedTuple):
    """What decides the cost of one exact run."""

    events: float  # infections, recoveries and all other transitions of one person
    peak: float  # the most who are infectious at once


def expected_workload(system: System) -> Workload:
    """Estimate the events and the peak of one exact run from the ODE.

    It solves with and without the interventions, and takes whichever has more events.
    """
    start_and_end = np.array([0, system.duration])
    candidates = [system, system.without_interventions] if system.interventions else [system]
    trajectories = []
    errors = []
    for candidate in candidates:
        try:
            trajectories.append(solve_ode(candidate, start_and_end, seconds=_SOLVE_SECONDS))
        except InputError as error:
            if candidate is system and isinstance(error, BadRateError):
                raise  # a faulty formula in the scenario itself would spoil the stochastic runs too
            errors.append(error)
    if not trajectories:
        raise errors[-1]
    busiest = max(trajectories, key=lambda trajectory: trajectory.events)
    peak_height, _ = busiest.peaks[0]  # the first row is for the infectious in all groups together
    return Workload(busiest.events, float(peak_height))


def event_seconds(system: System) -> float:
    """Estimate what it costs to find all flows and act on them once, as one event of an exact run does."""
    layout = system.layout
    reactions = len(layout.reactions)
    # For each group, a force of infection sums over its compartments and over its row of the contact matrix.
    per_group = _GROUP_NANOSECONDS + layout.slots_per_group + layout.groups / _CONTACTS_PER_NANOSECOND
    forces = len(layout.channelled) * (_FORCE_NANOSECONDS + layout.groups * per_group)
    # Each *trigger*, an intervention that switches at a threshold, looks through all counts and flows.
    triggers = len(system.phases.triggered) * (layout.recorded + reactions)
    nanoseconds = _EVENT_NANOSECONDS + _REACTION_NANOSECONDS * reactions + forces + triggers
    evaluations = _TIMED_EVALUATIONS if system.is_timed else 1
    return _NANOSECOND * nanoseconds + system.formula_seconds * evaluations


def binomial_step_seconds(system: System) -> float:
    """Estimate what one binomial step costs: all the flows, and a draw for each reaction."""
    return event_seconds(system) + _BINOMIAL_DRAW_SECONDS * len(system.layout.reactions)
