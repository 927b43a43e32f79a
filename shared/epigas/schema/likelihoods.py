"""The request and result of `POST /v1/likelihoods`: how likely some counts are under a scenario, with nothing fitted.

For a random epidemic, a particle filter estimates the likelihood. The filter also gives the *filtered* states: the
distribution of the compartments at each time, given the counts up to then. Observations are written as for a fit.

A *scenario* is a model with its population and interventions. The `loss` is the observation model, such as Poisson, and
the `process` says whether the epidemic is random. A count is *ruled out* if its probability is 0, as when cases are
reported after the epidemic has died out in every particle.
"""

import datetime
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.schema.base import Interval, Notice, QuantileLevels, Request, Result, Seed, Tabular
from epigas.schema.fits import MOST_OBSERVATIONS, Loss, Observation, Particles, Poisson, Process, check_particles
from epigas.schema.jobs import JobSummary
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Band, Deterministic, band_cells
from epigas.tables import Row, time_cells


class LikelihoodRequest(Request):
    """Observations to set against a scenario whose numbers are all given."""

    scenario: Scenario
    """What happens, and by `start_date` and `duration` the window of observations."""
    observations: Annotated[list[Observation], Field(min_length=1, max_length=MOST_OBSERVATIONS)]
    """What was observed."""
    loss: Loss = Poisson()
    """How the counts scatter about the epidemic."""
    process: Process = Deterministic()
    """With `exact` or `binomial`, the epidemic itself is random, and a particle filter gives the likelihood."""
    particles: Particles | None = None
    """The size of the filter. By default 1,000, or more if a log likelihood with a variance near 1 needs them."""
    quantiles: QuantileLevels = [0.05, 0.5, 0.95]
    """The quantiles of the filtered states to report, each from 0 to 1."""
    seed: Seed = 0
    """Decides the filter's random numbers."""

    @model_validator(mode="after")
    def _check_particles_suit_process(self) -> Self:
        check_particles(self.process, self.particles)
        return self


class RuledOut(Result):
    """The first count that no particle, or the solve, could have given."""

    observation: int
    """The index of its observation."""
    time: float
    """Its day. For a flow, the day on which its period begins."""
    date: datetime.date | None
    """The same as a date; null without a `start_date`."""
    value: float
    """The count."""


class Filtered(Result):
    """The whole population at each time at which a count is complete, given the counts until then."""

    time: list[float]
    """Those times, in days. They end before any count that rules out every particle."""
    dates: list[datetime.date] | None
    """The same as dates; null without a `start_date`."""
    series: dict[str, Band]
    """Each compartment and `cumulative`; and `incidence` and each `flow:NAME` since the time before."""


class Likelihood(Tabular):
    """The likelihood of some observations, and the states that they imply."""

    log_likelihood: Interval
    """Its natural logarithm, with all constants, and with Monte Carlo limits. Null if `ruled_out`."""
    ruled_out: RuledOut | None
    """The count that ruled out every particle, if one did."""
    filtered: Filtered
    """The states."""
    process: Process
    """The process, with any step filled in."""
    particles: int | None
    """The size of the filter; null for a deterministic process."""
    warnings: list[Notice]
    """What a reader of this answer should know."""

    def rows(self) -> Iterator[Row]:
        """A row for each filtered series at each time."""
        for name, band in self.filtered.series.items():
            if not band.mean:  # The first count ruled everything out. A blank row still gives the table its columns.
                yield {"time": None, "series": name, "mean": None, "sd": None}
            for index, when in enumerate(time_cells(self.filtered.time, self.filtered.dates)):
                yield {**when, "series": name, **band_cells(band, index)}


class LikelihoodJob(JobSummary):
    """A job from /v1/likelihoods."""

    kind: Literal["likelihood"]
    result: Likelihood | None
    """The likelihood and the filtered states, once the job has succeeded."""
