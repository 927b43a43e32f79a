"""The best fit with drift: first along the data a few points at a time, and then all at once."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.inference.drift import roughness
from epigas.inference.drift_fit.steering import SIZE_STEP, Linearised, Steering, walk_precision
from epigas.inference.predictor import slopes
from epigas.inference.problem import FitProblem
from epigas.summaries.chunks import ChunkResult, arrays_of, as_rows

VAGUE = 0.04  # the precision of a parameter's coordinate that the data say nothing about
_STRIDE, _WINDOW = 2, 6  # points that each stage adds, and the latest ones that it may move
_STAGE_STEPS, _MOST_STEPS = 6, 80
_STEP = 1e-5  # for finite differences: a change in the first weeks is magnified a hundredfold by the last
# Each step tries all of these pairs: a damping of the parameters, and the share of the Gauss–Newton step to take.
_TRIALS = np.array(
    [(VAGUE, 1), (1, 1), (30, 1), (1e3, 1), (1e9, 1), (1, 0.4), (1e3, 0.4), (30, 0.1), (1e9, 0.1), (1e9, 0.02)]
)
_SIZES = np.exp(SIZE_STEP * np.arange(-160, 41))


class Found(NamedTuple):
    linear: Linearised
    noises: Floats
    size_chances: Floats  # the posterior chance of each of `_SIZES`, with the logs and the parameters integrated out
    covariance: Floats  # [variable, variable]
    leverage: Floats  # [point]: how much of each count the fit takes up
    misfit: float  # the negative log likelihood
    settled: bool

    def as_rows(self) -> ChunkResult:
        own = {name: each for name, each in self._asdict().items() if name != "linear"}
        return as_rows(**self.linear._asdict(), **own)

    @classmethod
    def of(cls, rows: ChunkResult) -> Self:
        arrays = arrays_of(rows)
        linear = Linearised(*(arrays.pop(name) for name in Linearised._fields))
        return cls(linear, **arrays | {name: arrays[name].item() for name in ("misfit", "settled")})

    @property
    def aic(self) -> float:
        return 2 * (self.misfit + float(self.leverage.sum()))

    @property
    def size(self) -> float:
        return float(_SIZES[self.size_chances.argmax()])

    def size_quantiles(self, levels: Floats) -> Floats:
        return np.asarray(np.interp(levels, self.size_chances.cumsum() - self.size_chances / 2, _SIZES))


def search_seconds(problem: FitProblem) -> float:
    """Roughly what one search costs."""
    assert problem.drift
    points, free = problem.drift.fitted, len(problem.space.guess)
    solves = points * (2 * free + 30) + 50 * (points + free)
    return float(solves * problem.predict.seconds) + 0.01 * points + 3e-9 * points**2 * len(problem.likelihood.observed)


class DriftSearch:
    def __init__(
        self, problem: FitProblem, low: Floats, high: Floats, scores: Callable[[Floats], Floats] | None = None
    ) -> None:
        """The parameters' coordinates stay between the bounds. `scores` gives their priors' normal scores."""
        assert problem.drift
        self._problem, self._drift, self._low, self._high = problem, problem.drift, low, high
        self._scores = scores or (lambda points: points[:, :0])
        self._free = len(low)

    def run(self, start: Floats, report: Callable[[float], object]) -> Found:
        variables = self._follow(start.clip(self._low, self._high), report)
        problem, free, doubts = self._problem, self._free, np.zeros(len(self._problem.likelihood.observed))
        sizes, gain, lately = np.array([self._drift.prior.mean]), np.inf, np.full(3, np.inf)
        for step in range(_MOST_STEPS + 1):
            report(0.7 + 0.3 * step / (step + 10))
            counts, infected, count_slopes, infected_slopes = self._slopes(variables)
            reporting = problem.space.of_observations(problem.space.values(variables[:free]), "reporting")
            noises = problem.likelihood.best_noises(counts, reporting, doubts)
            settled = gain < 0.01 and np.abs(np.log(lately[:2] / [sizes[0], noises.prod()])).max() < 0.03
            linear = self._linearised(variables, counts, infected, count_slopes, infected_slopes, noises, settled)
            lately, chances = np.array([sizes[0], noises.prod()]), self._size_chances(linear)
            sizes = _SIZES[[chances.argmax()]]
            covariance = np.asarray(np.linalg.inv(self._precision(linear, sizes[0], VAGUE)), np.float64)
            doubts = np.vecdot(count_slopes @ covariance, count_slopes)
            misfit = -float(problem.likelihood.log(counts[None], noises)[0])
            if settled or step == _MOST_STEPS:
                break
            variables, gain = self._step(linear, noises, sizes[0], misfit)
        leverage = doubts * problem.likelihood.weights(counts, noises)
        return Found(linear, noises, chances, covariance, leverage, misfit, bool(settled or gain < 0.5))

    def _follow(self, start: Floats, report: Callable[[float], object]) -> Floats:
        """A first fit, made by adding a few points of the drift at a time, in order of time.

        From a flat curve, a solve would miss the later waves by powers of ten, and its gradient would be no guide.
        """
        problem, drift, free = self._problem, self._drift, self._free
        variables = np.append(start, np.zeros(drift.fitted))
        ends = np.concatenate([each.complete_at for each in problem.targets])
        lag = max((own.mean + 2 * own.sd for each in problem.targets if (own := each.given.delay)), default=0.0)
        window = _WINDOW + int(lag / drift.every)
        stride = max(_STRIDE, int(7 / drift.every))
        for reached in [*range(stride, drift.fitted, stride), drift.fitted]:
            report(0.7 * (reached / drift.fitted) ** 2)
            moving = np.r_[:free, free + max(0, reached - window - stride) : free + reached]
            seen = ends <= drift.times[reached] + 1e-6
            for _ in range(_STAGE_STEPS * (3 if reached <= window else 1) * bool(seen.any())):
                variables, gain = self._stage_step(variables, moving, seen, reached)
                if gain < 0.5:
                    break
        return variables

    def _stage_step(
        self, variables: Floats, moving: Ints, seen: NDArray[np.bool_], reached: int
    ) -> tuple[Floats, float]:
        """One step of the `moving` variables, to fit the logs of the counts `seen`. It also returns the gain.

        The drift's curve is flat after the point that has been `reached`.
        """
        problem, drift, free = self._problem, self._drift, self._free
        observed = problem.likelihood.observed.clip(0)[seen]
        weights = 1 / np.sqrt(0.1 + 1 / (1 + observed))

        def filled(moved: Floats) -> Floats:
            whole = np.tile(variables, (len(moved), 1))
            whole[:, moving] = moved
            whole[:, free + reached :] = whole[:, free + reached - 1, None]
            return whole

        def residuals(moved: Floats) -> Floats:
            points, logs = np.hsplit(filled(moved), [free])
            counts = problem.predict.many(problem.space.values(points), drift.scales(logs), drift.times[reached]).counts
            errors = weights * np.log((counts[:, seen] + 0.3) / (observed + 0.3))
            return np.hstack([errors, np.diff(logs[:, :reached], prepend=0) / drift.prior.mean, self._scores(points)])

        low, high = (
            np.pad(each, (0, len(moving) - free), constant_values=end)
            for each, end in ((self._low, -20), (self._high, 20))
        )
        here = variables[moving]
        errors, jacobian = residuals(here[None])[0], slopes(residuals, here, low, high, _STEP)
        if np.isnan(errors).any():
            raise InputError("/scenario", "The first guess cannot be solved with this drift. Give a closer one.")
        curvature, gradient = jacobian.T @ jacobian, -jacobian.T @ errors
        trials = np.array(
            [here + share * self._bounded_step(curvature, gradient, here, damping) for damping, share in _TRIALS]
        )
        trials = trials.clip(low, high)
        gains = np.nan_to_num(errors @ errors - (residuals(trials) ** 2).sum(axis=1), nan=-np.inf) / 2
        return (filled(trials)[gains.argmax()], float(gains.max())) if gains.max() > 0 else (variables, 0.0)

    def _bounded_step(self, curvature: Floats, gradient: Floats, here: Floats, damping: float) -> Floats:
        """A damped Gauss–Newton step, in which a parameter stays put if it is on a bound and would pass it."""
        free, dampings = self._free, np.zeros(len(gradient))
        dampings[:free] = damping
        step = np.linalg.solve(curvature + np.diag(dampings), gradient)
        held = np.where(step[:free] < 0, here[:free] <= self._low, here[:free] >= self._high)
        dampings[:free] += 1e12 * held
        return np.asarray(np.linalg.solve(curvature + np.diag(dampings), gradient) if held.any() else step, np.float64)

    def _slopes(self, variables: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        problem, count = self._problem, len(self._problem.likelihood.observed)

        def solve(rows: Floats) -> Floats:
            points, logs = np.hsplit(rows, [self._free])
            return np.hstack(problem.predict.many(problem.space.values(points), self._drift.scales(logs)))

        low, high = (
            np.pad(each, (0, self._drift.fitted), constant_values=end)
            for each, end in ((self._low, -np.inf), (self._high, np.inf))
        )
        here, jacobian = solve(variables[None])[0], slopes(solve, variables, low, high, _STEP)
        if np.isnan(here).any():
            raise InputError("/scenario", "The scenario cannot be solved with the drift that the counts call for.")
        return here[:count], here[count:], jacobian[:count], jacobian[count:]

    def _linearised(
        self,
        variables: Floats,
        counts: Floats,
        infected: Floats,
        jacobian: Floats,
        infected_slopes: Floats,
        noises: Floats,
        final: bool,
    ) -> Linearised:
        """The fit's quadratic model at these variables.

        Its curvature is that of the deviance residuals, which is safer far from the fit. If `final`, it is Fisher's
        information, which is more accurate at the fit.
        """
        likelihood, nudge = self._problem.likelihood, 1e-6 * (counts + 1e-6)
        errors = likelihood.residuals(counts, noises)
        rises = (likelihood.residuals(counts + nudge, noises) - errors) / nudge
        weights = likelihood.weights(counts, noises) if final else rises**2
        curvature, gradient = jacobian.T @ (weights[:, None] * jacobian), -jacobian.T @ (errors * rises)
        point, logs = np.split(variables, [self._free])
        elasticities = jacobian[:, self._free :] / counts[:, None].clip(1e-12)
        if len(scores := self._scores(point[None])[0]):
            own = slopes(self._scores, point, self._low, self._high)
            curvature[: self._free, : self._free] += own.T @ own
            gradient[: self._free] -= own.T @ scores
        return Linearised(point, logs, curvature, gradient, infected, infected_slopes, elasticities)

    def _precision(self, linear: Linearised, size: float, damping: float) -> Floats:
        precision, free = linear.curvature.copy(), self._free
        precision[:free, :free] += damping * np.eye(free)
        precision[free:, free:] += walk_precision(len(linear.logs)) / size**2
        return precision + 1e-12 * np.diag(precision.diagonal())

    def _size_chances(self, linear: Linearised) -> Floats:
        """The posterior chance of each of `_SIZES`, by the linear model's marginal likelihood.

        That is a product over the eigenvectors of the curvature in the random walk's steps.
        """
        free, curvature = self._free, linear.curvature
        through = np.linalg.solve(self._precision(linear, 1, VAGUE)[:free, :free], curvature[:free, free:])
        of_logs = curvature[free:, free:] - curvature[free:, :free] @ through
        pull = linear.gradient[free:] - linear.gradient[:free] @ through + of_logs @ linear.logs
        sums = np.tri(len(linear.logs))
        strengths, axes = np.linalg.eigh(sums.T @ of_logs @ sums)
        seen = strengths.clip(0) * _SIZES[:, None] ** 2
        logs = ((pull @ sums @ axes * _SIZES[:, None]) ** 2 / (1 + seen) - np.log1p(seen)).sum(axis=1) / 2
        logs += np.log(_SIZES) - _SIZES / self._drift.prior.mean
        chances = np.exp(logs - logs.max())
        return np.asarray(chances / chances.sum())

    def _step(self, linear: Linearised, noises: Floats, size: float, misfit: float) -> tuple[Floats, float]:
        problem, free = self._problem, self._free

        def penalty(points: Floats, logs: Floats) -> Floats:
            return np.asarray(
                np.asarray(roughness(logs) / size**2 + (self._scores(points) ** 2).sum(axis=1)) / 2, np.float64
            )

        gradient, precision = linear.gradient.copy(), self._precision(linear, size, 0)
        gradient[free:] -= walk_precision(len(linear.logs)) @ linear.logs / size**2
        steps = [share * self._bounded_step(precision, gradient, linear.point, damping) for damping, share in _TRIALS]
        points = (linear.point + np.array(steps)[:, :free]).clip(self._low, self._high)
        normals = np.zeros((len(points), len(linear.logs)))
        rollouts = Steering(linear).rollouts(points, normals, np.full(len(points), size), _TRIALS[:, 1])
        counts = problem.predict.many(problem.space.values(points), rollouts).counts
        gains = problem.likelihood.log(counts, noises) - penalty(points, rollouts.logs)
        gains += misfit + penalty(linear.point[None], linear.logs[None])
        if not gains[best := gains.argmax()] > 0:
            return np.append(linear.point, linear.logs), 0.0
        return np.append(points[best], rollouts.logs[best]), float(gains[best])
