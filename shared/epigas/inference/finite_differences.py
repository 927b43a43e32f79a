"""Jacobians by central differences, for the fits' steps and intervals. All the evaluations are one batch of solves."""

from collections.abc import Callable

import numpy as np

from epigas.arrays import Floats

# This is chosen by judgement. A shorter step magnifies the solver's error, and a longer one feels the curvature.
_DEFAULT_STEP = 1e-3
_TINY = 1e-300  # makes the slope 0, and not NaN, where neither side can be used


def central_jacobian(
    function: Callable[[Floats], Floats], point: Floats, low: Floats, high: Floats, step: float = _DEFAULT_STEP
) -> Floats:
    """Differentiate a function from points[row, coordinate] to [row, output]. It returns [output, coordinate].

    Where one side of `point` is beyond the bounds or gives NaN, the difference is one-sided.
    """
    size = len(point)
    offsets = step * np.minimum(1, high - low) * np.array([[-1], [1]])  # [side, coordinate]
    is_inside = (low <= point + offsets) & (point + offsets <= high)
    offsets[~is_inside] = 0
    outputs = function(point + np.vstack([np.zeros(size), np.diag(offsets[0]), np.diag(offsets[1])]))

    at_point = outputs[0]
    at_sides = outputs[1:].reshape(2, size, -1)
    has_failed = np.isnan(at_sides).any(axis=2)
    at_sides[has_failed] = at_point
    offsets[has_failed] = 0
    below, above = at_sides
    widths = offsets[1] - offsets[0]
    return np.asarray((above - below).T / widths.clip(min=_TINY))
