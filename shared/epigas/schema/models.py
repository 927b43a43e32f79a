"""A scenario's `model`: the parameters of each built-in model, as a request gives them.

The `kind` chooses the class. Most quantities can be given in several ways, such as transmission by `r0`, by a rate or
by a doubling time, and the validators insist on exactly one. The equations, and the papers that they come from, are in
`epigas.models`.

β is the transmission rate and N the population. A *collision* in the model `rgb` is a meeting of two people, and the
name stands for red (infectious), green (recovered) and blue (susceptible). α is each paper's own symbol, and so means
different things in `Saturating` and `RepeatContact`.
"""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from epigas.advice import mention
from epigas.errors import InputError
from epigas.schema.base import IMPLIED, Amount, Flag, Positive, Request, Share
from epigas.schema.compartments import Compartments

# The time between collisions is the infectious period divided by r0, so r0 cannot be 0. This floor is chosen by
# judgement, to be far below any R0 of interest.
_LEAST_RGB_R0 = 1e-9


class _Disease(Request):
    """The fields that every built-in model has."""

    # The model's own ways to give transmission, beside `r0` and `doubling_time`. The fields of a tuple go together.
    _transmission: ClassVar[tuple[str | tuple[str, ...], ...]] = ("transmission_rate",)

    r0: Amount | None = None
    """Cases caused by one case when all others are susceptible. Or give the model's own transmission."""
    infectious_period: Positive | None = None
    """The mean time for which a case is infectious, in days. Or give `recovery_rate`."""
    recovery_rate: Positive | None = None
    """One over the infectious period, per day. Or give `infectious_period`."""
    doubling_time: Positive | None = None
    """In place of `r0`: the days in which cases double at first, from the initial state and with no measures."""

    @model_validator(mode="after")
    def _check_each_quantity_is_given_once(self) -> Self:
        self._check_period()
        self._require_one("r0", *self._transmission, "doubling_time")
        return self

    def _check_period(self) -> None:
        # This is a method of its own so that `Rgb`, whose cases may never recover, can replace it.
        self._require_one("infectious_period", "recovery_rate")


class _MassAction(_Disease):
    """A model whose transmission can be given as the rate β."""

    transmission_rate: Amount | None = None
    """β: infections per day by one case when all others are susceptible. With groups, per contact."""


class Sir(_MassAction):
    """Classic SIR: new infections are β S I / N a day."""

    kind: Literal["sir"] = IMPLIED


class Seir(_MassAction):
    """SIR with a latent stage E, and immunity that may wane."""

    kind: Literal["seir"] = IMPLIED
    latent_period: Positive
    """The mean time from infection to becoming infectious, in days."""
    immunity_period: Positive | None = None
    """The mean time until the recovered are susceptible again, in days. Without it, immunity lasts."""


class _Contact(_Disease):
    """A model whose transmission can be worked out from how near people must come to infect each other."""

    contact_radius: Positive | None = None
    """The distance within which infection can pass, in any unit of length."""
    transmission_probability: Share | None = None
    """The chance, from 0 to 1, that one contact infects."""


class IdealGas(_Contact):
    """Dickson's gas: new infections are r S I a day, so transmission follows density."""

    _transmission = ("pair_rate", ("contact_radius", "area", "transmission_probability"))

    kind: Literal["ideal_gas"] = IMPLIED
    pair_rate: Amount | None = None
    """r: the rate at which one infectious person infects one given susceptible, per day."""
    area: Positive | None = None
    """The area that the population lives in, in the square of the radius's unit."""


class Saturating(_Contact):
    """Kolokolnikov and Iron's model: new infections are μ (1 − e^(−α I / N)) S a day."""

    _transmission = ("reach", ("density", "contact_radius", "transmission_probability"))

    kind: Literal["saturating"] = IMPLIED
    interaction_rate: Positive
    """μ: how often a susceptible goes out, per day. The force of infection never exceeds it."""
    reach: Amount | None = None
    """α: the people within the contact radius, times the chance of transmission."""
    density: Positive | None = None
    """People per unit of area, in the square of the radius's unit."""


class Rgb(_Disease):
    """Sheeley's model: everyone collides once a step, and is contagious for a fixed time."""

    _transmission = ("collision_time",)

    kind: Literal["rgb"] = IMPLIED
    collision_time: Positive | None = None
    """The time between collisions, in days. `r0` is the infectious period over this."""
    permanent: Flag = False
    """True if the infected stay contagious for ever. Then give `collision_time` or `doubling_time`, and no period."""

    def _check_period(self) -> None:
        if self.permanent:
            self._refuse_recovery()
            return
        super()._check_period()
        if self.r0 is not None and self.r0 < _LEAST_RGB_R0:
            r0 = mention("r0")
            collision_time = mention("collision_time")
            detail = f"{r0} is the infectious period over {collision_time}; give one above 0."
            raise InputError("/r0", detail, settings=[r0, collision_time])

    def _refuse_recovery(self) -> None:
        """Cases that stay contagious for ever have no infectious period, and so no finite R0."""
        for name in ("infectious_period", "recovery_rate", "r0"):
            if getattr(self, name) is not None:
                field = mention(name)
                collision_time = mention("collision_time")
                detail = f"{field} and permanent cannot go together. Give {collision_time}."
                raise InputError(f"/{name}", detail, settings=[field, collision_time])


# Only a meeting with someone new can infect, so transmission falls as a circle of contacts goes stale (is used up).
class RepeatContact(_MassAction):
    """Cotton's model: a meeting at time a is with someone new with chance (1 − e^(−α a)) / (α a)."""

    kind: Literal["repeat_contact"] = IMPLIED
    staleness_rate: Amount
    """α: how fast a circle of contacts goes stale, per day. 0 gives SIR."""
    clock: Literal["infection", "calendar"] = "infection"
    """Whether time a counts from each person's infection, or from the start of the scenario."""


class Decaying(_MassAction):
    """Chowell's attenuation: the transmission rate is β ((1 − φ) e^(−q t) + φ)."""

    kind: Literal["decaying"] = IMPLIED
    decay_rate: Amount
    """q: how fast transmission falls to its floor, per day."""
    floor: Share
    """φ: the share of transmission, from 0 to 1, that remains in the long run."""


ModelSpec = Annotated[
    Sir | IdealGas | Saturating | Rgb | RepeatContact | Decaying | Seir | Compartments,
    Field(discriminator="kind"),
]
