"""The HTTP exchanges of `Client`: sending a request with retries, and turning the response into a result or an error.

A failure that may soon pass is retried with exponential backoff. That is safe even for a request that starts a job,
since the client sends an idempotency key with it, by which the service recognises a repeat.
"""

import email.utils
import time
from contextlib import suppress
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from epigas.errors import EpigasError, InputError
from epigas.schema.base import LENIENT, Plain
from epigas.schema.problem import Problem, as_error, problem

_Result = TypeVar("_Result", bound=BaseModel)

# Too many requests, bad gateway, service unavailable and gateway timeout: those that may pass without any change.
TRANSIENT_STATUSES = (429, 502, 503, 504)

# The pause between attempts doubles from the first to the longest. Both were chosen by judgement: longer pauses
# would waste time after a brief fault, and shorter ones would press a service that is struggling.
_FIRST_PAUSE_SECONDS = 0.2
_LONGEST_PAUSE_SECONDS = 8.0
_CLEAN_UP_TIMEOUT_SECONDS = 5  # chosen by judgement: longer would hold up a caller who has pressed Ctrl-C
_LONGEST_BODY_QUOTED = 200  # characters of a response that is not epigas's, such as a proxy's error page


class Transport:
    """A pool of connections to the service at `url`. `timeout` is in seconds, and applies to each attempt."""

    def __init__(self, url: str, key: str | None, timeout: float, retries: int) -> None:
        if not url.startswith(("http://", "https://")):
            raise EpigasError(f"The service's address must start with http:// or https://, unlike {url!r}.")
        if key and not (key.isascii() and key.isprintable()):
            raise EpigasError("The key has a character that no key has, such as a line break. Copy it again.")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        try:
            self._http = httpx.Client(base_url=url, timeout=timeout, headers=headers)
        except httpx.InvalidURL as error:
            raise EpigasError(f"The service's address is wrong. {error}") from None
        self._retries = retries

    def close(self) -> None:
        self._http.close()

    def send(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Send a request, with httpx's `options`. Returns a successful response, or else raises ApiError."""
        for attempt in range(self._retries + 1):
            is_last_attempt = attempt == self._retries
            pause = min(_LONGEST_PAUSE_SECONDS, _FIRST_PAUSE_SECONDS * 2**attempt)
            try:
                response = self._http.request(method, path, **options)
            except httpx.TransportError as error:
                if is_last_attempt:
                    url_without_password = self._http.base_url.copy_with(userinfo=b"")
                    detail = f"Cannot reach epigas at {url_without_password}: {error}"
                    raise as_error(problem(503, "unreachable", detail)) from error
            else:
                if response.is_success:
                    return response
                if is_last_attempt or response.status_code not in TRANSIENT_STATUSES:
                    raise as_error(_problem_in(response))
                pause = _retry_after_seconds(response) or pause
            time.sleep(pause)
        raise EpigasError("retries must not be negative.")

    def try_to_delete(self, path: str) -> None:
        """Clean up a job or a dataset in one attempt. A failure is ignored, since both expire by themselves."""
        with suppress(httpx.HTTPError):
            self._http.delete(path, timeout=_CLEAN_UP_TIMEOUT_SECONDS)


def json_body(request: Plain) -> bytes:
    """A request as JSON. Raises InputError if it holds an object that JSON has no form for."""

    def refuse(value: object) -> None:
        raise TypeError(f"a {type(value).__name__}")

    try:
        return to_json(request, fallback=refuse)
    except (TypeError, ValueError) as error:
        raise InputError("", f"The request holds what JSON cannot: {error}.") from None


def parse_response(result_class: type[_Result], response: httpx.Response) -> _Result:
    """The body of a response as a schema object. Fields that a later release of the service has added are ignored."""
    try:
        return result_class.model_validate_json(response.content, context=LENIENT)
    except ValidationError as error:
        detail = f"The answer is not epigas's {result_class.__name__}."
        raise as_error(problem(502, "unexpected-answer", detail)) from error


def _problem_in(response: httpx.Response) -> Problem:
    """The service's account of a failure, or one made from the body if something else has answered."""
    try:
        return Problem.model_validate_json(response.content)
    except ValidationError:
        detail = f"{response.status_code}: {response.text[:_LONGEST_BODY_QUOTED]}"
        return problem(response.status_code, "unexpected-answer", detail)


def _retry_after_seconds(response: httpx.Response) -> float | None:
    """The pause that a Retry-After header asks for, as seconds or as a date. None if it is absent or unreadable."""
    header = response.headers.get("Retry-After", "")
    try:
        if header.isdigit():
            return int(header)
        retry_at = email.utils.parsedate_to_datetime(header)
        return max(0, retry_at.timestamp() - time.time())
    except ValueError:
        return None
