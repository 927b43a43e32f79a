"""The changing state of runs, and what every method does with it.

Everything that a run needs to go on is in its row of `Runs`, so a kernel can stop at any time and be called again.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records, Words
from epigas.kernels.core.random import exponential, seed_stream
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import inline, kernel, shared

RUNNING, ENDLESS_SWITCHING, OUT_OF_RANGE, TOO_LONG, INTERRUPTED, STIFF, BAD_RATE = range(7)

SLACK = 1e-9  # of a step: times this close count as the same
MOST_PEOPLE = 2.0**52  # beyond it, a float no longer counts single people

NOW = np.dtype(
    [
        ("time", np.float64),
        ("phase", np.uint32),
        ("row", np.uint32),  # of the coefficients in use: the phase's, or a working one
        ("output", np.uint32),  # the next output time
        ("variant", np.int64),  # which of the stacked schedules is this run's
        ("segment", np.int64),
        ("stop", np.int64),  # the next stop
        ("switched_on", np.int64),  # a bit for each trigger
        ("switches", np.int64),
        ("last_trigger", np.int64),
        ("since", np.float64),  # when the clocks were last brought up to date
        ("resets", np.int64),
        ("hazard", np.float64),  # what is left of the exponential wait for the next event
        ("step", np.float64),  # the ODE's next step
        ("negligible", np.float64),  # the ODE sets a smaller remnant of infection to 0 (see ode/floors.py)
        ("exact_until", np.float64),  # the end of a binomial step that is being taken event by event
        ("earliest", np.float64),  # the times between which formulas are read, up to the next stop
        ("latest", np.float64),
        ("window_start", np.float64),  # the span over which an exact run has bounded its rates
        ("window_end", np.float64),
        ("fault", np.int64),  # the guard that gave the status BAD_RATE
        ("faulty_group", np.int64),
        ("faulty_value", np.float64),
        ("work", np.float64),  # events or steps so far
        ("most_work", np.float64),
        ("events", np.float64),  # the ODE's estimate of the events of an exact run
        ("rising", np.bool_),  # whether the infected are increasing at the end of a solve
        ("underflowed", np.bool_),  # whether the ODE has had to set a remnant to 0
        ("whole", np.bool_),  # whether people are whole
        ("suspect", np.bool_),  # whether a rate has been out of range since that was last looked into
        ("begun", np.bool_),
        ("status", np.int64),
    ],
    align=True,
)

# The entries of `control`. Another thread sets STOP_FLAG to interrupt a kernel, reads the runs done so far from
# PROGRESS, and knows by HEARTBEAT that the kernel still looks at the flag.
STOP_FLAG, PROGRESS, RUNS_DONE, HEARTBEAT = range(4)


class Run(NamedTuple):
    """One run's state, and room to work in."""

    now: Records
    x: Floats
    infectious: Floats  # in total, then in each group if there are several; then each outcome
    peaks: Floats  # [as `infectious`, 2]: the height and the time
    clocks: Floats  # [channel, 1 + origin]: staleness gathered so far, then its value at each origin
    shares: Floats  # [origin]: the share of people whose calendar clock runs from the start, and from each reset
    ages: Floats  # the staleness clock at each infectious person's infection, when followed one by one
    log: Floats  # [switch, 3]: trigger, time, on
    short: Floats  # [move]: its shortfall, the people whom it was to move but who were not there
    stream: Words
    side: Words  # a second random stream, for interventions, so that their draws leave `stream` as it was
    first_age: Ints  # [group]
    flows: Floats  # [reaction]
    scratch: Floats
    margins: Floats  # [2, slot], for judging a suspect rate
    control: Floats


class Runs(NamedTuple):
    """The fields of `Run`. Those up to `side` have a row for each run, and the rest are shared."""

    now: Records
    x: Floats
    infectious: Floats
    peaks: Floats
    clocks: Floats
    shares: Floats
    ages: Floats
    log: Floats
    short: Floats
    stream: Words
    side: Words
    first_age: Ints
    flows: Floats
    scratch: Floats
    margins: Floats
    control: Floats


@shared
def run_of(runs: Runs, i: int) -> Run:
    return Run(
        runs.now[i : i + 1],
        runs.x[i],
        runs.infectious[i],
        runs.peaks[i],
        runs.clocks[i],
        runs.shares[i],
        runs.ages[i],
        runs.log[i],
        runs.short[i],
        runs.stream[i],
        runs.side[i],
        runs.first_age,
        runs.flows,
        runs.scratch,
        runs.margins,
        runs.control,
    )


@kernel
def seed_runs(now: Records, stream: Words, side: Words, seed: int, first: int, branch: int) -> None:
    """Give consecutive runs their streams. `branch` tells apart independent parts of one run."""
    for i in range(len(now)):
        seed_stream(stream[i], seed, first + i, 2 * branch)
        seed_stream(side[i], seed, first + i, 2 * branch + 1)
        now[i].hazard = exponential(stream[i])


@inline
def note_peak(run: Run, level: int, height: float, time: float) -> None:
    # Written without a branch, which the processor would keep mispredicting while the count climbs to its peak.
    peak = run.peaks[level]
    peak[1] = max(peak[1], time * (height > peak[0]))
    peak[0] = max(peak[0], height)


@shared
def first_outcome(table: Table) -> int:
    """The first outcome's level: its row in `Run.infectious` and `Run.peaks`, after the total and the groups."""
    return 1 + table.groups * (table.groups > 1)


@inline
def count_infectious(table: Table, run: Run) -> None:
    """Count the infectious afresh, and note any new peak."""
    total = 0.0
    for group in range(table.groups):
        count = 0.0
        for slot in range(group * table.width, (group + 1) * table.width):
            count += run.x[slot] * table.slots[slot].infectious
        total += count
        if table.groups > 1:
            run.infectious[1 + group] = count
            note_peak(run, 1 + group, count, run.now[0].time)
    run.infectious[0] = total
    note_peak(run, 0, total, run.now[0].time)
    for outcome in range(len(table.outcomes)):
        level, count = first_outcome(table) + outcome, 0.0
        for slot in range(len(table.slots)):
            count += run.x[slot] * table.outcomes[outcome, slot]
        run.infectious[level] = count
        note_peak(run, level, count, run.now[0].time)


@inline
def count_carriers(table: Table, x: Floats) -> float:
    total = 0.0
    for slot in range(len(table.slots)):
        total += x[slot] * table.slots[slot].carrier
    return total


@inline
def record_before(schedule: Schedule, run: Run, out: Floats, moment: float) -> None:
    """Write the present state at each output time that comes before `moment`."""
    now = run.now[0]
    while schedule.times[now.output] < moment:
        for slot in range(out.shape[1]):
            out[now.output, slot] = run.x[slot]
        now.output += 1


@shared
def is_stopped(control: Floats) -> bool:
    """Advance the heartbeat, and say whether another thread wants the kernel to stop."""
    control[HEARTBEAT] += 1
    return bool(control[STOP_FLAG] != 0)


@inline
def carries_on(schedule: Schedule, run: Run) -> bool:
    """Report progress, and say whether the run may go on."""
    now = run.now[0]
    run.control[PROGRESS] = run.control[RUNS_DONE] + now.time / schedule.duration
    if is_stopped(run.control):
        now.status = INTERRUPTED
    elif now.work > now.most_work:
        now.status = TOO_LONG
    return bool(now.status == RUNNING)


@inline
def pause(schedule: Schedule, run: Run, out: Floats) -> bool:
    """Write a run's remaining outputs and count it as done. Returns False, and does neither, if the run has failed."""
    if run.now[0].status != RUNNING:
        return False
    record_before(schedule, run, out, np.inf)
    run.control[RUNS_DONE] += 1
    run.control[PROGRESS] = run.control[RUNS_DONE]
    return True
