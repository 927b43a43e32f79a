"""The routes of the analyses that are answered at once, in the API's own threads, such as POST /v1/rt.

Each is made from its analysis's record in `epigas.analyses.registry`, so a new analysis needs no change here. Those
that take datasets have a router of their own, since they have another tag and further errors. /v1/solve is in solve.py,
and the analyses that run as jobs are in submit.py.
"""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from epigas.analyses.analysis import ImmediateAnalysis
from epigas.analyses.registry import ANALYSES
from epigas_api.formats import CSV_RESPONSES, OutputFormat, respond_with
from epigas_api.intake import StrictRoute
from epigas_api.problems import documented
from epigas_api.routes.from_record import add_analysis_route, load_named_datasets
from epigas_api.routes.solve import SOLVE
from epigas_api.service import compute, service_of

scenario_router = APIRouter(prefix="/v1", tags=["scenarios"], route_class=StrictRoute, responses=documented(413, 422))
dataset_router = APIRouter(
    prefix="/v1", tags=["datasets"], route_class=StrictRoute, responses=documented(404, 413, 422, 503)
)


def _add_route(analysis: ImmediateAnalysis) -> None:
    """Add the POST route of one analysis."""

    async def endpoint(request: Request, body: BaseModel, output_format: OutputFormat = None) -> Response:
        datasets = await load_named_datasets(request, analysis, body)
        # Making the *plan* checks the request. That is quick, and so is estimated at 0 seconds. The plan's own estimate
        # then chooses a thread pool for the real work.
        calculation = await compute(request, 0, analysis.make_plan, body, datasets, service_of(request).limits)
        result = await compute(request, calculation.seconds, calculation.answer)
        return await respond_with(request, output_format, result)

    router = dataset_router if analysis.takes_datasets else scenario_router
    add_analysis_route(router, analysis, endpoint, response_model=analysis.result, responses=CSV_RESPONSES)


for _analysis in ANALYSES.values():
    if isinstance(_analysis, ImmediateAnalysis) and _analysis is not SOLVE:
        _add_route(_analysis)
