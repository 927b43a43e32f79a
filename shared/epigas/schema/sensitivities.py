"""The request and result of `POST /v1/sensitivities`: which uncertain numbers matter most to a scenario's outcome.

This is variance-based global sensitivity analysis. For each *figure* (a summary such as the attack rate or the peak),
Sobol's indices give the share of its variance that is due to each uncertain number.

They are estimated by Saltelli's design. For each point of its *base sample*, the scenario (a model with its population
and interventions) is solved k + 2 times, where k is the count of uncertain numbers. Each of those numbers is named by
its *path*, such as `model.r0`.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from epigas.schema.base import WHOLE, Interval, Notice, Request, Result, Seed, Tabular, Whole
from epigas.schema.jobs import JobSummary
from epigas.schema.scenario import Scenario
from epigas.schema.uncertainty import MOST_UNCERTAIN, Uncertain
from epigas.tables import Row

# This is chosen by judgement, to lie beyond any real use. It is a power of two, so rounding `runs` up stays within it.
_LARGEST_BASE_SAMPLE = 2**30


class SensitivityRequest(Request):
    """A scenario to solve over the range of its uncertain numbers."""

    scenario: Scenario
    """What happens."""
    uncertain: Annotated[list[Uncertain], Field(min_length=1, max_length=MOST_UNCERTAIN)]
    """The numbers whose influence is wanted."""
    runs: Annotated[Whole, Field(ge=2, le=_LARGEST_BASE_SAMPLE), WHOLE] = 1024
    """The base sample, rounded up to a power of two. Each takes two more solves than there are uncertain numbers."""
    seed: Seed | None = None
    """Repeats the same sample on the same engine version. Without it, one is drawn and returned."""


class SobolIndices(Result):
    """One number's shares of the variance of one figure. They are null if the figure does not vary."""

    first: Interval
    """The share that knowing this number alone would remove."""
    total: Interval
    """The share that would remain if all the others were known. It includes their interactions with this one."""


class Sensitivity(Tabular):
    """Sobol's indices of a scenario's figures."""

    runs: int
    """The base sample that was used."""
    solves: int
    """The solves that it took."""
    seed: int
    """The seed that repeats them."""
    indices: dict[str, dict[str, SobolIndices]]
    """By figure, such as `attack_rate` or `outcomes.H.peak`, and then by path."""
    warnings: list[Notice]
    """What a reader of this answer should know."""

    def rows(self) -> Iterator[Row]:
        """For each figure and uncertain number, a row for its first-order index and one for its total index."""
        for figure, indices_by_path in self.indices.items():
            for path, indices in indices_by_path.items():
                for index_name, interval in indices:  # the fields, `first` and `total`
                    yield {"figure": figure, "path": path, "index": index_name, **dict(interval)}


class SensitivityJob(JobSummary):
    """A job from /v1/sensitivities."""

    kind: Literal["sensitivity"]
    result: Sensitivity | None
    """The indices, once the job has succeeded."""
