"""Opening and decoding users' scenarios and time series."""

import codecs
import re
from pathlib import Path

from prosumer_env.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{4}")
_NON_LATIN_ENCODINGS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_SAMPLE_BYTES = 65_536


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> str:
    """The file's text, with no byte-order mark and with `\\n` ending its lines."""
    text, _ = decode(read_bytes(path, max_bytes=max_bytes), path, encoding)
    return text


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """The contents of an ordinary file that is neither empty nor too large."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its contents to a file.")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(
                f"{path} is too large: {_size(size)}, and the limit is {_size(max_bytes)}. "
                "Keep only the part that is needed."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its name and permissions."
        ) from error
    if not data:
        raise _empty(path)
    return data


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str]:
    """The text in `data`, which came from `path`, and the encoding that it was read in."""
    encoding = encoding or _detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        raise InputError(
            f"{path} is not {encoding} text: it is binary, cut short or in another encoding. "
            "Save it again as UTF-8."
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{path}: '{encoding}' is not a text encoding. Try utf-8, utf-16 or cp1252."
        ) from error
    sample = text[:_SAMPLE_BYTES]
    if len(_CONTROL_CHARACTER.findall(sample)) > len(sample) / 100:
        raise InputError(f"{path} is a binary file, not text. Save or export it as UTF-8 text.")
    # Joining files leaves marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text or text.isspace():
        raise _empty(path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of digits and Latin letters is zero.
    sample = data[:_SAMPLE_BYTES]
    for encoding, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    if _decodes(data, "utf-8"):
        return "utf-8"
    if _NON_LATIN_WORD.search(sample) and (guess := _guess_non_latin_encoding(sample)):
        return guess
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _guess_non_latin_encoding(sample: bytes) -> str | None:
    """Statistics tell scripts apart well, but mistake a few accents for any code page."""
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in sample.splitlines()[:200] if not line.isascii())
    best = from_bytes(words, cp_isolation=_NON_LATIN_ENCODINGS).best()
    return best.encoding if best else None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _empty(path: Path) -> InputError:
    return InputError(f"{path} is empty. Save or download it again.")


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count:,} bytes"
