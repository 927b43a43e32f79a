"""A user's own model: its transitions checked and turned into a structure."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from epigas.errors import InputError, Location, pointer_to, require
from epigas.kernels.core import table as t
from epigas.models.base import Model
from epigas.models.repeat_contact.model import CLOCKS
from epigas.schema import compartments as given
from epigas.schema.base import Notice, Request
from epigas.system.formulas import NAME, Formula, Value
from epigas.system.population import Population
from epigas.system.structure import ONE, Arrival, Infection, Progression, Structure, Transition
from epigas.system.system import System


class CompartmentsModel(Model):
    spec: given.Compartments
    source = "Your own"
    example = {
        "model": {
            "kind": "compartments",
            "compartments": ["S", "E", "I", "R", "D"],
            "parameters": {"beta": 0.5, "latent": 4, "gamma": 0.2, "fatality": 0.01},
            "transitions": [
                {"kind": "infection", "source": "S", "target": "E", "rate": "beta", "by": {"I": 1}},
                {"kind": "progression", "source": "E", "target": "I", "rate": "1 / latent", "stages": 3},
                {
                    "kind": "progression",
                    "source": "I",
                    "split": {"R": "1 - fatality", "D": "fatality"},
                    "rate": "gamma",
                },
            ],
        },
        "population": 100_000,
        "initial": {"I": 10},
    }
    signed_parameters = True  # the formulas that use them are checked

    def __init__(self, spec: given.Compartments, varied: Sequence[Location] = ()) -> None:
        """A rate, weight or share at a `varied` place becomes a parameter, so that the structure can stay."""
        super().__init__(spec)
        self._varied, self._strength = varied, 1.0
        self._lifted = {("model", *place) for place in varied if place[0] == "transitions" and place[2:] != ("stages",)}
        self._names(("model", "compartments"), spec.compartments)
        for name in spec.parameters:
            if not NAME.fullmatch(name) or name == "transmission":
                raise InputError(
                    pointer_to("model", "parameters", name),
                    "Name a parameter with letters, digits and underscores, a letter first, and not `transmission`.",
                )
        transitions = tuple(
            self._transition(("model", "transitions", i), each) for i, each in enumerate(spec.transitions)
        )
        infected = None if spec.infected is None else self._names(("model", "infected"), spec.infected)
        self.structure = Structure(tuple(spec.compartments), transitions, infected)
        self.rates = tuple(spec.parameters)
        if t.INFECTION_CLOCK in self.structure.laws:
            self.methods = ()
        staged = [each.source for each in transitions if isinstance(each, Progression) and each.stages > 1]
        if len(set(staged)) < len(staged):
            raise InputError("/model/transitions", "Give stages to only one progression out of each compartment.")

    @property
    def title(self) -> str:
        return self.kind + " with the infection clock" * (not self.methods)

    def varying(self, places: Sequence[Location]) -> Self:
        return type(self)(self.spec, places)

    def with_spec(self, spec: given.Compartments) -> Self:
        if any(place[0] == "transitions" and place[2:] == ("stages",) for place in self._varied):
            return type(self)(spec, self._varied)
        model = copy.copy(self)
        model.spec = spec
        return model

    def with_strength(self, strength: float) -> Self:
        carriers = self.structure.carriers
        for each in self.structure.transitions:
            if isinstance(each, Arrival) and each.target in carriers and not carriers.issuperset(each.per):
                raise InputError(
                    "/model/doubling_time",
                    f"doubling_time cannot be used where {each.target} is fed per people who are not infectious "
                    "themselves. Leave it out, and give the infection rates.",
                )
        model = copy.copy(self)
        model._strength = strength  # not an r0, which is infinite where some never recover
        return model

    def infection_scale(self, system: System) -> float:
        return super().infection_scale(system) if self.spec.doubling_time is None else self._strength

    def warnings(self, system: System) -> list[Notice]:
        arrivals = [each for each in self.structure.transitions if isinstance(each, Arrival)]
        shed = {each.target for each in arrivals if set(each.per) - {each.target}} & self.structure.infectious
        if not shed:
            return []
        message = (
            f"Arrivals into {', '.join(sorted(shed))} are taken as infectious people. If they stand for a reservoir, "
            "such as water, then the population, the peak, the count of infections, r0, rt and theory are not those "
            "of people. Read the compartments' own series instead."
        )
        return [Notice(code="arrivals_are_cases", message=message)]

    def parameters(self, population: Population) -> dict[str, Value]:
        values: dict[str, Value] = {_dotted(path): _found(self.spec, path[1:]) for path in sorted(self._lifted)}
        for name, value in sorted(self.spec.parameters.items()):
            if not isinstance(value, given.ByGroup):
                values[name] = value
                continue
            pointer = pointer_to("model", "parameters", name, "values")
            if not population.names:
                raise InputError(pointer, "A by_group parameter needs the scenario to have groups.")
            for group in value.values:
                require(pointer + pointer_to(group), "group", group, population.names)
            if missing := [group for group in population.listed if group not in value.values]:
                raise InputError(pointer, f"Give a value for every group. Missing: {', '.join(missing)}.")
            values[name] = np.array([value.values[group] for group in population.names])
        for each in self.structure.infections:
            if np.ndim(each.fading_rate(values)):
                raise InputError(each.fading_rate.pointer, "staleness_rate cannot differ by group. Give one value.")
        return values

    def _compartment(self, path: Location, name: str) -> str:
        require(pointer_to(*path), "compartment", name, self.spec.compartments)
        return name

    def _names(self, path: Location, names: list[str]) -> tuple[str, ...]:
        for place, name in enumerate(names):
            if self._compartment((*path, place), name) in names[:place]:
                raise InputError(pointer_to(*path, place), f"{name} is listed twice. List it once.")
        return tuple(sorted(names))

    def _formula(self, path: Location, text: float | str) -> Formula:
        if path in self._lifted:
            return Formula(_dotted(path), pointer_to(*path))
        formula = Formula(text.strip() if isinstance(text, str) else repr(text), pointer_to(*path))
        for name in sorted(formula.names):
            if name in self.spec.compartments and name not in self.spec.parameters:
                raise InputError(formula.pointer, f"{name} is a compartment. A rate may use only parameters.")
            require(formula.pointer, "parameter", name, self.spec.parameters)
        return formula

    def _weights(self, path: Location, weights: dict[str, float | str]) -> tuple[tuple[str, Formula], ...]:
        return tuple(
            (self._compartment((*path, name), name), self._formula((*path, name), weights[name]))
            for name in sorted(weights)
        )

    def _transition(self, path: Location, each: given.Infection | given.Progression | given.Arrival) -> Transition:
        rate = self._formula((*path, "rate"), each.rate)
        if each.target is not None:
            self._compartment((*path, "target"), each.target)
        if isinstance(each, given.Arrival):
            return Arrival(each.target, rate, self._names((*path, "per"), each.per or []), each.name)
        if self._compartment((*path, "source"), each.source) == each.target:
            raise InputError(pointer_to(*path, "target"), "Give a target that differs from the source.")
        if isinstance(each, given.Progression):
            targets = self._weights((*path, "split"), each.split) if each.split else ((each.target, ONE),)
            return Progression(each.source, targets, rate, each.stages, each.name)
        common = (each.source, each.target, rate, self._weights((*path, "by"), each.by))
        if isinstance(each.law, given.SaturatingLaw):
            reach = self._formula((*path, "law", "reach"), each.law.reach)
            return Infection(*common, t.SATURATING, reach=reach, name=each.name)
        if isinstance(each.law, given.RepeatContactLaw):
            staleness = self._formula((*path, "law", "staleness_rate"), each.law.staleness_rate)
            return Infection(*common, CLOCKS[each.law.clock], fading_rate=staleness, name=each.name)
        return Infection(*common, t.DENSITY if each.law.kind == "density" else t.MASS_ACTION, name=each.name)


def _dotted(path: Location) -> str:
    return ".".join(map(str, path))


def _found(node: Any, path: Location) -> Any:
    for key in path:
        node = getattr(node, str(key)) if isinstance(node, Request) else node[key]
    return node
