"""Everything from which `coefficients.build_table` makes the reaction table: a model's rates as arrays.

`System`, the resolved scenario, supplies these. `variants.Broadcast` replaces the phases and the infection scale with
ones that hold a number for each of many sets of parameters, and so builds one table for them all.
"""

from dataclasses import dataclass

from epigas.system.contacts import ContactMask
from epigas.system.equations import Equations
from epigas.system.formulas import Value
from epigas.system.interventions import Modulation
from epigas.system.layout import Layout
from epigas.system.phases import Phases
from epigas.system.population import Population
from epigas.system.program import Program


@dataclass
class TableInputs:
    """The pieces of a system that decide its reaction table."""

    layout: Layout  # the positions in the state vector, and the reactions between them
    population: Population
    phases: Phases  # the parameters under each combination of interventions that can be in force together
    infection_scale: Value  # the factor on the rates of infection that makes the model meet a given `r0`
    modulations: list[Modulation]  # the seasons and curves, which scale a parameter by a factor that varies with time
    contact_parts: dict[tuple[int, ...], ContactMask]  # the sets of contacts that the modulations scale separately
    equations: Equations | None  # the coefficients that vary with time or state, if any do
    program: Program | None  # the same equations, as instructions for the numba routines that run the model
    outcome_compartments: tuple[str, ...]  # the compartments whose peaks the request asks for
