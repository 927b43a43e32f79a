"""The errors that stand for the ways in which a kernel can give up."""

from epigas.errors import InputError
from epigas.kernels.core import state as status
from epigas.kernels.core.state import Run
from epigas.solvers.progress import Interrupted
from epigas.system.system import System


def check_status(system: System, run: Run) -> None:
    """Raise the error, if any, with which a kernel left a run."""
    now = run.now[0]
    match now["status"]:
        case status.RUNNING:
            return
        case status.INTERRUPTED:
            raise Interrupted
        case status.ENDLESS_SWITCHING:
            raise InputError(
                f"/interventions/{system.phases.triggered[now['last_trigger']].index}/when",
                f"This measure switches on and off without end near day {now['time']:.6g}. Widen the gap between "
                "above and release_below, or watch a compartment rather than a flow that the measure cuts at once.",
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
