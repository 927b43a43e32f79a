"""The model of kind `compartments`, in which a request spells out its own compartments and transitions.

`Compartments`, at the end, is the whole model. Before it come its parts: parameters, the *laws* that give the force of
infection, and the four kinds of transition. Only their form is checked here. Names and formulas are checked when the
model is built from them, in `epigas.models`.
"""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from epigas.errors import InputError
from epigas.schema.base import (
    IMPLIED,
    MOST_COMPARTMENTS,
    MOST_GROUPS,
    WHOLE,
    Amount,
    Name,
    Number,
    Positive,
    Request,
    Whole,
)

# These are chosen by judgement, to lie beyond any model that is written by hand and still be quick to check.
_LONGEST_FORMULA = 2000  # characters
_MOST_PARAMETERS = 1000
_MOST_TRANSITIONS = 500
_MOST_STAGES = 100  # at which the sd of an Erlang wait is a tenth of its mean


def _capitalised(name: str) -> str:
    """Insist on the capital letter that sets a compartment apart from other series, such as `incidence`."""
    if not name[0].isupper():
        raise ValueError(f"A compartment's name starts with a capital letter, unlike {name!r}")
    return name


Arithmetic = Number | Annotated[str, Field(min_length=1, max_length=_LONGEST_FORMULA)]  # a number or a formula
# A number or formula for each of some compartments: their relative infectiousness, or their shares of a `split`.
Weights = Annotated[dict[Name, Arithmetic], Field(min_length=1, max_length=MOST_COMPARTMENTS)]
# A list of compartments, of groups (such as age bands) or of contact layers (such as home and school).
Names = Annotated[list[Name], Field(min_length=1, max_length=max(MOST_COMPARTMENTS, MOST_GROUPS))]


class ByGroup(Request):
    """A parameter with a value for each group."""

    kind: Literal["by_group"] = IMPLIED
    values: Annotated[dict[Name, Number], Field(max_length=MOST_GROUPS)]
    """The value for every group, by the group's name."""


class Formula(Request):
    """A parameter that follows from others, from time or from the state."""

    kind: Literal["formula"] = IMPLIED
    value: Arithmetic
    """Such as `b0 * (1 + 0.08 * cos(2 * pi * t / 365))`. It may use all that a rate may."""


Parameter = Number | Annotated[ByGroup | Formula, Field(discriminator="kind")]


class MassActionLaw(Request):
    """The force of infection is rate × I / N."""

    kind: Literal["mass_action"] = IMPLIED


class DensityLaw(Request):
    """The force of infection is rate × I."""

    kind: Literal["density"] = IMPLIED


# Kolokolnikov and Iron's law. `rate` is how often a person goes out, and the bracket is the chance that one outing
# infects them. However many are infectious, the force of infection therefore stays under that rate.
class SaturatingLaw(Request):
    """The force of infection is rate × (1 − e^(−reach × I / N)); the rate is the interaction rate."""

    kind: Literal["saturating"] = IMPLIED
    reach: Arithmetic
    """α: the people within the contact radius, times the chance of transmission."""


# Cotton's law, in which only a first meeting can infect. After a time a on the `clock`, a meeting is with someone new
# with chance (1 − e^(−α a)) / (α a).
class RepeatContactLaw(Request):
    """Mass action, times the chance that a meeting is with someone new."""

    kind: Literal["repeat_contact"] = IMPLIED
    staleness_rate: Arithmetic
    """α: how fast a circle of contacts goes stale, per day. It cannot differ by group."""
    clock: Literal["infection", "calendar"] = "infection"
    """`infection` counts from becoming infectious, and is deterministic only; `calendar` from time 0."""


Law = Annotated[MassActionLaw | DensityLaw | SaturatingLaw | RepeatContactLaw, Field(discriminator="kind")]


class _Transition(Request):
    """The fields that every kind of transition has."""

    rate: Arithmetic
    """A rate per day: a number, or a formula of parameters, compartments, `N`, `t` and `pi`, with + - * / ** %,
    exp, log, sqrt, sin, cos, tanh, abs, min, max, total, contacts and `A if B < C else D`."""
    name: Name | None = None
    """Adds the series `flow:NAME`, the people who pass in each output interval. Equal names are summed."""


class Infection(_Transition):
    """People leave `source` at a rate that depends on how many are infectious."""

    kind: Literal["infection"] = IMPLIED
    source: Name
    """The compartment of those at risk."""
    target: Name
    """The compartment that the newly infected enter."""
    # For example, {"I": 1, "A": 0.5}. The I in each law's formula is the sum of these compartments with these weights.
    by: Weights
    """The infectious compartments, each with its relative infectiousness."""
    law: Law = MassActionLaw()
    """How the force of infection depends on the number infectious."""


class Progression(_Transition):
    """Each person leaves `source` at the rate: for `target`, a `split`, or out of the population."""

    kind: Literal["progression"] = IMPLIED
    source: Name
    """The compartment that people leave."""
    target: Name | None = None
    """The compartment that they enter."""
    split: Weights | None = None
    """The compartments that they enter, with shares that sum to 1."""
    stages: Annotated[Whole, Field(ge=1, le=_MOST_STAGES), WHOLE] = 1
    """Makes the wait Erlang, with the same mean and this many stages."""

    @model_validator(mode="after")
    def _check_target_or_split(self) -> Self:
        if self.target is not None and self.split is not None:
            raise InputError("/split", "target and split cannot go together. Give one of them.")
        return self


class Arrival(_Transition):
    """People join the population: births, or immigrants."""

    kind: Literal["arrival"] = IMPLIED
    target: Name
    """The compartment that they enter."""
    per: Names | None = None
    """Makes the rate one for each person in these compartments. Without it, it is people a day in each group."""


class Flow(_Transition):
    """The rate is the whole flow, in people a day in each group, as a paper's equations give it."""

    kind: Literal["flow"] = IMPLIED
    source: Name | None = None
    """The compartment that people leave, which never gives more than it holds. Without it, they come from nowhere."""
    target: Name | None = None
    """The compartment that they enter. Without it, they leave the model."""

    @model_validator(mode="after")
    def _check_source_or_target(self) -> Self:
        if self.source is None and self.target is None:
            raise InputError("/source", "Give a flow a source, a target or both.")
        return self


AnyTransition = Infection | Progression | Arrival | Flow
Transition = Annotated[AnyTransition, Field(discriminator="kind")]


class Compartments(Request):
    """Any compartment model, as a list of transitions."""

    kind: Literal["compartments"] = IMPLIED
    compartments: Annotated[
        list[Annotated[Name, AfterValidator(_capitalised)]], Field(min_length=1, max_length=MOST_COMPARTMENTS)
    ]
    """The names, each starting with a capital letter. The first not `outside` holds everyone not in `initial`."""
    parameters: Annotated[dict[Name, Parameter], Field(max_length=_MOST_PARAMETERS)] = {}
    """Values for the names that rates, weights and shares use."""
    transitions: Annotated[list[Transition], Field(min_length=1, max_length=_MOST_TRANSITIONS)]
    """How people move. Their order does not matter."""
    infected: Names | None = None
    """The compartments that count as infected; by default the infectious ones and those on the way to them.
    A model with only flows needs it."""
    r0: Amount | None = None
    """If given, the transitions that infect people are scaled alike to give this basic reproduction number."""
    doubling_time: Positive | None = None
    """In place of `r0`: they are scaled alike so that cases at first double in this many days."""
    outside: Annotated[list[Name], Field(max_length=MOST_COMPARTMENTS)] | None = None
    """The compartments that are not living people: the dead, water, mosquitoes, counters. They are left out of `N`,
    the population, the peak and the count of infections."""
    susceptible: Names | None = None
    """Where people who were never infected or vaccinated are; by default the first compartment that can be infected.
    For `r0`, the population is shared among these as it is at the start."""

    @model_validator(mode="after")
    def _check_r0_or_doubling_time(self) -> Self:
        if self.doubling_time is not None:
            self._require_one("r0", "doubling_time")
        return self
