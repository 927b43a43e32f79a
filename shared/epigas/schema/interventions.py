"""A scenario's `interventions`: control measures, and anything else that acts on the epidemic from outside.

A *scenario* describes one epidemic: its model, its population and these interventions. They are of three sorts.

- `Change`, `Season` and `Curve` alter a parameter for a time, as a lockdown or winter does.
- `Move` and `MoveShare` transfer people between compartments, as vaccination or imported cases do.
- `ResetNovelty` is for Cotton's model of repeat contacts. There, *novelty* is the chance that a meeting is with someone
  not met before, and only such meetings infect. It starts at 1, and falls as the time on a *novelty clock* passes. That
  clock counts from a case's infection or from day 0, as the model chooses. Restarting it brings novelty back to 1.

*Groups* are parts of the population, such as age bands. *Layers* are settings of contact, such as home and school.
Whether the parameters, compartments, groups and layers that an intervention names exist is checked later, in
`system/interventions.py`.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.advice import mention
from epigas.errors import InputError
from epigas.schema.base import IMPLIED, LARGEST_NUMBER, Amount, Date, Name, Number, Positive, Request, Share
from epigas.schema.compartments import Names

_MOST_CURVE_POINTS = 10_000  # chosen by judgement: about 27 years of daily values, yet still quick to check

Moment = Amount | Date  # days from the start of the scenario, or a date
Signed = Annotated[Number, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]


class Trigger(Request):
    """Switches a change on and off as a series crosses thresholds, as often as that happens."""

    # `cumulative` is all infections so far. `flow:NAME` is the people who pass along the transition called NAME.
    series: Name
    """A compartment, `cumulative`, `incidence` or `flow:NAME`. A flow is watched as its rate per day."""
    above: Amount
    """The change comes on when the series rises past this, in people or people per day."""
    release_below: Amount | None = None
    """It goes off when the series falls past this. Without it, the change stays on."""
    groups: Names | None = None
    """Watch the sum over these groups, rather than over everyone."""

    @model_validator(mode="after")
    def _check_release_is_below_threshold(self) -> Self:
        if self.release_below is not None and self.release_below >= self.above:
            release = mention("release_below")
            above = mention("above")
            detail = f"Set {release} under {above}, or the measure would switch without end."
            raise InputError("/release_below", detail, settings=[release, above])
        return self


class _Intervention(Request):
    """The field that every intervention has."""

    start: Moment = 0
    """When it begins: a time in days, or a date if the scenario has a `start_date`."""


class _OfGroups(_Intervention):
    """An intervention that can be limited to some groups."""

    groups: Names | None = None
    """Limits it to these groups."""


class _OfParameter(_OfGroups):
    """An intervention that alters one parameter."""

    parameter: Name
    """A rate or period of the model, or `transmission`, which multiplies the force of infection."""
    end: Moment | None = None
    """The first moment at which it no longer holds. Without it, it holds for good."""
    layers: Names | None = None
    """Limits it, if it is of `transmission`, to the contacts in these layers."""

    @model_validator(mode="after")
    def _check_layers_are_of_transmission(self) -> Self:
        if self.parameter != "transmission" and self.layers is not None:
            raise InputError("/layers", "Only transmission can differ by layer. Change that, or leave out layers.")
        return self


# A model that was given `r0` works out its transmission rate once, before any intervention. So in SIR, a change that
# halves the infectious period leaves that rate as it was, and thereby halves the reproduction number.
class Change(_OfParameter):
    """Scales or sets one parameter for a time. Rates that were derived from `r0` stay as they are."""

    kind: Literal["change"] = IMPLIED
    scale: Amount | None = None
    """The factor on the parameter. Overlapping scales multiply."""
    value: Signed | None = None
    """The parameter's new value, in its own unit. Of overlapping values, the one that began last holds."""
    when: Trigger | None = None
    """Makes it hold, between `start` and `end`, only while this trigger is on."""
    # `end` closes the first occurrence, and does not stop the repeats. With start 5, end 7 and repeat_every 7, the
    # change holds from day 5 to 7, from day 12 to 14, and so on: every weekend, if day 0 is a Monday.
    repeat_every: Positive | None = None
    """Repeats it, from `start` to `end`, at this many days apart until the scenario ends."""

    @model_validator(mode="after")
    def _check_fields_go_together(self) -> Self:
        self._require_one("scale", "value")
        if self.parameter == "transmission" and self.value is not None:
            raise InputError("/value", "transmission is a factor, with no value of its own. Give a scale.")
        if self.repeat_every is not None and self.end is None:
            raise InputError("/end", "A change that repeats needs an end for its first time.")
        return self


class Season(_OfParameter):
    """Multiplies a parameter by 1 + amplitude × cos(2π (t − peak) / period)."""

    kind: Literal["season"] = IMPLIED
    amplitude: Share
    """How far the factor rises above 1 and falls below it, from 0 to 1."""
    peak: Signed | Date = 0
    """Any moment at which the factor is highest: a time in days, or a date."""
    period: Positive = 365.25
    """The days from one peak to the next."""


# "The end scales" are the first and the last of `scales`. The first holds before the earliest point, and the last after
# the latest. As with a change, the curve acts only between `start` and `end`.
class Curve(_OfParameter):
    """Multiplies a parameter by a curve through points, such as mobility. The end scales hold beyond them."""

    kind: Literal["curve"] = IMPLIED
    time: Annotated[list[Signed | Date], Field(min_length=1, max_length=_MOST_CURVE_POINTS)]
    """The points' times in days, or their dates, in rising order."""
    scales: Annotated[list[Amount], Field(min_length=1, max_length=_MOST_CURVE_POINTS)]
    """The factor at each."""
    interpolation: Literal["linear", "step"] = "linear"
    """Whether straight lines join the points, or each scale holds until the next."""

    @model_validator(mode="after")
    def _check_one_scale_per_time(self) -> Self:
        if len(self.scales) != len(self.time):
            raise InputError("/scales", f"Give a scale for each of the {len(self.time)} times, not {len(self.scales)}.")
        return self


class _Moving(_OfGroups):
    """An intervention that carries people from one compartment to another."""

    source: Name
    """The compartment that they leave. A move never takes more than it holds."""
    target: Name
    """The compartment that they enter. From an uninfected to an infected one, they count as infections."""
    repeat_every: Positive | None = None
    """Repeats it at this many days apart until the scenario ends."""


class Move(_Moving):
    """Carries people between compartments: vaccination, or imported cases."""

    kind: Literal["move"] = IMPLIED
    count: Amount
    """How many people in all, shared among groups in proportion to what each holds in `source`."""
    end: Moment | None = None
    """Spreads the move evenly from `start` to this moment. Without it, all move at `start`."""
    # This is for doses that are given without knowing who is immune. With source S and among [S, R], if 60% of those
    # people are in S, then 1,000 doses move 600 people. The 400 that go to people in R do nothing.
    among: Names | None = None
    """Shares the count among these compartments by their size. Only the source's part moves; the rest is wasted."""


class MoveShare(_Moving):
    """Carries a share of a compartment to another at once."""

    kind: Literal["move_share"] = IMPLIED
    share: Share
    """The share of `source` that moves, from 0 to 1."""


class ResetNovelty(_Intervention):
    """Gives some people a fresh circle of contacts, in a model with repeat contacts."""

    kind: Literal["reset_novelty"] = IMPLIED
    share: Share = 1
    """The share of people, from 0 to 1, whose novelty clock starts again."""


AnyIntervention = Change | Move | ResetNovelty | Season | Curve | MoveShare
Intervention = Annotated[AnyIntervention, Field(discriminator="kind")]
