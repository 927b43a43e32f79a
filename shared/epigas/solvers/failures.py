"""Turn the status with which a kernel gave up on a run into an error that tells the user what to do.

*Kernels*, the routines that numba compiles, do not raise exceptions. They note a status, with its time and details, in
the run's record `runs.now`, and stop. `Solver.advance` then calls `check_status`. An `InputError` starts with a JSON
pointer to the request's field that the user should change. `mention` gives a setting's name as messages show it.
"""

import math
from typing import Any

from epigas.advice import mention
from epigas.errors import InputError
from epigas.kernels.core import state as status
from epigas.solvers.progress import Interrupted
from epigas.solvers.state import State
from epigas.system.system import System


class BadRateError(InputError):
    """A formula has turned negative or undefined."""


def check_status(state: State) -> None:
    """Raise the error for the first run, if any, that a kernel gave up on."""
    (failed,) = state.runs.now["status"].nonzero()  # the status RUNNING is 0
    if not len(failed):
        return
    failure = state.runs.now[failed[0]]
    system = state.variants.system
    match failure["status"]:
        case status.INTERRUPTED:
            raise Interrupted
        case status.ENDLESS_SWITCHING:  # of a trigger, an intervention that switches at a threshold
            trigger = system.phases.triggered[failure["last_trigger"]]
            above = mention("above")
            release = mention("release_below")
            raise InputError(
                f"/interventions/{trigger.index}/when",
                f"This intervention switches on and off without end near day {failure['time']:.6g}. Widen the gap "
                f"between {above} and {release}, or watch a compartment rather than a flow that it cuts at once.",
                day=failure["time"],
                settings=[above, release],
            )
        case status.BAD_RATE:
            raise _bad_rate(system, failure)
        case status.STIFF:
            raise InputError(
                "/duration",
                "This scenario is too stiff or too long to solve in the time allowed. Shorten the duration, or bring "
                "the fastest rates nearer to the others.",
            )
        case status.TOO_LONG:
            raise InputError(
                "/duration",
                f"A run used up the work that is allowed by day {failure['time']:.6g}. Shorten the duration, or use "
                "the binomial method.",
            )
    # The only other status is OUT_OF_RANGE.
    raise InputError(
        "/duration", f"The population grows beyond all bounds by day {failure['time']:.6g}. Shorten the duration."
    )


def _bad_rate(system: System, failure: Any) -> BadRateError:
    """Say which of the user's formulas went wrong, and when. A *guard* is the check that caught it."""
    assert system.equations is not None
    guard = system.equations.guards[failure["fault"]]
    formula = guard.formula
    value = failure["faulty_value"]
    transition = system.structure.describe(formula)
    when = f"on day {failure['time']:.5g}"
    if system.population.names:
        when += f" in the group {system.population.names[failure['faulty_group']]}"

    if guard.is_sum:
        split_pointer, _, _ = formula.pointer.rpartition("/")  # the formula is one share of a progression's split
        return BadRateError(
            split_pointer, f"The shares of {transition} sum to {value:.10g} {when}. Make them sum to 1."
        )
    if value < 0 and math.isfinite(value):
        fault = "turns negative"
        remedy = (
            "Keep it at 0 or above with max(…, 0). If people then pass the other way, give that its own transition."
        )
    else:
        fault = "is undefined or infinite"
        remedy = "Look for a division by 0, the root or logarithm of a negative number, or growth without bound."
    return BadRateError(formula.pointer, f"In {transition}, {formula.quoted} {fault} {when}. {remedy}")
