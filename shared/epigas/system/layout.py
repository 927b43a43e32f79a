"""Lays a model out as one state vector, and lists the reactions between its entries in the form that kernels read.

The kernels are the numba routines that run a model. The state vector holds, in order:

1. The people, group by group. Each group has the same slots, one for each stage of each compartment.
2. The tallies, which are running counts of new cases and of named flows, each with an entry for every group.
3. For the ODE under the infection clock, a memory of the cases' ages of infection. In that model of repeat contacts, a
   case meets fewer new people as its infection ages. `kernels/core/table.py` lists such laws of infection.
4. A sink, which takes the people who leave the model, and the counts that nobody wants.
5. The constant 1, so that every reaction's flow is its rate times exactly two entries.
6. The force of infection of each channel on each group. A channel is an infection whose force must be worked out
   separately, since it is more than a constant times one slot.

A layout depends on a model's structure but not on its numbers, so `System` gets it from a cache, `layout_of`.
Compartments and transitions are sorted, so the order in which a request lists them changes nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.errors import InputError
from epigas.kernels.core import table as t
from epigas.system.population import TransferRoutes
from epigas.system.steps import ForceTerm, Step, Tally, force_terms, steps_of
from epigas.system.structure import Structure
from epigas.system.transitions import Infection, Progression, Transition

# The limit on the entries of the state vector, and on the reactions. It is chosen by judgement: a higher one would
# admit larger models, and let one request take more memory.
MOST_ENTRIES = 50_000
# Up to this many slots and tallies, a kernel may apply a reaction by adding a whole row of changes. The limit is chosen
# by judgement: a longer row would cost more than to change just the reaction's source, target and tally.
_MOST_DENSE_ENTRIES = 16


class Layout:
    """The position of everything in the state vector, for one structure and one number of groups.

    `age_nodes` is the number of quadrature nodes in the memory of infection ages. `routes` says where transfers, such
    as ageing, take people. `fixed_contacts` says that no factor which varies with time scales only a part of the
    contact matrix.
    """

    def __init__(
        self, structure: Structure, groups: int, age_nodes: int, routes: TransferRoutes, fixed_contacts: bool
    ) -> None:
        self.structure = structure
        self.groups = groups
        self.destinations = routes.destinations  # [route, group]: where transfers take people
        self.closed = structure.closed and not routes.destinations  # whether every group keeps its size

        self.names = _compartment_of_each_slot(structure)
        # Each compartment's slots, numbered within a group.
        self.slots_in_group: dict[str, list[int]] = {name: [] for name in structure.compartments}
        for slot, name in enumerate(self.names):
            self.slots_in_group[name].append(slot)
        self.slots_per_group = len(self.names)
        # How many of a group's slots hold living people.
        self.living = sum(len(self.slots_in_group[name]) for name in structure.living)
        self.people = groups * self.slots_per_group  # the slots in all groups

        self.channelled = _infections_needing_channels(structure, groups, fixed_contacts)
        self.terms = [term for infection in self.channelled for term in self._terms_of(infection)]
        self.steps = self._sorted_steps(routes)
        named_tallies = {step.tally for step in self.steps if step.tally.flow_name is not None}
        # The first tally is for the new cases that belong to no named flow.
        self.tallies = [Tally(flow_name=None, is_case=True), *sorted(named_tallies, key=repr)]
        self.recorded = self.people + groups * len(self.tallies)  # the entries that a run's output keeps

        ageing_slots = self._ageing_slots()
        self.sink = self.recorded + len(ageing_slots) * groups * age_nodes  # the index of the sink
        self.one = self.sink + 1  # the index of the constant 1
        self.size = self.one + 1 + groups * len(self.channelled)
        _check_size(max(self.size, groups * len(self.steps)))
        self.quadrature_starts = self._memory_starts(ageing_slots, age_nodes)
        self.nodes = _gauss_legendre_rule(age_nodes)

    def _terms_of(self, infection: Infection) -> list[ForceTerm]:
        return force_terms(infection, self.slots_in_group)

    def _sorted_steps(self, routes: TransferRoutes) -> list[Step]:
        """List and number one group's reactions. Those of one source lie together, and arrivals come last."""
        steps = []
        for step in steps_of(self.structure, self.slots_in_group, self.channelled, routes):
            steps.append(step)
            _check_size(len(steps))  # A huge model is refused before it is all built.
        steps.sort(key=lambda step: self.slots_per_group if step.source is None else step.source)
        return [replace(step, index=index) for index, step in enumerate(steps)]

    def _ageing_slots(self) -> list[tuple[int, int]]:
        """List each (channel, slot) in which the people's infectiousness depends on their age of infection."""
        return [
            (channel, term.slot)
            for channel, infection in enumerate(self.channelled)
            if infection.law == t.INFECTION_CLOCK
            for term in self._terms_of(infection)
        ]

    def _memory_starts(self, ageing_slots: list[tuple[int, int]], age_nodes: int) -> Ints:
        """Find where each slot's memory of infection ages starts, as [channel, slot]. It is 0 where there is none."""
        starts = np.zeros((len(self.channelled), self.people), np.int64)
        if age_nodes:
            for index, (channel, slot) in enumerate(ageing_slots):
                memories_before = index * self.groups + np.arange(self.groups)
                starts[channel, slot :: self.slots_per_group] = self.recorded + age_nodes * memories_before
        return starts

    # Finding entries of the state vector

    def slots_of(self, compartments: frozenset[str] | set[str], groups: Ints | None = None) -> Ints:
        """Find the slots of some compartments, in the given groups or in all."""
        local_slots = np.array([slot for slot, name in enumerate(self.names) if name in compartments], np.int64)
        if groups is None:
            groups = np.arange(self.groups)
        return (groups[:, None] * self.slots_per_group + local_slots).ravel()

    def first_stages(self, compartment: str) -> slice:
        """Select, from the state vector, a compartment's first stage in every group."""
        return slice(self.slots_in_group[compartment][0], self.people, self.slots_per_group)

    def tally_slot(self, tally: Tally, group: int) -> int:
        """Find the entry that holds a group's tally. What is neither a case nor a named flow is counted in the sink."""
        if tally not in self.tallies:
            return self.sink
        return self.people + self.tallies.index(tally) * self.groups + group

    def series_slots(self, series: str, groups: Ints) -> Ints:
        """Find the entries to sum, in some groups, for a compartment, `incidence`, `cumulative` or a `flow:NAME`."""
        if series in self.slots_in_group:
            return self.slots_of({series}, groups)
        if series.startswith("flow:"):
            tallies = [tally for tally in self.tallies if tally.flow_name == series.removeprefix("flow:")]
        else:
            tallies = [tally for tally in self.tallies if tally.is_case]
        return np.array([self.tally_slot(tally, group) for tally in tallies for group in groups], np.int64)

    def indicators(self, compartments: Sequence[str]) -> Floats:
        """Mark with 1 the entries that hold each compartment's people. Returns [compartment, entry]."""
        return np.array([np.isin(np.arange(self.size), self.slots_of({name})) for name in compartments], float)

    def _force_entry(self, channel: int, group: int) -> int:
        return self.one + 1 + channel * self.groups + group

    def bypasses_contacts(self, step: Step) -> bool:
        """Whether a step transmits without using the contact matrix, as infection from water does.

        A change of `transmission` in some groups normally scales their contacts. It scales such a step's rate instead.
        """
        transition = step.transition
        return (
            step.transmits
            and transition is not None
            and not isinstance(transition, Infection)
            and not self.structure.scope.uses_contacts(transition.rate)
        )

    # The arrays of the reaction table that hold no rates. `kernels/core/table.py` describes their fields.

    @cached_property
    def slots(self) -> Records:
        """The part that each slot, in every group, plays in infection. `structure.py` defines the roles."""
        structure = self.structure
        infectious_people = structure.infectious - structure.outside
        targets = {step.target for step in self.steps}
        sources = {step.source for step in self.steps}
        one_group = [
            (
                name in infectious_people,
                name in structure.carriers,
                name in structure.regrowing,
                slot in targets,
                slot in sources,
            )
            for slot, name in enumerate(self.names)
        ]
        return np.array(one_group * self.groups, t.SLOT)

    def slots_without_regrowth(self, emptiable: frozenset[str]) -> Records:
        """Give `slots`, with `regrows` cleared in the compartments that a flow may empty.

        That flag marks where a tiny fraction of a person can multiply again in the ODE. An emptied compartment keeps no
        such remnant.
        """
        if not emptiable:
            return self.slots
        slots = self.slots.copy()
        slots["regrows"][self.slots_of(emptiable)] = False
        return slots

    @cached_property
    def channels(self) -> Records:
        """Each channel's law, its range within `terms`, and the entry of its force on the first group."""
        records = []
        first_term = 0
        for channel, infection in enumerate(self.channelled):
            end_of_terms = first_term + len(self._terms_of(infection))
            records.append((infection.law, first_term, end_of_terms, self._force_entry(channel, 0)))
            first_term = end_of_terms
        return np.array(records, t.CHANNEL)

    @cached_property
    def term_slots(self) -> Ints:
        return np.array([term.slot for term in self.terms], np.int64)

    @cached_property
    def reactions(self) -> Records:
        """Every step in every group, group by group."""
        records = [self._reaction(step, group) for group in range(self.groups) for step in self.steps]
        return np.array(records, t.REACTION)

    @cached_property
    def stoichiometry(self) -> Floats:
        """What each reaction adds, as [reaction, recorded entry]. It is empty unless the model is small and simple."""
        if self.channelled or self.groups > 1 or self.recorded > _MOST_DENSE_ENTRIES:
            return np.zeros((0, 0))
        changes = np.zeros((len(self.reactions), self.size))
        for field, sign in (("source", -1), ("target", 1), ("tally", 1)):
            changes[np.arange(len(changes)), self.reactions[field]] += sign
        return changes[:, : self.recorded].copy()

    def _reaction(self, step: Step, group: int) -> tuple[object, ...]:
        """Make the record of a step in one group. Its flow is its rate × state[first factor] × state[second factor]."""
        destination = group if step.transfer < 0 else self.destinations[step.transfer][group]
        source = self._entry(step.source, group, default=self.sink)
        target = self._entry(step.target, destination, default=self.sink)
        first_factor = self.one if step.is_whole_flow else self._entry(step.source, group, default=self.one)
        if step.channel >= 0:
            second_factor = self._force_entry(step.channel, group)
        else:
            second_factor = self._entry(step.partner, group, default=self.one)
        gain_in_infectious = int(self._is_infectious(step.target)) - int(self._is_infectious(step.source))
        moves_infectious_person = destination != group and self._is_infectious(step.source)
        return (
            first_factor,
            second_factor,
            source,
            target,
            self.tally_slot(step.tally, group),
            group,
            destination,
            self._kind(step),
            step.tally.is_case,
            step.channel,
            gain_in_infectious,
            moves_infectious_person,
        )

    def _entry(self, slot: int | None, group: int, default: int) -> int:
        return default if slot is None else group * self.slots_per_group + slot

    def _is_infectious(self, slot: int | None) -> bool:
        return slot is not None and bool(self.slots[slot]["infectious"])

    def _kind(self, step: Step) -> int:
        """Class a step for the kernels as an arrival, an infection, or a progression, which is any other."""
        if step.source is None:
            return t.ARRIVAL
        between_stages = (
            isinstance(step.transition, Progression) and step.target in self.slots_in_group[step.transition.source]
        )
        return t.INFECTION if step.transition in self._contagions and not between_stages else t.PROGRESSION

    @cached_property
    def _contagions(self) -> frozenset[Transition]:
        return frozenset(self.structure.contagions)


def _compartment_of_each_slot(structure: Structure) -> list[str]:
    """Name the compartment of each slot in a group. The living come first, so that N is the sum of the first slots."""
    stages = {}
    for transition in structure.ordered:
        if isinstance(transition, Progression) and transition.stages > 1:
            stages[transition.source] = transition.stages
    compartments = [*sorted(structure.living), *sorted(structure.outside)]
    return [name for name in compartments for _ in range(stages.get(name, 1))]


def _infections_needing_channels(structure: Structure, groups: int, fixed_contacts: bool) -> list[Infection]:
    """List the infections whose flows are not simply a constant times a product of two slots."""
    if groups > 1 or not fixed_contacts:
        return list(structure.infections)
    # Mass action divides by N, which is a constant only if nobody enters or leaves.
    product_laws = {t.DENSITY, t.MASS_ACTION} if structure.closed else {t.DENSITY}
    return [infection for infection in structure.infections if infection.law not in product_laws]


def _gauss_legendre_rule(count: int) -> Floats:
    """Give the points and the weights of Gauss–Legendre quadrature on (0, 1), as [2, node]."""
    if not count:
        return np.zeros((2, 0))
    points, weights = np.polynomial.legendre.leggauss(count)
    return np.array([(points + 1) / 2, weights / 2])


def _check_size(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(
            "/model",
            f"With its stages, groups and transfers, this model has over {MOST_ENTRIES:,} states or transitions. "
            "Use fewer stages, groups, transfers or compartments.",
        )


layout_of = lru_cache(maxsize=128)(Layout)
