"""A scenario's population as arrays: its groups, their contacts, the transfers between them, and who starts where.

A request gives one well-mixed population, a list of groups, or a country whose age groups are looked up. All three
become one `Population`, so nothing later needs to tell them apart. `models/resolve.py` calls `fill_initial` and then
`resolve_population`. An outside compartment is one that does not hold living people, such as the dead or mosquitoes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import InputError, pointer_to, require_known, within
from epigas.schema.base import Notice
from epigas.schema.countries import Country
from epigas.schema.notices import warning
from epigas.schema.scenario import Group, Scenario
from epigas.system import countries
from epigas.system.structure import Structure

# All these are chosen by judgement. Smaller slacks would refuse counts that add up but for rounding, and larger ones
# would let a real mismatch pass.
_SMALLEST_POPULATION = 1e-12  # A smaller total is taken to be nobody.
_OVERFILL_SLACK = 1e-14  # relative: rounding alone may take the sum of the initial counts this far above the size
_REMAINDER_SLACK = 1e-12  # relative: rounding may leave the first compartment's count this far from the remainder
# A contact matrix looks transposed if its `_asymmetry` reaches the first value, and transposing it leaves at most the
# second as a share of that asymmetry. Stricter values would miss more mistakes, and looser ones would warn of mere
# sampling error in a survey.
_NOTABLE_ASYMMETRY = 0.05
_ASYMMETRY_LEFT_IF_TRANSPOSED = 0.6


@dataclass(frozen=True)
class Transfer:
    """A steady movement of people from one group to another, as by ageing or migration. They keep their compartment."""

    index: int  # in the request
    source: int  # the index of a group
    target: int
    compartments: tuple[str, ...]  # those whose people move
    rate: float  # per person per day


class TransferRoutes(NamedTuple):
    """Where transfers lead, without their rates. It is all that the layout of the state needs to know of them."""

    destinations: tuple[tuple[int, ...], ...] = ()  # [route, group]: route k of a group leads to its k-th destination
    compartments: tuple[str, ...] = ()  # those that any transfer moves


@dataclass(frozen=True)
class Population:
    """The living people, with their groups sorted by name. A well-mixed population is one unnamed group."""

    names: tuple[str, ...]
    listed: tuple[str, ...]  # the names in the request's order
    sizes: Floats  # [group]
    susceptibility: Floats  # [group], relative
    layers: Floats  # [layer, i, j]: the daily contacts of one person of group i with group j, in a setting such as work
    initial: dict[str, Floats]  # [group] for every compartment, the first and the outside ones included
    layer_names: tuple[str, ...] = ()  # sorted; none where the contacts are given as one matrix
    transfers: tuple[Transfer, ...] = ()

    @cached_property
    def contacts(self) -> Floats:
        """The contact matrix, [group, group], of all layers together."""
        return np.asarray(self.layers.sum(axis=0) if self.layer_names else self.layers[0])

    @cached_property
    def total(self) -> float:
        return float(self.sizes.sum())

    @cached_property
    def mixing(self) -> float:
        """The spectral radius of the contacts among groups that are not empty: the factor that they put on R0."""
        if not self.names:
            return 1.0
        occupied = self.sizes > 0
        return spectral_radius(self.contacts[np.ix_(occupied, occupied)])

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
        targets_by_group = []
        for group in range(len(self.sizes)):
            targets_by_group.append(sorted({transfer.target for transfer in self._transfers_from.get(group, ())}))
        route_count = max(map(len, targets_by_group))
        padded = [targets + [group] * (route_count - len(targets)) for group, targets in enumerate(targets_by_group)]
        compartments = sorted({name for transfer in self.transfers for name in transfer.compartments})
        return TransferRoutes(tuple(zip(*padded, strict=True)), tuple(compartments))

    @cached_property
    def _transfers_from(self) -> dict[int, list[Transfer]]:
        by_source: dict[int, list[Transfer]] = {}
        for transfer in self.transfers:
            by_source.setdefault(transfer.source, []).append(transfer)
        return by_source

    def transfer_rates(self, route: int, compartment: str) -> Floats:
        """Find the rate per person at which a compartment's people take one of `transfer_routes`. Returns [group]."""
        rates = []
        for group, destination in enumerate(self.transfer_routes.destinations[route]):
            matching_rates = [
                transfer.rate
                for transfer in self._transfers_from.get(group, ())
                if transfer.target == destination and compartment in transfer.compartments
            ]
            rates.append(sum(matching_rates, 0.0))
        return np.array(rates)


def fill_initial(scenario: Scenario, structure: Structure) -> Scenario:
    """Write out a scenario's default start: one case in the first infectious compartment, in the largest group."""
    infectious = [name for name in structure.living[1:] if name in structure.infectious]
    one_case = {infectious[0]: 1.0} if infectious else {}
    if scenario.groups is None:
        return scenario if scenario.initial is not None else scenario.model_copy(update={"initial": one_case})
    seeded_group = None
    if all(group.initial is None for group in scenario.groups):
        seeded_group = max(scenario.groups, key=lambda group: (group.size, group.name))
    groups = []
    for group in scenario.groups:
        initial = one_case if group is seeded_group else group.initial or {}
        groups.append(group.model_copy(update={"initial": initial}))
    return scenario.model_copy(update={"groups": groups})


def resolve_population(scenario: Scenario, structure: Structure, whole_people: bool = False) -> Population:
    """Check a scenario's population and make it arrays. With `whole_people`, a country's counts are rounded."""
    if scenario.country:
        population = _from_country(scenario.country, scenario, structure, whole_people)
    elif scenario.groups:
        matrices = scenario.layers or {"": scenario.contacts or []}  # A single matrix is one layer with no name.
        layers = {name: np.array(matrix, float) for name, matrix in matrices.items()}
        population = _from_groups(scenario.groups, layers, structure)
    else:
        return _well_mixed(scenario, structure)
    if scenario.transfers:
        return replace(population, transfers=_resolve_transfers(scenario, population.names, structure))
    return population


def _well_mixed(scenario: Scenario, structure: Structure) -> Population:
    assert scenario.population is not None
    counts = _initial_counts(scenario.initial or {}, scenario.population, structure)
    return Population(
        names=(),
        listed=(),
        sizes=np.array([scenario.population]),
        susceptibility=np.ones(1),
        layers=np.ones((1, 1, 1)),
        initial={name: np.array([count]) for name, count in counts.items()},
    )


def _from_groups(groups: list[Group], layers: dict[str, Floats], structure: Structure) -> Population:
    """Sort the groups and the layers by name, so that the order in which a request lists them changes nothing."""
    listed = tuple(group.name for group in groups)
    counts = []
    for index, group in enumerate(groups):
        with within("groups", index):
            if group.name in listed[:index]:
                raise InputError("/name", f"Two groups are called {group.name!r}. Give each its own name.")
            counts.append(_initial_counts(group.initial or {}, group.size, structure))
    order = sorted(range(len(listed)), key=lambda index: listed[index])
    sizes = np.array([groups[index].size for index in order])
    if sizes.sum() < _SMALLEST_POPULATION:
        raise InputError("/groups", "Every group is empty. Give at least one a size above 0.")
    return Population(
        names=tuple(sorted(listed)),
        listed=listed,
        sizes=sizes,
        susceptibility=np.array([groups[index].susceptibility for index in order], float),
        layers=np.array([layers[name][np.ix_(order, order)] for name in sorted(layers)]),
        initial={name: np.array([counts[index][name] for index in order]) for name in structure.compartments},
        layer_names=tuple(sorted(name for name in layers if name)),
    )


def _from_country(country: Country, scenario: Scenario, structure: Structure, whole_people: bool) -> Population:
    """Divide the population, and each initial count, among a country's age groups in proportion to their sizes."""
    with within("country"):
        ages = countries.ages_of(country)
    country_size = round(ages.sizes.sum()) if whole_people else ages.sizes.sum()
    total = scenario.population or float(country_size)
    requested = scenario.initial or {}
    counts = _initial_counts(requested, total, structure)
    if whole_people:
        require_whole("/population", total)
        for name, count in requested.items():
            require_whole(pointer_to("initial", name), count)
    sizes = _apportion(total, ages.sizes, whole_people)
    placed = {name: _apportion(counts[name], sizes, whole_people) for name in structure.outside}
    unplaced = sizes
    for name in sorted(structure.living[1:]):
        # Sharing by those not yet placed is sharing by size, but rounding cannot then overfill a group.
        placed[name] = np.minimum(_apportion(counts[name], unplaced, whole_people), unplaced)
        unplaced = unplaced - placed[name]
    groups = []
    for index, group_name in enumerate(ages.names):
        initial = {name: by_group.item(index) for name, by_group in placed.items()}
        groups.append(Group.model_construct(name=group_name, size=sizes.item(index), initial=initial))
    return _from_groups(groups, dict(zip(countries.LAYERS, ages.layers, strict=True)), structure)


def _apportion(count: float, weights: Floats, whole_people: bool) -> Floats:
    """Divide a count in proportion to the weights, by the largest remainder method if the shares must be whole."""
    shares = count * (weights / weights.sum()) if weights.any() else np.zeros(len(weights))
    if not whole_people:
        return shares
    rounded = np.floor(shares)
    left_over = round(count - rounded.sum())
    largest_remainder_first = np.argsort(rounded - shares, kind="stable")
    rounded[largest_remainder_first[:left_over]] += 1
    return rounded


def _resolve_transfers(scenario: Scenario, groups: tuple[str, ...], structure: Structure) -> tuple[Transfer, ...]:
    transfers = []
    for index, request in enumerate(scenario.transfers or ()):
        with within("transfers", index):
            require_known("/source", "group", request.source, groups)
            require_known("/target", "group", request.target, groups)
            if request.source == request.target:
                raise InputError("/target", "Give a target that differs from the source.")
            for position, name in enumerate(request.compartments or ()):
                require_known(f"/compartments/{position}", "compartment", name, structure.compartments)
        compartments = tuple(sorted(set(request.compartments or structure.living)))
        source, target = groups.index(request.source), groups.index(request.target)
        transfers.append(Transfer(index, source, target, compartments, request.rate))
    return tuple(transfers)


def _initial_counts(requested: dict[str, float], size: float, structure: Structure) -> dict[str, float]:
    """Give a group's starting count in every compartment. The first living one, usually S, takes the remainder."""
    first = structure.living[0]
    for name in requested:
        require_known(pointer_to("initial", name), "compartment", name, structure.compartments)
    placed = sum(requested[name] for name in sorted(requested) if name != first and name not in structure.outside)
    if placed > size * (1 + _OVERFILL_SLACK):
        initial = mention("initial")
        detail = f"{initial} places {placed:.15g} people, but there are only {size:.15g}. Lower it."
        raise InputError("/initial", detail, placed=placed, people=size, settings=[initial])
    rest = max(0.0, size - placed)
    if abs(requested.get(first, rest) - rest) > _REMAINDER_SLACK * size:
        detail = f"{first} takes the rest of the population, which is {rest:.15g}. "
        detail += "Leave it out, or make the counts add up."
        if requested[first] < 1 < size:
            detail += " They are people, not shares."
        raise InputError(pointer_to("initial", first), detail)
    return {name: rest if name == first else requested.get(name, 0.0) for name in structure.compartments}


def require_whole(pointer: str, people: float) -> None:
    """Refuse a fraction of a person, which a stochastic run cannot have. `pointer` names the request's field."""
    if people % 1:
        ending = ", not a share." if people < 1 else "."
        raise InputError(pointer, f"A stochastic run needs a whole number of people{ending}")


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max()) if matrix.size else 0.0


def _asymmetry(sizes: Floats, contacts: Floats) -> float:
    """Measure how far the meetings between different groups are from reciprocal, from 0 (exactly so) to 1 (one way)."""
    meetings = sizes[:, None] * contacts
    between_groups = meetings.sum() - np.trace(meetings)
    return float(np.abs(meetings - meetings.T).sum() / (2 * between_groups)) if between_groups > 0 else 0.0


def _contact_warnings(population: Population) -> list[Notice]:
    """Warn of a contact matrix C that looks transposed.

    Group i's meetings with j are j's with i, so Nᵢ Cᵢⱼ should be symmetric. Here Nᵢ is group i's size. This warns if Cᵀ
    comes much nearer to that than C does.
    """
    if len(population.sizes) == 1:
        return []
    occupied = population.sizes > 0
    sizes = population.sizes[occupied]
    contacts = population.contacts[np.ix_(occupied, occupied)]
    as_given = _asymmetry(sizes, contacts)
    transposed = _asymmetry(sizes, contacts.T)
    if as_given < _NOTABLE_ASYMMETRY or transposed > _ASYMMETRY_LEFT_IF_TRANSPOSED * as_given:
        return []
    message = (
        f"contacts looks transposed: meetings between groups are {as_given:.0%} from reciprocal as given, and "
        f"{transposed:.0%} transposed. contacts[i][j] is the daily contacts of one person of group i with group j."
    )
    return [warning("contacts_transposed", message, "/contacts", asymmetry=as_given, transposed_asymmetry=transposed)]
