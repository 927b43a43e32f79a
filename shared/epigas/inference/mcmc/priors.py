"""The priors of a posterior's unknowns, and the coordinates in which it is sampled.

Those coordinates are *normal scores*. An unknown's score is the standard normal quantile that matches its value's
quantile under the prior. So every prior becomes an independent standard normal, and there are no bounds to step over.
`analyses/fits/posterior.py` makes one `Priors`, which the rest of `mcmc` uses.
"""

import math
from collections.abc import Iterator

import numpy as np

from epigas.arrays import Floats
from epigas.errors import Fault, InputError, within
from epigas.inference.likelihoods import GAUSSIAN_LOSSES, MOST_DISPERSION
from epigas.inference.parameters import PROPORTIONS, Parameter
from epigas.inference.problem import FitProblem
from epigas.schema.fits import Free
from epigas.schema.uncertainty import AnyDistribution, Gamma, Lognormal, Normal, Uniform
from epigas.uncertainty.distributions import LARGEST_SCORE, RARE_SCORE, Marginal, impossible_tail_error

# The default priors are chosen by judgement. They are meant to be weak, but to rule out values that are absurd.
_LOG_SD = math.log(10)  # of a positive unknown, so that a factor of ten is one standard deviation
_SIGNED_SD = 10  # of a parameter that may be negative, in multiples of its guess
_INVERSE_DISPERSION = Gamma(kind="gamma", mean=0.2, sd=0.2)  # which is exponential, and so includes Poisson counts
_SQUARES_SD = 0.1  # the median sd of Gaussian errors in the counts, as a share of the mean count
_LOG_SQUARES_SD = 0.3  # the median sd of Gaussian errors in log(1 + count)


class Priors:
    """The priors of all unknowns, which are in the order of `paths`.

    The first `free_count` are the free parameters. Then come the `noise_columns`, which are the observations' unknown
    dispersions and standard deviations. Last is the size of the steps of any drift, a random walk in transmission.
    """

    def __init__(self, problem: FitProblem) -> None:
        self._problem = problem
        self.free_count = len(problem.free)
        self.paths: list[str] = []
        self._marginals: list[Marginal] = []
        self._reciprocal_columns: list[int] = []  # the dispersions, whose prior is on 1 / value

        for index, (requested, parameter) in enumerate(zip(problem.free, problem.space.parameters, strict=True)):
            with within("free", index, "prior"):
                prior = requested.prior or _default_prior(parameter, requested)
                self._add(requested.path, _within_requested_bounds(prior, requested))
        for index, (requested, parameter) in enumerate(zip(problem.free, problem.space.parameters, strict=True)):
            if requested.prior:
                self._check_tails_are_possible(index)
            self._marginals[index] = _within_natural_bounds(self._marginals[index], parameter)

        for group in problem.likelihood.noise_groups:
            self._add_noise(group)
        self.noise_columns = slice(self.free_count, len(self.paths))
        if problem.drift:
            self._add("drift.size", problem.drift.size_prior)

    def distributions(self) -> Iterator[tuple[str, AnyDistribution]]:
        """List each prior for the result, with the name of what it is a prior on."""
        for column, (path, marginal) in enumerate(zip(self.paths, self._marginals, strict=True)):
            name = f"1 / {path}" if column in self._reciprocal_columns else path
            yield name, marginal.distribution

    def to_values(self, scores: Floats, first: int = 0) -> Floats:
        """Convert scores[row, unknown] to natural units, for consecutive unknowns that begin with number `first`."""
        values = np.empty(scores.shape)
        scores = scores.clip(-LARGEST_SCORE, LARGEST_SCORE)
        for column in range(scores.shape[1]):
            drawn = self._marginals[first + column].values(scores[:, column])
            is_reciprocal = first + column in self._reciprocal_columns
            values[:, column] = 1 / drawn.clip(min=1 / MOST_DISPERSION) if is_reciprocal else drawn
        return values

    def to_scores(self, values: Floats, first: int = 0) -> Floats:
        """The inverse of `to_values`."""
        scores = np.empty(values.shape)
        for column in range(values.shape[1]):
            is_reciprocal = first + column in self._reciprocal_columns
            drawn = 1 / values[:, column] if is_reciprocal else values[:, column]
            scores[:, column] = self._marginals[first + column].scores(drawn)
        return scores

    def scores_at_points(self, points: Floats) -> Floats:
        """Convert points[row, free parameter] from the optimisers' search coordinates to normal scores."""
        return self.to_scores(self._problem.space.to_values(points))

    def series_noises(self, values: Floats) -> Floats:
        """Give each observed series its noise parameter, as [row, series], from values[row, unknown]."""
        reporting = self._problem.space.observation_field(values, "reporting")
        return self._problem.likelihood.assemble_noises(values[:, self.noise_columns], reporting)

    def _add(self, path: str, prior: AnyDistribution) -> None:
        self.paths.append(path)
        self._marginals.append(Marginal(prior))

    def _add_noise(self, group: list[int]) -> None:
        """Add the unknown noise that the series with these indices share. It is named after the first of them."""
        kind = self._problem.likelihood.kinds[group[0]]
        if kind not in GAUSSIAN_LOSSES:
            self._reciprocal_columns.append(len(self.paths))
            self._add(f"observations.{group[0]}.dispersion", _INVERSE_DISPERSION)
            return
        median = _LOG_SQUARES_SD
        if kind == "squares":
            counts = np.concatenate([self._problem.observed_series[index].values for index in group])
            median = _SQUARES_SD * (float(np.abs(counts).mean()) or 1.0)
        self._add(f"observations.{group[0]}.sd", _wide_lognormal(median))

    def _check_tails_are_possible(self, index: int) -> None:
        """Refuse a prior with more than a one in a million chance, in either tail, of an impossible value."""
        path = self._problem.space.parameters[index].path
        for side, score in (("low", -RARE_SCORE), ("high", RARE_SCORE)):
            value = float(self._marginals[index].values(np.array(score)))
            reason = self._why_impossible(index, value)
            if reason is not None:
                raise impossible_tail_error(f"/free/{index}/prior", side, path, value, reason)

    def _why_impossible(self, index: int, value: float) -> Fault | None:
        space = self._problem.space
        parameter = space.parameters[index]
        if value < 0 and not parameter.may_be_negative:
            return Fault("", "It cannot be negative.", {"minimum": 0})
        maximum = _natural_maximum(parameter)
        if value > maximum:
            return Fault("", f"It is at most {maximum:g}.", {"maximum": maximum})
        if parameter.is_time:  # A start that is after the guessed end may be possible, if that end is free too.
            return None
        # The value is to blame only if it fails both beside the others' guesses and beside their prior medians.
        if self._scenario_fault(space.to_values(space.guess), index, value) is None:
            return None
        medians = self.to_values(np.zeros((1, self.free_count)))[0]
        return self._scenario_fault(medians, index, value)

    def _scenario_fault(self, others: Floats, index: int, value: float) -> Fault | None:
        """Say what is wrong, if anything, with the scenario that has one value among these others."""
        space = self._problem.space
        values = others.copy()
        values[index] = value
        try:
            space.variation.resolve_at(values[space.scenario_indices].tolist())
        except InputError as error:
            fault = error.errors[0]
            return fault.amended(f"At /scenario{fault.pointer}: ")
        return None


def _natural_maximum(parameter: Parameter) -> float:
    return 1.0 if parameter.keys[-1] in PROPORTIONS and not parameter.may_be_negative else math.inf


def _default_prior(parameter: Parameter, requested: Free) -> AnyDistribution:
    """The weak prior of a parameter that was given none."""
    is_seasonal_peak = parameter.is_time and parameter.keys[-1] == "peak"
    if is_seasonal_peak and requested.low is None and requested.high is None:
        # Its bounds span two periods, which would give the posterior two equal modes. This spans one.
        low = (parameter.low + parameter.guess) / 2
        high = (parameter.guess + parameter.high) / 2
        return Uniform(kind="uniform", low=low, high=high)
    if parameter.is_between_stated_bounds:
        return Uniform(kind="uniform", low=parameter.low, high=parameter.high)
    if parameter.low < 0:
        return Normal(kind="normal", mean=parameter.guess, sd=_SIGNED_SD * (abs(parameter.guess) or 1))
    return _wide_lognormal(parameter.guess)


def _wide_lognormal(median: float) -> Lognormal:
    mean = median * math.exp(_LOG_SD**2 / 2)
    return Lognormal(kind="lognormal", mean=mean, sd=mean * math.sqrt(math.expm1(_LOG_SD**2)))


def _within_requested_bounds(prior: AnyDistribution, requested: Free) -> AnyDistribution:
    """Truncate a prior to the `low` and `high` that the request gives its parameter."""
    low = max((bound for bound in (prior.low, requested.low) if bound is not None), default=None)
    high = min((bound for bound in (prior.high, requested.high) if bound is not None), default=None)
    if low is not None and high is not None and low >= high:
        raise InputError("", "This prior lies outside the parameter's own low and high. Give the bounds in one place.")
    return prior.model_copy(update={"low": low, "high": high})


def _within_natural_bounds(marginal: Marginal, parameter: Parameter) -> Marginal:
    """Cut off any tail of a prior that makes a rate negative or a proportion more than 1."""
    bounds = {}
    if marginal.low < 0 and not parameter.may_be_negative:
        bounds["low"] = 0.0
    if marginal.high > _natural_maximum(parameter):
        bounds["high"] = _natural_maximum(parameter)
    return Marginal(marginal.distribution.model_copy(update=bounds))
