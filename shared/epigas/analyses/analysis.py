"""The record that describes an *analysis*: one kind of question that epigas answers, such as a sweep or a fit.

`registry.py` has a record for each. The API, the Python functions, the client and the command line all read those, so
an analysis is declared only once. A quick analysis is answered at once, and a long one becomes a job for the workers.

Either way, the work is done by a *plan*, an object that checks one request and can then compute its result. A quick
analysis's plan is a `Calculation`, which answers in one call. A job's is a `Plan` (`plan.py`), which workers share. A
record names its plan by a "module:name" reference, which is imported on first use. Plans need numba, which is slow to
import and which a client does not need.

A request starts from a *scenario*, which is a model with its population and interventions, or from reported *counts* of
cases, or from both. It either lists the counts, or gives the id of a *dataset*, which is an uploaded file of them. The
*limits* (`limits.py`) are the operator's bounds on the size and the cost of one request.
"""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from pydantic import BaseModel

from epigas.limits import Limits
from epigas.schema.base import Tabular
from epigas.schema.jobs import JobSummary

if TYPE_CHECKING:
    from epigas.analyses.plan import Plan
    from epigas.datasets.table import Table

Datasets = Mapping[str, list["Table"]]  # the data tables of each dataset that a request names, by the dataset's id


class Calculation(Protocol):
    """The plan of an analysis that is answered at once. Making it checks the request."""

    @property
    def seconds(self) -> float:
        """The estimated work, by which the API keeps slow requests from holding up quick ones."""

    def answer(self) -> Tabular:
        """Do the work."""


class DirectCalculation(NamedTuple):
    """A `Calculation` that only wraps a function, for an analysis that checks its request as it works, as Rt does."""

    seconds: float  # the work that is typical of it, since there is no estimate for one request
    answer: Callable[[], Tabular]


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """One question that epigas answers."""

    route: str  # its path under /v1
    function: str  # its name in `epigas`, in `Client` and in the OpenAPI file
    summary: str  # its title in the OpenAPI file
    description: str  # likewise in the OpenAPI file
    request: type[BaseModel]
    result: type[Tabular]
    plan: str  # a reference to the class or function that makes its plan
    # The request's field that holds its scenario. A Python caller may pass a scenario in place of a whole request, as
    # in `simulate(scenario)`, and it is then put in this field. It is None if the request holds no scenario, or is one.
    scenario_field: str | None = None
    # A function from a request to the ids of the datasets that it names. It is None if the analysis takes no datasets.
    dataset_ids: Callable[[Any], list[str]] | None = None
    # `epigas run` works out a request's route from its fields. A request with any of these is for this analysis, as one
    # with `vary` is for a sweep.
    distinguishing_fields: tuple[str, ...] = ()

    @property
    def takes_datasets(self) -> bool:
        return self.dataset_ids is not None

    @property
    def takes_counts_alone(self) -> bool:
        """Whether it works from reported counts with no scenario, as Rt and forecasts do. A fit takes both."""
        return self.takes_datasets and self.scenario_field is None

    def datasets_named_in(self, request: BaseModel) -> list[str]:
        """The ids of the uploaded datasets that a request needs, each once and in the request's order."""
        if self.dataset_ids is None:
            return []
        return list(dict.fromkeys(self.dataset_ids(request)))

    def load_plan(self) -> Callable[..., Any]:
        """Import the class or function that makes this analysis's plan."""
        make_plan: Callable[..., Any] = pkgutil.resolve_name(self.plan)
        return make_plan


@dataclass(frozen=True, kw_only=True)
class ImmediateAnalysis(Analysis):
    """An analysis that is answered in the same HTTP response.

    Its plan is a `Calculation`, made from the request and the limits. An analysis that takes datasets is given those in
    place of the limits, and bounds its work by constants of its own.
    """

    def make_plan(self, request: BaseModel, datasets: Datasets, limits: Limits) -> Calculation:
        make_plan: Callable[..., Calculation] = self.load_plan()
        if self.takes_datasets:
            return make_plan(request, datasets)
        return make_plan(request, limits)


@dataclass(frozen=True, kw_only=True)
class JobAnalysis(Analysis):
    """An analysis that workers carry out as a job. Its plan is a `Plan`, made from the stored request and the limits.

    A job must outlive the datasets that it names, so their counts are copied into the request that it stores.
    """

    kind: str  # the job's `kind`, which is stored with it and so can never change
    job: type[JobSummary]  # what the API returns for the job, with its status and any result
    inline_datasets: str | None = None  # a reference to the function that copies the counts into the request
    stored_request: str | None = None  # a reference to the class of the request with those counts in it

    def to_stored(self, request: BaseModel, datasets: Datasets) -> BaseModel:
        """Make the request that the job stores, with the counts of any datasets copied into it."""
        if self.inline_datasets is None:
            return request
        stored: BaseModel = pkgutil.resolve_name(self.inline_datasets)(request, datasets)
        return stored

    def read_stored(self, text: str | bytes) -> BaseModel:
        """Read a stored request back from its JSON, as a worker does."""
        stored_class = self.request if self.stored_request is None else pkgutil.resolve_name(self.stored_request)
        return stored_class.model_validate_json(text)

    def make_plan(self, stored: BaseModel, limits: Limits) -> "Plan[Any]":
        plan: Plan[Any] = self.load_plan()(stored, limits)
        return plan
