"""Receiving uploaded files, and having them read."""

import asyncio
import shutil
import subprocess
import tempfile
from collections.abc import AsyncGenerator
from pathlib import Path
from typing import BinaryIO

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from epigas.datasets import isolated
from epigas.datasets.content import is_packed
from epigas.errors import InputError
from epigas.schema.datasets import Dataset, ReadOptions
from epigas_api.intake import limited
from epigas_api.service import service_of

_SMALL_BYTES = 100_000  # less than this is read sooner than a process can start
_MOST_FILES = 100
_READ_SECONDS = 120


async def read_upload(request: Request, options: ReadOptions) -> tuple[Dataset, list[bytes]]:
    service = service_of(request)
    most = service.settings.max_upload_bytes
    with tempfile.TemporaryDirectory(prefix="epigas-upload-") as name:
        folder = Path(name)
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            names = await _receive_parts(request, limited(request, most + 65_536, "max_upload_bytes"), folder)
        else:
            names = [options.filename or "upload"]
            with (folder / "0").open("wb") as file:
                async for piece in limited(request, most, "max_upload_bytes"):
                    file.write(piece)
        files = list(folder.iterdir())
        small = sum(each.stat().st_size for each in files) < _SMALL_BYTES
        if small and not any(is_packed(each.read_bytes()) for each in files):
            return await service.compute(1, isolated.read_folder, folder, names, options, most)
        async with service.reading:
            return await asyncio.to_thread(_read_in_isolation, folder, names, options, most)


def _read_in_isolation(folder: Path, names: list[str], options: ReadOptions, most: int) -> tuple[Dataset, list[bytes]]:
    try:
        command = isolated.command(folder, names, options, most)
        output = subprocess.run(command, stdout=subprocess.PIPE, timeout=_READ_SECONDS, check=False).stdout
    except subprocess.TimeoutExpired:
        output = b""
    return isolated.collect(folder, output)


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
