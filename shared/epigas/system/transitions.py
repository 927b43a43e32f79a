"""The four kinds of transition by which people move between compartments.

Every model, built in or written by a user, is described to the rest of the package as a list of these. They hold
formulas and no numbers, so one description serves all values of the parameters. Rates are per day. A transition that
has a `name` is counted, and reported as the series `flow:NAME`.

`DeclaredStructure.ordered` sorts transitions by their class names and reprs. To rename a class or a field here can
therefore reorder the reactions, and change the runs that a seed gives.
"""

from dataclasses import dataclass

from epigas.kernels.core.table import MASS_ACTION
from epigas.system.formulas import Formula

ONE = Formula("1")
ZERO = Formula("0")


@dataclass(frozen=True)
class Infection:
    """People in `source` are infected by contact. Under mass action, the flow is rate × S × I / N.

    Here S is the source, I is the weighted sum of the compartments in `by`, and N is the living population. Other laws
    replace I / N. The saturating law has 1 − exp(−reach × I / N). The laws that fade multiply I / N by a factor that
    falls, either because people keep meeting the same contacts or by a plain exponential decay.
    """

    source: str
    target: str
    rate: Formula
    by: tuple[tuple[str, Formula], ...] = (("I", ONE),)  # the compartments that infect, each with its infectiousness
    law: int = MASS_ACTION  # how the force of infection follows from them; `kernels/core/table.py` lists the laws
    reach: Formula = ONE  # a factor on the contacts, which the saturating law applies before it saturates
    fading_rate: Formula = ZERO  # per day: how fast contacts become repeats or transmission decays, if the law fades
    floor: Formula = ZERO  # the share of transmission that never decays
    name: str | None = None


@dataclass(frozen=True)
class Progression:
    """People leave `source` at a rate per person, as in recovery, and are split among the targets."""

    source: str
    targets: tuple[tuple[str | None, Formula], ...]  # each with its share; None is out of the model
    rate: Formula
    stages: int = 1  # more give an Erlang stay of the same mean, by the linear chain trick
    name: str | None = None


@dataclass(frozen=True)
class Arrival:
    """People enter the model, as by birth or importation."""

    target: str
    rate: Formula  # in people a day, or, with `per`, for each person in those compartments
    per: tuple[str, ...] = ()
    name: str | None = None
    source: None = None  # so that every transition has a `source`


@dataclass(frozen=True)
class Flow:
    """Any other movement. Its rate is the whole flow, in people a day. An end that is None is outside the model."""

    source: str | None
    target: str | None
    rate: Formula
    name: str | None = None


Transition = Infection | Progression | Arrival | Flow


def targets_of(transition: Transition) -> list[str | None]:
    """List the compartments to which a transition leads. None is out of the model."""
    if isinstance(transition, Progression):
        return [target for target, _ in transition.targets]
    return [transition.target]


def formulas_of(transition: Transition) -> list[Formula]:
    """List those of a transition's formulas that may vary with time or state. A fading rate or floor may not."""
    match transition:
        case Infection():
            return [transition.rate, transition.reach, *(weight for _, weight in transition.by)]
        case Progression():
            return [transition.rate, *(share for _, share in transition.targets)]
    return [transition.rate]


def progression(source: str, target: str, rate: str) -> Progression:
    """Make the usual progression, with one target and an exponential stay."""
    return Progression(source, ((target, ONE),), Formula(rate))
