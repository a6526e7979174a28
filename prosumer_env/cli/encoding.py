"""Accented names in a locale or a terminal that lacks them."""

import codecs
import io
import os
import sys
import unicodedata

from prosumer_env.errors import writable

_STAND_INS = {"±": "+-", "–": "-", "−": "-", "…": "...", "£": "GBP", "€": "EUR"}


def cope_with_any_locale() -> None:
    _restart_in_utf8()
    codecs.register_error("nearest", _nearest)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="nearest")


def _restart_in_utf8() -> None:
    """In an ASCII locale Python garbles accented arguments, and only its start can change that."""
    arguments = sys.argv[1:]
    is_own_process = arguments and sys.orig_argv[-len(arguments) :] == arguments
    is_ascii = sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1"
    if is_ascii and is_own_process:
        os.execve(
            sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"}
        )


def _nearest(error: UnicodeError) -> tuple[bytes, int]:
    """What the terminal cannot show loses its accent, or becomes a question mark."""
    assert isinstance(error, UnicodeEncodeError)
    letters = unicodedata.normalize("NFKD", writable(error.object[error.start : error.end]))
    text = "".join(
        _STAND_INS.get(each, each) for each in letters if not unicodedata.combining(each)
    )
    return text.encode("ascii", "replace"), error.end
