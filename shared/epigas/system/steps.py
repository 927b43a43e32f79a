"""Breaks a model's transitions down into steps: the single reactions, from one slot to another, within a group.

A slot holds the people in one stage of one compartment. A transition gives several steps if its source has several
stages, if it is split among targets, or if several slots drive it. `Layout` calls this, and then repeats the steps for
every group to make the rows of the reaction table.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from epigas.system.formulas import Formula
from epigas.system.population import TransferRoutes
from epigas.system.structure import Structure
from epigas.system.transitions import ONE, Arrival, Flow, Infection, Progression, Transition

SlotsByCompartment = Mapping[str, Sequence[int]]  # each compartment's slots within a group, in the order of its stages


class Tally(NamedTuple):
    """Identifies a running count, in the state vector, of new cases or of the people in a named flow."""

    flow_name: str | None
    is_case: bool  # whether they count as new cases


class ForceTerm(NamedTuple):
    """One slot's contribution to a force of infection."""

    slot: int
    weight: Formula  # the relative infectiousness of its people


_UNCOUNTED = Tally(flow_name=None, is_case=False)


@dataclass(frozen=True)
class Step:
    """A reaction within one group. Its slots are numbered within the group, and None is outside the model.

    Its flow is its rate, times the people in `source`, times either the people in `partner` or the force of infection
    of `channel`. A factor that it lacks is 1. So recovery is γ × I × 1, and simple infection is (β / N) × S × I, with I
    as the partner.
    """

    transition: Transition | None  # None for a transfer to another group
    source: int | None
    target: int | None
    tally: Tally = _UNCOUNTED
    transmits: bool = False  # whether `transmission` and the group's susceptibility scale it
    infects_people: bool = False  # whether it is scaled to meet a given `r0`
    share: Formula = ONE  # a factor on the rate: the target's share of a split, or the infectiousness of `partner`
    partner: int | None = None  # the slot whose people drive it, if there is just one
    channel: int = -1  # which separately computed force of infection drives it; −1 for none
    transfer: int = -1  # which of the group's routes to other groups it takes; −1 for none
    is_whole_flow: bool = False  # whether its rate is its whole flow, rather than that for each person in its source
    index: int = -1  # among the steps, once `Layout` has sorted them


def force_terms(infection: Infection, slots: SlotsByCompartment) -> list[ForceTerm]:
    """List the slots by which an infection spreads: every stage of each compartment in its `by`."""
    return [ForceTerm(slot, weight) for compartment, weight in infection.by for slot in slots[compartment]]


def steps_of(
    structure: Structure, slots: SlotsByCompartment, channelled: Sequence[Infection], routes: TransferRoutes
) -> Iterator[Step]:
    """Yield all the steps of one group. `channelled` has the infections whose forces are computed separately."""
    for transition in structure.ordered:
        if isinstance(transition, Progression):
            yield from _progression_steps(transition, structure, slots)
            continue
        step = _step_into(transition.target, transition, structure, slots)
        if isinstance(transition, Arrival):
            yield from _arrival_steps(transition, step, slots)
        elif isinstance(transition, Flow):
            yield from _flow_steps(transition, step, slots)
        else:
            yield from _infection_steps(transition, step, slots, channelled)
    # A transfer, such as ageing, takes people to the same slot of another group.
    for route in range(len(routes.destinations)):
        for compartment in routes.compartments:
            for slot in slots[compartment]:
                yield Step(transition=None, source=slot, target=slot, transfer=route)


def _step_into(target: str | None, transition: Transition, structure: Structure, slots: SlotsByCompartment) -> Step:
    """Make a transition's step into the first stage of `target`. The caller fills in its source."""
    return Step(
        transition,
        source=None,
        target=None if target is None else slots[target][0],
        tally=Tally(transition.name, structure.is_case(transition, target)),
        transmits=structure.transmits(transition, target),
        infects_people=structure.infects_people(transition, target),
    )


def _progression_steps(progression: Progression, structure: Structure, slots: SlotsByCompartment) -> Iterator[Step]:
    sources = slots[progression.source]
    # People pass through the stages in turn, and leave from the last. A progression without stages of its own, such as
    # death, takes them from every stage.
    if progression.stages > 1:
        for slot in sources[:-1]:
            yield Step(progression, source=slot, target=slot + 1)
        sources = sources[-1:]
    exits = [(_step_into(target, progression, structure, slots), share) for target, share in progression.targets]
    for source in sources:
        for step, share in exits:
            yield replace(step, source=source, share=share)


def _arrival_steps(arrival: Arrival, step: Step, slots: SlotsByCompartment) -> Iterator[Step]:
    if not arrival.per:
        yield step
    for compartment in arrival.per:
        for slot in slots[compartment]:
            yield replace(step, partner=slot)


def _flow_steps(flow: Flow, step: Step, slots: SlotsByCompartment) -> Iterator[Step]:
    sources: Sequence[int | None] = [None] if flow.source is None else slots[flow.source]
    for source in sources:
        # Several stages share the flow, so `equation_builder.py` then turns it into a rate per person.
        yield replace(step, source=source, is_whole_flow=len(sources) == 1)


def _infection_steps(
    infection: Infection, step: Step, slots: SlotsByCompartment, channelled: Sequence[Infection]
) -> Iterator[Step]:
    for source in slots[infection.source]:
        if infection in channelled:
            yield replace(step, source=source, channel=channelled.index(infection))
        else:
            for term in force_terms(infection, slots):
                yield replace(step, source=source, share=term.weight, partner=term.slot)
