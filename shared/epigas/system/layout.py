"""Where each compartment, stage, group and tally sits in the state vector, and the reactions between them.

A layout depends on a model's structure but not on its numbers, so it is built once and reused.
Compartments and transitions are sorted, so the order in which a request lists them changes nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from epigas.errors import InputError
from epigas.kernels.core import table as t
from epigas.kernels.jit import Floats, Ints, Records
from epigas.system.formulas import Formula
from epigas.system.structure import ONE, Arrival, Infection, Progression, Structure, Transition

MOST_ENTRIES = 50_000  # of the state vector, and of the reactions
_SMALL = 16


@dataclass(frozen=True)
class Step:
    """A reaction within one group. Slots are local to the group; None is outside the population."""

    transition: Transition
    source: int | None
    target: int | None
    tally: tuple[str | None, bool]  # the flow's name, and whether it is a new infection
    share: Formula = ONE  # a split's share, or the weight of `partner`
    partner: int | None = None  # the slot whose people drive it, if there is just one
    channel: int = -1


class Layout:
    def __init__(self, structure: Structure, groups: int, nodes: int) -> None:
        self.structure, self.groups = structure, groups
        stages = {
            each.source: each.stages for each in structure.ordered if isinstance(each, Progression) and each.stages > 1
        }
        self.names = [name for name in sorted(structure.compartments) for _ in range(stages.get(name, 1))]
        self.local = {name: [i for i, own in enumerate(self.names) if own == name] for name in structure.compartments}
        self.width = len(self.names)
        self.people = groups * self.width

        # With one group and a fixed N, mass action needs no channel: its flow is a product of two slots.
        direct = {t.DENSITY, t.MASS_ACTION} if structure.closed else {t.DENSITY}
        self.channelled = [each for each in structure.infections if groups > 1 or each.law not in direct]
        self.terms = [(slot, weight) for each in self.channelled for slot, weight in self._by(each)]
        self.steps = sorted(self._steps(), key=lambda step: self.width if step.source is None else step.source)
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

    def flows(self) -> list[str]:
        return sorted({f"flow:{name}" for name, _ in self.tallies if name is not None})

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
        entered, left = {step.target for step in self.steps}, {step.source for step in self.steps}
        roles = (self.structure.infectious, self.structure.carriers, self.structure.regrowing)
        kinds = [
            (*(name in each for each in roles), slot in entered, slot in left) for slot, name in enumerate(self.names)
        ]
        return np.array(kinds * self.groups, t.SLOT)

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
        if self.channelled or self.groups > 1 or self.recorded > _SMALL:
            return np.zeros((0, 0))
        changes = np.zeros((len(self.reactions), self.size))
        for field, sign in (("source", -1), ("target", 1), ("tally", 1)):
            changes[np.arange(len(changes)), self.reactions[field]] += sign
        return changes[:, : self.recorded].copy()

    def _reaction(self, step: Step, group: int) -> tuple[object, ...]:
        def place(slot: int | None, otherwise: int) -> int:
            return otherwise if slot is None else group * self.width + slot

        def infectious(slot: int | None) -> bool:
            return slot is not None and self.names[slot] in self.structure.infectious

        kinds = {Infection: t.INFECTION, Progression: t.PROGRESSION, Arrival: t.ARRIVAL}
        return (
            place(step.source, self.one),
            self._force(step.channel, group) if step.channel >= 0 else place(step.partner, self.one),
            place(step.source, self.sink),
            place(step.target, self.sink),
            self.tally_slot(step.tally, group),
            group,
            kinds[type(step.transition)],
            step.tally[1],
            step.channel,
            infectious(step.target) - infectious(step.source),
        )

    def _force(self, channel: int, group: int) -> int:
        return self.one + 1 + channel * self.groups + group

    def _by(self, infection: Infection) -> list[tuple[int, Formula]]:
        return [(slot, weight) for name, weight in infection.by for slot in self.local[name]]

    def _steps(self) -> Iterator[Step]:
        count = 0
        for each in self.structure.ordered:
            for step in self._steps_of(each):
                count += 1
                _check_size(count)
                yield step

    def _steps_of(self, each: Transition) -> Iterator[Step]:
        def entering(target: str | None) -> tuple[int | None, tuple[str | None, bool]]:
            slot = None if target is None else self.local[target][0]
            return slot, (each.name, self.structure.counts_as_infection(each, target))

        if isinstance(each, Arrival):
            partners: list[int | None] = [slot for name in each.per for slot in self.local[name]]
            for partner in partners or [None]:
                yield Step(each, None, *entering(each.target), partner=partner)
        elif isinstance(each, Infection):
            for source in self.local[each.source]:
                if each in self.channelled:
                    yield Step(each, source, *entering(each.target), channel=self.channelled.index(each))
                else:
                    for partner, weight in self._by(each):
                        yield Step(each, source, *entering(each.target), weight, partner)
        else:
            sources = self.local[each.source]
            if each.stages > 1:
                yield from (Step(each, stage, stage + 1, (None, False)) for stage in sources[:-1])
                sources = sources[-1:]
            for source in sources:
                yield from (Step(each, source, *entering(target), share) for target, share in each.targets)


def _check_size(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(
            "/model",
            f"With its stages and groups, this model has over {MOST_ENTRIES:,} states or transitions. "
            "Use fewer stages, groups or compartments.",
        )


layout_of = lru_cache(maxsize=128)(Layout)
