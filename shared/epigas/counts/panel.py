"""Panel data: the counts of one region or many, on one even grid of reporting periods.

Rt and forecasts both start from a `Panel`. `sources.py` makes it from a request, and `reporting.py` and `cleaning.py`
repair its values.
"""

import datetime
from dataclasses import dataclass, field, replace

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.periods import MONTHS, are_month_ends, days_in, months_later
from epigas.schema.base import Notice
from epigas.schema.notices import warning

# These bound the guess at how many cases lie behind a series of rates, such as cases per 100,000, at its high level,
# which is its 90th percentile. They are chosen by judgement. A guess of too many cases would understate the series'
# noise, and a guess of too few would overstate it.
_HIGH_QUANTILE = 0.9
_FEWEST_CASES_WITH_ZEROS = 20  # the fewest cases at the high level, for a series that touches 0
_FEWEST_CASES_WITHOUT_ZEROS = 2000  # the same for a series that never does, which suggests larger counts
_SMALLEST_SHARE_PER_CASE = 1e-6  # of the high level, so that one tiny value cannot make a series look free of noise
_WHOLE_TOLERANCE = 1e-9  # a value this near a whole number is a count


@dataclass(frozen=True)
class Panel:
    """Counts by period and region, with what they mean and the warnings from reading them."""

    days: Floats  # [period]: the day that labels each, as an ordinal, or as a plain number if there is no calendar
    values: Floats  # [period, region], NaN where missing
    regions: list[str]
    period: str  # as `epigas.periods` names them
    kind: str  # "new" in each period, or "current" at its time; "cumulative" until the totals are differenced
    date_is: str  # whether a period is labelled by its "start" or its "end"
    calendar: bool = True  # whether `days` are dates, as from `date.toordinal`, and not just numbered days
    locations: list[str] = field(default_factory=list)  # each region's code in a forecast hub, or else its name
    warnings: list[Notice] = field(default_factory=list)

    def later(self, days: Floats, periods: int | Ints) -> Floats:
        """The days that come so many periods after these."""
        length = days_in(self.period)
        if length is not None:
            shift = np.round(periods * length) if self.calendar else periods * length
            return np.asarray(days + shift, np.float64)
        months = periods * MONTHS[self.period]
        if are_month_ends(self.days):  # step from the first of the next month, so that the result ends its month too
            return months_later(days + 1, months) - 1
        return months_later(days, months)

    @property
    def ends(self) -> Floats:
        """The last day of each period."""
        return self.days if self.date_is == "end" else self.later(self.days, 1) - 1

    def warned(self, code: str, message: str, pointer: str | None, **details: object) -> "Panel":
        """The same panel, with one more warning."""
        return replace(self, warnings=[*self.warnings, warning(code, message, pointer, **details)])

    def moment(self, index: int) -> datetime.date | float:
        """The date of a period, or its day number if there is no calendar."""
        return as_dates(self.days[index : index + 1])[0] if self.calendar else float(self.days[index])

    def when(self, index: int) -> str:
        """A period's date or day number in words, for a message."""
        return str(self.moment(index)) if self.calendar else f"day {self.days[index]:g}"


def as_dates(days: Floats) -> list[datetime.date]:
    """Turn ordinals into dates, or refuse those that no date can hold."""
    if len(days) and not 1 <= days.min() <= days.max() <= datetime.date.max.toordinal():
        raise InputError("/dates", "This runs outside the years 1 to 9999. Give other dates.")
    return [datetime.date.fromordinal(int(day)) for day in days]


def value_per_case(values: Floats) -> Floats:
    """What one case adds to each region's values[period, region]: 1 for counts, and a guess for rates.

    Dividing by it turns rates into rough counts, whose Poisson noise can then be estimated. A region has rates if most
    of its positive values are fractions. The guess is that its smallest value is one case, within the limits above.
    """
    is_positive = values > 0
    is_fraction = is_positive & (np.abs(values - values.round()) > _WHOLE_TOLERANCE)
    has_rates = is_fraction.sum(axis=0) > is_positive.sum(axis=0) / 2
    per_case = np.ones(values.shape[1])
    for region in np.flatnonzero(has_rates):
        positive = values[is_positive[:, region], region]
        high_level = np.quantile(positive, _HIGH_QUANTILE)
        has_zeros = (values[:, region] == 0).any()
        fewest_cases = _FEWEST_CASES_WITH_ZEROS if has_zeros else _FEWEST_CASES_WITHOUT_ZEROS
        guess = min(positive.min(), high_level / fewest_cases)
        per_case[region] = max(high_level * _SMALLEST_SHARE_PER_CASE, guess)
    return per_case
