"""The public functions of `epigas`, which carry out each analysis in this process, with no server.

Each takes a request as a dict or as its schema class, and any of its fields by keyword. In place of a request, it
takes a bare scenario, or data: a path, a frame or a column. Where there is a `progress`, it is called with the share
done, from 0 to 1.

The functions are written out one by one so that editors can show their arguments. All go through `_answer`, which uses
the same *plan* (the object that checks a request and does its work) as the service does, and so gives the same result.
"""

from contextlib import suppress
from typing import Any, TypeVar

from epigas import schema
from epigas.analyses.analysis import JobAnalysis
from epigas.analyses.registry import ANALYSES
from epigas.analyses.scenarios.solve import Solve
from epigas.datasets.table import Table
from epigas.errors import InputError, within
from epigas.limits import Limits
from epigas.requests.compose import compose
from epigas.requests.data import Data, File
from epigas.schema.base import OnProgress, Plain, Tabular
from epigas.schema.datasets import ReadOptions
from epigas.schema.parsing import parse

_Result = TypeVar("_Result", bound=Tabular)

# So that a small compressed file cannot fill the memory. Chosen by judgement, well above any real file of counts.
_MOST_UNPACKED_BYTES = 4 * 2**30


def _answer(
    result_class: type[_Result], route: str, argument: Any, fields: dict[str, Any], progress: OnProgress = None
) -> _Result:
    """Compose a request from a function's arguments, read any files that it names, and carry out its analysis."""
    analysis = ANALYSES[route]
    datasets: dict[str, list[Table]] = {}

    def read_dataset(files: list[File], options: dict[str, Any]) -> str:
        """Stand in for an upload: read the files into `datasets`, and give the id by which the request names them."""
        from epigas.datasets.reader import read_files  # imported on use, since most callers read no file

        with within("read"):
            read_options = parse(ReadOptions, options)
        dataset_id = f"data{len(datasets) + 1}"
        _, datasets[dataset_id] = read_files(files, read_options, _MOST_UNPACKED_BYTES)
        return dataset_id

    composed = compose(route, argument, fields, read_dataset)
    request = parse(analysis.request, composed.request)
    limits = Limits.from_environment()
    if isinstance(analysis, JobAnalysis):
        request_with_counts = analysis.to_stored(request, datasets)
        result = analysis.make_plan(request_with_counts, limits).execute(progress)
    else:
        result = analysis.make_plan(request, datasets, limits).answer()
    assert isinstance(result, result_class)
    return composed.attach_to(result)


def solve(scenario: schema.Scenario | Plain | None = None, **fields: Any) -> schema.Solution:
    """The deterministic course of a scenario, as from POST /v1/solve."""
    if not fields:
        # A solve is so quick that `compose` would be a noticeable part of its time, so a scenario that is already valid
        # skips it. An invalid one goes on to `compose`, which may mend it, as by converting arrays to lists.
        with suppress(InputError):
            scenario = parse(schema.Scenario, scenario)
        if isinstance(scenario, schema.Scenario):
            return Solve(scenario, Limits.from_environment()).answer()
    return _answer(schema.Solution, "solve", scenario, fields)


def outbreak_risk(request: schema.RiskRequest | schema.Scenario | Plain | None = None, **fields: Any) -> schema.Risk:
    """The chance that an introduction takes off, as from POST /v1/outbreak-risk."""
    return _answer(schema.Risk, "outbreak-risk", request, fields)


def simulate(
    request: schema.SimulationRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Simulation:
    """An ensemble of stochastic runs, as from POST /v1/simulations."""
    return _answer(schema.Simulation, "simulations", request, fields, progress)


def communities(
    request: schema.CommunitiesRequest | Plain | None = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Communities:
    """Separate communities beside their aggregate, as from POST /v1/communities."""
    return _answer(schema.Communities, "communities", request, fields, progress)


def compare(
    request: schema.ComparisonRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Comparison:
    """Alternatives against a baseline, or a scenario against itself without measures, as from POST /v1/comparisons."""
    return _answer(schema.Comparison, "comparisons", request, fields, progress)


def sweep(
    request: schema.SweepRequest | schema.Scenario | Plain | None = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Sweep:
    """Summaries over a grid of values, as from POST /v1/sweeps."""
    return _answer(schema.Sweep, "sweeps", request, fields, progress)


def sensitivity(
    request: schema.SensitivityRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Sensitivity:
    """Sobol's indices of a scenario's summary numbers, such as its peak, as from POST /v1/sensitivities."""
    return _answer(schema.Sensitivity, "sensitivities", request, fields, progress)


def fit(
    request: schema.FitRequest | schema.Scenario | Plain | None = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Fit:
    """Parameters and a forecast from observations, as from POST /v1/fits."""
    return _answer(schema.Fit, "fits", request, fields, progress)


def likelihood(
    request: schema.LikelihoodRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Likelihood:
    """The likelihood of observations under a scenario, and its filtered states, as from POST /v1/likelihoods."""
    return _answer(schema.Likelihood, "likelihoods", request, fields, progress)


def forecast(
    request: schema.CountForecastRequest | Plain | Data = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Forecast:
    """Quantiles of the counts to come, from counts alone, as from POST /v1/forecasts."""
    return _answer(schema.Forecast, "forecasts", request, fields, progress)


def rt(request: schema.RtRequest | Plain | Data = None, **fields: Any) -> schema.Rt:
    """The reproduction number over time, from counts alone, as from POST /v1/rt."""
    return _answer(schema.Rt, "rt", request, fields)


def rates(request: schema.RatesRequest | Plain | Data = None, **fields: Any) -> schema.Rates:
    """The transmission rate, the recovery rate and Rt over time, as from POST /v1/rates."""
    return _answer(schema.Rates, "rates", request, fields)


def critical_density(
    request: schema.CriticalDensityRequest | Plain | Data = None, **fields: Any
) -> schema.CriticalDensity:
    """The population density below which outbreaks die out, from regional counts, as from POST /v1/critical-density."""
    return _answer(schema.CriticalDensity, "critical-density", request, fields)
