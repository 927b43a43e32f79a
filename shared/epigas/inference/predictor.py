"""The model's values for the observed series, at any point of the search."""

from collections.abc import Callable, Sequence

import numpy as np

from epigas.errors import InputError
from epigas.inference.observations import Target
from epigas.inference.parameters import SearchSpace
from epigas.kernels.jit import Floats
from epigas.limits import Limits
from epigas.solvers.ode import step_seconds

_MOST_STEPS = 4000  # for one trial, unless the first guess itself needs more


class Predictor:
    def __init__(self, space: SearchSpace, targets: Sequence[Target], limits: Limits) -> None:
        """`targets` may go through the observations more than once, as for a forecast."""
        self._space, self._targets = space, targets
        moments = [target.moments for target in targets]
        known = np.concatenate([[0.0, 1e-6], *(each for pair in moments for each in pair if each is not None)])
        self.times = np.unique(known[known >= 0])
        # Row 0 of a curve is for before day 0, when nothing has been counted.
        self._starts, self._ends = (
            [None if each is None else np.searchsorted(self.times, each, "right") for each in side]
            for side in zip(*moments, strict=True)
        )
        edges = np.cumsum([0, *(len(target.starts) for target in targets)])
        self.slices = [slice(first, last) for first, last in zip(edges[:-1], edges[1:], strict=True)]  # noqa: RUF007
        self.check: Callable[[], None] = lambda: None

        model, system = space.resolved(space.guess, duration=float(self.times[-1]))
        cells = len(self.times) * system.layout.recorded
        limits.check("max_output_cells", cells, "/duration", "Observed times × states", "Fit a shorter window.")
        steps = model.solve(system, self.times, seconds=limits.max_immediate_seconds).steps
        self._allowance = max(_MOST_STEPS, 10 * steps) * step_seconds(system)
        self.seconds = 2e-4 + steps * step_seconds(system) + 1e-8 * cells

    def __call__(self, point: Floats) -> Floats | None:
        """None where the scenario is impossible, or far harder to solve than the first guess."""
        self.check()
        try:
            model, system = self._space.resolved(point, duration=float(self.times[-1]))
            states = model.solve(system, self.times, seconds=self._allowance).states
        except InputError:
            return None
        shares, parts = self._space.reporting(point), []
        for place, (target, starts, ends) in enumerate(zip(self._targets, self._starts, self._ends, strict=True)):
            groups = np.array(target.groups)
            curve = np.append(0, states[:, system.layout.series_slots(target.given.series, groups)].sum(axis=1))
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
