"""The deterministic trajectory of a scenario."""

import numpy as np

from epigas.analyses.plan import identify
from epigas.analyses.scenarios.solve_warnings import solve_warnings
from epigas.arrays import Floats
from epigas.kernels.core.table import INFECTION
from epigas.kernels.ode import integration as ode
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from epigas.schema.solution import GroupSolution, OutcomeFigures, Solution, Summary
from epigas.solvers.ode import step_seconds, trial_seconds
from epigas.solvers.trajectory import Trajectory
from epigas.summaries.report import outcome
from epigas.system.observables import Observables, check_cells, count_cells, observables_of
from epigas.system.population import fill_initial
from epigas.system.system import System
from epigas.theory.rt import ratio


class Solve:
    """A checked scenario, ready to be solved."""

    def __init__(self, scenario: Scenario, limits: Limits) -> None:
        self.model, self.system = resolve(scenario, limits)
        self.scenario = fill_initial(scenario, self.system.structure)
        self.limits = limits
        check_cells(self.system, limits)
        self.seconds = solve_seconds(self.model, self.system)
        remedy = "Use fewer groups, stages or interventions."
        limits.check("max_immediate_seconds", self.seconds, "/model", "The estimated work in seconds", remedy)

    @property
    def identity(self) -> str:
        """Equal for any two spellings of one scenario."""
        return identify(self.model.kind, self.system)

    @property
    def is_tiny(self) -> bool:
        """Whether it is sure to take no more than a millisecond or two."""
        system = self.system
        if self.seconds > 1e-3 or not self.model.has_quick_theory or system.phases.triggered or system.equations:
            return False
        infections = system.table.reactions["kind"] == INFECTION
        fastest = (system.table.rates * np.where(infections, system.population.total, 1)).max()
        return bool(fastest * system.duration < 1000)

    def answer(self) -> Solution:
        system = self.system
        trajectory = self.model.solve(system, gauges=True, seconds=self.limits.max_immediate_seconds)
        observables = observables_of(system)
        series = np.maximum(observables.series(trajectory.states[None]), 0)  # rounding may take a rise below 0
        figures = observables.figures(trajectory.states[None], trajectory.peaks[None])[:, :, 0]
        summary = summarise(self.model, system, trajectory, figures[0])
        curves = [
            _curves(observables, series[scope, :, :, 0], trajectory, level)
            for scope, level in enumerate(observables.levels)
        ]
        groups = {
            name: GroupSolution(series=curves[scope], summary=outcome(figures[scope], observables.sizes[scope]))
            for scope, name in enumerate(observables.groups, 1)
        }
        return Solution.model_construct(  # checking every number of every series would take as long as solving
            scenario=self.scenario,
            parameters=_parameters(system),
            time=system.times.tolist(),
            dates=system.dates,
            series=curves[0],
            summary=summary,
            groups=groups or None,
            theory=self.model.theory(system.plain),
            switches=trajectory.switches,
            warnings=solve_warnings(self.model, system, trajectory, summary),
        )


def solve_seconds(model: Model, system: System, alone: bool = True) -> float:
    """Roughly what a solve costs, if it is not stiff: `alone` with its answer, or as one of an ensemble."""
    answer = 1e-7 * count_cells(system) + 1e-4 * len(system.phases.phases)
    return model.solve_steps(system) * step_seconds(system) + answer * (1 if alone or not model.has_ode else 0.05)


def tried_seconds(model: Model, system: System, limits: Limits) -> float:
    """What one of many solves costs, however stiff or long it is."""
    steps = trial_seconds(system, limits.max_immediate_seconds) if model.has_ode else 0.0
    return max(steps, solve_seconds(model, system, alone=False))


def summarise(model: Model, system: System, trajectory: Trajectory, figures: Floats) -> Summary:
    triggers = [change.index for change in system.phases.triggered]
    on = 0
    for switch in trajectory.switches:
        on ^= (switch.time == 0) << triggers.index(switch.intervention)
    outcomes = [] if trajectory.outcomes is None else trajectory.outcomes[:, :, 0].tolist()
    return Summary(
        **vars(outcome(figures, system.population.total)),
        r0=model.r0(system),
        reproduction_number=model.reproduction_number(system, trajectory.states[0], system.phases.lookup[0, on]),
        outcomes={
            name: OutcomeFigures(total=total, peak=peak, peak_time=moment)
            for name, (total, peak, moment) in zip(system.outcomes, outcomes, strict=True)
        }
        or None,
    )


def _curves(
    observables: Observables, series: Floats, trajectory: Trajectory, level: int
) -> dict[str, list[float | None]]:
    assert trajectory.rt is not None
    curves = dict(zip(observables.names, series.tolist(), strict=True))
    curves["rt"] = _with_nulls(trajectory.rt[level])
    if observables.has_novelty:
        gauges = trajectory.gauges[:, level - 1] if level else trajectory.gauges.sum(axis=1)
        curves["novelty"] = _with_nulls(ratio(gauges[:, ode.FRESH], gauges[:, ode.CONTAGIOUS]))
    return curves


def _with_nulls(values: Floats) -> list[float | None]:
    listed: list[float | None] = values.tolist()
    for place in np.flatnonzero(np.isnan(values)):
        listed[place] = None
    return listed


def _parameters(system: System) -> dict[str, float | dict[str, float]]:
    names = system.population.names
    parameters = {
        name: float(value) if isinstance(value, float) else dict(zip(names, value.tolist(), strict=True))
        for name, value in system.structure.scope.completed(system.values).items()
        if name in system.values or np.isfinite(value).all()
    }
    if system.infection_scale != 1:
        parameters["infection scale"] = system.infection_scale
    return parameters
