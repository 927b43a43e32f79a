"""A fit's free parameters, their bounds, and the coordinates in which the optimisers search for them.

*Values* are parameters in their natural units, and a *point* is the same parameters in search coordinates. A coordinate
is asinh(value / linear_scale). That is the logarithm of a value well above the linear scale, so a guess may be wrong by
powers of ten, but it is linear through zero. A time has so large a linear scale that it is nearly linear throughout.

`FitProblem` makes one `SearchSpace`, which every method of fitting uses. The *scenario* is the request's description of
the epidemic, and a *system* is a scenario resolved into the arrays that a solver needs. A *pointer* is a JSON pointer
to the field of the request that an error blames.
"""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError, Location
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.paths import PathReader, check_distinct, is_fixed
from epigas.models.variation import Variation, interventions_at
from epigas.schema.fits import Free, Observation
from epigas.schema.interventions import Curve
from epigas.schema.scenario import Scenario
from epigas.system.interventions import Season
from epigas.system.system import System

PROPORTIONS = ("reporting", "floor", "share", "transmission_probability", "amplitude")  # fields between 0 and 1

# These are chosen by judgement. Wider ranges forgive a worse guess, and waste more of the search on absurd values.
_DEFAULT_RANGE = 1e6  # by default a parameter may be this many times smaller or larger than its guess
_LARGEST_DEFAULT_BOUND = 1e15
_START_SPREAD = math.log(300)  # random starts are drawn within this distance of the guess, in search coordinates
_WIDEST_START_RANGE = 6 * _START_SPREAD  # or between stated bounds, but no further than this below the upper one

_NEARLY_ZERO = 1e-5  # of a parameter's order of magnitude: a lower bound under this is as good as zero
_BOUND_MARGIN = 1e-9  # of the range between the bounds: enough that rounding cannot take a point past one
_YEAR = 365.25  # days


@dataclass(frozen=True)
class Parameter:
    """One free parameter, with its guess and its bounds in natural units."""

    path: str  # as the request writes it, such as "model.r0"
    keys: Location  # the same path, as keys into the request
    guess: float
    low: float
    high: float
    linear_scale: float  # where its search coordinate turns from linear to logarithmic
    # A bound is stated if it comes from the user or from the parameter's meaning, and not from `_DEFAULT_RANGE`.
    low_is_stated: bool
    high_is_stated: bool
    # A bound is natural if the parameter could not go beyond it, so that there is no use in advising a wider one.
    low_is_natural: bool
    high_is_natural: bool
    may_be_negative: bool
    is_time: bool  # whether it is a day on which something happens

    @property
    def is_between_stated_bounds(self) -> bool:
        return self.low_is_stated and self.high_is_stated


class SearchSpace:
    """The free parameters of a fit. It converts between their values and search coordinates, and makes their scenarios.

    `guess`, `low` and `high` are points. A parameter lies either in the scenario or in an observation, and
    `scenario_indices` lists the first kind.
    """

    def __init__(
        self,
        scenario: Scenario,
        observations: Sequence[Observation],
        free: Sequence[Free],
        model: Model,
        system: System,
        limits: Limits,
        drift: Curve | None = None,
    ) -> None:
        """`model` and `system` are the scenario's. `limits` are the operator's bounds on a request's size.

        Any `drift`, a factor on transmission that varies with time, is added as the scenario's last intervention.
        """
        self._path_reader = PathReader(scenario, system)
        self._observations = observations
        self.parameters: list[Parameter] = []
        for index, requested in enumerate(free):
            keys, guess = self._locate(f"/free/{index}/path", requested.path, system)
            self.parameters.append(_bounded_parameter(f"/free/{index}", requested, keys, guess, system))
        check_distinct([parameter.keys for parameter in self.parameters], "/free/{}/path")

        self._linear_scales = np.array([parameter.linear_scale for parameter in self.parameters])
        self.guess = self.to_point(np.array([parameter.guess for parameter in self.parameters]))
        self.low = self.to_point(np.array([parameter.low for parameter in self.parameters]))
        self.high = self.to_point(np.array([parameter.high for parameter in self.parameters]))

        self.scenario_indices = [
            index for index, parameter in enumerate(self.parameters) if parameter.keys[0] != "observations"
        ]
        locations = [self.parameters[index].keys for index in self.scenario_indices]
        varied_interventions = interventions_at(locations)
        if drift:
            varied_interventions.add(len(scenario.interventions))
            scenario = scenario.model_copy(update={"interventions": [*scenario.interventions, drift]})
        # A variation remakes the system for other values. It would drop an intervention that has no effect, such as a
        # flat drift, unless that is `kept`.
        self.variation = Variation(scenario, model, locations, limits, kept=varied_interventions)
        # A stochastic process needs whole people. A scenario may be refused for that, so this variation is made only
        # when a particle filter asks for it.
        self.make_whole_variation = partial(
            Variation, scenario, model, locations, limits, whole=True, kept=varied_interventions
        )

    def to_point(self, values: Floats) -> Floats:
        """Convert values[..., parameter] to search coordinates."""
        return np.asarray(np.arcsinh(values / self._linear_scales))

    def to_values(self, point: Floats) -> Floats:
        """Convert point[..., parameter] to natural units."""
        return np.asarray(self._linear_scales * np.sinh(point))

    def clip_inside(self, point: Floats) -> Floats:
        """The nearest point that is strictly within the bounds."""
        margin = _BOUND_MARGIN * (self.high - self.low)
        return point.clip(self.low + margin, self.high - margin)

    def random_starts(self, uniforms: Floats) -> Floats:
        """Turn uniforms[..., parameter] into points: anywhere between stated bounds, and otherwise near the guess."""
        is_stated = np.array([parameter.is_between_stated_bounds for parameter in self.parameters])
        low = np.maximum(self.low, np.where(is_stated, self.high - _WIDEST_START_RANGE, self.guess - _START_SPREAD))
        high = np.where(is_stated, self.high, np.minimum(self.high, self.guess + _START_SPREAD))
        return self.clip_inside(low + uniforms * (high - low))

    def scenario(self, values: Floats) -> Scenario:
        """The scenario with these values of the free parameters written into it."""
        return self.variation.scenario(values[self.scenario_indices].tolist())

    def resolve(self, point: Floats, **timing: float) -> tuple[Model, System]:
        """The model and the system at this point, with any other `duration` or `output_step`."""
        return self.variation.resolve_at(self.to_values(point)[self.scenario_indices].tolist(), **timing)

    def observation_field(self, values: Floats, *field: str) -> Floats:
        """Look up a field of every observation, such as `reporting`: in `values` if it is free, or else in the request.

        It takes values[..., parameter], and returns [..., observation]. A field of a delay is 0 where there is no
        delay.
        """
        numbers = np.empty((*values.shape[:-1], len(self._observations)))
        numbers[:] = [_read_field(observation, field) or 0.0 for observation in self._observations]
        for index, parameter in enumerate(self.parameters):
            if parameter.keys[0] == "observations" and parameter.keys[2:] == field:
                observation_index = int(parameter.keys[1])
                numbers[..., observation_index] = values[..., index]
        return numbers

    def _locate(self, pointer: str, path: str, system: System) -> tuple[Location, float]:
        """Find the keys that a path stands for, and the number there, which is the first guess."""
        if path.startswith("observations"):
            return self._locate_in_observation(pointer, path)
        keys, value = self._path_reader.locate(path, pointer)
        if isinstance(value, datetime.date) and system.start_date:
            value = (value - system.start_date).days
        if is_fixed(keys):
            raise InputError(pointer, f"{path} cannot be fitted. Free a rate, a period, a count or a time.")
        if not isinstance(value, int | float):
            raise InputError(pointer, f"The scenario gives no number at {path}. Write a first guess there.")
        return keys, float(value)

    def _locate_in_observation(self, pointer: str, path: str) -> tuple[Location, float]:
        count = len(self._observations)
        match = re.fullmatch(r"observations\.(?P<index>[0-9]{1,3})\.(?P<field>reporting|delay\.mean|delay\.sd)", path)
        if match is None or int(match["index"]) >= count:
            detail = f"Write it as observations.N.reporting, .delay.mean or .delay.sd, with N under {count}."
            raise InputError(pointer, detail)
        index = int(match["index"])
        field = match["field"].split(".")
        guess = _read_field(self._observations[index], field)
        if guess is None:
            raise InputError(pointer, f"Observation {match['index']} has no delay. Write a first guess there.")
        return ("observations", index, *field), guess


def _read_field(observation: Observation, field: Sequence[str]) -> float | None:
    """Read a field of the observation or of its delay. A delay's field is None if there is no delay."""
    holder = observation.delay if field[0] == "delay" else observation
    return float(getattr(holder, field[-1])) if holder else None


def _bounded_parameter(pointer: str, requested: Free, keys: Location, guess: float, system: System) -> Parameter:
    """Settle a parameter's bounds. Each is the user's, or else a natural one, or else a default far from the guess."""
    is_time = keys[0] == "interventions" and keys[-1] in ("start", "end", "peak")
    # A season's `peak` is a day, which may come before day 0. The sign of a user's own parameter is unknown.
    may_be_negative = keys[:2] == ("model", "parameters") or keys[-1] in ("value", "peak")

    natural_low, natural_high = _natural_bounds(keys, guess, system)
    stated_low = natural_low if requested.low is None else requested.low
    stated_high = natural_high if requested.high is None else requested.high
    if not is_time and natural_high is not None and stated_high is not None:
        stated_high = min(stated_high, natural_high)

    size = _typical_size(guess, stated_low, stated_high)
    if stated_low is not None:
        low = stated_low
    elif guess < 0:
        low = -size * _DEFAULT_RANGE
    else:
        low = min(size, abs(stated_high or size)) / _DEFAULT_RANGE
    high = min(_LARGEST_DEFAULT_BOUND, max(size, low) * _DEFAULT_RANGE) if stated_high is None else stated_high
    if not low < high or (low < 0 and not may_be_negative):
        detail = f"{requested.path} needs 0 ≤ low < high, but they are {low:g} and {high:g}."
        raise InputError(f"{pointer}/low", detail)

    if is_time:
        linear_scale = max(high, -low)
    elif low < 0:
        linear_scale = size
    else:
        linear_scale = max(low, size / _DEFAULT_RANGE)

    if guess == 0:  # On a logarithmic scale, a search could hardly leave zero.
        guess = 0.0 if is_time else size
    return Parameter(
        path=requested.path,
        keys=keys,
        guess=min(high, max(low, guess)),
        low=low,
        high=high,
        linear_scale=linear_scale,
        low_is_stated=stated_low is not None,
        high_is_stated=stated_high is not None,
        low_is_natural=not may_be_negative and low <= _NEARLY_ZERO * size,
        high_is_natural=natural_high is not None and high >= natural_high and not is_time,
        may_be_negative=may_be_negative,
        is_time=is_time,
    )


def _typical_size(guess: float, low: float | None, high: float | None) -> float:
    """A parameter's order of magnitude: that of its guess, unless the guess is zero or is outside the bounds."""
    if low is not None and high is not None and low > 0 and not low <= guess <= high:
        return math.sqrt(abs(low * high))
    if guess != 0:
        return abs(guess)
    return min(1.0, abs(high or 1))


def _natural_bounds(keys: Location, guess: float, system: System) -> tuple[float | None, float | None]:
    """The lower and upper bounds that follow from what a parameter means, where there are any."""
    section, field = keys[0], keys[-1]
    if keys[:2] == ("model", "parameters"):  # The user named it, so its name tells nothing.
        return None, None
    if field in PROPORTIONS:
        return 0.0, 1.0
    if section == "interventions" and field in ("start", "end"):
        return 0.0, max(guess, system.duration)
    if section == "interventions" and field == "peak":
        period = _season_period(system, int(keys[1]))
        return guess - period, guess + period
    return None, None


def _season_period(system: System, intervention_index: int) -> float:
    for modulation in system.modulations:
        if isinstance(modulation, Season) and modulation.index == intervention_index:
            return modulation.period
    return _YEAR
