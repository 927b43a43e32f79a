"""The catalogue of built-in models, which `GET /v1/models` serves.

It lists each model's parameters, compartments and methods. All of that is read from the request schema and from the
models themselves, so it cannot fall out of step with them.
"""

from functools import cache

from pydantic import BaseModel

from epigas.methods.registry import methods_for
from epigas.models.base import Model
from epigas.models.registry import MODELS
from epigas.schema.catalogue import Catalogue, ModelInfo, ParameterInfo
from epigas.schema.scenario import Scenario

# A parameter's unit follows from the last word of its name, as in `infectious_period`. Other parameters have none.
_UNIT_BY_LAST_WORD = {
    "period": "days",
    "time": "days",
    "rate": "per day",
    "radius": "length",
    "area": "length²",
    "density": "people per length²",
}


@cache
def catalogue() -> Catalogue:
    """Describe every built-in model."""
    return Catalogue(models=[_describe_model(kind, model_class) for kind, model_class in MODELS.items()])


def _describe_model(kind: str, model_class: type[Model]) -> ModelInfo:
    """Describe a model as it is in its own example, since its compartments can depend on its parameters."""
    example = Scenario.model_validate(model_class.example)
    model = model_class(example.model)
    schema_class = type(example.model)
    return ModelInfo(
        kind=kind,
        description=schema_class.__doc__ or "",
        source=model.source,
        parameters=_describe_parameters(schema_class),
        compartments=list(model.structure.compartments),
        changeable=["transmission", *model.changeable.names],  # the parameters that an intervention may alter
        methods=["deterministic", *methods_for(model)],
        takes_groups=model.takes_groups,
        example=example,
    )


def _describe_parameters(schema_class: type[BaseModel]) -> list[ParameterInfo]:
    return [
        ParameterInfo(
            name=name,
            description=field.description or "",
            unit=_UNIT_BY_LAST_WORD.get(name.split("_")[-1]),
            required=field.is_required(),
        )
        for name, field in schema_class.model_fields.items()
        if name != "kind"
    ]
