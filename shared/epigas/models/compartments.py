"""The `compartments` model, whose compartments, parameters and transitions the user writes in the request.

This checks that description (the *spec*), and turns it into a `Structure`, which is all that the solvers and the theory
need. R0 then comes from the next-generation matrix. A *location* is the keys that lead to a value in the scenario, such
as ("model", "transitions", 0, "rate"). Each error names one, as a JSON *pointer* such as /model/transitions/0/rate.

The `outside` compartments are those that do not count among the living people, such as the dead, vectors and water.
"""

import copy
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError, Location, pointer_to, require_known
from epigas.kernels.core.table import DENSITY, INFECTION_CLOCK, MASS_ACTION, SATURATING
from epigas.models.base import Model
from epigas.models.repeat_contact.model import CLOCKS
from epigas.schema import compartments as schema
from epigas.schema.base import Request
from epigas.solvers.trajectory import Trajectory
from epigas.system.formulas import NAME, Formula, Value
from epigas.system.population import Population
from epigas.system.scope import Scope
from epigas.system.structure import Structure
from epigas.system.system import System
from epigas.system.transitions import ONE, Arrival, Flow, Infection, Progression, Transition
from epigas.theory import thresholds
from epigas.theory.rt import fill_rt_gaps

_MOST_NAMED_IN_CYCLE = 20  # chosen by judgement: more would make the error about circular formulas too long to read


class CompartmentsModel(Model):
    """A user's own model. Making one checks its spec, and raises an `InputError` at the first fault."""

    spec: schema.Compartments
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
    can_broadcast = True  # `parameters` only passes numbers on, so it works as well on columns of them
    r0_is_next_generation = True
    signed_parameters = True  # a parameter may be negative, since the rates that are made from it are checked instead

    def __init__(self, spec: schema.Compartments, varied: Sequence[Location] = ()) -> None:
        """`varied` are the locations within the spec that a sweep or a fit will change.

        A rate, weight or share there becomes a parameter, named by its dotted path. One structure then serves for all
        of its values.
        """
        super().__init__(spec)
        self._varied = varied
        self._made_parameters = {("model", *location) for location in varied if _holds_formula(location)}
        self._compartments(("model", "compartments"), spec.compartments)
        _check_parameter_names(spec)
        self._known_names = dict.fromkeys([*spec.parameters, *spec.compartments, "N", "t", "pi"])
        self.structure = self._structure()
        _check_susceptible(spec, self.structure)
        _check_stages(self.structure)
        self.rates = tuple(spec.parameters)
        # On the *infection clock*, transmission fades with the time since each case was infected. In a user's model
        # only the ODE follows that age, so no stochastic method can run it.
        if INFECTION_CLOCK in self.structure.laws:
            self.has_exact_process = False
            self.binomial_solver = None

    @property
    def title(self) -> str:
        return self.kind if self.has_exact_process else f"{self.kind} with the infection clock"

    def varying(self, locations: Sequence[Location]) -> Self:
        return type(self)(self.spec, locations)

    def with_spec(self, spec: schema.Compartments) -> Self:
        """Keep the structure, unless a number of stages varies, which changes it."""
        if any(map(_holds_stages, self._varied)):
            return type(self)(spec, self._varied)
        model = copy.copy(self)
        model.spec = spec
        return model

    def r0(self, system: System) -> float | None:
        """R0, or None where it is 0 only because the disease-free state has nobody to infect."""
        r0 = super().r0(system)
        if r0 == 0 and _why_nobody_to_infect(system):
            return None
        return r0

    def solve(
        self, system: System, times: Floats | None = None, with_rt: bool = False, seconds: float = 10
    ) -> Trajectory:
        """Solve the ODE. If Rt is asked for, fill it in too at the times when nobody is infectious."""
        trajectory = super().solve(system, times, with_rt, seconds)
        # A solve that recorded `flows` has already taken Rt from the next-generation matrix at every output time.
        if with_rt and trajectory.flows is None:
            return fill_rt_gaps(system, trajectory)
        return trajectory

    def why_no_r0(self, system: System) -> str | None:
        if not (self.structure.infections or self.structure.declared_infected):
            return None  # the warning `infected_missing` already explains it
        return _why_nobody_to_infect(system) or (
            "No case is caused by another, or one case's offspring have no limit: cases may never leave, or a flow may "
            "not be in proportion to them while they are few. Check that `infected` names every infected compartment "
            "and `outside` every reservoir, and that each has a way out. A reservoir that keeps up the infection by "
            "itself has no r0 in people; read the growth rate."
        )

    def parameters(self, population: Population) -> dict[str, Value]:
        """Give the parameters that are numbers. Those that are formulas belong to the structure."""
        values: dict[str, Value] = {
            _dotted(location): _value_at(self.spec, location[1:]) for location in sorted(self._made_parameters)
        }
        for name, parameter in sorted(self.spec.parameters.items()):
            if isinstance(parameter, schema.ByGroup):
                values[name] = _values_by_group(name, parameter, population)
            elif not isinstance(parameter, schema.Formula):
                values[name] = parameter
        return values

    # Each of the following checks one part of the spec, and converts it.

    def _structure(self) -> Structure:
        spec = self.spec
        transitions = tuple(
            self._transition(("model", "transitions", index), transition)
            for index, transition in enumerate(spec.transitions)
        )
        infected = susceptible = None
        if spec.infected is not None:
            infected = self._compartments(("model", "infected"), spec.infected)
        if spec.susceptible is not None:
            susceptible = self._compartments(("model", "susceptible"), spec.susceptible)
        outside = frozenset(self._compartments(("model", "outside"), spec.outside or []))
        if len(outside) == len(spec.compartments):
            raise InputError("/model/outside", "Every compartment is outside. Leave at least one for the living.")
        return Structure(tuple(spec.compartments), transitions, infected, susceptible, outside, self._scope())

    def _require_compartment(self, location: Location, name: str) -> None:
        require_known(pointer_to(*location), "compartment", name, self.spec.compartments)

    def _compartments(self, location: Location, names: list[str]) -> tuple[str, ...]:
        """Check that a list names distinct compartments, and sort it."""
        for index, name in enumerate(names):
            self._require_compartment((*location, index), name)
            if name in names[:index]:
                raise InputError(pointer_to(*location, index), f"{name} is listed twice. List it once.")
        return tuple(sorted(names))

    def _formula(self, location: Location, written: float | str) -> Formula:
        """Parse a number or a formula, and check that it uses only known names."""
        pointer = pointer_to(*location)
        if location in self._made_parameters:
            return Formula(_dotted(location), pointer, is_name=True)
        text = written.strip() if isinstance(written, str) else repr(written)
        formula = Formula(text, pointer)
        for name in sorted(formula.names):
            require_known(formula.pointer, "parameter or compartment", name, self._known_names)
        return formula

    def _scope(self) -> Scope:
        """Say what each name stands for. A parameter that is defined by a formula comes after those that it uses."""
        definitions = {
            name: self._formula(("model", "parameters", name, "value"), parameter.value)
            for name, parameter in sorted(self.spec.parameters.items())
            if isinstance(parameter, schema.Formula)
        }
        uses = {name: sorted(formula.names & definitions.keys()) for name, formula in definitions.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]  # graphlib lists each name before the one that uses it
            chain = " uses ".join(cycle[:_MOST_NAMED_IN_CYCLE])
            detail = f"These formulas go round in a circle: {chain}. Give one a value of its own."
            raise InputError(definitions[cycle[0]].pointer, detail) from None
        numbers = tuple(sorted(self.spec.parameters.keys() - definitions.keys()))
        ordered_definitions = tuple((name, definitions[name]) for name in order)
        return Scope(tuple(sorted(self.spec.compartments)), numbers, ordered_definitions)

    def _weights(self, location: Location, weights: dict[str, float | str]) -> tuple[tuple[str, Formula], ...]:
        """Convert an infection's `by` or a progression's `split` to pairs of a compartment and a formula."""
        pairs = []
        for name in sorted(weights):
            self._require_compartment((*location, name), name)
            pairs.append((name, self._formula((*location, name), weights[name])))
        return tuple(pairs)

    def _transition(self, location: Location, written: schema.AnyTransition) -> Transition:
        rate = self._formula((*location, "rate"), written.rate)
        if written.target is not None:
            self._require_compartment((*location, "target"), written.target)
        if isinstance(written, schema.Arrival):
            per = self._compartments((*location, "per"), written.per or [])
            return Arrival(written.target, rate, per, written.name)

        if written.source is not None:
            self._require_compartment((*location, "source"), written.source)
            if written.source == written.target:
                raise InputError(pointer_to(*location, "target"), "Give a target that differs from the source.")
        if isinstance(written, schema.Flow):
            return Flow(written.source, written.target, rate, written.name)
        if isinstance(written, schema.Progression):
            split = written.split
            targets = self._weights((*location, "split"), split) if split else ((written.target, ONE),)
            return Progression(written.source, targets, rate, written.stages, written.name)
        return self._infection(location, written, rate)

    def _infection(self, location: Location, written: schema.Infection, rate: Formula) -> Infection:
        """Convert an infection. Its *law* says how the force of infection depends on the number infectious, I.

        The force is the rate times I / N under mass action, and times I under the density law. The saturating law has
        1 − e^(−reach I / N). Under repeat contacts, mass action fades at the `staleness_rate` as people meet again.
        """
        source, target, law = written.source, written.target, written.law
        by = self._weights((*location, "by"), written.by)
        if isinstance(law, schema.SaturatingLaw):
            reach = self._formula((*location, "law", "reach"), law.reach)
            return Infection(source, target, rate, by, SATURATING, reach=reach, name=written.name)
        if isinstance(law, schema.RepeatContactLaw):
            staleness = self._formula((*location, "law", "staleness_rate"), law.staleness_rate)
            return Infection(source, target, rate, by, CLOCKS[law.clock], fading_rate=staleness, name=written.name)
        law_code = DENSITY if law.kind == "density" else MASS_ACTION
        return Infection(source, target, rate, by, law_code, name=written.name)


def _check_parameter_names(spec: schema.Compartments) -> None:
    """Refuse a name that a formula cannot hold, and `transmission`, by which interventions scale all infection."""
    for name in spec.parameters:
        if not NAME.fullmatch(name) or name == "transmission":
            raise InputError(
                pointer_to("model", "parameters", name),
                "Name a parameter with letters, digits and underscores, a letter first, and not `transmission`.",
            )


def _check_susceptible(spec: schema.Compartments, structure: Structure) -> None:
    """Refuse a compartment that is declared susceptible, but is infected or does not hold people."""
    for index, name in enumerate(spec.susceptible or ()):
        if name in structure.outside:
            fault = "outside, where there are no people"
        elif name in structure.infected | structure.infectious:
            fault = "infected"
        else:
            continue
        raise InputError(f"/model/susceptible/{index}", f"{name} is {fault}. Leave it out of susceptible.")


def _check_stages(structure: Structure) -> None:
    """Refuse two Erlang-distributed ways out of one compartment, which can be divided into stages in only one way."""
    staged_sources = [
        transition.source
        for transition in structure.transitions
        if isinstance(transition, Progression) and transition.stages > 1
    ]
    if len(set(staged_sources)) < len(staged_sources):
        raise InputError("/model/transitions", "Give stages to only one progression out of each compartment.")


def _values_by_group(name: str, parameter: schema.ByGroup, population: Population) -> Floats:
    """Give a parameter's values as [group], or as [variant, group] if any of them is a column of variants."""
    pointer = pointer_to("model", "parameters", name, "values")
    if not population.names:
        raise InputError(pointer, "A by_group parameter needs the scenario to have groups.")
    for group in parameter.values:
        require_known(pointer + pointer_to(group), "group", group, population.names)
    missing = [group for group in population.listed if group not in parameter.values]
    if missing:
        raise InputError(pointer, f"Give a value for every group. Missing: {', '.join(missing)}.")
    in_order = [parameter.values[group] for group in population.names]
    return np.hstack(np.broadcast_arrays(*in_order))


def _why_nobody_to_infect(system: System) -> str | None:
    """Give the reason why an R0 of 0 is an artefact of the disease-free state, or None if it is a true 0."""
    structure = system.structure
    susceptible_vectors = structure.at_risk & structure.outside
    empty = sorted(susceptible_vectors - system.population.present)
    if empty:
        return f"It is worked out with {', '.join(empty)} as at the start, which is empty. Fill it in `initial`."
    spreads_from_initial_state = thresholds.reproduction_number(system.without_interventions, system.start)
    if spreads_from_initial_state:
        return (
            f"With everyone in {', '.join(structure.fully_susceptible)}, no infection can spread. List all "
            "compartments of people who were never infected or vaccinated in the model's `susceptible`."
        )
    return None


def _holds_stages(location: Location) -> bool:
    """Whether a location within the spec is a progression's number of stages."""
    return location[0] == "transitions" and location[2:] == ("stages",)


def _holds_formula(location: Location) -> bool:
    """Whether a location within the spec is a transition's rate, weight or share, or a parameter's formula."""
    if location[0] == "transitions":
        return not _holds_stages(location)
    return location[0] == "parameters" and location[2:] == ("value",)


def _dotted(location: Location) -> str:
    return ".".join(map(str, location))


def _value_at(node: Any, location: Location) -> Any:
    for key in location:
        node = getattr(node, str(key)) if isinstance(node, Request) else node[key]
    return node
