"""Jobs: analyses that take too long to answer at once, and which workers carry out while the caller polls.

Each kind of job has a subclass of `JobSummary` that adds its `result`. That subclass lies in the result's own module.
"""

import datetime
from typing import Annotated

from pydantic import Field

from epigas.schema.base import Result
from epigas.schema.problem import Problem

UNFINISHED = ("queued", "running")  # the statuses of a job that has not ended
STATUSES = (*UNFINISHED, "succeeded", "failed", "cancelled")


class JobSummary(Result):
    """A job without its result."""

    id: str
    """Its name in /v1/jobs/{id}."""
    kind: str
    """What it computes."""
    # It is not a closed enumeration, so that a generated client can still read a status that a later release adds.
    status: Annotated[str, Field(json_schema_extra={"x-extensible-enum": list(STATUSES)})]
    """`queued`, `running`, `succeeded`, `failed` or `cancelled`."""
    progress: float
    """The share done, from 0 to 1."""
    created_at: datetime.datetime
    """When it was accepted."""
    expires_at: datetime.datetime
    """When it will be forgotten. This moves later for as long as it has not ended."""
    error: Problem | None
    """Why it failed; null otherwise."""


class JobList(Result):
    """Jobs, newest first."""

    jobs: list[JobSummary]
    """One page of them."""
    total: int
    """How many there are on all pages."""


def __getattr__(name: str) -> type[JobSummary]:
    """Find each kind of job here too, since pickles from release 0.1 name this module for them."""
    for job_class in JobSummary.__subclasses__():
        if job_class.__name__ == name:
            return job_class
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
