"""Write a page's tables into a Markdown file of the manual, between two marker comments."""

from pathlib import Path

from prosumer_env.errors import InputError
from prosumer_env.report.tables import TextTable
from prosumer_env.reproduction.page import Page
from prosumer_env.results.files import write_together

BEGIN, END = "<!-- scripts/reproduce writes from here -->", "<!-- to here -->"


def around_marks(path: Path) -> tuple[str, str]:
    """Return the file's text up to the end of `BEGIN`, and its text from the start of `END`."""
    try:
        before, begin, rest = path.read_text("utf-8").partition(BEGIN)
    except (OSError, UnicodeDecodeError):
        raise InputError(
            f"Cannot read {path}. Name a Markdown page, such as docs/benchmark.md."
        ) from None
    if END not in rest:
        raise InputError(f"{path} has no place for the table. Add the lines {BEGIN} and {END}.")
    return before + begin, rest[rest.index(END) :]


def write_into(path: Path, page: Page) -> None:
    """Replace the text between the file's markers with the page's tables and answer."""
    before, after = around_marks(path)
    tables = [_markdown(part) for part in page.parts if isinstance(part, TextTable)]
    write_together({path: "\n\n".join([before, *tables, page.answer, after]).encode()})


def _markdown(table: TextTable) -> str:
    rows = [table.header, ["---"] * len(table.header), *table.rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
