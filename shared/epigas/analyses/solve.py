"""The deterministic course of a scenario."""

import numpy as np

from epigas.kernels import collisions, ode
from epigas.kernels.jit import Floats
from epigas.kernels.table import INFECTION
from epigas.limits import Limits
from epigas.models.course import Course, collision_rules, follow, step_seconds
from epigas.models.generations import nominal_r0, reproduction_number
from epigas.models.people import fill_initial
from epigas.models.readout import Reader, reader_of
from epigas.models.resolve import check_cells, count_cells, resolve
from epigas.models.setup import Setup
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario
from epigas.schema.solution import GroupSolution, Outcome, Solution, Summary

_TYPICAL_STEPS = 400


class Solve:
    """A checked scenario, ready to be solved."""

    def __init__(self, scenario: Scenario, limits: Limits) -> None:
        self.setup = resolve(scenario, limits)
        self.scenario = fill_initial(scenario, self.setup.structure)
        self.limits = limits
        check_cells(self.setup, limits)
        self.seconds = solve_seconds(self.setup)
        remedy = "Use fewer groups, stages or interventions."
        limits.check("max_immediate_seconds", self.seconds, "/model", "The estimated work in seconds", remedy)

    @property
    def is_tiny(self) -> bool:
        """Whether it is sure to take no more than a millisecond or two."""
        setup = self.setup
        if self.seconds > 1e-3 or setup.kind not in ("sir", "seir", "ideal_gas") or setup.regimes.triggered:
            return False
        infections = setup.table.reactions["kind"] == INFECTION
        fastest = (setup.table.rates * np.where(infections, setup.people.total, 1)).max()
        return bool(fastest * setup.duration < 1000)

    def answer(self) -> Solution:
        setup = self.setup
        course = follow(setup, gauges=True, seconds=self.limits.max_immediate_seconds)
        reader = reader_of(setup)
        series = np.maximum(reader.series(course.states[None]), 0)  # rounding may take a rise below 0
        figures = reader.figures(course.states[None], course.peaks[None])[:, :, 0]
        gauges = [course.gauges.sum(axis=1), *(course.gauges[:, max(0, level - 1)] for level in reader.levels[1:])]
        curves = [_curves(reader, series[scope, :, :, 0], gauges[scope]) for scope in range(len(gauges))]
        groups = {
            name: GroupSolution(series=curves[scope], summary=outcome(figures[scope], reader.sizes[scope]))
            for scope, name in enumerate(reader.groups, 1)
        }
        return Solution(
            scenario=self.scenario,
            parameters=_parameters(setup),
            time=setup.times.tolist(),
            dates=setup.dates,
            series=curves[0],
            summary=summarise(setup, course, figures[0]),
            groups=groups or None,
            theory=setup.model.theory(setup.plain),
            switches=course.switches,
            warnings=[*setup.warnings, *course_warnings(setup, course)],
        )


def solve_seconds(setup: Setup) -> float:
    """Roughly what a solve costs, if it is not stiff."""
    steps = _TYPICAL_STEPS + 20 * len(setup.measures)
    if setup.kind == "rgb":
        steps = int(setup.duration / collision_rules(setup, setup.duration)[:, collisions.COLLISION_TIME].min())
    return steps * step_seconds(setup) + 1e-7 * count_cells(setup) + 1e-4 * len(setup.regimes.regimes)


def outcome(figures: Floats, size: float) -> Outcome:
    total, height, moment = figures.tolist()
    attack_rate = total / size if size > 1e-200 else None
    return Outcome(total_infected=total, peak_infected=height, peak_time=moment, attack_rate=attack_rate)


def summarise(setup: Setup, course: Course, figures: Floats) -> Summary:
    triggers = [change.index for change in setup.regimes.triggered]
    on = 0
    for switch in course.switches:
        on ^= (switch.time == 0) << triggers.index(switch.intervention)
    return Summary(
        **vars(outcome(figures, setup.people.total)),
        r0=nominal_r0(setup),
        reproduction_number=reproduction_number(setup, setup.regimes.lookup[0, on]),
    )


def _curves(reader: Reader, series: Floats, gauges: Floats) -> dict[str, list[float | None]]:
    curves = dict(zip(reader.names, series.tolist(), strict=True))
    curves["rt"] = _ratio(gauges[:, ode.INFECTING], gauges[:, ode.TURNOVER])
    if reader.has_novelty:
        curves["novelty"] = _ratio(gauges[:, ode.FRESH], gauges[:, ode.CONTAGIOUS])
    return curves


def _ratio(top: Floats, bottom: Floats) -> list[float | None]:
    defined = bottom > 1e-90  # below that, a stiff solve no longer follows the remnant
    ratio: list[float | None] = (np.maximum(top, 0) / np.where(defined, bottom, 1)).tolist()
    for place in np.flatnonzero(~defined):
        ratio[place] = None
    return ratio


def _parameters(setup: Setup) -> dict[str, float | dict[str, float]]:
    names = setup.people.names
    parameters = {
        name: value if isinstance(value, float) else dict(zip(names, value.tolist(), strict=True))
        for name, value in setup.values.items()
    }
    if setup.infection_scale != 1:
        parameters["infection scale"] = setup.infection_scale
    return parameters


def course_warnings(setup: Setup, course: Course) -> list[Notice]:
    warnings = []
    people = course.states[:, : setup.layout.people]
    infected = people @ setup.layout.slots["infected"]
    if course.rising:
        message = "Infections are still rising at the end, so the peak and total may lie beyond it. Raise duration."
        warnings.append(Notice(code="still_growing", message=message))
    trough = _deepest_trough(infected)
    if trough is not None:
        message = (
            f"The infected fall to {infected[trough]:.2g} of a person near day {setup.times[trough]:g} and then grow "
            "again. With whole people the outbreak would probably end there; /v1/simulations gives the odds."
        )
        warnings.append(Notice(code="fractional_rebound", message=message))
    return warnings + rgb_warnings(setup)


def _deepest_trough(infected: Floats) -> int | None:
    """Where the infected are fewest, if that is under one person between two times with more."""
    whole = np.flatnonzero(infected >= 1)
    if len(whole) == 0 or whole[-1] - whole[0] == len(whole) - 1:
        return None
    trough = int(whole[0] + infected[whole[0] : whole[-1]].argmin())
    return trough if infected[trough] < 0.5 else None


def rgb_warnings(setup: Setup) -> list[Notice]:
    if setup.kind != "rgb":
        return []
    counts = collision_rules(setup, 0)[:, collisions.COLLISIONS][setup.regimes.lookup]
    if (counts[1:] > counts[:-1]).any() or (counts != counts[:, :1]).any():
        message = "When c rises, people who had recovered within the longer period count as infectious again."
        return [Notice(code="green_turns_red", message=message)]
    return []
