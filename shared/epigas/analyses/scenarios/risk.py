"""The odds that an introduction takes off, and the exact distribution of its size, for `POST /v1/outbreak-risk`.

While cases are few, an epidemic is close to a branching process, whose probability of extinction needs no simulation.
The distribution of the final size is exact too, but is known only for simple models in small populations. The models
do the mathematics of both. This file checks that each applies, and assembles the answer.

The *system* is the scenario with its numbers as arrays. A request's `dispersion` is the k of a negative binomial number
of secondary cases, so that a value under 1 means superspreading.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.analyses.scenarios.solve_warnings import r0_warnings
from epigas.errors import InputError, within
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.notices import warning, warnings_within
from epigas.schema.risk import FinalSize, Risk, RiskRequest
from epigas.system.system import System
from epigas.theory.branching import SIMULATE_INSTEAD

# The exact final size costs the square of the population. This bound is chosen by judgement, to keep it under a second.
MOST_PEOPLE = 20_000

# Rough costs, which only estimate the work.
_FINAL_SIZE_SECONDS = 1e-9  # times the square of the population
_BRANCHING_SECONDS = 2e-8  # for each group, times the cube of its *slots*, which are its entries in the state vector


class _Obstacle(NamedTuple):
    """Something in a request that rules out the exact final size."""

    reason: str  # words that follow "There is no exact final size"
    pointer: str  # a JSON pointer to the field of the request that causes it


class OutbreakRisk:
    """A checked request, ready to be answered."""

    def __init__(self, request: RiskRequest, limits: Limits) -> None:
        self.dispersion = request.dispersion
        self._groups_field = "country" if request.scenario.country else "groups"
        with within("scenario"):
            self.model, self.system = resolve(request.scenario, limits, whole=True)
            _check_branching_applies(self.system)
            self._branching_warnings = self.model.check_branching(self.system)
        self._obstacle = self._final_size_obstacle()

        layout = self.system.layout
        self.seconds = _BRANCHING_SECONDS * layout.groups * layout.slots_per_group**3
        if self._obstacle is None:
            self.seconds += _FINAL_SIZE_SECONDS * self.system.population.total**2
        remedy = "Use fewer groups or stages."
        limits.check("max_immediate_seconds", self.seconds, "/scenario/model", "The estimated work in seconds", remedy)

    def answer(self) -> Risk:
        """Give the probabilities of extinction and of an outbreak, and the final size where it can be had."""
        system = self.system
        log_extinction = self.model.log_extinction(system, self.dispersion)
        r0 = self.model.r0(system)

        warnings = warnings_within(("scenario",), system.warnings)
        if self._obstacle:
            reason, pointer = self._obstacle
            message = f"There is no exact final size {reason}. POST /v1/simulations estimates its distribution."
            warnings.append(warning("no_exact_final_size", message, pointer, reason=reason))
        warnings += warnings_within(("scenario",), self._branching_warnings + r0_warnings(self.model, system, r0))
        return Risk(
            r0=r0,
            reproduction_number=self.model.reproduction_number(system),
            extinction_probability=math.exp(log_extinction),
            outbreak_probability=abs(math.expm1(log_extinction)),  # 1 − e^x, with a tiny risk's digits kept
            final_size=None if self._obstacle else self._final_size(),
            warnings=warnings,
        )

    def _final_size(self) -> FinalSize:
        """The probability of each number of further infections, and the mean size with the first cases included."""
        probabilities = self.model.final_size_chances(self.system)
        mean_further_infections = float(probabilities @ np.arange(len(probabilities)))
        mean = self.system.first_cases[0] + mean_further_infections
        return FinalSize(mean=mean, probabilities=probabilities.tolist())

    def _final_size_obstacle(self) -> _Obstacle | None:
        """The first thing that rules out an exact final size, or None if nothing does."""
        system = self.system
        if self.dispersion is not None:
            return _Obstacle("with dispersion", "/dispersion")
        if not self.model.has_exact_final_size:
            return _Obstacle(f"for {self.model.kind}", "/scenario/model/kind")
        if not system.structure.burns_out:
            return _Obstacle("when immunity wanes", "/scenario/model")
        if system.population.names:
            return _Obstacle("with groups", f"/scenario/{self._groups_field}")
        if system.population.total > MOST_PEOPLE:
            return _Obstacle(f"above {MOST_PEOPLE:,} people", "/scenario/population")
        if (system.start % 1).any():
            field = "population" if system.population.total % 1 else "initial"
            return _Obstacle("for fractions of people", f"/scenario/{field}")
        return None


def _check_branching_applies(system: System) -> None:
    """Refuse a system whose rates change with time, or that has no infection: a branching process suits neither."""
    structure = system.structure
    if system.interventions:
        reason = "Interventions make rates change with time, so a branching process would mislead."
        raise InputError("/interventions", f"{reason} Give immunity at the start as `initial`, or {SIMULATE_INSTEAD}")
    if structure.fades_with_time or system.is_timed:
        raise InputError(
            "/model", f"Its rates change with time, so a branching process would mislead. {SIMULATE_INSTEAD}"
        )
    if not (structure.infections or structure.infectious):
        detail = "The model has no infection, so it has no outbreak. Add one, or name who is `infected`."
        raise InputError("/model/transitions", detail)
