"""A user's own model: its transitions checked and turned into a structure."""

import copy
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError, Location, pointer_to, require
from epigas.kernels.core import table as t
from epigas.models.base import Model
from epigas.models.repeat_contact.model import CLOCKS
from epigas.schema import compartments as given
from epigas.schema.base import Request
from epigas.solvers.trajectory import Trajectory
from epigas.system.formulas import NAME, Formula, Value
from epigas.system.population import Population
from epigas.system.scope import Scope
from epigas.system.structure import Structure
from epigas.system.system import System
from epigas.system.transitions import ONE, Arrival, Flow, Infection, Progression, Transition
from epigas.theory import thresholds
from epigas.theory.rt import without_gaps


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
            "outside": ["D"],
        },
        "population": 100_000,
        "initial": {"I": 10},
    }
    takes_arrays = r0_is_of_table = True
    signed_parameters = True  # the formulas that use them are checked

    def __init__(self, spec: given.Compartments, varied: Sequence[Location] = ()) -> None:
        """A rate, weight or share at a `varied` place becomes a parameter, so that the structure can stay."""
        super().__init__(spec)
        self._varied = varied
        self._lifted = {("model", *place) for place in varied if _is_of_formula(place)}
        self._names(("model", "compartments"), spec.compartments)
        for name in spec.parameters:
            if not NAME.fullmatch(name) or name == "transmission":
                raise InputError(
                    pointer_to("model", "parameters", name),
                    "Name a parameter with letters, digits and underscores, a letter first, and not `transmission`.",
                )
        self._known = dict.fromkeys([*spec.parameters, *spec.compartments, "N", "t", "pi"])
        transitions = tuple(
            self._transition(("model", "transitions", i), each) for i, each in enumerate(spec.transitions)
        )
        infected = None if spec.infected is None else self._names(("model", "infected"), spec.infected)
        susceptible = None if spec.susceptible is None else self._names(("model", "susceptible"), spec.susceptible)
        outside = frozenset(self._names(("model", "outside"), spec.outside or []))
        if len(outside) == len(spec.compartments):
            raise InputError("/model/outside", "Every compartment is outside. Leave at least one for the living.")
        self.structure = Structure(tuple(spec.compartments), transitions, infected, susceptible, outside, self._scope())
        for place, name in enumerate(spec.susceptible or ()):
            if name in outside or name in self.structure.infected | self.structure.infectious:
                kind = "outside, where there are no people" if name in outside else "infected"
                raise InputError(f"/model/susceptible/{place}", f"{name} is {kind}. Leave it out of susceptible.")
        self.rates = tuple(spec.parameters)
        if t.INFECTION_CLOCK in self.structure.laws:
            self.has_exact_process = False
            self.binomial_solver = None
        staged = [each.source for each in transitions if isinstance(each, Progression) and each.stages > 1]
        if len(set(staged)) < len(staged):
            raise InputError("/model/transitions", "Give stages to only one progression out of each compartment.")

    @property
    def title(self) -> str:
        return self.kind if self.has_exact_process else f"{self.kind} with the infection clock"

    def varying(self, places: Sequence[Location]) -> Self:
        return type(self)(self.spec, places)

    def with_spec(self, spec: given.Compartments) -> Self:
        if any(place[0] == "transitions" and place[2:] == ("stages",) for place in self._varied):
            return type(self)(spec, self._varied)
        model = copy.copy(self)
        model.spec = spec
        return model

    def r0(self, system: System) -> float | None:
        r0 = super().r0(system)
        return None if r0 == 0 and _nobody_to_infect(system) else r0

    def solve(
        self, system: System, times: Floats | None = None, gauges: bool = False, seconds: float = 10
    ) -> Trajectory:
        trajectory = super().solve(system, times, gauges, seconds)
        return without_gaps(system, trajectory) if gauges and trajectory.flows is None else trajectory

    def why_no_r0(self, system: System) -> str | None:
        structure = self.structure
        if not (structure.infections or structure.declared_infected):
            return None  # the warning `infected_missing` already explains it
        return _nobody_to_infect(system) or (
            "No case is caused by another, or one case's offspring have no limit: cases may never leave, or a flow may "
            "not be in proportion to them while they are few. Check that `infected` names every infected compartment "
            "and `outside` every reservoir, and that each has a way out. A reservoir that keeps up the infection by "
            "itself has no r0 in people; read the growth rate."
        )

    def parameters(self, population: Population) -> dict[str, Value]:
        values: dict[str, Value] = {_dotted(path): _found(self.spec, path[1:]) for path in sorted(self._lifted)}
        for name, value in sorted(self.spec.parameters.items()):
            if isinstance(value, given.Formula):
                continue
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
            values[name] = np.hstack(np.broadcast_arrays(*(value.values[group] for group in population.names)))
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
            return Formula(_dotted(path), pointer_to(*path), is_name=True)
        formula = Formula(text.strip() if isinstance(text, str) else repr(text), pointer_to(*path))
        for name in sorted(formula.names):
            require(formula.pointer, "parameter or compartment", name, self._known)
        return formula

    def _scope(self) -> Scope:
        defined = {
            name: self._formula(("model", "parameters", name, "value"), each.value)
            for name, each in sorted(self.spec.parameters.items())
            if isinstance(each, given.Formula)
        }
        try:
            order = [
                *TopologicalSorter(
                    {name: sorted(each.names & defined.keys()) for name, each in defined.items()}
                ).static_order()
            ]
        except CycleError as error:
            cycle = error.args[1][::-1]
            detail = f"These formulas go round in a circle: {' uses '.join(cycle[:20])}. Give one a value of its own."
            raise InputError(defined[cycle[0]].pointer, detail) from None
        numbers = tuple(sorted(self.spec.parameters.keys() - defined.keys()))
        return Scope(tuple(sorted(self.spec.compartments)), numbers, tuple((name, defined[name]) for name in order))

    def _weights(self, path: Location, weights: dict[str, float | str]) -> tuple[tuple[str, Formula], ...]:
        return tuple(
            (self._compartment((*path, name), name), self._formula((*path, name), weights[name]))
            for name in sorted(weights)
        )

    def _transition(self, path: Location, each: given.AnyTransition) -> Transition:
        rate = self._formula((*path, "rate"), each.rate)
        if each.target is not None:
            self._compartment((*path, "target"), each.target)
        if isinstance(each, given.Arrival):
            return Arrival(each.target, rate, self._names((*path, "per"), each.per or []), each.name)
        if each.source is not None and self._compartment((*path, "source"), each.source) == each.target:
            raise InputError(pointer_to(*path, "target"), "Give a target that differs from the source.")
        if isinstance(each, given.Flow):
            return Flow(each.source, each.target, rate, each.name)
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


def _nobody_to_infect(system: System) -> str | None:
    """The reason why an R0 of 0 is an artefact of the disease-free state; None if it is a true 0."""
    structure = system.structure
    if empty := sorted(structure.at_risk & structure.outside - system.population.present):
        return f"It is worked out with {', '.join(empty)} as at the start, which is empty. Fill it in `initial`."
    if thresholds.reproduction_number(system.plain, system.start):
        return (
            f"With everyone in {', '.join(structure.untouched)}, no infection can spread. List all compartments of "
            "people who were never infected or vaccinated in the model's `susceptible`."
        )
    return None


def _is_of_formula(place: Location) -> bool:
    return (
        place[2:] != ("stages",) if place[0] == "transitions" else place[0] == "parameters" and place[2:] == ("value",)
    )


def _dotted(path: Location) -> str:
    return ".".join(map(str, path))


def _found(node: Any, path: Location) -> Any:
    for key in path:
        node = getattr(node, str(key)) if isinstance(node, Request) else node[key]
    return node
