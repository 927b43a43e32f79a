"""Runs of agents with positions: Dickson's gas, Kolokolnikov and Iron's foragers, and Cotton's homes.

In each step everyone moves, meets, and is infected or recovers according to the states before it.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.agents.crowd import (
    CAUGHT,
    HOMES,
    INFECTIOUS,
    NOBODY,
    RECOVERING,
    REMOVED,
    SPREAD,
    SUSCEPTIBLE,
    UNASSIGNED,
    AgentRules,
    Crowd,
    crowd_of,
    move,
    relabel,
    scatter,
)
from epigas.kernels.agents.encounters import Diaries, diaries_of, meet_in_cells, meet_within_radius
from epigas.kernels.core.formulas import evaluate, factor, is_timed, load_phase
from epigas.kernels.core.interventions import apply_interventions
from epigas.kernels.core.random import below, uniform
from epigas.kernels.core.state import (
    SLACK,
    Run,
    Runs,
    carries_on,
    count_infectious,
    pause,
    record_before,
    run_of,
)
from epigas.kernels.core.table import CASES_SLOT, I_SLOT, R_SLOT, S_SLOT, Schedule, Table, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin

_SLOTS = np.array([S_SLOT, I_SLOT, R_SLOT])  # of each state


class Film(NamedTuple):
    times: Floats  # of the frames, then infinity
    frames: Floats  # [frame, 3, agent]: x, y and state


@helper
def _follow_counts(crowd: Crowd, run: Run, counts: Floats) -> None:
    """Relabel agents at random, so that their states agree with the counts in `run.x` again."""
    spare = 0.0
    for state in range(3):
        surplus = max(0.0, counts[_SLOTS[state]] - run.x[_SLOTS[state]])
        relabel(crowd, state, UNASSIGNED, counts[_SLOTS[state]], surplus, run.side)
        spare += surplus
    for state in range(3):
        shortfall = max(0.0, run.x[_SLOTS[state]] - counts[_SLOTS[state]])
        relabel(crowd, UNASSIGNED, state, spare, shortfall, run.side)
        spare -= shortfall


@helper
def _intervene(table: Table, schedule: Schedule, run: Run, crowd: Crowd, slack: float) -> None:
    now = run.now[0]
    counts, resets = run.scratch, now.resets
    for slot in _SLOTS:
        counts[slot] = run.x[slot]
    apply_interventions(table, schedule, run, slack)
    _follow_counts(crowd, run, counts)
    if now.resets > resets:
        # A fresh circle of contacts is a new home.
        share = run.shares[resets + 1 : now.resets + 1].sum()
        for agent in range(len(crowd.state)):
            if crowd.state[agent] == INFECTIOUS and uniform(run.side) < share:
                other = below(run.side, len(crowd.state))
                crowd.home[agent], crowd.home[other] = crowd.home[other], crowd.home[agent]


@helper
def _settle_states(crowd: Crowd, diaries: Diaries, run: Run, recovering: float) -> None:
    """End a step: draw the recoveries, make those who were caught infectious, and update the counts."""
    caught = recovered = 0
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == INFECTIOUS and uniform(run.stream) < recovering:
            crowd.state[agent] = REMOVED
            diaries.of[agent] = NOBODY
            recovered += 1
        elif crowd.state[agent] == CAUGHT:
            crowd.state[agent] = INFECTIOUS
            caught += 1
            _open_diary(diaries, agent, run.now[0].time)
    run.x[S_SLOT] -= caught
    run.x[I_SLOT] += caught - recovered
    run.x[R_SLOT] += recovered
    run.x[CASES_SLOT] += caught


@inline
def _open_diary(diaries: Diaries, agent: int, time: float) -> None:
    diary = diaries.used[0]
    diaries.of[agent] = diary if diary < len(diaries.entries) else NOBODY
    if diary < len(diaries.entries):
        diaries.entries[diary], diaries.opened[diary] = 0, time
        diaries.used[0] += 1


@helper
def _shoot_before(film: Film, crowd: Crowd, frame: int, moment: float) -> int:
    while film.times[frame] < moment:
        for agent in range(len(crowd.state)):
            film.frames[frame, 0, agent] = crowd.place[agent, 0]
            film.frames[frame, 1, agent] = crowd.place[agent, 1]
            film.frames[frame, 2, agent] = crowd.state[agent]
        frame += 1
    return frame


@inline
def _begin(run: Run, crowd: Crowd, rules: AgentRules, diaries: Diaries) -> None:
    scatter(crowd, run.stream)
    move(crowd, rules, rules.by_phase[run.now[0].phase, SPREAD], run.stream)
    relabel(crowd, SUSCEPTIBLE, INFECTIOUS, len(crowd.state), run.x[I_SLOT], run.stream)
    relabel(crowd, SUSCEPTIBLE, REMOVED, len(crowd.state) - run.x[I_SLOT], run.x[R_SLOT], run.stream)
    diaries.used[0] = 0
    for agent in range(len(crowd.state)):
        diaries.of[agent] = NOBODY
        if crowd.state[agent] == INFECTIOUS:
            _open_diary(diaries, agent, 0.0)
    run.now[0].begun = True


@helper
def _step(table: Table, run: Run, crowd: Crowd, rules: AgentRules, diaries: Diaries, end: float) -> None:
    now = run.now[0]
    current = run.scratch[: rules.by_phase.shape[1]]
    if is_timed(table):
        evaluate(table, run, run.x, (now.time + end) / 2)
    for column in range(len(current)):
        current[column] = rules.by_phase[now.phase, column]
        for register in rules.factors[column]:
            current[column] *= factor(table, register)
    move(crowd, rules, current[SPREAD], run.stream)
    if rules.kind == HOMES:
        meet_in_cells(crowd, diaries, current, run)
    else:
        meet_within_radius(crowd, rules, current, run)
    now.time = end
    now.work += 1
    _settle_states(crowd, diaries, run, current[RECOVERING])


@kernel
def advance_agents(
    tables: Table,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    rules: AgentRules,
    crowds: Crowd,
    all_diaries: Diaries,
    film: Film,
) -> None:
    """Take the steps that end by `until`. The arrays of agents and of diaries have a row for each run."""
    slack = SLACK * rules.step
    table = pin(tables)
    for i in range(len(out)):
        run, schedule = pin(run_of(runs, i)), pin(variant_of(schedules, runs.now[i].variant))
        now, crowd, diaries = run.now[0], crowd_of(crowds, i), diaries_of(all_diaries, i)
        load_phase(table, schedule, run)
        if not now.begun:
            _begin(run, crowd, rules, diaries)
        now.output, frame = 0, 0 if i == 0 else len(film.frames)  # only the first run is filmed
        _intervene(table, schedule, run, crowd, slack)
        count_infectious(table, run)
        while carries_on(schedule, run):
            end = (now.work + 1) * rules.step
            over = run.x[I_SLOT] == 0 and schedule.stops[now.stop].time == np.inf and film.times[frame] == np.inf
            if over or end > until + slack:
                break
            record_before(schedule, run, out[i], end - slack)
            frame = _shoot_before(film, crowd, frame, end - slack)
            _step(table, run, crowd, rules, diaries, end)
            count_infectious(table, run)
            if len(schedule.triggers) or schedule.stops[now.stop].time <= end + slack:
                _intervene(table, schedule, run, crowd, slack)
        _shoot_before(film, crowd, frame, np.inf)
        if not pause(schedule, run, out[i]):
            return
