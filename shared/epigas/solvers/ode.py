"""The deterministic solver, which integrates a system's ordinary differential equations.

A *system* is a model with its population and interventions, as arrays. This solver uses a Taylor series method where
the flows are simple products, and otherwise the Dormand–Prince Runge–Kutta pair. Both are explicit, so a run that they
find stiff is finished by LSODA (`stiff.py`). Most callers want `solve_ode`. Sweeps and fits use `OdeSolver` to solve
many *variants*, which are the same system with other numbers, in one call.

Beside the states, a solve can record *Rt terms*. Those are the four sums, such as the incidence, from whose ratios Rt
and the *novelty* of contacts follow. Novelty belongs to models of repeat contacts, and is the chance that a meeting is
with someone not met before.
"""

from typing import Any, NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.state import STIFF, STOP_FLAG, run_of
from epigas.kernels.core.table import CALENDAR_CLOCK, DENSITY, INFECTION_CLOCK, MASS_ACTION, Schedule, variant_of
from epigas.kernels.ode.derivative import SHARING_ROWS, EvenMoves
from epigas.kernels.ode.dormand_prince import STAGES
from epigas.kernels.ode.explicit import advance_explicitly
from epigas.kernels.ode.floors import Floors
from epigas.kernels.ode.integration import OdeWorkspace, Outputs, outputs_of
from epigas.kernels.ode.taylor import new_taylor_workspace
from epigas.solvers.base import MOST_SWITCHES, Solver
from epigas.solvers.progress import Interrupted, progress_watching_solves
from epigas.solvers.state import State
from epigas.solvers.stiff import IMPLICIT_STEP_SECONDS, advance_implicitly
from epigas.solvers.trajectory import RT_TERMS, Trajectory, switches_of
from epigas.system.interventions import Curve
from epigas.system.outcomes import at_outputs
from epigas.system.system import System

# A run that needs more explicit steps than these allow is taken to be stiff. They were chosen by judgement: fewer would
# hand sound runs to the far slower LSODA, and more would waste time on stiff ones.
_EXPLICIT_STEPS = 30_000
_STEPS_PER_RESTART = 40  # the integrator restarts wherever an intervention starts, ends or switches

# The most work for a solve that is made only to estimate cost. It was chosen by judgement: more would delay requests,
# and less would leave more of the estimates to extrapolation.
_TRIAL_SECONDS = 0.15
_BYTES_PER_SWITCH = 24  # three floats are logged each time that an intervention switches at its threshold
_NO_TURNOVER = np.zeros((0, 0))

# The rough cost of one explicit step, in seconds.
_STEP_SECONDS = 1e-7
_SECONDS_PER_ENTRY = 2e-8  # for each entry of the state, and for each flow
_SECONDS_PER_CONTACT = 2e-9  # for each entry of a contact matrix
_SECONDS_PER_NODE = 1e-8  # for each flow at each point of the quadrature over ages of infection, if there is one
_EVALUATIONS_PER_STEP = 6  # of the derivative, by Dormand and Prince's method


class _Workspace(NamedTuple):
    """The integrators' working memory, which all runs of a state share."""

    integration: OdeWorkspace
    stage_derivatives: Floats  # [Runge–Kutta stage, entry of the state]
    taylor_series: Any  # empty if the Taylor method is not to be used


class OdeSolver(Solver):
    """Deterministic runs, with fractions of people."""

    # Whether to keep to the Runge–Kutta pair, so that tests can compare the Taylor method with it.
    runge_kutta_only = False

    def __init__(
        self,
        system: System,
        times: Floats | None = None,
        turnover: Floats | None = None,
        seconds: float = 10,
        flows: bool = False,
    ) -> None:
        """A run may do about `seconds` of work.

        With `turnover` it also records the Rt terms. `turnover` is the weights[phase, slot] from `Model.turnover`, for
        which Rt = incidence / Σ weight × people. In SIR, the weight of I is the recovery rate. A *phase* is a
        combination of interventions in force, and a *slot* is a stage of a compartment in a group. With `flows` it
        records both the Rt terms and the flow of each reaction.
        """
        super().__init__(system, times)
        if flows and turnover is None:
            turnover = np.zeros((len(system.phases.phases), system.layout.people))
        self._records_flows = flows
        self._turnover = turnover
        self._repeat_contact_channel = _first_repeat_contact_channel(system)

        # A large model's steps are dear, so it gets no more of them than its time allows.
        self._step_seconds = step_seconds(system)
        self._affordable_steps = seconds / self._step_seconds
        most_switches = MOST_SWITCHES if len(self.schedule.triggers) else 0
        restarts = len(self.schedule.stops) + most_switches
        self.most_work = min(_EXPLICIT_STEPS + _STEPS_PER_RESTART * restarts, self._affordable_steps)
        self.run_bytes = 1 + _BYTES_PER_SWITCH * most_switches

    def _prepare(self, state: State) -> None:
        if self._turnover is not None and len(state.variants) > 1:
            raise ValueError("Rt terms are for one variant.")
        progress = progress_watching_solves()
        if progress:
            state.runs = state.runs._replace(control=progress.control)

        integrated_entries = state.table.sink  # those before the sink, which takes the people who leave the model
        slots = len(state.table.slots)
        state_size = len(state.runs.scratch)
        # Room for the *moves*, such as vaccination campaigns, that take people at an even rate, and for the *floors*,
        # the sizes under which an entry's error is measured absolutely and not relatively.
        moves = EvenMoves(np.zeros(len(self.schedule.moves), np.int64), np.zeros((SHARING_ROWS, slots)))
        floors = Floors(np.empty(integrated_entries), np.empty(slots, np.int64), np.empty(slots, np.int64))
        quartic = np.empty((4, integrated_entries))  # the polynomial that interpolates within a step
        uses_taylor = (
            not self.runge_kutta_only and has_taylor_series(self.system) and not state.schedule.moves["rate"].any()
        )
        state.workspace = _Workspace(
            OdeWorkspace(quartic, floors, moves),
            np.zeros((STAGES, state_size)),
            new_taylor_workspace(state.table, state_size if uses_taylor else 0),
        )

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> dict[str, Floats]:
        outputs = self._new_outputs(state, states)
        integration, stage_derivatives, taylor_series = state.workspace
        any_stiff = advance_explicitly(
            state.table, schedule, state.runs, outputs, until, integration, stage_derivatives, taylor_series
        )
        if any_stiff:
            self._finish_stiff_runs(state, schedule, outputs, until)
        if state.runs.control[STOP_FLAG]:
            raise Interrupted
        return {"rt_terms": outputs.rt_terms, "flows": outputs.flows}

    def _new_outputs(self, state: State, states: Floats) -> Outputs:
        """Make the arrays that the compiled code fills. An array that is not wanted has no output times."""
        run_count, time_count, _ = states.shape
        rt_term_times = 0 if self._turnover is None else time_count
        flow_times = time_count if self._records_flows else 0
        rt_terms = np.zeros((run_count, rt_term_times, state.table.groups, RT_TERMS))
        flows = np.zeros((run_count, flow_times, len(state.table.reactions)))
        turnover = _NO_TURNOVER if self._turnover is None else self._turnover
        return Outputs(states, rt_terms, flows, turnover, self._repeat_contact_channel)

    def _finish_stiff_runs(self, state: State, schedule: Schedule, outputs: Outputs, until: float) -> None:
        runs = state.runs
        implicit_step_cost = IMPLICIT_STEP_SECONDS / self._step_seconds + 1  # in explicit steps
        for index in np.flatnonzero(runs.now["status"] == STIFF).tolist():
            advance_implicitly(
                state.table,
                variant_of(schedule, runs.now["variant"][index]),
                run_of(runs, index),
                state.workspace.integration,
                outputs_of(outputs, index),
                until,
                self._affordable_steps,
                implicit_step_cost,
            )


def solve_ode(
    system: System,
    times: Floats | None = None,
    turnover: Floats | None = None,
    seconds: float = 10,
    flows: bool = False,
) -> Trajectory:
    """Solve a system at its output times, or at others up to its duration. The arguments are those of `OdeSolver`."""
    solver = OdeSolver(system, times, turnover, seconds, flows)
    state = solver.start(parameters=None, runs=range(1))
    recorded = solver.advance(state, system.duration)
    rt_terms = recorded.extras["rt_terms"][0]
    reaction_flows = recorded.extras["flows"][0]
    # *Outcomes*, the compartments or flows whose totals and peaks are asked for, are read at more times than the answer
    # shows.
    if times is None and system.outcomes:
        recorded = recorded.at_outputs(system)
        rt_terms = at_outputs(system, rt_terms, axis=0)
        reaction_flows = at_outputs(system, reaction_flows, axis=0)
    at_end = state.runs.now[0]
    return Trajectory(
        states=recorded.states[0],
        rt_terms=rt_terms,
        peaks=recorded.peaks[0],
        switches=switches_of(state),
        events=float(at_end["events"]),
        steps=float(at_end["work"]),
        rising=bool(at_end["rising"]),
        underflowed=bool(at_end["underflowed"]),
        shortfalls=state.runs.shortfalls[0].tolist(),
        outcomes=recorded.outcomes,
        flows=reaction_flows if flows else None,
    )


def trial_seconds(system: System, most: float) -> float:
    """Estimate what a solve costs, by counting the steps of a trial.

    A trial that runs out of work is taken to go on at the same pace, but for no more than `most` seconds.
    """
    solver = OdeSolver(system, np.array([system.duration]), seconds=_TRIAL_SECONDS)
    state = solver.start(parameters=None, runs=range(1))
    solver.advance(state, system.duration, lenient=True)
    at_end = state.runs.now[0]
    if at_end["status"] == STIFF:
        days_solved = max(at_end["time"], 1e-300)  # never 0, so that it can divide
        return float(min(most, _TRIAL_SECONDS * system.duration / days_solved))
    return float(at_end["work"] * step_seconds(system))


def has_taylor_series(system: System) -> bool:
    """Whether the Taylor method can solve a system: each flow is a product of counts and a rate that is linear in time.

    The caller must also check that no intervention moves people at an even rate over a span of time.
    """
    if system.phases.triggered or not system.structure.laws <= {MASS_ACTION, DENSITY}:
        return False
    if system.equations is None:  # no rate varies between interventions
        return True
    # A curve scales a parameter in straight pieces between given points, whereas a season is a sinusoid.
    only_curves = all(isinstance(modulation, Curve) for modulation in system.modulations)
    return only_curves and not system.structure.has_formulas and system.equations.has_piecewise_linear_rates


def step_seconds(system: System) -> float:
    """Estimate what one explicit step costs. Work is limited by counting steps, so that no answer hangs on a clock."""
    layout = system.layout
    contacts = len(layout.channelled) * layout.groups**2
    nodes = len(layout.reactions) * len(layout.nodes[0])
    return (
        _STEP_SECONDS
        + _SECONDS_PER_ENTRY * (layout.size + len(layout.reactions))
        + _SECONDS_PER_CONTACT * contacts
        + _SECONDS_PER_NODE * nodes
        + _EVALUATIONS_PER_STEP * system.formula_seconds
    )


def _first_repeat_contact_channel(system: System) -> int:
    """Give the index of the first force of infection with repeat contacts, whose novelty is reported, or −1."""
    for channel, infection in enumerate(system.layout.channelled):
        if infection.law in (INFECTION_CLOCK, CALENDAR_CLOCK):
            return channel
    return -1
