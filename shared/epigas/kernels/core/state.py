"""The changing state of one run, and what every method does with it."""

from typing import NamedTuple

import numpy as np

from epigas.kernels.core.random import exponential, seed_stream
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import Floats, Ints, Records, Words, helper, inline

RUNNING, ENDLESS_SWITCHING, OUT_OF_RANGE, TOO_LONG, INTERRUPTED, STIFF = range(6)

SLACK = 1e-9  # of a step: times this close count as the same
MOST_PEOPLE = 2.0**52  # beyond it, a float no longer counts single people

NOW = np.dtype(
    [
        ("time", np.float64),
        ("phase", np.uint32),
        ("output", np.uint32),  # the next output time
        ("segment", np.int64),
        ("stop", np.int64),  # the next stop
        ("switched_on", np.int64),  # a bit for each trigger
        ("switches", np.int64),
        ("last_trigger", np.int64),
        ("since", np.float64),  # when the clocks were last brought up to date
        ("resets", np.int64),
        ("hazard", np.float64),  # what is left of the exponential wait for the next event
        ("step", np.float64),
        ("work", np.float64),  # events or steps so far
        ("most_work", np.float64),
        ("next_block", np.float64),  # the work at which an exact run next tries blocks
        ("events", np.float64),  # the ODE's estimate of the events of an exact run
        ("rising", np.bool_),  # whether the infected are increasing at the end of a solve
        ("whole", np.bool_),  # whether people are whole
        ("status", np.int64),
    ],
    align=True,
)

# Another thread sets STOP_FLAG to interrupt a kernel, and reads the runs done so far from PROGRESS.
STOP_FLAG, PROGRESS, RUNS_DONE = range(3)


class Run(NamedTuple):
    now: Records
    x: Floats
    flows: Floats  # [reaction]
    scratch: Floats
    bounds: Floats  # [2, entry of x], for blocks
    flow_bounds: Floats  # [3, reaction], for blocks
    infectious: Floats  # in total, then in each group if there are several
    peaks: Floats  # [as `infectious`, 2]: the height and the time
    clocks: Floats  # [channel, 1 + origin]: staleness gathered so far, then its value at each origin
    shares: Floats  # [origin]: how many count their calendar clock from the start, and from each reset
    stream: Words
    side: Words  # for draws that interventions need, so that they leave `stream` as it was
    ages: Floats  # the staleness clock at each infectious person's infection, when followed one by one
    first_age: Ints  # [group]
    log: Floats  # [switch, 3]: trigger, time, on
    control: Floats


def new_run(table: Table, schedule: Schedule, size: int, control: Floats, log: int = 0) -> Run:
    """The workspace for runs of a table whose vector has `size` entries."""
    levels = 1 + table.groups * (table.groups > 1)
    origins = 1 + np.count_nonzero(schedule.stops["reset"])
    now = np.zeros(1, NOW)
    now["most_work"] = np.inf
    return Run(
        now=now,
        x=np.zeros(size),
        flows=np.zeros(len(table.reactions)),
        scratch=np.zeros(size),
        bounds=np.zeros((2, size)),
        flow_bounds=np.zeros((3, len(table.reactions))),
        infectious=np.zeros(levels),
        peaks=np.zeros((levels, 2)),
        clocks=np.zeros((len(table.channels), 1 + origins)),
        shares=np.zeros(origins),
        stream=np.zeros(4, np.uint64),
        side=np.zeros(4, np.uint64),
        ages=np.zeros(0),
        first_age=np.zeros(table.groups, np.int64),
        log=np.zeros((log, 3)),
        control=control,
    )


@helper
def begin(table: Table, schedule: Schedule, run: Run, start: Floats) -> None:
    """Put a run at time 0, before any intervention."""
    now = run.now[0]
    now.time = now.since = now.work = now.events = now.next_block = now.step = 0.0
    now.output = now.segment = now.stop = now.switched_on = now.switches = now.resets = 0
    now.phase = schedule.phases[0, 0]
    now.status = RUNNING
    for i in range(len(start)):
        run.x[i] = start[i]
    run.clocks.fill(0.0)
    run.shares[0] = 1.0
    run.peaks.fill(0.0)
    count_infectious(table, run)


@helper
def begin_stream(run: Run, seed: int, index: int, branch: int) -> None:
    seed_stream(run.stream, seed, index, 2 * branch)
    seed_stream(run.side, seed, index, 2 * branch + 1)
    run.now[0].hazard = exponential(run.stream)


@inline
def note_peak(run: Run, level: int, height: float, time: float) -> None:
    # Without a branch, which would be a coin toss for the processor all the way up to the peak.
    peak = run.peaks[level]
    peak[1] = max(peak[1], time * (height > peak[0]))
    peak[0] = max(peak[0], height)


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


@inline
def count_infected(table: Table, x: Floats) -> float:
    total = 0.0
    for slot in range(len(table.slots)):
        total += x[slot] * table.slots[slot].infected
    return total


@inline
def record_before(schedule: Schedule, run: Run, out: Floats, moment: float) -> None:
    """Write the present state at each output time that comes before `moment`."""
    now = run.now[0]
    while schedule.times[now.output] < moment:
        for slot in range(out.shape[1]):
            out[now.output, slot] = run.x[slot]
        now.output += 1


@inline
def carries_on(schedule: Schedule, run: Run) -> bool:
    """Report progress, and say whether the run may go on."""
    now = run.now[0]
    run.control[PROGRESS] = run.control[RUNS_DONE] + now.time / schedule.duration
    if run.control[STOP_FLAG]:
        now.status = INTERRUPTED
    elif now.work > now.most_work:
        now.status = TOO_LONG
    return bool(now.status == RUNNING)


@helper
def finish(schedule: Schedule, run: Run, out: Floats, peaks: Floats) -> None:
    record_before(schedule, run, out, np.inf)
    for level in range(len(peaks)):
        peaks[level, 0] = run.peaks[level, 0]
        peaks[level, 1] = run.peaks[level, 1]
    run.control[RUNS_DONE] += 1
    run.control[PROGRESS] = run.control[RUNS_DONE]


class Batch(NamedTuple):
    """Consecutive runs of an ensemble."""

    seed: int
    branch: int  # tells apart independent parts of one run
    first: int
    start: Floats
    states: Floats  # [run, output time, recorded slot]
    peaks: Floats  # [run, level, 2]
