"""The entry points through which an integrator that runs in Python uses the ODE's compiled code.

When the explicit methods find a run stiff, `solvers/stiff.py` carries it on with SciPy's LSODA. These three *kernels*,
or compiled functions that Python can call, give LSODA the same derivative, outputs and interventions as the explicit
methods have. Each only wraps a function of `ode/` that Python cannot call itself. `pin` passes the large tuples by
reference, which keeps compiling short.

`table` is the model, `schedule` its interventions, and `run` the state of one solution. `moves` is the state of the
interventions that transfer people at a constant rate, such as a vaccination campaign.
"""

from epigas.arrays import Floats
from epigas.kernels.core.formulas import load_phase
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import ReactionTable, Schedule
from epigas.kernels.jit import kernel
from epigas.kernels.ode.derivative import EvenMoves, call_derivative
from epigas.kernels.ode.integration import OdeWorkspace, Outputs, accept_step, prepare_to_integrate
from epigas.kernels.pinning import pin


@kernel
def find_derivative(
    table: ReactionTable, schedule: Schedule, run: Run, moves: EvenMoves, time: float, x: Floats, change: Floats
) -> float:
    """Fill `change` with dx/dt in the state `x` at `time`, and return the sum of all flows, in people a day."""
    return call_derivative(pin(table), pin(schedule), pin(run), moves, time, x, change)


@kernel
def accept_implicit_step(
    table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace, outputs: Outputs, end: float
) -> bool:
    """Accept the step to the time `end`, whose interpolating polynomial the caller has put in `workspace.quartic`.

    Returns True if the integrator must call `prepare_implicit_run` and start afresh, as it must when an intervention
    switches.
    """
    return accept_step(pin(table), pin(schedule), pin(run), pin(workspace), pin(outputs), end)


@kernel
def prepare_implicit_run(
    table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace, outputs: Outputs
) -> None:
    """Carry out the interventions that are due at the run's present time, and get ready to integrate on from it."""
    # The runs of a batch share the table's rows for coefficients that vary, so another run may have overwritten them.
    load_phase(pin(table), pin(schedule), pin(run))
    prepare_to_integrate(pin(table), pin(schedule), pin(run), pin(workspace), pin(outputs))
