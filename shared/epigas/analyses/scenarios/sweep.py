"""The job behind `POST /v1/sweeps`: a summary of one scenario at every *point* of a grid of values.

Each *axis* of the grid varies one field (`sweep_grid.py`). A deterministic sweep solves each point, many at once where
it can (`sweep_solves.py`). A stochastic sweep runs an ensemble at each, always with the same seed, so that neighbouring
points differ little by chance. Workers take the work in *chunks*, and return finished points as lines of JSON
(`sweep_lines.py`).

A point's *system* is its scenario with the numbers as arrays. A *corner* is a point at which every axis has an extreme
value. A *figure* is one number of a summary, such as the peak.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter

import numpy as np

from epigas.analyses.plan import CHUNK_SECONDS, Plan, make_cache_key, with_seed
from epigas.analyses.scenarios.ensemble import ScenarioEnsemble
from epigas.analyses.scenarios.solve import solve_seconds, solve_seconds_by_trial
from epigas.analyses.scenarios.solve_warnings import solve_warnings, starts_nonlinear
from epigas.analyses.scenarios.summary import summarise
from epigas.analyses.scenarios.sweep_grid import Grid, PointValues
from epigas.analyses.scenarios.sweep_lines import pack_lines, point_line, sweep_json, unpack_lines
from epigas.analyses.scenarios.sweep_solves import BatchSolver, SolvedPoint
from epigas.errors import InputError, within
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.schema.base import Notice
from epigas.schema.comparison import Sweep, SweepRequest
from epigas.schema.simulation import Deterministic
from epigas.schema.solution import Summary
from epigas.solvers.progress import Progress
from epigas.solvers.trajectory import Trajectory
from epigas.summaries.accumulator import summarise_figures
from epigas.summaries.chunks import ChunkResult, batches, merge, with_prefix, without_prefix
from epigas.summaries.report import WHOLE_POPULATION, outbreak_warnings
from epigas.system.observables import count_cells, observables_of
from epigas.system.system import System

# A sweep shows no series, so a solve needs output times only for its warnings to see a trough between waves. These
# bounds are chosen by judgement: more times would catch a briefer trough, and cost more at every point.
_FEWEST_OUTPUT_INTERVALS = 64  # enough for a single wave
_MOST_OUTPUT_INTERVALS = 4096
_INSTANT = 1e-6  # days: the duration of a solve that is wanted only for its start

# These are chosen by judgement. A batch of points that are solved together must repay its setting up, and fit in
# memory.
_FEWEST_TOGETHER = 8
_MOST_TOGETHER = 2048
_NUMBERS_PER_BATCH = 1_000_000
_MOST_PIECES = 64  # into which a stochastic sweep of few points is split, so that many workers can share it

# Rough costs and sizes, which only divide a job and check it against the limits.
_POINT_SECONDS = 2e-4  # to set a point's values and summarise it
_STOCHASTIC_POINT_SECONDS = 10 * _POINT_SECONDS
_BATCH_SPEED_UP = 10  # of solving points together, over solving each alone
_TRIAL_SOLVES = 8  # made across the grid, to estimate the cost of the rest
_HISTOGRAM_NUMBERS_PER_POINT = 800  # in the answer for one stochastic point
_NUMBERS_PER_QUANTILE = 8  # four figures, over all runs and over the major outbreaks

_SMALLER = "Vary fewer values, or ask for fewer runs."


def plan_sweep(request: SweepRequest, limits: Limits) -> Plan[Sweep]:
    if isinstance(request.method, Deterministic):
        return _DeterministicSweep(request, limits)
    return _StochasticSweep(request, limits)


class _SweepPlan(Plan[Sweep]):
    """What both kinds of sweep share: a grid, and an answer that is written as JSON before it is an object."""

    request: SweepRequest

    def __init__(self, request: SweepRequest, limits: Limits) -> None:
        self.request = request
        self.limits = limits
        self.grid = Grid(request, limits)

    @abstractmethod
    def finish_as_json(self, merged: ChunkResult, progress: Progress) -> bytes: ...

    def finish(self, merged: ChunkResult, progress: Progress) -> Sweep:
        return Sweep.model_validate_json(self.finish_as_json(merged, progress))


class _DeterministicSweep(_SweepPlan):
    """A solve at each point. A unit of work is one point.

    Points can be solved as one batch if they differ only along the *batched axes*, and such points make a *block*. The
    units are ordered block by block, and the points are put back in the grid's order at the end.
    """

    def __init__(self, request: SweepRequest, limits: Limits) -> None:
        super().__init__(request, limits)
        grid = self.grid
        self._has_formulas = grid.variation.model.structure.has_formulas
        self._output_intervals = self._choose_output_intervals()

        corner_seconds = []
        for corner in grid.values_at_each(grid.corners()):
            with grid.naming_point(corner):
                model, system = grid.resolved(corner, self._output_intervals)
                with within("scenario"):
                    corner_seconds.append(solve_seconds(model, system))

        # The last corner stands for all points in deciding how they are batched.
        self._batched_axes = self._choose_batched_axes(corner, model, system)
        other_axes = [axis for axis in range(len(grid.shape)) if axis not in self._batched_axes]
        points = np.arange(grid.size).reshape(grid.shape)
        self._point_of_unit = points.transpose([*other_axes, *self._batched_axes]).ravel()
        self._block_size = math.prod(grid.shape[axis] for axis in self._batched_axes)
        # A point holds its output, and its own rates for every group.
        numbers_per_point = count_cells(system) + system.table.rates.size * system.table.groups
        self._batch_size = max(1, min(_MOST_TOGETHER, _NUMBERS_PER_BATCH // numbers_per_point))

        point_seconds = _POINT_SECONDS + sum(corner_seconds) / len(corner_seconds)
        if self._block_size >= _FEWEST_TOGETHER:
            point_seconds /= _BATCH_SPEED_UP
        point_seconds = max(point_seconds, self._mean_trial_seconds())
        self.divide(grid.size, point_seconds, limits, "/vary", _SMALLER)
        self.identity = make_cache_key(request.model_dump_json())

    def _choose_output_intervals(self) -> int:
        """Use few output times, unless there may be several waves. Then use as many as the scenario asks for."""
        scenario = self.request.scenario
        structure = self.grid.variation.model.structure
        may_have_waves = scenario.interventions or scenario.groups or structure.has_formulas or not structure.burns_out
        if not may_have_waves:
            return _FEWEST_OUTPUT_INTERVALS
        requested = math.ceil(min(_MOST_OUTPUT_INTERVALS, scenario.duration / scenario.output_step))
        return max(_FEWEST_OUTPUT_INTERVALS, requested)

    def _choose_batched_axes(self, values: PointValues, model: Model, system: System) -> list[int]:
        """Take each axis that can be batched with those taken before it, trying the longest first."""
        shape = self.grid.shape
        batched_axes: list[int] = []
        for axis in sorted(range(len(shape)), key=lambda axis: -shape[axis]):
            if BatchSolver(self.grid.variation, values, model, system, [*batched_axes, axis]).is_usable:
                batched_axes.append(axis)
        return batched_axes

    def _mean_trial_seconds(self) -> float:
        """The mean cost of a solve, from trials across the grid. It shows stiffness, which a system's size does not."""
        grid = self.grid
        trial_points = grid.latin_hypercube(min(_TRIAL_SOLVES, grid.size))
        seconds = []
        for values in grid.values_at_each(trial_points):
            with grid.naming_point(values):
                model, system = grid.resolved(values, output_intervals=1)
                with within("scenario"):
                    seconds.append(solve_seconds_by_trial(model, system, self.limits))
        return sum(seconds) / len(seconds)

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        units = self.units_in(chunk)
        progress.units = len(units)
        lines = []
        for points in self._batches_of_points(units):
            batch = self.grid.values_at_each(points)
            for values, solved in zip(batch, self._solve_together(batch, progress), strict=True):
                summary, warnings = solved or self._solve_alone(values, progress)
                lines.append(point_line(self.grid.paths, values, summary, outbreak=None, warnings=warnings))
            progress.advance(len(points))
        return pack_lines(lines)

    def _batches_of_points(self, units: range) -> Iterator[list[int]]:
        """Split the points of these units into batches, each of which lies within one block."""
        for _, block in itertools.groupby(units, lambda unit: unit // self._block_size):
            block_units = list(block)
            for batch in batches(range(block_units[0], block_units[-1] + 1), self._batch_size):
                yield self._point_of_unit[batch.start : batch.stop].tolist()

    def _solve_together(self, batch: list[PointValues], progress: Progress) -> Sequence[SolvedPoint | None]:
        """Solve points as a batch where that is possible, with None for each that must be solved alone."""
        if len(batch) >= _FEWEST_TOGETHER:
            with suppress(InputError):  # solving the points alone will find the one at fault
                if self._extremes_allow_batch(batch):
                    typical = batch[len(batch) // 2]
                    model, system = self.grid.resolved(typical, self._output_intervals)
                    solver = BatchSolver(self.grid.variation, typical, model, system, self._batched_axes)
                    return solver.solve(batch, progress)
        return [None] * len(batch)

    def _extremes_allow_batch(self, batch: list[PointValues]) -> bool:
        """Check a batch at the extremes of each axis. An invalid point raises InputError.

        A scenario's own checks are of bounds, so all points pass them if the extremes do. The answer is False if an
        extreme needs the warning that the user's formulas are not linear in the infected, which a batch cannot give.
        """
        extremes = []
        for axis in self._batched_axes:
            extremes += [min(batch, key=itemgetter(axis)), max(batch, key=itemgetter(axis))]
        for values in (*extremes, batch[-1]):
            self.grid.variation.scenario(values)  # only to check the values
            if self._has_formulas:
                model, system, start = self._solve_first_instant(values)
                if starts_nonlinear(system, start, model.reproduction_number(system, start.states[0])):
                    return False
        return True

    def _solve_alone(self, values: PointValues, progress: Progress) -> tuple[Summary, list[Notice]]:
        progress.check()
        with self.grid.naming_point(values):
            model, system = self.grid.resolved(values, self._output_intervals)
            with within("scenario"):
                trajectory = model.solve(system)
                observables = observables_of(system)
            figures = observables.figures(trajectory.states[None], trajectory.peaks[None])  # as a batch of one run
            summary = summarise(model, system, trajectory, figures[WHOLE_POPULATION, :, 0])
            if self._has_formulas:  # the warning that they are not linear needs Rt, but only at the start
                _, _, start = self._solve_first_instant(values)
                trajectory = replace(trajectory, rt=start.rt)
            return summary, solve_warnings(model, system, trajectory, summary)

    def _solve_first_instant(self, values: PointValues) -> tuple[Model, System, Trajectory]:
        """Solve a point only for long enough to give Rt at the start."""
        with within("scenario"):
            model, system = self.grid.variation.resolve_at(values, duration=_INSTANT, output_step=_INSTANT)
            return model, system, model.solve(system, with_rt=True)

    def finish_as_json(self, merged: ChunkResult, progress: Progress) -> bytes:
        lines_by_unit = unpack_lines(merged)
        lines = [lines_by_unit[unit] for unit in self._point_of_unit.argsort().tolist()]
        return sweep_json(lines, runs=None, seed=None, warnings_at=("scenario",))


class _StochasticSweep(_SweepPlan):
    """An ensemble at each point. A unit of work is a *piece* of one point's runs.

    As a rule a point is one piece, and is finished in its chunk. A few costly points are split into several pieces
    each, and are finished once those have been merged.
    """

    def __init__(self, request: SweepRequest, limits: Limits) -> None:
        request, self.seed = with_seed(request, limits)
        super().__init__(request, limits)
        grid = self.grid
        numbers = grid.size * (_HISTOGRAM_NUMBERS_PER_POINT + _NUMBERS_PER_QUANTILE * len(request.quantiles))
        # A stochastic sweep may have four times as many numbers as the limit on an answer's series allows.
        limits.check(
            "max_output_cells", numbers / 4, "/vary", "A quarter of the numbers in the result", "Vary fewer values."
        )
        run_seconds = [self._ensemble_at(corner).seconds for corner in grid.values_at_each(grid.corners())]
        point_seconds = request.runs * sum(run_seconds) / len(run_seconds) + _STOCHASTIC_POINT_SECONDS
        most_pieces = min(point_seconds / CHUNK_SECONDS, _MOST_PIECES / grid.size, request.runs)
        # This is a power of two, so that the last bits of an estimate cannot change the pieces.
        self._pieces_per_point = 1 << max(0, math.floor(math.log2(most_pieces)))
        piece_seconds = point_seconds / self._pieces_per_point
        self.divide(grid.size * self._pieces_per_point, piece_seconds, limits, "/vary", _SMALLER)
        self.identity = make_cache_key(request.model_dump_json())

    def _ensemble_at(self, values: PointValues) -> ScenarioEnsemble:
        method = self.request.method
        assert not isinstance(method, Deterministic)
        with self.grid.naming_point(values):
            resolved = self.grid.resolved(values, output_intervals=1)
            return ScenarioEnsemble(resolved, method, self.request, self.limits, ("scenario",))

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        units = self.units_in(chunk)
        progress.units = math.ceil(len(units) * self.request.runs / self._pieces_per_point)
        lines = []
        unfinished_points: ChunkResult = {}
        for unit in units:
            point, piece = divmod(unit, self._pieces_per_point)
            values = self.grid.values_at(point)
            ensemble = self._ensemble_at(values)
            with self.grid.naming_point(values):
                figures = self._run_piece(ensemble, piece, progress)
            if self._pieces_per_point == 1:
                lines.append(self._line(values, ensemble, figures))
            else:
                unfinished_points = merge(unfinished_points, with_prefix(str(point), figures))
        return unfinished_points or pack_lines(lines)

    def _run_piece(self, ensemble: ScenarioEnsemble, piece: int, progress: Progress) -> ChunkResult:
        """Make one piece of a point's runs, and summarise their sizes and peaks."""
        first_run = self.request.runs * piece // self._pieces_per_point
        end_run = self.request.runs * (piece + 1) // self._pieces_per_point
        figures: ChunkResult = {}
        for batch in batches(range(first_run, end_run), ensemble.report.batch_size):
            recorded = ensemble.draw(self.seed, batch, progress)
            figures = merge(figures, summarise_figures(ensemble.report, recorded))
        return figures

    def _line(self, values: PointValues, ensemble: ScenarioEnsemble, figures: ChunkResult) -> bytes:
        """Finish a point from the summary of all its runs."""
        odds = ensemble.report.odds(figures)  # of a major outbreak
        summary = ensemble.report.summaries(figures, scopes=1)[WHOLE_POPULATION]  # a sweep does not report groups
        # The output times are the sweep's own choice, so a warning about them would not concern the user.
        warnings = [
            notice for notice in ensemble.warnings(figures, self.request.runs) if notice.code != "output_between_steps"
        ]
        return point_line(self.grid.paths, values, summary, odds, warnings + outbreak_warnings(odds))

    def finish_as_json(self, merged: ChunkResult, progress: Progress) -> bytes:
        if self._pieces_per_point == 1:
            lines = unpack_lines(merged)
        else:
            lines = []
            for point in range(self.grid.size):
                progress.check()
                values = self.grid.values_at(point)
                lines.append(self._line(values, self._ensemble_at(values), without_prefix(str(point), merged)))
        # An ensemble's warnings already point from the request's root.
        return sweep_json(lines, runs=self.request.runs, seed=self.seed, warnings_at=())
