"""Bounds on what one request may ask for. Each can be set by a variable such as EPIGAS_MAX_RUNS."""

import os

from pydantic import BaseModel, Field

from epigas.errors import InputError


class Limits(BaseModel):
    max_population: float = Field(1e11, gt=0, le=1e14)
    max_aged_population: int = Field(100_000_000, gt=0)
    max_agents: int = Field(10_000_000, gt=0, le=2_000_000_000)
    max_runs: int = Field(10_000_000, gt=0)
    max_sweep_points: int = Field(100_000, gt=0)
    max_output_cells: int = Field(2_000_000, gt=0)
    max_ensemble_cells: int = Field(300_000, gt=0)
    max_job_seconds: float = Field(3600, gt=0)
    max_immediate_seconds: float = Field(10, gt=0)

    @classmethod
    def from_environment(cls) -> "Limits":
        given = {name: os.environ.get(f"EPIGAS_{name.upper()}") for name in cls.model_fields}
        return cls.model_validate({name: value for name, value in given.items() if value})

    def check(self, name: str, asked: float, pointer: str, what: str, remedy: str) -> None:
        """Refuse a request whose `what` is beyond the limit called `name`."""
        limit = getattr(self, name)
        if not asked <= limit:
            variable = f"EPIGAS_{name.upper()}"
            detail = f"{what} would be {_plain(asked)}, above the limit of {_plain(limit)} ({variable}). {remedy}"
            raise InputError(pointer, detail, asked=asked, limit=limit, variable=variable)


def _plain(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e15 else f"{number:.3g}"
