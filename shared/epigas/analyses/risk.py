"""The odds that an introduction takes off, and the exact distribution of its size."""

import math

import numpy as np

from epigas.errors import InputError, within
from epigas.kernels.final_size import final_size_chances
from epigas.kernels.table import CALENDAR_CLOCK, CONTAGION, DECAYING, INFECTION, INFECTION_CLOCK
from epigas.limits import Limits
from epigas.models.branching import log_extinction
from epigas.models.generations import nominal_r0, reproduction_number
from epigas.models.resolve import resolve
from epigas.models.setup import Setup
from epigas.schema.base import Notice
from epigas.schema.risk import FinalSize, Risk, RiskRequest

MOST_PEOPLE = 20_000  # for the exact final size, whose cost grows as the square
_SIMULATE = "POST /v1/simulations instead, and read outbreak.probability."


class OutbreakRisk:
    """A checked request, ready to be answered."""

    def __init__(self, request: RiskRequest, limits: Limits) -> None:
        self.dispersion = request.dispersion
        with within("scenario"):
            self.setup = resolve(request.scenario, limits)
            self._changing = _check_constant(self.setup)
        self._obstacle = self._why_no_final_size()
        layout, exact = self.setup.layout, self._obstacle is None
        self.seconds = 1e-9 * self.setup.people.total**2 * exact + 2e-8 * layout.groups * layout.width**3
        remedy = "Use fewer groups or stages."
        limits.check("max_immediate_seconds", self.seconds, "/scenario/model", "The estimated work in seconds", remedy)

    def answer(self) -> Risk:
        setup, warnings = self.setup, list(self.setup.warnings)
        if self._obstacle:
            message = f"There is no exact final size {self._obstacle}. POST /v1/simulations estimates its distribution."
            warnings.append(Notice(code="no_exact_final_size", message=message))
        if self._changing:
            message = (
                "The number susceptible changes even without infection, and these odds hold it at its start. "
                "POST /v1/simulations follows it."
            )
            warnings.append(Notice(code="susceptibles_change", message=message))
        if setup.kind == "saturating" and setup.values["reach"] > 0.05 * setup.people.total:
            message = (
                "One case reaches much of this population, so infection saturates at once and these odds, which are "
                "the limit for a large population, overstate an outbreak. Read final_size, or use /v1/simulations."
            )
            warnings.append(Notice(code="population_too_small", message=message))
        log_none = log_extinction(setup, self.dispersion)
        return Risk(
            r0=nominal_r0(setup),
            reproduction_number=reproduction_number(setup),
            extinction_probability=math.exp(log_none),
            outbreak_probability=abs(math.expm1(log_none)),
            final_size=None if self._obstacle else _final_size(setup),
            warnings=warnings,
        )

    def _why_no_final_size(self) -> str | None:
        setup = self.setup
        stale = setup.kind == "repeat_contact" and setup.values["staleness_rate"] > 0
        obstacles = {
            "with dispersion": self.dispersion is not None,
            f"for {setup.kind}": stale or setup.kind in ("rgb", "compartments"),
            "when immunity wanes": not setup.structure.burns_out,
            "with groups": bool(setup.people.names),
            f"above {MOST_PEOPLE:,} people": setup.people.total > MOST_PEOPLE,
            "for fractions of people": bool((setup.start % 1).any()),
        }
        return next((reason for reason, holds in obstacles.items() if holds), None)


def _check_constant(setup: Setup) -> bool:
    """Refuse what the branching limit would misjudge. Returns whether the susceptible drift on their own."""
    structure = setup.structure
    if setup.measures:
        reason = "Interventions make rates change with time, so a branching process would mislead."
        raise InputError("/interventions", f"{reason} Give immunity at the start as `initial`, or {_SIMULATE}")
    if structure.laws & {DECAYING, CALENDAR_CLOCK}:
        raise InputError("/model", f"Its rates change with time, so a branching process would mislead. {_SIMULATE}")
    if not structure.infections:
        raise InputError("/model/transitions", "The model has no infection, so it has no outbreak. Add one.")
    if setup.kind != "compartments":
        return False
    if INFECTION_CLOCK in structure.laws:
        raise InputError("/model", "In your own model the infection clock is deterministic only. Use /v1/solve.")
    reactions, x = setup.table.reactions, setup.start
    carries = np.zeros(len(x), bool)
    carries[: setup.layout.people] = setup.table.slots["infected"]
    steady = (reactions["kind"] != INFECTION) & ~carries[reactions["first"]] & ~carries[reactions["second"]]
    flows = setup.table.rates[0] * x[reactions["first"]] * x[reactions["second"]] * steady
    if flows[carries[reactions["target"]]].any():
        raise InputError("/model/transitions", f"New cases keep arising on their own, so none is the last. {_SIMULATE}")
    net = np.bincount(reactions["target"], flows, len(x)) - np.bincount(reactions["source"], flows, len(x))
    at_risk = setup.layout.slots_of(structure.susceptible)
    return bool(np.abs(net[at_risk]).sum() > 1e-3 * x[at_risk].sum())


def _final_size(setup: Setup) -> FinalSize:
    """A latent stage only delays infections, so SEIR has the final size of SIR."""
    values, people = setup.values, setup.people.total
    susceptible, cases = int(setup.people.initial["S"][0]), int(setup.first_cases[0])
    infectious = np.arange(susceptible + cases + 2.0).clip(1)
    if setup.kind == "saturating":
        force = -values["interaction_rate"] * np.expm1(-values["reach"] * infectious / people)
    elif setup.kind == "ideal_gas":
        force = setup.table.rates[0, CONTAGION] * infectious
    else:
        force = values["transmission_rate"] * infectious / people
    chances = np.empty(susceptible + 1)
    final_size_chances(force / (values["recovery_rate"] * infectious), cases, np.zeros(len(infectious)), chances)
    return FinalSize(mean=cases + float(chances @ np.arange(len(chances))), probabilities=chances.tolist())
