"""The compiled time loop of the spatial agent-based SIR models, whose three kinds of movement `crowd.py` describes.

Time passes in fixed steps. In each, everybody moves (`crowd.py`), meets others (`encounters.py`), and is infected or
recovers according to the states before the step.

A run keeps its counts of S, I and R in `run.x`, as every other method does, so that it shares their code for outputs
and interventions. An intervention such as vaccination changes only those counts, and agents are then chosen at random
to match. Such choices use the run's second random stream, `run.intervention_stream`, and leave its main one as it was.

`solvers/agents.py` calls `advance_agents`. `core/state.py` describes a run's state, and `core/table.py` its schedule of
*stops*, the times at which interventions act, and of *triggers*, which switch them at thresholds.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.agents.crowd import (
    HOME_RANGE,
    HOMES,
    INFECTIOUS,
    NEWLY_INFECTED,
    NOBODY,
    RECOVERING,
    REMOVED,
    SUSCEPTIBLE,
    UNASSIGNED,
    AgentRules,
    Crowd,
    X,
    Y,
    crowd_of,
    move_agents,
    relabel,
    scatter,
)
from epigas.kernels.agents.encounters import Diaries, diaries_of, meet_in_cells, meet_within_radius
from epigas.kernels.core.formulas import evaluate_coefficients, is_timed, load_phase, parameter_factor
from epigas.kernels.core.generator import uniform, uniform_index
from epigas.kernels.core.interventions import apply_interventions
from epigas.kernels.core.state import (
    STEP_SLACK,
    Run,
    Runs,
    count_infectious,
    finish_outputs,
    may_continue,
    record_before,
    run_of,
)
from epigas.kernels.core.table import CASES_SLOT, I_SLOT, R_SLOT, S_SLOT, ReactionTable, Schedule, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin

_SLOT_OF_STATE = np.array([S_SLOT, I_SLOT, R_SLOT])  # the indices in `run.x` of SUSCEPTIBLE, INFECTIOUS and REMOVED
_STATE = 2  # the row of a frame that follows X and Y


class Film(NamedTuple):
    """Snapshots, or frames, of every agent in the first run, for an animation."""

    times: Floats  # of the frames, then infinity
    frames: Floats  # [frame, 3, agent]: x, y and state


@helper
def _match_agents_to_counts(crowd: Crowd, run: Run, old_counts: Floats) -> None:
    """Change the states of random agents, which agree with `old_counts`, so that they agree with `run.x`."""
    unassigned = 0.0
    for state in range(len(_SLOT_OF_STATE)):
        slot = _SLOT_OF_STATE[state]
        surplus = max(0.0, old_counts[slot] - run.x[slot])
        relabel(crowd, state, UNASSIGNED, old_counts[slot], surplus, run.intervention_stream)
        unassigned += surplus
    for state in range(len(_SLOT_OF_STATE)):
        slot = _SLOT_OF_STATE[state]
        shortfall = max(0.0, run.x[slot] - old_counts[slot])
        relabel(crowd, UNASSIGNED, state, unassigned, shortfall, run.intervention_stream)
        unassigned -= shortfall


@helper
def _intervene(table: ReactionTable, schedule: Schedule, run: Run, crowd: Crowd, slack: float) -> None:
    """Carry out the interventions that are due within `slack` days, on the counts and then on the agents."""
    now = run.now[0]
    old_resets = now.resets
    old_counts = run.scratch
    for slot in _SLOT_OF_STATE:
        old_counts[slot] = run.x[slot]
    apply_interventions(table, schedule, run, slack)
    _match_agents_to_counts(crowd, run, old_counts)

    if now.resets > old_resets:
        # A *reset* is an intervention that gives a share of people a fresh circle of contacts. Here, that share of the
        # cases swap homes with random people. `origin_shares` has an entry for the start, and then one for each reset.
        share_reset = run.origin_shares[old_resets + 1 : now.resets + 1].sum()
        for agent in range(len(crowd.state)):
            if crowd.state[agent] == INFECTIOUS and uniform(run.intervention_stream) < share_reset:
                other = uniform_index(run.intervention_stream, len(crowd.state))
                crowd.home[agent], crowd.home[other] = crowd.home[other], crowd.home[agent]


@inline
def _open_diary(diaries: Diaries, agent: int, time: float) -> None:
    """Give a new case an empty diary of its contacts (see `encounters.Diaries`), unless all are in use."""
    diary = diaries.used[0]
    if diary < len(diaries.entries):
        diaries.of_agent[agent] = diary
        diaries.entries[diary] = 0
        diaries.infected_at[diary] = time
        diaries.used[0] += 1
    else:
        diaries.of_agent[agent] = NOBODY


@helper
def _finish_step(crowd: Crowd, diaries: Diaries, run: Run, recovery_chance: float) -> None:
    """Draw the recoveries, make the newly infected infectious, and update the counts."""
    infected = 0
    recovered = 0
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == INFECTIOUS and uniform(run.stream) < recovery_chance:
            crowd.state[agent] = REMOVED
            diaries.of_agent[agent] = NOBODY
            recovered += 1
        elif crowd.state[agent] == NEWLY_INFECTED:
            crowd.state[agent] = INFECTIOUS
            _open_diary(diaries, agent, run.now[0].time)
            infected += 1
    run.x[S_SLOT] -= infected
    run.x[I_SLOT] += infected - recovered
    run.x[R_SLOT] += recovered
    run.x[CASES_SLOT] += infected


@helper
def _record_frames_before(film: Film, crowd: Crowd, frame: int, time: float) -> int:
    """Copy the agents to the frames from index `frame` that come before `time`, and return the index of the next."""
    while film.times[frame] < time:
        for agent in range(len(crowd.state)):
            film.frames[frame, X, agent] = crowd.position[agent, X]
            film.frames[frame, Y, agent] = crowd.position[agent, Y]
            film.frames[frame, _STATE, agent] = crowd.state[agent]
        frame += 1
    return frame


@inline
def _begin(run: Run, crowd: Crowd, rules: AgentRules, diaries: Diaries) -> None:
    """Place a new run's agents, and choose at random those who start infectious or removed."""
    people = len(crowd.state)
    scatter(crowd, run.stream)
    # One move brings agents who have homes from their uniform positions to near those homes.
    move_agents(crowd, rules, rules.by_phase[run.now[0].phase, HOME_RANGE], run.stream)
    relabel(crowd, SUSCEPTIBLE, INFECTIOUS, people, run.x[I_SLOT], run.stream)
    relabel(crowd, SUSCEPTIBLE, REMOVED, people - run.x[I_SLOT], run.x[R_SLOT], run.stream)
    diaries.used[0] = 0
    for agent in range(people):
        diaries.of_agent[agent] = NOBODY
        if crowd.state[agent] == INFECTIOUS:
            _open_diary(diaries, agent, 0.0)
    run.now[0].begun = True


@helper
def _take_step(table: ReactionTable, run: Run, crowd: Crowd, rules: AgentRules, diaries: Diaries, end: float) -> None:
    """Take one step, to the time `end`."""
    now = run.now[0]
    # The step's parameters are those of the interventions in force, scaled by any factors that vary with time, such as
    # a season. Those are read at the step's middle.
    parameters = run.scratch[: rules.by_phase.shape[1]]
    if is_timed(table):
        evaluate_coefficients(table, run, run.x, (now.time + end) / 2)
    for column in range(len(parameters)):
        parameters[column] = rules.by_phase[now.phase, column]
        for register in rules.factors[column]:
            parameters[column] *= parameter_factor(table, register)

    move_agents(crowd, rules, parameters[HOME_RANGE], run.stream)
    if rules.kind == HOMES:
        meet_in_cells(crowd, diaries, parameters, run)
    else:
        meet_within_radius(crowd, rules, parameters, run)
    now.time = end
    now.work += 1
    _finish_step(crowd, diaries, run, parameters[RECOVERING])


@kernel
def advance_agents(
    unpinned_table: ReactionTable,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    rules: AgentRules,
    crowds: Crowd,
    all_diaries: Diaries,
    film: Film,
) -> None:
    """Take every run's steps that end by `until`, and write its counts to out[run, output, slot].

    `crowds` and `all_diaries` hold every run's agents, and are kept by the caller from one call to the next. It returns
    at the first run that fails or is interrupted, whose status says why.
    """
    slack = STEP_SLACK * rules.step  # times this close count as the same
    table = pin(unpinned_table)
    for run_index in range(len(out)):
        run = pin(run_of(runs, run_index))
        schedule = pin(variant_of(schedules, runs.now[run_index].variant))
        now = run.now[0]
        crowd = crowd_of(crowds, run_index)
        diaries = diaries_of(all_diaries, run_index)
        load_phase(table, schedule, run)
        if not now.begun:
            _begin(run, crowd, rules, diaries)
        now.output = 0
        frame = 0 if run_index == 0 else len(film.frames)  # later runs start beyond the last frame, and so record none
        _intervene(table, schedule, run, crowd, slack)
        count_infectious(table, run)

        while may_continue(schedule, run):
            steps_taken = now.work
            end = (steps_taken + 1) * rules.step
            # With no cases, no interventions to come and no frames to record, further steps would show nothing.
            is_over = run.x[I_SLOT] == 0 and schedule.stops[now.stop].time == np.inf and film.times[frame] == np.inf
            if is_over or end > until + slack:
                break
            record_before(schedule, run, out[run_index], end - slack)
            frame = _record_frames_before(film, crowd, frame, end - slack)
            _take_step(table, run, crowd, rules, diaries, end)
            count_infectious(table, run)
            if len(schedule.triggers) or schedule.stops[now.stop].time <= end + slack:
                _intervene(table, schedule, run, crowd, slack)

        _record_frames_before(film, crowd, frame, np.inf)
        if not finish_outputs(schedule, run, out[run_index]):
            return
