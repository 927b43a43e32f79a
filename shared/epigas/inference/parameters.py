"""The free parameters, and the coordinates in which they are searched.

A coordinate is asinh(value / knee): the logarithm of the value where that is well above the knee, so that
guesses may be wrong by powers of ten, but linear through zero. Times are nearly linear throughout.
"""

import datetime
import math
import re
from dataclasses import dataclass

import numpy as np

from epigas.errors import InputError, Location
from epigas.kernels.jit import Floats
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.places import Places, check_distinct
from epigas.models.variation import Variation
from epigas.schema.fits import FitRequest, Free
from epigas.schema.scenario import Scenario
from epigas.system.interventions import Season
from epigas.system.system import System

_REACH = 1e6  # by default a parameter may be this many times smaller or larger than its guess
_SPREAD = math.log(300)  # and starts are drawn within this factor of it
_SHARES = ("reporting", "floor", "share", "transmission_probability", "amplitude")
_FIXED = ("duration", "output_step", "start_date", "stages")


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


class SearchSpace:
    def __init__(self, request: FitRequest, model: Model, system: System, limits: Limits) -> None:
        self._places, self._request = Places(request.scenario, system), request
        self.parameters = [self._parameter(f"/free/{i}", each, system) for i, each in enumerate(request.free)]
        check_distinct([each.keys for each in self.parameters], "/free/{}/path")
        self._knees = np.array([each.knee for each in self.parameters])
        self.guess, self.low, self.high = (
            np.arcsinh(np.array([getattr(each, name) for each in self.parameters]) / self._knees)
            for name in ("guess", "low", "high")
        )
        self._in_scenario = [place for place, each in enumerate(self.parameters) if each.keys[0] != "observations"]
        places = [self.parameters[place].keys for place in self._in_scenario]
        self._variation = Variation(request.scenario, model, places, limits)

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

    def scenario(self, point: Floats) -> Scenario:
        return self._variation.scenario(self.values(point)[self._in_scenario].tolist())

    def resolved(self, point: Floats, **timing: float) -> tuple[Model, System]:
        return self._variation.at(self.values(point)[self._in_scenario].tolist(), **timing)

    def reporting(self, point: Floats) -> list[float]:
        shares = [each.reporting for each in self._request.observations]
        for each, value in zip(self.parameters, self.values(point).tolist(), strict=True):
            if each.keys[0] == "observations":
                shares[int(each.keys[1])] = value
        return shares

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
        return Parameter(free.path, keys, guess, least, most, knee, stated, natural)

    def _locate(self, pointer: str, path: str, system: System) -> tuple[Location, float]:
        observations = self._request.observations
        if path.startswith("observations"):
            match = re.fullmatch(r"observations\.([0-9]{1,3})\.reporting", path)
            if match is None or int(match[1]) >= len(observations):
                raise InputError(pointer, f"Write it as observations.N.reporting, with N under {len(observations)}.")
            return ("observations", int(match[1]), "reporting"), observations[int(match[1])].reporting
        keys, value = self._places.locate(path, pointer)
        if isinstance(value, datetime.date) and system.start_date and keys[-1] not in _FIXED:
            value = (value - system.start_date).days
        if keys[0] == "country" or (keys[-1] in _FIXED and keys[:2] != ("model", "parameters")):
            raise InputError(pointer, f"{path} cannot be fitted. Free a rate, a period, a count or a time.")
        if not isinstance(value, int | float):
            raise InputError(pointer, f"The scenario gives no number at {path}. Write a first guess there.")
        return keys, float(value)


def _natural_bounds(keys: Location, guess: float, system: System) -> tuple[float | None, float | None]:
    if keys[:2] == ("model", "parameters"):
        return None, None
    if keys[-1] in _SHARES:
        return 0.0, 1.0
    if keys[0] == "interventions" and keys[-1] in ("start", "end"):
        return 0.0, max(guess, system.duration)
    if keys[0] == "interventions" and keys[-1] == "peak":
        period = next(
            (each.period for each in system.modulations if isinstance(each, Season) and each.index == keys[1]), 365.25
        )
        return guess - period, guess + period
    return None, None
