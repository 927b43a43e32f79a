"""The analyses in this process, with no server. Each takes a request as a dict or as its schema class."""

from epigas.analyses.communities import CommunitiesPlan
from epigas.analyses.compare import plan_comparison
from epigas.analyses.fit import plan_fit
from epigas.analyses.forecast import ForecastPlan, write_out_counts
from epigas.analyses.likelihood import plan_likelihood
from epigas.analyses.risk import OutbreakRisk
from epigas.analyses.rt import estimate_rt
from epigas.analyses.sensitivity import SensitivityPlan
from epigas.analyses.simulate import SimulationPlan
from epigas.analyses.solve import Solve
from epigas.analyses.sweep import plan_sweep
from epigas.inference.sources import write_out
from epigas.limits import Limits
from epigas.schema.base import OnProgress, Plain
from epigas.schema.communities import Communities, CommunitiesRequest
from epigas.schema.comparison import Comparison, ComparisonRequest, Sweep, SweepRequest
from epigas.schema.fits import Fit, FitRequest
from epigas.schema.forecasts import CountForecastRequest, Forecast
from epigas.schema.likelihoods import Likelihood, LikelihoodRequest
from epigas.schema.parsing import parse
from epigas.schema.risk import Risk, RiskRequest
from epigas.schema.rt import Rt, RtRequest
from epigas.schema.scenario import Scenario
from epigas.schema.sensitivities import Sensitivity, SensitivityRequest
from epigas.schema.simulation import Simulation, SimulationRequest
from epigas.schema.solution import Solution


def solve(scenario: Scenario | Plain) -> Solution:
    """The deterministic course of a scenario, as from POST /v1/solve."""
    return Solve(parse(Scenario, scenario), Limits.from_environment()).answer()


def simulate(request: SimulationRequest | Plain, *, progress: OnProgress = None) -> Simulation:
    """An ensemble of stochastic runs, as from POST /v1/simulations."""
    return SimulationPlan(parse(SimulationRequest, request), Limits.from_environment()).execute(progress)


def outbreak_risk(request: RiskRequest | Plain) -> Risk:
    """The odds that an introduction takes off, as from POST /v1/outbreak-risk."""
    return OutbreakRisk(parse(RiskRequest, request), Limits.from_environment()).answer()


def communities(request: CommunitiesRequest | Plain, *, progress: OnProgress = None) -> Communities:
    """Separate communities beside their aggregate, as from POST /v1/communities."""
    return CommunitiesPlan(parse(CommunitiesRequest, request), Limits.from_environment()).execute(progress)


def compare(request: ComparisonRequest | Plain, *, progress: OnProgress = None) -> Comparison:
    """Alternatives against a baseline, as from POST /v1/comparisons."""
    return plan_comparison(parse(ComparisonRequest, request), Limits.from_environment()).execute(progress)


def sweep(request: SweepRequest | Plain, *, progress: OnProgress = None) -> Sweep:
    """Summaries over a grid of values, as from POST /v1/sweeps."""
    return plan_sweep(parse(SweepRequest, request), Limits.from_environment()).execute(progress)


def fit(request: FitRequest | Plain, *, progress: OnProgress = None) -> Fit:
    """Parameters and a forecast from observations that give their own `values`, as from POST /v1/fits."""
    return plan_fit(write_out(parse(FitRequest, request), {}), Limits.from_environment()).execute(progress)


def sensitivity(request: SensitivityRequest | Plain, *, progress: OnProgress = None) -> Sensitivity:
    """Sobol's indices of a scenario's figures, as from POST /v1/sensitivities."""
    return SensitivityPlan(parse(SensitivityRequest, request), Limits.from_environment()).execute(progress)


def likelihood(request: LikelihoodRequest | Plain, *, progress: OnProgress = None) -> Likelihood:
    """The likelihood of observations that give their own `values`, as from POST /v1/likelihoods."""
    inline = write_out(parse(LikelihoodRequest, request), {})
    return plan_likelihood(inline, Limits.from_environment()).execute(progress)


def rt(request: RtRequest | Plain) -> Rt:
    """The reproduction number over time from `dates` and `values`, as from POST /v1/rt."""
    return estimate_rt(parse(RtRequest, request), {})


def forecast(request: CountForecastRequest | Plain, *, progress: OnProgress = None) -> Forecast:
    """Quantiles of the counts to come from `dates` and `values`, as from POST /v1/forecasts."""
    return ForecastPlan(write_out_counts(parse(CountForecastRequest, request), {}), Limits.from_environment()).execute(
        progress
    )
