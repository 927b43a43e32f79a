"""The effective reproduction number, Rt, along a solution of the ODE. `models/base.py` calls this for a solve.

Rt here is the instantaneous one: the spectral radius of the next-generation matrix that is built from the current
flows. (To estimate Rt from reported counts is another matter, which is in `surveillance/rt`.) There are two ways to it:

- If all cases progress alike, Rt is just the new cases a day over the turnover of the infectious, which for SIR is γ I.
  The ODE's solver records those two sums, the *Rt terms*, at almost no cost.
- Otherwise the matrix is built at each output time, or at as many as can be afforded.

A *system* is a model with its population and interventions, resolved into arrays. A *carrier* is anyone who is
infectious or on the way to it, and a *slot* is one stage of one compartment. A *phase* is a combination of
interventions that are in force together. A case's *type* is its group and the slot that it enters.
"""

from dataclasses import replace

import numpy as np

from epigas.arrays import Flags, Floats, Ints
from epigas.kernels.core.table import INFECTION_CLOCK
from epigas.kernels.ode.integration import NEW_INFECTIONS, TURNOVER
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory, phases_at
from epigas.system.formulas import Formula
from epigas.system.outcomes import recorded_times
from epigas.system.system import System
from epigas.system.transitions import Infection, Progression
from epigas.theory.assembly import TooLargeError
from epigas.theory.linearise import by_group, carrier_mask, linearise, linearise_by_flows
from epigas.theory.next_generation import spectral_radii

# These two are chosen by judgement, and need only lie far beyond the values of any real epidemic.
_LEAST_DENOMINATOR = 1e-260  # Some terms of a smaller sum may have underflowed.
_ENDLESS_INFECTIOUSNESS = 1e13  # in days: a case with more is taken never to recover
# These budgets are chosen by judgement. Larger ones would take more memory or time, and the last two would then give Rt
# at more of the output times.
_MATRIX_ENTRIES_AT_ONCE = 2_000_000  # bounds the memory of a batch of times
_MOST_SECONDS = 3.0  # to spend on matrices, in one solve
_MOST_FLOWS = 10_000_000  # to record for those matrices
# Rough costs of the next-generation matrix F V⁻¹ at one time: an overhead, then to fill F, and then to invert V.
_SECONDS_PER_TIME = 3e-6
_SECONDS_PER_ENTRY = 1e-7
_SECONDS_PER_CUBED_CARRIER = 2e-10


def solve_with_rt(system: System, turnover: Floats | None, seconds: float) -> Trajectory:
    """Solve the ODE within so many seconds, and add rt[1 + group, time]: for everyone, and then for each group.

    Given weights from the function `turnover`, Rt is the ratio of the Rt terms. Given None, it comes from the matrix.
    """
    if turnover is None:
        return _solve_with_matrix_rt(system, seconds)
    trajectory = solve_ode(system, turnover=turnover, seconds=seconds)
    over_all_groups = trajectory.rt_terms.sum(axis=1, keepdims=True)
    rt_terms = np.concatenate([over_all_groups, trajectory.rt_terms], axis=1)  # [time, 1 + group, term]
    return replace(trajectory, rt=ratio_of_terms(rt_terms[..., NEW_INFECTIONS], rt_terms[..., TURNOVER]).T)


def _solve_with_matrix_rt(system: System, seconds: float) -> Trajectory:
    """Solve, with Rt at as many of the output times as `_affordable_stride` allows, and NaN at the others."""
    times = system.times
    stride = _affordable_stride(system)
    # Weights of 0 still have the solver record its other sums, such as those for the share of contacts that are new.
    no_turnover = np.zeros((len(system.phases.phases), system.layout.people))
    trajectory = solve_ode(system, turnover=no_turnover, seconds=seconds, flows=stride == 1)
    # Flows take much memory, so if only some times need them, a second solve records just those.
    with_flows = trajectory if stride == 1 else solve_ode(system, times[::stride], seconds=seconds, flows=True)
    assert with_flows.flows is not None
    phases = phases_at(system, trajectory.switches, times)
    rt = np.full((1 + system.layout.groups, len(times)), np.nan)
    rt[:, ::stride] = _rt_by_matrix(system, with_flows.states, with_flows.flows, times[::stride], phases[::stride])
    return replace(trajectory, rt=rt, rt_stride=stride)


def ratio_of_terms(numerator: Floats, denominator: Floats) -> Floats:
    """Divide one Rt term by another. The result is NaN where the denominator is too small to be trusted."""
    return np.maximum(numerator, 0) / np.where(denominator > _LEAST_DENOMINATOR, denominator, np.nan)


def fill_rt_gaps(system: System, trajectory: Trajectory) -> Trajectory:
    """Fill in Rt, in place, from the next-generation matrix where nobody is infectious, and the Rt terms give 0 / 0."""
    assert trajectory.rt is not None
    gaps = np.flatnonzero(np.isnan(trajectory.rt[0]))
    if not len(gaps):
        return trajectory
    # A *law* is the form of a force of infection. Those numbered from INFECTION_CLOCK on weaken with time. Only the
    # actual flows show by how much, and a gap has none, so such gaps stay unfilled.
    fades = any(law >= INFECTION_CLOCK for law in system.structure.laws)
    if not fades and _affordable_stride(system) == 1:
        times = system.times[gaps]
        states = trajectory.states[gaps].copy()
        states[:, system.layout.slots_of(system.structure.infectious)] = 0
        no_flows = np.zeros((len(gaps), len(system.layout.reactions)))
        phases = phases_at(system, trajectory.switches, times)
        trajectory.rt[:, gaps] = _rt_by_matrix(system, states, no_flows, times, phases)
    return trajectory


# Rt as a ratio


def cases_progress_alike(system: System) -> bool:
    """Whether all cases progress alike, whatever their group, so that Rt needs no matrix: see `turnover`."""
    structure = system.structure
    has_vectors = bool(structure.shedding or structure.carriers & structure.outside)
    if structure.has_formulas or has_vectors or system.population.transfers:
        return False
    # A *modulation* varies a parameter with time, as a season does. Unless that parameter is transmission, cases that
    # begin at different times may take different courses.
    if any(modulation.parameter != "transmission" for modulation in system.modulations):
        return False
    # The infections that make carriers must be just those that count as cases. All must lead to the same compartment,
    # and be caused `by` the same compartments with the same infectiousness.
    spreading = [infection for infection in structure.infections if infection.target in structure.carriers]
    counted = [infection for infection in structure.infections if structure.is_case(infection, infection.target)]
    kinds_of_case = {(infection.target, infection.by) for infection in spreading}
    if len(kinds_of_case) != 1 or counted != spreading:
        return False
    if len(system.population.sizes) == 1:
        return True
    formulas = _formulas_of_course(system, spreading[0])
    differs_by_group = any(np.ptp(formula(phase.values)) for phase in system.phases.phases for formula in formulas)
    return not differs_by_group


def _formulas_of_course(system: System, infection: Infection) -> list[Formula]:
    """List what decides the course of a case: its infectiousness, and the rates and shares by which it progresses."""
    formulas = [weight for _, weight in infection.by]
    for transition in system.structure.transitions:
        if isinstance(transition, Progression) and transition.source in system.structure.carriers:
            formulas += [transition.rate, *dict(transition.targets).values()]
    return formulas


def turnover(system: System) -> Floats:
    """Find the infectiousness of a person in each slot, divided by a case's total over its whole infection.

    Returns [phase, slot]. For SIR it is γ. Where all cases progress alike,

        Rt = new cases a day / Σ over slots of (turnover × people in the slot)
    """
    layout, structure, phases = system.layout, system.structure, system.phases.phases
    infection = next(
        transition
        for transition in structure.transitions
        if isinstance(transition, Infection) and transition.target in structure.carriers
    )
    weights = np.zeros((len(phases), layout.groups, layout.slots_per_group))
    for index, phase in enumerate(phases):
        for name, infectiousness in infection.by:
            weights[index][:, layout.slots_in_group[name]] = np.reshape(infectiousness(phase.values), (-1, 1))
        # All groups are alike, so a new case in the first will do.
        linear = linearise(system, system.start, index)
        days_in_each_carrier = linear.expected_stays()[0, 0, :, linear.entries[0]]
        total_infectiousness = weights[index, 0, linear.carriers] @ days_in_each_carrier
        weights[index] *= 1 / total_infectiousness if 0 < total_infectiousness < _ENDLESS_INFECTIOUSNESS else 0.0
    return weights.reshape(len(weights), -1)


# Rt from the next-generation matrix


def _affordable_stride(system: System) -> int:
    """Choose at which output times the matrix can be afforded: 1 for all, 2 for every second, and so on."""
    groups = system.layout.groups
    carriers = int(carrier_mask(system).sum())
    inversion_seconds = _SECONDS_PER_CUBED_CARRIER * (groups * carriers) ** 3
    may_couple_groups = system.population.transfers or system.structure.shedding or system.structure.has_formulas
    if not may_couple_groups:  # V then has a small block for each group.
        inversion_seconds /= groups**2
    seconds_per_time = _SECONDS_PER_TIME + _SECONDS_PER_ENTRY * groups**2 * carriers + inversion_seconds
    times = len(recorded_times(system))
    share_of_time_limit = times * seconds_per_time / _MOST_SECONDS
    share_of_memory_limit = times * len(system.layout.reactions) / _MOST_FLOWS
    return 1 + int(max(share_of_time_limit, share_of_memory_limit))


def _rt_by_matrix(system: System, states: Floats, flows: Floats, times: Floats, phases: Ints) -> Floats:
    """Find Rt from states[time, entry] and flows[time, reaction]. Returns [1 + group, time], with NaN if undefined.

    The first row is for all infections that are present or can arise, and the others for those in each group.
    """
    groups = system.layout.groups
    all_carriers = max(1, groups * int(carrier_mask(system).sum()))
    batch_size = max(1, _MATRIX_ENTRIES_AT_ONCE // all_carriers**2)
    rt = np.full((1 + groups, len(times)), np.nan)
    for phase in np.unique(phases).tolist():
        in_phase = np.flatnonzero(phases == phase)
        for batch in np.split(in_phase, range(batch_size, len(in_phase), batch_size)):
            try:
                linear = linearise_by_flows(system, states[batch], flows[batch], times[batch], phase)
            except TooLargeError:
                return rt
            if not len(linear.entries):
                continue
            present = linear.arising_from(by_group(system, states[batch]))
            matrices = present.next_generation_matrices(faded=False)  # The actual flows have faded already.
            overall_rt = spectral_radii(matrices)
            rt[:, batch] = overall_rt
            if groups > 1 and not matrices.all():  # If every type of case causes every other, all groups share one Rt.
                rt[1:, batch] = _rt_of_groups(matrices, groups, overall_rt)
    return rt


def _rt_of_groups(matrices: Floats, groups: int, overall_rt: Floats) -> Floats:
    """Find the spectral radius among the types of case that each group's cases can lead to. Gives [group, state]."""
    rt = np.empty((groups, len(matrices)))
    # Which types lead to which depends only on where a matrix is positive, and most states agree in that.
    packed_signs = np.packbits((matrices > 0).reshape(len(matrices), -1), axis=1)
    sign_patterns, pattern_of_state = np.unique(packed_signs, axis=0, return_inverse=True)
    for pattern in range(len(sign_patterns)):
        states = np.flatnonzero(pattern_of_state == pattern)
        reachable = _types_reachable_from_groups(matrices[states[0]], groups)
        type_sets, set_of_group = np.unique(reachable, axis=0, return_inverse=True)
        for index, types in enumerate(type_sets):
            radii = overall_rt[states] if types.all() else spectral_radii(matrices[states][:, types][:, :, types])
            rt[np.ix_(set_of_group == index, states)] = radii
    return rt


def _types_reachable_from_groups(matrix: Floats, groups: int) -> Flags:
    """Say which types of case can descend from each group's cases, as [group, type], by transitive closure."""
    types = len(matrix)
    leads_to = (matrix > 0) + np.eye(types)
    for _ in range(types.bit_length()):  # Each squaring doubles the number of generations that are covered.
        leads_to = (leads_to @ leads_to > 0).astype(np.float64)
    return np.asarray(leads_to.reshape(types, groups, -1).any(axis=2).T)
