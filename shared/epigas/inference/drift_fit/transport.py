"""A triangular transport map, which writes a drift as a function of numbers whose posterior is nearly standard normal.

Drift is a random walk in the log of transmission, with a *log scale* at each of its *knots* in time. Its *size* is the
standard deviation of a step. The optimiser (`search.py`) uses this map to take steps, and the samplers to make draws.

Near the best fit the counts are linear in the log scales, so the posterior of those is nearly Gaussian. Each then has a
mean and a spread, given the parameters and the knots before it. But an epidemic compounds: over many waves, what the
linear model leaves out takes the curve far from the data. So there is feedback, as in iterative linear-quadratic
control. Each knot is chosen only once the solve has reached the one before. Any gap between the number infected and the
linear model is put down to a *disturbance* of an earlier knot, and the next knot makes up for it.

Each log scale is its own normal number times a spread, plus a function of earlier ones. The map is thus triangular, and
its determinant is the product of the spreads, however poor the linear model is.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from epigas.arrays import Floats, Ints
from epigas.inference.drift import bounded_exp, random_walk_precision
from epigas.inference.predictor import FeedbackPolicy

# The map is worked out on a grid of log sizes. Its step and range are chosen by judgement, and trade accuracy against
# work.
LOG_SIZE_STEP = 0.05
_LEAST_SIZE = 1e-6
_MOST_SIZE = 1e3
_MOST_CACHED_CELLS = 1e7  # in the Cholesky factors of all sizes; more would save work, and take more memory

JITTER = 1e-12  # the share by which a precision's diagonal is raised, so that rounding cannot leave it singular

# These keep a poor linear model from making wild corrections. They are chosen by judgement: stricter values would also
# hold back corrections that are needed.
_WEAK_EFFECT = 0.05  # a knot with less effect than this on the log infected is hardly blamed for a gap
_MOST_DISTURBANCE = 2.0  # in a log scale
_MOST_NEWTON_STEP = 10.0  # in a normal number


class LinearisedFit(NamedTuple):
    """A fit's local model. Its variables are the free parameters' search coordinates, and then the log scales."""

    point: Floats  # [parameter]
    log_scales: Floats  # [fitted knot], which leaves out knot 0
    curvature: Floats  # [variable, variable], of the negative log likelihood and of any priors on the parameters
    gradient: Floats  # [variable], of the log likelihood and of those priors
    log_infected: Floats  # [knot], from knot 0
    log_infected_jacobian: Floats  # [knot, variable]
    elasticities: Floats  # [count, fitted knot]: the slopes of the counts' logarithms in the log scales


class _GaussianMap(NamedTuple):
    """The map for one size. With a leading axis on every field, it is the maps for several.

    The log scales' offsets from the linearised fit solve

        root @ offsets = whitened_gradient − whitened_curvature @ disturbances + normal numbers,

    where the disturbances are the parameters' offsets, and then the disturbances of the knots.
    """

    root: Floats  # [fitted knot, fitted knot]: lower triangular, and rootᵀ @ root is the log scales' precision
    whitened_gradient: Floats  # [fitted knot]
    whitened_curvature: Floats  # [fitted knot, variable]


class DriftTransport:
    """The transport map around one linearised fit, for any size of drift."""

    def __init__(self, linearised: LinearisedFit) -> None:
        self.linearised = linearised
        self._maps: dict[int, _GaussianMap] = {}

    def rollouts(self, points: Floats, normals: Floats, sizes: Floats, step_shares: Floats | float = 1.0) -> "Rollouts":
        """Prepare the drifts for points[row, parameter], normals[row, fitted knot] and sizes[row].

        With step_shares[row] under 1, a drift goes only that share of the way to the linear model's optimum.
        """
        grid_indices = np.rint(np.log(sizes.clip(_LEAST_SIZE, _MOST_SIZE)) / LOG_SIZE_STEP)
        distinct_indices, map_of_row = np.unique(grid_indices, return_inverse=True)
        maps = [self._map_for(int(grid_index)) for grid_index in distinct_indices]
        stacked = _GaussianMap(*(np.array(field) for field in zip(*maps, strict=True)))
        right_sides = normals + np.reshape(step_shares, (-1, 1)) * stacked.whitened_gradient[map_of_row]
        return Rollouts(self.linearised, stacked, map_of_row, points - self.linearised.point, right_sides)

    def _map_for(self, grid_index: int) -> _GaussianMap:
        """The map for a size of exp(`grid_index` × `LOG_SIZE_STEP`)."""
        if grid_index in self._maps:
            return self._maps[grid_index]
        fit = self.linearised
        knots = slice(len(fit.point), None)
        prior_precision = random_walk_precision(len(fit.log_scales)) * np.exp(-2 * LOG_SIZE_STEP * grid_index)
        precision = fit.curvature[knots, knots] + prior_precision
        precision += JITTER * np.diag(precision.diagonal())
        # Factorising in reverse order makes each knot depend on the earlier ones, and not on the later.
        root = np.linalg.cholesky(precision[::-1, ::-1]).T[::-1, ::-1]
        gradient = fit.gradient[knots] - prior_precision @ fit.log_scales
        whitened = _whiten(root, np.column_stack([gradient, fit.curvature[knots]]))
        if len(self._maps) * root.size > _MOST_CACHED_CELLS:
            self._maps.clear()
        self._maps[grid_index] = _GaussianMap(root, whitened[:, 0], whitened[:, 1:])
        return self._maps[grid_index]


class Rollouts:
    """A *rollout* is a solve that chooses its drift as it goes. This makes one for each row.

    Pass it to `Predictor.predict`, and afterwards read `log_scales`.

    log_determinants[row] is that of the map from the normal numbers to the log scales.
    """

    def __init__(
        self, fit: LinearisedFit, maps: _GaussianMap, map_of_row: Ints, parameter_offsets: Floats, right_sides: Floats
    ) -> None:
        self._fit = fit
        self._maps = maps
        self._map_of_row = map_of_row
        self._parameter_offsets = parameter_offsets
        self._right_sides = right_sides  # of the maps' equation, without the disturbances
        self.log_scales: Floats = np.tile(fit.log_scales, (len(parameter_offsets), 1))
        self.log_determinants: Floats = -np.log(maps.root.diagonal(axis1=1, axis2=2)).sum(axis=1)[map_of_row]

    def newton_steps(self, log_count_gradients: Floats, sizes: Floats) -> Floats:
        """Find the changes of the normal numbers that lead from the chosen drifts towards each row's best drift.

        log_count_gradients[row, count] are the slopes of the log likelihood in the logs of the counts that were solved.
        """
        gradients = log_count_gradients @ self._fit.elasticities
        gradients -= self.log_scales @ random_walk_precision(self.log_scales.shape[1]) / sizes[:, None] ** 2
        steps = np.empty_like(gradients)
        for map_index, root in enumerate(self._maps.root):
            rows = self._map_of_row == map_index
            steps[rows] = _whiten(root, gradients[rows].T).T
        return np.asarray(np.nan_to_num(steps).clip(-_MOST_NEWTON_STEP, _MOST_NEWTON_STEP))

    def __call__(self, rows: Ints) -> FeedbackPolicy:
        """Make the policy for one batch of rows. It solves the maps' equation by forward substitution, knot by knot."""
        fit, maps = self._fit, self._maps
        map_of_row = self._map_of_row[rows]
        right_sides = self._right_sides[rows]
        parameter_count = len(fit.point)
        offsets, disturbances = np.zeros((2, len(rows), parameter_count + len(fit.log_scales)))  # [row, variable]
        offsets[:, :parameter_count] = self._parameter_offsets[rows]
        disturbances[:, :parameter_count] = self._parameter_offsets[rows]

        def record_disturbance(reached_knot: int, log_infected: Floats) -> None:
            """Blame the gap from the linear model on the knot before, which is the last to have had its full effect."""
            slopes = fit.log_infected_jacobian[reached_knot]
            gaps = log_infected - fit.log_infected[reached_knot] - (offsets + disturbances) @ slopes
            gaps += offsets[:, :parameter_count] @ slopes[:parameter_count]  # Both arrays hold the parameters' offsets.
            blamed = parameter_count + reached_knot - 2  # Knot 0 has no variable.
            regularised_inverse = slopes[blamed] / (slopes[blamed] ** 2 + _WEAK_EFFECT**2)
            shifts = (gaps * regularised_inverse).clip(-_MOST_DISTURBANCE, _MOST_DISTURBANCE)
            disturbances[:, blamed] = np.where(np.isnan(shifts), 0.0, shifts)

        def choose_scales(knot: int, log_infected: Floats) -> Floats:
            reached_knot = knot - 1
            if reached_knot >= 2:
                record_disturbance(reached_knot, log_infected)
            index = knot - 1  # among the fitted knots
            root_rows = maps.root[map_of_row, index]
            from_disturbances = np.vecdot(maps.whitened_curvature[map_of_row, index], disturbances)
            from_earlier_knots = np.vecdot(root_rows, offsets[:, parameter_count:])
            offset = (right_sides[:, index] - (from_disturbances + from_earlier_knots)) / root_rows[:, index]
            offsets[:, parameter_count + index] = offset
            log_scales = fit.log_scales[index] + offset
            self.log_scales[rows, index] = log_scales
            return bounded_exp(log_scales)

        return choose_scales


def _whiten(root: Floats, columns: Floats) -> Floats:
    """Solve rootᵀ @ whitened = columns."""
    whitened: Floats = solve_triangular(root, columns, trans="T", lower=True, check_finite=False)
    return whitened
