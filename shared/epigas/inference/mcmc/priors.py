"""The priors of a fit's unknowns, and coordinates in which they are all standard normal."""

import math
from collections.abc import Iterator

import numpy as np

from epigas.arrays import Floats
from epigas.errors import Fault, InputError, within
from epigas.inference.likelihoods import GAUSSIAN, MOST_DISPERSION
from epigas.inference.parameters import SHARES, Parameter
from epigas.inference.problem import FitProblem
from epigas.schema.fits import Free
from epigas.schema.uncertainty import AnyDistribution, Gamma, Lognormal, Normal, Uniform
from epigas.uncertainty.distributions import LARGEST_SCORE, RARE_SCORE, Marginal, impossible_tail_error

_TENFOLD = math.log(10)
_INVERSE_DISPERSION = Gamma(kind="gamma", mean=0.2, sd=0.2)  # which is exponential


class Priors:
    """The unknowns are the free parameters, then the noises that are estimated, then the size of any drift."""

    def __init__(self, problem: FitProblem, free: list[Free]) -> None:
        self._problem, self.free, likelihood = problem, len(free), problem.likelihood
        self._reciprocal: list[int] = []
        self.paths, self._marginals = [each.path for each in free], []
        for index, (given, parameter) in enumerate(zip(free, problem.space.parameters, strict=True)):
            with within("free", index, "prior"):
                self._marginals.append(Marginal(_bounded(given.prior or _weak(parameter, given), given)))
        for index, (given, parameter) in enumerate(zip(free, problem.space.parameters, strict=True)):
            if given.prior:
                self._check_possible(index)
            least, most = -math.inf if parameter.signed else 0.0, _most(parameter)
            marginal = self._marginals[index]
            ends = {"low": least} if marginal.low < least else {}
            ends |= {"high": most} if marginal.high > most else {}
            self._marginals[index] = Marginal(marginal.distribution.model_copy(update=ends))
        for own in likelihood.estimated:
            kind = likelihood.kinds[own[0]]
            self._reciprocal += [len(self.paths)] * (kind not in GAUSSIAN)
            self.paths.append(f"observations.{own[0]}.{'sd' if kind in GAUSSIAN else 'dispersion'}")
            scale = float(np.abs(np.concatenate([problem.targets[each].values for each in own])).mean()) or 1.0
            weak = _within_tenfold(0.1 * scale if kind == "squares" else 0.3)
            self._marginals.append(Marginal(weak if kind in GAUSSIAN else _INVERSE_DISPERSION))
        self.noises = slice(self.free, len(self.paths))
        if problem.drift:
            self.paths.append("drift.size")
            self._marginals.append(Marginal(problem.drift.prior))

    def stated(self) -> Iterator[tuple[str, AnyDistribution]]:
        for place, (path, each) in enumerate(zip(self.paths, self._marginals, strict=True)):
            yield "1 / " * (place in self._reciprocal) + path, each.distribution

    def values(self, scores: Floats, first: int = 0) -> Floats:
        """The values at normal scores[row, unknown], for consecutive unknowns that begin with number `first`."""
        values, scores = np.empty(scores.shape), scores.clip(-LARGEST_SCORE, LARGEST_SCORE)
        for column, place in enumerate(range(first, first + scores.shape[1])):
            own = self._marginals[place].values(scores[:, column])
            values[:, column] = 1 / own.clip(1 / MOST_DISPERSION) if place in self._reciprocal else own
        return values

    def scores(self, values: Floats, first: int = 0) -> Floats:
        scores = np.empty(values.shape)
        for column, place in enumerate(range(first, first + values.shape[1])):
            own = values[:, column]
            scores[:, column] = self._marginals[place].scores(1 / own if place in self._reciprocal else own)
        return scores

    def noises_of(self, values: Floats) -> Floats:
        """Each target's noise parameter, as [row, target], from the values of all unknowns."""
        reporting = self._problem.space.of_observations(values, "reporting")
        return self._problem.likelihood.noises(values[:, self.noises], reporting)

    def _check_possible(self, index: int) -> None:
        space, parameter = self._problem.space, self._problem.space.parameters[index]
        middle = self.values(np.zeros((1, self.free)))[0]
        for side, score in (("low", -RARE_SCORE), ("high", RARE_SCORE)):
            values = middle.copy()
            values[index] = value = float(self._marginals[index].values(np.array(score)))
            if value > _most(parameter) or (value < 0 and not parameter.signed):
                most = _most(parameter)
                too_large = Fault("", f"It is at most {most:g}.", {"maximum": most})
                reason = Fault("", "It cannot be negative.", {"minimum": 0}) if value < 0 else too_large
            elif parameter.timed or self._fault(space.values(space.guess), index, value) is None:
                continue  # a start may come after an end that is free too
            elif (fault := self._fault(values, index, value)) is None:
                continue
            else:
                reason = fault
            raise impossible_tail_error(f"/free/{index}/prior", side, parameter.path, value, reason)

    def _fault(self, values: Floats, index: int, value: float) -> Fault | None:
        space, values[index] = self._problem.space, value
        try:
            space.variation.resolve_at(values[space.in_scenario].tolist())
        except InputError as error:
            fault = error.errors[0]
            return fault.amended(f"At /scenario{fault.pointer}: ")
        return None


def _most(parameter: Parameter) -> float:
    return 1.0 if parameter.keys[-1] in SHARES and not parameter.signed else math.inf


def _weak(parameter: Parameter, free: Free) -> AnyDistribution:
    """The weak default prior of a parameter that was given none."""
    if parameter.keys[-1] == "peak" and parameter.timed and free.low is free.high is None:  # one period, not two
        return Uniform(
            kind="uniform", low=(parameter.low + parameter.guess) / 2, high=(parameter.guess + parameter.high) / 2
        )
    if all(parameter.stated):
        return Uniform(kind="uniform", low=parameter.low, high=parameter.high)
    if parameter.low < 0:
        return Normal(kind="normal", mean=parameter.guess, sd=10 * (abs(parameter.guess) or 1))
    return _within_tenfold(parameter.guess)


def _within_tenfold(median: float) -> Lognormal:
    """A lognormal for which a factor of ten is one standard deviation."""
    mean = median * math.exp(_TENFOLD**2 / 2)
    return Lognormal(kind="lognormal", mean=mean, sd=mean * math.sqrt(math.expm1(_TENFOLD**2)))


def _bounded(prior: AnyDistribution, free: Free) -> AnyDistribution:
    low = max((each for each in (prior.low, free.low) if each is not None), default=None)
    high = min((each for each in (prior.high, free.high) if each is not None), default=None)
    if low is not None and high is not None and low >= high:
        raise InputError("", "This prior lies outside the parameter's own low and high. Give the bounds in one place.")
    return prior.model_copy(update={"low": low, "high": high})
