"""Where each compartment, stage, group and tally sits in the state vector, and the reactions between them.

A layout depends on a model's structure but not on its numbers, so it is built once and reused.
Compartments and transitions are sorted, so the order in which a request lists them changes nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.errors import InputError
from epigas.kernels.core import table as t
from epigas.system.formulas import Formula
from epigas.system.population import TransferRoutes
from epigas.system.structure import Structure
from epigas.system.transitions import ONE, Arrival, Flow, Infection, Progression, Transition

MOST_ENTRIES = 50_000  # of the state vector, and of the reactions
_SMALL = 16


@dataclass(frozen=True)
class Step:
    """A reaction within one group. Slots are local to the group; None is outside the model."""

    transition: Transition | None  # None for a transfer
    source: int | None
    target: int | None
    tally: tuple[str | None, bool] = (None, False)  # the flow's name, and whether it is a new infection
    transmits: bool = False
    infects_people: bool = False
    share: Formula = ONE  # a split's share, or the weight of `partner`
    partner: int | None = None  # the slot whose people drive it, if there is just one
    channel: int = -1
    transfer: int = -1  # which of the group's routes to other groups it takes
    is_whole: bool = False  # whether its rate is its whole flow, rather than that for each person in its source
    place: int = -1  # among the steps


class Layout:
    def __init__(
        self, structure: Structure, groups: int, nodes: int, routes: TransferRoutes, fixed_contacts: bool
    ) -> None:
        self.structure, self.groups, self.destinations = structure, groups, routes.destinations
        self.closed = structure.closed and not routes.destinations  # whether every group keeps its size
        stages = {
            each.source: each.stages for each in structure.ordered if isinstance(each, Progression) and each.stages > 1
        }
        # The living come first, so that N is the sum of a group's first slots.
        ordered = [*sorted(structure.living), *sorted(structure.outside)]
        self.names = [name for name in ordered for _ in range(stages.get(name, 1))]
        self.local = {name: [i for i, own in enumerate(self.names) if own == name] for name in structure.compartments}
        self.width, self.living = len(self.names), sum(len(self.local[name]) for name in structure.living)
        self.people = groups * self.width

        # With one group and a fixed N, mass action needs no channel: its flow is a product of two slots.
        direct = {t.DENSITY, t.MASS_ACTION} if structure.closed else {t.DENSITY}
        self.channelled = [
            each for each in structure.infections if groups > 1 or not fixed_contacts or each.law not in direct
        ]
        self.terms = [(slot, weight) for each in self.channelled for slot, weight in self._by(each)]
        steps = sorted(self._steps(routes), key=lambda step: self.width if step.source is None else step.source)
        self.steps = [replace(step, place=place) for place, step in enumerate(steps)]
        named = {step.tally for step in self.steps if step.tally[0] is not None}
        self.tallies = [(None, True), *sorted(named, key=repr)]
        self.recorded = self.people + groups * len(self.tallies)

        aged = [
            (c, slot)
            for c, each in enumerate(self.channelled)
            if each.law == t.INFECTION_CLOCK
            for slot, _ in self._by(each)
        ]
        self.sink = self.recorded + len(aged) * groups * nodes
        self.one = self.sink + 1
        self.size = self.one + 1 + groups * len(self.channelled)
        _check_size(max(self.size, groups * len(self.steps)))
        self.memory = np.zeros((len(self.channelled), self.people), np.int64)
        for place, (channel, slot) in enumerate(aged if nodes else []):
            self.memory[channel, slot :: self.width] = self.recorded + nodes * (place * groups + np.arange(groups))
        points, weights = np.polynomial.legendre.leggauss(nodes) if nodes else (np.zeros(0), np.zeros(0))
        self.nodes: Floats = np.array([(points + 1) / 2, weights / 2])

    def slots_of(self, names: frozenset[str] | set[str], groups: Ints | None = None) -> Ints:
        """The slots of some compartments, in the given groups or in all."""
        local = np.array([slot for slot, name in enumerate(self.names) if name in names], np.int64)
        chosen = np.arange(self.groups) if groups is None else groups
        return (chosen[:, None] * self.width + local).ravel()

    def tally_slot(self, tally: tuple[str | None, bool], group: int) -> int:
        return self.people + self.tallies.index(tally) * self.groups + group if tally in self.tallies else self.sink

    def indicators(self, compartments: Sequence[str]) -> Floats:
        """[compartment, entry]: 1 where the entry holds some of its people."""
        return np.array([np.isin(np.arange(self.size), self.slots_of({name})) for name in compartments], float)

    def is_local(self, step: Step) -> bool:
        """Whether a step transmits without using the contact matrix.

        A change of `transmission` in some groups normally scales their contacts. It scales such a step's rate instead.
        """
        own = step.transition
        return (
            step.transmits
            and own is not None
            and not isinstance(own, Infection)
            and not self.structure.scope.uses_contacts(own.rate)
        )

    def tallies_of(self, series: str) -> list[tuple[str | None, bool]]:
        """The tallies behind `incidence`, `cumulative` or a `flow:NAME`."""
        if series.startswith("flow:"):
            return [tally for tally in self.tallies if tally[0] == series.removeprefix("flow:")]
        return [tally for tally in self.tallies if tally[1]]

    def series_slots(self, series: str, groups: Ints) -> Ints:
        if series in self.local:
            return self.slots_of({series}, groups)
        return np.array([self.tally_slot(tally, g) for tally in self.tallies_of(series) for g in groups], np.int64)

    @cached_property
    def slots(self) -> Records:
        structure = self.structure
        entered, left = {step.target for step in self.steps}, {step.source for step in self.steps}
        roles = (structure.infectious - structure.outside, structure.carriers, structure.regrowing)
        kinds = [
            (*(name in each for each in roles), slot in entered, slot in left) for slot, name in enumerate(self.names)
        ]
        return np.array(kinds * self.groups, t.SLOT)

    def slots_with(self, emptied: frozenset[str]) -> Records:
        """`slots`, with `regrows` cleared in the compartments that a flow may empty, which hold no remnant."""
        if not emptied:
            return self.slots
        slots = self.slots.copy()
        slots["regrows"][self.slots_of(emptied)] = False
        return slots

    @cached_property
    def channels(self) -> Records:
        ends = np.cumsum([0] + [len(self._by(each)) for each in self.channelled])
        rows = [(each.law, ends[c], ends[c + 1], self._force(c, 0)) for c, each in enumerate(self.channelled)]
        return np.array(rows, t.CHANNEL)

    @cached_property
    def term_slots(self) -> Ints:
        return np.array([slot for slot, _ in self.terms], np.int64)

    @cached_property
    def reactions(self) -> Records:
        return np.array([self._reaction(step, g) for g in range(self.groups) for step in self.steps], t.REACTION)

    @cached_property
    def changes(self) -> Floats:
        """The stoichiometry as [reaction, recorded slot], for a small table of one group and no channel; else empty."""
        if self.channelled or self.groups > 1 or self.recorded > _SMALL:
            return np.zeros((0, 0))
        changes = np.zeros((len(self.reactions), self.size))
        for field, sign in (("source", -1), ("target", 1), ("tally", 1)):
            changes[np.arange(len(changes)), self.reactions[field]] += sign
        return changes[:, : self.recorded].copy()

    def _reaction(self, step: Step, group: int) -> tuple[object, ...]:
        destination = group if step.transfer < 0 else self.destinations[step.transfer][group]

        def place(slot: int | None, otherwise: int, own: int = group) -> int:
            return otherwise if slot is None else own * self.width + slot

        def infectious(slot: int | None) -> bool:
            return slot is not None and bool(self.slots[slot]["infectious"])

        return (
            self.one if step.is_whole else place(step.source, self.one),
            self._force(step.channel, group) if step.channel >= 0 else place(step.partner, self.one),
            place(step.source, self.sink),
            place(step.target, self.sink, destination),
            self.tally_slot(step.tally, group),
            group,
            destination,
            self._kind(step),
            step.tally[1],
            step.channel,
            infectious(step.target) - infectious(step.source),
            destination != group and infectious(step.source),
        )

    def _kind(self, step: Step) -> int:
        if step.source is None:
            return t.ARRIVAL
        between_stages = isinstance(step.transition, Progression) and step.target in self.local[step.transition.source]
        return t.INFECTION if step.transition in self._contagions and not between_stages else t.PROGRESSION

    @cached_property
    def _contagions(self) -> frozenset[Transition]:
        return frozenset(self.structure.contagions)

    def _force(self, channel: int, group: int) -> int:
        return self.one + 1 + channel * self.groups + group

    def _by(self, infection: Infection) -> list[tuple[int, Formula]]:
        return [(slot, weight) for name, weight in infection.by for slot in self.local[name]]

    def _steps(self, routes: TransferRoutes) -> Iterator[Step]:
        moved = [slot for name in routes.compartments for slot in self.local[name]]
        transfers = (Step(None, slot, slot, transfer=k) for k in range(len(routes.destinations)) for slot in moved)
        for count, step in enumerate(chain(*map(self._steps_of, self.structure.ordered), transfers), 1):
            _check_size(count)
            yield step

    def _steps_of(self, each: Transition) -> Iterator[Step]:
        structure = self.structure

        def into(target: str | None) -> Step:
            slot, tally = (
                None if target is None else self.local[target][0],
                (each.name, structure.is_case(each, target)),
            )
            return Step(
                each, None, slot, tally, structure.transmits(each, target), structure.infects_people(each, target)
            )

        sources: list[int | None] = [None] if each.source is None else [*self.local[each.source]]
        if isinstance(each, Progression):
            if each.stages > 1:
                stages = self.local[each.source]
                yield from (Step(each, stage, stage + 1) for stage in stages[:-1])
                sources = sources[-1:]
            ends = [(into(target), share) for target, share in each.targets]
            yield from (replace(end, source=source, share=share) for source in sources for end, share in ends)
            return
        step = into(each.target)
        if isinstance(each, Arrival):
            partners: list[int | None] = [slot for name in each.per for slot in self.local[name]]
            yield from (replace(step, partner=partner) for partner in partners or [None])
        elif isinstance(each, Flow):
            yield from (replace(step, source=source, is_whole=len(sources) == 1) for source in sources)
        elif each in self.channelled:
            yield from (replace(step, source=source, channel=self.channelled.index(each)) for source in sources)
        else:
            yield from (replace(step, source=s, share=w, partner=p) for s in sources for p, w in self._by(each))


def _check_size(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(
            "/model",
            f"With its stages, groups and transfers, this model has over {MOST_ENTRIES:,} states or transitions. "
            "Use fewer stages, groups, transfers or compartments.",
        )


layout_of = lru_cache(maxsize=128)(Layout)
