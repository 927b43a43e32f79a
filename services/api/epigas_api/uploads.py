"""Receiving uploaded files, and having them read."""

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
from epigas_api.intake import limited
from epigas_api.programs import output_of
from epigas_api.service import service_of

_SMALL_BYTES = 100_000  # less than this is read sooner than a process can start
_MOST_FILES = 100
_READ_SECONDS = 120


@dataclass(frozen=True)
class Upload:
    folder: Path  # which holds the files as 0, 1, …
    names: list[str]
    options: ReadOptions
    most_bytes: int

    def fingerprint(self) -> str:
        """Equal for the same files and options, whatever boundary a form had."""
        digests = []
        for place in range(len(self.names)):
            with (self.folder / str(place)).open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        return json.dumps([self.names, digests, self.options.model_dump(exclude_defaults=True)])

    async def read(self, request: Request) -> tuple[Dataset, list[bytes]]:
        threads, files = service_of(request).threads, list(self.folder.iterdir())
        order = (self.folder, self.names, self.options, self.most_bytes)
        small = sum(each.stat().st_size for each in files) < _SMALL_BYTES
        if small and not any(is_packed(each.read_bytes()) for each in files):
            return await threads.small_files.run(request, isolated.read_folder, *order)
        return await threads.large_files.run(
            request, lambda: isolated.collect(self.folder, output_of(isolated.command(*order), _READ_SECONDS))
        )


@asynccontextmanager
async def received(request: Request, options: ReadOptions) -> AsyncIterator[Upload]:
    most = service_of(request).settings.max_upload_bytes
    with tempfile.TemporaryDirectory(prefix="epigas-upload-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            names = await _receive_parts(request, limited(request, most + 65_536, "max_upload_bytes"), folder)
        else:
            names = [options.filename or "upload"]
            with (folder / "0").open("wb") as file:
                async for piece in limited(request, most, "max_upload_bytes"):
                    file.write(piece)
        yield Upload(folder, names, options, most)


async def _receive_parts(request: Request, body: AsyncGenerator[bytes], folder: Path) -> list[str]:
    try:
        form = await MultiPartParser(request.headers, body, max_files=_MOST_FILES, max_fields=10).parse()
    except (MultiPartException, ValueError) as error:
        raise InputError("/files", f"The multipart body cannot be read: {error}") from None
    try:
        names = []
        for place, (field, part) in enumerate(form.multi_items()):
            if not isinstance(part, UploadFile):
                raise InputError("/files", f"The form's field {field[:50]!r} is not a file. Options go in the query.")
            names.append((part.filename or f"upload {place + 1}")[:300])
            await asyncio.to_thread(_save, part.file, folder / str(place))
    finally:
        await form.close()
    if not names:
        raise InputError("/files", "Send at least one file, in the form's field `files`.")
    return names


def _save(source: BinaryIO, path: Path) -> None:
    with path.open("wb") as file:
        shutil.copyfileobj(source, file)
