"""The likelihood of observations under a scenario, and its filtered states.

A unit is one filter. More particles than one filter has room for are shared among several, whose likelihoods are
averaged.
"""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp

from epigas.analyses.plan import Plan, make_cache_key
from epigas.arrays import Floats
from epigas.counts.observations import InlineLikelihood
from epigas.errors import InputError, within
from epigas.inference.observations import place_among
from epigas.inference.particle.genealogy import Genealogy
from epigas.inference.particle.particle_filter import ParticleFilter, ruled_out_by
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.schema.base import Interval, Notice
from epigas.schema.likelihoods import Filtered, Likelihood, RuledOut
from epigas.schema.notices import amended, warning
from epigas.schema.simulation import Band, Deterministic
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows, with_prefix, without_prefix
from epigas.summaries.quantiles import SERIES_FINENESS, Digest
from epigas.summaries.report import Z95, by_level
from epigas.system.observables import observables_of

_FIRST_PARTICLES = 1000
_PILOT_SECONDS = 30  # the most that one filter may cost, unless its particles were asked for
_SUMMARISED = 20_000  # particles, in all
_TOO_FEW = 4.0  # effective particles, or variance of the log likelihood, at which its limits are unreliable


def plan_likelihood(request: InlineLikelihood, limits: Limits) -> Plan[Likelihood]:
    return (_Solved if isinstance(request.process, Deterministic) else _Filtered)(request, limits)


class _OfCounts(Plan[Likelihood]):
    request: InlineLikelihood

    def __init__(self, request: InlineLikelihood, limits: Limits) -> None:
        self.request, self.problem = request, FitProblem(request, limits)
        self.reporting = self.problem.space.of_observations(np.zeros(0), "reporting")
        self.observables, self.identity = observables_of(self.problem.system), make_cache_key(request.model_dump_json())
        cells = len(self.problem.likelihood.observed) * len(self.observables.names) * (2 + len(request.quantiles))
        limits.check("max_output_cells", cells, "/quantiles", "Counts × series × quantiles", "Ask for fewer.")

    def ruled_out(self, index: int, place: int, subject: str) -> tuple[RuledOut, Notice]:
        target = self.problem.targets[index]
        time, value, dates = target.starts[place], target.values[place], self.problem.dates(target.starts)
        message = (
            f"{subject} have given observation {index}'s count of {value:g} on day {time:g}, so the likelihood is 0. "
            "Check that count and the scenario."
        )
        found = RuledOut(observation=index, time=time, date=dates and dates[place], value=value)
        return found, warning(
            "ruled_out", message, f"/observations/{index}", observation=index, value=value, day=time, date=found.date
        )

    def filtered(self, times: Floats, digests: list[Digest]) -> Filtered:
        levels, names = self.request.quantiles, self.observables.names
        means = np.reshape([each.mean for each in digests], (-1, len(names)))
        sds = np.reshape([0 * each.mean if each.sd is None else each.sd for each in digests], means.shape)
        quantiles = np.reshape([each.quantiles(levels) for each in digests], (len(digests), len(levels), len(names)))
        series = {
            name: Band(
                mean=means[:, k].tolist(), sd=sds[:, k].tolist(), quantiles=by_level(levels, quantiles[:, :, k].T)
            )
            for k, name in enumerate(names)
        }
        return Filtered(time=times.tolist(), dates=self.problem.dates(times), series=series)


class _Solved(_OfCounts):
    def __init__(self, request: InlineLikelihood, limits: Limits) -> None:
        super().__init__(request, limits)
        self.divide(1, 2 * self.problem.predict.seconds + 0.01, limits, "/observations", "Give fewer counts.")

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        return {}

    def finish(self, total: ChunkResult, progress: Progress) -> Likelihood:
        problem, likelihood, warnings = self.problem, self.problem.likelihood, list(self.problem.warnings)
        times = np.unique(np.concatenate([each.complete_at for each in problem.targets]))
        with within("scenario"):
            model, system = problem.space.resolved(np.zeros(0), duration=max(1e-6, times[-1]))
            states = model.solve(system, times, seconds=problem.limits.max_immediate_seconds).states
        counts = problem.predict.many(np.zeros((1, 0))).counts
        noises = likelihood.best_noises(counts[0], self.reporting)
        for index, *_ in likelihood.estimated:
            spread, pointer = noises[index], problem.targets[index].loss_pointer(index)
            message = f"Observation {index}: its loss has no given spread, so the likeliest, {spread:.4g}, was used."
            warnings.append(warning("noise_estimated", message, pointer, observation=index, spread=spread))
        logs, series = likelihood.by_point(counts[0], noises), self.observables.series(states[None])[0].clip(0)
        value, ruled_out = float(logs.sum()) if np.isfinite(logs).all() else None, None
        if value is None:
            ends = np.concatenate([each.complete_at for each in problem.targets])
            first = int(np.where(np.isfinite(logs), np.inf, ends).argmin())
            ruled_out, notice = self.ruled_out(*place_among(first, problem.targets), "The solve could not")
            times, warnings = times[times < ends[first]], [*warnings, notice]
        return Likelihood(
            log_likelihood=Interval(estimate=value, low=value, high=value),
            ruled_out=ruled_out,
            filtered=self.filtered(times, [Digest.of(series[:, k], SERIES_FINENESS) for k in range(len(times))]),
            process=self.request.process,
            particles=None,
            warnings=warnings,
        )


class _Filtered(_OfCounts):
    def __init__(self, request: InlineLikelihood, limits: Limits) -> None:
        super().__init__(request, limits)
        problem, likelihood = self.problem, self.problem.likelihood
        assert not isinstance(request.process, Deterministic)
        for first, *_ in likelihood.estimated:
            raise InputError(
                problem.targets[first].loss_pointer(first),
                "A filter must know how far the counts scatter. Give poisson, binomial, or negative_binomial with a "
                "dispersion. A posterior from /v1/fits can estimate one.",
            )
        self.noises = likelihood.noises(np.zeros(0), self.reporting)
        self.filter = ParticleFilter(problem, problem.targets, request.process, np.zeros(0))
        particles = request.particles or min(_FIRST_PARTICLES, self.filter.most_particles)
        units = math.ceil(particles / self.filter.most_particles)
        self.particles = math.ceil(particles / units)
        seconds = self.particles * self.filter.seconds + 0.5 * (not request.particles)
        self.divide(units, seconds, limits, "/particles", "Use fewer particles, or the binomial process.")
        self.per_chunk = 1

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        rng, particles = np.random.default_rng([self.request.seed, chunk]), self.particles
        self.filter.progress = progress
        seconds = min(_PILOT_SECONDS, self.problem.limits.max_job_seconds / 10)
        most = min(self.filter.most_particles, int(seconds / self.filter.seconds))
        # Pilot filters choose the number of particles. A fresh one is reported, or lucky pilots would bias the result.
        while not self.request.particles and particles < most:
            (log_likelihood, variance, *_), _ = self._filter(particles, rng, 0)
            if variance < 1.5 and log_likelihood > -np.inf:
                particles = min(most, round(particles * max(1.0, variance)))
                break
            particles = min(most, round(particles * (min(variance, 10) if log_likelihood > -np.inf else 10)))
        figures, digests = self._filter(particles, rng, max(1, particles * self.units // _SUMMARISED))
        return {"filters": Rows(np.array([figures]))} | with_prefix(
            "states", dict(zip(map(str, range(len(digests))), digests, strict=True))
        )

    def _filter(self, particles: int, rng: np.random.Generator, stride: int) -> tuple[list[float], list[Digest]]:
        """Run one filter. It returns a row of figures, and for each stage a digest of every `stride`-th particle.

        The figures are the log likelihood, its variance, the fewest effective particles, the number of particles, the
        stages completed, and the observation and the count that ruled it out, or −1 for both. A `stride` of 0 gives no
        digests.
        """
        genealogy, digests, before = Genealogy(particles), list[Digest](), None
        for done, step in enumerate(self.filter.one(self.noises, particles, rng)):
            if step.log_likelihoods[0] == -np.inf:
                return [-np.inf, 0, 0, particles, done, *ruled_out_by(step, self.problem.targets)], digests
            genealogy.add(step.log_weights[-1], step.parents)
            if stride:
                self.filter.progress.report(done / len(self.filter.stages))
                now = step.state.x.T.copy()
                earlier = np.zeros_like(now[::stride]) if before is None else before[step.parents[::stride]]
                series = observables_of(self.filter.system).series(np.stack([earlier, now[::stride]], axis=1))
                digests.append(Digest.of(series[0, :, 1], SERIES_FINENESS))
                before = now
        return [step.log_likelihoods[0], genealogy.variance, genealogy.fewest, particles, done + 1, -1, -1], digests

    def finish(self, total: ChunkResult, progress: Progress) -> Likelihood:
        logs, variances, fewest, particles, reached, observations, places = total["filters"].values.T
        digests, warnings = without_prefix("states", total), [*self.problem.warnings, *self.filter.warnings]
        times = np.array([each.until for each in self.filter.stages][: len(digests)]).round(6)
        fields: dict[str, Any] = {"log_likelihood": Interval(estimate=None, low=None, high=None), "ruled_out": None}
        if logs.max() == -np.inf:
            index, place = int(observations[reached.argmax()]), int(places[reached.argmax()])
            fields["ruled_out"], notice = self.ruled_out(index, place, "No particle could")
            warnings.append(amended(notice, suffix=" More particles may find a way."))
        else:
            estimate, shares = float(logsumexp(logs)) - math.log(len(logs)), np.exp(logs - logsumexp(logs))
            variance = math.log1p(
                max(float(shares**2 @ np.expm1(variances.clip(0, 500))), shares @ shares - 1 / len(logs))
            )
            half = Z95 * math.sqrt(variance)  # the logarithm of an unbiased estimate is low by half its variance
            fields["log_likelihood"] = Interval(
                estimate=estimate, low=estimate - half, high=estimate + half + variance / 2
            )
            if variance > _TOO_FEW or fewest.sum() < _TOO_FEW:
                message = (
                    f"At one count only {fewest.sum():.1f} particles carried the weight, and the log likelihood's "
                    f"variance is about {variance:.2g}. It may be further off than its limits say. Use more particles."
                )
                warnings.append(
                    warning("few_particles", message, "/particles", effective_particles=fewest.sum(), variance=variance)
                )
        return Likelihood(
            **fields,
            filtered=self.filtered(times, [digests[str(k)] for k in range(len(digests))]),
            process=self.filter.process,
            particles=self.request.particles or int(particles.sum()),
            warnings=warnings,
        )
