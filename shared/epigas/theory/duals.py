"""Values with their derivatives by the carriers, for many states at once: forward differentiation in NumPy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.system.formulas import OPERATIONS


class Dual(NamedTuple):
    """A value, and its derivatives (slopes) with respect to the carriers.

    Axes of length 1 are broadcast, except the last axis of a slope. Length 1 there means that each group's value
    depends only on the carriers of that same group.
    """

    value: Floats  # [state, group]
    slopes: dict[int, Floats]  # by a carrier's slot: [state, group, the carrier's group]


def constant(value: Any) -> Dual:
    return Dual(np.atleast_2d(value), {})


def times(a: Floats, b: Floats) -> Floats:
    """a × b, except that 0 times infinity or NaN is 0, as it is in the kernels."""
    product = a * b
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product


def across(slope: Floats, groups: int) -> Floats:
    """A slope with an entry for every carrier's group."""
    return slope if slope.shape[2] == groups else times(slope, np.eye(groups))


def chained(value: Floats, *parts: tuple[Dual, Any]) -> Dual:
    """The chain rule, given each argument with the derivative by it."""
    slopes: dict[int, Floats] = {}
    for argument, derivative in parts:
        for slot, slope in argument.slopes.items():
            own = times(slope, np.atleast_2d(derivative)[:, :, None])
            if slot in slopes:
                groups = max(own.shape[2], slopes[slot].shape[2])
                own = across(own, groups) + across(slopes[slot], groups)
            slopes[slot] = own
    return Dual(value, slopes)


def multiply(a: Dual, b: Dual) -> Dual:
    return chained(times(a.value, b.value), (a, b.value), (b, a.value))


def mixed(matrix: Floats, a: Dual) -> Dual:
    """Σⱼ matrix[state, i, j] × a[j]."""
    value = times(matrix, a.value[:, None, :]).sum(axis=2)
    slopes = {
        slot: times(matrix, slope.transpose(0, 2, 1)) if slope.shape[2] == 1 else matrix @ slope
        for slot, slope in a.slopes.items()
    }
    return Dual(value, slopes)


def _divided(a: Floats, b: Floats) -> Floats:
    return np.where(a == 0, 0.0, a / b)


_VALUES: dict[str, Callable[..., Floats]] = OPERATIONS | {
    "multiply": times,
    "divide": _divided,
    "expm1": np.expm1,
    "log1p": np.log1p,
}
# From the result and the arguments to the derivative by each argument.
_DERIVATIVES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "subtract": lambda y, a, b: (1.0, -1.0),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (np.where((a == 0) & (b == 0), 0.0, 1 / b), -_divided(y, b)),
    "power": lambda y, a, b: (times(b, a ** (b - 1)), times(y, np.log(a))),
    "remainder": lambda y, a, b: (1.0, -np.floor(a / b)),
    "negate": lambda y, a: (-1.0,),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "sqrt": lambda y, a: (0.5 / y,),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "abs": lambda y, a: (np.sign(a),),
    "min": lambda y, a, b: (1.0 * (a < b), 1.0 * (a >= b)),
    "max": lambda y, a, b: (1.0 * (a > b), 1.0 * (a <= b)),
}


def apply(operation: str, *arguments: Dual) -> Dual:
    values = [each.value for each in arguments]
    result = np.atleast_2d(_VALUES[operation](*values))
    if operation == "choose":
        return chained(result, (arguments[1], values[0]), (arguments[2], 1 - values[0]))
    if operation not in _DERIVATIVES or not any(each.slopes for each in arguments):
        return Dual(result, {})
    return chained(result, *zip(arguments, _DERIVATIVES[operation](result, *values), strict=True))
