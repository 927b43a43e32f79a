"""Runs of agents with positions: Dickson's gas, Kolokolnikov and Iron's foragers, and Cotton's homes.

In each step everyone moves, meets, and is infected or recovers according to the states before it.
"""

from typing import NamedTuple

import numpy as np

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
    move,
    relabel,
    scatter,
)
from epigas.kernels.agents.encounters import Diaries, meet_in_cells, meet_within_radius
from epigas.kernels.core.interventions import apply_interventions
from epigas.kernels.core.random import below, uniform
from epigas.kernels.core.state import (
    RUNNING,
    SLACK,
    Batch,
    Run,
    begin,
    begin_stream,
    carries_on,
    count_infectious,
    finish,
    record_before,
)
from epigas.kernels.core.table import CASES_SLOT, I_SLOT, R_SLOT, S_SLOT, Schedule, Table
from epigas.kernels.jit import Floats, helper, inline, kernel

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
def _settle_states(crowd: Crowd, diaries: Diaries, run: Run, recovering: float, diary: int) -> int:
    """End a step, and return the next unused diary."""
    caught = recovered = 0
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == INFECTIOUS and uniform(run.stream) < recovering:
            crowd.state[agent] = REMOVED
            diaries.of[agent] = NOBODY
            recovered += 1
        elif crowd.state[agent] == CAUGHT:
            crowd.state[agent] = INFECTIOUS
            caught += 1
            diary = _open_diary(diaries, agent, diary, run.now[0].time)
    run.x[S_SLOT] -= caught
    run.x[I_SLOT] += caught - recovered
    run.x[R_SLOT] += recovered
    run.x[CASES_SLOT] += caught
    return diary


@inline
def _open_diary(diaries: Diaries, agent: int, diary: int, time: float) -> int:
    if diary == len(diaries.entries):
        diaries.of[agent] = NOBODY
        return diary
    diaries.of[agent], diaries.entries[diary], diaries.opened[diary] = diary, 0, time
    return diary + 1


@helper
def _shoot_before(film: Film, crowd: Crowd, frame: int, moment: float) -> int:
    while film.times[frame] < moment:
        for agent in range(len(crowd.state)):
            film.frames[frame, 0, agent] = crowd.place[agent, 0]
            film.frames[frame, 1, agent] = crowd.place[agent, 1]
            film.frames[frame, 2, agent] = crowd.state[agent]
        frame += 1
    return frame


@helper
def _live(
    table: Table,
    schedule: Schedule,
    run: Run,
    out: Floats,
    crowd: Crowd,
    rules: AgentRules,
    diaries: Diaries,
    film: Film,
) -> None:
    now, slack = run.now[0], SLACK * rules.step
    scatter(crowd, run.stream)
    move(crowd, rules, rules.by_phase[now.phase, SPREAD], run.stream)
    relabel(crowd, SUSCEPTIBLE, INFECTIOUS, len(crowd.state), run.x[I_SLOT], run.stream)
    relabel(crowd, SUSCEPTIBLE, REMOVED, len(crowd.state) - run.x[I_SLOT], run.x[R_SLOT], run.stream)
    diaries.of.fill(NOBODY)
    diary = frame = 0
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == INFECTIOUS:
            diary = _open_diary(diaries, agent, diary, 0.0)
    _intervene(table, schedule, run, crowd, slack)
    while carries_on(schedule, run):
        now.work += 1
        end = now.work * rules.step
        over = run.x[I_SLOT] == 0 and schedule.stops[now.stop].time == np.inf and film.times[frame] == np.inf
        if over or end > schedule.duration + slack:
            break
        record_before(schedule, run, out, end - slack)
        frame = _shoot_before(film, crowd, frame, end - slack)
        current = rules.by_phase[now.phase]
        move(crowd, rules, current[SPREAD], run.stream)
        if rules.kind == HOMES:
            meet_in_cells(crowd, diaries, current, now.time, run.stream)
        else:
            meet_within_radius(crowd, rules, current, run.x[I_SLOT], run.stream)
        now.time = end
        diary = _settle_states(crowd, diaries, run, current[RECOVERING], diary)
        count_infectious(table, run)
        if len(schedule.triggers) or schedule.stops[now.stop].time <= end + slack:
            _intervene(table, schedule, run, crowd, slack)
    _shoot_before(film, crowd, frame, np.inf)


@kernel
def agent_runs(
    table: Table,
    schedule: Schedule,
    run: Run,
    batch: Batch,
    crowd: Crowd,
    rules: AgentRules,
    diaries: Diaries,
    film: Film,
) -> None:
    for i in range(len(batch.states)):
        begin(table, schedule, run, batch.start)
        begin_stream(run, batch.seed, batch.first + i, batch.branch)
        times = film.times[0 if i == 0 else len(film.frames) :]  # only the first run is filmed
        _live(table, schedule, run, batch.states[i], crowd, rules, diaries, Film(times, film.frames))
        if run.now[0].status != RUNNING:
            return
        finish(schedule, run, batch.states[i], batch.peaks[i])
