"""Each parameter's interval, and the warnings that say how far to trust it."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtrc

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.likelihoods import GAUSSIAN
from epigas.inference.observations import Target
from epigas.inference.optimum.noise import Noise, judge_noise
from epigas.inference.parameters import SearchSpace
from epigas.inference.predictor import slopes
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.base import Interval, Notice
from epigas.schema.notices import amended, warning
from epigas.schema.scenario import Scenario
from epigas.solvers.trajectory import attack_rate

HalfWidth = Callable[[Floats], float]  # of the 95% interval for a quantity with some gradient
UNSETTLED = warning(
    "not_converged",
    "The search was still improving when it stopped. Start from these estimates, or free fewer parameters.",
    "/free",
)
_CASES_TO_PEAK = 5  # roughly, for those who are ill at one time
_VAGUE = math.log(10)  # a half width beyond this leaves even the order of magnitude open


def parameter_intervals(
    space: SearchSpace, point: Floats, half_width: HalfWidth
) -> tuple[dict[str, Interval], list[Notice]]:
    halves = np.array([half_width(axis) for axis in np.eye(len(point))])
    lows, highs = (space.values(np.clip(end, space.low, space.high)) for end in (point - halves, point + halves))
    intervals, warnings = {}, []
    for axis, (each, value) in enumerate(zip(space.parameters, space.values(point).tolist(), strict=True)):
        low_open, high_open = (
            point[axis] - halves[axis] <= space.low[axis],
            point[axis] + halves[axis] >= space.high[axis],
        )
        intervals[each.path] = Interval(
            estimate=value,
            low=(each.low if each.stated[0] else None) if low_open else lows[axis],
            high=(each.high if each.stated[1] else None) if high_open else highs[axis],
        )
        margin = 1e-3 * min(1.0, space.high[axis] - space.low[axis])
        for side, bound, gap, natural in (
            ("lower", each.low, point[axis] - space.low[axis], each.natural[0]),
            ("upper", each.high, space.high[axis] - point[axis], each.natural[1]),
        ):
            if gap < margin:
                message = f"{each.path} ended on its {side} bound, {bound:.6g}, so its interval is unreliable."
                remedy = "Widen the bound, or fix the parameter."
                if natural:
                    remedy = (
                        "It can go no further. Fix it at a plausible value, and check the values that are not free."
                    )
                pointer = f"/free/{axis}" if natural else f"/free/{axis}/{'low' if side == 'lower' else 'high'}"
                details = {"path": each.path, "side": side, "bound": bound, "natural": natural}
                warnings.append(warning("at_bound", f"{message} {remedy}", pointer, **details))
        if halves[axis] > _VAGUE or (low_open and high_open):
            message = (
                f"The data cannot determine {each.path}: it has no effect, or others can make up for it. "
                "Fix it or one of them, or observe another series."
            )
            warnings.append(warning("not_identifiable", message, f"/free/{axis}", path=each.path))
    return intervals, warnings


def r0_interval(space: SearchSpace, point: Floats, half_width: HalfWidth) -> Interval:
    def log_r0(at: Floats) -> float:
        try:
            model, system = space.resolved(at)
            return math.log(model.r0(system) or math.nan)
        except InputError:
            return math.nan

    if math.isnan(here := log_r0(point)):
        return Interval(estimate=None, low=None, high=None)
    gradient = slopes(lambda points: np.array([[log_r0(each)] for each in points]), point, space.low, space.high)[0]
    half, r0 = half_width(gradient), math.exp(here)
    if half > 20:
        return Interval(estimate=r0, low=None, high=None)
    return Interval(estimate=r0, low=r0 * math.exp(-half), high=r0 * math.exp(half))


def misfit_warnings(problem: FitProblem, counts: Floats, leverage: Floats, noises: Floats) -> list[Notice]:
    """Warn where the residuals contradict the loss, for methods whose intervals assume that the loss is right."""
    warnings, weights = [], problem.likelihood.weights(counts, noises)
    for index, (target, own) in enumerate(zip(problem.targets, problem.predict.slices, strict=True)):
        fitted, kind = counts[own], target.loss.kind
        noise, freedom = judge_noise(target, fitted, leverage[own], noises[index]), len(fitted) - leverage[own].sum()
        squares = (target.values - fitted) ** 2 / (1 / weights[own] + 0.5 * (kind not in GAUSSIAN))
        large = fitted > np.median(fitted)
        observation, loss = f"/observations/{index}", target.loss_pointer(index)
        if noise.accumulates:
            reason = "is a running total, so its errors add up. Fit its new cases"
            notice = warning("correlated_errors", reason, observation, running_total=True)
        elif noise.correlation > 0.3:
            remedy = "Try another model" if problem.drift else "Try `drift`, or another model"
            reason = f"has correlated residuals ({noise.correlation:.2f}). {remedy}"
            notice = warning("correlated_errors", reason, observation, correlation=noise.correlation)
        elif (
            kind in ("poisson", "binomial")
            and squares.sum() > 1.3 * freedom
            and chdtrc(max(1, freedom), squares.sum()) < 1e-3
        ):
            reason = f"scatters more than {kind} counts. Use negative_binomial"
            notice = warning("overdispersed", reason, loss, loss=kind)
        elif kind == "squares" and large.sum() >= 5 and squares[large].mean() > max(1e-2, 10 * squares[~large].mean()):
            reason = "scatters more where it is large, which squares ignores. Use negative_binomial"
            notice = warning("uneven_scatter", reason, loss)
        else:
            continue
        suffix = ": the limits may be too narrow."
        warnings.append(amended(notice, f"Observation {index} ", suffix, observation=index, widened=False))
    return warnings


def noise_warnings(targets: Sequence[Target], noises: Sequence[Noise]) -> list[Notice]:
    warnings = []
    for index, (target, noise) in enumerate(zip(targets, noises, strict=True)):
        observation = f"/observations/{index}"
        if noise.accumulates:
            message = (
                f"Observation {index}: It is a running total, so its errors add up. Fitting its new cases instead "
                "makes better use of it."
            )
            notice = warning("correlated_errors", message, observation, running_total=True)
        elif noise.correlation:
            message = (
                f"Observation {index}: Neighbouring residuals are correlated ({noise.correlation:.2f}), which suggests "
                "the wrong model."
            )
            notice = warning("correlated_errors", message, observation, correlation=noise.correlation)
        elif (
            target.loss.kind == "poisson"
            and noise.scale
            and noise.variance(target.values.clip(0)).sum() > target.values.sum()
        ):
            message = f"Observation {index} scatters more than Poisson counts. Try negative_binomial."
            notice = warning("overdispersed", message, target.loss_pointer(index), loss="poisson")
        else:
            continue
        warnings.append(amended(notice, suffix=" The intervals were widened to suit.", observation=index, widened=True))
    return warnings


def size_warnings(targets: Sequence[Target], scenario: Scenario, limits: Limits) -> list[Notice]:
    """Where the counts, or the epidemic that was fitted to them, are too large for the population."""
    last = max(1e-6, *(each.end for each in targets))
    try:
        model, system = resolve(scenario.model_copy(update={"duration": last}), limits)
        final = model.solve(system, np.array([0, last]), seconds=limits.max_immediate_seconds).states[-1]
    except InputError:
        return []
    pointer = "/scenario/groups" if scenario.groups else "/scenario/population"
    structure, warnings, seen, shown = system.structure, [], 0.0, 0.0
    for index, target in enumerate(targets):
        series, people = target.given.series, float(system.population.sizes[list(target.groups)].sum())
        once = series in structure.living or (structure.burns_out and series in ("incidence", "cumulative"))
        counted = float(target.values.max() if target.ends is None else target.values.sum())
        share = counted / people if people else 0.0
        seen, shown = max(seen, share), max(shown, share * (_CASES_TO_PEAK if series in structure.compartments else 1))
        if once and counted > people and (structure.closed or structure.burns_out):
            message = (
                f"Observation {index} counts {counted:,.0f} people, but the population is only {people:,.0f}, so no "
                "values can fit it. Give the population that was observed."
            )
            warnings.append(
                warning("counts_exceed_population", message, pointer, observation=index, count=counted, people=people)
            )
    share = attack_rate(system, final)
    if share > max(0.5, 2 * shown) and structure.burns_out:
        message = (
            f"This fit has {min(1, share):.0%} of the population infected by the last observation, though the counts "
            f"show {100 * seen:.2g}%. It ends the wave by running out of susceptible people. If that is not plausible, "
            "check the population, fix reporting, or free a change of transmission."
        )
        warnings.append(
            warning("most_already_infected", message, pointer, attack_rate=min(1, share), observed_share=seen)
        )
    return warnings
