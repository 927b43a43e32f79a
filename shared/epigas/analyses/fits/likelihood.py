"""The plans for POST /v1/likelihoods: the likelihood of some counts under a fixed scenario, and its filtered states.

A deterministic process takes one solve, and a stochastic one a particle filter. The filtered states are the model's
series at each time that counts are complete, given the counts so far. Their particles are reduced to *digests*, which
are summaries from which quantiles can be read, and which can be merged.

Workers run a job in *chunks*, and here each chunk is one filter. More particles than one filter has room for are shared
among several, whose likelihoods are averaged.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from epigas.analyses.plan import Plan, make_cache_key
from epigas.arrays import Floats
from epigas.counts.observations import InlineLikelihood
from epigas.errors import InputError, within
from epigas.inference.observations import INSTANT, locate_count
from epigas.inference.particle.genealogy import Genealogy
from epigas.inference.particle.particle_filter import FilterStep, ParticleFilter, count_that_ruled_out
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.schema.base import Interval, Notice
from epigas.schema.likelihoods import Filtered, Likelihood, RuledOut
from epigas.schema.notices import amended, warning
from epigas.schema.simulation import Band, Deterministic
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, arrays_of, as_rows, with_prefix, without_prefix
from epigas.summaries.quantiles import SERIES_FINENESS, Digest
from epigas.summaries.report import Z95, by_level
from epigas.system.observables import observables_of

_NO_PARAMETERS = np.zeros(0)  # the values of the free parameters, of which a likelihood has none

# Unless the request gives the particles, pilot filters raise them until the log likelihood has a variance near 1. These
# numbers are chosen by judgement, and trade precision against time.
_FIRST_PARTICLES = 1000
_GOOD_VARIANCE = 1.5
_MOST_GROWTH = 10  # of the particles, from one pilot to the next
_MOST_FILTER_SECONDS = 30
_FILTERS_IN_WORK_LIMIT = 10  # a filter is kept so small that this many would fit within the work limit

# Roughly the most particles that go into the filtered states. It is chosen by judgement: more give steadier quantiles,
# and take longer to summarise.
_SUMMARISED_PARTICLES = 20_000

# Beyond either of these, a warning says that the log likelihood's interval is unreliable. They are chosen by judgement,
# and trade missed faults against needless warnings.
_MOST_RELIABLE_VARIANCE = 4.0
_FEWEST_EFFECTIVE_PARTICLES = 4.0

# These are rough, for the estimate of the work.
_SOLVE_OVERHEAD_SECONDS = 0.01
_PILOT_SECONDS = 0.5

_LARGEST_EXPONENT = 500  # which keeps an exponential from overflowing


def plan_likelihood(request: InlineLikelihood, limits: Limits) -> Plan[Likelihood]:
    """Choose the plan for the request's process."""
    if isinstance(request.process, Deterministic):
        return _DeterministicPlan(request, limits)
    return _ParticleFilterPlan(request, limits)


class _LikelihoodPlan(Plan[Likelihood]):
    """What the two plans share: the checks of a request, and the parts of its result."""

    request: InlineLikelihood

    def __init__(self, request: InlineLikelihood, limits: Limits) -> None:
        self.request = request
        self.problem = FitProblem(request, limits)
        self.reporting = self.problem.space.observation_field(_NO_PARAMETERS, "reporting")
        self.observables = observables_of(self.problem.system)
        self.identity = make_cache_key(request.model_dump_json())
        statistic_count = 2 + len(request.quantiles)  # the mean, the sd and each quantile
        cells = len(self.problem.likelihood.observed) * len(self.observables.names) * statistic_count
        limits.check("max_output_cells", cells, "/quantiles", "Counts × series × quantiles", "Ask for fewer.")

    def ruled_out(self, series_index: int, count_index: int, subject: str) -> tuple[RuledOut, Notice]:
        """Describe the count that makes the likelihood 0, as a field and as a warning that begins with `subject`."""
        series = self.problem.observed_series[series_index]
        time = series.starts[count_index]
        value = series.values[count_index]
        dates = self.problem.dates(series.starts)
        date = dates[count_index] if dates else None
        message = (
            f"{subject} have given observation {series_index}'s count of {value:g} on day {time:g}, so the likelihood "
            "is 0. Check that count and the scenario."
        )
        pointer = f"/observations/{series_index}"
        notice = warning("ruled_out", message, pointer, observation=series_index, value=value, day=time, date=date)
        return RuledOut(observation=series_index, time=time, date=date, value=value), notice

    def filtered_states(self, times: Floats, digests: list[Digest]) -> Filtered:
        """Report the model's series from a digest for each time."""
        levels, names = self.request.quantiles, self.observables.names
        means = np.reshape([digest.mean for digest in digests], (-1, len(names)))
        no_spread = np.zeros(len(names))  # A digest of one run, such as a deterministic solve, has no sd.
        sds = np.reshape([no_spread if digest.sd is None else digest.sd for digest in digests], means.shape)
        quantiles = np.reshape([digest.quantiles(levels) for digest in digests], (len(means), len(levels), len(names)))
        bands = {}
        for index, name in enumerate(names):
            quantiles_by_level = by_level(levels, quantiles[:, :, index].T)
            bands[name] = Band(mean=means[:, index].tolist(), sd=sds[:, index].tolist(), quantiles=quantiles_by_level)
        return Filtered(time=times.tolist(), dates=self.problem.dates(times), series=bands)


class _DeterministicPlan(_LikelihoodPlan):
    """The exact likelihood under one solve. There is nothing to share out, so all the work is in `finish`."""

    def __init__(self, request: InlineLikelihood, limits: Limits) -> None:
        super().__init__(request, limits)
        seconds = 2 * self.problem.predictor.seconds_per_row + _SOLVE_OVERHEAD_SECONDS
        self.divide(1, seconds, limits, "/observations", "Give fewer counts.")

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        return {}

    def finish(self, total: ChunkResult, progress: Progress) -> Likelihood:
        problem, likelihood = self.problem, self.problem.likelihood
        times = np.unique(problem.count_times)
        with within("scenario"):
            model, system = problem.space.resolve(_NO_PARAMETERS, duration=max(INSTANT, times[-1]))
            states = model.solve(system, times, seconds=problem.limits.max_immediate_seconds).states
        counts = problem.predictor.predict(_NO_PARAMETERS[None]).counts[0]

        warnings = list(problem.warnings)
        noises = likelihood.best_noises(counts, self.reporting)
        for group in likelihood.noise_groups:
            index = group[0]
            spread = noises[index]
            message = f"Observation {index}: its loss has no given spread, so the likeliest, {spread:.4g}, was used."
            pointer = problem.observed_series[index].loss_pointer(index)
            warnings.append(warning("noise_estimated", message, pointer, observation=index, spread=spread))

        by_count = likelihood.by_count(counts, noises)
        is_possible = np.isfinite(by_count)
        log_likelihood, ruled_out = None, None
        if is_possible.all():
            log_likelihood = float(by_count.sum())
        else:
            earliest = int(np.where(is_possible, np.inf, problem.count_times).argmin())
            ruled_out, notice = self.ruled_out(*locate_count(earliest, problem.observed_series), "The solve could not")
            warnings.append(notice)
            times = times[times < problem.count_times[earliest]]

        series = self.observables.series(states[None])[0].clip(min=0)
        digests = [Digest.of(series[:, index], SERIES_FINENESS) for index in range(len(times))]
        return Likelihood(
            log_likelihood=Interval(estimate=log_likelihood, low=log_likelihood, high=log_likelihood),
            ruled_out=ruled_out,
            filtered=self.filtered_states(times, digests),
            process=self.request.process,
            particles=None,
            warnings=warnings,
        )


class _FilterRun(NamedTuple):
    """What one filter found. A job's total has an array of each field, with an item for each filter."""

    log_likelihood: float
    variance: float  # of the log likelihood
    least_effective_particles: float
    particles: int
    completed_stages: int  # the times at which some of its particles survived the counts
    ruled_out_series: int = -1  # the index of the series, and of the count in it, that left no particle
    ruled_out_count: int = -1


class _ParticleFilterPlan(_LikelihoodPlan):
    """The likelihood of a stochastic process, estimated by particle filters."""

    def __init__(self, request: InlineLikelihood, limits: Limits) -> None:
        super().__init__(request, limits)
        problem, likelihood = self.problem, self.problem.likelihood
        assert not isinstance(request.process, Deterministic)
        if likelihood.noise_groups:
            index = likelihood.noise_groups[0][0]
            raise InputError(
                problem.observed_series[index].loss_pointer(index),
                "A filter must know how far the counts scatter. Give poisson, binomial, or negative_binomial with a "
                "dispersion. A posterior from /v1/fits can estimate one.",
            )
        self.noises = likelihood.assemble_noises(np.zeros(0), self.reporting)
        self.filter = ParticleFilter(problem, problem.observed_series, request.process, _NO_PARAMETERS)

        all_particles = request.particles or min(_FIRST_PARTICLES, self.filter.most_particles)
        filter_count = math.ceil(all_particles / self.filter.most_particles)
        self.particles = math.ceil(all_particles / filter_count)
        seconds = self.particles * self.filter.seconds_per_particle
        if not request.particles:
            seconds += _PILOT_SECONDS
        self.divide(filter_count, seconds, limits, "/particles", "Use fewer particles, or the binomial process.")
        self.per_chunk = 1  # `run` makes one filter, however quick that is.

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        rng = np.random.default_rng([self.request.seed, chunk])
        self.filter.progress = progress
        # A fresh filter is reported and never a pilot, since stopping at a lucky pilot would bias the result.
        particles = self.particles if self.request.particles else self._particles_by_pilots(rng)
        thinning = max(1, particles * self.units // _SUMMARISED_PARTICLES)
        run, digests = self._run_filter(particles, rng, thinning)
        by_stage = {str(stage): digest for stage, digest in enumerate(digests)}
        return with_prefix("filters", as_rows(**run._asdict())) | with_prefix("states", by_stage)

    def finish(self, total: ChunkResult, progress: Progress) -> Likelihood:
        runs = arrays_of(without_prefix("filters", total))
        warnings = [*self.problem.warnings, *self.filter.warnings]
        log_likelihood = Interval(estimate=None, low=None, high=None)
        ruled_out = None
        if runs["log_likelihood"].max() == -np.inf:
            furthest = runs["completed_stages"].argmax()
            series_index, count_index = int(runs["ruled_out_series"][furthest]), int(runs["ruled_out_count"][furthest])
            ruled_out, notice = self.ruled_out(series_index, count_index, "No particle could")
            warnings.append(amended(notice, suffix=" More particles may find a way."))
        else:
            estimate, variance = _pool(runs["log_likelihood"], runs["variance"])
            half_width = Z95 * math.sqrt(variance)
            bias = variance / 2  # The logarithm of an unbiased estimate is low by this much.
            log_likelihood = Interval(estimate=estimate, low=estimate - half_width, high=estimate + half_width + bias)
            warnings += _reliability_warnings(variance, runs["least_effective_particles"].sum())

        by_stage = without_prefix("states", total)
        digests = [by_stage[str(stage)] for stage in range(len(by_stage))]
        # The rounding hides the tiny lag with which a filter reads counts around any people that are moved.
        times = np.array([stage.until for stage in self.filter.stages][: len(digests)]).round(6)
        return Likelihood(
            log_likelihood=log_likelihood,
            ruled_out=ruled_out,
            filtered=self.filtered_states(times, digests),
            process=self.filter.process,
            particles=self.request.particles or int(runs["particles"].sum()),
            warnings=warnings,
        )

    def _particles_by_pilots(self, rng: np.random.Generator) -> int:
        """Choose the particles by pilot filters.

        The variance is inversely proportional to their number, so that number is multiplied by the variance.
        """
        most_seconds = min(_MOST_FILTER_SECONDS, self.problem.limits.max_job_seconds / _FILTERS_IN_WORK_LIMIT)
        most_particles = min(self.filter.most_particles, int(most_seconds / self.filter.seconds_per_particle))
        particles = self.particles
        while particles < most_particles:
            pilot, _ = self._run_filter(particles, rng, thinning=None)
            survived = pilot.log_likelihood > -np.inf
            if survived and pilot.variance < _GOOD_VARIANCE:
                return min(most_particles, round(particles * max(1.0, pilot.variance)))
            growth = min(pilot.variance, _MOST_GROWTH) if survived else _MOST_GROWTH
            particles = min(most_particles, round(particles * growth))
        return particles

    def _run_filter(
        self, particles: int, rng: np.random.Generator, thinning: int | None
    ) -> tuple[_FilterRun, list[Digest]]:
        """Run one filter. With a `thinning`, it also gives a digest of one in so many particles for each stage."""
        genealogy = Genealogy(particles)
        digests: list[Digest] = []
        previous_states = None
        for completed, step in enumerate(self.filter.run_one(self.noises, particles, rng)):
            if step.log_likelihoods[0] == -np.inf:
                culprit = count_that_ruled_out(step, self.problem.observed_series)
                return _FilterRun(-np.inf, 0.0, 0.0, particles, completed, *culprit), digests
            genealogy.add(step.weights, step.parents)
            if thinning:
                self.filter.progress.report(completed / len(self.filter.stages))
                states = step.state.x.T.copy()
                digests.append(self._digest(step, states, previous_states, thinning))
                previous_states = states
        run = _FilterRun(
            log_likelihood=step.log_likelihoods[0],
            variance=genealogy.variance,
            least_effective_particles=genealogy.least_effective_particles,
            particles=particles,
            completed_stages=len(self.filter.stages),
        )
        return run, digests

    def _digest(self, step: FilterStep, states: Floats, previous_states: Floats | None, thinning: int) -> Digest:
        """Summarise the model's series at one stage. A flow is the change in a particle's state since its parent's."""
        now = states[::thinning]
        before = np.zeros_like(now) if previous_states is None else previous_states[step.parents[::thinning]]
        series = observables_of(self.filter.system).series(np.stack([before, now], axis=1))
        return Digest.of(series[0, :, 1], SERIES_FINENESS)


def _pool(log_likelihoods: Floats, variances: Floats) -> tuple[float, float]:
    """Average several filters' likelihoods. It returns the logarithm of their mean, and the variance of that.

    Each likelihood is taken as lognormal. The mean's relative variance is the larger of what the filters' own variances
    imply, and what their disagreement shows.
    """
    filter_count = len(log_likelihoods)
    log_sum = logsumexp(log_likelihoods)
    shares = np.exp(log_likelihoods - log_sum)
    within_filters = float(shares**2 @ np.expm1(variances.clip(0, _LARGEST_EXPONENT)))
    between_filters = shares @ shares - 1 / filter_count
    return float(log_sum) - math.log(filter_count), math.log1p(max(within_filters, between_filters))


def _reliability_warnings(variance: float, effective_particles: float) -> list[Notice]:
    if variance > _MOST_RELIABLE_VARIANCE or effective_particles < _FEWEST_EFFECTIVE_PARTICLES:
        message = (
            f"At one count only {effective_particles:.1f} particles carried the weight, and the log likelihood's "
            f"variance is about {variance:.2g}. It may be further off than its limits say. Use more particles."
        )
        details = {"effective_particles": effective_particles, "variance": variance}
        return [warning("few_particles", message, "/particles", **details)]
    return []
