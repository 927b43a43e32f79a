"""Formulas as users write them. One is parsed against a whitelist into a list of operations, and never executed."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from epigas.errors import InputError, unknown
from epigas.schema.hints import number_in_text

Value = Any  # a float, or an array with one for each group; among variants, [variant, 1] or [variant, group]
Values = Mapping[str, Value]
# An operation and its arguments: a number, a name, or the places of earlier terms.
Term = tuple[Any, ...]

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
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
ACROSS_GROUPS = ("total", "contacts")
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


def tidy(number: Value) -> Value:
    """Round off the last bits, so that 3 × 0.1 and 0.3 are one parameter. An array of variants stays as it is."""
    return number if isinstance(number, np.ndarray) and number.ndim else float(f"{number:.15g}")


@dataclass(frozen=True)
class Formula:
    text: str
    pointer: str = field(default="", repr=False)
    is_name: bool = field(default=False, repr=False)  # take the whole text as one name, without parsing it

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The parsed operations. Each comes after those that it uses, and the last gives the result."""
        try:
            return (("name", self.text),) if self.is_name else _parse(self.text)
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
            deep = isinstance(error, RecursionError | MemoryError) or "nested" in str(error)
            if type(error) in (ValueError, InputError):
                reason = str(error)
            else:
                reason = "Nest it less deeply." if deep else _GRAMMAR
            details = error.errors[0].details if isinstance(error, InputError) else {}
            reason = number_in_text(self.text) or reason
            raise InputError(self.pointer, f"{self.quoted} is not a formula. {reason}", **details) from None

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(term[1] for term in self.terms if term[0] == "name")

    @property
    def quoted(self) -> str:
        return repr(self.text if len(self.text) <= 80 else self.text[:77] + "…")

    def value(self, values: Values) -> Value:
        """Evaluate a formula that uses only parameters, without checking the result's range."""
        if self.text in values:
            return values[self.text]
        results: list[Value] = []
        for operation, *arguments in self.terms:
            if operation == "number":
                results.append(arguments[0])
            elif operation == "name":
                results.append(values.get("pi", math.pi) if arguments[0] == "pi" else values[arguments[0]])
            else:
                with np.errstate(all="ignore"):
                    results.append(OPERATIONS[operation](*(results[each] for each in arguments)))
        return results[-1]

    def __call__(self, values: Values) -> Value:
        """Its value as a rate, weight or share, which must be finite and not negative."""
        result = self.value(values)
        least, most = (result, result) if isinstance(result, float) else (result.min(), result.max())
        if not (least >= 0 and most < 1e30):
            wrong = most if least >= 0 else least
            raise InputError(self.pointer, f"{self.quoted} comes to {wrong:g}. Make it finite and not negative.")
        return result


@lru_cache(maxsize=4096)
def _parse(text: str) -> tuple[Term, ...]:
    if re.search(r"[^\w\s.,+\-*/()%<>=!]", text):
        raise ValueError("For a power, write **." if "^" in text else _GRAMMAR)
    source, names = _with_stand_ins(" ".join(text.split()))
    tree = ast.parse(source, mode="eval").body
    terms: list[Term] = []
    places: dict[ast.AST, int] = {}

    def add(*term: object) -> int:
        terms.append(term)
        return len(terms) - 1

    def combine(operation: str, arguments: list[int]) -> int:
        return reduce(lambda a, b: add(operation, a, b), arguments)

    def compare(sign: ast.cmpop, a: int, b: int) -> int:
        match sign:
            case ast.Lt() | ast.Gt():
                return add("less", a, b) if isinstance(sign, ast.Lt) else add("less", b, a)
            case ast.LtE() | ast.GtE():
                return add("at_most", a, b) if isinstance(sign, ast.LtE) else add("at_most", b, a)
            case ast.Eq():
                return add("equal", a, b)
        return add("subtract", add("number", 1.0), add("equal", a, b))

    # Taken from the leaves up without recursion, since a long sum is a tree as deep as it has terms.
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.expr)]
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    for node in reversed([node for node in nodes if node not in called]):
        match node:
            case ast.Constant(int() | float() as constant):
                place = add("number", float(constant))
            case ast.Name(identifier) if identifier.startswith("_"):
                place = add("name", names[int(identifier[1:])])
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                place = add("negate", places[operand]) if isinstance(sign, ast.USub) else places[operand]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                place = add(_OPERATORS[type(operator)], places[left], places[right])
            case ast.Call(ast.Name(identifier), arguments, []) if identifier.startswith("_"):
                name = _checked_function(names[int(identifier[1:])], len(arguments))
                own = [places[each] for each in arguments]
                place = combine(name, own) if len(own) > 1 else add(name, own[0])
            case ast.Compare(left, signs, rights):
                sides = [places[each] for each in (left, *rights)]
                place = combine("min", [compare(each, *sides[k : k + 2]) for k, each in enumerate(signs)])
            case ast.BoolOp(joint, parts) if all(isinstance(each, ast.Compare | ast.BoolOp) for each in parts):
                place = combine("min" if isinstance(joint, ast.And) else "max", [places[each] for each in parts])
            case ast.IfExp(ast.Compare() | ast.BoolOp() as condition, body, otherwise):
                place = add("choose", places[condition], places[body], places[otherwise])
            case _:
                raise ValueError(_GRAMMAR)
        places[node] = place
    return tuple(terms)


def _with_stand_ins(text: str) -> tuple[str, list[str]]:
    """Replace names before parsing, so that one such as `lambda` is a name like any other.

    A keyword is told from a name of the same spelling by its place: it follows a value.
    """
    names: list[str] = []
    last_keyword = -1

    def stand_in(match: re.Match[str]) -> str:
        nonlocal last_keyword
        before = text[: match.start()].rstrip()
        if match[0] in ("if", "else", "and", "or") and len(before) != last_keyword and re.match(r"[\w).]", before[-1:]):
            last_keyword = match.end()
            return match[0]
        names.append(match[0])
        return f"_{len(names) - 1}"

    return NAME.sub(stand_in, text), names


def _checked_function(name: str, arguments: int) -> str:
    if name not in _FUNCTIONS:
        raise InputError.of(unknown("function", name, _FUNCTIONS).amended(suffix=" To multiply, write *."))
    several = name in ("min", "max")
    if arguments < 1 + several or (arguments > 1 and not several):
        raise ValueError(f"{name} takes {'two or more values' if several else 'one value'}.")
    return name
