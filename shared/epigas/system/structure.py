"""The shape of a model: compartments and transitions, with formulas where the numbers will go."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from epigas.kernels.core.table import MASS_ACTION
from epigas.system.formulas import Formula

ONE, ZERO = Formula("1"), Formula("0")


@dataclass(frozen=True)
class Infection:
    source: str
    target: str
    rate: Formula
    by: tuple[tuple[str, Formula], ...] = (("I", ONE),)
    law: int = MASS_ACTION
    reach: Formula = ONE
    fading_rate: Formula = ZERO  # of staleness or decay
    floor: Formula = ZERO
    name: str | None = None


@dataclass(frozen=True)
class Progression:
    source: str
    targets: tuple[tuple[str | None, Formula], ...]  # with shares; None is out of the population
    rate: Formula
    stages: int = 1
    name: str | None = None


@dataclass(frozen=True)
class Arrival:
    target: str
    rate: Formula
    per: tuple[str, ...] = ()
    name: str | None = None


Transition = Infection | Progression | Arrival


@dataclass(frozen=True)
class Structure:
    compartments: tuple[str, ...]  # as listed
    transitions: tuple[Transition, ...]
    declared_infected: tuple[str, ...] | None = None

    def __hash__(self) -> int:
        return hash(self.identity)

    @cached_property
    def ordered(self) -> tuple[Transition, ...]:
        """The transitions in an order that does not depend on how they were listed."""
        return tuple(sorted(self.transitions, key=_order))

    @cached_property
    def identity(self) -> str:
        return repr((self.compartments, self.ordered, self.declared_infected))

    @cached_property
    def infections(self) -> tuple[Infection, ...]:
        return tuple(each for each in self.ordered if isinstance(each, Infection))

    @cached_property
    def laws(self) -> frozenset[int]:
        return frozenset(each.law for each in self.infections)

    @cached_property
    def infectious(self) -> frozenset[str]:
        return frozenset(name for each in self.infections for name, _ in each.by)

    @cached_property
    def carriers(self) -> frozenset[str]:
        """The infectious compartments, and those on a path from an infection's target to one of them.

        A path that reaches someone susceptible again has started afresh, so it does not count.
        """
        targets = {each.target for each in self.infections}
        afresh = {self.compartments[0], *(each.source for each in self.infections)}
        afresh -= targets | self.infectious | set(self.declared_infected or ())
        after = self._downstream(targets, afresh) - afresh
        return self.infectious | {name for name in after if self._downstream({name}, afresh) & self.infectious}

    @cached_property
    def regrowing(self) -> frozenset[str]:
        """Where a fraction of a person can multiply again: the carriers, and whoever leads to arrivals."""
        parents = {name for each in self.transitions if isinstance(each, Arrival) for name in each.per}
        return self.carriers | {name for name in self.compartments if self._downstream({name}) & parents}

    @cached_property
    def infected(self) -> frozenset[str]:
        return self.carriers if self.declared_infected is None else frozenset(self.declared_infected)

    @cached_property
    def susceptible(self) -> frozenset[str]:
        return frozenset(each.source for each in self.infections) - self.infected - self.carriers

    @cached_property
    def untouched(self) -> str:
        """The first compartment that can be infected, where everyone is put to define R0."""
        return next((name for name in self.compartments if name in self.susceptible), self.compartments[0])

    @cached_property
    def closed(self) -> bool:
        """Whether nobody joins or leaves."""
        return not any(
            isinstance(each, Arrival) or (isinstance(each, Progression) and each.targets[0][0] is None)
            for each in self.transitions
        )

    @cached_property
    def burns_out(self) -> bool:
        """Whether the susceptible are never replenished, so that an epidemic has a final size."""
        arrivals = any(isinstance(each, Arrival) for each in self.transitions)
        return not arrivals and not self._downstream(set(self.carriers)) & self.susceptible

    @cached_property
    def rebounds(self) -> bool:
        """Whether anyone arrives, or progresses to where they can be infected."""
        at_risk = {each.source for each in self.infections}
        return any(
            isinstance(each, Arrival) or (isinstance(each, Progression) and at_risk & dict(each.targets).keys())
            for each in self.transitions
        )

    @cached_property
    def seeds_itself(self) -> bool:
        """Whether cases can arise with no infection, by arrival or by progression."""
        outside = set(self.compartments) - self.carriers
        arrivals = {each.target for each in self.transitions if isinstance(each, Arrival)}
        return bool(self._downstream(outside | arrivals) & self.carriers)

    def counts_as_infection(self, transition: Transition, target: str | None) -> bool:
        """Whether a passage is a new case. Passing on between infected compartments never is."""
        if isinstance(transition, Infection):
            return transition.source in self.susceptible
        from_outside = isinstance(transition, Arrival) or transition.source in self.susceptible
        return from_outside and target in self.infected

    def _downstream(self, names: set[str], barriers: Collection[str] = ()) -> set[str]:
        """Where progression can take people from `names`, without going on from `barriers`."""
        while True:
            further = names | {
                target
                for each in self.transitions
                if isinstance(each, Progression) and each.source in names and each.source not in barriers
                for target, _ in each.targets
                if target is not None
            }
            if further == names:
                return names
            names = further


def _order(transition: Transition) -> tuple[object, ...]:
    """By what it joins before by its rates, so that another value for a rate leaves the order as it is."""
    targets = transition.targets if isinstance(transition, Progression) else ((transition.target, ONE),)
    return type(transition).__name__, getattr(transition, "source", ""), [str(n) for n, _ in targets], repr(transition)


def progression(source: str, target: str, rate: str) -> Progression:
    return Progression(source, ((target, ONE),), Formula(rate))


def sir_with(infection: Infection) -> Structure:
    return Structure(("S", "I", "R"), (infection, progression("I", "R", "recovery_rate")))
