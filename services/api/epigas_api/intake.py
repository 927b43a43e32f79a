"""Reading a request strictly, before pydantic sees it: sizes, JSON syntax, repeated keys and unknown queries."""

import json
from collections.abc import AsyncGenerator, Callable, Coroutine
from typing import Any

import numpy as np
from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.datastructures import MutableHeaders

from epigas.errors import InputError, pointer_to, unknown
from epigas.schema.hints import json_fault
from epigas.schema.parsing import parse
from epigas_api.problems import ProblemError

LARGE_BODY = 50_000  # bytes; it is parsed in a thread
_MOST_ARRAYS = 500_000
_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))


async def limited(request: Request, most: int, setting: str) -> AsyncGenerator[bytes]:
    """The body, refused as soon as it is known to be too large."""
    too_large = f"The body is larger than {most:,} bytes (EPIGAS_{setting.upper()}). Send less."
    if int(request.headers.get("content-length", 0)) > most:
        raise ProblemError(413, "too-large", too_large)
    size = 0
    async for piece in request.stream():
        size += len(piece)
        if size > most:
            raise ProblemError(413, "too-large", too_large)
        yield piece


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError("", f"The key {key[:100]!r} appears twice in one object. Give it once.")
            seen.add(key)
    return result


def _check_brackets(body: bytes, deepest: int) -> None:
    marks = np.frombuffer(body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_MARKS), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]  # those outside strings
    arrays = brackets == ord("[")
    if arrays.sum() > _MOST_ARRAYS:
        raise InputError("", f"The JSON has more than {_MOST_ARRAYS:,} arrays, which no request needs.")
    steps = 2 * (arrays | (brackets == ord("{"))).astype(np.int8) - 1
    if steps.cumsum(dtype=np.int32).max(initial=0) > deepest:
        raise InputError("", f"The JSON is nested more than {deepest} deep (EPIGAS_MAX_NESTING). Flatten it.")


def _decode(body: bytes, deepest: int) -> Any:
    if body.count(b"[") + body.count(b"{") > deepest:
        _check_brackets(body, deepest)
    try:
        # For a large body, parse numbers through Python callbacks, which give other threads a chance to take the GIL.
        numbers: dict[str, Any] = {"parse_int": lambda text: int(text), "parse_float": lambda text: float(text)}
        decoded = json.loads(body.decode("utf-8-sig"), object_pairs_hook=_unique, **numbers if len(body) > 1e6 else {})
        if b"\\ud" in body or b"\\uD" in body:  # encoding raises UnicodeError for an unpaired surrogate
            "".join(json.JSONEncoder(ensure_ascii=False).iterencode(decoded)).encode()
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError("", f"The body is not JSON. {json_fault(error)}") from None
    except UnicodeError:
        raise InputError("", "The body is not valid UTF-8 text. Send JSON in UTF-8.") from None
    except ValueError:
        raise InputError("", "A number in the body has too many digits. Shorten it.") from None
    return decoded


class _JsonRequest(Request):
    model: type[BaseModel]

    async def body(self) -> bytes:
        if not hasattr(self, "_body"):
            most = self.app.state.service.settings.max_body_bytes
            self._body = b"".join([piece async for piece in limited(self, most, "max_body_bytes")])
        return self._body

    async def json(self) -> Any:
        """A large body is validated here too, so that FastAPI, on the event loop, finds nothing left to do."""
        body, service = await self.body(), self.app.state.service
        if len(body) < LARGE_BODY:
            return _decode(body, service.settings.max_nesting)
        return await service.threads.bodies.run(
            self, lambda: parse(self.model, _decode(body, service.settings.max_nesting)), watched=False
        )


class StrictRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        queries = [
            field.alias for each in (self.dependant, *self.dependant.dependencies) for field in each.query_params
        ]

        if len(queries) == 1 and hasattr(model := self.dependant.query_params[0].field_info.annotation, "model_fields"):
            queries = list(model.model_fields)  # type: ignore[union-attr]

        async def handle(request: Request) -> Response:
            if request.scope["query_string"]:
                for name in request.query_params:
                    if name not in queries:
                        raise InputError.of(unknown("query parameter", name, queries, pointer_to(name)))
            strict = _JsonRequest(request.scope, request.receive)
            if self.body_field is not None:
                strict.model = self.body_field.field_info.annotation  # type: ignore[assignment]
                # A body is JSON whatever it is labelled as, so that a bare `curl -d` works.
                MutableHeaders(scope=request.scope)["content-type"] = "application/json"
            return await handler(strict)

        return handle
