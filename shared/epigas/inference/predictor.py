"""The model's values for the observed series, at any point of the search."""

from collections.abc import Callable, Sequence

import numpy as np

from epigas.errors import InputError
from epigas.inference.observations import Target
from epigas.inference.parameters import SearchSpace
from epigas.kernels.jit import Floats
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.solvers.ode import step_seconds

_MOST_STEPS = 4000  # for one trial, unless the first guess itself needs more


class Predictor:
    def __init__(self, space: SearchSpace, targets: Sequence[Target], limits: Limits) -> None:
        """`targets` may go through the observations more than once, as for a forecast."""
        self._space, self._targets, self._limits = space, targets, limits
        moments = [each for target in targets for each in (target.starts, target.ends) if each is not None]
        self.times = np.unique(np.concatenate([[0.0, 1e-6], *moments]))
        self._starts = [np.searchsorted(self.times, target.starts) for target in targets]
        self._ends = [None if target.ends is None else np.searchsorted(self.times, target.ends) for target in targets]
        edges = np.cumsum([0, *(len(target.starts) for target in targets)])
        self.slices = [slice(first, last) for first, last in zip(edges[:-1], edges[1:], strict=True)]  # noqa: RUF007
        self.check: Callable[[], None] = lambda: None

        model, system = resolve(space.scenario(space.guess, float(self.times[-1])), limits)
        cells = len(self.times) * system.layout.recorded
        limits.check("max_output_cells", cells, "/duration", "Observed times × states", "Fit a shorter window.")
        steps = model.solve(system, self.times, seconds=limits.max_immediate_seconds).steps
        self._allowance = max(_MOST_STEPS, 10 * steps) * step_seconds(system)
        self.seconds = 2e-4 + steps * step_seconds(system) + 1e-8 * cells

    def __call__(self, point: Floats) -> Floats | None:
        """None where the scenario is impossible, or far harder to solve than the first guess."""
        self.check()
        try:
            model, system = resolve(self._space.scenario(point, float(self.times[-1])), self._limits)
            states = model.solve(system, self.times, seconds=self._allowance).states
        except InputError:
            return None
        shares, parts = self._space.reporting(point), []
        for place, (target, starts, ends) in enumerate(zip(self._targets, self._starts, self._ends, strict=True)):
            groups = np.array(target.groups)
            curve = states[:, system.layout.series_slots(target.given.series, groups)].sum(axis=1)
            if target.given.series == "cumulative":
                curve += system.first_cases[groups].sum()
            values = curve[starts] if ends is None else np.maximum(curve[ends] - curve[starts], 0)
            parts.append(shares[place % len(shares)] * values)
        return np.concatenate(parts)


def slopes(function: Callable[[Floats], Floats | None], point: Floats, here: Floats, space: SearchSpace) -> Floats:
    """[value, coordinate], by central differences, or by one side where the other is out of bounds."""
    columns = []
    for axis, step in enumerate(np.minimum(1e-3, 1e-3 * (space.high - space.low))):
        sides = []
        for shift in (-step, step):
            moved = point.copy()
            moved[axis] += shift
            there = function(moved) if space.low[axis] <= moved[axis] <= space.high[axis] else None
            sides.append((0.0, here) if there is None else (shift, there))
        (before, low), (after, high) = sides
        columns.append((high - low) / ((after - before) or 1))
    return np.array(columns).T
