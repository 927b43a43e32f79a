"""The population of a scenario: groups, contacts and the initial state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epigas.errors import InputError, pointer_to, require, within
from epigas.kernels.jit import Floats
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario
from epigas.system.structure import Structure


@dataclass(frozen=True)
class Population:
    """The population, with its groups sorted by name. Without groups there is one, and no names."""

    names: tuple[str, ...]
    listed: tuple[str, ...]  # the names in the request's order
    sizes: Floats
    susceptibility: Floats
    contacts: Floats
    initial: dict[str, Floats]  # by compartment, the first included

    @cached_property
    def total(self) -> float:
        return float(self.sizes.sum())

    @cached_property
    def mixing(self) -> float:
        """The spectral radius of the contacts among groups that are not empty."""
        present = self.sizes > 0
        return spectral_radius(self.contacts[np.ix_(present, present)]) if self.names else 1.0

    @cached_property
    def present(self) -> frozenset[str]:
        """The compartments in which anyone starts."""
        return frozenset(name for name, counts in self.initial.items() if counts.any())

    @cached_property
    def warnings(self) -> list[Notice]:
        return _contact_warnings(self)


def fill_initial(scenario: Scenario, structure: Structure) -> Scenario:
    """The scenario with its default first case written out."""
    infectious = [name for name in structure.compartments[1:] if name in structure.infectious]
    one_case = {infectious[0]: 1.0} if infectious else {}
    if scenario.groups is None:
        return scenario if scenario.initial is not None else scenario.model_copy(update={"initial": one_case})
    seeded = None
    if all(group.initial is None for group in scenario.groups):
        seeded = max(scenario.groups, key=lambda group: (group.size, group.name))
    groups = [
        group.model_copy(update={"initial": one_case if group is seeded else group.initial or {}})
        for group in scenario.groups
    ]
    return scenario.model_copy(update={"groups": groups})


def resolve_population(scenario: Scenario, structure: Structure) -> Population:
    if scenario.groups is None:
        assert scenario.population is not None
        counts = _initial(scenario.initial or {}, scenario.population, structure)
        initial = {name: np.array([count]) for name, count in counts.items()}
        return Population((), (), np.array([scenario.population]), np.ones(1), np.ones((1, 1)), initial)

    listed = tuple(group.name for group in scenario.groups)
    rows = []
    for index, group in enumerate(scenario.groups):
        with within("groups", index):
            if group.name in listed[:index]:
                raise InputError("/name", f"Two groups are called {group.name!r}. Give each its own name.")
            rows.append(_initial(group.initial or {}, group.size, structure))
    order = sorted(range(len(listed)), key=listed.__getitem__)
    sizes = np.array([scenario.groups[i].size for i in order])
    if sizes.sum() < 1e-12:
        raise InputError("/groups", "Every group is empty. Give at least one a size above 0.")
    contacts = np.array(scenario.contacts, float)[np.ix_(order, order)]
    return Population(
        names=tuple(sorted(listed)),
        listed=listed,
        sizes=sizes,
        susceptibility=np.array([scenario.groups[i].susceptibility for i in order], float),
        contacts=contacts,
        initial={name: np.array([rows[i][name] for i in order]) for name in structure.compartments},
    )


def _initial(given: dict[str, float], size: float, structure: Structure) -> dict[str, float]:
    first = structure.compartments[0]
    for name in given:
        require(pointer_to("initial", name), "compartment", name, structure.compartments)
    others = sum(given[name] for name in sorted(given) if name != first)
    if others > size * (1 + 1e-15):
        raise InputError("/initial", f"initial places {others:.15g} people, but there are only {size:.15g}. Lower it.")
    rest = max(0.0, size - others)
    if abs(given.get(first, rest) - rest) > 1e-12 * size:
        raise InputError(
            pointer_to("initial", first),
            f"{first} takes the rest of the population, which is {rest:.15g}. Leave it out, or make the counts add up.",
        )
    return {name: rest if name == first else given.get(name, 0.0) for name in structure.compartments}


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max()) if matrix.size else 0.0


def _contact_warnings(population: Population) -> list[Notice]:
    """Group i's contacts with j are j's with i, so N_i C_ij should be symmetric. Warn if only Cᵀ makes it so."""
    if len(population.sizes) == 1:
        return []
    present = population.sizes > 0
    sizes, contacts = population.sizes[present], population.contacts[np.ix_(present, present)]

    def asymmetry(matrix: Floats) -> float:
        meetings = sizes[:, None] * matrix
        between = meetings.sum() - np.trace(meetings)
        return float(np.abs(meetings - meetings.T).sum() / (2 * between)) if between > 0 else 0.0

    given, transposed = asymmetry(contacts), asymmetry(contacts.T)
    if given < 0.05 or transposed > 0.6 * given:
        return []
    message = (
        f"contacts looks transposed: meetings between groups are {given:.0%} from reciprocal as given, and "
        f"{transposed:.0%} transposed. contacts[i][j] is the daily contacts of one person of group i with group j."
    )
    return [Notice(code="contacts_transposed", message=message)]
