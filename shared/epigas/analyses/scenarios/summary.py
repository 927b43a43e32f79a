"""The main figures of a deterministic solve: the epidemic's size and peak, its reproduction numbers and its outcomes.

A *figure* is one number, and not a plot. An *outcome* is a further series that the scenario names, such as admissions
to hospital. The *system* is the scenario with its numbers as arrays. A single solve and a batch of a sweep's solves
both lay out their figures by `summary_fields`.
"""

from collections.abc import Sequence
from typing import Any

from epigas.arrays import Floats
from epigas.models.base import Model
from epigas.schema.solution import Summary
from epigas.solvers.trajectory import Trajectory
from epigas.summaries.report import EMPTY_POPULATION
from epigas.system.system import System


def summarise(model: Model, system: System, trajectory: Trajectory, figures: Floats) -> Summary:
    """Summarise one solve. `figures` has the whole population's total infected, its peak and the time of that peak."""
    outcome_figures = [] if trajectory.outcomes is None else trajectory.outcomes[:, :, 0].tolist()
    fields = summary_fields(
        figures.tolist(),
        system.population.total,
        model.r0(system),
        model.reproduction_number(system, trajectory.states[0], _initial_phase(system, trajectory)),
        system.outcomes,
        outcome_figures,
    )
    return Summary(**fields)


def _initial_phase(system: System, trajectory: Trajectory) -> int:
    """The index of the set of interventions that is in force at time 0, with any that the initial state triggers."""
    # Some interventions are switched on and off by the state, as when cases pass a threshold. Each has one bit in
    # `triggers_on`, and `lookup` is indexed by [stretch of time, those bits].
    triggered = [change.index for change in system.phases.triggered]
    triggers_on = 0
    for switch in trajectory.switches:
        if switch.time == 0:
            triggers_on ^= 1 << triggered.index(switch.intervention)
    return int(system.phases.lookup[0, triggers_on])


def summary_fields(
    figures: Sequence[float],
    population: float,
    r0: float | None,
    reproduction_number: float | None,
    outcome_names: Sequence[str],
    outcome_figures: Sequence[Sequence[float]],
) -> dict[str, Any]:
    """Lay out a `Summary` as plain data. `figures`, and each outcome's, are a total, a peak and the time of that peak.

    A sweep writes this straight to JSON, since making a `Summary` for each point would slow it. So the keys must stay
    in the order of that class's fields.
    """
    total_infected, peak_infected, peak_time = figures
    outcomes = None
    if outcome_names:
        outcomes = {
            name: {"total": total, "peak": peak, "peak_time": time}
            for name, (total, peak, time) in zip(outcome_names, outcome_figures, strict=True)
        }
    return {
        "peak_time": peak_time,
        "peak_infected": peak_infected,
        "total_infected": total_infected,
        "attack_rate": total_infected / population if population > EMPTY_POPULATION else None,
        "r0": r0,
        "reproduction_number": reproduction_number,
        "outcomes": outcomes,
    }
