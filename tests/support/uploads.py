"""Reading small files in this process."""

import pytest

from epigas.datasets.reader import read_files
from epigas.datasets.series import read_series
from epigas.errors import InputError
from epigas.schema.datasets import ReadOptions


class Upload:
    def __init__(self, *contents, names=("data.csv",), most=1 << 24, **options):
        files = [
            (name, each.encode() if isinstance(each, str) else each) for name, each in zip(names, contents, strict=True)
        ]
        self.dataset, self.tables = read_files(files, ReadOptions(**options), most)
        self.reading = self.dataset.files[0]
        self.codes = [warning.code for warning in self.dataset.warnings]
        self.kinds = {measure.name: measure.kind for measure in self.dataset.measures}

    def series(self, measure=None, region=None):
        return read_series(self.tables, measure, region)

    def values(self, measure=None, region=None):
        return self.series(measure, region).values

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
