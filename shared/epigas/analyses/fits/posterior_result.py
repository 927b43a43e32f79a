"""Turn a posterior's samples into the result of its fit: summaries, draws, curves, a forecast and warnings.

`posterior.py` calls `posterior_fit` once the chains have stopped. The chains hold *normal scores*, in which every prior
is standard normal, and *values* are the same unknowns in natural units. *Drift* is an optional random walk in
transmission, with a *scale* at each of its knots in time. Its *size*, the sd of a step, is the last unknown.
"""

from typing import Any

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.inference.mcmc.convergence import bulk_ess, split_rhat
from epigas.inference.mcmc.densities import Density, DriftDensity, PseudoMarginalDensity
from epigas.inference.mcmc.priors import Priors
from epigas.inference.mcmc.sampler import CHAINS, GOOD_RHAT, Sampler
from epigas.inference.optimum.diagnostics import loss_warnings, population_warnings
from epigas.inference.optimum.forecast import quantiles_from_draws
from epigas.inference.particle.particle_filter import ParticleFilter
from epigas.inference.problem import FitProblem, unsolvable_forecast
from epigas.models.paths import counts_people
from epigas.schema.base import Interval, Notice
from epigas.schema.fits import Fit, Posterior
from epigas.schema.notices import warning
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Deterministic

# The fitted and forecast curves come from this many samples. The numbers are chosen by judgement, and trade the curves'
# precision against time.
_SOLVED_SAMPLES = 1000
_FILTERED_SAMPLES = 200  # for a stochastic model, where each costs a particle filter
_PATHS_PER_FILTER = 10  # particles whose histories are traced back through the counts

# The warnings' thresholds are chosen by judgement, and trade missed faults against needless warnings. They are in
# normal scores.
_PERCENTILES = np.linspace(0.02, 0.98, 97)
_GAP_BETWEEN_MODES = 1.0  # modes are separate if two neighbouring percentiles are this many posterior sds apart
_CONFLICTING_MEAN = 3.5  # a posterior mean beyond this conflicts with the prior
_UNINFORMED_SD = 0.5  # a posterior sd above this shows that the data have added little to the prior


def posterior_fit(
    problem: FitProblem,
    priors: Priors,
    sampler: Sampler,
    density: Density,
    forecast_filter: ParticleFilter | None,
    rng: np.random.Generator,
) -> Fit:
    """Make the result. A stochastic model has a `forecast_filter`, which runs through the data and any forecast."""
    samples = density.read_samples(sampler.samples.reshape(-1, sampler.samples.shape[2]))
    values = priors.to_values(samples.scores)
    medians = np.median(values, axis=0)
    shuffled = rng.permutation(len(values))
    scales = np.zeros((len(values), 0))
    if problem.drift:
        scales = problem.drift.forecast_scales(samples.log_scales, values[:, -1], rng)
    posterior = _summarise(problem, priors, sampler, np.hstack([values, scales]), shuffled, forecast_filter)

    # The curves are the medians of the counts that some samples predict.
    noises = priors.series_noises(values)
    if forecast_filter:
        rows = shuffled[:_FILTERED_SAMPLES]
        filtered = forecast_filter.run_many(values[rows], noises[rows], sampler.particles, rng, _PATHS_PER_FILTER)
        rows = rows.repeat(_PATHS_PER_FILTER)
        count_draws = filtered.counts.reshape(len(rows), -1)
    else:
        rows = shuffled[:_SOLVED_SAMPLES]
        count_draws = problem.forecast_predictor.predict(values[rows], scales[rows] if problem.drift else None).counts
    solved_draws = count_draws[~np.isnan(count_draws).any(axis=1)]
    if not len(solved_draws):
        raise unsolvable_forecast()
    counts = np.median(solved_draws, axis=0)
    median_noises = priors.series_noises(medians[None])[0]
    # A count's leverage is the posterior variance of its prediction, over the variance of its noise.
    count_variances = solved_draws[:, : len(problem.likelihood.observed)].var(axis=0)
    leverages = (count_variances * problem.likelihood.weights(counts, median_noises)).clip(0, 1)

    central_scales = _central_scales(problem, priors, sampler, density, medians, samples.log_scales, rng)
    scenario = _median_scenario(problem, medians[: priors.free_count], central_scales)
    warnings = [
        *problem.warnings,
        *_convergence_warnings(posterior, sampler),
        *_prior_warnings(problem, priors, samples.scores),
    ]
    if isinstance(density, PseudoMarginalDensity):
        warnings += density.filter.warnings
    else:
        warnings += loss_warnings(problem, counts, leverages, median_noises)
        warnings += population_warnings(problem, scenario)

    r0_draws = problem.r0_draws(values[shuffled])
    forecast = None
    if problem.future_series:
        forecast = problem.forecast_curves(counts, quantiles_from_draws(problem, count_draws, noises[rows], rng))
    drift_curve = None
    if central_scales is not None:
        drift_curve = problem.drift_curve(_interval(values[:, -1]), central_scales, scales[shuffled], r0_draws)
    return Fit(
        **problem.fitted_fields(counts, median_noises),
        parameters={free.path: _interval(values[:, index]) for index, free in enumerate(problem.free)},
        r0=Interval(estimate=None, low=None, high=None) if r0_draws is None else _interval(r0_draws),
        aic=_aic(priors, density, samples.log_likelihoods, leverages),
        forecast=forecast,
        scenario=scenario,
        posterior=posterior,
        drift=drift_curve,
        warnings=warnings,
    )


def _summarise(
    problem: FitProblem,
    priors: Priors,
    sampler: Sampler,
    samples: Floats,
    shuffled: Ints,
    forecast_filter: ParticleFilter | None,
) -> Posterior:
    """Summarise samples[sample, column], whose columns are the unknowns' values and then any drift's scales."""
    drift_path = f"interventions.{len(problem.request.scenario.interventions)}"
    knot_count = samples.shape[1] - len(priors.paths)
    paths = [*priors.paths, *(f"{drift_path}.scales.{knot}" for knot in range(knot_count))]

    def by_path(numbers: Floats) -> dict[str, Any]:
        return dict(zip(paths, numbers.tolist(), strict=True))

    by_walker = samples.reshape(len(sampler.walkers), -1, len(paths))
    draws = samples[np.resize(shuffled, sampler.wanted_draws)]  # Samples are repeated if there are too few.
    return Posterior(
        mean=by_path(samples.mean(axis=0)),
        sd=by_path(samples.std(axis=0, ddof=1)),
        rhat=by_path(split_rhat(by_walker, CHAINS)),
        ess=by_path(bulk_ess(by_walker)),
        draws=by_path(draws.T),
        priors=dict(priors.distributions()),
        process=forecast_filter.process if forecast_filter else Deterministic(kind="deterministic"),
        particles=sampler.particles or None,
    )


def _interval(samples: Floats) -> Interval:
    """The median and the central 95% credible interval."""
    low, median, high = np.quantile(samples, [0.025, 0.5, 0.975]).tolist()
    return Interval(estimate=median, low=low, high=high)


def _aic(priors: Priors, density: Density, log_likelihoods: Floats, leverages: Floats) -> float:
    """Estimate Akaike's criterion. That is the least deviance plus twice the number of unknowns.

    The posterior mean deviance already exceeds the least by about that number, so the number is added only once. A
    deterministic model's drift and free parameters count together as the sum of the leverages. A particle filter
    integrates its drift out, so that is not counted.
    """
    unknowns: float = density.unknown_count
    if isinstance(density, DriftDensity):
        unknowns = float(leverages.sum()) + density.unknown_count - priors.free_count
    return -2 * float(log_likelihoods.mean()) + unknowns


def _median_scenario(problem: FitProblem, medians: Floats, drift_scales: Floats | None) -> Scenario:
    """The scenario with each free parameter at its median. A stochastic model's numbers of people are rounded."""
    if problem.is_stochastic:
        is_people = [counts_people(parameter.keys) for parameter in problem.space.parameters]
        medians = np.where(is_people, medians.round(), medians)
    return problem.fitted_scenario(medians, drift_scales)


def _central_scales(
    problem: FitProblem,
    priors: Priors,
    sampler: Sampler,
    density: Density,
    medians: Floats,
    log_scales: Floats,
    rng: np.random.Generator,
) -> Floats | None:
    """Choose the drift's scales for the reported scenario, or give None if there is no drift.

    The median at each knot would make a curve that strays from the data. A deterministic model's drift is a function of
    some normal numbers, so there this is the curve for the median parameters and the mean of those numbers.
    """
    if problem.drift is None:
        return None
    central = np.median(log_scales, axis=0)[None]
    if isinstance(density, DriftDensity):
        mean_normals = sampler.normal_sums / (sampler.moves * len(sampler.walkers))
        state = density.states(np.hstack([priors.to_scores(medians[None]), mean_normals[None]]), rng)
        if np.isfinite(state[0, density.log_ratio_column]):
            central = state[:, density.log_scale_columns]
    return np.asarray(problem.drift.scales(central)[0])


def _convergence_warnings(posterior: Posterior, sampler: Sampler) -> list[Notice]:
    if sampler.converged:
        return []
    path, ess = min(posterior.ess.items(), key=lambda path_and_ess: path_and_ess[1])
    rhat = max(posterior.rhat.values())
    message = (
        f"The chains reached the work limit (EPIGAS_MAX_JOB_SECONDS) first. They are worth {ess:.0f} "
        f"independent draws of {path}, of {sampler.wanted_ess:.0f} wanted, and rhat is up to "
        f"{rhat:.3f}, where {GOOD_RHAT} is good. Free fewer parameters, or give narrower priors."
    )
    details = {"path": path, "ess": ess, "wanted_ess": sampler.wanted_ess, "rhat": rhat, "good_rhat": GOOD_RHAT}
    return [warning("not_converged", message, "/free", **details)]


def _prior_warnings(problem: FitProblem, priors: Priors, all_scores: Floats) -> list[Notice]:
    """Warn of each free parameter that has several modes, that conflicts with its prior, or that rests on a default."""
    distributions = dict(priors.distributions())
    warnings = []
    for index, free in enumerate(problem.free):
        scores = all_scores[:, index]
        if np.diff(np.quantile(scores, _PERCENTILES)).max() > _GAP_BETWEEN_MODES * scores.std():
            message = (
                f"The posterior of {free.path} has separate peaks, so its median and limits describe neither. Read "
                "its draws, or give a prior or bounds that choose among them."
            )
            warnings.append(warning("several_peaks", message, f"/free/{index}", path=free.path))
        elif abs(scores.mean()) > _CONFLICTING_MEAN and distributions[free.path].kind != "uniform":
            side = "upper" if scores.mean() > 0 else "lower"
            message = (
                f"The data put {free.path} far into the {side} tail of its prior, "
                "or against a bound, which holds it back. Check the model, or give a wider prior."
            )
            warnings.append(warning("prior_conflict", message, f"/free/{index}/prior", path=free.path, side=side))
        elif scores.std() > _UNINFORMED_SD and free.prior is None:
            message = (
                f"The data say little about {free.path}, so its limits rest on the weak prior that it was given by "
                "default. Give it a prior, fix it, or observe another series."
            )
            warnings.append(warning("not_identifiable", message, f"/free/{index}", path=free.path))
    return warnings
