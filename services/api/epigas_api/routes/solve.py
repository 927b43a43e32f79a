"""POST /v1/solve, which solves a scenario's differential equations and answers at once.

It differs from the routes in immediate.py in two ways, both for speed. Its answers are cached in Redis. And a simple
scenario is checked, and if it is tiny also solved, on the event loop, since handing it to a thread would cost more.
"""

from typing import Annotated, NamedTuple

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
from epigas_api.formats import CSV_RESPONSES, OutputFormat, respond
from epigas_api.intake import LARGE_BODY_BYTES, StrictRoute
from epigas_api.problems import documented
from epigas_api.service import compute, service_of

router = APIRouter(prefix="/v1", tags=["scenarios"], route_class=StrictRoute, responses=documented(413, 422))

SOLVE = ANALYSES["solve"]
_X_CACHE_HEADER = {"X-Cache": {"description": "`hit` or `miss`.", "schema": {"type": "string"}}}


class _Prepared(NamedTuple):
    """All that is needed of a scenario whether or not its answer is in the cache."""

    calculation: Solve
    identity: str  # a hash that is equal for scenarios with the same answer
    scenario_json: bytes  # as the answer repeats it


def _prepare(scenario: Scenario, limits: Limits) -> _Prepared:
    calculation = Solve(scenario, limits)
    return _Prepared(calculation, calculation.identity, to_json(calculation.scenario))


def _answer_as_json(calculation: Solve) -> bytes:
    """Solve, and leave `scenario` out of the answer, so that equivalent ways of writing one can share a cache entry."""
    return to_json(calculation.answer(), exclude={"scenario"})


def _with_scenario(answer_json: bytes, scenario_json: bytes) -> bytes:
    """Put `scenario` back as the first field of an answer, without parsing that."""
    return b'{"scenario":%b,%b' % (scenario_json, answer_json.removeprefix(b"{"))


@router.post(
    f"/{SOLVE.route}",
    summary=SOLVE.summary,
    description=SOLVE.description,
    response_model=SOLVE.result,
    responses={200: CSV_RESPONSES[200] | {"headers": _X_CACHE_HEADER}},
)
async def solve(
    request: Request,
    scenario: Annotated[Scenario, Body(openapi_examples=openapi_examples("solve"))],
    output_format: OutputFormat = None,
) -> Response:
    service = service_of(request)
    # To *resolve* a scenario is to check it and turn it into the arrays that the solver needs.
    is_simple = resolves_quickly(scenario) and len(await request.body()) < LARGE_BODY_BYTES
    if is_simple:
        calculation, identity, scenario_json = _prepare(scenario, service.limits)
    else:
        # Checking is still quick work, so its estimate of 0 seconds chooses the pool for that.
        calculation, identity, scenario_json = await compute(request, 0, _prepare, scenario, service.limits)

    key = cache_key(owner_of(request), "solve", identity)
    answer_json = await service.cache.get(key)
    headers = {"X-Cache": service.metrics.count_lookup(hit=answer_json is not None)}
    if answer_json is None:
        if is_simple and calculation.is_tiny:
            answer_json = _answer_as_json(calculation)
        else:
            answer_json = await compute(request, calculation.seconds, _answer_as_json, calculation)
        service.cache.put(key, answer_json)
    return await respond(request, output_format, Solution, _with_scenario(answer_json, scenario_json), headers)
