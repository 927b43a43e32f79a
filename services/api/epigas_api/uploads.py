"""Receiving the files of POST /v1/datasets into a temporary folder, and having them read.

The reading itself is `epigas.datasets`'s. Small files are read in a thread, and others in a subprocess, so that neither
their time nor their memory weighs on the API.
"""

import asyncio
import hashlib
import json
import shutil
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from epigas.datasets import isolated
from epigas.datasets.files.content import is_packed
from epigas.errors import InputError
from epigas.schema.datasets import Dataset, ReadOptions
from epigas_api.intake import stream_body
from epigas_api.programs import output_of
from epigas_api.service import service_of

# These are chosen by judgement.
_SMALL_UPLOAD_BYTES = 100_000  # Less than this is read sooner than a process can start.
_READ_TIMEOUT_SECONDS = 120  # It bounds how long one upload can hold one of the few threads for large files.
_FORM_OVERHEAD_BYTES = 65_536  # A form's boundaries and headers may add this to the limit on an upload.
# These bound the work that a form can cause. A field that is not a file is parsed only to be refused by its name.
_MAX_FILES = 100
_MAX_OTHER_FIELDS = 10
_MAX_FILENAME_LENGTH = 300


@dataclass(frozen=True)
class Upload:
    """Files that have been received, and not yet read. To *read* them is to parse them into tables of counts."""

    folder: Path  # It holds the files as 0, 1, …, so that no client's name for one is used as a path.
    filenames: list[str]  # as the client gave them
    options: ReadOptions
    max_bytes: int

    def fingerprint(self) -> str:
        """Give a text that is equal for the same files and options, to recognise an upload that is sent again.

        A hash of the body would not do, since a client picks a new separator for each multipart form.
        """
        digests = []
        for index in range(len(self.filenames)):
            with (self.folder / str(index)).open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        return json.dumps([self.filenames, digests, self.options.model_dump(exclude_defaults=True)])

    async def read(self, request: Request) -> tuple[Dataset, list[bytes]]:
        """Read the files. Returns the dataset's description, and its data tables packed for the store."""
        threads = service_of(request).threads
        if self._is_small():
            return await threads.small_files.run(request, self._read_here)
        return await threads.large_files.run(request, self._read_in_subprocess)

    def _is_small(self) -> bool:
        paths = list(self.folder.iterdir())
        if sum(path.stat().st_size for path in paths) >= _SMALL_UPLOAD_BYTES:
            return False
        # A compressed file may unpack to any size.
        return not any(is_packed(path.read_bytes()) for path in paths)

    def _read_here(self) -> tuple[Dataset, list[bytes]]:
        return isolated.read_folder(self.folder, self.filenames, self.options, self.max_bytes)

    def _read_in_subprocess(self) -> tuple[Dataset, list[bytes]]:
        command = isolated.command(self.folder, self.filenames, self.options, self.max_bytes)
        output = output_of(command, _READ_TIMEOUT_SECONDS)
        return isolated.collect(self.folder, output)


@asynccontextmanager
async def receive_upload(request: Request, options: ReadOptions) -> AsyncIterator[Upload]:
    """Save the files of a multipart form, or a raw body as one file. They are deleted when the block ends."""
    max_bytes = service_of(request).settings.max_upload_bytes
    with tempfile.TemporaryDirectory(prefix="epigas-upload-", ignore_cleanup_errors=True) as folder_name:
        folder = Path(folder_name)
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            body = stream_body(request, max_bytes + _FORM_OVERHEAD_BYTES, "max_upload_bytes")
            filenames = await _save_form(request, body, folder)
        else:
            filenames = [options.filename or "upload"]
            with (folder / "0").open("wb") as file:
                async for piece in stream_body(request, max_bytes, "max_upload_bytes"):
                    file.write(piece)
        yield Upload(folder, filenames, options, max_bytes)


async def _save_form(request: Request, body: AsyncGenerator[bytes], folder: Path) -> list[str]:
    """Save each file of a multipart form in the folder, and return their names."""
    try:
        form = await MultiPartParser(request.headers, body, max_files=_MAX_FILES, max_fields=_MAX_OTHER_FIELDS).parse()
    except (MultiPartException, ValueError) as error:
        raise InputError("/files", f"The multipart body cannot be read: {error}") from None
    filenames = []
    try:
        for index, (field, value) in enumerate(form.multi_items()):
            if not isinstance(value, UploadFile):
                raise InputError("/files", f"The form's field {field[:50]!r} is not a file. Options go in the query.")
            filename = value.filename or f"upload {index + 1}"
            filenames.append(filename[:_MAX_FILENAME_LENGTH])
            await asyncio.to_thread(_save_file, value.file, folder / str(index))
    finally:
        await form.close()
    if not filenames:
        raise InputError("/files", "Send at least one file, in the form's field `files`.")
    return filenames


def _save_file(source: BinaryIO, path: Path) -> None:
    with path.open("wb") as file:
        shutil.copyfileobj(source, file)
