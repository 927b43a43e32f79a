"""A scenario whose runs each have their own values of some numbers, for simulations, comparisons and sensitivities.

`draws.py` gives the values, with a *column* for each uncertain number. This file finds the field of the scenario that
each column's dotted *path* names, such as `model.r0`. It also tries each number at its extremes, so that a distribution
which reaches impossible values is refused before any run is made.

The scenarios of a comparison share one set of columns, and a scenario may lack some of their fields.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from epigas.arrays import Floats
from epigas.errors import Fault, InputError, Location, pointer_to, within
from epigas.limits import Limits
from epigas.models.paths import counts_people, is_fixed
from epigas.models.variation import VariantBuilder, interventions_at
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.schema.scenario import Scenario
from epigas.uncertainty.distributions import impossible_tail_error
from epigas.uncertainty.draws import Column, Extreme, UncertainNumbers
from epigas.uncertainty.varying import BaseScenario, ScenarioField, naming_values

_MOST_NAMED = 8  # paths in one message; chosen by judgement, to keep it readable


class UncertainScenario:
    """One scenario, with those of the uncertain numbers that it has. Its errors name fields from the request's root.

    A *system* is a scenario as the arrays that a solver needs. `build` turns values[run, field] into *variants*, which
    are copies of the system that differ only in their numbers.
    """

    def __init__(
        self,
        scenario: Scenario,
        at: Location,
        numbers: UncertainNumbers,
        limits: Limits,
        whole_people: bool,
        one_by_one: bool = False,
    ) -> None:
        """`at` has the keys that lead to the scenario within the request, such as ("baseline",).

        With `whole_people`, counts of people are rounded, as stochastic runs need. With `one_by_one`, each variant is
        built as a full system, for a method that cannot use arrays of values.
        """
        self.at = at
        self.numbers = numbers
        # The scenario as written may have fractions of people, since the draws may replace them.
        base = BaseScenario(scenario, at, limits, whole_people=False)
        self.fields, self.missing = _find_fields(base, numbers.columns)
        self._columns = list(self.fields)
        self._paths = [numbers.columns[column].path for column in self._columns]
        self.as_written = {column: _as_written(scenario, field) for column, field in self.fields.items()}

        locations = [field.location for field in self.fields.values()]
        self._rounded_fields = [
            index for index, location in enumerate(locations) if whole_people and counts_people(location)
        ]
        with within(*at):
            # An intervention with an uncertain number is kept in every run, even at values where it has no effect.
            self._variation = base.varying(locations, whole_people, interventions_at(locations))
        self._check_extremes()
        typical = self._field_values(numbers.typical)
        with self.naming_values("With", typical):
            self.build = VariantBuilder(self._variation, typical.tolist(), stacked=one_by_one or not base.model.has_ode)

    def of_runs(self, runs: range) -> Floats:
        """The values of these runs, as [run, field], with counts of people rounded at random if they must be whole."""
        values = self.numbers.of_runs(runs)[:, self._columns]
        for index in self._rounded_fields:
            values[:, index] = self.numbers.rounded_at_random(values[:, index], runs, self._columns[index])
        return values

    @contextmanager
    def naming_values(self, lead_in: str, values: Floats) -> Iterator[None]:
        """Make any InputError raised inside point into this scenario, and say with which values[field] it arose."""
        with naming_values(lead_in, self._paths, values, ".6g", _MOST_NAMED), within(*self.at):
            yield

    def _field_values(self, column_values: Floats) -> Floats:
        """Take this scenario's values from those of all columns, with counts rounded to the nearest if need be."""
        values = column_values[self._columns]
        values[self._rounded_fields] = values[self._rounded_fields].round()
        return values

    def _check_extremes(self) -> None:
        """Refuse a distribution or a draw that makes the scenario impossible at either extreme of any column."""
        checked_draws = set[int]()
        for column in self._columns:
            for extreme in self.numbers.extremes(column):
                if extreme.draw_index in checked_draws:
                    continue
                if extreme.draw_index is not None:
                    checked_draws.add(extreme.draw_index)
                fault = self._fault_with(extreme.values)
                if fault is None:
                    continue
                if not self._is_to_blame(column, extreme):
                    break
                raise self._extreme_error(column, extreme, fault)

    def _is_to_blame(self, column: int, extreme: Extreme) -> bool:
        """Whether a fault that arises at a column's extreme is due to that column.

        It is if the typical values are valid. If they fail too, a distribution is blamed only if their error names its
        field, or, for an error that arises only once the system is built, if there is no other uncertain number.
        """
        if self._fault_with(self.numbers.typical) is None:
            return True
        if extreme.draw_index is not None:
            return False
        try:
            self._variation.scenario(self._field_values(self.numbers.typical).tolist())
        except InputError as error:
            field_pointer = pointer_to(*self.fields[column].location)
            return any(fault.pointer == field_pointer for fault in error.errors)
        return len(self._columns) == 1

    def _extreme_error(self, column: int, extreme: Extreme, fault: Fault) -> InputError:
        """Make the error that points at the draws, or at the distribution, that gave an impossible extreme."""
        if extreme.draw_index is not None:
            prefix = f"Entry {extreme.draw_index} makes an impossible scenario. "
            return InputError.of(fault.amended(prefix, entry=extreme.draw_index).at("/draws"))
        path, path_pointer = self.numbers.columns[column]
        distribution_pointer = path_pointer.replace("/path", "/distribution")
        return impossible_tail_error(distribution_pointer, extreme.side, path, extreme.values[column], fault)

    def _fault_with(self, column_values: Floats) -> Fault | None:
        """The first thing that is wrong with the scenario at these values, or None if it is valid."""
        try:
            self._variation.resolve_at(self._field_values(column_values).tolist())
        except InputError as error:
            fault = error.errors[0]
            return fault.amended(f"At {pointer_to(*self.at)}{fault.pointer}: ")
        return None


def check_paths(scenarios: Sequence[UncertainScenario]) -> list[Notice]:
    """Refuse a path that no scenario has, and warn of one that only some have, or that erases their difference."""
    overriding: list[Column] = []  # columns that replace a value in which the scenarios differ
    lacked_by_scenario: dict[str, list[Column]] = {}
    for index, column in enumerate(scenarios[0].numbers.columns):
        lacking = [scenario for scenario in scenarios if index in scenario.missing]
        if len(lacking) == len(scenarios):
            raise lacking[0].missing[index]
        written_values = {scenario.as_written[index] for scenario in scenarios if index in scenario.fields}
        if len(written_values) > 1:
            overriding.append(column)
        # It is usual for only some scenarios to have an intervention whose effect is given a distribution.
        may_be_lacked = column.path.startswith("interventions.") and not column.pointer.startswith("/draws")
        if not may_be_lacked:
            for scenario in lacking:
                name = str(scenario.at[-1])
                lacked_by_scenario.setdefault(name, []).append(column)
    warnings = [_difference_overridden(overriding)] if overriding else []
    return warnings + [_path_not_shared(name, columns) for name, columns in lacked_by_scenario.items()]


def _difference_overridden(columns: list[Column]) -> Notice:
    paths = [column.path for column in columns[:_MOST_NAMED]]
    message = (
        f"The scenarios differ at {', '.join(paths)}, but each run gives them one value there, so that difference is "
        "lost. Make it with an intervention, listed after any that they share."
    )
    return warning("difference_overridden", message, columns[0].pointer, paths=paths)


def _path_not_shared(scenario: str, columns: list[Column]) -> Notice:
    first = columns[0]
    others = f", nor {len(columns) - 1} other paths" if len(columns) > 1 else ""
    message = (
        f"{scenario} has no {first.path}{others}, so its runs do not vary there as the others' do. If they should, "
        "write that part of every scenario alike."
    )
    return warning("path_not_shared", message, first.pointer, scenario=scenario, path=first.path, count=len(columns))


def _as_written(scenario: Scenario, field: ScenarioField) -> object:
    """Something that is equal for two scenarios if they mean the same at a field.

    `interventions.0` may be a lockdown in one scenario and a vaccination in another. So a number in an intervention is
    compared together with that intervention's kind, and with what it acts on.
    """
    if field.location[0] != "interventions":
        return field.value
    intervention = scenario.interventions[int(field.location[1])]
    meaning = [getattr(intervention, name, None) for name in ("kind", "parameter", "source", "target")]
    return field.value, *meaning


def _find_fields(
    base: BaseScenario, columns: Sequence[Column]
) -> tuple[dict[int, ScenarioField], dict[int, InputError]]:
    """By the column's index: the field for each column that a scenario has, and the error for each that it lacks.

    Those errors are not raised yet, since another scenario of a comparison may have the field.
    """
    fields = {}
    missing = {}
    named_locations = set[Location]()
    for index, (path, pointer) in enumerate(columns):
        try:
            field = base.field_at(path, pointer)
        except InputError as error:
            missing[index] = error
            continue
        if field.value is None:
            message = f"The scenario gives no number at {path}. Write one there, or vary another."
            missing[index] = InputError(pointer, message)
            continue
        if is_fixed(field.location):
            raise InputError(pointer, f"{path} cannot differ among runs. Vary a rate, a period, a count or a time.")
        if field.location in named_locations:
            raise InputError(pointer, "This place is already named by an earlier path. Give it once.")
        named_locations.add(field.location)
        fields[index] = field
    return fields, missing
