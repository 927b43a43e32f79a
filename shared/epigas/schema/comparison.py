"""The requests and results of the two analyses that run several scenarios.

A *comparison* (`POST /v1/comparisons`) sets named alternatives against a baseline, and reports the differences, such as
infections averted. A *sweep* (`POST /v1/sweeps`) runs one scenario over a grid of values. Both use common random
numbers: run i of every scenario has the same random stream, so that less of a difference is due to chance.

A *scenario* is a model with its population and interventions, and a *solve* is its deterministic course. A *figure* is
one number of a summary, such as the peak. A scenario's `outcomes` are further series to summarise, such as deaths.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.errors import InputError
from epigas.schema.base import (
    ADDED_LATER,
    FAIL_FAST,
    Date,
    DottedPath,
    Interval,
    Name,
    Notice,
    Number,
    Request,
    Result,
    Tabular,
)
from epigas.schema.jobs import JobSummary
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import (
    AnyMethod,
    Deterministic,
    Distribution,
    EnsembleSummary,
    OutbreakOdds,
    Sampling,
    Simulation,
    Varying,
)
from epigas.schema.solution import Solution, Summary
from epigas.tables import Row

# These are chosen by judgement, to lie beyond real use and still be quick to check. The size of a whole grid is bounded
# separately, by the operator's limit `max_sweep_points`.
_MOST_ALTERNATIVES = 20
_MOST_AXES = 10
_MOST_VALUES_ON_AXIS = 100_000


class ComparisonRequest(Varying):
    """Whole scenarios to set against a baseline. They may differ in anything, the model included."""

    baseline: Scenario
    """What happens otherwise."""
    alternatives: Annotated[dict[Name, Scenario], FAIL_FAST, Field(min_length=1, max_length=_MOST_ALTERNATIVES)]
    """The other scenarios, by name."""
    method: AnyMethod = Deterministic()
    """How to run them. Run i of every scenario uses the same random stream, and the same uncertain values."""

    @model_validator(mode="after")
    def _check_names_of_alternatives(self) -> Self:
        if "baseline" in self.alternatives:
            raise InputError("/alternatives/baseline", "That name stands for the baseline in tables. Give another.")
        return self


class Difference(Interval):
    """The mean of alternative minus baseline, in the figure's own unit. Its limits are those of that mean."""

    quantiles: dict[str, float] | None
    """Quantiles of the differences between paired runs, keyed by level; null for single solves."""


class OutcomeDifferences(Result):
    """What one alternative changes in one of the scenarios' `outcomes`."""

    total: Difference
    """In people. For a flow of deaths, a negative value means deaths averted."""
    peak: Difference
    """In people, or people a day for a flow."""
    peak_time: Difference
    """In days."""


class Differences(Result):
    """What one alternative changes."""

    model_config = ADDED_LATER  # older stored results lack `outcomes`, so it is not required

    total_infected: Difference
    """In people. A negative value means infections averted."""
    attack_rate: Difference
    """In share of the population."""
    peak_infected: Difference
    """In people."""
    peak_time: Difference
    """In days."""
    outcomes: dict[str, OutcomeDifferences] | None = None
    """For each series that is among the `outcomes` of both scenarios; null if there is none."""


class Comparison(Tabular):
    """Alternatives against a baseline."""

    runs: int | None
    """The runs of each scenario; null for single solves."""
    seed: int | None
    """The seed that repeats them; null for single solves."""
    baseline: Solution | Simulation
    """The baseline's curves and summary: a solution for a single solve, else an ensemble."""
    alternatives: dict[str, Solution | Simulation]
    """The same for each alternative, by name."""
    differences: dict[str, Differences]
    """Each alternative minus the baseline."""
    warnings: list[Notice]
    """The warnings of all the scenarios."""

    def rows(self) -> Iterator[Row]:
        """The rows of the baseline and then of each alternative, with the scenario's name in a first column."""
        for name, result in [("baseline", self.baseline), *self.alternatives.items()]:
            for row in result.rows():
                yield {"scenario": name, **row}


class Axis(Request):
    """One field to vary."""

    path: DottedPath
    """A place in the scenario as it was written, such as `model.r0` or `interventions.0.start`."""
    values: Annotated[list[Number | Date], Field(min_length=1, max_length=_MOST_VALUES_ON_AXIS)]
    """The numbers or dates to put there."""


class SweepRequest(Sampling):
    """A scenario at every combination of some values."""

    scenario: Scenario
    """What is the same at every point."""
    vary: Annotated[list[Axis], Field(min_length=1, max_length=_MOST_AXES)]
    """The axes of the grid."""
    method: AnyMethod = Deterministic()
    """How to run each point. Run i of every point uses the same random stream."""


class SweepPoint(Result):
    """One combination of values."""

    values: dict[str, float | str]
    """The number or date at each path."""
    summary: Summary | EnsembleSummary
    """The figures: numbers if deterministic, else distributions."""
    outbreak: OutbreakOdds | None
    """The odds of an outbreak; null if deterministic."""


class Sweep(Tabular):
    """Summaries over a grid."""

    runs: int | None
    """The runs at each point; null if deterministic."""
    seed: int | None
    """The seed that repeats them; null if deterministic."""
    points: list[SweepPoint]
    """Every combination, with the last path varying fastest."""
    warnings: list[Notice]
    """Each kind of warning that any point had, with the number of points that had it."""

    def rows(self) -> Iterator[Row]:
        """A row for each point: the values that were varied, its figures, and any odds of an outbreak."""
        for point in self.points:
            row: Row = dict(point.values)
            for name, figure in _figures_of(point.summary).items():
                row |= _cells_of(name, figure)
            if point.outbreak:
                row |= {f"outbreak_probability_{name}": value for name, value in point.outbreak.probability}
                row["outbreak_undecided"] = point.outbreak.undecided
            yield row


def _figures_of(summary: Summary | EnsembleSummary) -> dict[str, Distribution | float | None]:
    """A summary's figures by name, with those of its outcomes under names such as `H_peak`."""
    # Iterating over a pydantic object gives the name and the value of each field.
    figures = {name: figure for name, figure in summary if name != "outcomes"}
    for series, outcome in (summary.outcomes or {}).items():
        figures |= {f"{series}_{name}": figure for name, figure in outcome}
    return figures


def _cells_of(name: str, figure: Distribution | float | None) -> Row:
    """One cell for a number. For a distribution over runs, cells for its mean, its sd and each quantile."""
    if not isinstance(figure, Distribution):
        return {name: figure}
    quantiles = {f"{name}_q{level}": value for level, value in figure.quantiles.items()}
    return {f"{name}_mean": figure.mean, f"{name}_sd": figure.sd, **quantiles}


class ComparisonJob(JobSummary):
    """A job from /v1/comparisons."""

    kind: Literal["comparison"]
    result: Comparison | None
    """The scenarios and their differences, once the job has succeeded."""


class SweepJob(JobSummary):
    """A job from /v1/sweeps."""

    kind: Literal["sweep"]
    result: Sweep | None
    """The points, once the job has succeeded."""
