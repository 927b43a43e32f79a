"""Sorts the derivatives of a model's flows into the matrices of the next-generation method.

`linearise.py` finds the derivative (slope) of each flow that enters or leaves a carrier, which is a stage of a
compartment that is infectious or on the way to it. Here each slope is put where it belongs in a `Linearised`:

    The flow comes from    It counts as a new case    Its slope goes into
    a carrier              no                         leaving
    a carrier              yes                        leaving, recounted and births
    elsewhere              yes                        births
    elsewhere              no                         shedding

In the usual notation, F is `births`, and V is `leaving` + `recounted` − `shedding`. *Shedding* makes carriers that are
not cases, such as infected mosquitoes or contaminated water.

Usually carriers stay in their own group, and each group has a small block of its own. If they pass between groups, by
transfers or by shedding, the groups are coupled, and share one large block.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core import table as t
from epigas.system.layout import Layout
from epigas.system.steps import Step
from epigas.theory.duals import as_full_matrix, is_diagonal
from epigas.theory.next_generation import NO_CHANNEL, RECOUNTED, Fading, Linearised

# Chosen by judgement: a higher limit would serve larger models, but the time to invert a block grows as its size cubed.
_MOST_COUPLED_CARRIERS = 2000
# The Gauss–Legendre rule with which `_fading` writes the effect of repeat contacts as a mixture of exponentials. Its 48
# points are chosen by judgement: more would be more accurate, but each costs an inversion of V.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class TooLargeError(Exception):
    """Transfers or shedding join more carriers than can be worked with as one matrix."""


class FlowSlope(NamedTuple):
    """The derivative of one reaction's flow with respect to one carrier."""

    step: Step  # the reaction, which is the same in every group
    slot: int  # the carrier's position among a group's entries of the state
    slope: Floats  # [state, group, the carrier's group]; the last axis has length 1 if only its own group matters


def assemble(
    layout: Layout, carriers: Ints, slopes: list[FlowSlope], state_count: int, table: t.ReactionTable, row: int
) -> Linearised:
    """Build the linearisation from its slopes.

    `carriers` has each carrier's *slot*, or position among a group's entries of the state. The table's `row` of
    coefficients says how fast transmission weakens with time, if it does.
    """
    groups = layout.groups
    carrier_in = {slot: carrier for carrier, slot in enumerate(carriers.tolist())}
    blocks = _Blocks(layout, len(carriers), coupled=any(map(_couples_groups, slopes)))
    # A case's type is its group and the carrier that it enters.
    entries = sorted(
        {carrier_in[step.target] for step, _, _ in slopes if step.tally.is_case and step.target in carrier_in}
    )
    # V is often the same in all states, as when recovery has a constant rate, and is then kept just once.
    slopes_in_v = [slope for step, _, slope in slopes if step.source in carrier_in or not step.tally.is_case]
    states_in_v = max(map(len, slopes_in_v), default=1)
    leaving, recounted, shedding = np.zeros((3, states_in_v, blocks.count, blocks.size, blocks.size))
    births_shape = (state_count, groups, len(entries), groups, len(carriers))
    births = {NO_CHANNEL: np.zeros(births_shape)}

    for step, slot, slope in slopes:
        cause = carrier_in[slot]
        from_carrier = step.source in carrier_in
        if from_carrier:
            blocks.add(leaving, cause, cause, slope)
        if step.target not in carrier_in:
            continue
        target = carrier_in[step.target]
        if from_carrier:
            blocks.add(leaving, target, cause, -slope, step.transfer)
        if step.tally.is_case:
            channel = RECOUNTED if from_carrier else step.channel
            if channel not in births:
                births[channel] = np.zeros(births_shape)
            births[channel][:, :, entries.index(target), :, cause] += as_full_matrix(slope, groups)
            if from_carrier:
                blocks.add(recounted, target, cause, slope)
        elif not from_carrier:
            blocks.add(shedding, target, cause, slope)

    blocked_shape = (state_count, groups * len(entries), blocks.count, blocks.size)
    block_slots = np.resize(carriers, blocks.size)
    return Linearised(
        carriers=carriers,
        entries=blocks.within_block(np.array(entries, np.int64)),
        leaving=leaving,
        recounted=recounted,
        shedding=shedding,
        births={channel: births[channel].reshape(blocked_shape) for channel in sorted(births)},
        fading={channel: _fading(table, row, channel, block_slots) for channel in births if channel >= 0},
    )


def _couples_groups(flow_slope: FlowSlope) -> bool:
    """Whether a flow lets one group's carriers make carriers in another, other than as new cases."""
    step, _, slope = flow_slope
    return step.transfer >= 0 or not (is_diagonal(slope) or step.tally.is_case)


class _Blocks:
    """Places carriers in the blocks of a matrix [state, block, to, from]: a block for each group, or one for all."""

    def __init__(self, layout: Layout, carriers_per_group: int, coupled: bool) -> None:
        all_carriers = layout.groups * carriers_per_group
        if coupled and all_carriers > _MOST_COUPLED_CARRIERS:
            raise TooLargeError
        self._layout = layout
        self._carriers_per_group = carriers_per_group
        self._coupled = coupled
        self.count = 1 if coupled else layout.groups
        self.size = all_carriers if coupled else carriers_per_group

    def within_block(self, carriers: Ints) -> Ints:
        """Find where some of a group's carriers lie in a block. A coupled block has them once for each group."""
        if not self._coupled:
            return carriers
        return (np.arange(self._layout.groups)[:, None] * self._carriers_per_group + carriers).ravel()

    def add(self, matrix: Floats, target: int, cause: int, slope: Floats, transfer: int = -1) -> None:
        """Add a slope to the entries from one carrier to another, in every group, along the route of any transfer."""
        groups, per_group = self._layout.groups, self._carriers_per_group
        if not self._coupled:
            matrix[:, :, target, cause] += slope[:, :, 0]
        elif is_diagonal(slope):
            origins = np.arange(groups)
            destinations = origins if transfer < 0 else np.array(self._layout.destinations[transfer])
            matrix[:, 0, destinations * per_group + target, origins * per_group + cause] += slope[:, :, 0]
        else:
            matrix.reshape(-1, groups, per_group, groups, per_group)[:, :, target, :, cause] += slope


def _fading(table: t.ReactionTable, row: int, channel: int, block_slots: Ints) -> Fading:
    """Write the way in which one route of infection (a *channel*) weakens over time as a mixture of exponentials.

    The channel's *law* is the form of its force of infection. It may decay, or have repeat contacts, in which people
    keep meeting the same others. The contacts' age a is the time spent infectious on the *infection clock*, and all the
    time that has passed on the *calendar clock*. Any other law does not weaken.
    """
    law, first_term, end_of_terms, _ = table.channels[channel].tolist()
    rate, floor = table.fading[row, channel]
    all_carriers = np.ones(len(block_slots))
    if law == t.DECAYING:  # The share `floor` never decays, and the rest does so at the rate.
        return Fading(np.array([floor, 1 - floor]), np.outer([0, rate], all_carriers))
    if law not in (t.INFECTION_CLOCK, t.CALENDAR_CLOCK):
        return Fading(np.ones(1), np.zeros((1, len(block_slots))))
    # The share of contacts that are new at age a is the integral of e^(−rate a u) over u from 0 to 1. Substituting
    # u = v⁴ crowds the points near 0, where the integrand is largest at great ages. The weights take the factor 4 v³
    # from that, and 1/2 from moving the rule's points from (−1, 1) to (0, 1).
    v = (_POINTS + 1) / 2
    # The infection clock runs only while a case is infectious, and the calendar's runs all the time.
    ageing = np.isin(block_slots, table.terms[first_term:end_of_terms]) if law == t.INFECTION_CLOCK else all_carriers
    return Fading(2 * _WEIGHTS * v**3, np.outer(rate * v**4, ageing))
