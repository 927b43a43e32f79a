"""POST /v1/solve. Unlike the other immediate analyses, it is cached, and a small one needs no thread."""

from typing import Annotated

from fastapi import APIRouter, Body, Request, Response
from pydantic_core import to_json

from epigas.analyses.registry import ANALYSES
from epigas.analyses.scenarios.solve import Solve
from epigas.examples import openapi_examples
from epigas.limits import Limits
from epigas.models.resolve import resolves_quickly
from epigas.schema.scenario import Scenario
from epigas.schema.solution import Solution
from epigas.store.cache import cache_key
from epigas_api.access import owner_of
from epigas_api.formats import CSV_TOO, Format, respond
from epigas_api.intake import LARGE_BODY, StrictRoute
from epigas_api.problems import documented
from epigas_api.service import compute, service_of

router = APIRouter(prefix="/v1", tags=["scenarios"], route_class=StrictRoute, responses=documented(413, 422))

SOLVE = ANALYSES["solve"]
_X_CACHE = {"X-Cache": {"description": "`hit` or `miss`.", "schema": {"type": "string"}}}


def _checked(scenario: Scenario, limits: Limits) -> tuple[Solve, str, bytes]:
    task = Solve(scenario, limits)
    return task, task.identity, to_json(task.scenario)


def _solved(task: Solve) -> bytes:
    """The answer without its `scenario`, so that equivalent ways of writing one scenario can share a cache entry."""
    return to_json(task.answer(), exclude={"scenario"})


@router.post(
    f"/{SOLVE.route}",
    summary=SOLVE.summary,
    description=SOLVE.description,
    response_model=SOLVE.result,
    responses={200: CSV_TOO[200] | {"headers": _X_CACHE}},
)
async def solve(
    request: Request,
    scenario: Annotated[Scenario, Body(openapi_examples=openapi_examples("solve"))],
    chosen: Format = None,
) -> Response:
    service = service_of(request)
    plain = resolves_quickly(scenario) and len(await request.body()) < LARGE_BODY
    # A thread costs more than a plain scenario does, so those stay on the event loop.
    given = (scenario, service.limits)
    task, identity, echo = _checked(*given) if plain else await compute(request, 0, _checked, *given)
    key = cache_key(owner_of(request), "solve", identity)
    body = await service.cache.get(key)
    headers = {"X-Cache": service.metrics.count_lookup(body is not None)}
    if body is None:
        body = _solved(task) if plain and task.is_tiny else await compute(request, task.seconds, _solved, task)
        service.cache.put(key, body)
    return await respond(request, chosen, Solution, b'{"scenario":%b,%b' % (echo, body[1:]), headers)
