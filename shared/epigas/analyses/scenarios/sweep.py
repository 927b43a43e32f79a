"""Summaries of one scenario over a grid of values."""

import gzip
import itertools
import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from epigas.analyses.plan import CHUNK_SECONDS, Plan, identify, with_seed
from epigas.analyses.scenarios.ensemble import ScenarioEnsemble
from epigas.analyses.scenarios.solve import solve_seconds, summarise, tried_seconds
from epigas.analyses.scenarios.solve_warnings import is_saturated, solve_warnings
from epigas.analyses.scenarios.sweep_solves import SolvedTogether, Summarised
from epigas.errors import InputError, Location, within
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.paths import Places, check_distinct
from epigas.models.resolve import resolve
from epigas.models.variation import Variation
from epigas.schema.base import Notice
from epigas.schema.comparison import Sweep, SweepRequest
from epigas.schema.notices import amended, warnings_within
from epigas.schema.simulation import Deterministic
from epigas.schema.solution import Summary
from epigas.solvers.progress import Progress
from epigas.solvers.trajectory import Trajectory
from epigas.summaries.accumulator import summarise_figures
from epigas.summaries.chunks import ChunkResult, Rows, batches, merge, part_of, under
from epigas.summaries.report import outbreak_warnings
from epigas.system.observables import count_cells, observables_of
from epigas.system.system import System

_POINT_SECONDS = 2e-4  # to set a point's values and summarise it
_OUTPUTS, _MOST_OUTPUTS = 64, 4096  # of a solve, for its warnings; the first is enough for a single wave
_CELLS_A_POINT = 800  # in the histograms of a stochastic point
_FEWEST_TOGETHER, _BATCH_CELLS = 8, 1_000_000
_WARNINGS = b',"warnings":'
_TRIALS = 8
_SMALLER = "Vary fewer values, or ask for fewer runs."


def plan_sweep(request: SweepRequest, limits: Limits) -> Plan[Sweep]:
    return (_Solved if isinstance(request.method, Deterministic) else _Sampled)(request, limits)


class _Grid(Plan[Sweep]):
    """What both kinds of sweep share. Chunks return their finished points as gzipped lines of JSON."""

    request: SweepRequest
    seed: int | None = None
    _pointers_start_at: Location = ()  # in the request, for the warnings of the points

    def __init__(self, request: SweepRequest, limits: Limits) -> None:
        self.request, self.limits = request, limits
        self.shape = [len(axis.values) for axis in request.vary]
        self.count, self._paths = math.prod(self.shape), [axis.path for axis in request.vary]
        limits.check("max_sweep_points", self.count, "/vary", "The number of points", "Vary fewer values.")
        whole = not isinstance(request.method, Deterministic)
        with within("scenario"):
            model, system = resolve(request.scenario, limits, whole)
        known = Places(request.scenario, system)
        places = [known.locate(axis.path, f"/vary/{i}/path")[0] for i, axis in enumerate(request.vary)]
        check_distinct(places, "/vary/{}/path")
        self._variation = Variation(request.scenario, model, places, limits, whole)
        self._duration_axis = places.index(("duration",)) if ("duration",) in places else None

    def values(self, point: int) -> list[Any]:
        return self.values_of([point])[0]

    def values_of(self, points: list[int]) -> list[list[Any]]:
        axes = zip(self.request.vary, np.unravel_index(points, self.shape), strict=True)
        columns = ([axis.values[place] for place in places.tolist()] for axis, places in axes)
        return list(map(list, zip(*columns, strict=True)))

    def probes(self) -> list[int]:
        """A few points that are checked and costed before the job is accepted: each axis at its extremes."""
        ends = []
        for axis in self.request.vary:
            keys = [value if isinstance(value, float) else value.toordinal() for value in axis.values]
            ends.append((int(np.argmin(keys)), int(np.argmax(keys))))
        corners = list(itertools.product(*ends)) if len(ends) <= 3 else list(zip(*ends, strict=True))
        return sorted({int(np.ravel_multi_index(corner, self.shape)) for corner in corners})

    def resolved(self, point: int, outputs: int) -> tuple[Model, System]:
        """A point's model and system, with so many output intervals. The summary does not depend on them."""
        values = self.values(point)
        duration = self.request.scenario.duration if self._duration_axis is None else values[self._duration_axis]
        with within("scenario"):
            return self._variation.at(
                values, output_step=duration / outputs if isinstance(duration, float | int) else 1
            )

    @contextmanager
    def at(self, point: int) -> Iterator[None]:
        """An error inside says which point it was."""
        try:
            yield
        except InputError as error:
            values = self.values(point)
            where = ", ".join(f"{axis.path} = {value}" for axis, value in zip(self.request.vary, values, strict=True))
            varied = dict(zip(self._paths, values, strict=True))
            error.errors = [fault.amended(f"At {where}: ", varied=varied) for fault in error.errors]
            raise

    def line(self, values: list[Any], summary: object, outbreak: object, warnings: Sequence[Notice]) -> bytes:
        """A SweepPoint as a line of JSON. Its warnings come last, so that `finish_as_json` can cut them off."""
        named = dict(zip(self._paths, values, strict=True))
        return to_json({"values": named, "summary": summary, "outbreak": outbreak, "warnings": warnings}) + b"\n"

    @abstractmethod
    def lines(self, total: ChunkResult, progress: Progress) -> list[bytes]: ...

    def finish(self, total: ChunkResult, progress: Progress) -> Sweep:
        return Sweep.model_validate_json(self.finish_as_json(total, progress))

    def finish_as_json(self, total: ChunkResult, progress: Progress) -> bytes:
        """The points are spliced in as they are, since parsing them would take longer than solving them."""
        lines = self.lines(total, progress)
        points, _, parts = zip(*(line.rpartition(_WARNINGS) for line in lines), strict=True)
        warnings = self._warnings(lines, parts)
        rest = Sweep(
            runs=None if self.seed is None else self.request.runs, seed=self.seed, points=[], warnings=warnings
        )
        before, _, after = to_json(rest).partition(b'"points":[]')
        return b'%b"points":[%b}]%b' % (before, b"},".join(points), after)

    def _warnings(self, lines: list[bytes], endings: Sequence[bytes]) -> list[Notice]:
        """One warning for each code: that of the first point to have it, with the number of points that do.

        `endings` has the end of each point's line, from its list of warnings on. Only distinct ones are parsed.
        """
        first_lines = dict(zip(reversed(endings), reversed(lines), strict=True))
        counts = Counter[str]()
        firsts: dict[str, tuple[Notice, dict[str, Any]]] = {}
        for ending, count in Counter(endings).items():
            for code, fields in {each["code"]: each for each in from_json(ending[:-1])}.items():
                counts[code] += count
                if code not in firsts:
                    firsts[code] = Notice(**fields), from_json(first_lines[ending])["values"]
        warnings = []
        for code, (notice, values) in firsts.items():
            prefix = f"At {counts[code]} of {self.count} points, the first of them at {to_json(values).decode()}: "
            warnings.append(amended(notice, prefix, points=counts[code], total_points=self.count, varied=values))
        return warnings_within(self._pointers_start_at, warnings)


def _as_rows(lines: list[bytes]) -> ChunkResult:
    return {"lines": Rows(np.frombuffer(gzip.compress(b"".join(lines), 1, mtime=0), np.uint8))}


def _as_lines(total: ChunkResult) -> list[bytes]:
    return gzip.decompress(total["lines"].values.tobytes()).splitlines()


class _Solved(_Grid):
    _pointers_start_at = ("scenario",)

    def __init__(self, request: SweepRequest, limits: Limits) -> None:
        super().__init__(request, limits)
        scenario, structure, costs = request.scenario, self._variation.model.structure, []
        self._has_formulas = structure.has_formulas
        several_waves = scenario.interventions or scenario.groups or structure.has_formulas or not structure.burns_out
        own = math.ceil(min(_MOST_OUTPUTS, scenario.duration / scenario.output_step))
        self._outputs = max(_OUTPUTS, own if several_waves else 0)
        for point in self.probes():
            with self.at(point):
                model, system = self.resolved(point, self._outputs)
                with within("scenario"):
                    costs.append(solve_seconds(model, system))
        self._axes: list[int] = []  # along which points are solved together
        for axis in sorted(range(len(self.shape)), key=lambda axis: -self.shape[axis]):
            if self._together(point, [*self._axes, axis], (model, system)).serves:
                self._axes.append(axis)
        # Points that are solved together are numbered next to each other, and put in order at the end.
        others = [axis for axis in range(len(self.shape)) if axis not in self._axes]
        self._order = np.arange(self.count).reshape(self.shape).transpose([*others, *self._axes]).ravel()
        self._alike = math.prod(self.shape[axis] for axis in self._axes)
        seconds = (_POINT_SECONDS + sum(costs) / len(costs)) / (10 if self._alike >= _FEWEST_TOGETHER else 1)
        seconds = max(seconds, self._tried_seconds())
        self._batch = max(
            1, min(2048, _BATCH_CELLS // (count_cells(system) + system.table.rates.size * system.table.groups))
        )
        self.divide(self.count, seconds, limits, "/vary", _SMALLER)
        self.identity = identify(request.model_dump_json())

    def _tried_seconds(self) -> float:
        """The mean cost of a solve, from trials at a Latin hypercube of points."""
        count, costs = min(_TRIALS, self.count), []
        middles = (np.arange(count) + 0.5) / count
        shuffled = np.random.default_rng(0).permuted(np.tile(middles, (len(self.shape), 1)), axis=1)
        places = (shuffled * np.array(self.shape)[:, None]).astype(int)
        for point in np.ravel_multi_index(tuple(places), self.shape).tolist():
            with self.at(point):
                model, system = self.resolved(point, 1)
                with within("scenario"):
                    costs.append(tried_seconds(model, system, self.limits))
        return sum(costs) / count

    def _together(self, point: int, axes: list[int], resolved: tuple[Model, System]) -> SolvedTogether:
        return SolvedTogether(self._variation, self.values(point), resolved, axes)

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        progress.units, lines = len(self.span(chunk)), []
        for _, alike in itertools.groupby(self.span(chunk), lambda unit: unit // self._alike):
            units = list(alike)
            for batch in batches(range(units[0], units[-1] + 1), self._batch):
                points = self._order[batch.start : batch.stop].tolist()
                values = self.values_of(points)
                for point, own, found in zip(
                    points, values, self._solve_together(points, values, progress), strict=True
                ):
                    summary, warnings = found or self._solve_alone(point, progress)
                    lines.append(self.line(own, summary, None, warnings))
                progress.advance(len(points))
        return _as_rows(lines)

    def _solve_together(
        self, points: list[int], values: list[list[Any]], progress: Progress
    ) -> Sequence[Summarised | None]:
        """Solve points as a batch where that is possible, with None for each that must be solved alone.

        A scenario's own checks are of bounds, so all points pass them if the extremes of each axis do.
        """
        if len(points) >= _FEWEST_TOGETHER:
            with suppress(InputError):
                extremes = [pick(values, key=itemgetter(axis)) for axis in self._axes for pick in (min, max)]
                for extreme in (*extremes, values[-1]):
                    self._variation.scenario(extreme)
                    if self._has_formulas and self._starts_saturated(extreme):
                        return [None] * len(points)
                typical = points[len(points) // 2]
                return self._together(typical, self._axes, self.resolved(typical, self._outputs))(values, progress)
        return [None] * len(points)

    def _solve_alone(self, point: int, progress: Progress) -> tuple[Summary, list[Notice]]:
        progress.check()
        with self.at(point):
            model, system = self.resolved(point, self._outputs)
            with within("scenario"):
                trajectory, observables = model.solve(system), observables_of(system)
            figures = observables.figures(trajectory.states[None], trajectory.peaks[None])[0, :, 0]
            summary = summarise(model, system, trajectory, figures)
            if self._has_formulas:
                trajectory = replace(trajectory, rt=self._first_moment(self.values(point))[2].rt)
            return summary, solve_warnings(model, system, trajectory, summary)

    def _first_moment(self, values: list[Any]) -> tuple[Model, System, Trajectory]:
        """A solve that is only long enough to give rt at the start."""
        with within("scenario"):
            model, system = self._variation.at(values, duration=1e-6, output_step=1e-6)
            return model, system, model.solve(system, gauges=True)

    def _starts_saturated(self, values: list[Any]) -> bool:
        model, system, trajectory = self._first_moment(values)
        return is_saturated(system, trajectory, model.reproduction_number(system, trajectory.states[0]))

    def lines(self, total: ChunkResult, progress: Progress) -> list[bytes]:
        lines = _as_lines(total)
        return [lines[unit] for unit in self._order.argsort().tolist()]


class _Sampled(_Grid):
    """A unit is a piece of one point's runs. Small ensembles are one piece, and are finished in their chunk."""

    seed: int

    def __init__(self, request: SweepRequest, limits: Limits) -> None:
        request, self.seed = with_seed(request, limits)
        super().__init__(request, limits)
        cells = self.count * (_CELLS_A_POINT + 8 * len(request.quantiles))
        limits.check(
            "max_output_cells", cells / 4, "/vary", "A quarter of the numbers in the result", "Vary fewer values."
        )
        costs = [self._ensemble(point).seconds for point in self.probes()]
        seconds = request.runs * sum(costs) / len(costs) + 10 * _POINT_SECONDS
        # Only a few points are split: with many, every worker has whole points to take.
        wanted = min(seconds / CHUNK_SECONDS, 64 / self.count, request.runs)
        self.pieces = 1 << max(0, math.floor(math.log2(wanted)))
        self.divide(self.count * self.pieces, seconds / self.pieces, limits, "/vary", _SMALLER)
        self.identity = identify(request.model_dump_json())

    def _ensemble(self, point: int) -> ScenarioEnsemble:
        method = self.request.method
        assert not isinstance(method, Deterministic)
        with self.at(point):
            return ScenarioEnsemble(self.resolved(point, 1), method, self.request, self.limits, ("scenario",))

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        runs = self.request.runs
        progress.units = math.ceil(len(self.span(chunk)) * runs / self.pieces)
        result: ChunkResult = {}
        lines = []
        for unit in self.span(chunk):
            point, piece = divmod(unit, self.pieces)
            ensemble = self._ensemble(point)
            total: ChunkResult = {}
            with self.at(point):
                span = range(runs * piece // self.pieces, runs * (piece + 1) // self.pieces)
                for batch in batches(span, ensemble.report.batch_size):
                    total = merge(total, summarise_figures(ensemble.report, ensemble.draw(self.seed, batch, progress)))
            if self.pieces == 1:
                lines.append(self._line(point, ensemble, total))
            else:
                result = merge(result, under(str(point), total))
        return result or _as_rows(lines)

    def _line(self, point: int, ensemble: ScenarioEnsemble, total: ChunkResult) -> bytes:
        report, odds = ensemble.report, ensemble.report.odds(total)
        warnings = [each for each in ensemble.warnings(total, self.request.runs) if each.code != "output_between_steps"]
        return self.line(self.values(point), report.summaries(total, 1)[0], odds, warnings + outbreak_warnings(odds))

    def lines(self, total: ChunkResult, progress: Progress) -> list[bytes]:
        if self.pieces == 1:
            return _as_lines(total)
        lines = []
        for point in range(self.count):
            progress.check()
            lines.append(self._line(point, self._ensemble(point), part_of(str(point), total)))
        return lines
