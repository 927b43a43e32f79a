"""Alternatives against a baseline, and summaries over a grid."""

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


class ComparisonRequest(Varying):
    """Whole scenarios to set against a baseline. They may differ in anything, the model included."""

    baseline: Scenario
    """What happens otherwise."""
    alternatives: Annotated[dict[Name, Scenario], FAIL_FAST, Field(min_length=1, max_length=20)]
    """The other scenarios, by name."""
    method: AnyMethod = Deterministic()
    """How to run them. Run i of every scenario uses the same random stream, and the same uncertain values."""

    @model_validator(mode="after")
    def _no_second_baseline(self) -> Self:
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

    model_config = ADDED_LATER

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
        for name, each in [("baseline", self.baseline), *self.alternatives.items()]:
            yield from ({"scenario": name, **row} for row in each.rows())


class Axis(Request):
    """One field to vary."""

    path: DottedPath
    """A place in the scenario as it was written, such as `model.r0` or `interventions.0.start`."""
    values: Annotated[list[Number | Date], Field(min_length=1, max_length=100_000)]
    """The numbers or dates to put there."""


class SweepRequest(Sampling):
    """A scenario at every combination of some values."""

    scenario: Scenario
    """What is the same at every point."""
    vary: Annotated[list[Axis], Field(min_length=1, max_length=10)]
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
        for point in self.points:
            row: Row = dict(point.values)
            figures = {name: figure for name, figure in point.summary if name != "outcomes"}
            for series, own in (point.summary.outcomes or {}).items():
                figures |= {f"{series}_{name}": figure for name, figure in own}
            for name, figure in figures.items():
                if isinstance(figure, Distribution):
                    row |= {f"{name}_mean": figure.mean, f"{name}_sd": figure.sd}
                    row |= {f"{name}_q{level}": value for level, value in figure.quantiles.items()}
                else:
                    row[name] = figure
            if point.outbreak:
                row |= {f"outbreak_probability_{name}": value for name, value in point.outbreak.probability}
                row["outbreak_undecided"] = point.outbreak.undecided
            yield row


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
