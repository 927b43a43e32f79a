"""Numbers that are known only as a distribution."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.errors import InputError
from epigas.schema.base import IMPLIED, Bounded, DottedPath, Request

Spread = Annotated[float, Field(strict=True, gt=0, le=1e30)]


def _check_order(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise InputError("/high", "Give a high that is above low. A number that is known goes in the scenario.")


class Uniform(Request):
    """Every value from `low` to `high` is as likely."""

    kind: Literal["uniform"] = IMPLIED
    low: Bounded
    """The least value."""
    high: Bounded
    """The greatest value."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _check_order(self.low, self.high)
        return self


class _ByMoments(Request):
    mean: Annotated[float, Field(strict=True, ge=-1e30, le=1e30)]
    """The mean of the quantity itself, before `low` and `high` cut it off."""
    sd: Spread
    """Its standard deviation, likewise."""
    low: Bounded | None = None
    """Smaller values are never drawn."""
    high: Bounded | None = None
    """Larger values are never drawn."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _check_order(self.low, self.high)
        return self


class _OfPositive(_ByMoments):
    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.mean <= 0:
            raise InputError("/mean", "Give a mean above 0: that of the quantity itself, not of its logarithm.")
        if not 1e-7 <= self.sd / self.mean <= 1e7:
            raise InputError("/sd", "Give an sd between a ten-millionth of the mean and ten million times it.")
        return self


class Normal(_ByMoments):
    """The bell curve. For a quantity that cannot be negative, give `low`."""

    kind: Literal["normal"] = IMPLIED


class Lognormal(_OfPositive):
    """A positive quantity whose logarithm is normal."""

    kind: Literal["lognormal"] = IMPLIED


class Gamma(_OfPositive):
    """A positive quantity, with a shorter upper tail than the lognormal's."""

    kind: Literal["gamma"] = IMPLIED


class Beta(_OfPositive):
    """A share, between 0 and 1."""

    kind: Literal["beta"] = IMPLIED

    @model_validator(mode="after")
    def _of_a_share(self) -> Self:
        if self.mean >= 1:
            raise InputError("/mean", "A beta distribution lies between 0 and 1. Give a mean under 1.")
        if self.sd >= (most := (self.mean * (1 - self.mean)) ** 0.5):
            raise InputError("/sd", f"A share with this mean has an sd under {most:.4g}. Lower it.")
        return self


AnyDistribution = Uniform | Normal | Lognormal | Gamma | Beta
ParameterDistribution = Annotated[AnyDistribution, Field(discriminator="kind")]


class Uncertain(Request):
    """A number that differs from run to run."""

    path: DottedPath
    """A place in the scenario as it was written, such as `model.r0` or `interventions.0.scale`."""
    distribution: ParameterDistribution
    """What it is drawn from, independently of the others. For a date, in days from the start."""


Draws = Annotated[
    dict[DottedPath, Annotated[list[Annotated[float, Field(strict=True)]], Field(min_length=1, max_length=100_000)]],
    Field(max_length=11_000),
]
