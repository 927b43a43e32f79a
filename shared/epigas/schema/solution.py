"""The result of `POST /v1/solve`: the deterministic course of a scenario (a model, its population and interventions).

`Solution`, at the end, is the whole result. It has *figures*, which are single numbers such as the peak and the attack
rate, and *series*, which have a value at each output time. The keys of `series` are:

    S, I, R, …   the people in each of the model's compartments
    incidence    the new infections since the previous output time
    flow:NAME    the people who passed along the transition called NAME since the previous output time
    cumulative   all infections so far, including the people who were infected at the start
    rt           the effective reproduction number
    novelty      the share of cases' meetings that are with someone not met before; only in models of repeat contacts

"Outcome" has two meanings here, since released names cannot change. The class `Outcome` is the size and timing of the
epidemic itself. A scenario's `outcomes` are further series that it asks to have summarised, such as deaths, and each of
those gets an `OutcomeFigures`.
"""

import datetime
from collections.abc import Iterator

from epigas.schema.base import ADDED_LATER, Notice, Result, Tabular
from epigas.schema.scenario import Scenario
from epigas.schema.theory import Theory
from epigas.tables import Row, labelled_series, time_cells


class Outcome(Result):
    """The size and timing of one epidemic, within the scenario's duration."""

    peak_time: float
    """The day of the peak, found on the solution itself rather than on the output times."""
    # Despite its name, this leaves out people who are infected but not yet infectious, such as those in SEIR's E.
    peak_infected: float
    """The most people infectious at once."""
    # This counts infections and not people. Where immunity wanes, reinfections count too, so `attack_rate` can pass 1.
    total_infected: float
    """All infections, with the people infected at the start but not those who start immune."""
    attack_rate: float | None
    """`total_infected` over the starting population; null for an empty group."""


class OutcomeFigures(Result):
    """One of the scenario's `outcomes`, in the whole population."""

    total: float
    """A flow's sum, or a compartment's last value."""
    peak: float
    """The most that a compartment holds, or that passes along a flow in one day."""
    peak_time: float
    """When that is first reached; for a flow, the end of that day."""


class Summary(Outcome):
    """The main figures of a solution."""

    model_config = ADDED_LATER  # results that were stored before `outcomes` existed lack it, so it is not required

    # `r0` takes everyone to be susceptible, and ignores interventions. `reproduction_number` is the effective one on
    # day 0. In SIR with an `r0` of 3 and a third of the people immune at the start, it is about 2.
    r0: float | None
    """The nominal basic reproduction number, as a request would give it; null if it is not defined."""
    reproduction_number: float | None
    """The people whom one case infects at the start, after immunity, susceptibility and repeat contacts."""
    outcomes: dict[str, OutcomeFigures] | None = None
    """The figures of each of the scenario's `outcomes`; null without any."""


class GroupSolution(Result):
    """One group's part of a solution."""

    series: dict[str, list[float | None]]
    """The same series as the whole population has."""
    summary: Outcome
    """The group's own figures."""


# A triggered measure is an intervention with a `when`, such as a lockdown that starts once cases pass a threshold.
class Switch(Result):
    """A triggered measure coming on or going off."""

    intervention: int
    """Its index in the scenario's `interventions`."""
    time: float
    """The day on which it switched."""
    on: bool
    """Whether it came on."""


class Timed(Tabular):
    """A result whose series all have a value at each of the scenario's output times."""

    time: list[float]
    """The output times, in days."""
    dates: list[datetime.date] | None
    """The date on which each output time falls; null without a `start_date`."""


class Solution(Timed):
    """The deterministic course of a scenario."""

    scenario: Scenario
    """The request with its defaults filled in. It can be posted again as it is."""
    parameters: dict[str, float | dict[str, float]]
    """The model's rates per day and other parameters, once derived; by group where they differ."""
    series: dict[str, list[float | None]]
    """People in each compartment; `incidence` and each `flow:NAME` since the last output time;
    `cumulative` infections; `rt`, the reproduction number; and `novelty` where contacts repeat."""
    summary: Summary
    """The main figures."""
    groups: dict[str, GroupSolution] | None
    """Each group's results by its name; null without groups."""
    theory: Theory
    """The model's closed-form and derived quantities, without interventions."""
    switches: list[Switch]
    """Each switch of a triggered measure, in order of time."""
    warnings: list[Notice]
    """What a reader of this answer should know."""

    def rows(self) -> Iterator[Row]:
        """A row for each series at each output time: first of the whole population, and then of each group."""
        times = time_cells(self.time, self.dates)
        for labels, curve in labelled_series(self.series, self.groups):
            for when, value in zip(times, curve, strict=True):
                yield {**when, **labels, "value": value}
