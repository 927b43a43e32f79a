"""The request and result of `POST /v1/fits`, which estimates some numbers of a scenario from observed counts.

`FitRequest` puts together the classes before it. It has the *free* numbers to estimate, the *observations* (each a
series of counts), and a *loss*, which is the observation model: least squares or a likelihood. Its *method* asks for
the best fit or for a Bayesian posterior. Its *process* says whether the epidemic itself is deterministic or random, and
*drift* lets transmission follow a random walk. `Fit` likewise puts together the parts of the result.

A *scenario* is a model with its population and interventions. A *path* names one of its numbers, as in `model.r0`. The
likelihood of a random epidemic is estimated by a particle filter, whose size is its number of `particles`.
"""

import datetime
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from epigas.errors import InputError
from epigas.schema.base import (
    ADDED_LATER,
    IMPLIED,
    WHOLE,
    Bounded,
    Date,
    DottedPath,
    Interval,
    Name,
    Notice,
    Positive,
    QuantileLevels,
    Request,
    Result,
    Seed,
    Tabular,
    Whole,
    quantile_cells,
)
from epigas.schema.datasets import DateIs, Headers, MeasureKind, Text, Where
from epigas.schema.jobs import JobSummary
from epigas.schema.rt import Delay
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Binomial, Deterministic, Exact
from epigas.schema.uncertainty import ParameterDistribution
from epigas.tables import Row, time_cells

# These are chosen by judgement, to lie beyond any real fit. A tighter bound might refuse one.
MOST_OBSERVATIONS = 200  # series of counts
_MOST_POINTS = 100_000  # counts in one series
_MOST_FREE = 30
_MOST_STARTS = 1000
_MOST_DRAWS = 100_000
_MOST_PARTICLES = 10_000_000
_MOST_DAYS = 100_000  # in a forecast, or between two points of the drift's random walk
_SHORTEST_DRIFT_STEP = 0.01  # days
_LEAST_DISPERSION = 1e-3  # where nearly every count is 0
_MOST_DISPERSION = 1e8  # where counts are as good as Poisson


class Squares(Request):
    """Least squares on the counts. The largest counts weigh most."""

    kind: Literal["squares"] = IMPLIED


class LogSquares(Request):
    """Least squares on ln(1 + count). Relative errors weigh alike."""

    kind: Literal["log_squares"] = IMPLIED


class Poisson(Request):
    """The likelihood of counts whose variance is their mean."""

    kind: Literal["poisson"] = IMPLIED


class NegativeBinomial(Request):
    """The likelihood of counts whose variance is mean + mean² / dispersion. It suits most reported cases."""

    kind: Literal["negative_binomial"] = IMPLIED
    dispersion: Annotated[float, Field(strict=True, ge=_LEAST_DISPERSION, le=_MOST_DISPERSION)] | None = None
    """Fixes the dispersion. Without it, one is estimated for each observed series."""


class BinomialLoss(Request):
    """Each person is counted with the chance `reporting`, so at 1 the count is exact."""

    kind: Literal["binomial"] = IMPLIED


Loss = Annotated[Squares | LogSquares | Poisson | NegativeBinomial | BinomialLoss, Field(discriminator="kind")]
Process = Annotated[Deterministic | Exact | Binomial, Field(discriminator="kind")]
Particles = Annotated[Whole, Field(ge=2, le=_MOST_PARTICLES), WHOLE]


class Optimum(Request):
    """The values that fit best, with limits from the curvature there."""

    kind: Literal["optimum"] = IMPLIED


class PosteriorMethod(Request):
    """Draws from the posterior distribution, by Markov chains."""

    kind: Literal["posterior"] = IMPLIED
    draws: Annotated[Whole, Field(ge=1, le=_MOST_DRAWS), WHOLE] = 2000
    """How many to return. The chains run until they are worth half as many independent ones."""


class Drift(Request):
    """Lets transmission wander: it is multiplied by a curve that starts at 1, and whose logarithm is a random walk."""

    every: Annotated[float, Field(strict=True, ge=_SHORTEST_DRIFT_STEP, le=_MOST_DAYS)] = 7
    """The days between the curve's points."""


class Free(Request):
    """A number to estimate. Its value in the request is the first guess."""

    path: DottedPath
    """A place in the scenario, such as `model.r0`; or `observations.0.reporting`, `….delay.mean` or `….delay.sd`."""
    low: Bounded | None = None
    """The least value allowed, in the parameter's unit; for a date, in days from the start."""
    high: Bounded | None = None
    """The greatest value allowed."""
    prior: ParameterDistribution | None = None
    """For a posterior: what is known before the data. Without it, a weak prior that the result states."""


class Observation(Request):
    """Counts of one series: from a dataset, or given here as `values` with `time` or `dates`."""

    series: Text
    """The model's series: a compartment, `incidence`, `cumulative` or `flow:NAME`."""
    group: Name | None = None
    """The group that was observed; by default, everyone."""
    dataset: Name | None = None
    """The id of an uploaded dataset."""
    measure: Text | None = None
    """Its measure; by default the only one, or `cases`."""
    region: Text | None = None
    """Its region; by default the total."""
    where: Where | None = None
    """Selects its rows by any columns, as in `{"sexe": 0}`. A list of values adds up their rows."""
    sum_over: Headers | None = None
    """Its columns whose values are parts of one count, though nothing in the file shows it."""
    time: Annotated[list[Bounded], Field(max_length=_MOST_POINTS)] | None = None
    """The day of each value. A count of new cases covers the period that `date_is` says."""
    dates: Annotated[list[Date], Field(max_length=_MOST_POINTS)] | None = None
    """The date of each value, in place of `time`."""
    values: Annotated[list[Bounded | None], Field(max_length=_MOST_POINTS)] | None = None
    """The counts, in people; null where one is missing."""
    kind: MeasureKind | None = None
    """What the values are, if not what the dataset judged. Cumulative ones are differenced to fit a flow."""
    # `SkipJsonSchema` accepts quarters and years without listing them in the OpenAPI file.
    period: Positive | Literal["month"] | SkipJsonSchema[Literal["quarter", "year"]] | None = None
    """The days that a count of new cases covers. By default the step between counts if it is even, else 1."""
    date_is: DateIs | None = None
    """Whether new cases are dated by the first or last day of their period. By default as the dataset, or first."""
    reporting: Annotated[float, Field(strict=True, gt=0, le=1)] = 1
    """The share of the series, above 0 and up to 1, that is reported."""
    loss: Loss | None = None
    """A loss for this series, in place of the fit's."""
    delay: Delay | None = None
    """A gamma-distributed time between a flow and its report, such as that from infection to death."""

    @model_validator(mode="after")
    def _check_source_of_counts(self) -> Self:
        self._require_one("dataset", "values")
        if self.values is None:
            if self.time is not None or self.dates is not None:
                raise InputError("/dataset", "A dataset has its own dates. Leave out time and dates.")
            return self
        if self.measure or self.region or self.where or self.sum_over:
            raise InputError(
                "/values",
                "measure, region, where and sum_over belong to a dataset. Leave them out, or leave out values.",
            )
        self._require_one("time", "dates")
        if len(self.time or self.dates or ()) != len(self.values):
            raise InputError("/values", "Give one value for each time or date.")
        return self


class ForecastRequest(Request):
    """How far to look beyond the last observation."""

    days: Annotated[float, Field(strict=True, gt=0, le=_MOST_DAYS)] = 28
    """The days to forecast."""
    quantiles: QuantileLevels = [0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975]
    """The predictive quantiles to report, each from 0 to 1."""


class FitRequest(Request):
    """Observations to fit a scenario to."""

    scenario: Scenario
    """The fixed values, the first guesses and, by `start_date` and `duration`, the window of observations."""
    free: Annotated[list[Free], Field(min_length=1, max_length=_MOST_FREE)]
    """What to estimate."""
    observations: Annotated[list[Observation], Field(min_length=1, max_length=MOST_OBSERVATIONS)]
    """What was observed."""
    loss: Loss = Squares()
    """How to weigh the differences between model and data."""
    forecast: ForecastRequest | None = None
    """Asks for a forecast of each observed series."""
    starts: Annotated[Whole, Field(ge=1, le=_MOST_STARTS), WHOLE] | None = None
    """How many starting points to try; by default, two more than the free parameters."""
    seed: Seed = 0
    """Decides the starting points, the chains and the forecast's draws."""
    method: Annotated[Optimum | PosteriorMethod, Field(discriminator="kind")] = Optimum()
    """Whether to find the best values, or their whole distribution."""
    drift: Drift | None = None
    """Lets transmission change over time, by as much as the counts call for."""
    process: Process = Deterministic()
    """With `exact` or `binomial`, the epidemic itself is random. That needs a posterior."""
    particles: Particles | None = None
    """For a random process: the size of the filter. By default, enough for a log likelihood with a variance near 1."""

    @model_validator(mode="after")
    def _check_options_suit_method(self) -> Self:
        """A random process and priors can be used only for a posterior."""
        check_particles(self.process, self.particles)
        if not isinstance(self.method, Optimum):
            return self
        remedy = 'Give "method": {"kind": "posterior"}'
        if not isinstance(self.process, Deterministic):
            raise InputError("/process", f"A random process has only a noisy likelihood to climb. {remedy}.")
        for index, parameter in enumerate(self.free):
            if parameter.prior:
                raise InputError(f"/free/{index}/prior", f"A prior is for a posterior. {remedy}, or low and high.")
        return self


def check_particles(process: Deterministic | Exact | Binomial, particles: int | None) -> None:
    """Refuse a size for the particle filter where there is no filter, rather than ignore it."""
    if particles and isinstance(process, Deterministic):
        raise InputError("/particles", "Particles are for a random process. Give `process` as exact or binomial.")


class _Curve(Result):
    """The fields that say which series a fitted or forecast curve is of, and at which times."""

    series: str
    """The model's series."""
    group: str | None
    """Its group; null for everyone."""
    time: list[float]
    """The day of each value. For a flow, the day on which its period begins."""
    dates: list[datetime.date] | None
    """The same as dates; null without a `start_date`."""


class FittedCurve(_Curve):
    """One observed series beside the model."""

    observed: list[float]
    """The values that were used, in people."""
    fitted: list[float]
    """The model's values, after the reporting share, in people."""
    dispersion: float | None
    """The negative binomial's dispersion; null for other losses."""


class ForecastCurve(_Curve):
    """What one observed series may go on to report."""

    estimate: list[float]
    """The fitted model's values, in people."""
    quantiles: dict[str, list[float]]
    """Predictive quantiles in people, keyed by level. They hold both parameter and observation noise."""


class Posterior(Result):
    """The posterior by path: the free parameters, then `observations.N.dispersion` or `.sd`, then any drift."""

    mean: dict[str, float]
    """The mean of each."""
    sd: dict[str, float]
    """Its standard deviation."""
    rhat: dict[str, float]
    """How far the chains disagree. Near 1 they agree; distrust a value above 1.02."""
    ess: dict[str, float]
    """The bulk effective sample size: how many independent draws the chains are worth."""
    draws: dict[str, list[float]]
    """Joint draws, in random order. They can be the `draws` of a simulation or a comparison as they are."""
    priors: dict[str, ParameterDistribution]
    """Each prior as it was used. That of a dispersion is of its reciprocal, under `1 / observations.N.dispersion`."""
    process: Process
    """The process, with any step filled in."""
    particles: int | None
    """The size of the filter; null for a deterministic process."""


class DriftCurve(Result):
    """The factor on transmission at each of its points, the forecast's included."""

    size: Interval
    """The standard deviation of its logarithm's step from one point to the next."""
    time: list[float]
    """The day of each point."""
    dates: list[datetime.date] | None
    """The same as dates; null without a `start_date`."""
    # The factor is transmission relative to that on day 0, which the counts may determine poorly. That uncertainty
    # widens every factor's interval, but cancels in the product `r0`.
    factor: list[Interval]
    """The factor, as the returned scenario has it. It compares with day 0, so its limits hold all that day's doubt."""
    r0: list[Interval] | None
    """R0 times the factor, which is far better known; null where there is no R0."""


class Fit(Tabular):
    """Parameters and a forecast from observations."""

    model_config = ADDED_LATER  # older stored results lack `posterior` and `drift`, so those are not required

    parameters: dict[str, Interval]
    """Each free parameter by its path; of a posterior, its median. A limit is null where the data set none."""
    r0: Interval
    """The nominal basic reproduction number."""
    rmse: float
    """The root-mean-square difference over all observations, in people."""
    aic: float
    """Akaike's criterion. Lower is better, among fits of the same data with the same loss."""
    fitted: list[FittedCurve]
    """The model beside the data, for each observation in order."""
    forecast: list[ForecastCurve] | None
    """A forecast for each observation in order; null if none was asked for."""
    scenario: Scenario
    """The scenario with the estimates in it. It can be posted to /v1/solve."""
    warnings: list[Notice]
    """What a reader of this answer should know."""
    posterior: Posterior | None = None
    """The draws and their diagnostics; null for an optimum."""
    drift: DriftCurve | None = None
    """How transmission changed; null without `drift`."""

    def rows(self) -> Iterator[Row]:
        """For each observed series, a row for each count beside the model's value, and then any forecast's rows."""
        forecasts = self.forecast or []
        for index, curve in enumerate(self.fitted):
            labels = {"observation": index, "series": curve.series, "group": curve.group}
            times = time_cells(curve.time, curve.dates)
            for when, observed, fitted in zip(times, curve.observed, curve.fitted, strict=True):
                yield {**labels, **when, "observed": observed, "fitted": fitted}
            if index < len(forecasts):
                yield from _forecast_rows(forecasts[index], labels)


def _forecast_rows(forecast: ForecastCurve, labels: Row) -> Iterator[Row]:
    for index, when in enumerate(time_cells(forecast.time, forecast.dates)):
        quantiles = quantile_cells(forecast.quantiles, index)
        yield {**labels, **when, "observed": None, "fitted": forecast.estimate[index], **quantiles}


class FitJob(JobSummary):
    """A job from /v1/fits."""

    kind: Literal["fit"]
    result: Fit | None
    """The estimates and any forecast, once the job has succeeded."""
