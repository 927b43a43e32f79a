"""What the service says about itself: its models, its kinds of warning, and its health.

`GET /v1/models` gives a `Catalogue`, and `GET /v1/warnings` a `WarningCatalogue`. `Health` and `Readiness` answer the
checks that a load balancer or a container's supervisor makes.

The *engine version* is the release with a fingerprint of the code that decides results (`epigas/version.py`).
"""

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
    # The model of kind `compartments` is one that users write themselves, so this field and the next describe its
    # `example`. A `change` is an intervention that scales or sets a parameter.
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


class WarningInfo(Result):
    """One kind of warning."""

    code: str
    """The `code` of such a warning."""
    topic: str
    """What it arises from: `scenarios`, `runs`, `fits`, `counts` or `files`."""
    meaning: str
    """What it says about an answer."""
    remedy: str
    """What to do about it."""
    details: dict[str, str]
    """The keys that its `details` may hold, and what each means. One warning need not have them all."""
    routine: bool
    """Whether it only records something that is commonly allowed for, and so may be shown less prominently."""


class WarningCatalogue(Result):
    """Every kind of warning."""

    warnings: list[WarningInfo]
    """One entry for each code."""
    common_details: dict[str, str]
    """The keys that the `details` of any warning may also hold, and what each means."""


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
