"""Reading small files in this process."""

import pytest

from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import read_series
from epigas.datasets.reader import read_files
from epigas.datasets.table import unpack_tables
from epigas.errors import InputError
from epigas.schema.datasets import ReadOptions


class Upload:
    def __init__(self, *contents, names=("data.csv",), most=1 << 24, **options):
        files = [
            (name, each.encode() if isinstance(each, str) else each) for name, each in zip(names, contents, strict=True)
        ]
        self.dataset, tables = read_files(files, ReadOptions(**options), most)
        self.tables = unpack_tables([part for table in tables for part in table.pack()])
        self.reading = self.dataset.files[0]
        self.codes = [warning.code for warning in self.dataset.warnings]
        self.kinds = {measure.name: measure.kind for measure in self.dataset.measures}

    def series(self, measure=None, region=None, sum_over=(), kind=None, **where):
        where = {column: own if isinstance(own, list) else [str(own)] for column, own in where.items()}
        return read_series(self.tables, measure, Selection(region, where, sum_over, kind))

    def values(self, *arguments, **fields):
        return self.series(*arguments, **fields).values

    def refusal(self, *arguments, **fields):
        with pytest.raises(InputError) as caught:
            self.series(*arguments, **fields)
        return ": ".join(caught.value.errors[0])

    def warnings(self, *arguments, **fields):
        return [warning.code for warning in self.series(*arguments, **fields).warnings]

    def dates(self, measure=None, region=None):
        return [day.isoformat() for day in self.series(measure, region).dates]


def refused(*contents, **options):
    with pytest.raises(InputError) as caught:
        Upload(*contents, **options)
    return caught.value.errors[0]


def long(**places):
    rows = (
        f"2021-03-0{day},{place.replace('_', ',')},{value}\n"
        for place, values in places.items()
        for day, value in enumerate(values, 1)
    )
    return "".join(rows)
