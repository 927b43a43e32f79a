"""What each model takes, read from the schema and the models themselves."""

from functools import cache

from epigas.methods.registry import methods_for
from epigas.models.registry import MODELS
from epigas.schema.catalogue import Catalogue, ModelInfo, ParameterInfo
from epigas.schema.scenario import Scenario

_UNITS = {"period": "days", "time": "days", "rate": "per day", "radius": "length", "area": "length²"}
_UNITS["density"] = "people per length²"


@cache
def catalogue() -> Catalogue:
    entries = []
    for kind, definition in MODELS.items():
        example = Scenario.model_validate(definition.example)
        model, spec = definition(example.model), type(example.model)
        parameters = [
            ParameterInfo(
                name=name,
                description=field.description or "",
                unit=_UNITS.get(name.rpartition("_")[2]),
                required=field.is_required(),
            )
            for name, field in spec.model_fields.items()
            if name != "kind"
        ]
        entries.append(
            ModelInfo(
                kind=kind,
                description=spec.__doc__ or "",
                source=model.source,
                parameters=parameters,
                compartments=list(model.structure.compartments),
                changeable=["transmission", *model.changeable.names],
                methods=["deterministic", *methods_for(model)],
                takes_groups=model.takes_groups,
                example=example,
            )
        )
    return Catalogue(models=entries)
