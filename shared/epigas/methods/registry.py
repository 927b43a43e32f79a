"""Every stochastic method, by the `kind` that names it in a request. `choice.py` looks methods up here."""

from epigas.methods.agents import AgentsMethod
from epigas.methods.base import Method
from epigas.methods.binomial import BinomialMethod
from epigas.methods.exact import ExactMethod
from epigas.models.base import Model

METHODS: dict[str, Method] = {
    "exact": ExactMethod(),
    "binomial": BinomialMethod(),
    "agents": AgentsMethod(),
}


def methods_for(model: Model, has_groups: bool = False) -> list[str]:
    """List the kinds of the methods that can run a model, in a population with or without groups."""
    kinds = []
    for kind, method in METHODS.items():
        if has_groups and not method.takes_groups:
            continue
        if method.supports(model):
            kinds.append(kind)
    return kinds
