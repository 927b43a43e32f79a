"""The odds that an introduction takes off, and the exact distribution of its size."""

import math

import numpy as np

from epigas.analyses.scenarios.solve_warnings import r0_warnings
from epigas.errors import InputError, within
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.notices import warning, warnings_within
from epigas.schema.risk import FinalSize, Risk, RiskRequest
from epigas.system.system import System
from epigas.theory.branching import SIMULATE_INSTEAD

MOST_PEOPLE = 20_000  # for the exact final size, whose cost grows as the square


class OutbreakRisk:
    """A checked request, ready to be answered."""

    def __init__(self, request: RiskRequest, limits: Limits) -> None:
        self.dispersion = request.dispersion
        self._groups_field = "country" if request.scenario.country else "groups"
        with within("scenario"):
            self.model, self.system = resolve(request.scenario, limits, whole=True)
            _check_constant(self.system)
            self._doubts = self.model.check_branching(self.system)
        self._obstacle = self._why_no_final_size()
        layout, exact = self.system.layout, self._obstacle is None
        self.seconds = 1e-9 * self.system.population.total**2 * exact + 2e-8 * layout.groups * layout.width**3
        remedy = "Use fewer groups or stages."
        limits.check("max_immediate_seconds", self.seconds, "/scenario/model", "The estimated work in seconds", remedy)

    def answer(self) -> Risk:
        system = self.system
        warnings = warnings_within(("scenario",), system.warnings)
        if self._obstacle:
            reason, pointer = self._obstacle
            message = f"There is no exact final size {reason}. POST /v1/simulations estimates its distribution."
            warnings.append(warning("no_exact_final_size", message, pointer, reason=reason))
        log_none, r0 = self.model.log_extinction(system, self.dispersion), self.model.r0(system)
        return Risk(
            r0=r0,
            reproduction_number=self.model.reproduction_number(system),
            extinction_probability=math.exp(log_none),
            outbreak_probability=abs(math.expm1(log_none)),
            final_size=None if self._obstacle else self._final_size(),
            warnings=warnings + warnings_within(("scenario",), self._doubts + r0_warnings(self.model, system, r0)),
        )

    def _final_size(self) -> FinalSize:
        chances = self.model.final_size_chances(self.system)
        mean = self.system.first_cases[0] + float(chances @ np.arange(len(chances)))
        return FinalSize(mean=mean, probabilities=chances.tolist())

    def _why_no_final_size(self) -> tuple[str, str] | None:
        """The first obstacle to an exact final size, in words and as a pointer; None if there is none."""
        system = self.system
        fractional = "population" if system.population.total % 1 else "initial"
        obstacles = [
            (self.dispersion is not None, "with dispersion", "/dispersion"),
            (not self.model.has_exact_final_size, f"for {self.model.kind}", "/scenario/model/kind"),
            (not system.structure.burns_out, "when immunity wanes", "/scenario/model"),
            (bool(system.population.names), "with groups", f"/scenario/{self._groups_field}"),
            (system.population.total > MOST_PEOPLE, f"above {MOST_PEOPLE:,} people", "/scenario/population"),
            (bool((system.start % 1).any()), "for fractions of people", f"/scenario/{fractional}"),
        ]
        return next(((reason, pointer) for holds, reason, pointer in obstacles if holds), None)


def _check_constant(system: System) -> None:
    """Refuse what the branching limit would misjudge."""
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
