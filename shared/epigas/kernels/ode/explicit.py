"""Solves by the explicit methods, from stop to stop."""

from epigas.arrays import Floats
from epigas.kernels.core.formulas import load_phase
from epigas.kernels.core.interventions import next_stop
from epigas.kernels.core.state import RUNNING, STIFF, Runs, run_of
from epigas.kernels.core.table import Schedule, Table, variant_of
from epigas.kernels.jit import kernel
from epigas.kernels.ode.derivative import IDLE
from epigas.kernels.ode.dormand_prince import cross_by_stages
from epigas.kernels.ode.integration import Integration, Outputs, outputs_of, settle
from epigas.kernels.ode.taylor import Series, can_expand, cross_by_series, load_rates
from epigas.kernels.pinning import pin


@kernel
def advance_explicitly(
    tables: Table,
    schedules: Schedule,
    runs: Runs,
    outputs: Outputs,
    until: float,
    room: Integration,
    slopes: Floats,
    terms: Series,
) -> bool:
    """A run that fails is left with its status, and the others go on. True if any was found stiff."""
    stiff = False
    table, work, series = pin(tables), pin(room), pin(terms)
    for i in range(len(runs.now)):
        run, schedule = pin(run_of(runs, i)), pin(variant_of(schedules, runs.now[i].variant))
        now, out = run.now[0], pin(outputs_of(outputs, i))
        now.output = 0
        work.moves.doing.fill(IDLE)
        load_phase(table, schedule, run)
        while now.status == RUNNING:
            settle(table, schedule, run, work, out)
            if now.time >= until or now.status != RUNNING:
                break
            stop = min(until, next_stop(schedule, run))
            if can_expand(table, run, series) and load_rates(table, run, series, stop):
                cross_by_series(table, schedule, run, work.floors, out, series, stop)
            else:
                cross_by_stages(table, schedule, run, work, out, slopes, stop)
        stiff |= now.status == STIFF
    return stiff
