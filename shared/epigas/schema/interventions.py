"""Measures taken during a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.errors import InputError
from epigas.schema.base import Amount, Date, Name, Number, Request, Share
from epigas.schema.compartments import Names

Moment = Amount | Date


class Trigger(Request):
    """Switches a change on and off as a series crosses thresholds, as often as that happens."""

    series: Name
    """A compartment, `cumulative`, `incidence` or `flow:NAME`. A flow is watched as its rate per day."""
    above: Amount
    """The change comes on when the series rises past this, in people or people per day."""
    release_below: Amount | None = None
    """It goes off when the series falls past this. Without it, the change stays on."""
    groups: Names | None = None
    """Watch the sum over these groups, rather than over everyone."""

    @model_validator(mode="after")
    def _leaves_a_gap(self) -> Self:
        if self.release_below is not None and self.release_below >= self.above:
            raise InputError(
                "/release_below", "Set release_below under above, or the measure would switch without end."
            )
        return self


class _Intervention(Request):
    start: Moment = 0
    """When it begins: a time in days, or a date if the scenario has a `start_date`."""


class _Lasting(_Intervention):
    groups: Names | None = None
    """Limits it to these groups."""


class Change(_Lasting):
    """Scales or sets one parameter for a time. Rates that were derived from `r0` stay as they are."""

    kind: Literal["change"]
    parameter: Name
    """A rate or period of the model, or `transmission`, which multiplies the force of infection."""
    scale: Amount | None = None
    """The factor on the parameter. Overlapping scales multiply."""
    value: Annotated[Number, Field(ge=-1e15, le=1e15)] | None = None
    """The parameter's new value, in its own unit. Of overlapping values, the one that began last holds."""
    end: Moment | None = None
    """The first moment at which it no longer holds. Without it, it holds for good."""
    when: Trigger | None = None
    """Makes it hold, between `start` and `end`, only while this trigger is on."""
    layers: Names | None = None
    """Limits a change of `transmission` to the contacts in these layers."""

    @model_validator(mode="after")
    def _scale_or_value(self) -> Self:
        self._require_one("scale", "value")
        if self.parameter == "transmission" and self.value is not None:
            raise InputError("/value", "transmission is a factor, with no value of its own. Give a scale.")
        if self.parameter != "transmission" and self.layers is not None:
            raise InputError("/layers", "Only transmission can differ by layer. Change that, or leave out layers.")
        return self


class Move(_Lasting):
    """Carries people between compartments: vaccination, or imported cases."""

    kind: Literal["move"]
    source: Name
    """The compartment that they leave. A move never takes more than it holds."""
    target: Name
    """The compartment that they enter. From an uninfected to an infected one, they count as infections."""
    count: Amount
    """How many people in all, shared among groups in proportion to what each holds in `source`."""
    end: Moment | None = None
    """Spreads the move evenly from `start` to this moment. Without it, all move at `start`."""


class ResetNovelty(_Intervention):
    """Gives some people a fresh circle of contacts, in a model with repeat contacts."""

    kind: Literal["reset_novelty"]
    share: Share = 1
    """The share of people, from 0 to 1, whose novelty clock starts again."""


Intervention = Annotated[Change | Move | ResetNovelty, Field(discriminator="kind")]
