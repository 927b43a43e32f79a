"""What a reader should know about a deterministic trajectory."""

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

_REGROWTH_PROBES = 8
STILL_GROWING = warning(
    "still_growing",
    "Infections are still rising at the end, so the peak and total may lie beyond it. Raise duration.",
    "/duration",
)


def solve_warnings(model: Model, system: System, trajectory: Trajectory, summary: Summary) -> list[Notice]:
    """All warnings of a solve. `sweep_solves.py` must give each one too, or leave its point to be solved alone."""
    warnings = [*system.warnings, *_course_warnings(system, trajectory), *model.warnings(system)]
    warnings += r0_warnings(model, system, summary.r0)
    if summary.r0 == 0 and system.structure.has_formulas and summary.total_infected > 2 * system.first_cases.sum():
        message = (
            "r0 is 0 though people are infected, since formulas are read at t = 0 and with very few cases. Read the "
            "series rt instead."
        )
        warnings.append(warning("r0_zero", message, "/model/transitions"))
    if is_saturated(system, trajectory, summary.reproduction_number):
        message = (
            "The flows at the start are not in proportion to the infected. reproduction_number, the growth rate and a "
            "doubling_time hold for few cases, and so not for this start. The series rt follows the formulas."
        )
        warnings.append(warning("flows_not_linear", message, "/model/transitions"))
    for move, short in zip(system.moves, trajectory.short, strict=True):
        if short > 1e-6 * move.count:
            warnings.append(move_short(move, f"{short:,.6g} fewer people than it asks for", shortfall=short))
    if trajectory.rt_stride > 1:
        message = (
            f"For a model of this size, rt is worked out at one output time in {trajectory.rt_stride}, and is null at "
            "the others. Raise output_step to have it at all of them."
        )
        warnings.append(warning("rt_thinned", message, "/output_step", stride=trajectory.rt_stride))
    return warnings


def is_saturated(system: System, trajectory: Trajectory, few: float | None) -> bool:
    """Whether rt at the start differs from the reproduction number for `few` cases."""
    structure = system.structure
    if not structure.has_formulas or structure.laws - {MASS_ACTION, DENSITY} or few is None or trajectory.rt is None:
        return False
    return bool(abs(trajectory.rt[0, 0] - few) > 0.05 * few)


def r0_warnings(model: Model, system: System, r0: float | None) -> list[Notice]:
    reason = model.why_no_r0(system) if r0 is None else None
    return [warning("r0_undefined", f"r0 is null. {reason}", "/model")] if reason else []


def move_short(move: Move, what: str, **details: object) -> Notice:
    """The warning that a move finds too few people. `what` says how many too few, and `details` holds that figure."""
    sources = [move.source, *move.wasted_on]
    message = f"Intervention {move.index} finds {what} in {', '.join(sources)}. Lower its count, or start it sooner."
    pointer = f"/interventions/{move.index}/count" if move.count else f"/interventions/{move.index}"
    return warning("move_short", message, pointer, intervention=move.index, compartments=sources, **details)


def _course_warnings(system: System, trajectory: Trajectory) -> list[Notice]:
    warnings = []
    people = trajectory.states[:, : system.layout.people]
    infected = people @ system.layout.slots["carrier"]
    if trajectory.rising:
        warnings.append(STILL_GROWING)
    warnings += rebound_warnings(system, infected)
    if trajectory.underflowed and _could_regrow(system, trajectory):
        message = (
            "The infected fall below 1e-280 of a person, where the solver takes them to have died out. The equations "
            "alone would let them grow again before the end. To have infection return, import a case with a move."
        )
        warnings.append(warning("remnant_lost", message))
    return warnings


def rebound_warnings(system: System, infected: Floats) -> list[Notice]:
    trough = _deepest_trough(infected)
    if trough is None:
        return []
    # Further digits would depend on the output times, and on whether a sweep's point was solved alone.
    fewest, day = float(f"{infected[trough]:.2g}"), system.times[trough]
    message = (
        f"The infected fall to {fewest:.2g} of a person near day {day:g} and then grow "
        "again. With whole people the outbreak would probably end there; /v1/simulations gives the odds."
    )
    return [warning("fractional_rebound", message, infected=fewest, day=day)]


def _could_regrow(system: System, trajectory: Trajectory) -> bool:
    """Whether carriers that underflowed to 0 could have grown back to a size that matters in the time left."""
    carriers = trajectory.states[:, : system.layout.people][:, system.layout.slots["carrier"]]
    lost = carriers[:, carriers.any(axis=0) & (carriers[-1] == 0)]
    if not lost.size:
        return False
    first = int(np.flatnonzero(lost.any(axis=1))[-1])
    places = np.unique(np.linspace(first, len(lost) - 1, _REGROWTH_PROBES).astype(int))
    segments = np.searchsorted(system.phases.starts, system.times[places], side="right") - 1
    traces = 1e-200 * (trajectory.states.any(axis=0) & (trajectory.states[-1] == 0))  # so that what was lost counts
    fastest = max(
        growth_rate(system, trajectory.states[place] + traces, phase) or 0.0
        for place, segment in zip(places, segments, strict=True)
        for phase in set(system.phases.lookup[segment, [0, -1]])
    )
    return bool(fastest * (system.duration - system.times[first]) > -0.9 * math.log(NEGLIGIBLE))


def _deepest_trough(infected: Floats) -> int | None:
    """Where the infected are fewest, if that is under one person between two times with more."""
    whole = np.flatnonzero(infected >= 1)
    if len(whole) == 0 or whole[-1] - whole[0] == len(whole) - 1:
        return None
    trough = int(whole[0] + infected[whole[0] : whole[-1]].argmin())
    return trough if infected[trough] < 0.5 else None
