"""The warnings that go with a deterministic solve, where a *figure* of its summary, such as the peak, could mislead.

Most are about what an ODE does that people cannot, such as growing back from a fraction of a case, or about a figure
that does not mean here what it usually does. Solves, sweeps and outbreak risks use them.

*Carriers* are the people in any infected compartment, whether or not they are infectious yet. A *move* is an
intervention that takes people from one compartment to another, such as vaccination, and its *shortfall* is the people
whom it asked for and did not find. The *system* is the scenario with its numbers as arrays.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.table import DENSITY, MASS_ACTION
from epigas.kernels.ode.floors import NEGLIGIBLE
from epigas.models.base import Model
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.schema.solution import Summary
from epigas.solvers.trajectory import Trajectory
from epigas.system.interventions import Move
from epigas.system.system import System
from epigas.theory.thresholds import growth_rate

# These are chosen by judgement. Each trades a missed warning against a needless one.
_CLEAR_SPREAD = 2  # infection has clearly spread once the total is so many times the first cases
_LEAST_SHORTFALL = 1e-6  # of a move's count; less may be the solver's own error
_RT_TOLERANCE = 0.05  # the share by which Rt at the start may differ from the reproduction number
_DEEP_TROUGH = 0.5  # people; fewer would round to nobody
# The solver sets a remnant of under `NEGLIGIBLE` people to 0, which is called an *underflow*. That matters if the
# remnant could have regrown by this share of the way back to one person, on a log scale.
_REGROWTH_SHARE = 0.9
_REGROWTH_PROBES = 8  # the times at which the growth rate is tried, each of which costs an eigenvalue

_TRACE = 1e-200  # people: enough to count as present, and too few to change any rate

STILL_GROWING = warning(
    "still_growing",
    "Infections are still rising at the end, so the peak and total may lie beyond it. Raise duration.",
    "/duration",
)


def solve_warnings(model: Model, system: System, trajectory: Trajectory, summary: Summary) -> list[Notice]:
    """List all the warnings of a solve.

    `sweep_solves.py` solves many points of a sweep at once, without this function. So for a warning that is added here,
    it must either give the same one, or hand back the points that may need it.
    """
    return [
        *system.warnings,
        *_course_warnings(system, trajectory),
        *model.warnings(system),
        *r0_warnings(model, system, summary.r0),
        *_formula_warnings(system, trajectory, summary),
        *_shortfall_warnings(system, trajectory),
        *_thinning_warnings(trajectory),
    ]


def r0_warnings(model: Model, system: System, r0: float | None) -> list[Notice]:
    """Say why R0 is null, if it is and the model knows the reason."""
    reason = model.why_no_r0(system) if r0 is None else None
    return [warning("r0_undefined", f"r0 is null. {reason}", "/model")] if reason else []


def _formula_warnings(system: System, trajectory: Trajectory, summary: Summary) -> list[Notice]:
    """Warn where a user's own formulas for the flows make the reproduction numbers a poor guide."""
    if not system.structure.has_formulas:
        return []
    warnings = []
    if summary.r0 == 0 and summary.total_infected > _CLEAR_SPREAD * system.first_cases.sum():
        message = (
            "r0 is 0 though people are infected, since formulas are read at t = 0 and with very few cases. Read the "
            "series rt instead."
        )
        warnings.append(warning("r0_zero", message, "/model/transitions"))
    if starts_nonlinear(system, trajectory, summary.reproduction_number):
        message = (
            "The flows at the start are not in proportion to the infected. reproduction_number, the growth rate and a "
            "doubling_time hold for few cases, and so not for this start. The series rt follows the formulas."
        )
        warnings.append(warning("flows_not_linear", message, "/model/transitions"))
    return warnings


def starts_nonlinear(system: System, trajectory: Trajectory, reproduction_number: float | None) -> bool:
    """Whether formulas make Rt at the start differ from the reproduction number, which is the limit for few cases."""
    structure = system.structure
    # A *law* is the form of a force of infection. Those other than I / N and I are not meant to be linear in I.
    has_other_laws = bool(structure.laws - {MASS_ACTION, DENSITY})
    if not structure.has_formulas or has_other_laws or reproduction_number is None or trajectory.rt is None:
        return False
    initial_rt = trajectory.rt[0, 0]  # in the whole population
    return bool(abs(initial_rt - reproduction_number) > _RT_TOLERANCE * reproduction_number)


def _shortfall_warnings(system: System, trajectory: Trajectory) -> list[Notice]:
    return [
        shortfall_warning(move, f"{shortfall:,.6g} fewer people than it asks for", shortfall=shortfall)
        for move, shortfall in zip(system.moves, trajectory.shortfalls, strict=True)
        if shortfall > _LEAST_SHORTFALL * move.count
    ]


def shortfall_warning(move: Move, how_few: str, **details: object) -> Notice:
    """The warning that a move finds too few people. `how_few` says so in words, and `details` in numbers."""
    sources = [move.source, *move.wasted_on]
    message = f"Intervention {move.index} finds {how_few} in {', '.join(sources)}. Lower its count, or start it sooner."
    pointer = f"/interventions/{move.index}/count" if move.count else f"/interventions/{move.index}"
    return warning("move_short", message, pointer, intervention=move.index, compartments=sources, **details)


def _thinning_warnings(trajectory: Trajectory) -> list[Notice]:
    """Warn if Rt was too costly to work out at every output time."""
    if trajectory.rt_stride <= 1:
        return []
    message = (
        f"For a model of this size, rt is worked out at one output time in {trajectory.rt_stride}, and is null at "
        "the others. Raise output_step to have it at all of them."
    )
    return [warning("rt_thinned", message, "/output_step", stride=trajectory.rt_stride)]


def _course_warnings(system: System, trajectory: Trajectory) -> list[Notice]:
    """Warn of an epidemic that is cut off by the duration, or that passes through less than one person."""
    warnings = [STILL_GROWING] if trajectory.rising else []
    people = trajectory.states[:, : system.layout.people]
    warnings += rebound_warnings(system, infected=people @ system.layout.slots["carrier"])
    if trajectory.underflowed and _could_regrow(system, trajectory):
        message = (
            "The infected fall below 1e-280 of a person, where the solver takes them to have died out. The equations "
            "alone would let them grow again before the end. To have infection return, import a case with a move."
        )
        warnings.append(warning("remnant_lost", message))
    return warnings


def rebound_warnings(system: System, infected: Floats) -> list[Notice]:
    """Warn if infected[time] has a later wave that grows from a fraction of a person (the "atto-fox" problem)."""
    trough = _deepest_trough(infected)
    if trough is None:
        return []
    # Further digits would depend on the output times, and on whether a sweep's point was solved alone.
    fewest = float(f"{infected[trough]:.2g}")
    day = system.times[trough]
    message = (
        f"The infected fall to {fewest:.2g} of a person near day {day:g} and then grow "
        "again. With whole people the outbreak would probably end there; /v1/simulations gives the odds."
    )
    return [warning("fractional_rebound", message, infected=fewest, day=day)]


def _deepest_trough(infected: Floats) -> int | None:
    """The index of the time with the fewest infected, if that is a deep trough between times with at least one."""
    times_with_a_case = np.flatnonzero(infected >= 1)
    if len(times_with_a_case) == 0:
        return None
    first = times_with_a_case[0]
    last = times_with_a_case[-1]
    is_unbroken = last - first == len(times_with_a_case) - 1
    if is_unbroken:
        return None
    trough = int(first + infected[first:last].argmin())
    return trough if infected[trough] < _DEEP_TROUGH else None


def _could_regrow(system: System, trajectory: Trajectory) -> bool:
    """Whether carriers that underflowed to 0 could have grown back to a size that matters in the time left.

    It supposes that they would have grown throughout at the fastest rate that is found at a few times after the loss.
    """
    states = trajectory.states  # [time, slot], where a slot is one number of the state
    carriers = states[:, : system.layout.people][:, system.layout.slots["carrier"]]
    lost_carriers = carriers[:, carriers.any(axis=0) & (carriers[-1] == 0)]
    if not lost_carriers.size:
        return False
    last_seen = int(np.flatnonzero(lost_carriers.any(axis=1))[-1])
    probed_times = np.unique(np.linspace(last_seen, len(states) - 1, _REGROWTH_PROBES).astype(int))
    # A segment is a stretch between timed interventions, and a phase is a set of interventions in force together.
    segments = np.searchsorted(system.phases.starts, system.times[probed_times], side="right") - 1
    # The growth rate counts only infections that are present, so a trace is put back wherever people were lost.
    traces = np.where(states.any(axis=0) & (states[-1] == 0), _TRACE, 0.0)
    growth_rates = []
    for time_index, segment in zip(probed_times, segments, strict=True):
        for phase in set(system.phases.lookup[segment, [0, -1]]):  # with every trigger off, and with every one on
            growth_rates.append(growth_rate(system, states[time_index] + traces, phase) or 0.0)
    days_left = system.duration - system.times[last_seen]
    return bool(max(growth_rates) * days_left > -_REGROWTH_SHARE * math.log(NEGLIGIBLE))
