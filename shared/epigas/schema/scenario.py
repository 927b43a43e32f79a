"""The scenario: a model, its population, and the interventions made.

A scenario is the whole request of `POST /v1/solve`, and a part of every other request that runs a model. Its people are
given in one of three ways: as one well-mixed `population`, as `groups` with a contact matrix (or one for each *layer*,
a setting such as home or school), or as a `country`, which brings its own age groups and layers.

The *first compartment* is the one that holds everyone who is not placed elsewhere, and is usually S.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from epigas.errors import InputError, pointer_to
from epigas.schema.base import MOST_COMPARTMENTS, MOST_GROUPS, Amount, Date, Name, Positive, Request
from epigas.schema.compartments import Names
from epigas.schema.countries import Country
from epigas.schema.interventions import Intervention
from epigas.schema.models import ModelSpec

_MOST_TRANSFERS = MOST_GROUPS**2  # enough for one from every group to every other
# These three are chosen by judgement, to lie beyond any real scenario and still be quick to check.
_MOST_INTERVENTIONS = 1000
_MOST_LAYERS = 20
_MOST_OUTCOMES = 20

Initial = Annotated[dict[Name, Amount], Field(max_length=MOST_COMPARTMENTS)]  # people, by compartment
Matrix = Annotated[list[Annotated[list[Amount], Field(max_length=MOST_GROUPS)]], Field(max_length=MOST_GROUPS)]


class Group(Request):
    """A part of the population, such as an age band."""

    name: Name
    """A name that no other group has."""
    size: Amount
    """The people in it, which may be 0."""
    initial: Initial | None = None
    """People who start outside the first compartment. If no group gives any, the largest has one case."""
    susceptibility: Amount = 1
    """The factor on the force of infection that this group feels."""


class Transfer(Request):
    """People pass from one group to another and keep their compartment and stage: ageing, or migration."""

    source: Name
    """The group that they leave."""
    target: Name
    """The group that they join."""
    rate: Amount
    """For each person, per day."""
    # `outside` compartments are those that a model lists as not being living people, such as the dead or mosquitoes.
    compartments: Names | None = None
    """Limits it to these compartments. By default it takes all but the `outside` ones."""


class Scenario(Request):
    """What happens. Give `population`, a `country`, or `groups` with `contacts` or `layers`."""

    model: ModelSpec
    """The disease, and the assumption about how people mix."""
    population: Positive | None = None
    """The number of people. With a `country`, its groups are rescaled to this."""
    initial: Initial | None = None
    """People who start outside the first compartment, which takes the rest. By default, one is infectious."""
    groups: Annotated[list[Group], Field(min_length=1, max_length=MOST_GROUPS)] | None = None
    """The population in parts, in place of `population` and `initial`."""
    contacts: Matrix | None = None
    """`contacts[i][j]` is the daily contacts that one person of group i has with people of group j."""
    duration: Positive = 365
    """How long to follow it, in days."""
    output_step: Positive = 1
    """The days between output times. It has no effect on the solution."""
    start_date: Date | None = None
    """The date of time 0. Results then have dates, and interventions may use them."""
    interventions: Annotated[list[Intervention], Field(max_length=_MOST_INTERVENTIONS)] = []
    """The measures taken."""
    layers: Annotated[dict[Name, Matrix], Field(min_length=1, max_length=_MOST_LAYERS)] | None = None
    """In place of `contacts`: a matrix for each setting, such as home and school. Their sum is the contacts."""
    country: Country | None = None
    """In place of `groups` and `contacts`: a country's ages and layers. `initial` is shared among them by size."""
    transfers: Annotated[list[Transfer], Field(max_length=_MOST_TRANSFERS, fail_fast=True)] | None = None
    """How people pass between groups."""
    # `H` stands for any compartment. `flow:deaths` counts the people who pass along the transition called deaths.
    outcomes: Annotated[list[Name], Field(max_length=_MOST_OUTCOMES)] | None = None
    """Series to summarise, such as `H` or `flow:deaths`. Each adds its peak and its total to the summary."""

    @model_validator(mode="after")
    def _check_population(self) -> Self:
        """Insist that the people are given in just one of the three ways, with only the fields that go with it."""
        if self.country is not None:
            for name in ("groups", "contacts", "layers"):
                if getattr(self, name) is not None:
                    raise InputError(f"/{name}", f"A country brings its own {name}. Give one or the other.")
            return self

        if self.layers is None:
            self._require_one("population", ("groups", "contacts"))
        else:
            self._require_one("contacts", "layers")
            self._require_one("population", ("groups", "layers"))

        if self.groups:
            if self.initial is not None:
                raise InputError("/initial", "With groups, give initial inside each group.")
            self._check_contact_matrices(len(self.groups))
        elif self.transfers:
            raise InputError("/transfers", "Transfers pass between groups. Give groups or a country.")
        return self

    def _check_contact_matrices(self, group_count: int) -> None:
        """Insist on a row and a column for each group."""
        if self.layers:
            matrices = {pointer_to("layers", name): matrix for name, matrix in self.layers.items()}
        else:
            matrices = {"/contacts": self.contacts or []}
        for pointer, matrix in matrices.items():
            if len(matrix) != group_count or any(len(row) != group_count for row in matrix):
                raise InputError(pointer, f"Give {group_count} rows of {group_count} numbers, in the order of groups.")
