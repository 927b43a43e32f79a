"""The request and result of `POST /v1/outbreak-risk`: the chance that a few first cases start a major outbreak.

The answer is calculated rather than simulated. It treats the early chains of infection as a branching process, and
gives that process's probability of extinction.

A *scenario* is a model with its population and first cases. Its nominal `r0` takes everyone to be susceptible, while
`reproduction_number` allows for those who are immune at the start.
"""

from collections.abc import Iterator

from epigas.schema.base import Notice, Positive, Request, Result, Tabular
from epigas.schema.scenario import Scenario
from epigas.tables import Row


class RiskRequest(Request):
    """A scenario whose rates are constant in time. Its duration plays no part."""

    scenario: Scenario
    """The model, and the first cases and immunity to start from."""
    dispersion: Positive | None = None
    """k: makes each case's offspring negative binomial, with the same mean. Under 1 means superspreading."""


class FinalSize(Result):
    """The exact distribution of an epidemic's size."""

    mean: float
    """The mean of `total_infected`, which includes the first cases."""
    probabilities: list[float]
    """Entry k is the chance of exactly k further infections."""


class Risk(Tabular):
    """The odds that an introduction takes off."""

    r0: float | None
    """The nominal basic reproduction number; null if it is not finite."""
    reproduction_number: float | None
    """The people whom one case infects at the start; null if it is not finite."""
    extinction_probability: float
    """The chance that all chains of infection die out while few have been infected."""
    outbreak_probability: float
    """One minus that."""
    final_size: FinalSize | None
    """The exact final size; null, with a warning, where there is no exact answer."""
    warnings: list[Notice]
    """What a reader of this answer should know."""

    def rows(self) -> Iterator[Row]:
        """A row for each single figure, and then one for the probability of each final size."""
        for name in ("r0", "reproduction_number", "extinction_probability", "outbreak_probability"):
            yield {"quantity": name, "further_infections": None, "value": getattr(self, name)}
        if self.final_size:
            yield {"quantity": "final_size_mean", "further_infections": None, "value": self.final_size.mean}
            for count, probability in enumerate(self.final_size.probabilities):
                yield {"quantity": "final_size_probability", "further_infections": count, "value": probability}
