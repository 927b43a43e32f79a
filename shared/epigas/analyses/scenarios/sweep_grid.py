"""The grid of a sweep: every combination of the values that a request lists for some fields of a scenario.

Each field is an *axis*, which a dotted path names, such as `model.r0`. Each combination is a *point*. Points are
numbered with the last axis changing fastest, which is their order in the answer. `sweep.py` solves or simulates them.
"""

import itertools
import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from epigas.errors import within
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.paths import check_distinct
from epigas.schema.comparison import SweepRequest
from epigas.schema.simulation import Deterministic
from epigas.system.system import System
from epigas.uncertainty.varying import BaseScenario, naming_values

PointValues = list[Any]  # a number or a date for each axis

# Chosen by judgement. The grid's corners double with each axis, and each takes time to check. A bad corner that goes
# unchecked fails the job later, instead of being refused at once.
_MOST_AXES_FOR_ALL_CORNERS = 3


class Grid:
    """A sweep's points, and the scenario at each of them."""

    def __init__(self, request: SweepRequest, limits: Limits) -> None:
        self._axes = request.vary
        self._written_duration = request.scenario.duration
        self.paths = [axis.path for axis in self._axes]
        self.shape = [len(axis.values) for axis in self._axes]
        self.size = math.prod(self.shape)
        limits.check("max_sweep_points", self.size, "/vary", "The number of points", "Vary fewer values.")

        whole_people = not isinstance(request.method, Deterministic)  # stochastic runs cannot have fractions of people
        base = BaseScenario(request.scenario, ("scenario",), limits, whole_people)
        locations = [base.field_at(path, f"/vary/{axis}/path").location for axis, path in enumerate(self.paths)]
        check_distinct(locations, "/vary/{}/path")
        self.variation = base.varying(locations, whole_people)  # It makes the scenario at any values of the axes.
        self._duration_axis = locations.index(("duration",)) if ("duration",) in locations else None

    def values_at(self, point: int) -> PointValues:
        return self.values_at_each([point])[0]

    def values_at_each(self, points: list[int]) -> list[PointValues]:
        values_by_axis = []
        for axis, indices in zip(self._axes, np.unravel_index(points, self.shape), strict=True):
            values_by_axis.append([axis.values[index] for index in indices.tolist()])
        return list(map(list, zip(*values_by_axis, strict=True)))

    def corners(self) -> list[int]:
        """The points at which every axis has its least or its greatest value. A job is checked and costed at these.

        With many axes, there are only two: that of all the least values, and that of all the greatest.
        """
        extremes_by_axis = []
        for axis in self._axes:
            numbers = [value if isinstance(value, float) else value.toordinal() for value in axis.values]
            extremes_by_axis.append((int(np.argmin(numbers)), int(np.argmax(numbers))))
        if len(self._axes) <= _MOST_AXES_FOR_ALL_CORNERS:
            corners = list(itertools.product(*extremes_by_axis))
        else:
            corners = list(zip(*extremes_by_axis, strict=True))
        return sorted({int(np.ravel_multi_index(corner, self.shape)) for corner in corners})

    def latin_hypercube(self, count: int) -> list[int]:
        """So many points that are spread evenly along every axis. The seed is fixed, so all workers pick the same."""
        midpoints = (np.arange(count) + 0.5) / count
        shares = np.random.default_rng(0).permuted(np.tile(midpoints, (len(self.shape), 1)), axis=1)  # [axis, point]
        indices = (shares * np.array(self.shape)[:, None]).astype(int)
        points: list[int] = np.ravel_multi_index(tuple(indices), self.shape).tolist()
        return points

    def resolved(self, values: PointValues, output_intervals: int) -> tuple[Model, System]:
        """The model at a point, and its *system*, which is the scenario as the arrays that a solver needs.

        The duration is divided into `output_intervals`, in place of the scenario's own output step. A sweep reports
        only summaries, which do not depend on that step.
        """
        duration = self._written_duration if self._duration_axis is None else values[self._duration_axis]
        # An axis may give a date as the duration, which the scenario's own check then refuses.
        output_step = duration / output_intervals if isinstance(duration, float | int) else 1
        with within("scenario"):
            return self.variation.resolve_at(values, output_step=output_step)

    def naming_point(self, values: PointValues) -> AbstractContextManager[None]:
        """Make any InputError raised inside say at which point it arose."""
        return naming_values("At", self.paths, values)
