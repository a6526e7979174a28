"""Accept and print accented names, even if the locale or the terminal cannot encode them."""

import codecs
import io
import os
import sys
import unicodedata

from prosumer_env.errors import writable

_STAND_INS = {"±": "+-", "–": "-", "−": "-", "…": "...", "£": "GBP", "€": "EUR"}


def cope_with_any_locale() -> None:
    """Restart in UTF-8 mode if the locale is ASCII, and let standard output print any text."""
    _restart_in_utf8()
    codecs.register_error("nearest", _nearest)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="nearest")


def _restart_in_utf8() -> None:
    """Restart the process in UTF-8 mode if the locale is ASCII.

    In that locale Python garbles accented arguments, and the mode can be set only at start-up.
    """
    arguments = sys.argv[1:]
    is_own_process = arguments and sys.orig_argv[-len(arguments) :] == arguments
    is_ascii = sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1"
    if is_ascii and is_own_process:
        command = [sys.executable, *sys.orig_argv[1:]]
        os.execve(sys.executable, command, os.environ | {"PYTHONUTF8": "1"})


def _nearest(error: UnicodeError) -> tuple[bytes, int]:
    """Replace characters that the terminal cannot show with their nearest ASCII.

    A letter loses its accent, a sign such as £ is spelt out, and the rest become question marks.
    """
    assert isinstance(error, UnicodeEncodeError)
    letters = unicodedata.normalize("NFKD", writable(error.object[error.start : error.end]))
    bare = (each for each in letters if not unicodedata.combining(each))
    text = "".join(_STAND_INS.get(each, each) for each in bare)
    return text.encode("ascii", "replace"), error.end
