"""The list of models, and the service's health."""

from epigas.schema.base import Result
from epigas.schema.scenario import Scenario


class ParameterInfo(Result):
    """One field of a model."""

    name: str
    """The field's name."""
    description: str
    """What it means."""
    unit: str | None
    """Its unit; null for a pure number or a choice."""
    required: bool
    """Whether it must always be given. Others have a default or an alternative."""


class ModelInfo(Result):
    """One kind of model."""

    kind: str
    """The value of `model.kind`."""
    description: str
    """What it assumes."""
    source: str
    """Where it was published."""
    parameters: list[ParameterInfo]
    """Its fields."""
    compartments: list[str]
    """Its compartments; for `compartments`, those of the example."""
    changeable: list[str]
    """What a `change` may name; for `compartments`, in the example."""
    methods: list[str]
    """The methods that can run it."""
    takes_groups: bool
    """Whether it can be given groups and a contact matrix."""
    example: Scenario
    """A scenario that can be posted to /v1/solve as it is."""


class Catalogue(Result):
    """Every kind of model."""

    models: list[ModelInfo]
    """One entry for each kind."""


class Health(Result):
    """The service is up."""

    status: str
    """Always `ok`."""
    version: str
    """The release of epigas."""
    engine: str
    """The engine version, within which a seed repeats its runs."""


class Readiness(Health):
    """The service can take jobs."""

    workers: int
    """The worker processes of this engine version that are alive."""
