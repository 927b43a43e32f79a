"""The population of a scenario: groups, contacts, transfers and the initial state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import InputError, pointer_to, require, within
from epigas.schema.base import Notice
from epigas.schema.countries import Country
from epigas.schema.notices import warning
from epigas.schema.scenario import Group, Scenario
from epigas.system import countries
from epigas.system.structure import Structure


@dataclass(frozen=True)
class Transfer:
    index: int  # in the request
    source: int
    target: int
    compartments: tuple[str, ...]
    rate: float


class TransferRoutes(NamedTuple):
    destinations: tuple[tuple[int, ...], ...] = ()  # [k, group]: the k-th group that it sends people to, or itself
    compartments: tuple[str, ...] = ()


@dataclass(frozen=True)
class Population:
    """The living people, with their groups sorted by name. Without groups there is one, and no names."""

    names: tuple[str, ...]
    listed: tuple[str, ...]  # the names in the request's order
    sizes: Floats
    susceptibility: Floats
    layers: Floats  # [layer, group, group]
    initial: dict[str, Floats]  # by compartment, the first and the outside ones included
    layer_names: tuple[str, ...] = ()  # sorted; none where the contacts are given as one matrix
    transfers: tuple[Transfer, ...] = ()

    @cached_property
    def contacts(self) -> Floats:
        return np.asarray(self.layers.sum(axis=0) if self.layer_names else self.layers[0])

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

    @cached_property
    def transfer_routes(self) -> TransferRoutes:
        """Each group's destinations, padded with the group itself so that all groups have the same reactions."""
        if not self.transfers:
            return TransferRoutes((), ())
        targets = [sorted({each.target for each in self._leaving.get(group, ())}) for group in range(len(self.sizes))]
        padded = [own + [group] * (max(map(len, targets)) - len(own)) for group, own in enumerate(targets)]
        compartments = sorted({name for each in self.transfers for name in each.compartments})
        return TransferRoutes(tuple(zip(*padded, strict=True)), tuple(compartments))

    @cached_property
    def _leaving(self) -> dict[int, list[Transfer]]:
        leaving: dict[int, list[Transfer]] = {}
        for each in self.transfers:
            leaving.setdefault(each.source, []).append(each)
        return leaving

    def transfer_rates(self, route: int, compartment: str) -> Floats:
        """Each group's rate of transfer, for each person in a compartment, to its destination number `route`."""
        return np.array(
            [
                sum(
                    (
                        each.rate
                        for each in self._leaving.get(group, ())
                        if each.target == target and compartment in each.compartments
                    ),
                    0.0,
                )
                for group, target in enumerate(self.transfer_routes.destinations[route])
            ]
        )


def fill_initial(scenario: Scenario, structure: Structure) -> Scenario:
    """The scenario with its default first case written out."""
    infectious = [name for name in structure.living[1:] if name in structure.infectious]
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


def resolve_population(scenario: Scenario, structure: Structure, whole: bool = False) -> Population:
    """With `whole`, a country's people are rounded to whole ones."""
    if scenario.country:
        population = _of_country(scenario.country, scenario, structure, whole)
    elif scenario.groups:
        layers = scenario.layers or {"": scenario.contacts or []}
        population = _of_groups(
            scenario.groups, {name: np.array(each, float) for name, each in layers.items()}, structure
        )
    else:
        assert scenario.population is not None
        counts = _initial(scenario.initial or {}, scenario.population, structure)
        initial = {name: np.array([count]) for name, count in counts.items()}
        return Population((), (), np.array([scenario.population]), np.ones(1), np.ones((1, 1, 1)), initial)
    return (
        replace(population, transfers=_transfers(scenario, population.names, structure))
        if scenario.transfers
        else population
    )


def _of_groups(groups: list[Group], layers: dict[str, Floats], structure: Structure) -> Population:
    listed = tuple(group.name for group in groups)
    rows = []
    for index, group in enumerate(groups):
        with within("groups", index):
            if group.name in listed[:index]:
                raise InputError("/name", f"Two groups are called {group.name!r}. Give each its own name.")
            rows.append(_initial(group.initial or {}, group.size, structure))
    order = sorted(range(len(listed)), key=listed.__getitem__)
    sizes = np.array([groups[i].size for i in order])
    if sizes.sum() < 1e-12:
        raise InputError("/groups", "Every group is empty. Give at least one a size above 0.")
    return Population(
        names=tuple(sorted(listed)),
        listed=listed,
        sizes=sizes,
        susceptibility=np.array([groups[i].susceptibility for i in order], float),
        layers=np.array([layers[name][np.ix_(order, order)] for name in sorted(layers)]),
        initial={name: np.array([rows[i][name] for i in order]) for name in structure.compartments},
        layer_names=tuple(sorted(filter(None, layers))),
    )


def _of_country(country: Country, scenario: Scenario, structure: Structure, whole: bool) -> Population:
    with within("country"):
        ages = countries.ages_of(country)
    total = scenario.population or float(round(ages.sizes.sum()) if whole else ages.sizes.sum())
    given = scenario.initial or {}
    counts = _initial(given, total, structure)
    pointers = {"/population": total} | {pointer_to("initial", name): count for name, count in given.items()}
    for pointer, count in pointers.items():
        require_whole(pointer, count * whole)
    sizes = unplaced = _shared(total, ages.sizes, whole)
    placed = {name: _shared(counts[name], sizes, whole) for name in structure.outside}
    for name in sorted(structure.living[1:]):
        # Sharing by those not yet placed is sharing by size, but rounding cannot then overfill a group.
        placed[name] = np.minimum(_shared(counts[name], unplaced, whole), unplaced)
        unplaced = unplaced - placed[name]
    groups = [
        Group.model_construct(
            name=name, size=sizes.item(k), initial={own: each.item(k) for own, each in placed.items()}
        )
        for k, name in enumerate(ages.names)
    ]
    return _of_groups(groups, dict(zip(countries.LAYERS, ages.layers, strict=True)), structure)


def _shared(count: float, weights: Floats, whole: bool) -> Floats:
    """Divide a count in proportion to the weights, by the largest remainder method if the shares must be whole."""
    shares = count * (weights / weights.sum()) if weights.any() else np.zeros(len(weights))
    if not whole:
        return shares
    rounded = np.floor(shares)
    rounded[np.argsort(rounded - shares, kind="stable")[: round(count - rounded.sum())]] += 1
    return rounded


def _transfers(scenario: Scenario, groups: tuple[str, ...], structure: Structure) -> tuple[Transfer, ...]:
    transfers = []
    for index, each in enumerate(scenario.transfers or ()):
        with within("transfers", index):
            require("/source", "group", each.source, groups)
            require("/target", "group", each.target, groups)
            if each.source == each.target:
                raise InputError("/target", "Give a target that differs from the source.")
            for place, name in enumerate(each.compartments or ()):
                require(f"/compartments/{place}", "compartment", name, structure.compartments)
        compartments = tuple(sorted(set(each.compartments or structure.living)))
        transfers.append(Transfer(index, groups.index(each.source), groups.index(each.target), compartments, each.rate))
    return tuple(transfers)


def _initial(given: dict[str, float], size: float, structure: Structure) -> dict[str, float]:
    first = structure.living[0]
    for name in given:
        require(pointer_to("initial", name), "compartment", name, structure.compartments)
    others = sum(given[name] for name in sorted(given) if name != first and name not in structure.outside)
    if others > size * (1 + 1e-14):
        initial = mention("initial")
        detail = f"{initial} places {others:.15g} people, but there are only {size:.15g}. Lower it."
        raise InputError("/initial", detail, placed=others, people=size, settings=[initial])
    rest = max(0.0, size - others)
    if abs(given.get(first, rest) - rest) > 1e-12 * size:
        raise InputError(
            pointer_to("initial", first),
            f"{first} takes the rest of the population, which is {rest:.15g}. Leave it out, or make the counts add up."
            + " They are people, not shares." * (given[first] < 1 < size),
        )
    return {name: rest if name == first else given.get(name, 0.0) for name in structure.compartments}


def require_whole(pointer: str, people: float) -> None:
    if people % 1:
        raise InputError(
            pointer, "A stochastic run needs a whole number of people" + (", not a share." if people < 1 else ".")
        )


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
    return [warning("contacts_transposed", message, "/contacts", asymmetry=given, transposed_asymmetry=transposed)]
