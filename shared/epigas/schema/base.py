"""What all requests and results share: the base classes `Request`, `Result` and `Tabular`, and the types of fields.

Requests are strict, so that a slip is refused rather than misread: "5" is not a number, and an unknown field is an
error. A validator checks only what the request itself shows. Whatever needs the model or the data is checked later, by
the analysis.

The bounds on fields, here and throughout this package, are chosen by judgement unless a comment derives them. A tighter
bound might refuse a real request, and a looser one lets a huge request take long to check. The limits on the work that
a request may ask for are separate, in `epigas.limits`.

A *JSON pointer*, which errors and warnings carry, is the path to a field of the request, such as `/model/r0`.
"""

import datetime
import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetPydanticSchema,
    Strict,
    ValidationInfo,
    model_validator,
)
from pydantic_core import CoreSchema

from epigas.advice import Setting, mention
from epigas.errors import InputError, pointer_to, require_known
from epigas.schema.hints import kind_of, unknown_field
from epigas.tables import Row, columns, widened

# Pass this as the validation context when reading a service's answer. Unknown fields are then ignored, since a later
# release may have added them to the request classes that the answer holds, such as its scenario.
LENIENT = {"lenient": True}

# The `model_config` of a result that gained fields in a later release. Results that were stored earlier lack those
# fields, so this keeps the OpenAPI file from listing any field that has a default as required.
ADDED_LATER = ConfigDict(json_schema_serialization_defaults_required=False)

# Marks a `kind` that follows from its class, so that Python may write Sir(...) without kind="sir". JSON must give the
# kind, since that chooses the class. To pydantic, `...` means required, and `_refuse_unknown_fields` fills it in. With
# a true default, `model_dump(exclude_defaults=True)` would drop the kind.
IMPLIED: Any = ...

Plain = Mapping[str, Any]  # a request as dicts and lists
OnProgress = Callable[[float], object] | None  # is called with the share of a job that is done, from 0 to 1

LARGEST_NUMBER = 1e15  # under 2**53, up to which a float holds every whole number
SMALLEST_POSITIVE = 1e-12  # so that a reciprocal, such as the rate for a period, is under the largest number
MOST_GROUPS = 100
MOST_COMPARTMENTS = 100
MOST_QUANTILES = 99  # enough for every percentile
LONGEST_NAME = 100  # characters
LONGEST_PATH = 300  # characters, which leaves room for a few names

_MOST_UNKNOWN_FIELDS = 5  # that are reported for one object, since each takes a search for what was meant
_LONGEST_DATE_QUOTED = 40  # characters

# A result's `repr` shows a list or dict whole if it is within both of these sizes, and otherwise only its first items.
_MOST_ITEMS_SHOWN = 8
_MOST_CHARACTERS_SHOWN = 600
_ITEMS_WHEN_ABRIDGED = 3


def _whole(value: object) -> object:
    """Turn a float with no fraction into an int, and leave anything else for pydantic to check."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _iso_date(value: object) -> object:
    """Turn text in the form YYYY-MM-DD into a date, and leave anything but text for pydantic to check."""
    if not isinstance(value, str):
        return value
    # `fromisoformat` is much the faster, but it also takes forms such as 2020-W10-1, and refuses 2020-3-1.
    is_zero_padded = len(value) == len("YYYY-MM-DD") and value[4] == value[7] == "-" and value[:4].isdigit()
    try:
        if is_zero_padded:
            return datetime.date.fromisoformat(value)
        return datetime.datetime.strptime(value, "%Y-%m-%d").date()
    except ValueError:
        raise ValueError(f"{value[:_LONGEST_DATE_QUOTED]!r} is not a date. Write it as YYYY-MM-DD") from None


# Annotations for fields. WHOLE goes after any bounds on a `Whole`, and lets 1e5 count as a whole number.
WHOLE = BeforeValidator(_whole)
# Stops checking a dict at its first error. Field(fail_fast=True) can do that only from pydantic 2.14 on.
FAIL_FAST = GetPydanticSchema(lambda source, handler: {**handler(source), "fail_fast": True})

Number = Annotated[float, Strict()]
Whole = Annotated[int, Strict()]
Flag = Annotated[bool, Strict()]
Date = Annotated[datetime.date, Strict(), BeforeValidator(_iso_date)]
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST_NUMBER)]
Positive = Annotated[float, Field(strict=True, ge=SMALLEST_POSITIVE, le=LARGEST_NUMBER)]
Bounded = Annotated[float, Field(strict=True, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]
DottedPath = Annotated[str, Field(min_length=1, max_length=LONGEST_PATH)]  # to a field, as in model.r0
Seed = Annotated[Whole, Field(ge=0, lt=2**63), WHOLE]  # fits a signed 64-bit integer
QuantileLevels = Annotated[list[Share], Field(max_length=MOST_QUANTILES)]


def _stop_at_first_error(node: Any) -> bool:
    """Make each list or dict of plain values stop at its first error. Returns whether the node holds a schema class.

    A hundred thousand quoted numbers would otherwise be as many errors, and take seconds to gather. `node` is a part of
    pydantic's *core schema*, the tree of dicts from which it builds a validator. It is changed in place.
    """
    if isinstance(node, list | tuple):
        holds_class_by_child = [_stop_at_first_error(child) for child in node]  # every child must be visited
        return any(holds_class_by_child)
    if not isinstance(node, dict):
        return False
    if node.get("type") in ("model", "definition-ref", "tagged-union"):
        return True
    children = [node.get(key) for key in ("schema", "choices", "items_schema", "values_schema")]
    holds_class = _stop_at_first_error(children)
    if node.get("type") in ("list", "dict") and not holds_class:
        node["fail_fast"] = True
    return holds_class


class Request(BaseModel):
    """Unknown fields are refused, and numbers must be finite."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler) -> CoreSchema:
        """pydantic's hook for changing how a class is validated."""
        schema = handler(source)
        innermost: Any = schema  # the fields lie inside a layer for each of the class's validators
        while "schema" in innermost:
            innermost = innermost["schema"]
        _stop_at_first_error(list(innermost.get("fields", {}).values()))
        return schema

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any, info: ValidationInfo) -> Any:
        """Refuse fields that the class lacks, with a guess at what was meant. Also fill in an implied `kind`."""
        if not isinstance(data, dict):
            return data
        fields = cls.__pydantic_fields__
        if not data.keys() <= fields.keys() and info.context != LENIENT:
            unknown_names = islice((str(key) for key in data if key not in fields), _MOST_UNKNOWN_FIELDS)
            faults = [unknown_field(name, cls, Request).at(pointer_to(name[:LONGEST_PATH])) for name in unknown_names]
            raise InputError.of(*faults)
        if "kind" in fields and "kind" not in data:
            implied_kind = kind_of(cls)
            if implied_kind:
                return {"kind": implied_kind, **data}
        return data

    def _require_one(self, *alternatives: str | tuple[str, ...]) -> None:
        """Insist on exactly one of several ways to give a quantity.

        Each way is a field, or a tuple of fields that go together, as in `_require_one(("mean", "sd"), "weights")`.
        """
        ways = [(way,) if isinstance(way, str) else way for way in alternatives]
        present_by_way = {}  # the fields that have a value, for each way that has any
        for way in ways:
            present = [name for name in way if getattr(self, name) is not None]
            if present:
                present_by_way[way] = present

        choices = "; or ".join(" with ".join(way) for way in ways)
        if not present_by_way:
            first_field = ways[0][0]
            raise InputError(pointer_to(first_field), f"Give one of: {choices}.", settings=_mentions(*ways))
        if len(present_by_way) > 1:
            clashing = [present[0] for present in present_by_way.values()]
            detail = f"{' and '.join(clashing)} cannot go together. Give one of: {choices}."
            raise InputError(pointer_to(clashing[1]), detail, settings=_mentions(clashing, *ways))

        [(way, present)] = present_by_way.items()
        missing = [name for name in way if name not in present]
        if missing:
            detail = f"{present[0]} also needs {' and '.join(missing)}."
            raise InputError(pointer_to(missing[0]), detail, settings=_mentions(present[:1], missing))


def _mentions(*name_lists: Sequence[str]) -> list[Setting]:
    """The fields that a message names, in its order, so that a client can show a flag or a label for each."""
    return [mention(name) for names in name_lists for name in names]


class Result(BaseModel):
    """Later releases may add fields to any result."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return ((name, _abridged(value)) for name, value in super().__repr_args__())

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle a result. Any field that was added after it was pickled gets its default."""
        super().__setstate__(state)
        for name, field in self.__pydantic_fields__.items():
            if name not in self.__dict__ and not field.is_required():
                self.__dict__[name] = field.get_default(call_default_factory=True)


class _Verbatim(str):
    """Text whose `repr` is the text itself, with no quotes."""

    __repr__ = str.__str__


def _abridged(value: Any) -> Any:
    """What stands for a value in a `repr`. A long list or dict is cut to its first items and a count of the rest."""
    if isinstance(value, list):
        items = [repr(_abridged(item)) for item in value[:_MOST_ITEMS_SHOWN]]
        return _Verbatim("[" + _joined(items, len(value)) + "]")
    if isinstance(value, dict):
        items = [f"{key!r}: {_abridged(item)!r}" for key, item in islice(value.items(), _MOST_ITEMS_SHOWN)]
        return _Verbatim("{" + _joined(items, len(value)) + "}")
    return value


def _joined(first_items: list[str], item_count: int) -> str:
    """Join as many of a collection's first items as should be shown, and say how many more it has."""
    shown = first_items
    if item_count > len(shown) or sum(map(len, shown)) > _MOST_CHARACTERS_SHOWN:
        shown = shown[:_ITEMS_WHEN_ABRIDGED]
        if sum(map(len, shown)) >= _MOST_CHARACTERS_SHOWN:
            shown = shown[:1]
    if item_count > len(shown):
        shown = [*shown, f"… {item_count - len(shown):,} more"]
    return ", ".join(shown)


class Tabular(Result):
    """The whole result of an analysis, which can also be given as a data table, a figure or a short summary."""

    __slots__ = ("_request",)  # a slot and not a pydantic field, so it is left out of JSON and of comparisons

    def _remember(self, request: Plain) -> None:
        """Keep the request that this answers, from which `display` takes titles and labels."""
        object.__setattr__(self, "_request", request)

    def rows(self) -> Iterator[Row]:
        """This result as a tidy table: a row for each observation, a key for each variable."""
        raise NotImplementedError

    def to_frame(self, library: Literal["polars", "pandas"] = "polars", *, wide: bool = False) -> Any:
        """The rows of this result's CSV as a data frame. For pandas, install it yourself.

        `wide` gives a row for each time, and a column for each series.
        """
        require_known("", "library", library, ("polars", "pandas"))
        # Polars would otherwise refuse a column that mixes types, such as whole numbers and floats.
        options = {"strict": False} if library == "polars" else {}
        rows = widened(self.rows()) if wide else self.rows()
        return importlib.import_module(library).DataFrame(columns(rows), **options)

    def plot(self, *series: str | Sequence[str], log: bool = False) -> Any:
        """A Plotly figure, which a notebook shows, and which `.show()` opens in a browser.

        `series` chooses what to draw: compartments or flows, a forecast's regions, or the figures of a sweep.
        """
        from epigas.display.figures import figure_of  # imported on use, since it knows every kind of result

        names: list[object] = []
        for argument in series:
            names += argument if isinstance(argument, list | tuple) else [argument]
        return figure_of(self, [str(name) for name in names], log)

    def __repr__(self) -> str:
        from epigas.display.overview import overview_of

        return overview_of(self).as_text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        """What a Jupyter notebook shows."""
        from epigas.display.overview import overview_of

        return overview_of(self).as_html()


def quantile_cells(quantiles: Mapping[str, Sequence[float]], index: int) -> Row:
    """The cells of a row, such as `q0.05`, from a curve for each quantile level. `index` chooses the time."""
    return {f"q{level}": curve[index] for level, curve in quantiles.items()}


class Notice(Result):
    """Something about an answer that its reader should know."""

    model_config = ADDED_LATER

    code: str
    """A stable name for this kind of warning."""
    message: str
    """What happened, and what to do about it."""
    pointer: str | None = None
    """A JSON pointer to the request's field that it concerns, which may have been left out; null if no one field is."""
    details: dict[str, Any] = {}
    """The message's numbers, names, dates and indices, as data. `GET /v1/warnings` lists each code's keys."""


class Interval(Result):
    """An estimate with its 95% limits."""

    estimate: float | None
    """The best single value."""
    low: float | None
    """The lower 95% limit, or null where there is none."""
    high: float | None
    """The upper 95% limit, or null where there is none."""
