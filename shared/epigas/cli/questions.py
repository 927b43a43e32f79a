"""The commands that answer a question: `epigas run`, `epigas forecast` and `epigas rt`.

Typer makes each command's flags and `--help` from its function's signature and docstring. The functions turn those
flags into a request, and `cli/run.py` answers it. That module is imported only once a command runs, so that `--help`
stays quick.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epigas.cli.failing import plain_errors
from epigas.cli.flags import errors_in_flags, in_flags
from epigas.errors import LONGEST_QUOTE, EpigasError

# The arguments and flags that several commands share.
Url = Annotated[
    str | None, typer.Option(help="A service to ask, with any key in EPIGAS_KEY.", show_default="this process")
]
Output = Annotated[
    list[Path] | None, typer.Option("--output", "-o", help="A .json, .csv or .html file to write. Repeat it for more.")
]
Wide = Annotated[bool, typer.Option("--wide", help="Write CSV with a column for each series, for a spreadsheet.")]
Files = Annotated[list[Path], typer.Argument(help="Counts as they were published: CSV, Excel, JSON or Parquet.")]
Measure = Annotated[str | None, typer.Option(help="The column of counts.", show_default="the only one, or cases")]
Kind = Annotated[
    str | None, typer.Option(help="What the counts are: new, cumulative or current.", show_default="as the file shows")
]
Where = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Selects rows. Repeat it for more columns or values.")
]
Read = Annotated[
    list[str] | None,
    typer.Option(metavar="OPTION=VALUE", help="How to read the file, as in day_first=true or sheet=2."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Sets any field of the request, as in runs=100 or model.r0=3."),
]


def run(
    request: Annotated[Path, typer.Argument(help="A JSON or YAML file with a scenario or another request.")],
    url: Url = None,
    output: Output = None,
    route: Annotated[
        str | None, typer.Option(help="The route, such as simulations.", show_default="told from the fields")
    ] = None,
    settings: Set = None,
    wide: Wide = False,
) -> None:
    """Answer a request, and print its summary. Ctrl-C cancels it."""
    from epigas.cli.request_file import read_request
    from epigas.cli.run import Outputs, answer

    with plain_errors():
        request_file = read_request(request, _name_value_pairs(settings, "--set"))
        outputs = Outputs(output or [], wide, request_file.title)
        outputs.check([request, *request_file.data_files])
        answer(route or request_file.route, request_file.request, keywords={}, url=url, outputs=outputs)


def forecast(
    files: Files,
    region: Annotated[
        list[str] | None, typer.Option(help="A region, or total. Repeat it for more.", show_default="each of them")
    ] = None,
    measure: Measure = None,
    kind: Kind = None,
    where: Where = None,
    horizon: Annotated[int | None, typer.Option(help="How many periods ahead.", show_default="four weeks")] = None,
    period: Annotated[str | None, typer.Option(help="week sums daily counts.", show_default="the file's")] = None,
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="Use only the counts up to this date.")] = None,
    backtest: Annotated[int | None, typer.Option(help="Also score forecasts from this many earlier periods.")] = None,
    read: Read = None,
    settings: Set = None,
    url: Url = None,
    output: Output = None,
    wide: Wide = False,
) -> None:
    """Forecast the next weeks from a file of counts."""
    fields = {
        "regions": region or None,
        "measure": measure,
        "kind": kind,
        "horizon": horizon,
        "period": period,
        "as_of": as_of,
        "backtest": backtest,
    }
    with plain_errors(), errors_in_flags():
        _answer_from_counts("forecasts", files, fields, where, read, settings, url, output, wide)


def rt(
    files: Files,
    region: Annotated[list[str] | None, typer.Option(help="One region.", show_default="the total")] = None,
    measure: Measure = None,
    kind: Kind = None,
    where: Where = None,
    generation_time: Annotated[
        float | None, typer.Option(help="The mean days from one infection to those that it causes.", show_default="5")
    ] = None,
    generation_sd: Annotated[
        float | None, typer.Option(help="Its standard deviation, in days.", show_default="half the mean")
    ] = None,
    read: Read = None,
    settings: Set = None,
    url: Url = None,
    output: Output = None,
    wide: Wide = False,
) -> None:
    """Estimate Rt, and whether cases are growing, from a file of counts."""
    # --region is a list only so that a second one can be refused. Otherwise Typer would silently keep the last.
    fields: dict[str, Any] = {"region": region[0] if region else None, "measure": measure, "kind": kind}
    with plain_errors(), errors_in_flags():
        if len(region or ()) > 1:
            raise EpigasError("rt takes one --region at a time.")
        if generation_time is None and generation_sd is not None:
            raise EpigasError("--generation-sd also needs --generation-time.")
        if generation_sd is None:
            fields["generation_time"] = generation_time  # a number alone is the mean, and None asks for the default
        else:
            fields["generation_time"] = {"mean": generation_time, "sd": generation_sd}
        _answer_from_counts("rt", files, fields, where, read, settings, url, output, wide)


def _answer_from_counts(
    route: str,
    files: list[Path],
    fields: dict[str, Any],
    where: list[str] | None,
    read: list[str] | None,
    settings: list[str] | None,
    url: str | None,
    output: list[Path] | None,
    wide: bool,
) -> None:
    """Answer `forecast` or `rt`. `fields` has the request's fields from the command's own flags, None where unset."""
    from epigas.cli.request_file import apply_settings
    from epigas.cli.run import Outputs, answer

    subject = "Rt" if route == "rt" else "Forecast"
    outputs = Outputs(output or [], wide, title=f"{subject} from {files[0].name}")
    outputs.check(files)

    keywords = {name: value for name, value in fields.items() if value is not None}
    if where:
        keywords["where"] = _labels_by_column(where)
    if read:
        keywords["read"] = _read_options(read)
    apply_settings(keywords, _name_value_pairs(settings, "--set"))
    answer(route, files, keywords, url, outputs, reword=in_flags)


def _labels_by_column(where: list[str]) -> dict[str, list[str]]:
    """The request's `where`, from the `--where` flags. A column that is named again gains another label."""
    labels: dict[str, list[str]] = {}
    for column, label in _name_value_pairs(where, "--where"):
        labels.setdefault(column, []).append(label)
    return labels


def _read_options(read: list[str]) -> dict[str, Any]:
    """The options for reading a file, from the `--read` flags."""
    options: dict[str, Any] = {}
    for name, value in _name_value_pairs(read, "--read"):
        if name.endswith("_columns"):  # these options are lists, to which each flag adds a header
            options.setdefault(name, []).append(value)
        else:
            options[name] = value
    return options


def _name_value_pairs(arguments: list[str] | None, flag: str) -> list[tuple[str, str]]:
    """Split each NAME=VALUE that was given to a repeatable flag, at its first equals sign."""
    pairs = []
    for argument in arguments or ():
        name, equals_sign, value = argument.partition("=")
        if not (name and equals_sign):
            raise EpigasError(f"Write {flag} as NAME=VALUE, and not as {name[:LONGEST_QUOTE]!r}.")
        pairs.append((name, value))
    return pairs
