"""The scenario: a model, its people, and the measures taken."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from epigas.errors import InputError, pointer_to
from epigas.schema.base import Amount, Date, Name, Positive, Request
from epigas.schema.compartments import Names
from epigas.schema.countries import Country
from epigas.schema.interventions import Intervention
from epigas.schema.models import ModelSpec

Initial = Annotated[dict[Name, Amount], Field(max_length=100)]
Matrix = Annotated[list[Annotated[list[Amount], Field(max_length=100)]], Field(max_length=100)]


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
    groups: Annotated[list[Group], Field(min_length=1, max_length=100)] | None = None
    """The population in parts, in place of `population` and `initial`."""
    contacts: Matrix | None = None
    """`contacts[i][j]` is the daily contacts that one person of group i has with people of group j."""
    duration: Positive = 365
    """How long to follow it, in days."""
    output_step: Positive = 1
    """The days between output times. It has no effect on the solution."""
    start_date: Date | None = None
    """The date of time 0. Results then have dates, and interventions may use them."""
    interventions: Annotated[list[Intervention], Field(max_length=1000)] = []
    """The measures taken."""
    layers: Annotated[dict[Name, Matrix], Field(min_length=1, max_length=20)] | None = None
    """In place of `contacts`: a matrix for each setting, such as home and school. Their sum is the contacts."""
    country: Country | None = None
    """In place of `groups` and `contacts`: a country's ages and layers. `initial` is shared among them by size."""
    transfers: Annotated[list[Transfer], Field(max_length=10_000, fail_fast=True)] | None = None
    """How people pass between groups."""
    outcomes: Annotated[list[Name], Field(max_length=20)] | None = None
    """Series to summarise, such as `H` or `flow:deaths`. Each adds its peak and its total to the summary."""

    @model_validator(mode="after")
    def _people_given_once(self) -> Self:
        if self.country is not None:
            for name in ("groups", "contacts", "layers"):
                if getattr(self, name) is not None:
                    raise InputError(f"/{name}", f"A country brings its own {name}. Give one or the other.")
            return self
        if self.layers is not None:
            self._require_one("contacts", "layers")
        self._require_one("population", ("groups", "contacts" if self.layers is None else "layers"))
        if not self.groups:
            if self.transfers:
                raise InputError("/transfers", "Transfers pass between groups. Give groups or a country.")
            return self
        if self.initial is not None:
            raise InputError("/initial", "With groups, give initial inside each group.")
        count = len(self.groups)
        matrices = {pointer_to("layers", name): each for name, each in (self.layers or {}).items()}
        for pointer, matrix in (matrices or {"/contacts": self.contacts or []}).items():
            if len(matrix) != count or any(len(row) != count for row in matrix):
                raise InputError(pointer, f"Give {count} rows of {count} numbers, in the order of groups.")
        return self
