"""The values that each run gives to uncertain numbers, and a scenario with those values in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from epigas.arrays import Floats
from epigas.errors import Fault, InputError, Location, pointer_to, within
from epigas.limits import Limits
from epigas.models.paths import Places, counts_people, is_fixed
from epigas.models.resolve import resolve
from epigas.models.variation import VariantBuilder, Variation, interventions_at
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.schema.scenario import Scenario
from epigas.schema.uncertainty import Draws, Uncertain
from epigas.uncertainty.distributions import RARE_SCORE, Marginal, impossible_end

_OF_FITS = ("observations.", "drift.")
_MOST_NAMED = 8  # values in an error


class _Column(NamedTuple):
    path: str
    pointer: str


class UncertainNumbers:
    """The values of the uncertain numbers in each run, with a column for each of `uncertain` and then of `draws`."""

    def __init__(self, uncertain: Sequence[Uncertain], draws: Draws, seed: int) -> None:
        self._seed, self.marginals = seed, []
        for index, each in enumerate(uncertain):
            with within("uncertain", index, "distribution"):
                self.marginals.append(Marginal(each.distribution))
        used = {path: each for path, each in draws.items() if not path.startswith(_OF_FITS)}
        self.columns = [_Column(each.path, f"/uncertain/{index}/path") for index, each in enumerate(uncertain)]
        self.columns += [_Column(path, pointer_to("draws", path)) for path in used]
        self.draws: Floats = np.array(list(used.values())).T if used else np.zeros((1, 0))
        with np.errstate(all="ignore"):
            distances = np.abs(self.draws - np.median(self.draws, axis=0)) / (self.draws.std(axis=0) + 1e-300)
        self.typical = np.append(
            self.at_scores(np.zeros((1, len(uncertain)))), self.draws[distances.sum(axis=1).argmin()]
        )

    def at_scores(self, scores: Floats) -> Floats:
        """The values of `uncertain` at normal scores[run, column]. The rarest, which may be impossible, are cut off."""
        columns = [
            each.values(own) for each, own in zip(self.marginals, scores.clip(-RARE_SCORE, RARE_SCORE).T, strict=True)
        ]
        return np.reshape(columns, scores.shape[::-1]).T

    def of_runs(self, runs: range) -> Floats:
        """The values of these runs, as [run, column]."""
        uniforms = [self._uniforms(runs, 2 * column) for column in range(len(self.marginals))]
        drawn = self.at_scores(ndtri(np.reshape(uniforms, (-1, len(runs)))).T)
        return np.hstack([drawn, self.draws[np.arange(runs.start, runs.stop) % len(self.draws)]])

    def unused_draws(self, runs: int) -> list[Notice]:
        """A warning if the runs take only the first draws, and those are not like the rest."""
        count, first = len(self.draws), self.draws[:runs]
        doubt = 5 * self.draws.std(axis=0) * np.sqrt(max(0.0, 1 / runs - 1 / count)) + 1e-9 * np.abs(first).max(axis=0)
        if runs >= count or (np.abs(first.mean(axis=0) - self.draws.mean(axis=0)) <= doubt).all():
            return []
        message = (
            f"The {runs:,} runs take only the first of the {count:,} draws, and those differ from the rest. Ask for "
            f"{count:,} runs, or shuffle the draws."
        )
        return [warning("draws_unused", message, "/runs", runs=runs, draws=count)]

    def rounded(self, counts: Floats, runs: range, column: int) -> Floats:
        """Round counts up or down at random, so that their mean is kept."""
        return np.floor(counts + self._uniforms(runs, 2 * column + 1))

    def extremes(self, column: int) -> Iterator[tuple[str, int, Floats]]:
        """The two extremes of a column, each as its side, its index in `draws` or −1, and the values of all columns."""
        first = len(self.marginals)
        for side, score in (("low", -RARE_SCORE), ("high", RARE_SCORE)):
            values, entry = self.typical.copy(), -1
            if column < first:
                values[column] = self.marginals[column].values(np.array(score))
            else:
                entry = int((score * self.draws[:, column - first]).argmax())
                values[first:] = self.draws[entry]
            yield side, entry, values

    def _uniforms(self, runs: range, stream: int) -> Floats:
        """Run i has number i of the stream, whatever other runs are asked for."""
        bits = np.random.PCG64([self._seed, stream]).advance(runs.start)
        return np.random.Generator(bits).random(len(runs))


class UncertainScenario:
    """One scenario, with the uncertain numbers whose paths it has. Its errors point from the request's root."""

    def __init__(
        self,
        scenario: Scenario,
        at: Location,
        numbers: UncertainNumbers,
        limits: Limits,
        whole: bool,
        stacked: bool = False,
    ) -> None:
        self.at, self.numbers = at, numbers
        with within(*at):
            model, system = resolve(scenario, limits)
        known = Places(scenario, system)
        self.places, self.missing = _locate(known, numbers.columns)
        self.written = {column: _as_written(scenario, known, numbers.columns[column].path) for column in self.places}
        self.columns, places = list(self.places), list(self.places.values())
        self._counts = [k for k, place in enumerate(places) if whole and counts_people(place)]
        with within(*at):
            self._variation = Variation(scenario, model, places, limits, whole, interventions_at(places))
        self._check_extremes()
        typical = self._nearest(numbers.typical)
        with self.naming(typical, "With"):
            self.build = VariantBuilder(self._variation, typical.tolist(), stacked=stacked or not model.has_ode)

    def of_runs(self, runs: range) -> Floats:
        """The values of these runs, as [run, place], with counts of people rounded if they must be whole."""
        values = self.numbers.of_runs(runs)[:, self.columns]
        for k in self._counts:
            values[:, k] = self.numbers.rounded(values[:, k], runs, self.columns[k])
        return values

    @contextmanager
    def naming(self, values: Floats, opening: str) -> Iterator[None]:
        """An error inside says with which values it arose."""
        try:
            with within(*self.at):
                yield
        except InputError as error:
            paths = [self.numbers.columns[column].path for column in self.columns]
            named = [f"{path} = {value:.6g}" for path, value in zip(paths[:_MOST_NAMED], values, strict=False)]
            where = ", ".join(named + ["…"] * (len(paths) > _MOST_NAMED))
            prefix = f"{opening} {where}: " if where else ""
            varied = dict(zip(paths[:_MOST_NAMED], values, strict=False))
            error.errors = [fault.amended(prefix, varied=varied) for fault in error.errors]
            raise

    def _nearest(self, values: Floats) -> Floats:
        own = values[self.columns]
        own[self._counts] = own[self._counts].round()
        return own

    def _check_extremes(self) -> None:
        checked = set[int]()
        for column in self.columns:
            path, pointer = self.numbers.columns[column]
            for side, entry, values in self.numbers.extremes(column):
                if entry in checked:
                    continue
                checked |= {entry} - {-1}
                if (reason := self._fault(values)) is None:
                    continue
                if self._fault(self.numbers.typical) and (entry >= 0 or not self._is_cause(column)):
                    break  # it may be another's fault
                if entry >= 0:
                    opening = f"Entry {entry} makes an impossible scenario. "
                    raise InputError.of(reason.amended(opening, entry=entry).at("/draws"))
                raise impossible_end(pointer.replace("/path", "/distribution"), side, path, values[column], reason)

    def _is_cause(self, column: int) -> bool:
        """Whether its own typical value is refused by the field that holds it."""
        try:
            self._variation.scenario(self._nearest(self.numbers.typical).tolist())
        except InputError as error:
            return any(pointer == pointer_to(*self.places[column]) for pointer, _ in error.errors)
        return len(self.columns) == 1

    def _fault(self, values: Floats) -> Fault | None:
        try:
            self._variation.at(self._nearest(values).tolist())
        except InputError as error:
            fault = error.errors[0]
            return fault.amended(f"At {pointer_to(*self.at)}{fault.pointer}: ")
        return None


def check_paths(scenarios: Sequence[UncertainScenario]) -> list[Notice]:
    """Refuse a path that no scenario has, and warn of one that may not do what was meant."""
    lacking: dict[str, list[_Column]] = {}  # by the scenario's name
    unlike: list[_Column] = []
    for index, column in enumerate(scenarios[0].numbers.columns):
        without = [each for each in scenarios if index in each.missing]
        if len(without) == len(scenarios):
            raise without[0].missing[index]
        if len({each.written[index] for each in scenarios if index in each.written}) > 1:
            unlike.append(column)
        if column.pointer.startswith("/draws") or not column.path.startswith("interventions."):
            for each in without:
                lacking.setdefault(str(each.at[-1]), []).append(column)
    warnings = [_difference_overridden(unlike)] if unlike else []
    return warnings + [_path_not_shared(name, columns) for name, columns in lacking.items()]


def _difference_overridden(columns: list[_Column]) -> Notice:
    paths = [column.path for column in columns[:_MOST_NAMED]]
    message = (
        f"The scenarios differ at {', '.join(paths)}, but each run gives them one value there, so that difference is "
        "lost. Make it with an intervention, listed after any that they share."
    )
    return warning("difference_overridden", message, columns[0].pointer, paths=paths)


def _path_not_shared(scenario: str, columns: list[_Column]) -> Notice:
    first = columns[0]
    others = f", nor {len(columns) - 1} other paths" if len(columns) > 1 else ""
    message = (
        f"{scenario} has no {first.path}{others}, so its runs do not vary there as the others' do. If they should, "
        "write that part of every scenario alike."
    )
    return warning("path_not_shared", message, first.pointer, scenario=scenario, path=first.path, count=len(columns))


def _as_written(scenario: Scenario, known: Places, path: str) -> object:
    """The number at a path, for comparing scenarios. In an intervention, it comes with the kind and what it acts on."""
    place, value = known.locate(path, "")
    own = scenario.interventions[int(place[1])] if place[0] == "interventions" else None
    return value, *(getattr(own, name, None) for name in ("kind", "parameter", "source", "target"))


def _locate(known: Places, columns: Sequence[_Column]) -> tuple[dict[int, Location], dict[int, InputError]]:
    """The place of each column that a scenario has, and the reason for each that it has not."""
    places: dict[Location, int] = {}
    missing = {}
    for column, (path, pointer) in enumerate(columns):
        try:
            place, value = known.locate(path, pointer)
            if value is None:
                raise InputError(pointer, f"The scenario gives no number at {path}. Write one there, or vary another.")
        except InputError as error:
            missing[column] = error
            continue
        if is_fixed(place):
            raise InputError(pointer, f"{path} cannot differ among runs. Vary a rate, a period, a count or a time.")
        if places.setdefault(place, column) != column:
            raise InputError(pointer, "This place is already named by an earlier path. Give it once.")
    return {column: place for place, column in places.items()}, missing
