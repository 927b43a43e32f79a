"""A scenario so small that it runs in no time. `warmup.py` runs it at start-up, to make numba compile its routines.

Only the types of its numbers matter to numba, so their values are arbitrary.
"""

from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from epigas.system.system import System


def tiny_scenario(kind: str = "sir", *interventions: object, **model_fields: float) -> tuple[Model, System]:
    """Resolve a scenario of fifty people over four days. `model_fields` are any more that its kind of model needs."""
    model = {"kind": kind, "r0": 2, "infectious_period": 2, **model_fields}
    scenario = {"model": model, "population": 50, "duration": 4, "interventions": interventions}
    return resolve(Scenario.model_validate(scenario), Limits())
