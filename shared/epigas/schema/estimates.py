"""The requests and results of two estimates that follow directly from a dataset, with no model to fit.

`POST /v1/rates` solves the SIR equations for the transmission and recovery rates at each date, from counts of the
infectious and the removed. `POST /v1/critical-density` estimates Dickson's (2020) critical density, the density of
people below which cases decline, from how often outbreaks died out early in regions of each density.

In the rates, N is the population, and a prime is a derivative in time. In Dickson's model an introduction dies out
with probability 1 / R0, which is the critical density over the region's own. That is why a density times the share of
outbreaks that ended estimates it. A *horizon* is the number of days after a region's first case at which that share is
counted. A dataset's *measures* are its columns of numbers.
"""

import datetime
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from epigas.schema.base import WHOLE, Amount, Interval, Name, Notice, Positive, Request, Result, Tabular, Whole
from epigas.schema.datasets import Headers, Text, Where
from epigas.tables import Row

# Both are chosen by judgement, to lie beyond real use. Each horizon adds a table of bins to the result.
_MOST_DAYS = 10_000  # about 27 years
_MOST_HORIZONS = 50

Days = Annotated[Whole, Field(ge=1, le=_MOST_DAYS), WHOLE]


class RatesRequest(Request):
    """Counts of the infectious and the removed, from which SIR's rates follow directly."""

    dataset: Name
    """The id of an uploaded dataset."""
    region: Text | None = None
    """Its region; by default the total."""
    where: Where | None = None
    """Selects its rows by any columns, as in `{"sexe": 0}`."""
    sum_over: Headers | None = None
    """Its columns whose values are parts of one count, though nothing in the file shows it."""
    population: Positive
    """The people in that region."""
    window: Days = 7
    """The days in each centred running mean."""
    infectious: Text = "active"
    """The measure that counts those now infectious."""
    removed: Text = "removed"
    """The measure that counts the recovered and the dead."""


class Rates(Tabular):
    """SIR's rates over time. A value is null where its window is incomplete or nobody is infectious."""

    dates: list[datetime.date] | None
    """The dates; null if the dataset has day numbers."""
    time: list[float] | None
    """The day numbers, if the dataset has those."""
    transmission_rate: list[float | None]
    """β = −N S′ / (S I), per day."""
    recovery_rate: list[float | None]
    """γ = R′ / I, per day."""
    rt: list[float | None]
    """β S / (γ N)."""
    warnings: list[Notice]
    """What a reader of this answer should know."""

    def rows(self) -> Iterator[Row]:
        """A row for each date or day number."""
        time_column = "time" if self.dates is None else "date"
        for index, time in enumerate(self.dates or self.time or []):
            yield {
                time_column: time,
                "transmission_rate": self.transmission_rate[index],
                "recovery_rate": self.recovery_rate[index],
                "rt": self.rt[index],
            }


class DensityTable(Request):
    """An uploaded table of regions."""

    dataset: Name
    """Its id."""
    measure: Text | None = None
    """Its column of densities; by default, the one whose header says so."""


class CriticalDensityRequest(Request):
    """Regional case counts, with each region's density."""

    dataset: Name
    """The id of an uploaded dataset with counts by region."""
    measure: Text | None = None
    """Its measure; by default the only one, or `cases`."""
    where: Where | None = None
    """Selects its rows by any columns, as in `{"sexe": 0}`."""
    sum_over: Headers | None = None
    """Its columns whose values are parts of one count, though nothing in the file shows it."""
    densities: Annotated[dict[Text, Amount], Field(min_length=1)] | DensityTable | Name
    """People per unit of area by region name or code; or an uploaded table, or just its id."""
    plateau: Days = 20
    """The days without a new case after which an outbreak has ended."""
    horizons: Annotated[list[Days], Field(min_length=1, max_length=_MOST_HORIZONS)] = [30, 50, 70, 100]
    """The days after a region's first case by which to judge whether it ended."""
    bin_width: Positive = 1
    """The width of a bin, in people per unit of area."""
    max_density: Positive = 50
    """The density from which regions are left out."""

    @property
    def density_dataset(self) -> str | None:
        """The id of the uploaded table of densities, if there is one."""
        if isinstance(self.densities, DensityTable):
            return self.densities.dataset
        return self.densities if isinstance(self.densities, str) else None


class DensityBin(Result):
    """The regions of about one density."""

    low: float
    """The least density in it."""
    high: float
    """The density at which the next bin starts."""
    regions: int
    """Its regions that were followed to the horizon."""
    ended: int
    """Those whose outbreak had ended."""
    share: float | None
    """Their share; null if it has no regions."""
    critical_density: float | None
    """Its mean density times that share, in people per unit of area."""


class Horizon(Result):
    """The outbreaks that had ended by one day after their first case."""

    horizon: int
    """That day."""
    regions: int
    """The regions in all bins."""
    ended: int
    """Those whose outbreak had ended."""
    critical_density: Interval
    """The value that makes the outcomes likeliest, if each region ends with chance min(1, value / density)."""
    # `critical_density` can never exceed the density of the sparsest region whose outbreak went on, so one region can
    # decide it. This second estimate, by the method of moments, is a check on that.
    matched_density: float | None
    """The value at which the expected number of ends is the observed one. Single regions sway it far less."""
    bins: list[DensityBin]
    """Every bin from 0 to `max_density`."""


class CriticalDensity(Tabular):
    """Dickson's estimate of the critical density, in people per unit of area."""

    horizons: list[Horizon]
    """One entry for each horizon."""
    unmatched: list[str]
    """The dataset's regions that have no density."""
    unmatched_densities: list[str]
    """The names among the densities that are no region of the dataset."""
    warnings: list[Notice]
    """What a reader of this answer should know."""

    def rows(self) -> Iterator[Row]:
        """A row for each bin of density at each horizon."""
        for horizon in self.horizons:
            for density_bin in horizon.bins:
                yield {"horizon": horizon.horizon, **vars(density_bin)}
