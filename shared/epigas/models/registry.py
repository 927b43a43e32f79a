"""Every model, by the `kind` that a request gives it. `resolve.py` looks models up here, and the API lists them."""

from epigas.models.base import Model
from epigas.models.compartments import CompartmentsModel
from epigas.models.decaying import DecayingModel
from epigas.models.ideal_gas.model import IdealGasModel
from epigas.models.repeat_contact.model import RepeatContactModel
from epigas.models.rgb.model import RgbModel
from epigas.models.saturating.model import SaturatingModel
from epigas.models.seir import SeirModel
from epigas.models.sir import SirModel

MODELS: dict[str, type[Model]] = {
    "sir": SirModel,
    "ideal_gas": IdealGasModel,
    "saturating": SaturatingModel,
    "rgb": RgbModel,
    "repeat_contact": RepeatContactModel,
    "decaying": DecayingModel,
    "seir": SeirModel,
    "compartments": CompartmentsModel,
}
