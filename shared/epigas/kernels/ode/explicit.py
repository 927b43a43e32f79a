"""The compiled loop that solves a model's ODE with explicit integrators. `solvers/ode.py` calls it for a batch of runs.

Interventions make the ODE discontinuous, so it is solved in stretches, from one *stop* (a scheduled change) to the
next. Each stretch goes to the Taylor method if that applies, since it is the faster, and otherwise to the Runge–Kutta
pair of Dormand and Prince. A run that takes too many steps is left with the status STIFF, and the caller then carries
it on with an implicit method.
"""

from epigas.arrays import Floats
from epigas.kernels.core.formulas import load_phase
from epigas.kernels.core.interventions import next_stop
from epigas.kernels.core.state import RUNNING, STIFF, Runs, run_of
from epigas.kernels.core.table import ReactionTable, Schedule, variant_of
from epigas.kernels.jit import kernel
from epigas.kernels.ode.derivative import IDLE
from epigas.kernels.ode.dormand_prince import advance_by_dormand_prince
from epigas.kernels.ode.integration import OdeWorkspace, Outputs, outputs_of, prepare_to_integrate
from epigas.kernels.ode.taylor import Series, advance_by_taylor, can_expand, load_rates
from epigas.kernels.pinning import pin


@kernel
def advance_explicitly(
    table_by_value: ReactionTable,
    schedules: Schedule,
    runs: Runs,
    all_outputs: Outputs,
    until: float,
    workspace_by_value: OdeWorkspace,
    slopes: Floats,
    series_by_value: Series,
) -> bool:
    """Advance each run to the time `until`, and write its outputs on the way. Returns True if any was found stiff.

    A run that fails is left with its status, and the others go on. `schedules` has a schedule for each *variant*, or
    set of parameter values. The last three arguments are room to work in: `workspace_by_value` for any integrator,
    `slopes` for Dormand–Prince, and `series_by_value` for the Taylor method.
    """
    # `pin` gives a pointer to a large tuple. Passing the tuples on by value would make compiling take minutes.
    table = pin(table_by_value)
    workspace = pin(workspace_by_value)
    series = pin(series_by_value)
    any_stiff = False
    for index in range(len(runs.now)):
        run = pin(run_of(runs, index))
        schedule = pin(variant_of(schedules, runs.now[index].variant))
        outputs = pin(outputs_of(all_outputs, index))
        now = run.now[0]  # the run's time, status and other scalars
        now.output = 0
        # The runs share the workspace, so this clears the last run's record of campaigns, such as vaccination.
        workspace.moves.activity.fill(IDLE)
        load_phase(table, schedule, run)  # This takes up the coefficients for the interventions in force.
        while now.status == RUNNING:
            prepare_to_integrate(table, schedule, run, workspace, outputs)
            if now.time >= until or now.status != RUNNING:
                break
            stop = min(until, next_stop(schedule, run))
            if can_expand(table, run, series) and load_rates(table, run, series, stop):
                advance_by_taylor(table, schedule, run, workspace.floors, outputs, series, stop)
            else:
                advance_by_dormand_prince(table, schedule, run, workspace, outputs, slopes, stop)
        any_stiff |= now.status == STIFF
    return any_stiff
