"""The errors that epigas raises."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

Location = tuple[str | int, ...]  # the keys that lead to a place in a request


class EpigasError(Exception):
    """The base of every error that epigas raises on purpose."""


class InputError(EpigasError, ValueError):
    """A request cannot be answered as it stands.

    `errors` holds pairs of a JSON pointer into the request and what to change there.
    """

    def __init__(self, pointer: str, detail: str, *more: tuple[str, str]) -> None:
        super().__init__(pointer, detail, *more)
        self.errors = [(pointer, detail), *more]

    def __str__(self) -> str:
        return " ".join(f"{pointer}: {detail}" if pointer else detail for pointer, detail in self.errors)


class TooLargeError(InputError):
    """A file is larger than is allowed."""


class ApiError(EpigasError):
    """A service refused a request, could not be reached, or failed a job. The fields are the problem's."""

    job_id: str | None = None  # of the job that was being waited for

    def __init__(self, status: int, type: str, detail: str, errors: list[tuple[str, str]]) -> None:
        Exception.__init__(self, status, type, detail, errors)
        self.status, self.type, self.detail, self.errors = status, type, detail, errors

    def __str__(self) -> str:
        return self.detail


class RefusedError(ApiError, InputError):
    """A 422 from a service. It is also an InputError, so the same handler serves remote and in-process calls."""


def pointer_to(*path: str | int) -> str:
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)


@contextmanager
def within(*path: str | int) -> Iterator[None]:
    """Make the pointers of any InputError raised inside start from `path`."""
    try:
        yield
    except InputError as error:
        error.errors = [(pointer_to(*path) + pointer, detail) for pointer, detail in error.errors]
        raise


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest valid one and, if they are few, all of them."""
    names = list(known)
    folded = {_folded(each): each for each in reversed(names)}
    wanted = _folded(name[:100])
    # A lower cutoff would suggest names that are alike only by chance, such as `groups` for `runs`.
    nearest = difflib.get_close_matches(wanted, folded, n=1, cutoff=0.7) or [
        each for each in folded if min(len(each), len(wanted)) > 2 and (wanted in each or each in wanted)
    ]
    message = f"Unknown {what} {name[:100]!r}."
    if nearest:
        message += f" Did you mean {folded[nearest[0]]!r}?"
    if not names:
        return f"{message} There are none to choose from."
    if len(names) <= 20 or not nearest:
        message += f" Choose from: {', '.join(names[:20])}{', …' * (len(names) > 20)}."
    return message


def _folded(name: str) -> str:
    return name.casefold().replace("0", "o")  # so that a mistyped ro matches r0


def require(pointer: str, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(pointer, unknown(what, name, known))
