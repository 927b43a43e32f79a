"""The analyses in this process, with no server.

Each takes a request as a dict or as its schema class, and any of its fields by keyword. In place of a request, it
takes a bare scenario, or data: a path, a frame or a column.
"""

from contextlib import suppress
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from epigas import schema
from epigas.analyses.counts.forecast import ForecastPlan, write_out_counts
from epigas.analyses.counts.rt import estimate_rt
from epigas.analyses.fits.fit import plan_fit
from epigas.analyses.fits.likelihood import plan_likelihood
from epigas.analyses.papers.communities import CommunitiesPlan
from epigas.analyses.papers.critical_density import density_dataset, estimate_critical_density
from epigas.analyses.papers.rates import estimate_rates
from epigas.analyses.scenarios.compare import plan_comparison
from epigas.analyses.scenarios.risk import OutbreakRisk
from epigas.analyses.scenarios.sensitivity import SensitivityPlan
from epigas.analyses.scenarios.simulate import SimulationPlan
from epigas.analyses.scenarios.solve import Solve
from epigas.analyses.scenarios.sweep import plan_sweep
from epigas.counts.observations import write_out
from epigas.datasets.table import NO_DATASET, Table
from epigas.errors import InputError, within
from epigas.limits import Limits
from epigas.requests.compose import compose
from epigas.requests.data import Data, File
from epigas.schema.base import OnProgress, Plain
from epigas.schema.datasets import ReadOptions
from epigas.schema.parsing import parse

_Request = TypeVar("_Request", bound=BaseModel)
_MOST_UNPACKED = 4 << 30  # bytes


class _Asked(Generic[_Request]):
    """A checked request, with the data that it names."""

    def __init__(self, route: str, kind: type[_Request], given: Any, fields: dict[str, Any]) -> None:
        self.datasets: dict[str, list[Table]] = {}
        composed = compose(route, given, fields, self._read)
        self.request, self.attach = parse(kind, composed.request), composed.attach
        self.limits = Limits.from_environment()

    def _read(self, files: list[File], options: dict[str, Any]) -> str:
        from epigas.datasets.reader import read_files  # most callers read no file

        with within("read"):
            checked = parse(ReadOptions, options)
        name = f"data{len(self.datasets) + 1}"
        self.datasets[name] = read_files(files, checked, _MOST_UNPACKED)[1]
        return name

    def tables(self, name: str, pointer: str = "/dataset") -> list[Table]:
        if name not in self.datasets:
            raise InputError(pointer, NO_DATASET)
        return self.datasets[name]


def solve(scenario: schema.Scenario | Plain | None = None, **fields: Any) -> schema.Solution:
    """The deterministic course of a scenario, as from POST /v1/solve."""
    if not fields:
        with suppress(InputError):  # a plain scenario needs no composing
            scenario = parse(schema.Scenario, scenario)
        if isinstance(scenario, schema.Scenario):
            return Solve(scenario, Limits.from_environment()).answer()
    asked = _Asked("solve", schema.Scenario, scenario, fields)
    return Solve(asked.request, asked.limits).answer()


def outbreak_risk(request: schema.RiskRequest | schema.Scenario | Plain | None = None, **fields: Any) -> schema.Risk:
    """The odds that an introduction takes off, as from POST /v1/outbreak-risk."""
    asked = _Asked("outbreak-risk", schema.RiskRequest, request, fields)
    return asked.attach(OutbreakRisk(asked.request, asked.limits).answer())


def simulate(
    request: schema.SimulationRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Simulation:
    """An ensemble of stochastic runs, as from POST /v1/simulations."""
    asked = _Asked("simulations", schema.SimulationRequest, request, fields)
    return asked.attach(SimulationPlan(asked.request, asked.limits).execute(progress))


def communities(
    request: schema.CommunitiesRequest | Plain | None = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Communities:
    """Separate communities beside their aggregate, as from POST /v1/communities."""
    asked = _Asked("communities", schema.CommunitiesRequest, request, fields)
    return asked.attach(CommunitiesPlan(asked.request, asked.limits).execute(progress))


def compare(
    request: schema.ComparisonRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Comparison:
    """Alternatives against a baseline, or a scenario against itself without measures, as from POST /v1/comparisons."""
    asked = _Asked("comparisons", schema.ComparisonRequest, request, fields)
    return asked.attach(plan_comparison(asked.request, asked.limits).execute(progress))


def sweep(
    request: schema.SweepRequest | schema.Scenario | Plain | None = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Sweep:
    """Summaries over a grid of values, as from POST /v1/sweeps."""
    asked = _Asked("sweeps", schema.SweepRequest, request, fields)
    return asked.attach(plan_sweep(asked.request, asked.limits).execute(progress))


def sensitivity(
    request: schema.SensitivityRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Sensitivity:
    """Sobol's indices of a scenario's figures, as from POST /v1/sensitivities."""
    asked = _Asked("sensitivities", schema.SensitivityRequest, request, fields)
    return asked.attach(SensitivityPlan(asked.request, asked.limits).execute(progress))


def fit(
    request: schema.FitRequest | schema.Scenario | Plain | None = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Fit:
    """Parameters and a forecast from observations, as from POST /v1/fits."""
    asked = _Asked("fits", schema.FitRequest, request, fields)
    return asked.attach(plan_fit(write_out(asked.request, asked.datasets), asked.limits).execute(progress))


def likelihood(
    request: schema.LikelihoodRequest | schema.Scenario | Plain | None = None,
    *,
    progress: OnProgress = None,
    **fields: Any,
) -> schema.Likelihood:
    """The likelihood of observations under a scenario, and its filtered states, as from POST /v1/likelihoods."""
    asked = _Asked("likelihoods", schema.LikelihoodRequest, request, fields)
    return asked.attach(plan_likelihood(write_out(asked.request, asked.datasets), asked.limits).execute(progress))


def forecast(
    request: schema.CountForecastRequest | Plain | Data = None, *, progress: OnProgress = None, **fields: Any
) -> schema.Forecast:
    """Quantiles of the counts to come, from counts alone, as from POST /v1/forecasts."""
    asked = _Asked("forecasts", schema.CountForecastRequest, request, fields)
    return asked.attach(ForecastPlan(write_out_counts(asked.request, asked.datasets), asked.limits).execute(progress))


def rt(request: schema.RtRequest | Plain | Data = None, **fields: Any) -> schema.Rt:
    """The reproduction number over time, from counts alone, as from POST /v1/rt."""
    asked = _Asked("rt", schema.RtRequest, request, fields)
    return asked.attach(estimate_rt(asked.request, asked.datasets))


def rates(request: schema.RatesRequest | Plain | Data = None, **fields: Any) -> schema.Rates:
    """The transmission rate, the recovery rate and Rt over time, as from POST /v1/rates."""
    asked = _Asked("rates", schema.RatesRequest, request, fields)
    return asked.attach(estimate_rates(asked.request, asked.tables(asked.request.dataset)))


def critical_density(
    request: schema.CriticalDensityRequest | Plain | Data = None, **fields: Any
) -> schema.CriticalDensity:
    """The critical density, from regional counts, as from POST /v1/critical-density."""
    asked = _Asked("critical-density", schema.CriticalDensityRequest, request, fields)
    other = density_dataset(asked.request)
    densities = [] if other is None else asked.tables(other, "/densities")
    return asked.attach(estimate_critical_density(asked.request, asked.tables(asked.request.dataset), densities))
