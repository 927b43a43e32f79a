"""The errors that epigas raises, and helpers for wording them.

A request that is refused gets an `InputError`, which lists *faults*. A fault says what to change, and where by a JSON
pointer (RFC 6901) such as `/scenario/model/r0`. Code that sees only one part of a request writes pointers that start at
that part, and its caller completes them with `within`.
"""

import difflib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from epigas.details import Details, as_details

Location = tuple[str | int, ...]  # the keys that lead to a place in a request

# These four were chosen by judgement.
_MOST_CHOICES = 20  # the valid names that an error lists; more would go unread
LONGEST_QUOTE = 100  # characters of a user's text that an error quotes back; enough to recognise it by
# By difflib's ratio, from 0 to 1. Less would suggest names that are alike by chance, such as `groups` for `runs`.
_LEAST_SIMILARITY = 0.7
_SHORTEST_CONTAINED_NAME = 3  # one or two letters lie inside many names by chance


class Fault(tuple[str, str]):
    """One thing that is wrong with a request: a JSON pointer to it, and a sentence that says what to change there.

    It is a plain pair to any program that unpacks or compares it. Its `details` hold the sentence's facts as data.
    """

    details: Details

    def __new__(cls, pointer: str, detail: str, details: Mapping[str, object] | None = None) -> Self:
        fault = super().__new__(cls, (pointer, detail))
        fault.details = as_details(details or {})
        return fault

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a fault be pickled and copied, which a tuple's own way cannot do with this constructor."""
        return type(self), (self.pointer, self.detail, self.details)

    @property
    def pointer(self) -> str:
        return self[0]

    @property
    def detail(self) -> str:
        return self[1]

    def at(self, pointer: str) -> "Fault":
        """The same fault, at another pointer."""
        return Fault(pointer, self.detail, self.details)

    def amended(self, prefix: str = "", suffix: str = "", **details: object) -> "Fault":
        """The same fault, with words around its sentence, and any facts that those words add."""
        return Fault(self.pointer, prefix + self.detail + suffix, self.details | details)


def _as_faults(pairs: Iterable[tuple[str, str]]) -> list[Fault]:
    return [pair if isinstance(pair, Fault) else Fault(*pair) for pair in pairs]


class EpigasError(Exception):
    """The base of every error that epigas raises on purpose."""

    def __setstate__(self, state: dict[str, Any] | None) -> None:
        """Unpickle an error. Where its `errors` were pickled as bare pairs, they gain empty details."""
        if state and "errors" in state:
            state = state | {"errors": _as_faults(state["errors"])}
        super().__setstate__(state)


class InputError(EpigasError, ValueError):
    """A request cannot be answered as it stands.

    `errors` holds pairs of a JSON pointer into the request and what to change there. Each pair also has `details`, its
    facts as data. Keyword arguments become the details of the first pair.
    """

    def __init__(self, pointer: str, detail: str, *more: tuple[str, str], **details: object) -> None:
        super().__init__(pointer, detail, *more)
        self.errors = [Fault(pointer, detail, details), *_as_faults(more)]

    @classmethod
    def of(cls, first: Fault, *more: Fault) -> Self:
        """An error with these faults, which keep their details."""
        return cls(first.pointer, first.detail, *more, **first.details)

    def __str__(self) -> str:
        return " ".join(f"{pointer}: {detail}" if pointer else detail for pointer, detail in self.errors)


class TooLargeError(InputError):
    """A file is larger than is allowed."""


class ApiError(EpigasError):
    """A service refused a request, could not be reached, or failed a job. The fields are from its response."""

    job_id: str | None = None  # of the job that was being waited for

    def __init__(self, status: int, type: str, detail: str, errors: Iterable[tuple[str, str]]) -> None:
        faults = _as_faults(errors)
        # In a RefusedError, `super()` would be InputError, whose arguments differ.
        Exception.__init__(self, status, type, detail, faults)
        self.status = status
        self.type = type
        self.detail = detail
        self.errors = faults

    def __str__(self) -> str:
        return self.detail


class RefusedError(ApiError, InputError):
    """A 422 from a service. It is also an InputError, so the same handler serves remote and in-process calls."""


def pointer_to(*path: str | int) -> str:
    """The JSON pointer for some keys and indices, such as `/groups/0/size`, with `~` and `/` in a key escaped."""
    return "".join("/" + str(key).replace("~", "~0").replace("/", "~1") for key in path)


@contextmanager
def within(*path: str | int) -> Iterator[None]:
    """Make the pointers of any InputError raised inside start from `path`."""
    try:
        yield
    except InputError as error:
        error.errors = [fault.at(pointer_to(*path) + fault.pointer) for fault in error.errors]
        raise


def unknown_name(what: str, name: str, known: Iterable[str], pointer: str = "") -> Fault:
    """Say that a name is unknown, with the nearest valid one and, if they are few, all of them.

    `what` is the kind of thing that it should have named, such as "compartment".
    """
    names = list(known)
    name = name[:LONGEST_QUOTE]
    suggestion = _nearest_name(name, names)
    message = f"Unknown {what} {name!r}."
    if suggestion is not None:
        message += f" Did you mean {suggestion!r}?"
    if not names:
        message += " There are none to choose from."
    elif len(names) <= _MOST_CHOICES:
        message += f" Choose from: {', '.join(names)}."
    elif suggestion is None:
        message += f" Choose from: {', '.join(names[:_MOST_CHOICES])}, …."
    return Fault(pointer, message, {"name": name, "suggestion": suggestion, **choices_among(names)})


def choices_among(names: list[str]) -> Details:
    """The details of an error that offers these names: the first few of them, and how many there are."""
    return {"choices": names[:_MOST_CHOICES], "choice_count": len(names)}


def _nearest_name(name: str, names: list[str]) -> str | None:
    """The valid name that was probably meant: one that is spelt much alike, or else one that holds it or lies in it."""
    # The list is reversed so that, of two names with the same normal form, the first is kept.
    names_by_normal_form = {_normalised(valid): valid for valid in reversed(names)}
    wanted = _normalised(name)
    similar = difflib.get_close_matches(wanted, names_by_normal_form, n=1, cutoff=_LEAST_SIMILARITY)
    if similar:
        return names_by_normal_form[similar[0]]
    for normal_form, valid in names_by_normal_form.items():
        are_long_enough = min(len(normal_form), len(wanted)) >= _SHORTEST_CONTAINED_NAME
        if are_long_enough and (wanted in normal_form or normal_form in wanted):
            return valid
    return None


def _normalised(name: str) -> str:
    return name.casefold().replace("0", "o")  # so that a mistyped ro matches r0


def require_known(pointer: str, what: str, name: str, known: Collection[str]) -> None:
    """Refuse a name that is not among the `known` ones, in the words of `unknown_name`."""
    if name not in known:
        raise InputError.of(unknown_name(what, name, known, pointer))
