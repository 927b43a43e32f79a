"""Formulas as users write them, such as `beta * S * I / N`: their parsing, and their evaluation with NumPy.

A formula comes from an untrusted request, so it is never executed. Python's parser gives its syntax tree, which is
checked against a whitelist and turned into a flat list of operations. A formula of parameters alone is evaluated here,
before a run. One that depends on time or state goes on to `equation_builder.py`, and is evaluated by the kernels, the
numba routines that run a model.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from epigas.errors import InputError, unknown_name
from epigas.schema.hints import advice_on_number_as_text

# A float, or an array with a number for each group. Where many sets of parameters (variants) are handled at once, it
# may also be [variant, 1] or [variant, group].
Value = Any
Values = Mapping[str, Value]  # by the parameter's name
# One operation in a list of them: ("number", 2.0), ("name", "beta"), or the name of an operation followed by the
# indices of the earlier nodes that it acts on, as in ("multiply", 0, 1).
Node = tuple[Any, ...]

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")  # A name cannot follow a digit or a point, so the e of 1e-3 is not one.
# Comparisons give 1.0 or 0.0, since every value is a number. The product makes floats of NumPy's booleans.
OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "remainder": np.remainder,
    "negate": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "at_most": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "choose": lambda condition, a, b: np.multiply(np.where(condition, a, b), 1.0),
}
ACROSS_GROUPS = ("total", "contacts")  # the functions that sum over groups, which only the kernels and `theory/` do
_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", *ACROSS_GROUPS)
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "remainder",
}
_GRAMMAR = f"Use numbers, names, + - * / ** %, brackets, {', '.join(_FUNCTIONS)}, and `A if B < C else D`."
_KEYWORDS = ("if", "else", "and", "or")
_FORBIDDEN_CHARACTER = re.compile(r"[^\w\s.,+\-*/()%<>=!]")
_HIGHEST_VALUE = 1e30  # chosen by judgement: far above any real rate, yet a product of several cannot overflow
_LONGEST_QUOTE = 80  # the most characters of a formula that an error quotes, so that they fit on a line


def round_last_bits(number: Value) -> Value:
    """Round off the last bits, so that 3 × 0.1 and 0.3 are one parameter. An array of variants stays as it is."""
    if isinstance(number, np.ndarray) and number.ndim:
        return number
    return float(f"{number:.15g}")


@dataclass(frozen=True)
class Formula:
    """A formula's text, which is parsed on first use. Calling it gives its checked value."""

    text: str
    pointer: str = field(default="", repr=False)  # a JSON pointer to its field in the request, for errors
    is_name: bool = field(default=False, repr=False)  # whether to take the whole text as one name, without parsing it

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """The parsed operations. Each comes after those that it uses, and the last gives the result."""
        if self.is_name:
            return (("name", self.text),)
        try:
            return _parse(self.text)
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
            reason = advice_on_number_as_text(self.text) or _advice_for(error)
            details = error.errors[0].details if isinstance(error, InputError) else {}
            raise InputError(self.pointer, f"{self.quoted} is not a formula. {reason}", **details) from None

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters, compartments and built-in names that it uses."""
        return frozenset(arguments[0] for operation, *arguments in self.nodes if operation == "name")

    @cached_property
    def operations(self) -> frozenset[str]:
        return frozenset(operation for operation, *_ in self.nodes)

    @property
    def quoted(self) -> str:
        """The text in quotes for an error, cut short if it is long."""
        if len(self.text) <= _LONGEST_QUOTE:
            return repr(self.text)
        return repr(self.text[: _LONGEST_QUOTE - 3] + "…")

    def value(self, values: Values) -> Value:
        """Evaluate a formula that uses only parameters, without checking the result's range."""
        if self.text in values:  # Most formulas are just a parameter's name.
            return values[self.text]
        results: list[Value] = []
        for operation, *arguments in self.nodes:
            if operation == "number":
                results.append(arguments[0])
            elif operation == "name":
                (name,) = arguments
                results.append(values.get("pi", math.pi) if name == "pi" else values[name])
            else:
                with np.errstate(all="ignore"):
                    results.append(OPERATIONS[operation](*(results[argument] for argument in arguments)))
        return results[-1]

    def __call__(self, values: Values) -> Value:
        """Evaluate it as a rate, weight or share, which must be finite and not negative."""
        result = self.value(values)
        if isinstance(result, float):
            lowest = highest = result
        else:
            lowest, highest = result.min(), result.max()
        if not (lowest >= 0 and highest < _HIGHEST_VALUE):  # NaN fails both tests, and so is refused too.
            wrong = highest if lowest >= 0 else lowest
            raise InputError(self.pointer, f"{self.quoted} comes to {wrong:g}. Make it finite and not negative.")
        return result


def _advice_for(error: Exception) -> str:
    """Say how to mend a formula that could not be parsed."""
    if type(error) in (ValueError, InputError):  # This file raised it, with advice of its own.
        return str(error)
    if isinstance(error, RecursionError | MemoryError) or "nested" in str(error):
        return "Nest it less deeply."
    return _GRAMMAR


@lru_cache(maxsize=4096)
def _parse(text: str) -> tuple[Node, ...]:
    if _FORBIDDEN_CHARACTER.search(text):
        raise ValueError("For a power, write **." if "^" in text else _GRAMMAR)
    source, names = _with_placeholders(" ".join(text.split()))
    tree = ast.parse(source, mode="eval").body
    expressions = [expression for expression in ast.walk(tree) if isinstance(expression, ast.expr)]
    function_names = {expression.func for expression in expressions if isinstance(expression, ast.Call)}
    translator = _Translator(names)
    # The tree is taken from the leaves up without recursion, since a long sum is as deep as it has terms.
    for expression in reversed(expressions):
        if expression not in function_names:
            translator.add(expression)
    return tuple(translator.nodes)


class _Translator:
    """Turns Python's syntax tree into nodes. Its private methods add nodes, and return the index of their result."""

    def __init__(self, names: list[str]) -> None:
        self.nodes: list[Node] = []
        self._names = names  # the names for which the placeholders `_0`, `_1`, … stand
        self._indices: dict[ast.AST, int] = {}

    def add(self, expression: ast.expr) -> None:
        """Translate one expression, whose subexpressions have all been added."""
        self._indices[expression] = self._translate(expression)

    def _translate(self, expression: ast.expr) -> int:
        """Apply the whitelist: whatever matches no case here is refused."""
        index_of = self._indices
        match expression:
            case ast.Constant(int() | float() as constant):
                return self._node("number", float(constant))
            case ast.Name(placeholder) if placeholder.startswith("_"):
                return self._node("name", self._name_for(placeholder))
            case ast.UnaryOp(ast.UAdd(), operand):
                return index_of[operand]
            case ast.UnaryOp(ast.USub(), operand):
                return self._node("negate", index_of[operand])
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return self._node(_OPERATORS[type(operator)], index_of[left], index_of[right])
            case ast.Call(ast.Name(placeholder), arguments, []) if placeholder.startswith("_"):
                return self._call(self._name_for(placeholder), [index_of[argument] for argument in arguments])
            case ast.Compare(left, signs, others):  # A chain such as 10 < t < 20 holds if each of its links does.
                sides = [index_of[side] for side in (left, *others)]
                links = [self._comparison(sign, sides[link], sides[link + 1]) for link, sign in enumerate(signs)]
                return self._fold("min", links)
            case ast.BoolOp(conjunction, conditions) if all(map(_is_condition, conditions)):
                operation = "min" if isinstance(conjunction, ast.And) else "max"  # Conditions are 1 or 0.
                return self._fold(operation, [index_of[condition] for condition in conditions])
            case ast.IfExp(condition, if_true, if_false) if _is_condition(condition):
                return self._node("choose", index_of[condition], index_of[if_true], index_of[if_false])
        raise ValueError(_GRAMMAR)

    def _name_for(self, placeholder: str) -> str:
        return self._names[int(placeholder.removeprefix("_"))]

    def _node(self, *node: object) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def _fold(self, operation: str, arguments: list[int]) -> int:
        """Apply an operation of two arguments to any number of them, from left to right."""
        return reduce(lambda left, right: self._node(operation, left, right), arguments)

    def _call(self, function: str, arguments: list[int]) -> int:
        if function not in _FUNCTIONS:
            raise InputError.of(unknown_name("function", function, _FUNCTIONS).amended(suffix=" To multiply, write *."))
        if function in ("min", "max"):
            if len(arguments) < 2:
                raise ValueError(f"{function} takes two or more values.")
            return self._fold(function, arguments)
        if len(arguments) != 1:
            raise ValueError(f"{function} takes one value.")
        return self._node(function, *arguments)

    def _comparison(self, sign: ast.cmpop, left: int, right: int) -> int:
        match sign:
            case ast.Lt():
                return self._node("less", left, right)
            case ast.Gt():
                return self._node("less", right, left)
            case ast.LtE():
                return self._node("at_most", left, right)
            case ast.GtE():
                return self._node("at_most", right, left)
            case ast.Eq():
                return self._node("equal", left, right)
        # Only != is left, since `is` and `in` have been replaced like any other names.
        return self._node("subtract", self._node("number", 1.0), self._node("equal", left, right))


def _is_condition(expression: ast.expr) -> bool:
    return isinstance(expression, ast.Compare | ast.BoolOp)


def _with_placeholders(text: str) -> tuple[str, list[str]]:
    """Replace the names by `_0`, `_1`, … so that one such as `lambda` can be parsed. Returns the text and the names.

    A user may also call a parameter `if` or `or`. A word is a keyword only where it follows a value, as in `a if …`.
    """
    names: list[str] = []
    end_of_last_keyword = -1

    def replacement(match: re.Match[str]) -> str:
        nonlocal end_of_last_keyword
        word = match.group()
        if word in _KEYWORDS:
            before = text[: match.start()].rstrip()
            follows_value = len(before) != end_of_last_keyword and re.match(r"[\w).]", before[-1:])
            if follows_value:
                end_of_last_keyword = match.end()
                return word
        names.append(word)
        return f"_{len(names) - 1}"

    return NAME.sub(replacement, text), names
