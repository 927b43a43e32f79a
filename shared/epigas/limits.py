"""Bounds on what one request may ask for. Each can be set by a variable such as EPIGAS_MAX_RUNS.

An analysis calls `Limits.check` before it starts its work. A job stores the limits of the API that accepted it, so that
every worker applies the same ones. The bounds on HTTP and on storage are in settings.py.
"""

import os

from pydantic import BaseModel, Field

from epigas.errors import InputError


class Limits(BaseModel):
    """The bounds. Their defaults were chosen by judgement: larger ones let one request take more time and memory."""

    max_population: float = Field(1e11, gt=0, le=1e14)  # people
    max_aged_population: int = Field(100_000_000, gt=0)  # people, in exact runs that follow ages of infection
    max_agents: int = Field(10_000_000, gt=0, le=2_000_000_000)  # people who are simulated one by one
    max_runs: int = Field(10_000_000, gt=0)  # in one job
    max_sweep_points: int = Field(100_000, gt=0)  # combinations of values in one sweep
    max_output_cells: int = Field(2_000_000, gt=0)  # numbers in a result's series
    max_ensemble_cells: int = Field(300_000, gt=0)  # times × series × groups, in a summary of many runs
    max_job_seconds: float = Field(3600, gt=0)  # a job's estimated work, on one core
    max_immediate_seconds: float = Field(10, gt=0)  # the work of an answer that is not a job

    @classmethod
    def from_environment(cls) -> "Limits":
        """Read the limits alone, for work that is done in the caller's own process. An empty variable is ignored."""
        values = {name: os.environ.get(f"EPIGAS_{name.upper()}") for name in cls.model_fields}
        return cls.model_validate({name: value for name, value in values.items() if value})

    def check(self, name: str, asked: float, pointer: str, what: str, remedy: str) -> None:
        """Raise InputError if the amount `asked` is beyond the limit called `name`.

        `pointer` is the JSON pointer of the request's field to change. The message starts with `what`, which names the
        amount, and ends with `remedy`, which is a sentence.
        """
        limit = getattr(self, name)
        if not asked <= limit:  # Unlike `asked > limit`, this refuses NaN too.
            variable = f"EPIGAS_{name.upper()}"
            detail = f"{what} would be {_readable(asked)}, above the limit of {_readable(limit)} ({variable}). {remedy}"
            raise InputError(pointer, detail, asked=asked, limit=limit, variable=variable)


def _readable(number: float) -> str:
    """Write a number in full with commas, or to three figures if it is small or huge."""
    return f"{number:,.0f}" if 100 <= number < 1e15 else f"{number:.3g}"
