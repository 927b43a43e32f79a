"""Exact stochastic runs, one event at a time, by Gillespie's direct method (Gillespie 1977).

A model is a reaction table (`core/table.py`): each reaction moves one person, and its *flow* is its propensity, in
events a day. The wait for the next event is exponential at the total flow, and the event is chosen in proportion to the
flows. A run keeps that wait as `now.hazard`, a unit exponential that the total flow uses up as time passes. So it can
halt at a *stop* (a time at which an intervention acts) and go on from there without a new draw.

Where flows change between events, the method is thinning (Lewis and Shedler 1979): *candidate* events arrive at an
upper bound on the flow, and each is accepted with probability flow / bound. `windows.py` finds such bounds.

`lanes.py` calls `run_exactly`, which hands large epidemics to `blocks.py`. `binomial.py` calls `fire_events` while few
people are infected. Both get the state at each output time in out[output, slot], where a *slot* is one stage of one
compartment in one group.
"""

from epigas.arrays import Floats
from epigas.kernels.core.ages import carry_ages, infector_novelty
from epigas.kernels.core.formulas import HIGH, POINT, evaluate_coefficients, is_timed, rates_are_sound, working_row
from epigas.kernels.core.generator import uniform
from epigas.kernels.core.interventions import apply_interventions, due_trigger, next_effective_stop, next_stop
from epigas.kernels.core.random import choice_and_wait
from epigas.kernels.core.rates import choose_reaction, fading_factor_at, multiply_flows, set_flows, set_forces_inline
from epigas.kernels.core.state import (
    RUNNING,
    Run,
    first_outcome_level,
    may_continue,
    note_peak,
    record_before,
)
from epigas.kernels.core.table import INFECTION_CLOCK, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline
from epigas.kernels.stochastic.blocks import Blocks, fire_blocks
from epigas.kernels.stochastic.windows import LEAST_ACCEPTANCE, has_bounded_rates, survives_bounds, upper_flows

# Events are fired in batches. Between two batches a run reports its progress, and considers going on in blocks. Both
# limits were chosen by judgement: short batches spend their time on those checks, and long ones make a job slow to
# cancel.
_FEWEST_BATCH_EVENTS = 256
MOST_BATCH_EVENTS = 20_000

# Rounding can use up a wait that should have a little left. It is kept above 0, since 0 / 0 would make the time of the
# next event NaN when no reaction has any flow. Any tiny normal float would serve.
LEAST_HAZARD = 1e-300

FINISHED = -1.0  # what `run_exactly` returns once it has taken a run as far as it can

# `_fire_events` is compiled once for each of these cases, without the branches of the others. A simpler loop keeps more
# of its values in the processor's registers. A *channel* is a force of infection that must be worked out before the
# flows can be, and a *trigger* is an intervention that switches at a threshold.
_SIMPLE = 0  # constant rates, in a small reaction table with no channels or triggers
_CONSTANT_RATES = 1  # any other reaction table with constant rates
_RATES_OF_STATE = 2  # formulas make the rates depend on the state, but not on time
_RATES_OF_TIME = 3  # the rates depend on time alone, so their bounds hold all through a window


@helper
def _survives_fading(table: ReactionTable, run: Run, reaction_index: int, bounded_at: float) -> bool:
    """Decide whether to accept a candidate infection, in a model whose transmission fades with time.

    Fading never reverses between stops, so the flow at the earlier time `bounded_at` is an upper bound. Under
    INFECTION_CLOCK, each case meets fewer new people as its own infection ages. The bound is then the flow with no
    fading. An infector is drawn, and the candidate is accepted with that case's *novelty*, the chance that its meeting
    is with someone new.
    """
    reaction = table.reactions[reaction_index]
    if table.channels[reaction.channel].law == INFECTION_CLOCK:
        acceptance = infector_novelty(table, run, reaction.group)
    else:
        acceptance = fading_factor_at(table, run, reaction.channel, run.now[0].time)
        acceptance /= fading_factor_at(table, run, reaction.channel, bounded_at)
    return uniform(run.stream) < acceptance


@inline
def _fire(table: ReactionTable, run: Run, reaction_index: int, time: float, is_simple: bool) -> None:
    """Carry out one event: move a person, and update the counts whose peaks are followed.

    Each such count is a *level* of `run.infectious`: first the total infectious, then each group's, and then each
    *outcome*, a compartment whose peak the request asks for.
    """
    reaction = table.reactions[reaction_index]
    if is_simple:
        # Adding to every slot is quicker than adding to three. The addresses are then known in advance, so the
        # processor can start on the next event before it has learnt which reaction this was.
        for slot in range(table.stoichiometry.shape[1]):
            run.x[slot] += table.stoichiometry[reaction_index, slot]
    else:
        run.x[reaction.source] -= 1
        run.x[reaction.target] += 1
        run.x[reaction.tally] += 1  # a running total, such as that of infections
    run.infectious[0] += reaction.gain  # which is −1, 0 or 1
    note_peak(run, 0, run.infectious[0], time)
    if is_simple:
        return

    if table.groups > 1:
        level = 1 + reaction.group
        run.infectious[level] += reaction.gain - reaction.carried
        note_peak(run, level, run.infectious[level], time)
        if reaction.carried:  # an infectious person has moved to another group
            level = 1 + reaction.destination
            run.infectious[level] += 1
            note_peak(run, level, run.infectious[level], time)
    for outcome in range(len(table.outcomes)):
        level = first_outcome_level(table) + outcome
        run.infectious[level] += table.outcomes[outcome, reaction.target] - table.outcomes[outcome, reaction.source]
        note_peak(run, level, run.infectious[level], time)


@inline
def _fire_events(
    table: ReactionTable, schedule: Schedule, run: Run, out: Floats, until: float, most_events: int, case: int
) -> None:
    """Run Gillespie's loop for one of the four cases above.

    It ends at `until`, after `most_events` candidates, or when a trigger is due. `now.row` picks the row of rates that
    flows are taken from: HIGH has their upper bounds, and POINT their values at one time.
    """
    now = run.now[0]
    is_simple = case == _SIMPLE
    # These two stay in local variables for speed. `now.time` is brought up to date only for calls that read it.
    time = now.time
    hazard = now.hazard
    for _ in range(most_events):
        previous_time = time

        # Find the flows, or their upper bounds.
        if case == _RATES_OF_TIME:
            if len(schedule.triggers):  # a trigger watches the true flows, and not their bounds
                now.time = time
                now.row = working_row(table, POINT)
                set_flows(table, run, run.x, time)
                if due_trigger(schedule, run) >= 0:
                    break
            now.row = working_row(table, HIGH)
        if case == _RATES_OF_STATE:
            evaluate_coefficients(table, run, run.x, time)
            if not rates_are_sound(table, run, time):
                break
        if not is_simple and len(table.channels):
            set_forces_inline(table, run, run.x, run.x, time)
        total_flow = multiply_flows(table, run, run.x)
        if not is_simple and case != _RATES_OF_TIME and len(schedule.triggers):
            now.time = time
            if due_trigger(schedule, run) >= 0:
                break

        # Wait for the next candidate, and choose its reaction.
        time += hazard / total_flow
        if not time < until:
            # The rest of the wait carries over, so a stop that changes no rate changes no run.
            hazard = max(hazard - total_flow * (until - previous_time), LEAST_HAZARD)
            time = until
            record_before(schedule, run, out, until)
            break
        record_before(schedule, run, out, time)
        now.work += 1
        choice, hazard = choice_and_wait(run.stream)
        reaction_index = choose_reaction(run.flows, choice * total_flow)

        # If its flow was only a bound, it may be rejected.
        if case == _RATES_OF_TIME:
            if not survives_bounds(table, run, reaction_index, time):
                if now.window_end == time or now.status != RUNNING:
                    break
                continue
            until = min(until, now.window_end)  # the test may have closed the window early
        elif not is_simple and len(table.channels):
            now.time = time
            reaction = table.reactions[reaction_index]
            fades = reaction.channel >= 0 and table.channels[reaction.channel].law >= INFECTION_CLOCK
            if fades and not _survives_fading(table, run, reaction_index, previous_time):
                continue
            if len(run.ages):  # each case's age of infection is followed, and must move with this one person
                carry_ages(table, run, reaction.source, reaction.target, 1.0)
        _fire(table, run, reaction_index, time, is_simple)
    now.time = time
    now.hazard = hazard
    if case == _RATES_OF_TIME:
        now.row = working_row(table, POINT)


@inline
def _fire_by_general_thinning(
    table: ReactionTable, schedule: Schedule, run: Run, out: Floats, until: float, most_events: int
) -> None:
    """Run the loop for any model that varies with time, even one whose formulas also depend on the state.

    It is slower than `_fire_events`, since it works out every true flow for each candidate.
    """
    now = run.now[0]
    bounds_are_stale = True
    for _ in range(most_events):
        if len(schedule.triggers):
            set_flows(table, run, run.x, now.time)
            if due_trigger(schedule, run) >= 0:
                return
        total_bound = upper_flows(table, schedule, run, bounds_are_stale)
        bounds_are_stale = False
        if now.status != RUNNING:
            return

        # Wait for the next candidate, or for the bounds to expire.
        now.work += 1
        end = min(until, now.window_end)
        candidate_time = now.time + now.hazard / total_bound
        record_before(schedule, run, out, min(end, candidate_time) if total_bound > 0 else end)
        if not candidate_time < end:
            now.hazard = max(now.hazard - total_bound * (end - now.time), LEAST_HAZARD)
            now.time = end
            if end >= until:
                return
            continue
        now.time = candidate_time
        choice, now.hazard = choice_and_wait(run.stream)
        reaction_index = choose_reaction(run.flows, choice * total_bound)
        reaction = table.reactions[reaction_index]
        flow_bound = run.flows[reaction_index]

        # Accept it with probability flow / bound.
        set_flows(table, run, run.x, candidate_time)
        if not rates_are_sound(table, run, candidate_time):
            return
        acceptance = run.flows[reaction_index] / flow_bound
        if acceptance < LEAST_ACCEPTANCE:
            now.window_end = candidate_time
        if len(run.ages) and reaction.channel >= 0 and acceptance > 0:
            acceptance *= infector_novelty(table, run, reaction.group)
        if uniform(run.stream) < acceptance:
            if len(run.ages):
                carry_ages(table, run, reaction.source, reaction.target, 1.0)
            _fire(table, run, reaction_index, candidate_time, False)  # not the case _SIMPLE
            # The event has changed the state, which matters to the bounds if any formula reads the state.
            bounds_are_stale = table.first_stateful < len(table.program)


@helper
def fire_events(table: ReactionTable, schedule: Schedule, run: Run, out: Floats, until: float, events: float) -> None:
    """Fire up to `events` candidates before `until`, in the quickest loop that suits the model.

    It returns sooner if a trigger is due, and may do so at the end of a window. The caller applies interventions.
    """
    most_events = int(events)
    if has_bounded_rates(table):
        upper_flows(table, schedule, run, True)  # True has the bounds found afresh
        if run.now[0].status == RUNNING:
            _fire_events(table, schedule, run, out, min(until, run.now[0].window_end), most_events, _RATES_OF_TIME)
    elif is_timed(table):
        _fire_by_general_thinning(table, schedule, run, out, until, most_events)
    elif len(table.stores):  # some coefficient is a formula
        _fire_events(table, schedule, run, out, until, most_events, _RATES_OF_STATE)
    elif len(schedule.triggers) or not len(table.stoichiometry):
        _fire_events(table, schedule, run, out, until, most_events, _CONSTANT_RATES)
    else:
        _fire_events(table, schedule, run, out, until, most_events, _SIMPLE)


@helper
def run_exactly(
    table: ReactionTable,
    schedule: Schedule,
    run: Run,
    blocks: Blocks,
    out: Floats,
    until: float,
    batch_end: float,
    yields_to_lane: bool,
) -> float:
    """Advance a run to `until`, through any interventions on the way, and return FINISHED.

    Events are fired singly until their count, `now.work`, reaches `batch_end`. Then blocks are tried, if the epidemic
    is large enough. The choice depends on the count of events and not on time, so a stop that changes nothing changes
    no run.

    With `yields_to_lane`, it returns as soon as the vector code of `lanes.py` could fire the events instead. Its result
    is then the end of the present batch.
    """
    now = run.now[0]
    while now.time < until and may_continue(schedule, run):
        peak_infectious = run.peaks[0, 0]
        is_small = peak_infectious <= blocks.large_epidemic
        if now.work < batch_end:
            if yields_to_lane and is_small:
                return batch_end
            fire_events(table, schedule, run, out, min(until, next_stop(schedule, run)), batch_end - now.work)
        elif is_small:
            # An event adds at most one infectious person, so the epidemic cannot become large in fewer than these.
            events_to_large = blocks.large_epidemic - peak_infectious
            batch_end = now.work + min(MOST_BATCH_EVENTS, max(_FEWEST_BATCH_EVENTS, events_to_large))
        else:
            stop = next_effective_stop(table, schedule, run, until)
            blocks_pay = fire_blocks(table, schedule, run, blocks, out, stop)
            if not blocks_pay:
                batch_end = now.work + _FEWEST_BATCH_EVENTS
        apply_interventions(table, schedule, run, 0.0)
    return FINISHED
