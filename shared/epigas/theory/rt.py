"""rt along a trajectory: the spectral radius of the next-generation matrix that is built from the current flows."""

from dataclasses import replace

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core.table import INFECTION_CLOCK
from epigas.kernels.ode.integration import INFECTING, TURNOVER
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory, phases_at
from epigas.system.outcomes import recorded_times
from epigas.system.system import System
from epigas.system.transitions import Infection, Progression
from epigas.theory.linearise import TooLargeError, by_group, carries, linearise, linearise_by_flows
from epigas.theory.next_generation import spectral_radii

_CELLS_AT_ONCE = 2_000_000
_MOST_SECONDS, _MOST_FLOWS = 3.0, 10_000_000


def solve_with_rt(system: System, turnover: Floats | None, seconds: float) -> Trajectory:
    """Solve the ODE, with rt at the output times.

    With a `turnover`, rt is the ratio of two gauges that the ODE's kernel records. Without one it comes from the
    next-generation matrix, at as many of the times as `affordable_stride` allows.
    """
    times, stride = system.times, 1 if turnover is not None else affordable_stride(system)
    gauged = np.zeros((len(system.phases.phases), system.layout.people)) if turnover is None else turnover
    trajectory = sampled = solve_ode(system, None, gauged, seconds, flows=turnover is None and stride == 1)
    if turnover is not None:
        gauges = np.concatenate([trajectory.gauges.sum(axis=1, keepdims=True), trajectory.gauges], axis=1)
        return replace(trajectory, rt=ratio(gauges[..., INFECTING], gauges[..., TURNOVER]).T)
    if stride > 1:
        sampled = solve_ode(system, times[::stride], None, seconds, flows=True)
    assert sampled.flows is not None
    rt, phases = np.full((1 + system.layout.groups, len(times)), np.nan), phases_at(system, trajectory.switches, times)
    rt[:, ::stride] = rt_by_matrix(system, sampled.states, sampled.flows, times[::stride], phases[::stride])
    return replace(trajectory, rt=rt, rt_stride=stride)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """The ratio of two gauges; NaN where `bottom` is so small that some of its terms may have underflowed."""
    return np.maximum(top, 0) / np.where(bottom > 1e-260, bottom, np.nan)


def without_gaps(system: System, trajectory: Trajectory) -> Trajectory:
    """Fill in rt from the next-generation matrix where nobody is infectious, and so the gauges' ratio is 0 / 0."""
    assert trajectory.rt is not None
    gaps = np.flatnonzero(np.isnan(trajectory.rt[0]))
    if len(gaps) and max(system.structure.laws, default=0) < INFECTION_CLOCK and affordable_stride(system) == 1:
        times, idle = system.times[gaps], np.zeros((len(gaps), len(system.layout.reactions)))
        states = trajectory.states[gaps].copy()
        states[:, system.layout.slots_of(system.structure.infectious)] = 0
        trajectory.rt[:, gaps] = rt_by_matrix(
            system, states, idle, times, phases_at(system, trajectory.switches, times)
        )
    return trajectory


def has_one_course(system: System) -> bool:
    """Whether all cases progress alike, whatever their group, so that rt needs no matrix: see `turnover`."""
    structure = system.structure
    if (
        structure.has_formulas
        or structure.shedding
        or structure.carriers & structure.outside
        or system.population.transfers
    ):
        return False
    if any(each.parameter != "transmission" for each in system.modulations):
        return False
    spreading = [each for each in structure.infections if each.target in structure.carriers]
    cases = [each for each in structure.infections if structure.is_case(each, each.target)]
    if len({(each.target, each.by) for each in spreading}) != 1 or cases != spreading:
        return False
    exits = [
        each for each in structure.transitions if isinstance(each, Progression) and each.source in structure.carriers
    ]
    formulas = [
        *(weight for _, weight in spreading[0].by),
        *(own for t in exits for own in (t.rate, *dict(t.targets).values())),
    ]
    return len(system.population.sizes) == 1 or not any(
        np.ptp(each(phase.values)) for phase in system.phases.phases for each in formulas
    )


def turnover(system: System) -> Floats:
    """[phase, slot]: the infectiousness of a person in a slot, divided by a case's total over its whole infection.

    For SIR it is γ. Where all cases progress alike, rt = new cases a day / Σ (turnover × people in the slot).
    """
    layout, phases = system.layout, system.phases.phases
    (infection, *_) = (
        each
        for each in system.structure.transitions
        if isinstance(each, Infection) and each.target in system.structure.carriers
    )
    result = np.zeros((len(phases), layout.groups, layout.width))
    for row, phase in enumerate(phases):
        for name, weight in infection.by:
            result[row][:, layout.local[name]] = np.reshape(weight(phase.values), (-1, 1))
        linear = linearise(system, system.start, row)
        lifetime = result[row, 0, linear.carriers] @ linear.stays()[0, 0, :, linear.entries[0]]
        result[row] *= 1 / lifetime if 0 < lifetime < 1e13 else 0.0
    return result.reshape(len(result), -1)


def affordable_stride(system: System) -> int:
    """At which output times rt can be worked out in time: 1 for all, 2 for every second, and so on."""
    groups, carriers = system.layout.groups, int(carries(system).sum())
    coupled = bool(system.population.transfers or system.structure.shedding or system.structure.has_formulas)
    seconds = 3e-6 + 1e-7 * groups**2 * carriers + 2e-10 * (groups * carriers) ** 3 / (1 if coupled else groups**2)
    count = len(recorded_times(system))
    return 1 + int(max(count * seconds / _MOST_SECONDS, count * len(system.layout.reactions) / _MOST_FLOWS))


def rt_by_matrix(system: System, states: Floats, flows: Floats, times: Floats, phases: Ints) -> Floats:
    """[1 + group, time]: for all infections that are present or can arise, then for those in each group; or NaN."""
    groups, carriers = system.layout.groups, int(carries(system).sum())
    rt, at_once = np.full((1 + groups, len(times)), np.nan), max(1, _CELLS_AT_ONCE // max(1, groups * carriers) ** 2)
    for phase in np.unique(phases).tolist():
        places = np.flatnonzero(phases == phase)
        for own in np.split(places, range(at_once, len(places), at_once)):
            try:
                linear = linearise_by_flows(system, states[own], flows[own], times[own], phase)
            except TooLargeError:
                return rt
            if len(linear.entries):
                matrices = linear.arising_from(by_group(system, states[own])).generations(faded=False)
                rt[:, own] = whole = spectral_radii(matrices)
                if groups > 1 and not matrices.all():
                    rt[1:, own] = _by_group(matrices, groups, whole)
    return rt


def _by_group(matrices: Floats, groups: int, whole: Floats) -> Floats:
    """[group, state]: the spectral radius among the types of case that each group's own cases can lead to."""
    types, result = matrices.shape[1], np.empty((groups, len(matrices)))
    patterns, kinds = np.unique(
        np.packbits((matrices > 0).reshape(len(matrices), -1), axis=1), axis=0, return_inverse=True
    )
    for kind in range(len(patterns)):
        own = np.flatnonzero(kinds == kind)
        reaches = (matrices[own[0]] > 0) + np.eye(types)
        for _ in range(types.bit_length()):
            reaches = (reaches @ reaches > 0) * 1.0
        chosen, by_set = np.unique(reaches.reshape(types, groups, -1).any(axis=2).T, axis=0, return_inverse=True)
        for place, kept in enumerate(chosen):
            radii = whole[own] if kept.all() else spectral_radii(matrices[own][:, kept][:, :, kept])
            result[np.ix_(by_set == place, own)] = radii
    return result
