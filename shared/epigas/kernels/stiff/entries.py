"""What an integrator that is written in Python calls."""

from epigas.arrays import Floats
from epigas.kernels.core.formulas import load_phase
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import kernel
from epigas.kernels.ode.derivative import EvenMoves, slope
from epigas.kernels.ode.integration import Integration, Outputs, absorb, settle
from epigas.kernels.pinning import pin


@kernel
def find_slope(
    table: Table, schedule: Schedule, run: Run, moves: EvenMoves, time: float, x: Floats, change: Floats
) -> float:
    return slope(pin(table), pin(schedule), pin(run), moves, time, x, change)


@kernel
def absorb_step(table: Table, schedule: Schedule, run: Run, work: Integration, out: Outputs, end: float) -> bool:
    return absorb(pin(table), pin(schedule), pin(run), pin(work), pin(out), end)


@kernel
def settle_run(table: Table, schedule: Schedule, run: Run, work: Integration, out: Outputs) -> None:
    load_phase(pin(table), pin(schedule), pin(run))  # other runs may have used the working rows since
    settle(pin(table), pin(schedule), pin(run), pin(work), pin(out))
