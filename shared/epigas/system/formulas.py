"""Arithmetic on parameters. It is parsed against a whitelist and walked as a tree, never executed."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from epigas.errors import InputError

Value = Any  # a float, or an array with one for each group
Values = Mapping[str, Value]

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_DEEPEST = 40
_OPERATORS: dict[type[ast.AST], Callable[..., Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_GRAMMAR = "Use only numbers, parameters, + - * / ** and brackets."


def tidy(number: float) -> float:
    """Round off the last bits, so that 3 × 0.1 and 0.3 are one parameter."""
    return float(f"{number:.15g}")


@dataclass(frozen=True)
class Formula:
    """A rate, weight or share, which must come to a finite number that is not negative."""

    text: str
    pointer: str = field(default="", repr=False)

    @property
    def names(self) -> frozenset[str]:
        return frozenset(NAME.findall(self.text))

    def __call__(self, values: Values) -> Value:
        if self.text in values:
            result = values[self.text]
        else:
            try:
                compute = _compile(self.text)
            except (SyntaxError, ValueError, OverflowError) as error:
                reason = str(error) if type(error) is ValueError else _GRAMMAR
                raise InputError(self.pointer, f"{self.text!r} is not arithmetic. {reason}") from None
            with np.errstate(all="ignore"):
                result = compute(values)
        least, most = (result, result) if isinstance(result, float) else (result.min(), result.max())
        if not (least >= 0 and most < 1e30):
            wrong = most if least >= 0 else least
            raise InputError(self.pointer, f"{self.text!r} comes to {wrong:g}. Make it finite and not negative.")
        return result


@lru_cache(maxsize=4096)
def _compile(text: str) -> Callable[[Values], Value]:
    # Names are replaced before parsing, so that one such as `lambda` is a name like any other.
    names: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        names.append(match[0])
        return f"_{len(names) - 1}"

    def build(node: ast.AST, depth: int) -> Callable[[Values], Value]:
        if depth > _DEEPEST:
            raise ValueError(f"Nest at most {_DEEPEST} operations.")
        match node:
            case ast.Constant(int() | float() as constant):
                number = float(constant)
                return lambda _: number
            case ast.Name(identifier) if identifier.startswith("_"):
                return operator.itemgetter(names[int(identifier[1:])])
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                unary, inner = _OPERATORS[type(sign)], build(operand, depth + 1)
                return lambda values: unary(inner(values))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                binary, first, second = _OPERATORS[type(sign)], build(left, depth + 1), build(right, depth + 1)
                return lambda values: binary(first(values), second(values))
        raise ValueError(_GRAMMAR)

    if re.search(r"[^\w\s.+\-*/()]", text):
        raise ValueError(_GRAMMAR)
    return build(ast.parse(NAME.sub(stand_in, " ".join(text.split())), mode="eval").body, 0)
