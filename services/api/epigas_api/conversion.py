"""Converting a result's JSON to CSV. A large result is converted by running this module as a separate process."""

import pkgutil
import sys
import tempfile
from pathlib import Path

from pydantic_core import from_json, to_json

from epigas import schema
from epigas.errors import InputError
from epigas.schema.base import LENIENT, Tabular
from epigas.tables import to_csv

Warnings = list[tuple[str, str]]  # codes and messages


def convert(kind: type[Tabular], body: bytes, hub_target: str, wide: bool) -> tuple[bytes, Warnings]:
    result = kind.model_validate_json(body, context=LENIENT)
    rows = result.hub_rows(hub_target) if hub_target and isinstance(result, schema.Forecast) else result.rows()
    return to_csv(rows, wide).encode(), [(each.code, each.message) for each in getattr(result, "warnings", [])]


def convert_apart(kind: type[Tabular], body: bytes, hub_target: str, wide: bool) -> tuple[bytes, Warnings]:
    from epigas_api.programs import output_of  # which the program itself has no need to load

    with tempfile.NamedTemporaryFile(prefix="epigas-result-") as file:
        file.writelines([to_json([f"{kind.__module__}:{kind.__name__}", hub_target, wide]), b"\n", body])
        file.flush()
        warnings, _, table = output_of([sys.executable, "-P", "-m", __name__, file.name], 600).partition(b"\n")
    if not warnings:
        raise InputError(
            "/format", "This result could not be made a table in the time and memory allowed. Take its JSON."
        )
    return table, [(code, message) for code, message in from_json(warnings)]


if __name__ == "__main__":
    order, _, given = Path(sys.argv[1]).read_bytes().partition(b"\n")
    name, target, is_wide = from_json(order)
    written, notices = convert(pkgutil.resolve_name(name), given, target, is_wide)
    sys.stdout.buffer.writelines([to_json(notices), b"\n", written])
