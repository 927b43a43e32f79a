"""The model's values for the observed series, at many points of a search at once."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.inference.delays import between, delay_grid, delayed
from epigas.inference.observations import Target
from epigas.inference.parameters import SearchSpace
from epigas.limits import Limits
from epigas.models.variation import VariantBuilder
from epigas.solvers.ode import OdeSolver, step_seconds
from epigas.summaries.chunks import batches
from epigas.system.interventions import Curve
from epigas.system.variants import Variants

# Gives each row's scale at a point of the drift's curve, from its index and the log infected at the point before.
Steer = Callable[[int, Floats], Floats]

_MOST_STEPS = 4000  # for one trial, unless the first guess itself needs more
_BATCH_SECONDS, _BATCH_CELLS = 0.1, 2_000_000
_CALL_SECONDS, _STOP_SECONDS = 1e-3, 1.5e-4  # of Python, for a batch and for each stop that steering makes in it


class Predictions(NamedTuple):
    """Both are NaN where the scenario is impossible, or far harder to solve than the first guess."""

    counts: Floats  # [row, point]
    infected: Floats  # [row, point of the drift's curve], as logarithms


class Predictor:
    def __init__(self, space: SearchSpace, targets: Sequence[Target], limits: Limits, knots: Floats) -> None:
        """`targets` may cover the observations more than once, as for a forecast. `knots` are the drift's times."""
        self._space, self._targets, self._grid, self._curve_points = space, targets, delay_grid(targets), len(knots)
        moments = [(target.on_grid(self._grid), None) if target.given.delay else target.moments for target in targets]
        known = np.concatenate([[0.0, 1e-6], *(at for pair in moments for at in pair if at is not None)])
        self._knots = knots[: max(1, knots.searchsorted(max(each.end for each in targets if len(each.starts)) - 1e-6))]
        self.times = np.union1d(known[known >= 0], self._knots)
        # Row 0 of a curve is for before day 0, when nothing has been counted.
        self._rows = [[None if at is None else self.times.searchsorted(at, "right") for at in pair] for pair in moments]
        edges = np.cumsum([0, *(len(target.starts) for target in targets)])
        self.slices = [slice(first, last) for first, last in zip(edges[:-1], edges[1:], strict=True)]  # noqa: RUF007
        self.check: Callable[[], None] = lambda: None
        self.spent = 0.0  # the estimated seconds of all its work, which are the same on every machine
        guess = space.values(space.guess)[space.in_scenario].tolist()
        self.build = VariantBuilder(space.variation, guess, {"duration": float(self.times[-1])})
        model, system = self.build.model, self.build.system
        layout, structure, self._step_seconds = system.layout, system.structure, step_seconds(system)
        self._slots = [layout.series_slots(each.given.series, np.array(each.groups)) for each in targets]
        self._infected = layout.slots_of(structure.carriers - structure.outside)
        cells = len(self.times) * layout.recorded
        limits.check("max_output_cells", cells, "/duration", "Observed times × states", "Fit a shorter window.")
        steps = model.solve(system, self.times, seconds=limits.max_immediate_seconds).steps
        self._allowance = max(_MOST_STEPS, 10 * steps) * self._step_seconds
        self._solver = OdeSolver(system, self.times, seconds=self._allowance) if model.has_ode else None
        self._row_seconds = self.build.seconds + 2e-8 * cells + 1e-7 * edges[-1] + 3e-4 * (not model.has_ode)
        self._row_seconds += 5e-8 * len(self._grid) * sum(bool(each.given.delay) for each in targets)
        self.seconds = self._row_seconds + steps * self._step_seconds  # the estimated cost of one row in a large batch
        self._batch_size = max(1, int(min(_BATCH_SECONDS / self.seconds, _BATCH_CELLS / cells, 1024)))

    def __call__(self, point: Floats) -> Floats | None:
        counts = self.at(point[None])[0]
        return None if np.isnan(counts).any() else counts

    def at(self, points: Floats) -> Floats:
        return self.many(self._space.values(points)).counts

    def many(
        self, values: Floats, scales: Floats | Callable[[Ints], Steer] | None = None, until: float = np.inf
    ) -> Predictions:
        """The predictions for values[row, parameter], solved as far as the time `until`.

        `scales` are the drift's, as [row, point]. Or it is a function that takes the indices of some rows, and gives a
        `Steer` to choose their scales during the solve.
        """
        counts = np.full((len(values), self.slices[-1].stop), np.nan)
        infected = np.full((len(values), len(self._knots)), np.nan)
        for batch in batches(range(len(values)), self._batch_size):
            self.check()
            self.spent += _CALL_SECONDS + len(batch) * self._row_seconds
            rows, variants, variant_of_row = self._variants(values[batch.start : batch.stop], scales is not None)
            if variants is None:
                continue
            rows += batch.start
            own = None if scales is None else scales(rows) if callable(scales) else scales[rows]
            with np.errstate(all="ignore"):
                states = self._solve(variants, variant_of_row, own, min(until, self.times[-1]))
                counts[rows] = self._read(states, variants, variant_of_row, values[rows])
                infected[rows] = self._log_infected(states[:, self.times.searchsorted(self._knots)])
        return Predictions(counts, infected)

    def _variants(self, values: Floats, repeated: bool) -> tuple[Ints, Variants | None, Ints]:
        """The rows that are possible, the variants that they need, and each one's variant."""
        values = values[:, self._space.in_scenario]
        if not (repeated and self.build.seconds > 1e-4):
            rows, variants = self.build.valid_variants(values)
            return rows, variants, np.arange(len(rows))
        distinct, places = np.unique(values, axis=0, return_inverse=True)
        possible, variants = self.build.valid_variants(distinct)
        rows = np.flatnonzero(np.isin(places, possible))
        return rows, variants, possible.searchsorted(places[rows])

    def _solve(self, variants: Variants, variant_of_row: Ints, scales: Floats | Steer | None, until: float) -> Floats:
        """states[row, time, slot]. Those after `until` stay as they are then."""
        solver, parts = self._solver, []
        if solver is None:
            return self._solve_one_by_one(variants, variant_of_row, scales)
        state = solver.start(variants, range(len(variant_of_row)), variant_of_run=variant_of_row)
        if callable(scales):
            curve = state.curve_per_run(self._curve_points)
            for point, time in enumerate(self._knots.tolist(), 1):
                parts.append(solver.advance(state, time, lenient=True).states)
                curve[:, point] = scales(point, self._log_infected(state.runs.x))
            self.spent += len(self._knots) * _STOP_SECONDS
        elif scales is not None:
            state.curve_per_run(self._curve_points)[:] = scales
        parts.append(solver.advance(state, until, lenient=True).states)
        self.spent += (
            float(state.runs.now["work"].clip(0, self._allowance / self._step_seconds).sum()) * self._step_seconds
        )
        if missing := len(self.times) - sum(each.shape[1] for each in parts):
            parts.append(parts[-1][:, -1:].repeat(missing, axis=1))
        states = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        states[state.failed] = np.nan
        return states

    def _solve_one_by_one(self, variants: Variants, variant_of_row: Ints, scales: Floats | Steer | None) -> Floats:
        """For a model without an ODE. It cannot pause on the way, so steering gets NaN for the infected."""
        count = len(variant_of_row)
        if callable(scales):
            steered = [scales(point, np.full(count, np.nan)) for point in range(1, len(self._knots) + 1)]
            scales = np.pad(np.column_stack([np.ones(count), *steered]), ((0, 0), (0, self._curve_points)), "edge")
        states = np.full((count, len(self.times), variants.table.recorded), np.nan)
        for row, variant in enumerate(variant_of_row.tolist()):
            system = variants[variant]
            if scales is not None and isinstance(curve := system.interventions[-1], Curve):
                curve = replace(curve, scales=scales[row, : self._curve_points])
                system = replace(system, interventions=(*system.interventions[:-1], curve))
            with suppress(InputError):
                states[row] = self.build.model.solve(system, self.times, seconds=self._allowance).states
        return states

    def _log_infected(self, states: Floats) -> Floats:
        return np.asarray(np.log(states[..., self._infected].sum(axis=-1).clip(1e-30)))

    def _read(self, states: Floats, variants: Variants, variant_of_row: Ints, values: Floats) -> Floats:
        space, parts = self._space, []
        shares = space.of_observations(values, "reporting")
        for place, (target, slots, (starts, ends)) in enumerate(
            zip(self._targets, self._slots, self._rows, strict=True)
        ):
            own, curve = place % shares.shape[1], np.zeros((len(states), 1 + len(self.times)))
            curve[:, 1:] = states[:, :, slots].sum(axis=2)
            if target.given.series == "cumulative":
                curve += variants.initial_counts.cases[:, list(target.groups)].sum(axis=1)[variant_of_row, None]
            if target.given.delay:
                means, sds = (space.of_observations(values, "delay", name)[:, own] for name in ("mean", "sd"))
                totals = delayed(curve[:, starts], means, sds, self._grid[1])
                first, last = (at if at is None else self._on_grid(totals, at) for at in (target.starts, target.ends))
            else:
                first, last = (at if at is None else curve[:, at] for at in (starts, ends))
            assert first is not None
            parts.append(shares[:, own, None] * (first if last is None else np.maximum(last - first, 0)))
        return np.concatenate(parts, axis=1)

    def _on_grid(self, totals: Floats, times: Floats) -> Floats:
        cells, shares = between(self._grid, times)
        return np.asarray(totals[:, cells] * (1 - shares) + totals[:, cells + 1] * shares)


def slopes(
    function: Callable[[Floats], Floats], point: Floats, low: Floats, high: Floats, step: float = 1e-3
) -> Floats:
    """The Jacobian [value, coordinate], at `point`, of a function that takes points[row, coordinate].

    It is by central differences, or by a one-sided difference where the other side is out of bounds or gives NaN.
    """
    count = len(point)
    steps = step * np.minimum(1, high - low) * np.array([[-1], [1]])
    steps *= (low <= point + steps) & (point + steps <= high)
    values = function(point + np.vstack([np.zeros(count), np.diag(steps[0]), np.diag(steps[1])]))
    sides = values[1:].reshape(2, count, -1)
    failed = np.isnan(sides).any(axis=2)
    sides[failed], steps[failed] = values[0], 0
    return np.asarray((sides[1] - sides[0]).T / (steps[1] - steps[0]).clip(1e-300))
