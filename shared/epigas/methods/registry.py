"""Every stochastic method, by the `kind` that names it in a request."""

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
    """The kinds of the methods that can run a model."""
    return [
        kind for kind, method in METHODS.items() if method.supports(model) and (method.takes_groups or not has_groups)
    ]
