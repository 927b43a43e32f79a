"""Drift as a function of standard normal numbers, under which its posterior is nearly standard normal too.

Near the best fit the counts are linear in the logs of the scales, so their posterior is nearly Gaussian, and each has
a mean and a spread given the parameters and the points before it. But an epidemic compounds: over many waves, what the
linear model leaves out takes the curve far from the data. So each point is chosen only once the solve has reached the
one before. How far the infected then are from the linear model is put down to a shift of the last finished point, and
the next makes up for it, as in iterative linear-quadratic control.

Each point is its own normal number times a spread, plus a function of earlier ones. The map is thus triangular, and its
determinant is the product of the spreads, however poor the linear model is.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from epigas.arrays import Floats, Ints
from epigas.inference.drift import scales_of
from epigas.inference.predictor import Steer

SIZE_STEP = 0.05  # the logarithms of the sizes for which the map is worked out are this far apart
_FAINT = 0.05  # a point with less effect than this on the log of the infected is hardly shifted to explain a gap
_MOST_SHIFT, _MOST_NORMAL = 2.0, 10.0


class Linearised(NamedTuple):
    """The fit near a point. The variables are the free parameters' coordinates, and then the logs of the scales."""

    point: Floats
    logs: Floats
    curvature: Floats  # [variable, variable], of the negative log likelihood
    gradient: Floats  # [variable], of the log likelihood
    infected: Floats  # [point of the curve], as logarithms
    infected_slopes: Floats  # [point of the curve, variable]
    elasticities: Floats  # [count, log]: the slopes of the counts' logarithms


def walk_precision(count: int) -> Floats:
    """The precision matrix of a Gaussian random walk that starts from 0 and has steps of standard deviation 1."""
    steps = np.eye(count) - np.eye(count, k=-1)
    return np.asarray(steps.T @ steps)


class _Map(NamedTuple):
    """The triangular map for one size of drift: root × (the logs' offsets) = pull − push × shifts + normal numbers."""

    root: Floats
    pull: Floats
    push: Floats


class Steering:
    def __init__(self, linear: Linearised) -> None:
        self.linear, self._free = linear, len(linear.point)
        self._maps: dict[int, _Map] = {}

    def rollouts(self, points: Floats, normals: Floats, sizes: Floats, pulls: Floats | float = 1.0) -> "Rollouts":
        """The steered drift for each row of parameters (`points`), normal numbers and size of drift.

        With `pulls` under 1, a drift goes only that share of the way to the linear model's best.
        """
        cells, map_of_row = np.unique(np.rint(np.log(sizes.clip(1e-6, 1e3)) / SIZE_STEP), return_inverse=True)
        maps = _Map(*map(np.array, zip(*(self._map(int(each)) for each in cells), strict=True)))
        wanted = normals + np.reshape(pulls, (-1, 1)) * maps.pull[map_of_row]
        return Rollouts(self.linear, maps, map_of_row, points - self.linear.point, wanted)

    def _map(self, cell: int) -> _Map:
        if cell not in self._maps:
            linear, free = self.linear, self._free
            prior = walk_precision(len(linear.logs)) * np.exp(-2 * SIZE_STEP * cell)
            precision = linear.curvature[free:, free:] + prior
            precision += 1e-12 * np.diag(precision.diagonal())
            root = np.linalg.cholesky(precision[::-1, ::-1]).T[::-1, ::-1]  # lower triangular, and rootᵀ root is it
            given = np.column_stack([linear.gradient[free:] - prior @ linear.logs, linear.curvature[free:]])
            solved = solve_triangular(root, given, trans="T", lower=True, check_finite=False)
            if len(self._maps) * root.size > 1e7:
                self._maps.clear()
            self._maps[cell] = _Map(root, solved[:, 0], solved[:, 1:])
        return self._maps[cell]


class Rollouts:
    """Chooses each row's drift during its solve. Pass it to `Predictor.many` as `scales`, and then read `logs`."""

    def __init__(self, linear: Linearised, maps: _Map, map_of_row: Ints, offsets: Floats, wanted: Floats) -> None:
        self._linear, self._maps, self._map_of_row, self._offsets, self._wanted = (
            linear,
            maps,
            map_of_row,
            offsets,
            wanted,
        )
        self.logs: Floats = np.tile(linear.logs, (len(offsets), 1))
        self.log_determinants: Floats = -np.log(maps.root.diagonal(axis1=1, axis2=2)).sum(axis=1)[map_of_row]

    def newton_steps(self, count_gradients: Floats, sizes: Floats) -> Floats:
        """From the logs that it chose towards the best for each row's parameters, as changes of the normal numbers.

        `count_gradients` are those of the log likelihood in the logarithms of the counts that they gave.
        """
        gradients = count_gradients @ self._linear.elasticities
        gradients -= self.logs @ walk_precision(self.logs.shape[1]) / sizes[:, None] ** 2
        steps = np.empty_like(gradients)
        for place, root in enumerate(self._maps.root):
            rows = self._map_of_row == place
            steps[rows] = solve_triangular(root, gradients[rows].T, trans="T", lower=True, check_finite=False).T
        return np.asarray(np.nan_to_num(steps).clip(-_MOST_NORMAL, _MOST_NORMAL))

    def __call__(self, rows: Ints) -> Steer:
        linear, maps, own, free = self._linear, self._maps, self._map_of_row[rows], len(self._linear.point)
        offsets, shifts = np.zeros((2, len(rows), free + len(linear.logs)))
        offsets[:, :free] = shifts[:, :free] = self._offsets[rows]
        wanted = self._wanted[rows]

        def steer(point: int, infected: Floats) -> Floats:
            place = point - 1  # among the logs, which begin with point 1
            if place >= 2:
                slopes = linear.infected_slopes[place]
                slope, gap = slopes[free + place - 2], infected - linear.infected[place] - (offsets + shifts) @ slopes
                gap += offsets[:, :free] @ slopes[:free]  # `offsets` and `shifts` both hold the parameters' part
                shift = (gap * (slope / (slope**2 + _FAINT**2))).clip(-_MOST_SHIFT, _MOST_SHIFT)
                shifts[:, free + place - 2] = np.where(shift == shift, shift, 0.0)
            root = maps.root[own, place]
            known = np.vecdot(maps.push[own, place], shifts) + np.vecdot(root, offsets[:, free:])
            offsets[:, free + place] = (wanted[:, place] - known) / root[:, place]
            self.logs[rows, place] = logs = linear.logs[place] + offsets[:, free + place]
            return scales_of(logs)

        return steer
