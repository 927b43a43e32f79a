"""What a table is built from."""

from dataclasses import dataclass

from epigas.system.contacts import Cells
from epigas.system.equations import Equations
from epigas.system.formulas import Value
from epigas.system.interventions import Modulation
from epigas.system.layout import Layout
from epigas.system.phases import Phases
from epigas.system.population import Population
from epigas.system.program import Program


@dataclass
class Parts:
    layout: Layout
    population: Population
    phases: Phases
    infection_scale: Value
    modulations: list[Modulation]
    contact_parts: dict[tuple[int, ...], Cells]
    equations: Equations | None
    program: Program | None
    watched: tuple[str, ...]  # the compartments whose peaks are outcomes
