"""Reading a request strictly, before pydantic sees it: sizes, JSON syntax, repeated keys and unknown query parameters.

FastAPI on its own reads a body of any size, keeps the last of two equal keys, and ignores a misspelt query parameter.
Every router under /v1 has `StrictRoute` as its route class, which refuses all of those, and says what to change.
"""

import json
from collections.abc import AsyncGenerator, Callable, Coroutine
from typing import Any

import numpy as np
from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.datastructures import MutableHeaders

from epigas.errors import InputError, pointer_to, unknown_name
from epigas.schema.hints import describe_json_error
from epigas.schema.parsing import parse
from epigas_api.problems import ProblemError

# These are chosen by judgement.
# A body of this size is parsed in a thread. A smaller one holds up the event loop too briefly to be worth one.
LARGE_BODY_BYTES = 50_000
# Above this size, parsing is slowed down so that it shares the GIL, and other requests are answered meanwhile.
_HUGE_BODY_BYTES = 1_000_000
# An empty array takes two bytes to send and far more memory to build, so the bound on a body's size is not enough.
_MAX_ARRAYS = 500_000

_ALL_BUT_BRACKETS_AND_QUOTES = bytes(set(range(256)) - set(b'[]{}"'))


class StrictRoute(APIRoute):
    """A route that refuses unknown query parameters, and reads its body as `_StrictJsonRequest` does."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        usual_handler = super().get_route_handler()
        known_names = self._query_names()

        async def strict_handler(request: Request) -> Response:
            if request.scope["query_string"]:
                for name in request.query_params:
                    if name not in known_names:
                        raise InputError.of(unknown_name("query parameter", name, known_names, pointer_to(name)))
            strict_request = _StrictJsonRequest(request.scope, request.receive)
            if self.body_field is not None:
                strict_request.body_type = self.body_field.field_info.annotation  # type: ignore[assignment]
                # A body is JSON whatever it is labelled as, so that a bare `curl -d` works.
                MutableHeaders(scope=request.scope)["content-type"] = "application/json"
            return await usual_handler(strict_request)

        return strict_handler

    def _query_names(self) -> list[str]:
        """List the query parameters of this route and of its dependencies."""
        names: list[str] = []
        for dependant in (self.dependant, *self.dependant.dependencies):
            names.extend(parameter.alias for parameter in dependant.query_params)
        if len(names) == 1:
            # A lone parameter may be a pydantic model, and its fields are then the query's parameters.
            annotation: Any = self.dependant.query_params[0].field_info.annotation
            if hasattr(annotation, "model_fields"):
                return list(annotation.model_fields)
        return names


class _StrictJsonRequest(Request):
    """A request whose body is bounded in size and decoded strictly. FastAPI calls these methods to read it."""

    body_type: type[BaseModel]

    async def body(self) -> bytes:
        if not hasattr(self, "_body"):
            max_bytes = self.app.state.service.settings.max_body_bytes
            pieces = [piece async for piece in stream_body(self, max_bytes, "max_body_bytes")]
            self._body = b"".join(pieces)
        return self._body

    async def json(self) -> Any:
        """Decode the body. A large one is also validated, in a thread, so that FastAPI finds nothing left to do."""
        body = await self.body()
        service = self.app.state.service
        max_depth = service.settings.max_nesting
        if len(body) < LARGE_BODY_BYTES:
            return _decode_json(body, max_depth)

        def decode_and_validate() -> BaseModel:
            return parse(self.body_type, _decode_json(body, max_depth))

        return await service.threads.large_bodies.run(self, decode_and_validate, stop_on_disconnect=False)


async def stream_body(request: Request, max_bytes: int, setting_name: str) -> AsyncGenerator[bytes]:
    """Yield a body in pieces, and refuse it as soon as it is known to be too large. The error names the setting."""
    too_large = f"The body is larger than {max_bytes:,} bytes (EPIGAS_{setting_name.upper()}). Send less."
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise ProblemError(413, "too-large", too_large)
    size = 0
    async for piece in request.stream():
        size += len(piece)
        if size > max_bytes:
            raise ProblemError(413, "too-large", too_large)
        yield piece


def _decode_json(body: bytes, max_depth: int) -> Any:
    """Decode a body into plain Python values, or raise InputError with what is wrong with it."""
    # A body with so few brackets cannot be nested too deep, and most bodies are like that.
    if body.count(b"[") + body.count(b"{") > max_depth:
        _check_brackets(body, max_depth)

    number_hooks: dict[str, Any] = {}
    if len(body) > _HUGE_BODY_BYTES:
        # The C parser holds the GIL throughout, unless it calls Python code. These let other threads take a turn.
        number_hooks = {"parse_int": lambda text: int(text), "parse_float": lambda text: float(text)}
    try:
        decoded = json.loads(body.decode("utf-8-sig"), object_pairs_hook=_dict_of_unique_keys, **number_hooks)
        if b"\\ud" in body or b"\\uD" in body:  # Every escaped surrogate starts like this.
            _check_surrogates(decoded)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        reason = describe_json_error(error)
        raise InputError("", f"The body is not JSON. {reason}", syntax_error=reason) from None
    except UnicodeError:
        raise InputError("", "The body is not valid UTF-8 text. Send JSON in UTF-8.") from None
    except ValueError:  # Python bounds the digits of an integer that it reads.
        raise InputError("", "A number in the body has too many digits. Shorten it.") from None
    return decoded


def _check_brackets(body: bytes, max_depth: int) -> None:
    """Refuse JSON that is nested too deep or has too many arrays, without the cost of parsing it."""
    # Once escaped backslashes and quotes are gone, every quote that is left opens or closes a string.
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _ALL_BUT_BRACKETS_AND_QUOTES), np.uint8)
    is_quote = marks == ord('"')
    is_in_string = np.logical_xor.accumulate(is_quote)  # An odd number of quotes have come so far.
    brackets = marks[~(is_quote | is_in_string)]

    opens_array = brackets == ord("[")
    if opens_array.sum() > _MAX_ARRAYS:
        raise InputError("", f"The JSON has more than {_MAX_ARRAYS:,} arrays, which no request needs.")

    opens = opens_array | (brackets == ord("{"))
    depth_changes = 2 * opens.astype(np.int8) - 1  # This is 1 for an opening bracket, and -1 for a closing one.
    depths = depth_changes.cumsum(dtype=np.int32)
    if depths.max(initial=0) > max_depth:
        raise InputError("", f"The JSON is nested more than {max_depth} deep (EPIGAS_MAX_NESTING). Flatten it.")


def _dict_of_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make one JSON object's dict, and refuse a key that it has twice."""
    result = dict(pairs)
    if len(result) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError("", f"The key {key[:100]!r} appears twice in one object. Give it once.")
            seen.add(key)
    return result


def _check_surrogates(decoded: Any) -> None:
    """Raise UnicodeError if any string has half of a surrogate pair, which JSON can write but UTF-8 cannot."""
    text = "".join(json.JSONEncoder(ensure_ascii=False).iterencode(decoded))
    text.encode()
