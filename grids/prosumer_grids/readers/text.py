"""Read a file as text, however it was saved."""

import codecs
from pathlib import Path

from prosumer_grids.errors import GridError
from prosumer_grids.readers.limits import MOST_FILE_MB

_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path) -> str:
    """Return the file's text, with plain line ends and spaces."""
    text = _decode(read_bytes(path)).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise GridError(f"{path} is a binary file. Save the grid as text.")
    if not text.strip():
        raise GridError(f"{path} is empty. Save the grid again.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            fault = "is not a regular file" if path.exists() else "does not exist"
            raise GridError(f"{path} {fault}. Check the path.")
        if path.stat().st_size > MOST_FILE_MB * 1_000_000:
            raise GridError(f"{path} is over the limit of {MOST_FILE_MB} MB. Reduce the network.")
        return path.read_bytes()
    except OSError as error:
        raise GridError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _decode(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(head) / 4:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Only names and comments differ between code pages, and a name that is misread is refused.
        return data.decode("cp1252", errors="replace")
