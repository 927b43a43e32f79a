"""Reading a request strictly, before pydantic sees it: sizes, JSON syntax, repeated keys and unknown queries."""

import json
import re
from collections.abc import AsyncGenerator, Callable, Coroutine
from itertools import accumulate
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders

from epigas.errors import InputError, pointer_to, unknown
from epigas_api.problems import ProblemError

_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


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


def _decode(body: bytes, deepest: int) -> Any:
    if body.count(b"[") + body.count(b"{") > deepest:
        brackets = _STRING.sub(b"", body).translate(None, _NOT_BRACKETS)
        if any(depth > deepest for depth in accumulate(1 if each in b"[{" else -1 for each in brackets)):
            raise InputError("", f"The JSON is nested more than {deepest} deep (EPIGAS_MAX_NESTING). Flatten it.")
    try:
        decoded = json.loads(body.decode("utf-8-sig"), object_pairs_hook=_unique)
        if b"\\ud" in body or b"\\uD" in body:
            json.dumps(decoded, ensure_ascii=False).encode()
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            "", f"The body is not JSON: {error.msg} at line {error.lineno}, column {error.colno}."
        ) from None
    except UnicodeError:
        raise InputError("", "The body is not valid UTF-8 text. Send JSON in UTF-8.") from None
    except ValueError:
        raise InputError("", "A number in the body has too many digits. Shorten it.") from None
    return decoded


class _JsonRequest(Request):
    async def body(self) -> bytes:
        if not hasattr(self, "_body"):
            most = self.app.state.service.settings.max_body_bytes
            self._body = b"".join([piece async for piece in limited(self, most, "max_body_bytes")])
        return self._body

    async def json(self) -> Any:
        return _decode(await self.body(), self.app.state.service.settings.max_nesting)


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
                        raise InputError(pointer_to(name), unknown("query parameter", name, queries))
            if self.body_field is not None:
                # A body is JSON whatever it is labelled as, so that a bare `curl -d` works.
                MutableHeaders(scope=request.scope)["content-type"] = "application/json"
            return await handler(_JsonRequest(request.scope, request.receive))

        return handle
