"""The list of every *analysis*, which is one kind of question that epigas answers.

A record here gives an analysis its HTTP routes, its entry in the OpenAPI file and its use on the command line. An
`ImmediateAnalysis` is answered in the same response, and a `JobAnalysis` is queued for the workers. `plan` names the
code that does the work, as "module:name". `analysis.py` explains the other fields.
"""

from epigas import schema
from epigas.analyses.analysis import ImmediateAnalysis, JobAnalysis
from epigas.schema.counts import CountsRequest


def _counts_dataset(request: CountsRequest | schema.RatesRequest) -> list[str]:
    """The id of the dataset that holds the counts, unless the request lists them itself."""
    return [request.dataset] if request.dataset else []


def _observed_datasets(request: schema.FitRequest | schema.LikelihoodRequest) -> list[str]:
    """The ids of the datasets from which a fit or a likelihood takes its observations."""
    return [observation.dataset for observation in request.observations if observation.dataset]


def _counts_and_densities(request: schema.CriticalDensityRequest) -> list[str]:
    """The id of the dataset of cases, and that of the dataset of population densities if there is one."""
    densities = request.density_dataset
    return [request.dataset] if densities is None else [request.dataset, densities]


# The order matters: the command line takes a request to be for the first analysis whose `distinguishing_fields` it has.
_RECORDS: list[ImmediateAnalysis | JobAnalysis] = [
    ImmediateAnalysis(
        route="solve",
        function="solve",
        summary="Solve a scenario",
        description="The deterministic course of a scenario, with its summary and theory.",
        request=schema.Scenario,
        result=schema.Solution,
        plan="epigas.analyses.scenarios.solve:Solve",
    ),
    ImmediateAnalysis(
        route="outbreak-risk",
        function="outbreak_risk",
        summary="Find the odds that an introduction takes off",
        description="The odds that an introduction takes off, and the exact distribution of its size.",
        request=schema.RiskRequest,
        result=schema.Risk,
        plan="epigas.analyses.scenarios.risk:OutbreakRisk",
        scenario_field="scenario",
        distinguishing_fields=("dispersion",),
    ),
    JobAnalysis(
        route="simulations",
        function="simulate",
        kind="simulation",
        summary="Run a scenario many times",
        description="Start an ensemble of stochastic or uncertain runs.",
        request=schema.SimulationRequest,
        result=schema.Simulation,
        job=schema.SimulationJob,
        plan="epigas.analyses.scenarios.simulate:SimulationPlan",
        scenario_field="scenario",
    ),
    JobAnalysis(
        route="communities",
        function="communities",
        kind="communities",
        summary="Set communities beside their aggregate",
        description="Start runs of separate communities, to see them beside their aggregate.",
        request=schema.CommunitiesRequest,
        result=schema.Communities,
        job=schema.CommunitiesJob,
        plan="epigas.analyses.papers.communities:CommunitiesPlan",
        distinguishing_fields=("communities",),
    ),
    JobAnalysis(
        route="comparisons",
        function="compare",
        kind="comparison",
        summary="Compare alternatives with a baseline",
        description="Start comparing alternatives with a baseline.",
        request=schema.ComparisonRequest,
        result=schema.Comparison,
        job=schema.ComparisonJob,
        plan="epigas.analyses.scenarios.compare:plan_comparison",
        scenario_field="baseline",
        distinguishing_fields=("alternatives", "baseline"),
    ),
    JobAnalysis(
        route="sweeps",
        function="sweep",
        kind="sweep",
        summary="Sweep a grid of values",
        description="Start summarising a scenario over a grid of values.",
        request=schema.SweepRequest,
        result=schema.Sweep,
        job=schema.SweepJob,
        plan="epigas.analyses.scenarios.sweep:plan_sweep",
        scenario_field="scenario",
        distinguishing_fields=("vary",),
    ),
    JobAnalysis(
        route="fits",
        function="fit",
        kind="fit",
        summary="Fit a scenario to counts",
        description="Start fitting a scenario to observations, with a forecast if asked.",
        request=schema.FitRequest,
        result=schema.Fit,
        job=schema.FitJob,
        plan="epigas.analyses.fits.fit:plan_fit",
        scenario_field="scenario",
        dataset_ids=_observed_datasets,
        inline_datasets="epigas.counts.observations:inline_datasets",
        stored_request="epigas.counts.observations:InlineFit",
        distinguishing_fields=("free",),
    ),
    JobAnalysis(
        route="forecasts",
        function="forecast",
        kind="forecast",
        summary="Forecast the next weeks from counts",
        description="Start forecasting counts, with no model to choose.",
        request=schema.CountForecastRequest,
        result=schema.Forecast,
        job=schema.ForecastJob,
        plan="epigas.analyses.counts.forecast:ForecastPlan",
        dataset_ids=_counts_dataset,
        inline_datasets="epigas.analyses.counts.forecast_request:inline_counts",
        stored_request="epigas.analyses.counts.forecast_request:InlineForecast",
    ),
    JobAnalysis(
        route="sensitivities",
        function="sensitivity",
        kind="sensitivity",
        summary="Find which numbers matter most",
        description="Start finding which uncertain numbers decide a scenario's figures.",
        request=schema.SensitivityRequest,
        result=schema.Sensitivity,
        job=schema.SensitivityJob,
        plan="epigas.analyses.scenarios.sensitivity:SensitivityPlan",
        scenario_field="scenario",
    ),
    JobAnalysis(
        route="likelihoods",
        function="likelihood",
        kind="likelihood",
        summary="Find the likelihood of counts",
        description="Start finding how likely observations are under a scenario, by a particle filter if it is random.",
        request=schema.LikelihoodRequest,
        result=schema.Likelihood,
        job=schema.LikelihoodJob,
        plan="epigas.analyses.fits.likelihood:plan_likelihood",
        scenario_field="scenario",
        dataset_ids=_observed_datasets,
        inline_datasets="epigas.counts.observations:inline_datasets",
        stored_request="epigas.counts.observations:InlineLikelihood",
        # A fit has `observations` too, but it is listed earlier, and is known by `free`.
        distinguishing_fields=("observations",),
    ),
    ImmediateAnalysis(
        route="rt",
        function="rt",
        summary="Estimate Rt from counts",
        description="The reproduction number over time, and whether cases are growing, from counts alone.",
        request=schema.RtRequest,
        result=schema.Rt,
        plan="epigas.analyses.counts.rt:plan_rt",
        dataset_ids=_counts_dataset,
        distinguishing_fields=("generation_time",),
    ),
    ImmediateAnalysis(
        route="rates",
        function="rates",
        summary="Estimate SIR's rates over time",
        description="The transmission rate, the recovery rate and Rt over time, straight from observations.",
        request=schema.RatesRequest,
        result=schema.Rates,
        plan="epigas.analyses.papers.rates:plan_rates",
        dataset_ids=_counts_dataset,
    ),
    ImmediateAnalysis(
        route="critical-density",
        function="critical_density",
        summary="Estimate the critical density",
        description="The critical density, from the share of regional outbreaks that ended early.",
        request=schema.CriticalDensityRequest,
        result=schema.CriticalDensity,
        plan="epigas.analyses.papers.critical_density:plan_critical_density",
        dataset_ids=_counts_and_densities,
        distinguishing_fields=("densities",),
    ),
]

ANALYSES = {analysis.route: analysis for analysis in _RECORDS}
JOBS = {analysis.kind: analysis for analysis in _RECORDS if isinstance(analysis, JobAnalysis)}


def load_plans() -> None:
    """Import every plan now, so that no request has to wait for that."""
    for analysis in _RECORDS:
        analysis.load_plan()
