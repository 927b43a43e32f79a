"""A system's numbers as one vector, which can be replaced without resolving the scenario again.

The vector holds the model's values, the population and the interventions' amounts and times. It cannot change
the structure, the duration or which interventions there are. Nothing is derived afresh: a rate that came from
`r0` stays as it is when a period in the vector changes. `models.variation` does that deriving.
"""

from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from epigas.kernels.jit import Floats
from epigas.system.formulas import Value
from epigas.system.population import Population
from epigas.system.system import System

_T = TypeVar("_T")


def parameter_names(system: System) -> list[str]:
    """Such as `recovery_rate`, `initial.I` and `interventions.0.start`; with groups, `initial.I.adults`."""
    groups = system.population.names
    return [
        ".".join([name, *(groups[group] for group in place if groups)])
        for name, value in _numbers(system).items()
        for place in np.ndindex(np.shape(value))
    ]


def parameter_vector(system: System) -> Floats:
    return np.concatenate([np.ravel(value) for value in _numbers(system).values()])


def with_parameters(system: System, vector: Floats) -> System:
    numbers: dict[str, Value] = {}
    place = 0
    for name, old in _numbers(system).items():
        own = vector[place : place + np.size(old)]
        numbers[name] = own.reshape(np.shape(old)).copy() if np.ndim(old) else float(own[0])
        place += len(own)
    if place != len(vector):
        raise ValueError(f"This system has {place} parameters, not {len(vector)}.")
    initial = {name: numbers[f"initial.{name}"] for name in system.population.initial}
    return replace(
        system,
        values={name: numbers[name] for name in system.values},
        infection_scale=numbers["infection scale"],
        population=replace(
            system.population,
            sizes=np.sum([initial[name] for name in system.structure.living], axis=0),
            transfers=tuple(_filled(each, f"transfers.{each.index}", numbers) for each in system.population.transfers),
            initial=initial,
            susceptibility=numbers["groups.susceptibility"],
            layers=np.array([numbers[name] for name in _layers(system.population)]),
        ),
        interventions=tuple(_filled(each, f"interventions.{each.index}", numbers) for each in system.interventions),
    )


def _numbers(system: System) -> dict[str, Value]:
    population = system.population
    numbers = system.values | {"infection scale": system.infection_scale}
    numbers |= {f"initial.{name}": counts for name, counts in population.initial.items()}
    numbers |= {"groups.susceptibility": population.susceptibility}
    numbers |= _layers(population)
    for transfer in population.transfers:
        numbers |= _floats_in(transfer, f"transfers.{transfer.index}")
    for each in system.interventions:
        numbers |= _floats_in(each, f"interventions.{each.index}")
    return numbers


def _layers(population: Population) -> dict[str, Floats]:
    names = [f"layers.{name}" for name in population.layer_names] or ["groups.contacts"]
    return dict(zip(names, population.layers, strict=True))


def _floats_in(record: Any, prefix: str) -> dict[str, float]:
    found: dict[str, float] = {}
    for field in fields(record):
        value, name = getattr(record, field.name), f"{prefix}.{field.name}"
        if is_dataclass(value):
            found |= _floats_in(value, name)
        elif isinstance(value, np.ndarray):
            found |= {f"{name}.{place}": each for place, each in enumerate(value.tolist())}
        elif isinstance(value, float):
            found[name] = value
    return found


def _filled(record: _T, prefix: str, numbers: dict[str, Value]) -> _T:
    given: Any = record
    changes: dict[str, Value] = {}
    for field in fields(given):
        value, name = getattr(record, field.name), f"{prefix}.{field.name}"
        if isinstance(value, np.ndarray):
            changes[field.name] = np.array([numbers[f"{name}.{place}"] for place in range(len(value))])
        else:
            changes[field.name] = _filled(value, name, numbers) if is_dataclass(value) else numbers.get(name, value)
    filled: _T = replace(given, **changes)
    return filled
