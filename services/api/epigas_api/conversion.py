"""Converting a result's JSON to CSV, for formats.py.

Parsing a large result would hold the API's GIL for too long, so for one of those this module is run as a program. Its
input is a file with a line of options as JSON, and then the result. It prints a line of warnings as JSON, and then CSV.
"""

import pkgutil
import sys
import tempfile
from pathlib import Path

from pydantic_core import from_json, to_json

from epigas import schema
from epigas.errors import InputError
from epigas.schema.base import LENIENT, Tabular
from epigas.tables import to_csv

Warnings = list[tuple[str, str]]  # the code and the message of each

# Chosen by judgement. It can be long, since a client that gives up ends the work sooner.
_SUBPROCESS_TIMEOUT_SECONDS = 600


def convert_to_csv(
    result_type: type[Tabular], result_json: bytes, hub_target: str, wide: bool
) -> tuple[bytes, Warnings]:
    """Return a result as CSV, and its warnings, for which CSV has no place.

    With a `hub_target`, which is a forecast hub's name for what is counted, such as "wk inc flu hosp", a forecast takes
    the form that hubs collect. With `wide`, each series is a column.
    """
    result = result_type.model_validate_json(result_json, context=LENIENT)  # Another release may have stored it.
    rows = result.hub_rows(hub_target) if hub_target and isinstance(result, schema.Forecast) else result.rows()
    warnings = [(warning.code, warning.message) for warning in getattr(result, "warnings", [])]
    return to_csv(rows, wide).encode(), warnings


def convert_in_subprocess(
    result_type: type[Tabular], result_json: bytes, hub_target: str, wide: bool
) -> tuple[bytes, Warnings]:
    """Do as `convert_to_csv` does, in a process of its own."""
    from epigas_api.programs import output_of  # The subprocess itself has no need to load this.

    type_name = f"{result_type.__module__}:{result_type.__name__}"
    with tempfile.NamedTemporaryFile(prefix="epigas-result-") as file:
        file.writelines([to_json([type_name, hub_target, wide]), b"\n", result_json])
        file.flush()
        output = output_of([sys.executable, "-P", "-m", __name__, file.name], _SUBPROCESS_TIMEOUT_SECONDS)
    if not output:
        raise InputError(
            "/format", "This result could not be made a table in the time and memory allowed. Take its JSON."
        )
    warnings_json, _, csv = output.partition(b"\n")
    return csv, [(code, message) for code, message in from_json(warnings_json)]


def _main(input_path: Path) -> None:
    options_json, _, result_json = input_path.read_bytes().partition(b"\n")
    type_name, hub_target, wide = from_json(options_json)
    csv, warnings = convert_to_csv(pkgutil.resolve_name(type_name), result_json, hub_target, wide)
    sys.stdout.buffer.writelines([to_json(warnings), b"\n", csv])


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
