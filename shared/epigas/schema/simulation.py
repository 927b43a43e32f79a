"""The request and result of `POST /v1/simulations`: an *ensemble*, which is many runs of one scenario, summarised.

First come the methods of making a run, and then the request, whose base classes other analyses share. In the result,
a curve over time becomes a `Band` of means and quantiles, and a single figure such as the peak becomes a
`Distribution`. Many runs die out early by chance, so the runs that became outbreaks are also summarised on their own.

A *scenario* is a model with its population and interventions, and a *solve* is its deterministic course. Its `outcomes`
are further series to summarise, such as deaths. `ideal_gas`, `saturating`, `rgb` and `repeat_contact` are models from
papers, which `schema/models.py` describes. `ADDED_LATER` marks a result whose last fields older stored jobs lack.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.errors import InputError, pointer_to
from epigas.schema.base import (
    ADDED_LATER,
    IMPLIED,
    WHOLE,
    Amount,
    Interval,
    Notice,
    Positive,
    QuantileLevels,
    Request,
    Result,
    Seed,
    Whole,
    quantile_cells,
)
from epigas.schema.jobs import JobSummary
from epigas.schema.scenario import Scenario
from epigas.schema.solution import Outcome, Timed
from epigas.schema.uncertainty import MOST_UNCERTAIN, Draws, Uncertain
from epigas.tables import Row, labelled_series, time_cells

_MOST_RUNS = 10**12  # loose on purpose, since the limit `max_runs` is the one that an operator sets
# Both are chosen by judgement. Each kept run, and each frame of an animation of agents, adds to the result's size.
_MOST_KEPT_RUNS = 10_000
_MOST_FRAMES = 1000


class Deterministic(Request):
    """One solve of each scenario. With `uncertain` or `draws`, one for each run."""

    kind: Literal["deterministic"] = IMPLIED


class Auto(Request):
    """The model's own process: exact where one run of it is affordable, else binomial; agents for `rgb`."""

    kind: Literal["auto"] = IMPLIED


class Exact(Request):
    """Every event at its own time, with no approximation."""

    kind: Literal["exact"] = IMPLIED


# "The walk" is the stochastic SIR model in daily steps from Dickson's paper on the ideal gas.
class Binomial(Request):
    """Fixed steps with binomial draws. For `ideal_gas` this is Dickson's walk."""

    kind: Literal["binomial"] = IMPLIED
    step: Positive | None = None
    """The step in days. By default it is 1 for the walk, and otherwise short enough to match the ODE."""


class Agents(Request):
    """The paper's own simulation of individuals. Each option belongs to the models that it names."""

    kind: Literal["agents"] = IMPLIED
    step: Positive | None = None
    """Days between moves: 1 for `ideal_gas` and `saturating`, and chosen to suit for `repeat_contact`."""
    boundary: Literal["torus", "walls"] | None = None
    """For `saturating`: whether the square wraps round (the default) or has walls."""
    speed: Amount | None = None
    """For `ideal_gas`: the root-mean-square speed along each axis, in lengths a day. By default, a side a step."""
    friction: Positive | None = None
    """For `ideal_gas`: the rate at which a particle forgets its velocity, per day. By default, once a step."""
    relaxation_rate: Positive | None = None
    """For `repeat_contact`: the Ornstein–Uhlenbeck pull towards home, per day. Without it, moves are independent."""
    frames: Annotated[Whole, Field(ge=0, le=_MOST_FRAMES), WHOLE] = 0
    """How many frames of the first run to return, evenly spread over the duration. Not for `rgb`."""


StochasticMethod = Exact | Binomial | Agents  # each has an entry in methods/registry.py
# What a request may ask for, and what a result reports once `auto` has made its choice.
AnyMethod = Annotated[Deterministic | Auto | StochasticMethod, Field(discriminator="kind")]
UsedMethod = Annotated[StochasticMethod | Deterministic, Field(discriminator="kind")]


class Sampling(Request):
    """The fields of any request that makes many runs."""

    runs: Annotated[Whole, Field(ge=1, le=_MOST_RUNS), WHOLE] = 1000
    """The number of runs."""
    seed: Seed | None = None
    """Repeats the same runs on the same engine version. Without it, one is drawn and returned."""
    quantiles: QuantileLevels = [0.05, 0.5, 0.95]
    """The quantiles to report, each from 0 to 1."""
    # S0 is the number susceptible at the start. S0^(2/3) is the size of an epidemic with R0 = 1, so it lies between
    # minor outbreaks, which do not grow with the population, and major ones, which grow in proportion to it.
    outbreak_threshold: Amount | None = None
    """The `total_infected` that makes a run an outbreak. By default, those infected at the start plus S0^(2/3)."""


class Keeping(Sampling):
    """A request for many runs that can also return some of them whole."""

    keep_runs: Annotated[Whole, Field(ge=0, le=_MOST_KEPT_RUNS), WHOLE] = 0
    """How many of the first runs to return whole, as `samples`."""


class Varying(Keeping):
    """A request for many runs whose parameters may differ from run to run."""

    uncertain: Annotated[list[Uncertain], Field(max_length=MOST_UNCERTAIN)] | None = None
    """Numbers that each run draws for itself. A path applies to each scenario that has it."""
    draws: Draws | None = None
    """Joint samples by path, such as a fit's `posterior.draws`. Run i takes entry i of every list, cycling."""

    @property
    def varies(self) -> bool:
        """Whether the parameters differ from run to run."""
        return bool(self.uncertain or self.draws)

    @model_validator(mode="after")
    def _check_draws_have_one_length(self) -> Self:
        if not self.draws:
            return self
        first_path = next(iter(self.draws))
        first_length = len(self.draws[first_path])
        for path, values in self.draws.items():
            if len(values) != first_length:
                detail = f"Draws go together, but this has {len(values)} and {first_path} has {first_length}."
                raise InputError(pointer_to("draws", path), f"{detail} Give as many of each.")
        return self


class SimulationRequest(Varying):
    """An ensemble of runs of one scenario, which differ by chance, in their parameters, or in both."""

    scenario: Scenario
    """What happens."""
    method: AnyMethod = Auto()
    """How to make a run. `deterministic` needs `uncertain` or `draws`."""

    @model_validator(mode="after")
    def _check_runs_differ(self) -> Self:
        if isinstance(self.method, Deterministic) and not self.varies:
            detail = "Every deterministic run would be the same. Give `uncertain` or `draws`, or use /v1/solve."
            raise InputError("/method/kind", detail)
        return self


class Band(Result):
    """A series over many runs, at each output time."""

    mean: list[float]
    """The mean, in people."""
    sd: list[float] | None
    """The standard deviation, in people; null for a single run."""
    quantiles: dict[str, list[float]]
    """Each requested quantile, in people, keyed by its level."""


def band_cells(band: Band, index: int) -> Row:
    """The cells of a row for a band at one time: its mean, its sd and each quantile."""
    sd = band.sd[index] if band.sd else None
    return {"mean": band.mean[index], "sd": sd, **quantile_cells(band.quantiles, index)}


class Histogram(Result):
    """How many runs fall in each bin."""

    edges: list[float]
    """The edges, one more than the counts. A bin holds its lower edge but not its upper one."""
    counts: list[int]
    """The runs in each bin."""


class Distribution(Result):
    """One figure over many runs, in that figure's unit."""

    mean: float
    """The mean."""
    sd: float | None
    """The standard deviation; null for a single run."""
    quantiles: dict[str, float]
    """Each requested quantile, keyed by its level."""
    histogram: Histogram
    """The shape of the distribution."""


class OutcomeDistributions(Result):
    """One of the scenario's `outcomes` over many runs, in the whole population."""

    total: Distribution
    """A flow's sum, or a compartment's last value."""
    peak: Distribution
    """The most that a compartment holds, or that passes along a flow in one day."""
    peak_time: Distribution
    """When that is first reached; for a flow, the end of that day."""


class EnsembleSummary(Result):
    """The size and timing of the runs."""

    model_config = ADDED_LATER

    total_infected: Distribution
    """All infections in a run, with the people infected at the start."""
    peak_infected: Distribution
    """The most people infectious at once in a run."""
    peak_time: Distribution
    """The day on which a run first reached its peak."""
    attack_rate: Distribution | None
    """`total_infected` over the starting population; null for an empty group."""
    outcomes: dict[str, OutcomeDistributions] | None = None
    """The figures of each of the scenario's `outcomes`; null without any, and for a group."""


class GroupEnsemble(Result):
    """One group's part of an ensemble."""

    series: dict[str, Band]
    """The same series as the whole population has."""
    summary: EnsembleSummary
    """The group's own figures."""


class GroupOdds(Interval):
    """The share of runs in which one group had an outbreak of its own, with Wilson's 95% limits."""

    threshold: float
    """The group's `total_infected` that counts: those infected in it at the start, plus its S0^(2/3)."""


class OutbreakOdds(Result):
    """How often the runs took off."""

    model_config = ADDED_LATER

    threshold: float
    """The `total_infected` that makes a run an outbreak. Where the default differs among runs, a typical run's."""
    runs: int
    """The runs that reached it."""
    probability: Interval
    """Their share of all runs, with Wilson's 95% limits."""
    summary: EnsembleSummary | None
    """The figures of those runs alone; null if there were none."""
    undecided: float | None = None
    """The share of runs that are under the threshold and still infected at the end. Older stored jobs lack it."""
    by_group: dict[str, GroupOdds] | None = None
    """Each group's own odds by its name; null without groups. Older stored jobs lack it."""


# The "two humps" are the runs that died out early and those that became outbreaks.
class Outbreak(OutbreakOdds):
    """The runs that took off. A band over all runs spans two humps and describes neither."""

    series: dict[str, Band] | None
    """The series of those runs alone; null if there were none."""
    groups: dict[str, GroupEnsemble] | None
    """The same for each group; null without groups or without outbreaks."""


class Sample(Result):
    """One whole run."""

    run: int
    """Its index, from 0."""
    series: dict[str, list[float]]
    """Its series for the whole population, in people."""
    summary: Outcome
    """Its figures."""


class Ensemble(Timed):
    """Many runs, summarised."""

    runs: int
    """The number of runs."""
    series: dict[str, Band]
    """Each compartment, `incidence`, `cumulative` and each `flow:NAME`, over all runs."""
    extinct: list[float]
    """The share of runs with nobody infected at each output time; for solves, with under half a person."""
    summary: EnsembleSummary
    """The figures over all runs."""
    outbreak: Outbreak
    """The odds of an outbreak, and the runs that had one."""
    groups: dict[str, GroupEnsemble] | None
    """Each group's results by its name; null without groups."""
    samples: list[Sample]
    """The first `keep_runs` runs."""

    def rows(self) -> Iterator[Row]:
        """A row for each series at each output time: first over all runs, and then over the outbreaks alone."""
        times = time_cells(self.time, self.dates)
        for subset_name, subset in (("all", self), ("outbreak", self.outbreak)):
            for labels, band in labelled_series(subset.series or {}, subset.groups):
                for index, when in enumerate(times):
                    yield {**when, "runs": subset_name, **labels, **band_cells(band, index)}


class Frame(Result):
    """Every agent at one moment."""

    time: float
    """The time, in days."""
    x: list[float]
    """Each agent's first coordinate, as a share of the square's side."""
    y: list[float]
    """Each agent's second coordinate, likewise."""
    state: list[int]
    """Each agent's state: 0 susceptible, 1 infectious, 2 removed."""


# This checks the agents of `repeat_contact` against Cotton's formula. By that, a case at the age of infection a meets
# someone new with chance n(a) = (1 − e^(−α a)) / (α a), where α is the model's `staleness_rate`.
class Novelty(Result):
    """How often the infectious met someone new, by time since infection."""

    age: list[float]
    """The mean age of infection at the meetings in each bin, in days."""
    meetings: list[int]
    """The meetings that were observed in each bin."""
    measured: list[float]
    """The share of them that were with someone not met since infection."""
    expected: list[float]
    """Cotton's n(a) at that age."""


class Simulation(Ensemble):
    """An ensemble of stochastic runs of one scenario."""

    seed: int
    """The seed that repeats these runs."""
    method: UsedMethod
    """The method that was used, with its defaults filled in."""
    frames: list[Frame] | None
    """The first run's agents, if frames were asked for."""
    novelty: Novelty | None
    """The measured novelty curve, for `repeat_contact` agents."""
    warnings: list[Notice]
    """What a reader of this answer should know."""


class SimulationJob(JobSummary):
    """A job from /v1/simulations."""

    kind: Literal["simulation"]
    result: Simulation | None
    """The ensemble, once the job has succeeded."""
