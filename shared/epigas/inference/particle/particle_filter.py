"""The likelihood of a random epidemic, by a bootstrap particle filter on any stochastic solver."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError, within
from epigas.inference.drift import scales_of
from epigas.inference.observations import Target, place_among
from epigas.inference.particle.reports import Stage, Stages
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

_LAG = 1e-7  # days by which moves are put off, so that a count can be read before those at its end
_BATCH_BYTES, _BATCH_SECONDS = 16 << 20, 0.2
_FILTER_BYTES = 160 << 20
_STAGE_SECONDS, _RESUMING_SECONDS = 1.5e-4, 1.5e-7  # for a batch, and for a particle


class Step(NamedTuple):
    """The filters at a time at which counts are complete, once they are resampled."""

    stage: Stage
    state: State
    means: Floats  # [particle, point]: what each would have reported, before resampling
    log_weights: Floats  # [point, particle], summed over the points so far; the last row is normalised weights
    parents: Ints
    log_likelihoods: Floats  # [filter], so far


class Found(NamedTuple):
    log_likelihoods: Floats  # [row]
    logs: Floats  # [row, fitted point]: one particle's drift
    counts: Floats  # [row, path, point]: what some particles would have reported all along


class ParticleFilter:
    """Runs a batch of filters, one for each row of `values`.

    A row holds a fit's unknowns: the free parameters first, and the size of any drift last.
    """

    def __init__(
        self, problem: FitProblem, targets: Sequence[Target], process: Exact | Binomial, typical: Floats
    ) -> None:
        self._problem, self._targets, space = problem, targets, problem.space
        self.progress, self.spent = Progress(), 0.0
        for each in space.parameters:
            if each.keys[0] == "observations" and each.keys[2] == "delay":
                raise InputError("/free", f"With a random process, {each.path} cannot be free. Fix it.")
        self._lag = _LAG * any(each.kind in ("move", "move_share") for each in problem.request.scenario.interventions)
        self.stages = Stages(targets, len(problem.targets), self._lag)
        variation = space.whole_variation()
        self._counts = [k for k, place in enumerate(variation.locations) if counts_people(place)]
        values = self._rounded(typical[None], np.full((1, len(self._counts)), 0.5))[0]
        with within("scenario"):
            self._build = VariantBuilder(variation, values.tolist(), {"duration": max(self.stages.times[-1], 1e-6)})
        model, self.system = self._build.model, self._build.system
        try:
            self.solver = solver_for(model, self.system, process, problem.limits, ("scenario",))
        except InputError as error:
            error.errors = [fault.at(fault.pointer.replace("/method", "/process", 1)) for fault in error.errors]
            raise
        assert isinstance(self.solver.method, Exact | Binomial)
        self.process = self.solver.method
        self.solver.times, layout = self.stages.times, self.system.layout
        slots = [layout.series_slots(each.given.series, np.array(each.groups)) for each in problem.targets]
        self._slots = np.cumsum([0, *map(len, slots)]), np.concatenate(slots)
        # The estimated cost of a particle. It is doubled, as one that follows the counts may be busier than is typical.
        self.seconds = self.solver.seconds * 2 + 2e-9 * self.stages.terms
        self.seconds += len(self.stages) * (_RESUMING_SECONDS + 1e-9 * layout.size)
        longest = max(int(each.terms["time"].max()) + 1 for each in self.stages)
        self._bytes = 700 + self.solver.run_bytes + 16 * (layout.size + self.stages.width + layout.recorded * longest)
        self._bytes += 60 * len(self.solver.schedule.stops) * bool(problem.drift)
        self.most_particles = max(2, _FILTER_BYTES // self._bytes)

    @property
    def warnings(self) -> list[Notice]:
        of_solver = [each for each in self.solver.warnings if each.code != "output_between_steps"]
        warnings = repointed(of_solver, {"/method": "/process"})
        if isinstance(method := self.process, Binomial) and method.step:
            steps = np.concatenate([each.complete_at for each in self._targets]) / method.step
            if np.abs(steps - steps.round()).max() > 1e-6:
                message = (
                    f"Some counts end between steps of {method.step:g} days, and are set against the state after the "
                    "step before. Give a step that divides their times."
                )
                warnings.append(warning("output_between_steps", message, "/process", step=method.step))
        return warnings

    def many(self, values: Floats, noises: Floats, particles: int, rng: np.random.Generator, paths: int = 0) -> Found:
        """Run a filter for each row, and trace `paths` of its particles back through the counts.

        A log likelihood is −∞ if the row's scenario is impossible, or if a count rules out all of its particles.
        """
        count, drift = len(values), self._problem.drift
        found = Found(
            np.full(count, -np.inf),
            np.zeros((count, drift.fitted if drift else 0)),
            np.full((count, paths, self.stages.points), np.nan),
        )
        size = min(
            _BATCH_BYTES / (self._bytes + 8 * self.stages.points * 2 * bool(paths)), _BATCH_SECONDS / self.seconds
        )
        rounded = self._rounded(values, rng.random((count, len(self._counts))))
        waiting = [np.array(each) for each in batches(range(count), max(1, int(size / particles)))]
        for batch in waiting:
            rows, variants = self._build.valid_variants(rounded[batch])
            if variants is None:
                continue
            rows = batch[rows]
            try:
                self._fill(found, rows, self.steps(variants, values[rows], noises[rows], particles, rng), rng)
            except InputError:  # one run that fails stops them all
                waiting += list(rows[:, None]) if len(rows) > 1 else []
        return found

    def one(
        self, noises: Floats, particles: int, rng: np.random.Generator, values: Floats | None = None
    ) -> Iterator[Step]:
        values = np.zeros((1, 0)) if values is None else values[None]
        with within("scenario"):
            variants = self._build(self._rounded(values, rng.random((1, len(self._counts)))))
            yield from self.steps(variants, values, noises[None], particles, rng)

    def steps(
        self, variants: Variants, values: Floats, noises: Floats, particles: int, rng: np.random.Generator
    ) -> Iterator[Step]:
        problem, drift, count = self._problem, self._problem.drift, len(values) * particles
        self.spent += len(self.stages) * _STAGE_SECONDS + count * self.seconds + len(values) * self._build.seconds
        state = self.solver.start(variants, range(count), int(rng.integers(2**63)), progress=self.progress)
        if self._lag:
            state.schedule = state.schedule._replace(stops=state.schedule.stops.copy())
            state.schedule.stops["time"] += self._lag
        cases = np.column_stack(
            [variants.initial_counts.cases[:, list(each.groups)].sum(axis=1) for each in problem.targets]
        )
        reports = Reports(*self._slots, problem.space.of_observations(values, "reporting"), noises.copy(), cases)
        sums = state.run_arrays["sums"] = np.zeros((count, self.stages.width))
        curve, drawn = state.curve_per_run(len(drift.times)) if drift else None, 1
        log_likelihoods, spare = np.zeros(len(values)), np.empty(particles, np.int64)
        for stage in self.stages:
            while drift and curve is not None and drawn < len(drift.times) and drift.times[drawn - 1] < stage.until:
                steps = values[:, -1].repeat(particles) * rng.standard_normal(count)
                curve[:, drawn], drawn = scales_of(np.log(curve[:, drawn - 1]) + steps), drawn + 1
            with self.progress.uncounted():
                states = self.solver.advance(state, stage.until).states
            means, weights = np.empty((count, len(stage.points))), np.empty((len(stage.points), count))
            weigh(reports, stage.terms, stage.points, states, sums, means, weights)
            parents = np.empty(count, np.int64)
            resample(weights[-1], rng.random(len(values)), log_likelihoods, parents, spare)
            state.reorder(parents)
            yield Step(stage, state, means, weights, parents, log_likelihoods)
            if not log_likelihoods.max() > -np.inf:
                return

    def _fill(self, found: Found, rows: Ints, steps: Iterator[Step], rng: np.random.Generator) -> None:
        paths, trail = found.counts.shape[1], []
        for step in steps:
            trail += [(step.stage.places, step.means, step.parents)] * bool(paths)
        found.log_likelihoods[rows], particles = step.log_likelihoods, len(step.parents) // len(rows)
        chosen = particles * np.arange(len(rows))[:, None] + rng.integers(particles, size=(len(rows), max(1, paths)))
        if "curve" in step.state.run_arrays:
            found.logs[rows] = np.log(step.state.run_arrays["curve"][chosen[:, 0], 1 : 1 + found.logs.shape[1]])
        for places, means, parents in reversed(trail):
            chosen = parents[chosen]
            found.counts[np.ix_(rows, np.arange(paths), places)] = means[chosen]
        found.counts[rows[step.log_likelihoods == -np.inf]] = np.nan

    def _rounded(self, values: Floats, uniforms: Floats) -> Floats:
        """The scenario's values, with people rounded up or down at random. That keeps the likelihood's mean."""
        own = values[:, self._problem.space.in_scenario]
        own[:, self._counts] = np.floor(own[:, self._counts] + uniforms)
        return own


def ruled_out_by(step: Step, targets: Sequence[Target]) -> tuple[int, int]:
    """The observation, and the place among its counts, that ruled out the last of a single filter's particles."""
    return place_among(int(step.stage.places[(step.log_weights.max(axis=1) == -np.inf).argmax()]), targets)
