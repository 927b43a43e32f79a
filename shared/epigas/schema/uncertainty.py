"""Numbers that are known only as a distribution: the uncertain parameters of a simulation, and the priors of a fit.

Apart from the uniform, each distribution is given by the mean and sd of the quantity itself, as papers tend to report
them, and not by its own shape and scale. `low` and `high` truncate it. `epigas.uncertainty` draws from them.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.errors import InputError
from epigas.schema.base import IMPLIED, Bounded, DottedPath, Request

# These bounds are chosen by judgement, to lie beyond any real use.
MOST_UNCERTAIN = 100  # numbers in one request
_LARGEST_MOMENT = 1e30  # of a mean or an sd: far beyond any quantity, while its square is still finite
# Beyond these ratios of sd to mean, the shape of a positive distribution is too extreme to compute with.
_LEAST_RELATIVE_SD = 1e-7
_MOST_RELATIVE_SD = 1e7
# These leave room for all that a fit's posterior returns. A *path* names one number, as in `model.r0`, and a fit in
# which transmission follows a random walk has a path for each point of that walk.
_MOST_DRAWS = 100_000
_MOST_DRAWN_PATHS = 11_000

Spread = Annotated[float, Field(strict=True, gt=0, le=_LARGEST_MOMENT)]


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
    def _check_bounds(self) -> Self:
        _check_order(self.low, self.high)
        return self


class _ByMoments(Request):
    """A distribution that is given by its mean and sd, and may be truncated."""

    mean: Annotated[float, Field(strict=True, ge=-_LARGEST_MOMENT, le=_LARGEST_MOMENT)]
    """The mean of the quantity itself, before `low` and `high` cut it off."""
    sd: Spread
    """Its standard deviation, likewise."""
    low: Bounded | None = None
    """Smaller values are never drawn."""
    high: Bounded | None = None
    """Larger values are never drawn."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        _check_order(self.low, self.high)
        return self


class _OfPositive(_ByMoments):
    """A distribution of a quantity that is always above 0."""

    @model_validator(mode="after")
    def _check_moments_of_positive(self) -> Self:
        if self.mean <= 0:
            raise InputError("/mean", "Give a mean above 0: that of the quantity itself, not of its logarithm.")
        if not _LEAST_RELATIVE_SD <= self.sd / self.mean <= _MOST_RELATIVE_SD:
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
    def _check_moments_of_share(self) -> Self:
        if self.mean >= 1:
            raise InputError("/mean", "A beta distribution lies between 0 and 1. Give a mean under 1.")
        greatest_sd = (self.mean * (1 - self.mean)) ** 0.5  # that of a share which is only ever 0 or 1
        if self.sd >= greatest_sd:
            raise InputError("/sd", f"A share with this mean has an sd under {greatest_sd:.4g}. Lower it.")
        return self


AnyDistribution = Uniform | Normal | Lognormal | Gamma | Beta
ParameterDistribution = Annotated[AnyDistribution, Field(discriminator="kind")]


class Uncertain(Request):
    """A number that differs from run to run."""

    path: DottedPath
    """A place in the scenario as it was written, such as `model.r0` or `interventions.0.scale`."""
    distribution: ParameterDistribution
    """What it is drawn from, independently of the others. For a date, in days from the start."""


# Joint samples, such as a posterior's: for each path in the scenario, its value in every draw.
_DrawnValues = Annotated[list[Annotated[float, Field(strict=True)]], Field(min_length=1, max_length=_MOST_DRAWS)]
Draws = Annotated[dict[DottedPath, _DrawnValues], Field(max_length=_MOST_DRAWN_PATHS)]
