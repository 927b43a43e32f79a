"""Forward-mode automatic differentiation with dual numbers, in NumPy, for many states and groups at once.

A next-generation matrix needs the derivative of every flow with respect to the carriers: the people who are infectious
or on the way to it. A user's flow can be any formula, so `flows.py` evaluates it on these `Dual`s, which carry their
derivatives (slopes) along by the chain rule. A *slot* is one stage of one compartment, and has the same index in every
group. The axis `state` is for the several states of the epidemic that are worked on at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.system.formulas import OPERATIONS


class Dual(NamedTuple):
    """A value, and its slopes with respect to the carriers. A slot that is missing from `slopes` has slope 0.

    Axes of length 1 are broadcast, except the last axis of a slope. Length 1 there means that each group's value
    depends only on the carriers of that same group, so that just the diagonal is kept.
    """

    value: Floats  # [state, group]
    slopes: dict[int, Floats]  # by a carrier's slot: [state, group, the carrier's group]


def constant(value: Any) -> Dual:
    """Wrap a number or an array that does not depend on the carriers."""
    return Dual(np.atleast_2d(value), {})


def is_diagonal(slope: Floats) -> bool:
    """Whether a slope is kept in the short form, in which each group depends on its own carriers alone."""
    return bool(slope.shape[2] == 1)


def as_full_matrix(slope: Floats, groups: int) -> Floats:
    """Expand a slope, if it is diagonal, to have an entry for every carrier's group."""
    return slope if slope.shape[2] == groups else _product(slope, np.eye(groups))


def _product(left: Floats, right: Floats) -> Floats:
    """Multiply as the solvers do: 0 times infinity or NaN is 0, so that an empty group has no flow."""
    product = left * right
    if np.isnan(product).any():
        return np.where((left == 0) | (right == 0), 0.0, product)
    return product


def _quotient(numerator: Floats, denominator: Floats) -> Floats:
    """Divide as the solvers do: 0 / 0 is 0, so that I / N is 0 in an empty group."""
    return np.where(numerator == 0, 0.0, numerator / denominator)


def _chain_rule(value: Floats, *partials: tuple[Dual, Any]) -> Dual:
    """Give a function's value its slopes. Each of `partials` is an argument and the function's derivative by it."""
    slopes: dict[int, Floats] = {}
    for argument, partial in partials:
        for slot, argument_slope in argument.slopes.items():
            slope = _product(argument_slope, np.atleast_2d(partial)[:, :, None])
            if slot in slopes:
                groups = max(slope.shape[2], slopes[slot].shape[2])
                slope = as_full_matrix(slope, groups) + as_full_matrix(slopes[slot], groups)
            slopes[slot] = slope
    return Dual(value, slopes)


def multiply(left: Dual, right: Dual) -> Dual:
    return _chain_rule(_product(left.value, right.value), (left, right.value), (right, left.value))


def mix_groups(matrix: Floats, by_group: Dual) -> Dual:
    """Give each group i the sum over j of matrix[state, i, j] × by_group[j], as a contact matrix does."""
    value = _product(matrix, by_group.value[:, None, :]).sum(axis=2)
    slopes = {}
    for slot, slope in by_group.slopes.items():
        slopes[slot] = _product(matrix, slope.transpose(0, 2, 1)) if is_diagonal(slope) else matrix @ slope
    return Dual(value, slopes)


_FUNCTIONS: dict[str, Callable[..., Floats]] = OPERATIONS | {
    "multiply": _product,
    "divide": _quotient,
    "expm1": np.expm1,
    "log1p": np.log1p,
}
# For y = f(a) or y = f(a, b), these give (∂y/∂a,) or (∂y/∂a, ∂y/∂b). Comparisons are absent, since they have no slope.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "subtract": lambda y, a, b: (1.0, -1.0),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (np.where((a == 0) & (b == 0), 0.0, 1 / b), -_quotient(y, b)),
    "power": lambda y, a, b: (_product(b, a ** (b - 1)), _product(y, np.log(a))),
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
    "min": lambda y, a, b: (np.where(a < b, 1.0, 0.0), np.where(a >= b, 1.0, 0.0)),
    "max": lambda y, a, b: (np.where(a > b, 1.0, 0.0), np.where(a <= b, 1.0, 0.0)),
}


def apply(operation: str, *arguments: Dual) -> Dual:
    """Apply one of a formula's operations, such as "add" or "exp", to duals."""
    values = [argument.value for argument in arguments]
    result = np.atleast_2d(_FUNCTIONS[operation](*values))
    if operation == "choose":  # This is `if_true if condition else if_false`.
        condition, if_true, if_false = arguments
        return _chain_rule(result, (if_true, condition.value), (if_false, 1 - condition.value))
    if operation not in _PARTIALS or not any(argument.slopes for argument in arguments):
        return Dual(result, {})
    partials = _PARTIALS[operation](result, *values)
    return _chain_rule(result, *zip(arguments, partials, strict=True))
