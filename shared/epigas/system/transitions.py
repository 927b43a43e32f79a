"""The ways in which people move, with formulas where the numbers will go."""

from dataclasses import dataclass

from epigas.kernels.core.table import MASS_ACTION
from epigas.system.formulas import Formula

ONE, ZERO = Formula("1"), Formula("0")


@dataclass(frozen=True)
class Infection:
    source: str
    target: str
    rate: Formula
    by: tuple[tuple[str, Formula], ...] = (("I", ONE),)
    law: int = MASS_ACTION
    reach: Formula = ONE
    fading_rate: Formula = ZERO  # of staleness or decay
    floor: Formula = ZERO
    name: str | None = None


@dataclass(frozen=True)
class Progression:
    source: str
    targets: tuple[tuple[str | None, Formula], ...]  # with shares; None is out of the model
    rate: Formula
    stages: int = 1
    name: str | None = None


@dataclass(frozen=True)
class Arrival:
    target: str
    rate: Formula
    per: tuple[str, ...] = ()
    name: str | None = None
    source: None = None


@dataclass(frozen=True)
class Flow:
    """Its rate is the whole flow, in people a day."""

    source: str | None
    target: str | None
    rate: Formula
    name: str | None = None


Transition = Infection | Progression | Arrival | Flow


def targets_of(transition: Transition) -> list[str | None]:
    return [name for name, _ in transition.targets] if isinstance(transition, Progression) else [transition.target]


def formulas_of(transition: Transition) -> list[Formula]:
    match transition:
        case Infection():
            return [transition.rate, transition.reach, *(weight for _, weight in transition.by)]
        case Progression():
            return [transition.rate, *(share for _, share in transition.targets)]
    return [transition.rate]


def progression(source: str, target: str, rate: str) -> Progression:
    return Progression(source, ((target, ONE),), Formula(rate))
