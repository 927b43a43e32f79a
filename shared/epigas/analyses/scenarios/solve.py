"""The deterministic course of a scenario, as `POST /v1/solve` gives it. Comparisons and communities use it too.

The scenario is first *resolved* into a model, which has the theory, and a system, which has all of its numbers as
arrays. The model then solves the system, as a rule by integrating its ODE. The result has series and figures for each
*scope*, which is the whole population or one group. A *figure* is one number, such as the total infected or the peak.
"""

import numpy as np

from epigas.analyses.plan import make_cache_key
from epigas.analyses.scenarios.solve_warnings import solve_warnings
from epigas.analyses.scenarios.summary import summarise
from epigas.arrays import Floats
from epigas.kernels.core.table import INFECTION
from epigas.kernels.ode import integration as ode
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from epigas.schema.solution import GroupSolution, Solution
from epigas.solvers.ode import step_seconds, trial_seconds
from epigas.solvers.trajectory import Trajectory
from epigas.summaries.report import WHOLE_POPULATION, as_outcome
from epigas.system.observables import Observables, check_cells, count_cells, observables_of
from epigas.system.population import fill_initial
from epigas.system.system import System
from epigas.theory.rt import ratio_of_terms

# A tiny solve is not worth handing to a thread. Both bounds are chosen by judgement: larger ones would let a solve
# hold up the API's other requests. The second bounds the fastest rate per person times the duration. That rules out a
# stiff system, which takes far more steps than the estimate allows for.
_MOST_TINY_SECONDS = 1e-3
_MOST_TINY_STIFFNESS = 1000

# Rough costs of writing the answer, which only estimate the work.
_SECONDS_PER_CELL = 1e-7  # for each number in the series
_SECONDS_PER_PHASE = 1e-4  # for each combination of interventions that are in force together
_ANSWER_SHARE_IN_ENSEMBLE = 0.05  # of those costs, for a solve in an ensemble, which writes no answer of its own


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
        """The cache key, which is equal for any two ways of writing one scenario."""
        return make_cache_key(self.model.kind, self.system)

    @property
    def is_tiny(self) -> bool:
        """Whether it is sure to take no more than a millisecond or two, so that the API can solve it on the spot."""
        system = self.system
        if self.seconds > _MOST_TINY_SECONDS or not self.model.has_quick_theory:
            return False
        # It is hard to foresee the cost of interventions that the epidemic triggers, and of rates given by formulas.
        if system.phases.triggered or system.equations:
            return False
        # An infection's coefficient is per pair of people, so its rate per person is at most N times that.
        is_infection = system.table.reactions["kind"] == INFECTION
        fastest_rate = (system.table.rates * np.where(is_infection, system.population.total, 1)).max()
        return bool(fastest_rate * system.duration < _MOST_TINY_STIFFNESS)

    def answer(self) -> Solution:
        """Solve the scenario, and give its series, its summary, its theory and any warnings."""
        system = self.system
        trajectory = self.model.solve(system, with_rt=True, seconds=self.limits.max_immediate_seconds)

        # `observables` turns states into series and figures. It takes batches of runs, so this is a batch of one.
        observables = observables_of(system)
        states = trajectory.states[None]
        series = observables.series(states)[..., 0]  # [scope, series, time]
        series = np.maximum(series, 0)  # rounding may take an incidence just below 0
        figures = observables.figures(states, trajectory.peaks[None])[..., 0]  # [scope, figure]

        summary = summarise(self.model, system, trajectory, figures[WHOLE_POPULATION])
        named_series = [
            _named_series(observables, series[scope], trajectory, level)
            for scope, level in enumerate(observables.peak_rows)
        ]
        groups = {
            name: GroupSolution(
                series=named_series[scope], summary=as_outcome(figures[scope], observables.sizes[scope])
            )
            for scope, name in enumerate(observables.groups, start=1)
        }
        return Solution.model_construct(  # checking every number of every series would take as long as solving
            scenario=self.scenario,
            parameters=_derived_parameters(system),
            time=system.times.tolist(),
            dates=system.dates,
            series=named_series[WHOLE_POPULATION],
            summary=summary,
            groups=groups or None,
            theory=self.model.theory(system.without_interventions),
            switches=trajectory.switches,
            warnings=solve_warnings(self.model, system, trajectory, summary),
        )


def solve_seconds(model: Model, system: System, in_ensemble: bool = False) -> float:
    """Estimate what a solve costs from the system's size alone, which holds if it is not stiff."""
    answer_seconds = _SECONDS_PER_CELL * count_cells(system) + _SECONDS_PER_PHASE * len(system.phases.phases)
    if in_ensemble and model.has_ode:
        answer_seconds *= _ANSWER_SHARE_IN_ENSEMBLE
    return model.solve_steps(system) * step_seconds(system) + answer_seconds


def solve_seconds_by_trial(model: Model, system: System, limits: Limits) -> float:
    """Estimate what one of many solves costs by counting the steps of a trial, which allows for stiffness."""
    from_trial = trial_seconds(system, limits.max_immediate_seconds) if model.has_ode else 0.0
    return max(from_trial, solve_seconds(model, system, in_ensemble=True))


def _named_series(
    observables: Observables, series: Floats, trajectory: Trajectory, level: int
) -> dict[str, list[float | None]]:
    """One scope's series[series, time] by name, with Rt and, where contacts repeat, the share of them that are new.

    `level` is 0 for the whole population, and 1 + the group's index for a group.
    """
    assert trajectory.rt is not None
    named = dict(zip(observables.names, series.tolist(), strict=True))
    named["rt"] = _with_nulls(trajectory.rt[level])
    if observables.has_novelty:
        # *Novelty* is the chance that a meeting is with someone not met before. Its mean among the infectious is a
        # ratio of two of the sums that the solver records for Rt, as rt_terms[time, group, term].
        rt_terms = trajectory.rt_terms.sum(axis=1) if level == 0 else trajectory.rt_terms[:, level - 1]
        named["novelty"] = _with_nulls(ratio_of_terms(rt_terms[:, ode.NOVELTY_WEIGHTED], rt_terms[:, ode.CONTAGIOUS]))
    return named


def _with_nulls(values: Floats) -> list[float | None]:
    """List the values with None for NaN, which JSON cannot hold."""
    listed: list[float | None] = values.tolist()
    for index in np.flatnonzero(np.isnan(values)):
        listed[index] = None
    return listed


def _derived_parameters(system: System) -> dict[str, float | dict[str, float]]:
    """The model's rates and other parameters as the solver has them, by group where they differ."""
    parameters: dict[str, float | dict[str, float]] = {}
    for name, value in system.structure.scope.completed(system.values).items():
        is_from_formula = name not in system.values
        if is_from_formula and not np.isfinite(value).all():
            continue
        if isinstance(value, float):
            parameters[name] = float(value)
        else:
            parameters[name] = dict(zip(system.population.names, value.tolist(), strict=True))
    if system.infection_scale != 1:  # the factor on the rates of infection that makes the model meet a given `r0`
        parameters["infection scale"] = system.infection_scale
    return parameters
