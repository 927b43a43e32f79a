"""Adding up units without counting anyone twice.

Rows are summed only over columns whose labels are disjoint parts of one count. Places, ages and sexes are, apart from
the totals and overlaps among them. Any other column needs a total that shows it, or the user's word.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from epigas.advice import Setting, suggest
from epigas.datasets.parsing import roles as r
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.ages import band_of, overlap, tiling
from epigas.datasets.parsing.places import country_among, groups_among, holders_among, peers
from epigas.datasets.query.evidence import Evidence, hints_for, names_all
from epigas.datasets.query.matches import Verdict, find_total
from epigas.datasets.query.regions import parents
from epigas.datasets.query.selection import Chosen
from epigas.datasets.query.sums import Sum, Units, added
from epigas.details import Details
from epigas.errors import Fault, choices_among

Groups = dict[str, list[int]]  # the units that bear each label
Parts = dict[str, Sum]

_MOST_CELLS = 4_000_000  # of parts that are held apart
_THE_REST = "\0"


def _shown(label: str) -> str:
    return repr(label) if label else "The blank label"


class Adder:
    def __init__(self, chosen: Chosen) -> None:
        self._chosen, table = chosen, chosen.table
        self._table, self._roles, self.days = table, table.roles, chosen.days
        self._units = Units(chosen.rows, chosen.days, len(table.units), chosen.kind == "cumulative")
        self._evidence = Evidence(table, chosen.evidence)
        self._aliases = cache(lambda column: r.aliases_of(table.units, column))
        self._is_nested = cache(lambda column: any(table.units[each].n_unique() > 2 for each in parents(table, column)))
        ranks = {r.LEVEL: 0, r.PLACE: 1, r.SEX: 2, r.AGE: 2}

        def rank(column: str) -> tuple[int, ...]:
            return (
                ranks.get(self._roles[column], 3),
                table.units[column].n_unique(),
                column != table.layout.region_column,
            )

        self._labels = {each: table.units[each].to_list() for each in sorted(table.units.columns, key=rank)}

    def add(self, units: list[int]) -> Sum:
        self._asked = units = [each for each in units if self._units.have_values[each]] or units[:1]
        self._asked_labels = cache(lambda column: list(self._grouped(units, column)))
        total = self._of_records(units) if self._table.layout.records else self._reduce(units, list(self._labels))
        if total.refusal:
            raise total.refusal
        return total

    def _grouped(self, units: list[int], column: str) -> Groups:
        groups, labels = defaultdict(list), self._labels[column]
        for unit in units:
            groups[labels[unit]].append(unit)
        return groups

    def _of_records(self, units: list[int]) -> Sum:
        varied = [each for each in self._labels if len(self._grouped(units, each)) > 1]
        total = replace(self._units.plainly(units), summed_over=frozenset(varied))
        for column in (each for each in varied if each not in self._chosen.summable):
            doubtful = [each for each in self._grouped(units, column) if w.UNCONFIRMED.within(each)]
            if self._roles[column] == r.VARIABLE and not self._table.layout.line_list:
                return self._not_parts(total, column)
            if doubtful and self._roles[column] == r.VARIABLE:
                advice, label = suggest("where", lead="with"), doubtful[0]
                message = f"Rows whose {column!r} is {label!r} were counted too. Select others {advice}."
                total = total.warned(
                    "non_cases_counted", message, "/where", column=column, label=label, settings=[advice]
                )
        return self._as_count(total, varied[0]) if varied else total

    def _reduce(self, units: list[int], columns: list[str]) -> Sum:
        for place, column in enumerate(columns if len(units) > 1 else []):
            if len(groups := self._grouped(units, column)) > 1:
                rest = columns[place + 1 :]
                return self._combine(column, groups, lambda label: self._reduce(groups[label], rest))  # noqa: B023
        total, clash = self._units.one(units[0]), self._chosen.clashes.get(units[0])
        return total if clash is None else total.refused(self._chosen.clash_at(units[0]))

    def _combine(self, column: str, groups: Groups, reduce: Callable[[str], Sum]) -> Sum:
        role, stated = self._roles[column], column in self._chosen.summable
        if column in self._chosen.listed:
            return self._as_count(added(self._gather(groups, reduce).values(), column), column)
        if role == r.LEVEL and not stated:
            return self._one_level(column, groups, self._gather(groups, reduce))
        if role == r.OTHER and (here := r.role_of("", groups)) in r.PARTS:
            role = here
        if (named := self._named_total(column, role, groups, reduce)) is not None:
            return named
        if stated:
            return self._as_count(added(self._gather(groups, reduce).values(), column), column)
        pooled = self._evidence.verdict(column)
        if role == r.VARIABLE and pooled.total and not names_all(pooled.total):
            # Tests may be the sum of their results, but that does not make them the total of all that is counted.
            pooled = Verdict(seen=frozenset(groups))
        if pooled.total in groups:
            return self._found(column, str(pooled.total), reduce(str(pooled.total)))
        parts = self._gather(groups, reduce)
        if role not in r.PARTS and sum(np.sign(each.present) for each in parts.values()).max() <= 1:  # type: ignore[union-attr]
            # No two labels have a value on the same day, so they are successive stretches of one series.
            return added(each.only_on(each.present + each.withheld > 0) for each in parts.values())
        own = self._judged_here(column, role, groups, parts, pooled)
        if own.total is not None:
            return self._found(column, own.total, parts[own.total])
        if role not in r.PARTS and pooled.total is None:
            return self._not_parts(added(parts.values(), column), column)
        subtotals = (own.subtotals | pooled.subtotals | self._named_subtotals(role, parts)).intersection(parts)
        subtotals = subtotals if len(subtotals) < len(parts) else frozenset()
        kept = {label: each for label, each in parts.items() if label not in subtotals}
        total = self._of_bands(column, kept) if role == r.AGE else added(kept.values(), column)
        if subtotals:
            names = ", ".join(map(repr, sorted(subtotals)[:5])) + ", …" * (len(subtotals) > 5)
            message = f"In {column!r}, these overlap others and were not added: {names}."
            total = total.warned("total_found", message, column=column, not_added=sorted(subtotals)[:5])
        holder = min(holders_among(kept), default=None) if role == r.PLACE else None
        if (doubt := own.doubt or pooled.doubt or holder) in kept:
            return self._in_doubt(total, column, str(doubt))
        return self._as_count(total, column)

    def _gather(self, groups: Groups, reduce: Callable[[str], Sum]) -> Parts:
        """The sum for each label. Of very many labels, the smallest are pooled as _THE_REST, to bound memory."""
        most = max(200, _MOST_CELLS // (5 * len(self.days) or 1))
        if len(groups) <= most:
            return {label: reduce(label) for label in groups}
        ranked = sorted(groups, key=lambda label: -self._units.sizes[groups[label]].sum())
        rest = reduce(ranked[most])
        for first in range(most + 1, len(ranked), most):
            rest = added([rest, *map(reduce, ranked[first : first + most])])
        return {label: reduce(label) for label in ranked[:most]} | {_THE_REST: rest}

    def _named_total(self, column: str, role: str, groups: Groups, reduce: Callable[[str], Sum]) -> Sum | None:
        """The part whose label, such as "Total", says that it is the whole, unless its numbers say otherwise."""

        def names(label: str) -> list[str]:
            """A code may have its name beside it, and a lone row that is blank here may say "Total" elsewhere."""
            units = groups[label]
            columns = self._labels if not label and len(units) == 1 else self._aliases(column)
            return [label, *(self._labels[each][units[0]] for each in columns if self._roles[each] == role)]

        totals = [label for label in groups if any(map(w.TOTAL.names, names(label)))]
        totals = [label for label in totals if role == r.PLACE or not w.WHOLE_PLACE.names(label)]
        country = country_among(groups) if role == r.PLACE and not totals else None
        if country is None and not totals:
            return None
        parts = {label: reduce(label) for label in totals or [str(country)]}
        label, total = max(parts.items(), key=lambda item: item[1].size)
        others = [unit for each, units in groups.items() if each not in parts for unit in units]
        if others and not self._chosen.ratio and not self._chosen.fractions:
            largest = self._units.one(others[int(self._units.sizes[others].argmax())])
            both = (total.present > 0) & (largest.present > 0)
            plausible = np.abs(total.values[both]).sum() >= 0.8 * np.abs(largest.values[both]).sum()
            if role not in r.PARTS and w.SO_FAR.names(label) and total.gap(self._units.plainly(others)) > 0.35:
                return None  # it may be a running total beside new counts
            if country is not None and not peers(groups):  # a town may bear a country's name
                plausible &= total.size >= 0.25 * self._units.sizes[others].sum()
            if not plausible:
                stated = column in self._chosen.summable or country is not None
                return None if stated or role not in r.PARTS else self._in_doubt(total, column, label)
        if country is not None:
            message = f"{label!r} is the country that holds the others in {column!r}."
            total = total.warned("total_found", message, column=column, label=label)
        return total.standing_for(column, label)

    def _named_subtotals(self, role: str, labels: Collection[str]) -> set[str]:
        named = {each for each in labels if w.SUBTOTAL.within(each) and names_all(each) and not w.TOTAL.names(each)}
        named |= {each for each in labels if w.OF_WHICH.within(each)}
        return named | (groups_among(labels) if role == r.PLACE else set())

    def _judged_here(self, column: str, role: str, groups: Groups, parts: Parts, pooled: Verdict) -> Verdict:
        """Look for a total among these parts alone, for labels on which the whole table's verdict was silent."""
        if self._chosen.ratio or pooled.total is not None or pooled.seen >= parts.keys():
            return Verdict()
        units = [unit for own in groups.values() for unit in own]
        holders = [labels for each, labels in self._labels.items() if self._roles[each] == r.PLACE and each != column]
        inherited = {w.plain(own[units[0]]) for own in holders if all(own[unit] == own[units[0]] for unit in units)}
        inherited = {each for each in inherited if not each.isdigit()}
        within_one = len(units) < len(self._asked)  # of many such splits, some match by chance
        hints = hints_for(role, parts, inherited, within_one or (role == r.PLACE and self._is_nested(column)))
        if len(parts) == 2 and w.CODE.within(column):  # one place under two codes
            (first, a), (_, b) = parts.items()
            if a.gap(b) == 0:
                return Verdict(total=first)
        hints = replace(hints, parts={*hints.parts, *pooled.seen, _THE_REST})
        kept = [each for each in parts if each not in self._named_subtotals(role, parts)]
        for label in (each for each in parts if each not in kept and kept and role in r.PARTS):
            if w.SUBTOTAL.within(label) and parts[label].gap(added(parts[each] for each in kept)) < 0.15:
                return Verdict(total=label)
        return find_total(kept, np.array([parts[each].known for each in kept]), hints) if len(kept) > 1 else Verdict()

    def _of_bands(self, column: str, parts: Parts) -> Sum:
        """Add up age bands. If they overlap, use a subset that holds everyone once, which may differ between days."""
        bands = {label: band for label in parts if (band := band_of(label))}
        if bands and (worded := [each for each in parts if each not in bands and w.AGE_IN_WORDS.within(each)]):
            cause = f"{worded[0]!r} in {column!r} may overlap other ages."
            choose, add_up = suggest("where", lead="with"), suggest("sum_over", [column], lead="give")
            remedy = f"Choose some {choose}, from: {self._choices(column)}. Or {add_up}."
            return self._doubted(added(parts.values(), column), column, "/where", cause, remedy, [choose, add_up])
        years = {each: (float(each), float(each)) for each in parts if bands and each.isdecimal() and int(each) < 99}
        bands |= years
        if len(bands) > 150 or not any(overlap(a, b) for a, b in combinations(bands.values(), 2)):
            return added(parts.values(), column)
        whole = max(bands, key=lambda label: (bands[label] == (0, np.inf), parts[label].size))
        if bands[whole] == (0, np.inf):
            return parts[whole].standing_for(column, whole)
        labels, present = list(bands), np.array([parts[each].present > 0 for each in bands])
        patterns, kinds = np.unique(present, axis=1, return_inverse=True)
        used = np.zeros_like(present)
        for kind, pattern in enumerate(patterns.T):
            here = {label: bands[label] for label, given in zip(labels, pattern, strict=True) if given}
            if (chosen := tiling(here) if here else []) is None:
                choose = suggest("where", lead="with")
                detail = f"The ages in {column!r} overlap. Choose some {choose}, from: {self._choices(column)}."
                return added(parts.values(), column).refused(Fault("/where", detail, self._details(column, [choose])))
            used[np.ix_(np.isin(labels, chosen), kinds == kind)] = True
        kept = [parts[label].only_on(days) for label, days in zip(labels, used, strict=True) if days.any()]
        unbanded = [each for label, each in parts.items() if label not in bands and not names_all(label)]
        only = labels[int(used.any(axis=1).argmax())]
        total = (
            kept[0].standing_for(column, only) if len(kept) == 1 and not unbanded else added(kept + unbanded, column)
        )
        dropped = [label for label, days in zip(labels, present & ~used, strict=True) if days.any()]
        message = f"In {column!r}, these overlap other ages and were not added: {', '.join(map(repr, dropped[:8]))}."
        return total.warned("total_found", message, column=column, not_added=dropped[:8]) if dropped else total

    def _one_level(self, column: str, groups: Groups, levels: Parts) -> Sum:
        ranked = sorted(levels, key=lambda each: (-levels[each].size, len(groups.get(each, ()))))
        region, largest = self._chosen.region, levels[ranked[0]]
        whole = [each for each in ranked if all(self._roles[own] != r.PLACE for own in levels[each].summed_over)]
        if not (r.are_levels(levels) or largest.gap(levels[ranked[1]]) <= 0.15):
            return self._not_parts(added(levels.values(), column), column)
        if region and any(levels[each].size and levels[whole[0]].gap(levels[each]) > 0.02 for each in whole):
            choices = "; ".join(f"{region}, {each}" for each in whole)
            detail = f"{region!r} is at several levels, with different values. Say which: {choices}."
            return largest.refused(Fault("/region", detail, choices_among([f"{region}, {each}" for each in whole])))
        # A level that is one published figure is better than a sum of parts, unless it is only one of the parts.
        own = [each for each in whole if self._chosen.ratio or region or levels[each].gap(largest) <= 0.15]
        label = (own or ranked)[0]
        message = f"The levels in {column!r} repeat one another, so only {label!r} was used."
        return levels[label].standing_for(column, label).warned("total_found", message, column=column, label=label)

    def _found(self, column: str, label: str, total: Sum) -> Sum:
        message = f"{_shown(label)} matches the sum of the others in {column!r}, so it was taken as their total."
        return total.standing_for(column, label).warned("total_found", message, column=column, label=label)

    def _choices(self, column: str) -> str:
        labels = self._asked_labels(column)
        return ", ".join(repr(each[:60]) for each in labels[:30]) + f", … ({len(labels)} in all)" * (len(labels) > 30)

    def _details(self, column: str, settings: list[Setting]) -> Details:
        """The facts of a doubt about adding up a column."""
        return {"column": column, **choices_among(self._asked_labels(column)), "settings": settings}

    def _doubted(
        self,
        total: Sum,
        column: str,
        pointer: str,
        cause: str,
        remedy: str,
        settings: list[Setting],
        sure: bool = False,
    ) -> Sum:
        """Refuse a sum over a column, or only warn of it. `settings` are those that the remedy names."""
        details = self._details(column, settings)
        if self._table.sums_in_doubt and not sure:
            return total.warned("sum_in_doubt", f"{cause} They were added up. {remedy}", pointer, **details)
        return total.refused(Fault(pointer, f"{cause} {remedy}", details))

    def _not_parts(self, total: Sum, column: str) -> Sum:
        cause = f"The rows differ in {column!r}, and nothing shows that its values are parts of one count."
        choose, add_up = suggest("where", {column: None}, lead="with"), suggest("sum_over", [column], lead="give")
        remedy = f"Choose {choose}, from: {self._choices(column)}. If they are parts, {add_up}."
        has_ratios = any(map(w.names_a_ratio, self._asked_labels(column)[:100]))
        return self._doubted(total, column, "/where", cause, remedy, [choose, add_up], sure=has_ratios)

    def _in_doubt(self, total: Sum, column: str, label: str) -> Sum:
        cause = f"{_shown(label)} in {column!r} may be a total of others, or one of the parts."
        choose, add_up = suggest("where", {column: label}, lead="Give"), suggest("sum_over", [column])
        remedy = f"{choose} to take it alone, several values to add those, or {add_up}."
        return self._doubted(total, column, "/where", cause, remedy, [choose, add_up])

    def _as_count(self, total: Sum, column: str) -> Sum:
        """Refuse a sum over a column, if it is not of counts."""
        chosen, placed = self._chosen, self._roles[column] == r.PLACE
        if column not in total.summed_over or column in chosen.summable or not (chosen.ratio or chosen.fractions):
            return total
        what = "is a ratio, which" if chosen.ratio else "is not whole, so it may be a ratio, which"
        cause = f"{chosen.name!r} {what} cannot be summed over {column!r}."
        choose, add_up = suggest("where", {column: None}, lead="with"), suggest("sum_over", [column], lead="give")
        if placed:
            pointer, choice, settings = "/region", "Give one region", [add_up]
        else:
            pointer, choice, settings = "/where", f"Choose one {choose}", [choose, add_up]
        remedy = f"{choice}, from: {self._choices(column)}. If it does add up, {add_up}."
        return self._doubted(total, column, pointer, cause, remedy, settings, sure=chosen.ratio)
