"""Infers the part that each compartment and transition of a model plays in infection.

A user's model is only a list of compartments and transitions. But to count incidence, to scale transmission and to
build a next-generation matrix, one must know which flows are new infections and who causes them. That is worked out
here, from the graph of transitions and from the formulas, without any numbers. The layout, the theory and the models'
checks all read the result. The words, with SEIR as the example:

    driver       a compartment, other than its source, with which a transition's flow rises (I, for S → E)
    contagion    a transition out of an uninfected compartment that infected ones drive (S → E)
    infectious   a compartment that causes infection (I)
    carrier      one that is infectious, or on the way to being so (E and I), with or without symptoms
    infected     one whose people count as cases; the carriers, unless the model declares otherwise
    at risk      one whose members can be infected (S)
    outside      one that does not hold living people, such as the dead, mosquitoes or contaminated water

`transitions.py` defines the kinds of transition. An `Infection` lists who infects in its `by`. A `Flow` is a bare
formula, so whether it infects has to be inferred.
"""

from collections.abc import Collection, Iterable
from functools import cached_property

from epigas.system.declared_structure import DeclaredStructure, Names
from epigas.system.transitions import Arrival, Flow, Infection, Transition, progression, targets_of

_Successors = dict[str | None, set[str | None]]  # the targets of the transitions from each source; None is no source


class Structure(DeclaredStructure):
    """The shape of a model, with the roles that follow from it. Each is worked out on first use."""

    # Who infects, and who is infected

    def drivers(self, transition: Transition) -> Names:
        """Name the compartments, other than its source, with which a transition's flow rises."""
        return self._drivers[transition]

    @cached_property
    def _drivers(self) -> dict[Transition, Names]:
        drivers: dict[Transition, Names] = {}
        for transition in self.transitions:
            if isinstance(transition, Infection):
                drivers[transition] = frozenset(name for name, _ in transition.by)
            else:
                rises_with = self.scope.trend(transition.rate).rises_with
                if isinstance(transition, Arrival):
                    rises_with = rises_with.union(transition.per)
                drivers[transition] = rises_with - {transition.source}
        return drivers

    @cached_property
    def _known_infected(self) -> Names:
        """The compartments from which the inference starts: those declared infected, or in an infection's `by`.

        To those are added the results of `_unlisted_infectious`, and then the outside compartments that infected ones
        fill, as cases fill the water with bacteria.
        """
        known = set(self.declared_infected or ())
        for infection in self.infections:
            known |= self.drivers(infection)
        known |= self._unlisted_infectious(known)
        while True:
            driven = [transition for transition in self.transitions if self.drivers(transition) & known]
            filled: set[str | None] = set()
            for transition in self.transitions:
                if transition in driven or transition.source in known:
                    filled.update(targets_of(transition))
            # What infection also drains, such as the susceptible mosquitoes, is at risk and not infected.
            drained = {transition.source for transition in driven}
            newly_known = (self.outside & filled) - drained - known
            if not newly_known:
                return frozenset(known)
            known |= newly_known

    def _unlisted_infectious(self, known: set[str]) -> set[str]:
        """Find the infectious compartments that `known` leaves out.

        A compartment counts if people whom a flow infects go on to it, and it drives that same flow even when all of
        `known` are empty. An example is A in `beta * S * (I + A) / N`, where only I is declared infected.
        """
        infecting_flows = [
            flow
            for flow in self.transitions
            if isinstance(flow, Flow) and flow.source and flow.source not in known and self.drivers(flow) & known
        ]
        if not infecting_flows:
            return set()
        successors = _successors(self.transitions)
        susceptible = {self.living[0], *(flow.source for flow in infecting_flows if flow.source)}
        unlisted: set[str] = set()
        for flow in infecting_flows:
            drive_it_alone = self.drivers(flow) & (self.scope.dependence_without(flow.rate, known) or set())
            after_infection = _reachable(successors, [flow.target], barriers=susceptible) - susceptible
            unlisted |= drive_it_alone & after_infection
        return unlisted

    @cached_property
    def contagions(self) -> tuple[Transition, ...]:
        """The infections, and the other transitions out of uninfected compartments that infected ones drive."""
        known = self._known_infected
        return tuple(
            transition
            for transition in self.ordered
            if isinstance(transition, Infection)
            or (transition.source and transition.source not in known and self.drivers(transition) & known)
        )

    @cached_property
    def _ends_of_infection(self) -> Names:
        """The susceptible compartments, at which a case's path ends and another infection would be needed."""
        sources = {self.living[0], *(contagion.source for contagion in self.contagions if contagion.source)}
        return frozenset(sources - {infection.target for infection in self.infections} - self._known_infected)

    @cached_property
    def shedding(self) -> dict[Transition, Names]:
        """The transitions with no source that lead to infection, each with the compartments that drive it.

        An example is the shedding of a pathogen into water. Whoever sheds is infectious too, so the search is repeated
        until it finds no more.
        """
        infectious = set(self._infectious_by_contact)
        inflows = [transition for transition in self.ordered if transition.source is None]
        shedding: dict[Transition, Names] = {}
        while True:
            count_before = len(shedding)
            for inflow in inflows:
                shedders = self.drivers(inflow)
                if shedders & self._ends_of_infection:
                    # The susceptible drive it too, as with births, so only infected ones in its formula are shedders.
                    shedders = self.scope.trend(inflow.rate).rises_with & self._known_infected
                if shedders and self._leads_to(targets_of(inflow), infectious or self._known_infected):
                    shedding[inflow] = shedders
                    infectious |= shedders
            if len(shedding) == count_before:
                return shedding

    @cached_property
    def _infectious_by_contact(self) -> Names:
        """The infected compartments that drive a contagion which leads on to more infected people.

        That leaves out a contagion of mere caution, such as the susceptible shielding themselves as cases rise.
        """
        known = self._known_infected
        infectious: set[str] = set()
        for contagion in self.contagions:
            if isinstance(contagion, Infection) or self._leads_to(targets_of(contagion), known):
                infectious |= self.drivers(contagion) & known
        return frozenset(infectious)

    @cached_property
    def infectious(self) -> Names:
        """The compartments that infect, directly or by shedding. Outside compartments may be among them."""
        return self._infectious_by_contact.union(*self.shedding.values())

    @cached_property
    def carriers(self) -> Names:
        """The infectious compartments, and those on a path from infection to one of them."""
        entered = [name for transition in (*self.contagions, *self.shedding) for name in targets_of(transition)]
        after_infection = self._downstream(entered, self._ends_of_infection) - self._ends_of_infection
        return self.infectious | {name for name in after_infection if self.becomes_infectious(name)}

    @cached_property
    def infected(self) -> Names:
        """The compartments whose people count as cases."""
        return self.carriers if self.declared_infected is None else frozenset(self.declared_infected)

    @cached_property
    def at_risk(self) -> Names:
        """The compartments whose members can be infected. Outside compartments may be among them."""
        already_infected = self.infected | self.carriers
        sources = set(self.declared_susceptible or ())
        for transition in self.transitions:
            may_infect = isinstance(transition, Flow) or transition in self.contagions
            enters_infected = not already_infected.isdisjoint(targets_of(transition))
            if transition.source and (isinstance(transition, Infection) or (may_infect and enters_infected)):
                sources.add(transition.source)
        return frozenset(sources) - already_infected

    @cached_property
    def susceptible(self) -> Names:
        """The compartments of living people who can be infected."""
        return self.at_risk - self.outside

    @cached_property
    def fully_susceptible(self) -> tuple[str, ...]:
        """The compartments of people who were never infected, in which everyone is put to define R0."""
        first_susceptible = next((name for name in self.living if name in self.susceptible), self.living[0])
        return self.declared_susceptible or (first_susceptible,)

    @cached_property
    def origins(self) -> dict[str, str]:
        """Map each outside carrier that a contagion fills to its source, as infected mosquitoes to susceptible ones."""
        origins = {}
        for contagion in self.contagions:
            if contagion.source and contagion.source in self.at_risk & self.outside:
                for name in self._downstream(targets_of(contagion), self.at_risk) & self.carriers & self.outside:
                    origins[name] = contagion.source
        return origins

    # What counts as a case

    def is_case(self, transition: Transition, target: str | None) -> bool:
        """Whether going to `target` by a transition is a new case. Moving between infected compartments never is."""
        if target is None or target in self.outside:
            return False
        source = transition.source
        if isinstance(transition, Infection):  # It is a case at once, even if `infected` is only reached later.
            if source not in self.at_risk:
                return False
            return not self.declared_infected or self._leads_to([target], self.infected, barriers=self.at_risk)
        if target not in self.infected:
            return False
        # The person is entering `infected`, and is a new case unless already counted as one.
        if isinstance(transition, Flow):
            return source not in self.infected | self._counted_carriers
        return source is None or source in self.at_risk | self._uncounted_carriers

    @cached_property
    def _uncounted_carriers(self) -> Names:
        """The carrier compartments between infection by a flow and `infected`. Their people are not yet cases."""
        targets = [contagion.target for contagion in self.contagions if isinstance(contagion, Flow)]
        on_the_way = self._downstream(targets, self.infected | self.at_risk) & self.carriers
        return frozenset(on_the_way - self.infected - self.outside - self._counted_carriers)

    @cached_property
    def _counted_carriers(self) -> Names:
        """The carrier compartments that people can reach after an `Infection` has counted them as cases."""
        targets = [infection.target for infection in self.infections if self.is_case(infection, infection.target)]
        return frozenset(self._downstream(targets, self.at_risk)) & self.carriers

    def transmits(self, transition: Transition, target: str | None) -> bool:
        """Whether interventions on `transmission`, and a group's susceptibility, scale a transition to `target`."""
        if isinstance(transition, Infection):
            return True
        return self.is_case(transition, target) and (isinstance(transition, Flow) or transition in self.contagions)

    def infects_people(self, transition: Transition, target: str | None) -> bool:
        """Whether the rate of going to `target` by a transition is scaled to meet a given `r0`."""
        caused_by_cases = transition in self.contagions or transition in self.shedding
        return caused_by_cases and target not in self.outside and self.transmits(transition, target)

    # What can happen in the long run

    @cached_property
    def regrowing(self) -> Names:
        """The compartments from which a fraction of a person can multiply again in the ODE.

        They are the carriers, and those that lead to a compartment which drives a transition other than an infection.
        """
        other_drivers: set[str] = set()
        for transition in self.transitions:
            if not isinstance(transition, Infection):
                other_drivers |= self.drivers(transition)
        return self.carriers | {name for name in self.compartments if self._downstream([name]) & other_drivers}

    @cached_property
    def burns_out(self) -> bool:
        """Whether the susceptible are never replenished, so that an epidemic has a final size."""
        people_arrive = any(
            transition.source is None and set(targets_of(transition)) - self.outside for transition in self.transitions
        )
        return not people_arrive and self._downstream(self.carriers).isdisjoint(self.susceptible)

    @cached_property
    def rebounds(self) -> bool:
        """Whether infection that has begun to die away might grow again with no intervention."""
        if self.has_formulas:  # A rate that depends on time or on the state could do anything.
            return True
        infectable = {infection.source for infection in self.infections}
        for transition in self.transitions:
            replenishes = not isinstance(transition, Infection) and not infectable.isdisjoint(targets_of(transition))
            if transition.source is None or replenishes:
                return True
        return False

    @cached_property
    def seeds_itself(self) -> bool:
        """Whether cases can arise with no infection, by arrival or by progression."""
        starting_points: list[str | None] = [name for name in self.compartments if name not in self.carriers]
        for transition in self.transitions:
            if transition.source is None and transition not in self.shedding:
                starting_points += targets_of(transition)
        return bool(self._downstream(starting_points) & self.carriers)

    # Paths through the model

    def becomes_infectious(self, name: str) -> bool:
        """Whether people in a compartment are infectious, or can become so without being infected anew."""
        return self._leads_to([name], self.infectious)

    @cached_property
    def _successors_without_contagion(self) -> _Successors:
        return _successors(set(self.transitions).difference(self.contagions))

    def _downstream(self, starts: Iterable[str | None], barriers: Collection[str] = ()) -> set[str]:
        """Find where people can get to from `starts` without being infected, and without going on from `barriers`."""
        return _reachable(self._successors_without_contagion, starts, barriers)

    def _leads_to(self, starts: Iterable[str | None], goals: Collection[str], barriers: Names | None = None) -> bool:
        """Whether any of `goals` is downstream. By default, a path ends where people are susceptible again."""
        if barriers is None:
            barriers = self._ends_of_infection
        return not self._downstream(starts, barriers).isdisjoint(goals)


def _successors(transitions: Iterable[Transition]) -> _Successors:
    successors: _Successors = {}
    for transition in transitions:
        successors.setdefault(transition.source, set()).update(targets_of(transition))
    return successors


def _reachable(successors: _Successors, starts: Iterable[str | None], barriers: Collection[str]) -> set[str]:
    """Search breadth first from `starts`, which are included. A barrier can be reached, but not passed."""
    reached = list(dict.fromkeys(name for name in starts if name))
    for name in reached:  # The list grows as it is read.
        if name not in barriers:
            reached += [target for target in successors.get(name, ()) if target and target not in reached]
    return set(reached)


def sir_with(infection: Infection) -> Structure:
    """Make the SIR structure around an infection from S to I. Several built-in models differ only in that infection."""
    return Structure(("S", "I", "R"), (infection, progression("I", "R", "recovery_rate")))
