"""The request and result of `POST /v1/communities`, which shows the bias that comes of pooling separate places.

In Dickson's (2020) ideal gas, new infections are r S I a day, where r is the rate at which one case infects one given
susceptible. Cases recover at the rate γ, so they decline where the density of people is under the *critical density*,
γ / r. Here communities of different densities each have their own epidemic, by his *walk*, a stochastic SIR model in
daily steps. Their sum is set beside what a single well-mixed population would do.

An introduction dies out with probability 1 / R0, which is the critical density over the actual one. So Dickson
estimates the critical density as a density times the share of runs that end early. The densest community decides
whether the sum takes off, and an observer who uses the mean density therefore gets too low an estimate.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from epigas.schema.base import Amount, Name, Notice, Positive, Request, Result, Tabular
from epigas.schema.jobs import JobSummary
from epigas.schema.simulation import Ensemble, Keeping
from epigas.schema.solution import Solution
from epigas.tables import Row

_MOST_COMMUNITIES = 100  # chosen by judgement, since each adds a whole ensemble (a summary of runs) to the result


class Community(Request):
    """People of one density, who mix with nobody else."""

    name: Name
    """A name that no other community has."""
    density: Positive
    """People per unit of area."""
    area: Positive = 1
    """Its area. It holds density × area people, rounded to a whole number."""
    seed_time: Amount = 0
    """The day on which its first case appears."""


class CommunitiesRequest(Keeping):
    """Independent runs of Dickson's walk, one for each community."""

    pair_rate: Positive
    """r for a unit of area, per day."""
    recovery_rate: Positive
    """γ, per day."""
    communities: Annotated[list[Community], Field(min_length=1, max_length=_MOST_COMMUNITIES)]
    """The communities."""
    duration: Positive = 365
    """How long to follow them, in days."""
    output_step: Positive = 1
    """The days between output times."""


class CriticalDensities(Result):
    """The density below which cases decline, and two estimates of it, in people per unit of area."""

    actual: float
    """γ / r."""
    from_mean_density: float
    """The mean density times `early_end_share`: what an observer of the aggregate would conclude."""
    from_densest: float
    """The densest community's density times `early_end_share`."""


class Communities(Tabular):
    """Dickson's aggregation bias."""

    runs: int
    """The number of runs."""
    seed: int
    """The seed that repeats these runs."""
    communities: dict[str, Ensemble]
    """Each community's ensemble, by its name. Its cases are the series R."""
    aggregate: Ensemble
    """The sum over communities. Its peak is sought twenty times in each infectious period, or at 2,000 times."""
    pooled: Solution
    """SIR for everyone at the mean density, with a case for each community at time 0."""
    # The "printed peak time" is the day of the peak by equation 17, exactly as the paper prints it.
    early_end_share: float
    """The share of runs in which the densest community has nobody infectious at its printed peak time."""
    critical_density: CriticalDensities
    """The critical density and its estimates."""
    warnings: list[Notice]
    """What a reader of this answer should know."""

    def rows(self) -> Iterator[Row]:
        """The rows of the aggregate, in which `community` is empty, and then those of each community."""
        for name, ensemble in [(None, self.aggregate), *self.communities.items()]:
            for row in ensemble.rows():
                yield {"community": name, **row}


class CommunitiesJob(JobSummary):
    """A job from /v1/communities."""

    kind: Literal["communities"]
    result: Communities | None
    """The communities and their aggregate, once the job has succeeded."""
