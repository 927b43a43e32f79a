"""Estimate the likelihood of a stochastic epidemic by a bootstrap particle filter (Gordon, Salmond and Smith 1993).

Each particle is one run of a stochastic solver. The filter advances them all through a *stage*, up to the next time at
which counts are complete. It weighs each by the probability of those counts, and resamples them by weight. The product
of the mean weights is an unbiased estimate of the likelihood.

`analyses/fits/likelihood.py` runs one filter, and a posterior runs many side by side, one for each row of *values*. A
row holds the free parameters first, and last the size of any *drift*, a random walk in transmission. Each particle then
draws its own walk. A row's *noises* are each series' dispersion, standard deviation or reporting probability.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError, within
from epigas.inference.drift import bounded_exp
from epigas.inference.observations import INSTANT, ObservedSeries, locate_count
from epigas.inference.particle.stages import Stage, Stages
from epigas.inference.problem import FitProblem
from epigas.kernels.inference.particles import Reports, resample, weigh
from epigas.methods.choice import solver_for
from epigas.models.paths import counts_people
from epigas.models.variation import VariantBuilder
from epigas.schema.base import Notice
from epigas.schema.notices import repointed, warning
from epigas.schema.simulation import Binomial, Exact
from epigas.solvers.progress import Progress
from epigas.solvers.state import State
from epigas.summaries.chunks import batches
from epigas.system.variants import Variants

_MOVE_LAG = 1e-7  # days by which interventions that move people are put off, so that a count can be read before them
_ON_A_STEP = 1e-6  # of a binomial step: a count this near its end is on it, apart from rounding

# These are chosen by judgement. Larger batches spread Python's overhead, and larger filters are more precise, but both
# take more of a worker's memory.
_BATCH_BYTES = 16 << 20
_BATCH_SECONDS = 0.2
_FILTER_BYTES = 160 << 20

# Rough costs, which stand in for the clock so that a job divides and ends alike on every machine.
_SECONDS_PER_STAGE = 1.5e-4  # for a whole batch; all the others are for one particle
_SECONDS_PER_RESUMING = 1.5e-7
_SECONDS_PER_TERM = 2e-9  # of the sums that make the counts
_SECONDS_PER_COPIED_NUMBER = 1e-9
_BYTES_PER_PARTICLE = 700
_BYTES_PER_DRIFT_STOP = 60
_BYTES_PER_NUMBER = 16  # which allows for a copy


class FilterStep(NamedTuple):
    """A batch of filters at the end of a stage, once they are resampled."""

    stage: Stage
    state: State
    means: Floats  # [particle, count of the stage]: what each would have reported, before resampling
    log_weights: Floats  # [count of the stage, particle], summed over the counts; but see `weights` for the last row
    parents: Ints  # [particle]: the particle of which each is a copy
    log_likelihoods: Floats  # [filter], so far

    @property
    def weights(self) -> Floats:
        """The weights that were resampled, which sum to 1. They overwrite the last row of a filter that survives."""
        return np.asarray(self.log_weights[-1])


class FilterResults(NamedTuple):
    """What the filter for each row of values found."""

    log_likelihoods: Floats  # [row]
    log_scales: Floats  # [row, fitted knot]: the drift of one particle, chosen at random
    counts: Floats  # [row, path, count]: what some particles and their ancestors would have reported


class ParticleFilter:
    """Runs filters for one problem. It has room for `most_particles` in a filter."""

    def __init__(
        self,
        problem: FitProblem,
        all_series: Sequence[ObservedSeries],
        process: Exact | Binomial,
        typical_values: Floats,
    ) -> None:
        """`all_series` may go on into a forecast. `typical_values` settle the solver's options and its cost."""
        self._problem = problem
        self._all_series = all_series
        self.progress = Progress()
        self.seconds_spent = 0.0  # estimated, and so the same on every machine
        for parameter in problem.space.parameters:
            if parameter.keys[0] == "observations" and parameter.keys[2] == "delay":
                raise InputError("/free", f"With a random process, {parameter.path} cannot be free. Fix it.")
        interventions = problem.request.scenario.interventions
        moves_people = any(intervention.kind in ("move", "move_share") for intervention in interventions)
        self._move_lag = _MOVE_LAG if moves_people else 0.0
        self.stages = Stages(all_series, len(problem.observed_series), self._move_lag)

        variation = problem.space.make_whole_variation()
        self._people_columns = [index for index, keys in enumerate(variation.locations) if counts_people(keys)]
        # A uniform of 0.5 rounds each number of people to the nearest whole one.
        typical = self._with_whole_people(typical_values[None], np.full((1, len(self._people_columns)), 0.5))[0]
        duration = max(self.stages.times[-1], INSTANT)
        with within("scenario"):
            self._builder = VariantBuilder(variation, typical.tolist(), {"duration": duration})
        self.system = self._builder.system
        # The solver's errors point to a simulation's field /method, which this request calls /process.
        try:
            self.solver = solver_for(self._builder.model, self.system, process, problem.limits, ("scenario",))
        except InputError as error:
            error.errors = [fault.at(fault.pointer.replace("/method", "/process", 1)) for fault in error.errors]
            raise
        assert isinstance(self.solver.method, Exact | Binomial)
        self.process = self.solver.method
        self.solver.times = self.stages.times

        # A series adds up some entries of the state vector, its slots. The compiled `weigh` takes those of all series
        # end to end.
        slots = [
            self.system.layout.series_slots(series.observation.series, np.array(series.groups))
            for series in problem.observed_series
        ]
        self._slot_starts = np.cumsum([0, *map(len, slots)])
        self._slots = np.concatenate(slots)
        self.seconds_per_particle = self._estimate_seconds()
        self._bytes_per_particle = self._estimate_bytes()
        self.most_particles = max(2, _FILTER_BYTES // self._bytes_per_particle)

    @property
    def warnings(self) -> list[Notice]:
        """The solver's warnings, with the one about outputs between its steps restated for the counts."""
        of_solver = [notice for notice in self.solver.warnings if notice.code != "output_between_steps"]
        warnings = repointed(of_solver, {"/method": "/process"})
        step = self.process.step if isinstance(self.process, Binomial) else None
        if step:
            in_steps = np.concatenate([series.complete_at for series in self._all_series]) / step
            if np.abs(in_steps - in_steps.round()).max() > _ON_A_STEP:
                message = (
                    f"Some counts end between steps of {step:g} days, and are set against the state after the "
                    "step before. Give a step that divides their times."
                )
                warnings.append(warning("output_between_steps", message, "/process", step=step))
        return warnings

    def run_many(
        self, values: Floats, noises: Floats, particles: int, rng: np.random.Generator, paths: int = 0
    ) -> FilterResults:
        """Run a filter for each row, and trace `paths` of its particles back through the counts.

        A log likelihood is −∞ if the row's scenario is impossible, or if a count rules out all of its particles.
        """
        row_count = len(values)
        drift = self._problem.drift
        results = FilterResults(
            log_likelihoods=np.full(row_count, -np.inf),
            log_scales=np.zeros((row_count, drift.fitted_knots if drift else 0)),
            counts=np.full((row_count, paths, self.stages.total_counts), np.nan),
        )
        history_bytes = _BYTES_PER_NUMBER * self.stages.total_counts if paths else 0
        batch_particles = min(
            _BATCH_BYTES / (self._bytes_per_particle + history_bytes), _BATCH_SECONDS / self.seconds_per_particle
        )
        batch_rows = max(1, int(batch_particles / particles))
        scenario_values = self._with_whole_people(values, rng.random((row_count, len(self._people_columns))))

        waiting = deque(np.array(span) for span in batches(range(row_count), batch_rows))
        while waiting:
            batch = waiting.popleft()
            valid, variants = self._builder.valid_variants(scenario_values[batch])
            if variants is None:
                continue
            rows = batch[valid]
            try:
                self._record(results, rows, self._steps(variants, values[rows], noises[rows], particles, rng), rng)
            except InputError:
                if len(rows) > 1:  # One run that fails stops its whole batch, so each row is tried again alone.
                    waiting.extend(rows[:, None])
        return results

    def run_one(
        self, noises: Floats, particles: int, rng: np.random.Generator, values: Floats | None = None
    ) -> Iterator[FilterStep]:
        """Run one filter, stage by stage. `values` are needed only if some parameters are free."""
        row = np.zeros((1, 0)) if values is None else values[None]
        with within("scenario"):
            variants = self._builder(self._with_whole_people(row, rng.random((1, len(self._people_columns)))))
            yield from self._steps(variants, row, noises[None], particles, rng)

    def _steps(
        self, variants: Variants, values: Floats, noises: Floats, particles: int, rng: np.random.Generator
    ) -> Iterator[FilterStep]:
        """Run a filter for each variant, which is the model with one row's values. Stop if all are ruled out."""
        filter_count = len(values)
        total_particles = filter_count * particles
        self.seconds_spent += (
            len(self.stages) * _SECONDS_PER_STAGE
            + total_particles * self.seconds_per_particle
            + filter_count * self._builder.seconds
        )
        state = self.solver.start(variants, range(total_particles), int(rng.integers(2**63)), progress=self.progress)
        if self._move_lag:
            state.schedule = state.schedule._replace(stops=state.schedule.stops.copy())
            state.schedule.stops["time"] += self._move_lag
        reports = self._reports(variants, values, noises)
        # The counts' unfinished sums and the drift are kept in the state, so that they are resampled with it.
        sums = np.zeros((total_particles, self.stages.ring_width))
        state.run_arrays["sums"] = sums
        drift = self._problem.drift
        knot_times = drift.times if drift else np.zeros(0)
        scales = state.curve_per_run(len(knot_times)) if drift else np.zeros((total_particles, 0))

        next_knot = 1
        log_likelihoods = np.zeros(filter_count)
        scratch = np.empty(particles, np.int64)
        for stage in self.stages:
            # Each particle draws its drift's factor at every knot (a time of the walk) that this stage needs.
            while next_knot < len(knot_times) and knot_times[next_knot - 1] < stage.until:
                walk_steps = values[:, -1].repeat(particles) * rng.standard_normal(total_particles)
                scales[:, next_knot] = bounded_exp(np.log(scales[:, next_knot - 1]) + walk_steps)
                next_knot += 1
            with self.progress.uncounted():
                states = self.solver.advance(state, stage.until).states

            means = np.empty((total_particles, len(stage.counts)))
            log_weights = np.empty((len(stage.counts), total_particles))
            weigh(reports, stage.terms, stage.counts, states, sums, means, log_weights)
            parents = np.empty(total_particles, np.int64)
            resample(log_weights[-1], rng.random(filter_count), log_likelihoods, parents, scratch)
            state.reorder(parents)
            yield FilterStep(stage, state, means, log_weights, parents, log_likelihoods)
            if not log_likelihoods.max() > -np.inf:
                return

    def _reports(self, variants: Variants, values: Floats, noises: Floats) -> Reports:
        """Tell `weigh` how each filter reads and reports each series."""
        problem = self._problem
        cases_by_group = variants.initial_counts.cases
        initial_cases = [cases_by_group[:, list(series.groups)].sum(axis=1) for series in problem.observed_series]
        reporting = problem.space.observation_field(values, "reporting")
        return Reports(self._slot_starts, self._slots, reporting, noises.copy(), np.column_stack(initial_cases))

    def _record(
        self, results: FilterResults, rows: Ints, steps: Iterator[FilterStep], rng: np.random.Generator
    ) -> None:
        """Run a batch to its end, and write what it found into these rows of the results."""
        paths = results.counts.shape[1]
        history = []
        for step in steps:
            if paths:
                history.append((step.stage.count_indices, step.means, step.parents))
        results.log_likelihoods[rows] = step.log_likelihoods

        particles = len(step.parents) // len(rows)
        first_particles = particles * np.arange(len(rows))[:, None]
        chosen = first_particles + rng.integers(particles, size=(len(rows), max(1, paths)))
        if "curve" in step.state.run_arrays:
            fitted_knots = slice(1, 1 + results.log_scales.shape[1])
            results.log_scales[rows] = np.log(step.state.run_arrays["curve"][chosen[:, 0], fitted_knots])
        for count_indices, means, parents in reversed(history):
            chosen = parents[chosen]
            results.counts[np.ix_(rows, np.arange(paths), count_indices)] = means[chosen]
        results.counts[rows[step.log_likelihoods == -np.inf]] = np.nan

    def _with_whole_people(self, values: Floats, uniforms: Floats) -> Floats:
        """The scenario's values, with people rounded up or down at random. That keeps the likelihood's mean."""
        scenario_values = values[:, self._problem.space.scenario_indices]
        scenario_values[:, self._people_columns] = np.floor(scenario_values[:, self._people_columns] + uniforms)
        return scenario_values

    def _estimate_seconds(self) -> float:
        """Estimate one particle's work. The solver's is doubled, as a particle that follows the counts may be busy."""
        running = self.solver.seconds * 2 + _SECONDS_PER_TERM * self.stages.total_terms
        per_stage = _SECONDS_PER_RESUMING + _SECONDS_PER_COPIED_NUMBER * self.system.layout.size
        return running + len(self.stages) * per_stage

    def _estimate_bytes(self) -> int:
        """Estimate one particle's memory: its state, its unfinished sums, and its outputs in the longest stage."""
        layout = self.system.layout
        most_outputs = max(int(stage.terms["time"].max()) + 1 for stage in self.stages)
        numbers = layout.size + self.stages.ring_width + layout.recorded * most_outputs
        size = _BYTES_PER_PARTICLE + self.solver.run_bytes + _BYTES_PER_NUMBER * numbers
        if self._problem.drift:
            size += _BYTES_PER_DRIFT_STOP * len(self.solver.schedule.stops)
        return size


def count_that_ruled_out(step: FilterStep, observed_series: Sequence[ObservedSeries]) -> tuple[int, int]:
    """Find the count that left a single filter no particle. It returns its series' index, and its index within that."""
    rules_out_all = step.log_weights.max(axis=1) == -np.inf
    return locate_count(int(step.stage.count_indices[rules_out_all.argmax()]), observed_series)
