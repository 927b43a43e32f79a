"""Making a warning, and carrying it from the part of a request that it is about to the whole request.

A warning is a `Notice`. Its *pointer* is a JSON pointer, the path to the field that it concerns. Code that knows only a
scenario, an observation or a dataset writes pointers that start there, such as `/model/r0`. The analysis knows where
that part lies in the user's request, and so makes that `/scenario/model/r0`, with `warnings_within` or `repointed`.

Answers are cached with their warnings, so two requests with the same cache key must get the same pointers and details.
That holds for the warnings of a `System` (a scenario resolved into arrays) and of a solver, since the key is made from
those objects, warnings included. Every code has an entry in `epigas.warning_catalogue`.
"""

from collections.abc import Iterable, Mapping

from epigas.details import as_details
from epigas.errors import Location, pointer_to
from epigas.schema.base import Notice


def warning(code: str, message: str, pointer: str | None = None, **details: object) -> Notice:
    """A warning about the field at `pointer`, with the facts of its message as keywords."""
    return Notice(code=code, message=message, pointer=pointer, details=as_details(details))


def amended(notice: Notice, prefix: str = "", suffix: str = "", **details: object) -> Notice:
    """The same warning, with words around its message, and any facts that those words add."""
    return warning(notice.code, prefix + notice.message + suffix, notice.pointer, **(notice.details | details))


def pointing_at(pointer: str | None, notice: Notice) -> Notice:
    """The same warning, about another field."""
    return notice.model_copy(update={"pointer": pointer})


def warnings_within(location: Location, notices: Iterable[Notice]) -> list[Notice]:
    """The warnings about one part of a request, with their pointers made to start from that part's location."""
    return [
        notice if notice.pointer is None else pointing_at(pointer_to(*location) + notice.pointer, notice)
        for notice in notices
    ]


def repointed(notices: Iterable[Notice], replacements: Mapping[str | None, str]) -> list[Notice]:
    """The warnings with some pointers replaced, for a request that calls those fields by other names."""
    return [pointing_at(replacements.get(notice.pointer, notice.pointer), notice) for notice in notices]


def is_among(notice: Notice, others: Iterable[Notice]) -> bool:
    """Whether one of the others says the same. A reader needs it only once, even if it points at another field."""
    return any(other.code == notice.code and other.message == notice.message for other in others)
