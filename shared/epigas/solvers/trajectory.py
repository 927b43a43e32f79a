"""The result of a deterministic solve."""

from dataclasses import dataclass

from epigas.kernels.core.state import Run
from epigas.kernels.jit import Floats
from epigas.schema.solution import Switch
from epigas.system.system import System

MOST_SWITCHES = 2000


@dataclass(frozen=True)
class Trajectory:
    states: Floats  # [output time, recorded slot]
    gauges: Floats  # [output time, group, 4]
    peaks: Floats  # [level, 2]
    switches: list[Switch]
    events: float  # how many an exact run would have
    steps: float = 0  # the work that it took, in explicit steps
    rising: bool = False  # whether the infected are increasing at the end
    history: Floats | None = None  # of the RGB recurrence


def switches_of(system: System, run: Run) -> list[Switch]:
    return [
        Switch(intervention=system.phases.triggered[int(trigger)].index, time=moment, on=bool(on))
        for trigger, moment, on in run.log[: run.now["switches"][0]].tolist()
    ]


def attack_rate(system: System, trajectory: Trajectory | None) -> float | None:
    if trajectory is None:
        return None
    layout = system.layout
    tallies = trajectory.states[-1, layout.people :].reshape(-1, layout.groups)
    new = sum(row.sum() for row, (_, infects) in zip(tallies, layout.tallies, strict=True) if infects)
    return float(new + system.first_cases.sum()) / system.population.total
