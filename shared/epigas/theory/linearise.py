"""Linearises any model about states with few cases, as the next-generation method requires.

R0, Rt, the growth rate and the odds of an outbreak all start from here, so they agree with one another for every model.
The variables are the *carriers*: the *slots* (stages of compartments) whose people are infectious or on the way to it.
Each is given a *trace*, a tiny fraction of a person. `flows.py` differentiates the flows there, and `assembly.py` makes
matrices of the derivatives, or *slopes*.

A *system* is a model with its population and interventions, resolved into arrays. It has `equations` only if some
coefficient varies with time or state. A *step* is one transition from slot to slot, which every group has. A *phase* is
a combination of interventions, and is also the index of its *row* of coefficients in the system's table.
"""

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core import table as t
from epigas.system.equations import FASTEST_EXIT
from epigas.system.steps import Step
from epigas.system.system import System
from epigas.theory.assembly import FlowSlope, assemble
from epigas.theory.duals import Dual, as_full_matrix, is_diagonal
from epigas.theory.flows import Flows
from epigas.theory.next_generation import Linearised

# All these are chosen by judgement. Their exact values do not matter, so long as each lies many orders of magnitude
# from real counts and rates on one side, and from the limits of floats on the other.
_TRACE = 1e-60  # carriers in each slot: too few to saturate anything, but enough to settle a ratio or a comparison
_LEAST_SHARE = 1e-20  # of that trace, for a slot that is really empty, so that its slopes are still defined
_LEAST_IMPORTED = 1e-30  # A flow above this cannot be due to a mere trace of carriers, so it goes on without them.
_LEAST_DIVISOR = 1e-250  # A count or a flow below this is too near underflow to divide by.
_STEEPEST_SLOPE = 1e200  # stands in for an infinite slope, so that it can be scaled down again
_ROUNDING = 1e-9  # relative: a difference this small may be only rounding

_SINGULAR_AT_ZERO = ("power", "sqrt", "log")  # the operations whose slopes may vanish or blow up near 0


def linearise(system: System, state: Floats, phase: int = 0, full_state: Floats | None = None) -> Linearised:
    """Linearise about one state vector at time 0, by the derivatives of the flows.

    The sizes of populations, such as N, are taken from `full_state`, which is `state` by default.
    """
    full_states = None if full_state is None else full_state[None]
    return linearise_each(system, state[None], system.table, np.array([phase]), full_states)


def linearise_each(
    system: System, states: Floats, table: t.ReactionTable, rows: Ints, full_states: Floats | None = None
) -> Linearised:
    """Linearise about each of states[state, entry], with the coefficients in its own row of the table.

    The rows must agree in their contacts, and in how transmission varies or weakens with time.
    """
    people = by_group(system, states)
    full_people = people if full_states is None else by_group(system, full_states)

    def with_trace(trace: float) -> Linearised:
        traced = _with_carriers(system, trace, people, full_people)
        return _linearise(system, traced, full_people, np.zeros(1), table, rows)

    linear = with_trace(_TRACE)
    if system.equations and any(node[0] in _SINGULAR_AT_ZERO for node in system.equations.nodes):
        # At I = 0, the slope of I ** 0.9 is infinite and that of I ** 1.1 is 0. At a trace both are merely large or
        # small, so a second, far smaller trace is used to show which way they tend.
        return linear.in_the_limit(with_trace(_TRACE**2))
    return linear


def linearise_by_flows(system: System, states: Floats, flows: Floats, times: Floats, phase: int) -> Linearised:
    """Linearise about states[time, entry] by the actual flows[time, reaction] per carrier, in place of derivatives.

    Rt needs this, since a flow may have saturated by the time that cases are many. Where several carriers cause a flow,
    it is shared among them as it would be if they were few.
    """
    people = by_group(system, states)
    all_carriers = (people * carrier_mask(system)).sum(axis=(1, 2), keepdims=True)
    shares = people / np.where(all_carriers > 0, all_carriers, 1)  # The traces keep the carriers' real proportions.
    traced = _with_carriers(system, _TRACE * (shares + _LEAST_SHARE), people, people)
    actual_flows = flows.reshape(len(flows), system.layout.groups, -1)
    return _linearise(system, traced, people, times, system.table, np.array([phase]), actual_flows)


def flows_at(system: System, state: Floats, carriers: float) -> Floats:
    """Find the flows at time 0, with so many people in each carrier's slot. Returns [group, step].

    The built-in saturating force of infection, 1 − e^(−reach × I / N), is taken as linear in I.
    """
    people = by_group(system, state[None])
    with_carriers = _with_carriers(system, carriers, people, people)
    flows = Flows(system, with_carriers, people, times=np.zeros(1), table=system.table, rows=np.zeros(1, np.int64))
    result = np.empty((system.layout.groups, len(system.layout.steps)))
    with np.errstate(all="ignore"):
        for step in system.layout.steps:
            result[:, step.index] = flows.of(step).value[0]
    return result


def by_group(system: System, states: Floats) -> Floats:
    """Take the people from states[state, entry], as [state, group, slot]."""
    return states[:, : system.layout.people].reshape(len(states), system.layout.groups, -1)


def carrier_mask(system: System) -> Floats:
    """Say of each slot of a group whether it is a carrier."""
    return np.asarray(system.layout.slots["carrier"][: system.layout.slots_per_group])


def _with_carriers(system: System, carriers: Floats | float, people: Floats, full_people: Floats) -> Floats:
    """Copy people[state, group, slot], with so many in each carrier's slot.

    An empty group gets none, or the I / N in its formulas would be infinite.
    """
    result = np.where(carrier_mask(system), carriers, people)
    if system.equations:
        living = system.layout.living
        is_occupied = full_people[:, :, :living].any(axis=2, keepdims=True)
        result[:, :, :living] *= is_occupied
    return result


def _linearise(
    system: System,
    traced: Floats,
    full_people: Floats,
    times: Floats,
    table: t.ReactionTable,
    rows: Ints,
    actual_flows: Floats | None = None,
) -> Linearised:
    """Differentiate every flow into or out of a carrier, in the states traced[state, group, slot].

    With actual_flows[state, group, step], the slopes are scaled to account for those.
    """
    carriers = np.flatnonzero(carrier_mask(system))
    carrier_slots = set(carriers.tolist())
    flows = Flows(system, traced, full_people, times, table, rows)
    slopes: list[FlowSlope] = []
    with np.errstate(all="ignore"):
        for step in system.layout.steps:
            if step.source is not None and step.source in carrier_slots:
                slope = _exit_slope(system, flows, step, step.source, full_people, actual_flows)
                slopes.append(FlowSlope(step, step.source, slope))
            elif step.target in carrier_slots:
                flow = flows.of(step)
                if actual_flows is not None:
                    flow = _scaled_to_actual(flow, actual_flows[:, :, step.index], full_people)
                slopes += [FlowSlope(step, slot, slope) for slot, slope in flow.slopes.items()]
    return assemble(system.layout, carriers, slopes, len(traced), table, rows[0])


def _exit_slope(
    system: System, flows: Flows, step: Step, source: int, full_people: Floats, actual_flows: Floats | None
) -> Floats:
    """Find the rate per person at which a step takes people out of a carrier. Returns [state, group, 1].

    People are taken to leave in proportion to the number in the source, whatever else drives the flow.
    """
    has_varying_rate = system.equations is not None and step.index in system.equations.rates
    if not has_varying_rate and step.channel < 0 and step.partner is None:  # It is a plain rate, as recovery is.
        return flows.rates[:, :, step.index, None]
    flow = flows.of(step)
    slope = flow.slopes.get(source, np.zeros((1, 1, 1)))
    if not is_diagonal(slope):
        slope = np.diagonal(slope, axis1=1, axis2=2)[:, :, None]
    if actual_flows is None:
        # A flow that does not fall as its source empties, such as a fixed number treated a day, is capped at
        # FASTEST_EXIT for each person. The cap is no real rate per carrier, so the result is NaN.
        return np.where(np.isclose(slope, FASTEST_EXIT, rtol=_ROUNDING), np.nan, slope)
    by_source_alone = Dual(0 * flow.value, {source: slope})  # No part of an exit goes on without carriers.
    return _scaled_to_actual(by_source_alone, actual_flows[:, :, step.index], full_people).slopes[source]


def _scaled_to_actual(traced_flow: Dual, actual: Floats, people: Floats) -> Dual:
    """Scale a flow's slopes, so that slopes × carriers is the actual flow less what is imported from outside.

    It takes the flow at a trace of carriers, its actual[state, group], and the actual people[state, group, slot].
    """
    slopes = {
        slot: np.nan_to_num(slope, posinf=_STEEPEST_SLOPE).clip(min=0) for slot, slope in traced_flow.slopes.items()
    }
    if_linear = np.zeros_like(actual)  # what the slopes would make of the actual carriers
    for slot, slope in slopes.items():
        if is_diagonal(slope):
            if_linear = if_linear + slope[:, :, 0] * people[:, :, slot]
        else:
            if_linear = if_linear + (slope * people[:, None, :, slot]).sum(axis=2)
    imported = np.where(traced_flow.value > _LEAST_IMPORTED, traced_flow.value, 0.0)
    due_to_carriers = (actual - imported).clip(min=0)
    is_measurable = (if_linear > _LEAST_DIVISOR) & (if_linear > _ROUNDING * imported)
    scale = np.where(is_measurable, due_to_carriers / if_linear, 1.0)
    scaled = {slot: slope * scale[:, :, None] for slot, slope in slopes.items()}

    # A flow that begins only above a threshold has no slope to go by, so the carriers that it uses share it evenly.
    unexplained = np.where(if_linear == 0, due_to_carriers, 0.0)
    if unexplained.any():
        carriers = sum((people[:, :, slot] for slot in slopes), np.zeros_like(actual))
        per_carrier = np.where(carriers > _LEAST_DIVISOR, unexplained / carriers, 0.0)[:, :, None]
        scaled = {slot: slope + as_full_matrix(per_carrier, slope.shape[2]) for slot, slope in scaled.items()}
    return Dual(traced_flow.value, scaled)
