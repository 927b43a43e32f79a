"""The shape of a model, and the part that each compartment plays in infection."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from epigas.kernels.core.table import CALENDAR_CLOCK, DECAYING
from epigas.system.formulas import Formula
from epigas.system.scope import Scope, varies
from epigas.system.transitions import (
    Flow,
    Infection,
    Transition,
    formulas_of,
    progression,
    targets_of,
)

Names = frozenset[str]


@dataclass(frozen=True)
class Structure:
    compartments: tuple[str, ...]  # as listed
    transitions: tuple[Transition, ...]
    declared_infected: tuple[str, ...] | None = None
    declared_susceptible: tuple[str, ...] | None = None
    outside: Names = frozenset()  # the compartments that are not living people
    scope: Scope = field(default_factory=Scope)

    def __hash__(self) -> int:
        return hash(self.identity)

    @cached_property
    def identity(self) -> str:
        declared = (self.declared_infected, self.declared_susceptible, sorted(self.outside))
        return repr((self.compartments, self.ordered, declared, self.scope))

    @cached_property
    def ordered(self) -> tuple[Transition, ...]:
        """The transitions in an order that depends neither on how they were listed nor, if it can, on their rates."""
        return tuple(
            sorted(self.transitions, key=lambda t: (type(t).__name__, str((t.source, targets_of(t))), repr(t)))
        )

    @cached_property
    def infections(self) -> tuple[Infection, ...]:
        return tuple(each for each in self.ordered if isinstance(each, Infection))

    @cached_property
    def laws(self) -> frozenset[int]:
        return frozenset(each.law for each in self.infections)

    @cached_property
    def fades_with_time(self) -> bool:
        return bool(self.laws & {CALENDAR_CLOCK, DECAYING})

    @cached_property
    def flow_names(self) -> list[str]:
        return sorted({f"flow:{each.name}" for each in self.transitions if each.name is not None})

    @cached_property
    def series(self) -> list[str]:
        return [*self.compartments, "incidence", "cumulative", *self.flow_names]

    @cached_property
    def living(self) -> tuple[str, ...]:
        """As listed. The first holds everyone whom `initial` does not place."""
        return tuple(name for name in self.compartments if name not in self.outside)

    @cached_property
    def has_formulas(self) -> bool:
        """Whether any rate depends on time or on the state."""
        return any(
            (isinstance(each, Flow) and each.source)
            or any(varies(own, self.scope.varying) for own in formulas_of(each))
            for each in self.transitions
        )

    @cached_property
    def uses_contacts(self) -> bool:
        formulas = (own for each in self.transitions for own in formulas_of(each))
        return bool(self.infections) or any(map(self.scope.uses_contacts, formulas))

    @cached_property
    def closed(self) -> bool:
        """Whether the number of living people is fixed."""
        return not self.outside and all(each.source and None not in targets_of(each) for each in self.transitions)

    def describe(self, formula: Formula) -> str:
        """The transition that has a formula, in words."""
        each = next(each for each in self.transitions if formula in formulas_of(each))
        targets = " or ".join(filter(None, targets_of(each)))
        parts = (
            type(each).__name__.lower(),
            each.name and repr(each.name),
            each.source and f"from {each.source}",
            targets and f"to {targets}",
        )
        return "the " + " ".join(filter(None, parts))

    # Who infects, and who is infected

    def drivers(self, transition: Transition) -> Names:
        """The compartments, other than its source, with which a transition's flow rises."""
        return self._drivers[transition]

    @cached_property
    def _drivers(self) -> dict[Transition, Names]:
        def of(each: Transition) -> Names:
            if isinstance(each, Infection):
                return frozenset(name for name, _ in each.by)
            return self.scope.trend(each.rate).rises_with.union(getattr(each, "per", ())) - {each.source}

        return {each: of(each) for each in self.transitions}

    @cached_property
    def _known_infected(self) -> Names:
        """The compartments declared infected or listed in an infection's `by`, and those inferred from them.

        The inferred ones are those of `_infecting_unlisted`, and the outside compartments that known ones fill.
        """
        known = {*(self.declared_infected or ()), *(name for each in self.infections for name, _ in each.by)}
        known |= self._infecting_unlisted(known)
        while True:
            driven = [each for each in self.transitions if self.drivers(each) & known]
            filled = {
                name for each in self.transitions if each in driven or each.source in known for name in targets_of(each)
            }
            more = (self.outside & filled) - {each.source for each in driven} - known
            if not more:
                return frozenset(known)
            known |= more

    def _infecting_unlisted(self, known: set[str]) -> set[str]:
        """Infectious compartments that `known` leaves out.

        One counts if people whom a flow infects go on to it, and it drives that same flow when all of `known` are
        empty.
        """
        flows = [t for t in self.transitions if isinstance(t, Flow) and t.source and t.source not in known]
        flows = [each for each in flows if self.drivers(each) & known]
        onward: dict[str | None, set[str | None]] = {}
        for each in self.transitions if flows else ():
            onward.setdefault(each.source, set()).update(targets_of(each))
        barriers, found = {self.living[0], *(each.source for each in flows if each.source)}, set[str]()
        for each in flows:
            feeding = self.drivers(each) & (self.scope.without(each.rate, known) or set())
            found |= (feeding & _reached(onward, [each.target], barriers)) - barriers
        return found

    @cached_property
    def contagions(self) -> tuple[Transition, ...]:
        """The infections, and the other transitions out of uninfected compartments that infected ones drive."""
        known = self._known_infected
        return tuple(
            each
            for each in self.ordered
            if isinstance(each, Infection) or (each.source and each.source not in known and self.drivers(each) & known)
        )

    @cached_property
    def _afresh(self) -> Names:
        """The susceptible compartments, at which a case's path ends and another infection would be needed."""
        sources = {self.living[0], *(each.source for each in self.contagions if each.source)}
        return frozenset(sources - {each.target for each in self.infections} - self._known_infected)

    @cached_property
    def shedding(self) -> dict[Transition, Names]:
        """The transitions with no source that lead to infection, each with the compartments that drive it.

        An example is the shedding of a pathogen into water.
        """
        infectious, found = set(self._infectious_by_contact), dict[Transition, Names]()
        while True:
            count = len(found)
            for each in (each for each in self.ordered if each.source is None):
                parents = self.drivers(each)
                if parents & self._afresh:  # in proportion to everyone, as births and immigrants are
                    parents = self.scope.trend(each.rate).rises_with & self._known_infected
                if parents and self._leads_to(targets_of(each), infectious or self._known_infected):
                    found[each] = parents
                    infectious |= parents
            if len(found) == count:
                return found

    @cached_property
    def _infectious_by_contact(self) -> Names:
        known = self._known_infected
        spreading = (t for t in self.contagions if isinstance(t, Infection) or self._leads_to(targets_of(t), known))
        return frozenset(name for each in spreading for name in self.drivers(each) & known)

    @cached_property
    def infectious(self) -> Names:
        """The compartments that infect, directly or by shedding. Outside compartments may be among them."""
        return self._infectious_by_contact.union(*self.shedding.values())

    @cached_property
    def carriers(self) -> Names:
        """The infectious compartments, and those on a path from infection to one of them."""
        entered = [name for each in (*self.contagions, *self.shedding) for name in targets_of(each)]
        after = self._downstream(entered, self._afresh) - self._afresh
        return self.infectious | {name for name in after if self._leads_to([name], self.infectious)}

    @cached_property
    def infected(self) -> Names:
        return self.carriers if self.declared_infected is None else frozenset(self.declared_infected)

    @cached_property
    def at_risk(self) -> Names:
        """The compartments whose members can be infected. Outside compartments may be among them."""
        ill = self.infected | self.carriers
        sources = {
            each.source
            for each in self.transitions
            if isinstance(each, Infection)
            or (ill.intersection(targets_of(each)) and (isinstance(each, Flow) or each in self.contagions))
        }
        return frozenset(name for name in sources.union(self.declared_susceptible or ()) if name) - ill

    @cached_property
    def susceptible(self) -> Names:
        return self.at_risk - self.outside

    @cached_property
    def untouched(self) -> tuple[str, ...]:
        """Where people who were never infected are, and where everyone is put to define R0."""
        first = next((name for name in self.living if name in self.susceptible), self.living[0])
        return self.declared_susceptible or (first,)

    @cached_property
    def origins(self) -> dict[str, str]:
        """For each outside carrier that has one, the outside compartment from which it was infected."""
        return {
            name: each.source
            for each in self.contagions
            if each.source and each.source in self.at_risk & self.outside
            for name in self._downstream(targets_of(each), self.at_risk) & self.carriers & self.outside
        }

    # What counts

    def is_case(self, transition: Transition, target: str | None) -> bool:
        """Whether going to `target` by a transition is a new case. Moving between infected compartments never is."""
        if target is None or target in self.outside:
            return False
        source = transition.source
        if isinstance(transition, Infection):
            return source in self.at_risk and (
                not self.declared_infected or self._leads_to([target], self.infected, self.at_risk)
            )
        if isinstance(transition, Flow):
            return target in self.infected and source not in self.infected | self._counted
        return target in self.infected and (source is None or source in self.at_risk | self._uncounted)

    @cached_property
    def _uncounted(self) -> Names:
        """The carrier compartments between infection by a flow and `infected`. Their people are not yet cases."""
        targets = [each.target for each in self.contagions if isinstance(each, Flow)]
        before = self._downstream(targets, self.infected | self.at_risk) & self.carriers
        return frozenset(before - self.infected - self.outside - self._counted)

    @cached_property
    def _counted(self) -> Names:
        """The carrier compartments that people can reach after an `infection` has counted them as cases."""
        targets = [each.target for each in self.infections if self.is_case(each, each.target)]
        return frozenset(self._downstream(targets, self.at_risk)) & self.carriers

    def transmits(self, transition: Transition, target: str | None) -> bool:
        """Whether `transmission` and a group's susceptibility scale the rate of going to `target` by a transition."""
        if isinstance(transition, Infection):
            return True
        return self.is_case(transition, target) and (isinstance(transition, Flow) or transition in self.contagions)

    def infects_people(self, transition: Transition, target: str | None) -> bool:
        """Whether the rate of going to `target` by a transition is scaled to meet a given `r0`."""
        caused = transition in self.contagions or transition in self.shedding
        return caused and target not in self.outside and self.transmits(transition, target)

    # What can happen in the long run

    @cached_property
    def regrowing(self) -> Names:
        """The compartments from which a fraction of a person can multiply again in the ODE.

        They are the carriers, and those that lead to a compartment which drives a transition other than an infection.
        """
        parents = frozenset().union(*(self.drivers(t) for t in self.transitions if not isinstance(t, Infection)))
        return self.carriers | {name for name in self.compartments if self._downstream([name]) & parents}

    @cached_property
    def burns_out(self) -> bool:
        """Whether the susceptible are never replenished, so that an epidemic has a final size."""
        arrivals = any(each.source is None and set(targets_of(each)) - self.outside for each in self.transitions)
        return not arrivals and not self._downstream(self.carriers) & self.susceptible

    @cached_property
    def rebounds(self) -> bool:
        """Whether infection that has begun to die away might grow again with no intervention."""
        at_risk = {each.source for each in self.infections}
        return self.has_formulas or any(
            each.source is None or (not isinstance(each, Infection) and at_risk.intersection(targets_of(each)))
            for each in self.transitions
        )

    @cached_property
    def seeds_itself(self) -> bool:
        """Whether cases can arise with no infection, by arrival or by progression."""
        arrivals = [
            name for t in self.transitions if t.source is None and t not in self.shedding for name in targets_of(t)
        ]
        return bool(self._downstream([*(set(self.compartments) - self.carriers), *arrivals]) & self.carriers)

    def becomes_infectious(self, name: str) -> bool:
        return self._leads_to([name], self.infectious)

    @cached_property
    def _onward(self) -> dict[str | None, set[str | None]]:
        onward: dict[str | None, set[str | None]] = {}
        for each in set(self.transitions).difference(self.contagions):
            onward.setdefault(each.source, set()).update(targets_of(each))
        return onward

    def _downstream(self, names: Iterable[str | None], barriers: Collection[str] = ()) -> set[str]:
        """Where people can get to from `names` without being infected, and without going on from `barriers`."""
        return _reached(self._onward, names, barriers)

    def _leads_to(self, names: Iterable[str | None], goals: Collection[str], barriers: Names | None = None) -> bool:
        return not self._downstream(names, self._afresh if barriers is None else barriers).isdisjoint(goals)


def _reached(
    onward: dict[str | None, set[str | None]], names: Iterable[str | None], barriers: Collection[str]
) -> set[str]:
    reached = list(dict.fromkeys(name for name in names if name))
    for name in reached:
        if name not in barriers:
            reached += [each for each in onward.get(name, ()) if each and each not in reached]
    return set(reached)


def sir_with(infection: Infection) -> Structure:
    return Structure(("S", "I", "R"), (infection, progression("I", "R", "recovery_rate")))
