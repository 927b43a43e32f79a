"""The advice of `epigas rt` and `epigas forecast` names flags, and not the fields of a request."""

import datetime

import pytest
from typer.testing import CliRunner

from epigas.cli.main import app

DAYS = [datetime.date(2021, 3, 2) + datetime.timedelta(day) for day in range(140)]
TOTALS = "date,cumulative cases\n" + "".join(f"{day},{50 * index}\n" for index, day in enumerate(DAYS))
WEEKLY = "date,new cases\n" + "".join(f"{day},{50 + 17 * index % 13}\n" for index, day in enumerate(DAYS[::7]))
AMBIGUOUS = "date,cases\n01/02/2021,1\n03/05/2021,2\n04/01/2021,3\n"


def labelled(header):
    rows = (
        f"{day},{label},{size + 7 * index % 11}\n"
        for index, day in enumerate(DAYS)
        for label, size in (("p", 9), ("q", 40))
    )
    return f"date,{header},cases\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (TOTALS, "If they are not, give --kind new."),
        (TOTALS, "Give your disease's own with --generation-time."),
        (WEEKLY, "Give --read date_is=start or --read date_is=end."),
        (AMBIGUOUS, "Give --read day_first=true or --read day_first=false."),
        (
            labelled("xyz"),
            "Choose with --where xyz=VALUE, from: 'p', 'q'. If they are parts, give --set 'sum_over=[xyz]'.",
        ),
        (labelled("x yz"), "give --set 'sum_over=[x yz]'."),
        (
            "date,cases\n" + "".join(f"{day},1.{index:03}\n" for index, day in enumerate(DAYS)),
            "give --read decimal_comma",
        ),
    ],
    ids=["kind", "generation time", "upload", "option", "where", "spaced header", "option without a value"],
)
def test_advice_names_flags(tmp_path, text, advice):
    path = tmp_path / "counts.csv"
    path.write_text(text)
    assert advice in CliRunner().invoke(app, ["rt", str(path)]).output
