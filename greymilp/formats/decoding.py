"""A file's bytes to text: gzip, encodings, line ends and the size limit."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from greymilp.errors import FormatError, LimitError, ModelError, suggestion
from greymilp.limits import MAX_FILE_BYTES
from greymilp.notices import warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_CPLEX_MARK = re.compile(rb"[\\*] ?ENCODING=ISO-8859-1\s")
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip, and Excel before 2007
FROM_A_TABLE = (
    "Load its numbers in Python, as with pandas.read_excel or read_csv, and pass them to "
    "Model.from_arrays or add_constraint. Or write the equations in a .toml file."
)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the name of a file, or of a part of the input, before any refusal of its content."""
    try:
        yield
    except ModelError as error:
        raise FormatError(f"{path}: {error}") from None
    except LimitError as error:
        raise LimitError(f"{path}: {error}") from None


def read_text(path: Path, is_table: bool = False) -> str:
    return text_of(read_bytes(path), is_table)


def text_of(data: bytes, is_table: bool = False) -> str:
    """Return the text of a file that is not empty, with \\n as its line end."""
    text = _decode(data, is_table).replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    if not text or text.isspace():
        raise FormatError("The file is empty. Check that it was saved or copied in full.")
    return text


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, "")
            data = _read_limited(file, "")
    except FileNotFoundError:
        raise FormatError(f"There is no such file.{_nearby_file(path)}") from None
    except OSError as error:
        raise FormatError(f"The file cannot be read: {error.strerror}. Check the path.") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as unpacked:
            return _read_limited(unpacked, " after gunzip")
    except (OSError, EOFError, zlib.error):
        raise FormatError("The gzip data are cut off or damaged. Copy the file again.") from None


def _read_limited(file: io.BufferedIOBase, when: str) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**16):
        size += len(chunk)
        _check_size(size, when)
        chunks.append(chunk)
    return b"".join(chunks)


def _check_size(size: int, when: str) -> None:
    if size > MAX_FILE_BYTES:
        raise LimitError(f"The file is larger than the limit of {MAX_FILE_BYTES:,} bytes{when}.")


def _nearby_file(path: Path) -> str:
    try:
        names = [entry.name for entry in islice(path.parent.iterdir(), 2000)]
    except OSError:
        names = []
    return suggestion(path.name, names) or " Check the path."


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each keyboard character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 8:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return "UTF-8"


def _decode(data: bytes, is_table: bool = False) -> str:
    if data.startswith(WORKBOOK_MARKS):
        advice = "Save its sheet as CSV." if is_table else FROM_A_TABLE
        raise FormatError(
            f"This is a zip archive, which must be unpacked first, or a workbook. {advice}"
        )
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if _CPLEX_MARK.match(data):
            return _decode(data.decode("latin-1").encode())
        if is_table and encoding == "UTF-8":  # as Excel saves it. No code page changes a digit
            warn("The table is read as Windows-1252. If its names look wrong, save it as UTF-8.")
            return _decode(data.decode("cp1252", "replace").encode())
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        # One legacy code page cannot be told from another, and a guess would garble names.
        raise FormatError(
            f"Line {line} is not valid {encoding} (byte 0x{data[error.start]:02X}). The file is "
            "cut off, is not text, or is in a legacy encoding such as GBK or Windows-1252. "
            "Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise FormatError("The file holds zero bytes, so it is not text. Save it as UTF-8 text.")
    return text
