"""The steps that sweeps and uncertain runs share, since both put other values into some fields of a scenario.

A request names each field by a dotted *path*, such as `model.r0`. Both look the paths up in the scenario, open those
fields to change, and say which values were in use when an error arises. They differ in where the values come from: a
grid (`analyses/scenarios/sweep_grid.py`) or random draws (`scenario.py`).
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from epigas.errors import InputError, Location, within
from epigas.limits import Limits
from epigas.models.paths import PathReader
from epigas.models.resolve import resolve
from epigas.models.variation import Variation
from epigas.schema.scenario import Scenario


class ScenarioField(NamedTuple):
    """The field of a scenario that a path names."""

    location: Location  # the keys that lead to it, such as ("model", "r0")
    value: Any  # as the scenario gives it, or None if it was left out


class BaseScenario:
    """A scenario as it was written, checked and ready to have some of its fields varied."""

    def __init__(self, scenario: Scenario, at: Location, limits: Limits, whole_people: bool) -> None:
        """`at` leads to the scenario within the request. With `whole_people`, fractions of people are refused."""
        self.scenario = scenario
        self._limits = limits
        with within(*at):
            self.model, system = resolve(scenario, limits, whole_people)
        self._fields = PathReader(scenario, system)

    def field_at(self, path: str, pointer: str) -> ScenarioField:
        """Look up a path. `pointer` says where the request gives it, such as "/vary/0/path", for any error."""
        return ScenarioField(*self._fields.locate(path, pointer))

    def varying(
        self, locations: Sequence[Location], whole_people: bool, kept_interventions: Collection[int] = ()
    ) -> Variation:
        """Make a `Variation`, which builds this scenario with other values at these locations.

        An intervention that has no effect is usually dropped. Those whose indices are in `kept_interventions` stay.
        """
        return Variation(self.scenario, self.model, locations, self._limits, whole_people, kept_interventions)


@contextmanager
def naming_values(
    lead_in: str, paths: Sequence[str], values: Any, value_format: str = "", most_named: int | None = None
) -> Iterator[None]:
    """Make any InputError raised inside say which values were in use, as in "At model.r0 = 2.5: ...".

    `lead_in` is the word or words before them, and `values` is a list or an array with an entry for each path.
    """
    try:
        yield
    except InputError as error:
        varied = dict(zip(paths[:most_named], values, strict=False))
        assignments = [f"{path} = {value:{value_format}}" for path, value in varied.items()]
        if len(varied) < len(paths):
            assignments.append("…")
        prefix = f"{lead_in} {', '.join(assignments)}: " if assignments else ""
        error.errors = [fault.amended(prefix, varied=varied) for fault in error.errors]
        raise
