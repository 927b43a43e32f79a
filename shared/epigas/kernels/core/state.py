"""The changing state of runs, and the bookkeeping that every method does on it: peaks, outputs and progress.

A *run* is one solution of the ODE or one stochastic realisation. All that it needs to go on is in its row of `Runs`, so
a *kernel*, or compiled function, can stop at any time and be called again. `solvers/state.py` allocates the arrays.
`table.py` explains the schedule of interventions (its stops, triggers and moves) and the state vector `x`, whose first
entries are the people in each *slot* (a stage of a compartment in a group).

A *level* is a count of people whose peak is followed. The levels are the infectious in total, then the infectious in
each group if there are several, and then each compartment that the request names as an outcome.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records, Words
from epigas.kernels.core.generator import seed_stream
from epigas.kernels.core.random import exponential
from epigas.kernels.core.table import ReactionTable, Schedule
from epigas.kernels.jit import inline, kernel, shared

# A run's status. Kernels raise no errors, so `solvers/failures.py` makes them from these.
RUNNING = 0  # all is well, whether or not it has reached the end
ENDLESS_SWITCHING = 1  # a trigger keeps turning its intervention on and off
OUT_OF_RANGE = 2  # the population has grown beyond what floats can count
TOO_LONG = 3  # a stochastic run has used up its allowance of work
INTERRUPTED = 4  # another thread has asked the kernel to stop
STIFF = 5  # the ODE's explicit method has used up its allowance of steps
BAD_RATE = 6  # a formula has turned negative or undefined

# Times within this share of a fixed step count as the same. Chosen by judgement, to be far above the rounding in a grid
# of steps, and far below any gap that a user would intend.
STEP_SLACK = 1e-9
# The most people that a stochastic run may count. Derived: floats hold whole numbers up to 2⁵³, so two add exactly.
MOST_PEOPLE = 2.0**52

# A run's scalars. Kernels write `now = run.now[0]`, and assigning to a field of that record changes the run.
RUN_SCALARS = np.dtype(
    [
        ("time", np.float64),
        # Where the run is in its schedule.
        ("phase", np.uint32),  # the combination of interventions in force
        ("row", np.uint32),  # of the coefficients in use: the phase's own, or a working row (see formulas.py)
        ("output", np.uint32),  # the index of the next output time
        ("variant", np.int64),  # which set of parameter values it has, and so which part of the schedule
        ("segment", np.int64),  # the span between timed changes that it is in
        ("stop", np.int64),  # the index of the next stop, or time at which an intervention is due
        ("switched_on", np.int64),  # a bit for each trigger
        ("switches", np.int64),  # how often triggers have switched
        ("last_trigger", np.int64),  # the one that switched last
        # Repeat contacts and decay.
        ("clocks_time", np.float64),  # when `Run.clocks` was last brought up to date
        ("resets", np.int64),  # how often an intervention has made some people's contacts all new again
        # What each method keeps between steps.
        ("hazard", np.float64),  # what is left of the unit exponential wait for the next event
        ("step", np.float64),  # the length of the ODE's next step, or 0 before the first
        ("negligible", np.float64),  # the ODE sets a smaller remnant of infection to 0 (see ode/floors.py)
        ("exact_until", np.float64),  # the end of a binomial step that is being taken event by event
        # Formulas of time or state.
        ("earliest", np.float64),  # the times between which formulas are read, up to the next stop
        ("latest", np.float64),
        ("window_start", np.float64),  # the span over which an exact run has bounded its rates
        ("window_end", np.float64),
        ("fault", np.int64),  # the guard, or check on a formula, that gave the status BAD_RATE
        ("faulty_group", np.int64),
        ("faulty_value", np.float64),
        # Costs.
        ("work", np.float64),  # events or steps so far
        ("most_work", np.float64),  # the allowance of those
        ("events", np.float64),  # the ODE's estimate of the number of events in an exact run
        # Flags.
        ("rising", np.bool_),  # whether the infected are increasing at the end of a solve
        ("underflowed", np.bool_),  # whether the ODE has had to set a remnant to 0
        ("whole", np.bool_),  # whether people are whole numbers, as they are in stochastic runs
        ("suspect", np.bool_),  # whether a rate has been out of range since `formulas.find_fault` last ran
        ("begun", np.bool_),  # whether the method has set the run up
        ("status", np.int64),
    ],
    align=True,
)

# The entries of `control`, through which a kernel and another thread communicate (see `solvers/progress.py`).
STOP_FLAG = 0  # the other thread sets it to interrupt the kernel
PROGRESS = 1  # the runs done so far, with the fraction of the current one
RUNS_DONE = 2  # the same in whole runs
HEARTBEAT = 3  # it rises whenever the kernel looks at STOP_FLAG, which shows that the kernel is alive

PEAK_HEIGHT, PEAK_TIME = range(2)  # the columns of `Run.peaks`
CLOCK_READING, FIRST_ORIGIN = range(2)  # the columns of `Run.clocks`
LOG_TRIGGER, LOG_TIME, LOG_IS_ON = range(3)  # the columns of `Run.switch_log`


class Run(NamedTuple):
    """One run's state, and room to work in.

    In the model of repeat contacts, people meet fewer new others as their contacts go *stale* (see `rates.py`). A
    *channel* is a route of infection, and its *clock* is the integral of its staleness rate over time. An *origin* is
    a time at which some people's contacts were all new: day 0, and then each intervention that *resets* them.
    """

    now: Records  # a single record of RUN_SCALARS, in an array so that it can be written to
    x: Floats  # the state vector
    infectious: Floats  # [level]: its present count
    peaks: Floats  # [level, 2]: the height and the time of its peak so far
    clocks: Floats  # [channel, 1 + origin]: the clock's reading at the time `now.clocks_time`, and then at each origin
    origin_shares: Floats  # [origin]: the share of people whose contacts were last all new then
    ages: Floats  # the clock's reading at each infectious person's infection, where they are followed one by one
    switch_log: Floats  # [switch, 3]: the trigger, the time, and whether it went on; empty if switches are not logged
    shortfalls: Floats  # [move]: the people whom a move, such as vaccination, was to take but who were not there
    stream: Words  # the state of the random number generator
    # A second generator, for interventions, so that their draws leave `stream` as it was.
    intervention_stream: Words
    first_age: Ints  # [group]: where its people start in `ages`
    flows: Floats  # [reaction]: people a day, as last worked out
    scratch: Floats  # room for a trial state, as long as `x`
    state_bounds: Floats  # [2, entry]: room for bounds on the state, for judging a suspect rate
    control: Floats  # STOP_FLAG, PROGRESS, RUNS_DONE and HEARTBEAT


class Runs(NamedTuple):
    """A batch of runs, with the fields of `Run`."""

    # These have a row for each run.
    now: Records
    x: Floats
    infectious: Floats
    peaks: Floats
    clocks: Floats
    origin_shares: Floats
    ages: Floats
    switch_log: Floats
    shortfalls: Floats
    stream: Words
    intervention_stream: Words
    # All runs share these.
    first_age: Ints
    flows: Floats
    scratch: Floats
    state_bounds: Floats
    control: Floats


@shared
def run_of(runs: Runs, index: int) -> Run:
    """Give a view of one run of a batch. Writing to it changes the batch."""
    return Run(
        runs.now[index : index + 1],
        runs.x[index],
        runs.infectious[index],
        runs.peaks[index],
        runs.clocks[index],
        runs.origin_shares[index],
        runs.ages[index],
        runs.switch_log[index],
        runs.shortfalls[index],
        runs.stream[index],
        runs.intervention_stream[index],
        runs.first_age,
        runs.flows,
        runs.scratch,
        runs.state_bounds,
        runs.control,
    )


@kernel
def seed_runs(now: Records, stream: Words, intervention_stream: Words, seed: int, first_run: int, branch: int) -> None:
    """Seed both random streams of consecutive runs, and draw each one's wait for its first event.

    `first_run` is the first run's number in its ensemble. The same run gets independent streams for each `branch`.
    """
    for index in range(len(now)):
        seed_stream(stream[index], seed, first_run + index, 2 * branch)
        seed_stream(intervention_stream[index], seed, first_run + index, 2 * branch + 1)
        now[index].hazard = exponential(stream[index])


@inline
def note_peak(run: Run, level: int, height: float, time: float) -> None:
    """Record a height and its time as a level's peak, if it is the highest so far."""
    # This has no branch, which the processor would keep mispredicting while the count climbs to its peak. Time never
    # goes back, so the new time wins the `max` unless the comparison has turned it to 0.
    peak = run.peaks[level]
    peak[PEAK_TIME] = max(peak[PEAK_TIME], time * (height > peak[PEAK_HEIGHT]))
    peak[PEAK_HEIGHT] = max(peak[PEAK_HEIGHT], height)


@shared
def first_outcome_level(table: ReactionTable) -> int:
    """Give the level of the first outcome, which comes after the total and any groups."""
    return 1 + table.groups if table.groups > 1 else 1


@inline
def count_infectious(table: ReactionTable, run: Run) -> None:
    """Count every level afresh from the state, and note any new peak."""
    total = 0.0
    for group in range(table.groups):
        count = 0.0
        for slot in range(group * table.slots_per_group, (group + 1) * table.slots_per_group):
            count += run.x[slot] * table.slots[slot].infectious  # This runs at every step, so it avoids a branch.
        total += count
        if table.groups > 1:
            run.infectious[1 + group] = count
            note_peak(run, 1 + group, count, run.now[0].time)
    run.infectious[0] = total
    note_peak(run, 0, total, run.now[0].time)

    for outcome in range(len(table.outcomes)):
        level = first_outcome_level(table) + outcome
        count = 0.0
        for slot in range(len(table.slots)):
            count += run.x[slot] * table.outcomes[outcome, slot]
        run.infectious[level] = count
        note_peak(run, level, count, run.now[0].time)


@inline
def count_carriers(table: ReactionTable, x: Floats) -> float:
    """Count the *carriers*: all who are infectious or on the way to it, as E and I are in SEIR."""
    total = 0.0
    for slot in range(len(table.slots)):
        total += x[slot] * table.slots[slot].carrier  # This runs at every step, so it avoids a branch.
    return total


@inline
def record_before(schedule: Schedule, run: Run, states: Floats, moment: float) -> None:
    """Write the present state into states[output time, entry], at each unwritten output time before `moment`."""
    now = run.now[0]
    while schedule.times[now.output] < moment:
        for entry in range(states.shape[1]):
            states[now.output, entry] = run.x[entry]
        now.output += 1


@shared
def is_stopped(control: Floats) -> bool:
    """Advance the heartbeat, and say whether another thread wants the kernel to stop."""
    control[HEARTBEAT] += 1
    return bool(control[STOP_FLAG] != 0)


@inline
def may_continue(schedule: Schedule, run: Run) -> bool:
    """Report progress, and say whether the run may go on. If it may not, its status says why."""
    now = run.now[0]
    run.control[PROGRESS] = run.control[RUNS_DONE] + now.time / schedule.duration
    if is_stopped(run.control):
        now.status = INTERRUPTED
    elif now.work > now.most_work:
        now.status = TOO_LONG
    return bool(now.status == RUNNING)


@inline
def finish_outputs(schedule: Schedule, run: Run, states: Floats) -> bool:
    """Write a run's remaining outputs and count it as done. Returns False, and does neither, if the run has failed."""
    if run.now[0].status != RUNNING:
        return False
    record_before(schedule, run, states, np.inf)
    run.control[RUNS_DONE] += 1
    run.control[PROGRESS] = run.control[RUNS_DONE]
    return True
