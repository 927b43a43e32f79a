"""What a file's bytes are, judged by their content: compressed, a workbook, Parquet, or text in some encoding."""

import codecs
import gzip
import io
import re
import zipfile
import zlib

from charset_normalizer import from_bytes

from epigas.advice import suggest
from epigas.datasets.report import Report
from epigas.errors import TooLargeError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of how often they are met, which settles ties.
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "cp850", "mac_roman"]
_OTHERS = ["cp1251", "cp932", "gb18030", "cp949", "big5", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"]
_PAIRED = ["cp932", "big5", "cp949", "gb18030"]
_UNUSED = re.compile("[\ufffd\uff61-\uff9f\ue000-\uf8ff]")  # what the double-byte encodings make of other text
_NOT_TABLES = {b"%PDF": "a PDF", b"\x89PNG": "a picture", b"\xff\xd8\xff": "a picture"}
_TABLE_NAME = re.compile(r"(?i)\.([ct]sv|txt|dat|tab|xls[xmb]?|ods|(nd|geo)?jsonl?|parquet)$")
_MOST_MEMBERS = 100
PARQUET = b"PAR1"
_ZIP, _GZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_BROKEN = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)


def _read_stray(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


_STRAYS = "epigas.strays"
codecs.register_error(_STRAYS, _read_stray)


def is_packed(data: bytes) -> bool:
    return data.startswith((_ZIP, _GZIP, _OLD_WORKBOOK, PARQUET))


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_WORKBOOK))


def is_json(text: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text) is not None


def unpack(data: bytes, report: Report) -> dict[str, bytes]:
    """The bytes inside any compression. They have a name only if they are files of an archive."""
    try:
        if data.startswith(_GZIP):
            report.reading.format += "gzip+"
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(report.most_bytes + 1)
            _check_size(len(data), report)
        archive = _archive(data, report)
        if archive is None:
            return {"": data}
        report.reading.format += "zip+"
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", name)]
        tables = [name for name in names if _TABLE_NAME.search(name)] or names
        if not 0 < len(tables) <= _MOST_MEMBERS:
            raise report.refusal("files", f"This archive holds {len(names)} files. Unzip it, and send those you need.")
        members = {name: archive.read(name) for name in tables}
        if any(each.startswith(_ZIP) and _archive(each, report) for each in members.values()):
            raise report.refusal("files", "This archive holds another. Unzip it, and send the files you need.")
    except _BROKEN as error:
        if hasattr(error, "errors"):
            raise
        raise report.refusal("files", "The compressed data is cut short or damaged. Send the file again.") from None
    return members


def _archive(data: bytes, report: Report) -> zipfile.ZipFile | None:
    """The data as a zip archive, or None if it is a workbook or no zip. The size of any zip is checked."""
    if not data.startswith(_ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_size(sum(each.file_size for each in archive.infolist()), report)
    if archive.testzip() is not None:  # the sizes that an archive declares must be true
        raise zipfile.BadZipFile
    return None if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()) else archive


def _check_size(size: int, report: Report) -> None:
    if size > report.most_bytes:
        detail = (
            f"Once decompressed, this is over {report.most_bytes:,} bytes (EPIGAS_MAX_UPLOAD_BYTES). Send a part of it."
        )
        raise TooLargeError("/files", f"{report.reading.file}: {detail}")


def decode(data: bytes, report: Report) -> str:
    for start, kind in _NOT_TABLES.items():
        if data.startswith(start):
            raise report.refusal("files", f"This is {kind}. Send CSV or xlsx.")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or report.options.encoding or _detect(data, report)
    # Users of the double-byte encodings add characters of their own, for rare names.
    lenient = {} if report.options.encoding else {"utf-8": _STRAYS, **dict.fromkeys(_PAIRED, "replace")}
    try:
        text = data.decode(encoding, lenient.get(encoding, "strict"))
    except LookupError:
        raise report.refusal(
            "encoding", f"There is no encoding {encoding!r}. Give one such as utf-8 or cp1252."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        option = suggest("encoding")
        detail = f"Line {line} is not valid {encoding}. Give the right {option}."
        raise report.refusal("encoding", detail, line=line, settings=[option]) from None
    report.reading.encoding = encoding
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08\ud800-\udfff]", text[:10_000]):
        option = suggest("encoding")
        raise report.refusal("files", f"This is not text. Send CSV or xlsx, or give its {option}.", settings=[option])
    if re.match(r"\s*(<(?:[!?]|html|head|body|table|div))", text):
        raise report.refusal("files", "This looks like a web page or XML. Send CSV, xlsx, JSON or Parquet.")
    return text


def _detect(data: bytes, report: Report) -> str:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    accented = _accented_lines(data)
    tried = accented.decode(errors="replace")
    if 3 * tried.count("\ufffd") < sum(not each.isascii() for each in tried):
        message = "This is UTF-8 apart from a few bytes, which were read as cp1252."
        report.warn("encoding_guessed", message, "encoding", encoding="utf-8")
        return "utf-8"
    found: dict[bytes, None] = {}
    for match in re.finditer(rb"[A-Za-z \x80-\xff]{0,40}[\x80-\xff][@-z \x80-\xff]{0,60}", accented):
        found[match[0]] = None
    sample = b"\n".join(found)
    encoding = _likeliest(sample, data)
    shown = next(word for word in next(iter(found)).decode(encoding, "replace").split(" ") if not word.isascii())
    advice = suggest("encoding", lead="give")
    message = f"This is not UTF-8, so it was read as {encoding}. If {shown!r} looks wrong, {advice}."
    report.warn("encoding_guessed", message, "encoding", encoding=encoding, example=shown, settings=[advice])
    return encoding


def _accented_lines(data: bytes) -> bytes:
    pieces: list[bytes] = []
    position = 0
    high = re.compile(rb"[\x80-\xff]")
    while len(pieces) < 300 and (match := high.search(data, position)):
        start = max(position, data.rfind(b"\n", position, match.start()), match.start() - 100)
        end = data.find(b"\n", match.start(), match.start() + 300)
        position = end if end > 0 else match.start() + 300
        pieces.append(data[start:position])
    return b"\n".join(pieces)


def _likeliest(sample: bytes, data: bytes) -> str:
    """The likeliest legacy encoding.

    In Latin scripts, accented letters stand alone among ASCII ones; in the others, whole words are not ASCII.
    """
    runs = re.findall(rb"[\x80-\xff]+", sample)
    latin = sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs)) / 3
    if latin:
        ranked = sorted(_LATIN, key=lambda name: _oddities(sample.decode(name, "replace")))
    else:
        # Text in an alphabet hardly ever falls into valid pairs of bytes throughout.
        odd = {name: len(_UNUSED.findall(sample.decode(name, "replace"))) for name in _PAIRED}
        paired = [name for name in _PAIRED if odd[name] <= len(sample) / 100 and len(runs) > 5]
        if len(paired) == 1:
            return paired[0]
        choices = paired or _OTHERS
        ranked = [each.encoding for each in from_bytes(sample, cp_isolation=choices)] + choices + _OTHERS
    for name in ranked:
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def _oddities(text: str) -> int:
    """Symbols inside words, and capitals after small letters: the marks of a wrong code page."""
    count = 5 * text.count("\ufffd")
    for before, here, after in zip(" " + text, text, text[1:] + " ", strict=False):
        if not here.isascii():
            symbol = not here.isalpha() and here not in "\xa0’–—“”«»°²" and (before.isalpha() or after.isalpha())
            count += symbol or (here.isupper() and before.islower()) or here in "ðþÐÞýƒ"
    return count
