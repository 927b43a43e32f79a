"""Wald intervals for a best fit's parameters and R0, with warnings of bounds and of parameters left undetermined.

The plans for a fit with drift and without both use these, each with its own covariance. An interval is symmetric about
the best *point*, which is in search coordinates. Those are roughly the parameters' logarithms.
"""

import math
from collections.abc import Callable

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.finite_differences import central_jacobian
from epigas.inference.parameters import Parameter, SearchSpace
from epigas.schema.base import Interval, Notice
from epigas.schema.notices import warning

# This gives half the width of the 95% interval for a quantity, from its gradient in the search coordinates.
HalfWidth = Callable[[Floats], float]

# These are chosen by judgement. They trade missed faults against needless warnings and missing limits.
_UNDETERMINED = math.log(10)  # a half width beyond this leaves even the order of magnitude open
_UNBOUNDED_R0 = 20  # a half width in log R0 beyond this is reported as no limits at all
_ON_BOUND = 1e-3  # an estimate this near a bound is on it; for bounds under 1 apart, it is a share of their range


def parameter_intervals(
    space: SearchSpace, point: Floats, half_width: HalfWidth
) -> tuple[dict[str, Interval], list[Notice]]:
    """Give each parameter's 95% interval by its path, and the warnings about them.

    A limit that reaches a bound is that bound if it was stated, and None if it is only a default.
    """
    half_widths = np.array([half_width(axis) for axis in np.eye(len(point))])
    lows = space.to_values(np.clip(point - half_widths, space.low, space.high))
    highs = space.to_values(np.clip(point + half_widths, space.low, space.high))
    reaches_low = point - half_widths <= space.low
    reaches_high = point + half_widths >= space.high
    margins = _ON_BOUND * np.minimum(1.0, space.high - space.low)
    estimates = space.to_values(point).tolist()

    intervals = {}
    warnings = []
    for index, parameter in enumerate(space.parameters):
        low, high = lows[index], highs[index]
        if reaches_low[index]:
            low = parameter.low if parameter.low_is_stated else None
        if reaches_high[index]:
            high = parameter.high if parameter.high_is_stated else None
        intervals[parameter.path] = Interval(estimate=estimates[index], low=low, high=high)

        if point[index] - space.low[index] < margins[index]:
            warnings.append(_at_bound(index, parameter, "lower"))
        if space.high[index] - point[index] < margins[index]:
            warnings.append(_at_bound(index, parameter, "upper"))
        if half_widths[index] > _UNDETERMINED or (reaches_low[index] and reaches_high[index]):
            message = (
                f"The data cannot determine {parameter.path}: it has no effect, or others can make up for it. "
                "Fix it or one of them, or observe another series."
            )
            warnings.append(warning("not_identifiable", message, f"/free/{index}", path=parameter.path))
    return intervals, warnings


def r0_interval(space: SearchSpace, point: Floats, half_width: HalfWidth) -> Interval:
    """Give R0's 95% interval, by the delta method on its logarithm. It is empty if the model has no R0."""

    def log_r0_at(trial: Floats) -> float:
        try:
            model, system = space.resolve(trial)
            return math.log(model.r0(system) or math.nan)
        except InputError:
            return math.nan

    def log_r0_by_row(trials: Floats) -> Floats:
        return np.array([[log_r0_at(trial)] for trial in trials])

    log_r0 = log_r0_at(point)
    if math.isnan(log_r0):
        return Interval(estimate=None, low=None, high=None)
    r0 = math.exp(log_r0)
    log_half_width = half_width(central_jacobian(log_r0_by_row, point, space.low, space.high)[0])
    if log_half_width > _UNBOUNDED_R0:
        return Interval(estimate=r0, low=None, high=None)
    return Interval(estimate=r0, low=r0 * math.exp(-log_half_width), high=r0 * math.exp(log_half_width))


def _at_bound(index: int, parameter: Parameter, side: str) -> Notice:
    if side == "lower":
        field, bound, is_natural = "low", parameter.low, parameter.low_is_natural
    else:
        field, bound, is_natural = "high", parameter.high, parameter.high_is_natural
    if is_natural:
        pointer = f"/free/{index}"
        remedy = "It can go no further. Fix it at a plausible value, and check the values that are not free."
    else:
        pointer = f"/free/{index}/{field}"
        remedy = "Widen the bound, or fix the parameter."
    message = f"{parameter.path} ended on its {side} bound, {bound:.6g}, so its interval is unreliable. {remedy}"
    return warning("at_bound", message, pointer, path=parameter.path, side=side, bound=bound, natural=is_natural)
