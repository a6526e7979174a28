"""Opening and decoding users' scenarios and time series."""

import codecs
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from prosumer_env import code_pages
from prosumer_env.errors import InputError, warn

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{4}")
_NON_LATIN_ENCODINGS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_LATIN_ENCODINGS = ["cp1252", "cp1250", "cp1254", "cp1257"]
_SAMPLE_BYTES = 65_536
_STRING_OR_COMMENT = re.compile(
    rb"""("{3}(?s:.*?)"{3}|'{3}(?s:.*?)'{3}|"(?:\\.|[^"\\\r\n])*"|'[^'\r\n]*')|#[^\r\n]*"""
)


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> str:
    """Read a scenario's text, with no byte-order mark and with `\\n` ending its lines.

    Its names end up in results, so an encoding that stays in doubt is refused.
    """
    data = read_bytes(path, max_bytes=max_bytes)
    text, used = decode(data, path, encoding)
    if encoding or used.startswith("utf"):
        return text
    return decode(data, path, _certain_encoding(data, path) or used)[0]


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """Read an ordinary file, or raise `InputError` if it is missing, empty or too large."""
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


def decode(
    data: bytes, path: Path, encoding: str | None = None, expected: Sequence[str] = ()
) -> tuple[str, str]:
    """Decode `data`, which came from `path`, and return the text and the encoding used.

    Words that are `expected` in it show which legacy encoding it has.
    """
    encoding = encoding or _detect_encoding(data, expected)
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


def _detect_encoding(data: bytes, expected: Sequence[str]) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # In UTF-16, every other byte of digits and Latin letters is zero.
    sample = data[:_SAMPLE_BYTES]
    for encoding, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    if data.isascii():
        return "utf-8"
    foreign = _foreign_lines(data)
    if _decodes(data, "utf-8"):
        is_chinese = code_pages.is_chance_utf8(foreign) and _decodes(data, "gb18030")
        return "gb18030" if is_chinese else "utf-8"
    western = ["cp1252"] if code_pages.is_western(foreign) else []
    credible = western + code_pages.credible_encodings(foreign)
    known = [*credible, *_LATIN_ENCODINGS, *_NON_LATIN_ENCODINGS]
    words = [word for word in expected if not word.isascii()]
    ranked = [name for name in known if words and _holds(data, name, words)]
    if len(credible) != 1 and not ranked and _NON_LATIN_WORD.search(foreign):
        ranked = _guess_non_latin_encoding(foreign, credible)
    return next(name for name in [*ranked, *credible, "cp1252", "latin-1"] if _decodes(data, name))


def _certain_encoding(data: bytes, path: Path) -> str | None:
    """Return the one credible encoding of a TOML file, or raise `InputError` if in doubt.

    Return None if only its comments depend on the encoding.
    """
    values = _foreign_lines(_STRING_OR_COMMENT.sub(lambda found: found[1] or b"", data))
    if not values:
        return None
    credible = code_pages.credible_encodings(_foreign_lines(data))
    if code_pages.is_western(values):
        credible.append("cp1252" if _decodes(data, "cp1252") else "latin-1")
    if len(credible) != 1:
        readings = (f"{name} gives '{_first_word(values, name)}'" for name in credible[:3])
        raise InputError(
            f"{path} is not UTF-8, and its encoding cannot be told from its few words"
            f"{f' ({listed})' if (listed := ', '.join(readings)) else ''}. "
            "Save it again as UTF-8, which editors offer under Save As."
        )
    if credible == ["cp1252"]:
        _warn_of_other_alphabets(values, path)
    return credible[0]


def _warn_of_other_alphabets(values: bytes, path: Path) -> None:
    """Warn if a word that is read as Windows-1252 would differ in Czech or Turkish.

    Those code pages put their own letters where Windows-1252 has others.
    """
    for word in re.findall(rb"[A-Za-z\x80-\xff]+", values):
        if len({word.decode(name, "replace") for name in _LATIN_ENCODINGS[:3]}) > 1:
            warn(
                f"{path} is not UTF-8, and is read as Windows-1252, which gives "
                f"'{word.decode('cp1252')}'. If that is wrong, save it again as UTF-8."
            )
            return


def _foreign_lines(data: bytes) -> bytes:
    lines = (found[0] for found in re.finditer(rb"[^\r\n]+", data) if not found[0].isascii())
    return b"\n".join(islice(lines, 200))[:_SAMPLE_BYTES]


def _first_word(data: bytes, encoding: str) -> str:
    found = re.search(r"[^\x00-\x7f]+", data.decode(encoding, "replace"))
    return found[0][:20] if found else ""


def _holds(data: bytes, encoding: str, words: Sequence[str]) -> bool:
    text = data.decode(encoding, "replace").casefold()
    return all(word.casefold() in text for word in words)


def _guess_non_latin_encoding(words: bytes, among: list[str]) -> list[str]:
    """Guess the encoding of non-Latin words by statistics, as a list of one name or none.

    Statistics tell scripts apart well, but mistake a few accents for any code page.
    """
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=among or _NON_LATIN_ENCODINGS).best()
    return [best.encoding] if best else []


def _decodes(data: bytes, encoding: str) -> bool:
    return code_pages.decoded(data, encoding) is not None


def _empty(path: Path) -> InputError:
    return InputError(f"{path} is empty. Save or download it again.")


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count:,} bytes"
