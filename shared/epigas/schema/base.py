"""What all requests and results share."""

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
from epigas.errors import InputError, pointer_to, require
from epigas.schema.hints import kind_of, unknown_field
from epigas.tables import Row, columns, widened

# Pass as the validation context to read an answer, which a later release may have added fields to.
LENIENT = {"lenient": True}

# For a result with fields that were added after it was first stored. They have defaults, and are not required.
ADDED_LATER = ConfigDict(json_schema_serialization_defaults_required=False)

# The value of a `kind` that its class implies. Python may leave it out; in JSON, where it chooses the class, it is
# required. It is no default, which `exclude_defaults` would drop.
IMPLIED: Any = ...

_INNER = ("schema", "choices", "items_schema", "values_schema")

Plain = Mapping[str, Any]  # a request as dicts and lists
OnProgress = Callable[[float], object] | None


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _iso_date(value: object) -> object:
    if isinstance(value, str):
        try:
            if len(value) == 10 and value[4] == value[7] == "-" and value[:4].isdigit():  # the usual case, quickly
                return datetime.date.fromisoformat(value)
            return datetime.datetime.strptime(value, "%Y-%m-%d").date()
        except ValueError:
            raise ValueError(f"{value[:40]!r} is not a date. Write it as YYYY-MM-DD") from None
    return value


Number = Annotated[float, Strict()]
Whole = Annotated[int, Strict()]
WHOLE = BeforeValidator(_whole)  # goes after any bounds, so that 1e5 counts as a whole number
# For a dict, which Field(fail_fast=True) takes only from pydantic 2.14 on.
FAIL_FAST = GetPydanticSchema(lambda source, handler: {**handler(source), "fail_fast": True})
Flag = Annotated[bool, Strict()]
Date = Annotated[datetime.date, Strict(), BeforeValidator(_iso_date)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e15)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Bounded = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
DottedPath = Annotated[str, Field(min_length=1, max_length=300)]


def _stop_at_first_error(part: Any) -> bool:
    """Make that so for each list or dict of plain values in a core schema. Returns whether the part holds a model.

    A hundred thousand quoted numbers would otherwise be as many errors, and take seconds to gather.
    """
    if isinstance(part, list | tuple):
        return any([_stop_at_first_error(each) for each in part])  # noqa: C419
    if not isinstance(part, dict):
        return False
    if part.get("type") in ("model", "definition-ref", "tagged-union"):
        return True
    holds_model = _stop_at_first_error([part.get(name) for name in _INNER])
    if part.get("type") in ("list", "dict") and not holds_model:
        part["fail_fast"] = True
    return holds_model


class Request(BaseModel):
    """Unknown fields are refused, and numbers must be finite."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler) -> CoreSchema:
        schema = handler(source)
        part: Any = schema
        while "schema" in part:
            part = part["schema"]
        _stop_at_first_error(list(part.get("fields", {}).values()))
        return schema

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: Any, info: ValidationInfo) -> Any:
        fields = cls.__pydantic_fields__
        if isinstance(given, dict) and not given.keys() <= fields.keys() and info.context != LENIENT:
            extra = islice((key for key in given if key not in fields), 5)
            faults = [unknown_field(str(key), cls, Request).at(pointer_to(str(key)[:300])) for key in extra]
            raise InputError.of(*faults)
        if isinstance(given, dict) and "kind" not in given and "kind" in fields and (kind := kind_of(cls)):
            return {"kind": kind, **given}
        return given

    def _require_one(self, *ways: str | tuple[str, ...]) -> None:
        """Insist on exactly one of several ways to give a quantity; a tuple's fields go together."""
        sets = [(way,) if isinstance(way, str) else way for way in ways]
        given = [[name for name in names if getattr(self, name) is not None] for names in sets]
        used = [(names, present) for names, present in zip(sets, given, strict=True) if present]
        choices = "; or ".join(" with ".join(names) for names in sets)
        if not used:
            raise InputError(pointer_to(sets[0][0]), f"Give one of: {choices}.", settings=_mentions(*sets))
        if len(used) > 1:
            clashing = [present[0] for _, present in used]
            detail = f"{' and '.join(clashing)} cannot go together. Give one of: {choices}."
            raise InputError(pointer_to(clashing[1]), detail, settings=_mentions(clashing, *sets))
        names, present = used[0]
        if missing := [name for name in names if name not in present]:
            detail = f"{present[0]} also needs {' and '.join(missing)}."
            raise InputError(pointer_to(missing[0]), detail, settings=_mentions(present[:1], missing))


def _mentions(*lists: Sequence[str]) -> list[Setting]:
    return [mention(name) for names in lists for name in names]


class Result(BaseModel):
    """Later releases may add fields to any result."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return ((name, _abridged(value)) for name, value in super().__repr_args__())


class _Verbatim(str):
    __repr__ = str.__str__


def _abridged(value: Any) -> Any:
    """A long list or dict by its first few items."""
    if isinstance(value, list | dict):
        listed = isinstance(value, list)
        items = [
            repr(_abridged(each)) if listed else f"{each!r}: {_abridged(value[each])!r}" for each in islice(value, 8)
        ]
        if len(value) > len(items) or sum(map(len, items)) > 600:
            kept = items[: 3 if sum(map(len, items[:3])) < 600 else 1]
            items = kept + [f"… {len(value) - len(kept):,} more"] * (len(value) > len(kept))
        return _Verbatim(f"[{', '.join(items)}]" if listed else f"{{{', '.join(items)}}}")
    return value


class Tabular(Result):
    __slots__ = ("_request",)  # no field, so it is neither written nor compared

    def _remember(self, request: Plain) -> None:
        object.__setattr__(self, "_request", request)

    def rows(self) -> Iterator[Row]:
        """This result as a tidy table: a row for each observation, a key for each variable."""
        raise NotImplementedError

    def to_frame(self, library: Literal["polars", "pandas"] = "polars", *, wide: bool = False) -> Any:
        """The rows of this result's CSV as a data frame. For pandas, install it yourself.

        `wide` gives a row for each time, and a column for each series.
        """
        require("", "library", library, ("polars", "pandas"))
        options = {"strict": False} if library == "polars" else {}
        rows = widened(self.rows()) if wide else self.rows()
        return importlib.import_module(library).DataFrame(columns(rows), **options)

    def plot(self, *series: str | Sequence[str], log: bool = False) -> Any:
        """A Plotly figure, which a notebook shows, and which `.show()` opens in a browser.

        `series` chooses what to draw: compartments or flows, a forecast's regions, or the figures of a sweep.
        """
        from epigas.display.figures import figure_of  # imported on use, since it knows every kind of result

        names = [name for each in series for name in (each if isinstance(each, list | tuple) else [each])]
        return figure_of(self, list(map(str, names)), log)

    def __repr__(self) -> str:
        from epigas.display.overview import overview_of

        return overview_of(self).as_text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from epigas.display.overview import overview_of

        return overview_of(self).as_html()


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
