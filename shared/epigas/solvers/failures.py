"""The errors that stand for the ways in which a kernel can give up."""

from epigas.errors import InputError
from epigas.kernels.core import state as status
from epigas.solvers.progress import Interrupted
from epigas.solvers.state import State


def check_status(state: State) -> None:
    """Raise the error, if any, with which a kernel left a run."""
    failed = state.runs.now["status"].nonzero()[0]
    if not len(failed):
        return
    now, system = state.runs.now[failed[0]], state.system_of(failed[0])
    match now["status"]:
        case status.INTERRUPTED:
            raise Interrupted
        case status.ENDLESS_SWITCHING:
            raise InputError(
                f"/interventions/{system.phases.triggered[now['last_trigger']].index}/when",
                f"This intervention switches on and off without end near day {now['time']:.6g}. Widen the gap between "
                "above and release_below, or watch a compartment rather than a flow that it cuts at once.",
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
