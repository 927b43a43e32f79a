"""Infection ages, for the model of repeat contacts (Cotton 2020, arXiv:2005.10311).

A case keeps meeting the same people. At the infection age a, the chance that a meeting is with someone new is its
*novelty*, n(a) = (1 − e^(−α a)) / (α a), where α is the staleness rate. So transmission depends on how long ago each
case was infected, and the functions here keep track of that as people change *slots* (stages of compartments in
groups). There are two ways:

- Exact stochastic runs follow each case. `run.ages` holds the reading of the staleness clock, the integral of α over
  time, at each one's infection. Only the built-in model does this, and it has one route of infection (*channel*) and
  one infectious slot in each group.
- The ODE uses n(a) = ∫ e^(−α a u) du over u from 0 to 1, and takes that integral by Gauss–Legendre quadrature at a few
  values of u, the *nodes*. For each node, its state has a *quadrature term*: the sum of e^(−α a u) over the people in a
  slot. Such a sum simply decays at the rate α u, so the ODE need not know anyone's age. `table.quadrature_starts` says
  where a slot's terms start in the state vector `x`.

That is the *infection clock*. On the model's other clock, the *calendar clock*, a is the time since day 0 for everyone,
and only `reset_novelty` has anything to do. `run.now[0]` is the record of a run's scalars.
"""

import math

from epigas.arrays import Floats
from epigas.kernels.core.formulas import CURRENT_MATRIX
from epigas.kernels.core.generator import uniform, uniform_index
from epigas.kernels.core.rates import infection_pressure, novelty, read_clock
from epigas.kernels.core.state import FIRST_ORIGIN, Run
from epigas.kernels.core.table import ReactionTable
from epigas.kernels.jit import helper

# The built-in model's one channel, and the index in `table.terms` of its one infectious slot.
_ONLY_CHANNEL = 0
_ONLY_TERM = 0


@helper
def carry_ages(table: ReactionTable, run: Run, source: int, target: int, count: float) -> None:
    """Update an exact run's list of ages for `count` people who are about to go from one slot to another.

    Those who leave an infectious slot are drawn at random from it. Those who become infectious start at age 0.
    """
    leaves = source < len(table.slots) and table.slots[source].infectious
    enters = target < len(table.slots) and table.slots[target].infectious
    if not (leaves or enters):
        return
    for person in range(int(count)):
        clock_at_infection = read_clock(table, run, _ONLY_CHANNEL, run.now[0].time)
        if leaves:
            source_start = run.first_age[source // table.slots_per_group]
            remaining = int(run.x[source]) - person
            chosen = source_start + uniform_index(run.stream, remaining)
            clock_at_infection = run.ages[chosen]
            run.ages[chosen] = run.ages[source_start + remaining - 1]  # The last in the list fills the gap.
        if enters:
            target_start = run.first_age[target // table.slots_per_group]
            run.ages[target_start + int(run.x[target]) + person] = clock_at_infection


@helper
def infector_novelty(table: ReactionTable, run: Run, group: int) -> float:
    """Draw the case who has met a person of this group, and give the chance that their meeting is a new one.

    An exact run proposes infections as if all meetings were new, and accepts each with this chance.
    """
    # Choose the case's group in proportion to its part in the force of infection.
    force_left = uniform(run.stream) * run.x[table.channels[_ONLY_CHANNEL].force + group]
    chosen_group = 0
    for infecting_group in range(table.groups):
        contacts = table.contacts[table.contact_indices[run.now[0].row, CURRENT_MATRIX], infecting_group, group]
        force = contacts * infection_pressure(table, run, run.x, run.x, _ONLY_CHANNEL, infecting_group)
        if force > 0 and force_left >= 0:
            chosen_group = infecting_group
        force_left -= force

    person = uniform_index(run.stream, run.x[chosen_group * table.slots_per_group + table.terms[_ONLY_TERM]])
    clock_at_infection = run.ages[run.first_age[chosen_group] + person]
    return novelty(read_clock(table, run, _ONLY_CHANNEL, run.now[0].time) - clock_at_infection)


@helper
def carry_quadrature_terms(
    table: ReactionTable, x: Floats, change: Floats, source: int, target: int, people: float
) -> None:
    """Add to `change` the ODE's quadrature terms that go with people from one slot to another.

    The people take their share of the source's terms. If the source has no terms, they start at age 0, and each brings
    e⁰ = 1. The ODE's derivative passes dx/dt as `change` and a flow as `people`. An intervention passes `x` and a
    count.
    """
    for channel in range(len(table.channels)):
        source_start = table.quadrature_starts[channel, source] if source < len(table.slots) else 0
        target_start = table.quadrature_starts[channel, target] if target < len(table.slots) else 0
        if not (source_start or target_start) or people == 0:
            continue
        for node in range(table.nodes.shape[1]):
            carried = people
            if source_start:
                term_per_person = x[source_start + node] / x[source]
                if math.isfinite(term_per_person):  # It is not if the source is empty.
                    carried *= term_per_person
                change[source_start + node] -= carried
            if target_start:
                change[target_start + node] += carried


@helper
def reset_novelty(table: ReactionTable, run: Run, share: float) -> None:
    """Carry out a *reset*, the intervention that makes all contacts new again for a share of the people."""
    now = run.now[0]

    # On the calendar clock, each person's a runs from an *origin*, which is day 0 or their latest reset. This reset is
    # a new origin, and takes its share of the people from each of the earlier ones.
    now.resets += 1
    for origin in range(now.resets):
        run.origin_shares[origin] *= 1 - share
    run.origin_shares[now.resets] = share

    for channel in range(len(table.channels)):
        run.clocks[channel, FIRST_ORIGIN + now.resets] = read_clock(table, run, channel, now.time)
        # At age 0 a quadrature term equals the number of people, so each term goes that share of the way there.
        for slot in range(len(table.slots)):
            first_entry = table.quadrature_starts[channel, slot]
            if first_entry:
                for entry in range(first_entry, first_entry + table.nodes.shape[1]):
                    run.x[entry] += share * (run.x[slot] - run.x[entry])

    # In an exact run, each case is reset with the chance `share`.
    if len(run.ages):
        for group in range(table.groups):
            cases = int(run.x[group * table.slots_per_group + table.terms[_ONLY_TERM]])
            for person in range(cases):
                if uniform(run.intervention_stream) < share:
                    run.ages[run.first_age[group] + person] = run.clocks[_ONLY_CHANNEL, FIRST_ORIGIN + now.resets]
