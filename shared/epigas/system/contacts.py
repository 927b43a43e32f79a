"""The contact matrix under targeted interventions: those on `transmission` in some groups or layers only.

A layer is a setting, such as school or work, and the contact matrix is the sum of the layers. A targeted intervention
scales some of their entries. A *change* does so by a constant, so `coefficients.py` works out its matrix before the
run. A *modulation*, which is a seasonal cosine or a curve through given points, does so by a factor that varies with
time, so the contacts are split into parts, which the kernels (the numba routines that run a model) scale and add up as
they go.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.system.interventions import Change, Modulation
from epigas.system.phases import selection_mask
from epigas.system.population import Population

# Chosen by judgement. A higher limit would admit more overlapping seasons and curves, but each part costs a pass over
# the contact matrix whenever the factors change.
_MOST_PARTS = 64

ContactMask = NDArray[np.bool_]  # [layer, group, group]: which entries of the layers are meant


def _targeted_contacts(intervention: Change | Modulation, population: Population) -> ContactMask:
    """Mark the contacts that an intervention scales: those in its layers with one of its groups at either end.

    A contact between two of its groups is scaled once, not twice.
    """
    layer_count, group_count = population.layers.shape[:2]
    in_layers = selection_mask(intervention.layers, layer_count)
    in_groups = selection_mask(intervention.groups, group_count)
    at_either_end = in_groups[:, None] | in_groups
    return np.asarray(in_layers[:, None, None] & at_either_end)


def changed_layers(population: Population, changes: Sequence[Change]) -> Floats:
    """Apply targeted changes to the population's contacts. Returns [layer, group, group]."""
    layers = population.layers
    for change in changes:
        # A change of transmission always has a scale, never a set value. The `or` is only for the type checker.
        layers = np.where(_targeted_contacts(change, population), layers * (change.scale or 0.0), layers)
    return layers


def varying_parts(population: Population, modulations: Sequence[Modulation]) -> dict[tuple[int, ...], ContactMask]:
    """Partition the contacts so that the same seasons and curves apply throughout each part.

    A part's key has the indices, in the request, of the modulations that apply to it. For example, a curve at index 2
    on schools gives {(2,): school contacts, (): all others}. The result is empty if no modulation is targeted.
    """
    parts: dict[tuple[int, ...], ContactMask] = {(): np.ones(population.layers.shape, bool)}
    for modulation in modulations:
        if not modulation.is_targeted:
            continue
        targeted = _targeted_contacts(modulation, population)
        scaled = {(*indices, modulation.index): mask & targeted for indices, mask in parts.items()}
        unscaled = {indices: mask & ~targeted for indices, mask in parts.items()}
        parts = {indices: mask for indices, mask in (scaled | unscaled).items() if mask.any()}
        if len(parts) > _MOST_PARTS:
            raise InputError(
                "/interventions",
                f"These seasons and curves split the contacts into over {_MOST_PARTS} parts. Limit fewer of them to "
                "groups or layers.",
            )
    is_any_scaled = any(len(indices) > 0 for indices in parts)
    return parts if is_any_scaled else {}
