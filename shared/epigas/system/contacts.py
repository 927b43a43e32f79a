"""The contact matrix under changes, seasons and curves of `transmission` that are limited to groups or layers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.system.interventions import Change, Modulation
from epigas.system.phases import named
from epigas.system.population import Population

_MOST_PARTS = 64

Cells = NDArray[np.bool_]  # [layer, group, group]


def _cells(each: Change | Modulation, population: Population) -> Cells:
    """The contacts that an intervention scales: those in its layers with a named group at either end.

    A contact between two named groups is scaled once, not twice.
    """
    layers, groups = population.layers.shape[:2]
    chosen = named(each.groups, groups)
    return np.asarray(named(each.layers, layers)[:, None, None] & (chosen[:, None] | chosen))


def changed_layers(population: Population, changes: Sequence[Change]) -> Floats:
    layers = population.layers
    for change in changes:
        layers = np.where(_cells(change, population), layers * (change.scale or 0.0), layers)
    return layers


def varying_parts(population: Population, modulations: Sequence[Modulation]) -> dict[tuple[int, ...], Cells]:
    """Partition the contacts so that the same seasons and curves apply throughout each part.

    A part's key is the indices of those that apply to it. The result is empty if none is limited to groups or layers.
    """
    parts: dict[tuple[int, ...], Cells] = {(): np.ones(population.layers.shape, bool)}
    for each in (each for each in modulations if each.is_of_contacts):
        reached = _cells(each, population)
        halves = {(*key, each.index): own & reached for key, own in parts.items()}
        halves |= {key: own & ~reached for key, own in parts.items()}
        parts = {key: own for key, own in halves.items() if own.any()}
        if len(parts) > _MOST_PARTS:
            raise InputError(
                "/interventions",
                f"These seasons and curves split the contacts into over {_MOST_PARTS} parts. Limit fewer of them to "
                "groups or layers.",
            )
    return parts if any(parts) else {}
