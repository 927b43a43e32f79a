"""Predict the observed counts by solving the deterministic model, for many sets of parameters at once.

Every optimiser and sampler calls this in its inner loop, with a row for each set of parameters. The rows become
*variants*, which are copies of the model that differ only in their numbers, and are solved as one batch. Each series is
then read from its *slots*, the entries of the state vector that it adds up, and any reporting delay and fraction are
applied.

*Drift* is an optional random walk in transmission, which multiplies it by a *scale* at each of some *knots* in time.
The scales are either given in advance, or chosen during the solve by a feedback policy (see `drift_fit/transport.py`).
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.inference.delays import delay_grid, locate_on_grid, reported_totals
from epigas.inference.observations import INSTANT, ObservedSeries
from epigas.inference.parameters import SearchSpace
from epigas.limits import Limits
from epigas.models.variation import VariantBuilder
from epigas.solvers.ode import OdeSolver, step_seconds
from epigas.summaries.chunks import batches
from epigas.system.interventions import Curve
from epigas.system.variants import Variants

# From a knot's index, and each row's log number infected at the knot before, this chooses each row's scale there.
FeedbackPolicy = Callable[[int, Floats], Floats]
PolicyForRows = Callable[[Ints], FeedbackPolicy]  # makes the policy for the rows with these indices

# A row is given up after this many ODE steps, or this multiple of the first guess's if that is more. Both are chosen by
# judgement. Higher numbers would let absurd parameters hold up a search, and lower ones would lose rows that are only
# hard to solve.
_MOST_STEPS = 4000
_MOST_STEPS_MULTIPLE = 10

# The limits of a batch are chosen by judgement. A larger batch spreads Python's overhead, but takes memory and is
# slower to cancel.
_BATCH_SECONDS = 0.1
_BATCH_CELLS = 2_000_000
_BATCH_ROWS = 1024

# Rough costs in seconds. They stand in for the clock, so that a job divides and ends alike on every machine.
_SECONDS_PER_BATCH = 1e-3
_SECONDS_PER_FEEDBACK = 1.5e-4  # for each knot at which a batch pauses
_SECONDS_PER_CELL = 2e-8  # for each recorded slot at each time
_SECONDS_PER_COUNT = 1e-7
_SECONDS_PER_DELAY_TIME = 5e-8  # for each time of the grid, in each delayed series
_SECONDS_PER_SEPARATE_SOLVE = 3e-4  # for a model with no ODE, whose rows are solved one by one

# If a variant takes longer than this to build, rows with equal values share one. It is chosen by judgement: for quicker
# builds, finding those rows would cost more than it saves.
_SLOW_BUILD_SECONDS = 1e-4
_FEWEST_INFECTED = 1e-30  # keeps the logarithm finite


class Predictions(NamedTuple):
    """What each row predicts. It is NaN if the scenario is impossible, or far harder to solve than the first guess."""

    counts: Floats  # [row, count], for all series end to end
    log_infected: Floats  # [row, knot], at the drift's knots before the last count


class _Batch(NamedTuple):
    """The rows of a batch that make a valid scenario, and the variants to solve for them."""

    rows: Ints
    variants: Variants
    variant_of_row: Ints


class _Reading(NamedTuple):
    """Where one series is read. Its columns are 1 + an index of `Predictor.times`, or 0 for before day 0."""

    slots: Ints
    start_columns: Ints  # for the counts' starts, or for every time of the grid if the series has a delay
    end_columns: Ints | None  # for the ends of a flow that has no delay


class Predictor:
    """Gives the expected counts of some series, end to end. `slices` says where each series lies among them."""

    def __init__(
        self, space: SearchSpace, all_series: Sequence[ObservedSeries], limits: Limits, knot_times: Floats
    ) -> None:
        """`all_series` has a series for each observation, and may then have another for each in a forecast."""
        self._space = space
        self._all_series = all_series
        self._delay_grid = delay_grid(all_series)
        self.check_cancelled: Callable[[], None] = lambda: None
        self.seconds_spent = 0.0  # estimated, and so the same on every machine
        edges = np.cumsum([0, *(len(series.starts) for series in all_series)])
        self.slices = [slice(first, last) for first, last in pairwise(edges)]

        last_count_time = max(series.end for series in all_series if len(series.starts))
        self._knot_count = len(knot_times)
        # A policy chooses the next scale at each knot before the last count, and always at knot 0.
        self._feedback_times = knot_times[: max(1, knot_times.searchsorted(last_count_time - INSTANT))]
        self.times = self._output_times()

        guess = space.to_values(space.guess)[space.scenario_indices].tolist()
        self.builder = VariantBuilder(space.variation, guess, {"duration": float(self.times[-1])})
        model, system = self.builder.model, self.builder.system
        self._readings = [self._plan_reading(series) for series in all_series]
        # Carriers are the infectious and those on the way to it. Those outside the population, such as mosquitoes, are
        # left out.
        self._infected_slots = system.layout.slots_of(system.structure.carriers - system.structure.outside)
        cells = len(self.times) * system.layout.recorded
        limits.check("max_output_cells", cells, "/duration", "Observed times × states", "Fit a shorter window.")

        # One solve of the first guess shows how hard the model is.
        steps = model.solve(system, self.times, seconds=limits.max_immediate_seconds).steps
        self._step_seconds = step_seconds(system)
        self._most_solve_seconds = max(_MOST_STEPS, _MOST_STEPS_MULTIPLE * steps) * self._step_seconds
        self._solver = OdeSolver(system, self.times, seconds=self._most_solve_seconds) if model.has_ode else None
        self._overhead_per_row = self._estimate_overhead(cells)
        self.seconds_per_row = self._overhead_per_row + steps * self._step_seconds
        self._batch_size = max(1, int(min(_BATCH_SECONDS / self.seconds_per_row, _BATCH_CELLS / cells, _BATCH_ROWS)))

    def predict(
        self, values: Floats, drift_scales: Floats | PolicyForRows | None = None, until: float = np.inf
    ) -> Predictions:
        """Solve the model for values[row, parameter], in natural units, as far as the time `until`.

        A fit with drift gives drift_scales[row, knot], or else a function that makes policies to choose them.
        """
        counts = np.full((len(values), self.slices[-1].stop), np.nan)
        log_infected = np.full((len(values), len(self._feedback_times)), np.nan)
        for span in batches(range(len(values)), self._batch_size):
            self.check_cancelled()
            self.seconds_spent += _SECONDS_PER_BATCH + len(span) * self._overhead_per_row
            batch = self._build_batch(values, span, may_repeat=drift_scales is not None)
            if batch is None:
                continue
            batch_scales: Floats | FeedbackPolicy | None = None
            if drift_scales is not None:
                batch_scales = drift_scales(batch.rows) if callable(drift_scales) else drift_scales[batch.rows]
            with np.errstate(all="ignore"):
                states = self._solve(batch, batch_scales, min(until, self.times[-1]))
                counts[batch.rows] = self._read_counts(states, batch, values[batch.rows])
                log_infected[batch.rows] = self._log_infected(states[:, self.times.searchsorted(self._feedback_times)])
        return Predictions(counts, log_infected)

    def counts_at(self, points: Floats) -> Floats:
        """Predict counts[row, count] for points[row, parameter], which are in search coordinates."""
        return self.predict(self._space.to_values(points)).counts

    def counts_or_none(self, point: Floats) -> Floats | None:
        """Predict the counts at one point in search coordinates, or give None if it cannot be solved."""
        counts = self.counts_at(point[None])[0]
        return None if np.isnan(counts).any() else counts

    def _reading_times(self, series: ObservedSeries) -> tuple[Floats, Floats | None]:
        if series.observation.delay:
            return series.grid_reading_times(self._delay_grid), None
        return series.reading_times

    def _output_times(self) -> Floats:
        """Every time at which the state is needed. `INSTANT` is among them, so that the duration is above zero."""
        needed = [np.array([0.0, INSTANT])]
        for series in self._all_series:
            needed += [times for times in self._reading_times(series) if times is not None]
        times = np.concatenate(needed)
        return np.union1d(times[times >= 0], self._feedback_times)

    def _plan_reading(self, series: ObservedSeries) -> _Reading:
        starts, ends = self._reading_times(series)
        return _Reading(
            slots=self.builder.system.layout.series_slots(series.observation.series, np.array(series.groups)),
            start_columns=self.times.searchsorted(starts, "right"),
            end_columns=None if ends is None else self.times.searchsorted(ends, "right"),
        )

    def _estimate_overhead(self, cells: int) -> float:
        """Estimate the seconds that one row costs in a large batch, apart from the solver's steps."""
        seconds: float = self.builder.seconds + _SECONDS_PER_CELL * cells + _SECONDS_PER_COUNT * self.slices[-1].stop
        if not self.builder.model.has_ode:
            seconds += _SECONDS_PER_SEPARATE_SOLVE
        delayed_series = sum(1 for series in self._all_series if series.observation.delay)
        return seconds + _SECONDS_PER_DELAY_TIME * len(self._delay_grid) * delayed_series

    def _build_batch(self, values: Floats, span: range, may_repeat: bool) -> _Batch | None:
        """Build the variants for a span of rows, or give None if none of them is a valid scenario.

        Rows that differ only in their drift repeat the same values, and can share a variant.
        """
        scenario_values = values[span.start : span.stop][:, self._space.scenario_indices]
        if may_repeat and self.builder.seconds > _SLOW_BUILD_SECONDS:
            distinct_values, distinct_of_row = np.unique(scenario_values, axis=0, return_inverse=True)
            valid_distinct, variants = self.builder.valid_variants(distinct_values)
            rows = np.flatnonzero(np.isin(distinct_of_row, valid_distinct))
            variant_of_row = valid_distinct.searchsorted(distinct_of_row[rows])
        else:
            rows, variants = self.builder.valid_variants(scenario_values)
            variant_of_row = np.arange(len(rows))
        return None if variants is None else _Batch(span.start + rows, variants, variant_of_row)

    def _solve(self, batch: _Batch, scales: Floats | FeedbackPolicy | None, until: float) -> Floats:
        """Solve a batch, and return states[row, time, slot]. Those after `until` repeat the last that was reached."""
        solver = self._solver
        if solver is None:
            return self._solve_one_by_one(batch, scales)
        state = solver.start(batch.variants, range(len(batch.rows)), variant_of_run=batch.variant_of_row)
        segments = []  # With `lenient`, a row that fails raises no error, and is set to NaN below.
        if callable(scales):
            curve = state.curve_per_run(self._knot_count)
            for next_knot, time in enumerate(self._feedback_times.tolist(), 1):
                segments.append(solver.advance(state, time, lenient=True).states)
                curve[:, next_knot] = scales(next_knot, self._log_infected(state.runs.x))
            self.seconds_spent += len(self._feedback_times) * _SECONDS_PER_FEEDBACK
        elif scales is not None:
            state.curve_per_run(self._knot_count)[:] = scales
        segments.append(solver.advance(state, until, lenient=True).states)
        steps = state.runs.now["work"].clip(0, self._most_solve_seconds / self._step_seconds)
        self.seconds_spent += float(steps.sum()) * self._step_seconds

        times_left = len(self.times) - sum(segment.shape[1] for segment in segments)
        if times_left:
            segments.append(segments[-1][:, -1:].repeat(times_left, axis=1))
        states = segments[0] if len(segments) == 1 else np.concatenate(segments, axis=1)
        states[state.failed] = np.nan
        return states

    def _solve_one_by_one(self, batch: _Batch, scales: Floats | FeedbackPolicy | None) -> Floats:
        """Solve a model that has no ODE. It cannot pause on the way, so a policy is given NaN for the infected."""
        row_count = len(batch.rows)
        if callable(scales):
            chosen = [scales(knot, np.full(row_count, np.nan)) for knot in range(1, len(self._feedback_times) + 1)]
            scales = np.pad(np.column_stack([np.ones(row_count), *chosen]), ((0, 0), (0, self._knot_count)), "edge")
        states = np.full((row_count, len(self.times), batch.variants.table.recorded), np.nan)
        for row, variant in enumerate(batch.variant_of_row.tolist()):
            system = batch.variants[variant]
            if scales is not None:
                *others, drift = system.interventions
                if isinstance(drift, Curve):
                    drift = replace(drift, scales=scales[row, : self._knot_count])
                    system = replace(system, interventions=(*others, drift))
            with suppress(InputError):
                states[row] = self.builder.model.solve(system, self.times, seconds=self._most_solve_seconds).states
        return states

    def _log_infected(self, states: Floats) -> Floats:
        return np.asarray(np.log(states[..., self._infected_slots].sum(axis=-1).clip(min=_FEWEST_INFECTED)))

    def _read_counts(self, states: Floats, batch: _Batch, values: Floats) -> Floats:
        """Turn states[row, time, slot] into the counts that would be reported, as [row, count]."""
        reporting = self._space.observation_field(values, "reporting")
        counts = []
        for index, (series, reading) in enumerate(zip(self._all_series, self._readings, strict=True)):
            observation_index = index % reporting.shape[1]  # A forecast's series follow those that they continue.
            totals = np.zeros((len(states), 1 + len(self.times)))  # Before day 0, nothing has been counted.
            totals[:, 1:] = states[:, :, reading.slots].sum(axis=2)
            if series.observation.series == "cumulative":
                initial_cases = batch.variants.initial_counts.cases[:, list(series.groups)].sum(axis=1)
                totals += initial_cases[batch.variant_of_row, None]

            at_starts = totals[:, reading.start_columns]
            at_ends = None if reading.end_columns is None else totals[:, reading.end_columns]
            if series.observation.delay:
                means = self._space.observation_field(values, "delay", "mean")[:, observation_index]
                sds = self._space.observation_field(values, "delay", "sd")[:, observation_index]
                reported = reported_totals(at_starts, means, sds, step=self._delay_grid[1])
                at_starts = self._interpolate(reported, series.starts)
                at_ends = None if series.ends is None else self._interpolate(reported, series.ends)

            people = at_starts if at_ends is None else np.maximum(at_ends - at_starts, 0)
            counts.append(reporting[:, observation_index, None] * people)
        return np.concatenate(counts, axis=1)

    def _interpolate(self, on_grid: Floats, times: Floats) -> Floats:
        cells, fractions = locate_on_grid(self._delay_grid, times)
        return np.asarray(on_grid[:, cells] * (1 - fractions) + on_grid[:, cells + 1] * fractions)
