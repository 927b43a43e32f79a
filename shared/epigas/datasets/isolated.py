"""Reading large files in a process of their own, so that neither their time nor their memory weighs on the API.

The folder holds the files as 0, 1, …; the program adds the parts of the dataset, and prints the outcome.
"""

import gc
import json
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

from epigas.datasets.reader import read_files
from epigas.errors import Fault, InputError, TooLargeError
from epigas.schema.datasets import Dataset, ReadOptions

_MOST_MEMORY = 8 << 30


def read_folder(folder: Path, names: list[str], options: ReadOptions, most_bytes: int) -> tuple[Dataset, list[bytes]]:
    files = [(name, (folder / str(place)).read_bytes()) for place, name in enumerate(names)]
    dataset, tables = read_files(files, options, most_bytes)
    return dataset, [part for table in tables for part in table.pack()]


def command(folder: Path, names: list[str], options: ReadOptions, most_bytes: int) -> list[str]:
    (folder / "order").write_text(json.dumps([names, options.model_dump(), most_bytes]))
    return [sys.executable, "-P", "-m", __name__, str(folder)]


def collect(folder: Path, output: bytes) -> tuple[Dataset, list[bytes]]:
    if not output:
        raise InputError("/files", "The file could not be read within the time and memory allowed. Send a part of it.")
    outcome = json.loads(output)
    if "errors" in outcome:
        raise (TooLargeError if outcome["too_large"] else InputError).of(Fault(*outcome["errors"][0]))
    return Dataset.model_validate(outcome["dataset"]), [
        (folder / f"part{i}").read_bytes() for i in range(outcome["parts"])
    ]


def _main(folder: Path) -> None:
    os.nice(5)
    gc.disable()  # millions of rows are made and freed, with no cycles among them
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    names, options, most_bytes = json.loads((folder / "order").read_text())
    try:
        dataset, parts = read_folder(folder, names, ReadOptions(**options), most_bytes)
    except InputError as error:
        faults = [(fault.pointer, fault.detail, fault.details) for fault in error.errors]
        print(json.dumps({"errors": faults, "too_large": isinstance(error, TooLargeError)}))
        return
    for place, part in enumerate(parts):
        (folder / f"part{place}").write_bytes(part)
    print(json.dumps({"dataset": dataset.model_dump(mode="json"), "parts": len(parts)}))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
