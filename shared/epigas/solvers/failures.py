"""The errors that stand for the ways in which a kernel can give up."""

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
    """Raise the error, if any, with which a kernel left a run."""
    failed = state.runs.now["status"].nonzero()[0]
    if not len(failed):
        return
    now, system = state.runs.now[failed[0]], state.variants.system
    match now["status"]:
        case status.INTERRUPTED:
            raise Interrupted
        case status.ENDLESS_SWITCHING:
            above, release = mention("above"), mention("release_below")
            raise InputError(
                f"/interventions/{system.phases.triggered[now['last_trigger']].index}/when",
                f"This intervention switches on and off without end near day {now['time']:.6g}. Widen the gap between "
                f"{above} and {release}, or watch a compartment rather than a flow that it cuts at once.",
                day=now["time"],
                settings=[above, release],
            )
        case status.BAD_RATE:
            raise _bad_rate(system, now)
        case status.STIFF:
            raise InputError(
                "/duration",
                "This scenario is too stiff or too long to solve in the time allowed. Shorten the duration, or bring "
                "the fastest rates nearer to the others.",
            )
        case status.TOO_LONG:
            raise InputError(
                "/duration",
                f"A run used up the work that is allowed by day {now['time']:.6g}. Shorten the duration, or use "
                "the binomial method.",
            )
    raise InputError(
        "/duration", f"The population grows beyond all bounds by day {now['time']:.6g}. Shorten the duration."
    )


def _bad_rate(system: System, now: Any) -> BadRateError:
    assert system.equations is not None
    guard, value, groups = system.equations.guards[now["fault"]], now["faulty_value"], system.population.names
    formula = guard.formula
    when = f"on day {now['time']:.5g}" + (f" in the group {groups[now['faulty_group']]}" if groups else "")
    owner = system.structure.describe(formula)
    if guard.is_sum:
        detail = f"The shares of {owner} sum to {value:.10g} {when}. Make them sum to 1."
        return BadRateError(formula.pointer.rpartition("/")[0], detail)
    if value < 0 and math.isfinite(value):
        remedy = (
            "Keep it at 0 or above with max(…, 0). If people then pass the other way, give that its own transition."
        )
        return BadRateError(formula.pointer, f"In {owner}, {formula.quoted} turns negative {when}. {remedy}")
    remedy = "Look for a division by 0, the root or logarithm of a negative number, or growth without bound."
    return BadRateError(formula.pointer, f"In {owner}, {formula.quoted} is undefined or infinite {when}. {remedy}")
