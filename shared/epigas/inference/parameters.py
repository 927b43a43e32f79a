"""The free parameters, and the coordinates in which they are searched.

A coordinate is asinh(value / knee): the logarithm of the value where that is well above the knee, so that
guesses may be wrong by powers of ten, but linear through zero. Times are nearly linear throughout.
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

_REACH = 1e6  # by default a parameter may be this many times smaller or larger than its guess
_SPREAD = math.log(300)  # and starts are drawn within this factor of it
SHARES = ("reporting", "floor", "share", "transmission_probability", "amplitude")


@dataclass(frozen=True)
class Parameter:
    path: str
    keys: Location
    guess: float
    low: float
    high: float
    knee: float
    stated: tuple[bool, bool]  # whether each bound is the user's or a natural one, rather than our default
    natural: tuple[bool, bool]  # whether each is as far as the parameter can go
    signed: bool  # whether it may be negative
    timed: bool  # whether it is a moment


class SearchSpace:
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
        """`model` and `system` are the scenario's. Any `drift` becomes its last intervention."""
        self._places, self._observations = PathReader(scenario, system), observations
        self.parameters = [self._parameter(f"/free/{i}", each, system) for i, each in enumerate(free)]
        check_distinct([each.keys for each in self.parameters], "/free/{}/path")
        self._knees = np.array([each.knee for each in self.parameters])
        self.guess, self.low, self.high = (
            self.point(np.array([getattr(each, name) for each in self.parameters])) for name in ("guess", "low", "high")
        )
        self.in_scenario = [place for place, each in enumerate(self.parameters) if each.keys[0] != "observations"]
        places = [self.parameters[place].keys for place in self.in_scenario]
        kept = interventions_at(places)
        if drift:
            kept.add(len(scenario.interventions))
            scenario = scenario.model_copy(update={"interventions": [*scenario.interventions, drift]})
        self.variation, self.whole_variation = (
            Variation(scenario, model, places, limits, kept=kept),
            partial(Variation, scenario, model, places, limits, whole=True, kept=kept),
        )

    def point(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self._knees))

    def values(self, point: Floats) -> Floats:
        return np.asarray(self._knees * np.sinh(point))

    def inside(self, point: Floats) -> Floats:
        """The nearest point that is strictly within the bounds."""
        margin = 1e-9 * (self.high - self.low)
        return point.clip(self.low + margin, self.high - margin)

    def draw(self, unit: Floats) -> Floats:
        """Points from uniform numbers: anywhere between stated bounds, and otherwise round the guess."""
        stated = np.array([all(each.stated) for each in self.parameters])
        low = np.where(
            stated, np.maximum(self.low, self.high - 6 * _SPREAD), np.maximum(self.low, self.guess - _SPREAD)
        )
        high = np.where(stated, self.high, np.minimum(self.high, self.guess + _SPREAD))
        return self.inside(low + unit * (high - low))

    def scenario(self, values: Floats) -> Scenario:
        return self.variation.scenario(values[self.in_scenario].tolist())

    def resolved(self, point: Floats, **timing: float) -> tuple[Model, System]:
        return self.variation.resolve_at(self.values(point)[self.in_scenario].tolist(), **timing)

    def of_observations(self, values: Floats, *field: str) -> Floats:
        """A number of each observation, such as its `reporting`, as [..., observation] for values[..., parameter]."""
        numbers = np.empty((*values.shape[:-1], len(self._observations)))
        numbers[:] = [_number(each, field) or 0.0 for each in self._observations]
        for place, each in enumerate(self.parameters):
            if each.keys[0] == "observations" and each.keys[2:] == field:
                numbers[..., int(each.keys[1])] = values[..., place]
        return numbers

    def _parameter(self, pointer: str, free: Free, system: System) -> Parameter:
        keys, guess = self._locate(f"{pointer}/path", free.path, system)
        low, high = _natural_bounds(keys, guess, system)
        timed = keys[0] == "interventions" and keys[-1] in ("start", "end", "peak")
        least, most = (low if free.low is None else free.low), (high if free.high is None else free.high)
        if not timed and high is not None and most is not None:
            most = min(most, high)
        scale = abs(guess) or min(1.0, abs(most or 1))
        if least is not None and most is not None and least > 0 and not least <= guess <= most:
            scale = math.sqrt(abs(least * most))
        stated = (least is not None, most is not None)
        signed = keys[:2] == ("model", "parameters") or keys[-1] in ("value", "peak")
        least = (-scale * _REACH if guess < 0 else min(scale, abs(most or scale)) / _REACH) if least is None else least
        most = min(1e15, max(scale, least) * _REACH) if most is None else most
        if not least < most or (least < 0 and not signed):
            raise InputError(
                f"{pointer}/low", f"{free.path} needs 0 ≤ low < high, but they are {least:g} and {most:g}."
            )
        knee = max(most, -least) if timed else scale if least < 0 else max(least, scale / _REACH)
        natural = (not signed and least <= 1e-5 * scale, high is not None and most >= high and not timed)
        guess = min(most, max(least, guess or scale * (not timed)))
        return Parameter(free.path, keys, guess, least, most, knee, stated, natural, signed, timed)

    def _locate(self, pointer: str, path: str, system: System) -> tuple[Location, float]:
        if path.startswith("observations"):
            count = len(self._observations)
            match = re.fullmatch(r"observations\.([0-9]{1,3})\.(reporting|delay\.mean|delay\.sd)", path)
            if match is None or int(match[1]) >= count:
                detail = f"Write it as observations.N.reporting, .delay.mean or .delay.sd, with N under {count}."
                raise InputError(pointer, detail)
            field = match[2].split(".")
            if (guess := _number(self._observations[int(match[1])], field)) is None:
                raise InputError(pointer, f"Observation {match[1]} has no delay. Write a first guess there.")
            return ("observations", int(match[1]), *field), guess
        keys, value = self._places.locate(path, pointer)
        if isinstance(value, datetime.date) and system.start_date:
            value = (value - system.start_date).days
        if is_fixed(keys):
            raise InputError(pointer, f"{path} cannot be fitted. Free a rate, a period, a count or a time.")
        if not isinstance(value, int | float):
            raise InputError(pointer, f"The scenario gives no number at {path}. Write a first guess there.")
        return keys, float(value)


def _number(observation: Observation, field: Sequence[str]) -> float | None:
    holder = observation.delay if field[0] == "delay" else observation
    return float(getattr(holder, field[-1])) if holder else None


def _natural_bounds(keys: Location, guess: float, system: System) -> tuple[float | None, float | None]:
    if keys[:2] == ("model", "parameters"):
        return None, None
    if keys[-1] in SHARES:
        return 0.0, 1.0
    if keys[0] == "interventions" and keys[-1] in ("start", "end"):
        return 0.0, max(guess, system.duration)
    if keys[0] == "interventions" and keys[-1] == "peak":
        period = next(
            (each.period for each in system.modulations if isinstance(each, Season) and each.index == keys[1]), 365.25
        )
        return guess - period, guess + period
    return None, None
