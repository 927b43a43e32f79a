"""A compartmental model's shape as it was declared, with no numbers: its compartments and the transitions among them.

This holds what can be read straight from the declaration. `structure.Structure`, which is the class that models use,
adds what has to be inferred, such as which compartments are infectious.
"""

from dataclasses import dataclass, field
from functools import cached_property

from epigas.kernels.core.table import CALENDAR_CLOCK, DECAYING
from epigas.system.formulas import Formula
from epigas.system.scope import Scope, varies
from epigas.system.transitions import Flow, Infection, Transition, formulas_of, targets_of

Names = frozenset[str]


@dataclass(frozen=True)
class DeclaredStructure:
    """The compartments and transitions of a model. It is hashable, so that what is built from it can be cached."""

    compartments: tuple[str, ...]  # as listed
    transitions: tuple[Transition, ...]
    declared_infected: tuple[str, ...] | None = None  # None leaves them to be inferred
    declared_susceptible: tuple[str, ...] | None = None  # None leaves these to be inferred too
    outside: Names = frozenset()  # the compartments that are not living people, such as the dead, mosquitoes or water
    scope: Scope = field(default_factory=Scope)  # what the names in its formulas mean

    def __hash__(self) -> int:
        return hash(self.identity)

    @cached_property
    def identity(self) -> str:
        """A text that is the same for structures that differ only in the order of their transitions."""
        declared = (self.declared_infected, self.declared_susceptible, sorted(self.outside))
        return repr((self.compartments, self.ordered, declared, self.scope))

    @cached_property
    def ordered(self) -> tuple[Transition, ...]:
        """The transitions in an order that does not depend on how they were listed. Their rates only break ties."""

        def sort_key(transition: Transition) -> tuple[str, str, str]:
            ends = (transition.source, targets_of(transition))
            return type(transition).__name__, str(ends), repr(transition)

        return tuple(sorted(self.transitions, key=sort_key))

    @cached_property
    def infections(self) -> tuple[Infection, ...]:
        return tuple(transition for transition in self.ordered if isinstance(transition, Infection))

    @cached_property
    def laws(self) -> frozenset[int]:
        """The forms that its forces of infection take, such as mass action. `kernels/core/table.py` lists them."""
        return frozenset(infection.law for infection in self.infections)

    @cached_property
    def fades_with_time(self) -> bool:
        """Whether transmission weakens with calendar time, so that no one reproduction number describes it."""
        # Under the first law everyone meets fewer new people as time passes. The second is an exponential decay.
        return bool(self.laws & {CALENDAR_CLOCK, DECAYING})

    @cached_property
    def series(self) -> list[str]:
        """The names of the time series that a run reports."""
        flows = {f"flow:{transition.name}" for transition in self.transitions if transition.name is not None}
        return [*self.compartments, "incidence", "cumulative", *sorted(flows)]

    @cached_property
    def living(self) -> tuple[str, ...]:
        """The compartments of living people, as listed. The first holds everyone whom `initial` does not place."""
        return tuple(name for name in self.compartments if name not in self.outside)

    @cached_property
    def has_formulas(self) -> bool:
        """Whether any rate depends on time or on the state."""
        for transition in self.transitions:
            if isinstance(transition, Flow) and transition.source:  # Even a constant flow stops as its source empties.
                return True
            if any(varies(formula, self.scope.varying) for formula in formulas_of(transition)):
                return True
        return False

    @cached_property
    def uses_contacts(self) -> bool:
        """Whether the contact matrix plays any part."""
        formulas = (formula for transition in self.transitions for formula in formulas_of(transition))
        return bool(self.infections) or any(map(self.scope.uses_contacts, formulas))

    @cached_property
    def closed(self) -> bool:
        """Whether the number of living people is fixed."""
        if self.outside:  # People might pass into such a compartment, as the dead do.
            return False
        return all(transition.source and None not in targets_of(transition) for transition in self.transitions)

    def describe(self, formula: Formula) -> str:
        """Say which transition has a formula, for an error: "the progression 'recovery' from I to R"."""
        transition = next(transition for transition in self.transitions if formula in formulas_of(transition))
        words = ["the", type(transition).__name__.lower()]
        if transition.name:
            words.append(repr(transition.name))
        if transition.source:
            words.append(f"from {transition.source}")
        targets = [target for target in targets_of(transition) if target]
        if targets:
            words.append("to " + " or ".join(targets))
        return " ".join(words)
