"""From a posterior's samples to the answer of its fit."""

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.mcmc.convergence import bulk_ess, split_rhat
from epigas.inference.mcmc.densities import Density, Filtered, Steered
from epigas.inference.mcmc.priors import Priors
from epigas.inference.mcmc.sampler import CHAINS, GOOD_RHAT, Sampler
from epigas.inference.optimum.diagnostics import misfit_warnings, size_warnings
from epigas.inference.optimum.forecast import noisy_quantiles
from epigas.inference.particle.particle_filter import ParticleFilter
from epigas.inference.problem import FitProblem
from epigas.models.paths import counts_people
from epigas.schema.base import Interval, Notice
from epigas.schema.fits import Fit, Posterior
from epigas.schema.notices import warning
from epigas.schema.simulation import Deterministic

_SOLVED, _FILTERED, _PATHS = 1000, 200, 10  # samples behind the curves, and particles followed in each filter
_NO_INTERVAL = Interval(estimate=None, low=None, high=None)
_GAP = 1.0  # there are separate peaks if two neighbouring percentiles are more standard deviations apart than this
# In a prior's normal scores: a posterior mean beyond the first conflicts with the prior, and a posterior sd above the
# second shows that the data have added little to it.
_FAR_SCORE, _UNMOVED = 3.5, 0.5


def posterior_fit(
    problem: FitProblem,
    priors: Priors,
    sampler: Sampler,
    density: Density,
    ahead: ParticleFilter | None,
    rng: np.random.Generator,
) -> Fit:
    """`ahead` filters a random process through the data and any forecast."""
    drift, count, shape = problem.drift, len(priors.paths), sampler.kept.shape[:2]
    scores, log_likelihoods, logs = density.read(sampler.kept.reshape(-1, sampler.kept.shape[2]))
    values, paths, order = priors.values(scores), list(priors.paths), rng.permutation(len(scores))
    scales = drift.drifting_on(logs, values[:, -1], rng) if drift else logs
    paths += [f"interventions.{len(problem.request.scenario.interventions)}.scales.{k}" for k in range(scales.shape[1])]
    samples, middle = np.hstack([values, scales]), np.median(values, axis=0)
    by_walker = samples.reshape(*shape, -1)
    figures = {"mean": samples.mean(axis=0), "sd": samples.std(axis=0, ddof=1)}
    figures |= {"rhat": split_rhat(by_walker, CHAINS), "ess": bulk_ess(by_walker)}
    posterior = Posterior(
        **{name: dict(zip(paths, each.tolist(), strict=True)) for name, each in figures.items()},
        draws=dict(zip(paths, samples[np.resize(order, sampler.wanted)].T.tolist(), strict=True)),
        priors=dict(priors.stated()),
        process=ahead.process if ahead else Deterministic(kind="deterministic"),
        particles=sampler.particles or None,
    )

    rows, noises = order[: _FILTERED if ahead else _SOLVED], priors.noises_of(values)
    if ahead:
        counts = ahead.many(values[rows], noises[rows], sampler.particles, rng, _PATHS).counts.reshape(
            len(rows) * _PATHS, -1
        )
        rows = rows.repeat(_PATHS)
    else:
        counts = problem.foresee.many(values[rows], scales[rows] if drift else None).counts
    solved = counts[~np.isnan(counts).any(axis=1)]
    if not len(solved):
        raise InputError("/forecast/days", "The fitted scenario cannot be solved that far. Shorten the forecast.")
    estimate, middle_noises = np.median(solved, axis=0), priors.noises_of(middle[None])[0]
    observed = len(problem.likelihood.observed)
    leverage = (solved[:, :observed].var(axis=0) * problem.likelihood.weights(estimate, middle_noises)).clip(0, 1)
    central = _central_scales(problem, priors, sampler, density, middle, logs, rng)
    whole = [bool(ahead) and counts_people(each.keys) for each in problem.space.parameters]
    scenario = problem.scenario(np.where(whole, middle[: priors.free].round(), middle[: priors.free]), central)

    warnings = [*problem.warnings, *_chain_warnings(posterior, sampler), *_prior_warnings(problem, priors, scores)]
    if isinstance(density, Filtered):
        warnings += density.filter.warnings
    else:
        warnings += misfit_warnings(problem, estimate, leverage, middle_noises)
        warnings += size_warnings(problem.targets, scenario, problem.limits)
    r0s = problem.r0s(values[order])
    unknowns = float(leverage.sum()) + count - priors.free if drift and not ahead else count
    return Fit(
        **problem.fitted(estimate, middle_noises),
        parameters={path: _interval(values[:, k]) for k, path in enumerate(paths[: priors.free])},
        r0=_NO_INTERVAL if r0s is None else _interval(r0s),
        aic=-2 * float(log_likelihoods.mean()) + unknowns,  # the mean deviance is the least plus `unknowns`
        forecast=problem.forecast(estimate, noisy_quantiles(problem, counts, noises[rows], rng))
        if problem.ahead
        else None,
        scenario=scenario,
        posterior=posterior,
        drift=None if central is None else problem.drift_curve(_interval(values[:, -1]), central, scales[order], r0s),
        warnings=warnings,
    )


def _interval(samples: Floats) -> Interval:
    low, median, high = np.quantile(samples, [0.025, 0.5, 0.975]).tolist()
    return Interval(estimate=median, low=low, high=high)


def _central_scales(
    problem: FitProblem,
    priors: Priors,
    sampler: Sampler,
    density: Density,
    middle: Floats,
    logs: Floats,
    rng: np.random.Generator,
) -> Floats | None:
    """The drift's scales for the reported scenario, or None if there is no drift.

    The median of each point would make a curve that strays from the data. So where the drift is steered, this is the
    curve for the median parameters and the mean normal numbers.
    """
    if problem.drift is None:
        return None
    central = np.median(logs, axis=0)[None]
    if isinstance(density, Steered):
        normals = sampler.normal_sums / (sampler.moves * len(sampler.walkers))
        state = density.states(np.hstack([priors.scores(middle[None]), normals[None]]), rng)
        central = state[:, density.logs] if np.isfinite(state[0, density.ratio]) else central
    return np.asarray(problem.drift.scales(central)[0])


def _chain_warnings(posterior: Posterior, sampler: Sampler) -> list[Notice]:
    fewest, worst = (
        min(posterior.ess, key=posterior.ess.__getitem__),
        max(posterior.rhat, key=posterior.rhat.__getitem__),
    )
    if sampler.converged:
        return []
    message = (
        f"The chains reached the work limit (EPIGAS_MAX_JOB_SECONDS) first. They are worth {posterior.ess[fewest]:.0f} "
        f"independent draws of {fewest}, of {sampler.least_ess:.0f} wanted, and rhat is up to "
        f"{posterior.rhat[worst]:.3f}, where {GOOD_RHAT} is good. Free fewer parameters, or give narrower priors."
    )
    details = {"path": fewest, "ess": posterior.ess[fewest], "wanted_ess": sampler.least_ess}
    return [warning("not_converged", message, "/free", **details, rhat=posterior.rhat[worst], good_rhat=GOOD_RHAT)]


def _prior_warnings(problem: FitProblem, priors: Priors, scores: Floats) -> list[Notice]:
    warnings = []
    for place, given in enumerate(getattr(problem.request, "free", ())):
        own, kind = scores[:, place], dict(priors.stated())[given.path].kind
        if np.diff(np.quantile(own, np.linspace(0.02, 0.98, 97))).max() > _GAP * own.std():
            message = (
                f"The posterior of {given.path} has separate peaks, so its median and limits describe neither. Read "
                "its draws, or give a prior or bounds that choose among them."
            )
            warnings.append(warning("several_peaks", message, f"/free/{place}", path=given.path))
        elif abs(own.mean()) > _FAR_SCORE and kind != "uniform":
            side = "upper" if own.mean() > 0 else "lower"
            message = (
                f"The data put {given.path} far into the {side} tail of its prior, "
                "or against a bound, which holds it back. Check the model, or give a wider prior."
            )
            warnings.append(warning("prior_conflict", message, f"/free/{place}/prior", path=given.path, side=side))
        elif own.std() > _UNMOVED and given.prior is None:
            message = (
                f"The data say little about {given.path}, so its limits rest on the weak prior that it was given by "
                "default. Give it a prior, fix it, or observe another series."
            )
            warnings.append(warning("not_identifiable", message, f"/free/{place}", path=given.path))
    return warnings
