"""Read a MATPOWER case file: its literal tables, and arithmetic on them. Nothing in it is run."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError
from prosumer_grids.readers.matpower.statements import Workspace
from prosumer_grids.readers.matpower.tokens import UNSIGNED, StatementError

_STRING = r"""'[^'\n]*+'|"[^"\n]*+\""""
_NUMBER = rf"[-+]?(?:{UNSIGNED}|[iI]nf|NaN|nan)"
_STRING_OR_REMARK = re.compile(rf"({_STRING})|[%#].*|(\.\.\.).*\n?")
_CONTINUED = "\v"  # stands for a continued line's end: it separates numbers and not rows
_GAP = re.compile(r"[\s;,]*+")
_HEADER = re.compile(r"function\b[ \t]*+(?:\[?[ \t]*+(\w++)[ \t]*+\]?[ \t]*+=)?[^\n;]*+")
_FOOTER = re.compile(r"(?:(?:return|endfunction|end)\b[\s;]*+)*+\Z")
_ASSIGNMENT = re.compile(
    rf"""(?P<target>[A-Za-z][\w.]*+) [^\S\n]*+ = [^\S\n]*+
    (?: \[ (?P<matrix>[^\[\]=]*+) \] | (?P<scalar>{_NUMBER}) | (?:{_STRING})++
      | \{{ (?P<cells>(?:{_STRING}|[^{{}}'"=])*+) \}} )
    [^\S\n]*+ (?=[;,\n]|\Z)""",
    re.VERBOSE | re.ASCII,
)
_OPENING = re.compile(r"([\w.]++)\s*+=\s*+[\[{][^\]}=]*+(?:=|\Z)")
_ROW = re.compile(rf"(?:[\s,]*+{_NUMBER}(?![^\s,]))*+[\s,]*+", re.ASCII)
_CELL = re.compile(r"""(?:'[^'\n]*+')++|(?:"[^"\n]*+")++|[;\n]|[^\s,;'"]++""")
TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")


@dataclass(frozen=True)
class Case:
    """A case file's numeric tables, and the names of all its fields that are not empty."""

    tables: dict[str, Floats]
    fields: frozenset[str]
    generator_names: tuple[str, ...]


def parse_case(name: str, text: str) -> Case:
    """Read a case's tables from the text of a `.m` file. `name` is for messages."""
    code = _without_comments(text)
    header = _HEADER.match(code, _skip_gap(code, 0))
    prefix = f"{header[1] if header and header[1] else 'mpc'}."
    position = _skip_gap(code, header.end() if header else 0)
    workspace, names, unread = Workspace(), {}, set[str]()
    while not _FOOTER.match(code, position):
        if assignment := _ASSIGNMENT.match(code, position):
            target, field = assignment["target"], assignment["target"].removeprefix(prefix)
            numbers, end = assignment["scalar"] or assignment["matrix"] or "", assignment.end()
            names[target] = _first_cells(assignment["cells"] or "") if field == "gen_name" else ()
            unread.discard(target)
            try:
                workspace.variables[target] = _parse_table(f"{name}: {field}", numbers, workspace)
            except GridError:
                if field in TABLES:
                    raise
                # A table that plays no part may hold anything.
                workspace.variables.pop(target, None)
                unread.add(target)
        else:
            try:
                end = workspace.run_statement(code, position)
            except StatementError as reason:
                _refuse(name, code, position, reason)
        position = _skip_gap(code, end)

    # Version 1 of the format returns bare variables in place of a structure.
    if not (header and header[1]) and f"{prefix}bus" not in workspace.variables:
        prefix = ""
    variables = workspace.variables
    filled = unread | {target for target, value in variables.items() if value.size}
    tables = {f: variables[prefix + f] for f in TABLES if prefix + f in variables}
    fields = frozenset(each.removeprefix(prefix) for each in filled if each.startswith(prefix))
    return Case(tables, fields, names.get(f"{prefix}gen_name", ()))


def _first_cells(body: str) -> tuple[str, ...]:
    """Return the text that starts each row of a cell array."""
    first, starts_row = [], True
    for cell in _CELL.findall(body):
        if starts_row and cell not in ";\n":
            quote = cell[0]
            first.append(cell[1:-1].replace(2 * quote, quote).strip() if quote in "'\"" else cell)
        starts_row = cell in ";\n"
    return tuple(first)


def _without_comments(text: str) -> str:
    """Blank the comments and keep the count of lines."""
    lines, depth = [], 0
    for line in text.replace(_CONTINUED, " ").split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return _STRING_OR_REMARK.sub(
        lambda found: found[1] or (_CONTINUED if found[2] else ""), "\n".join(lines)
    )


def _skip_gap(code: str, position: int) -> int:
    gap = _GAP.match(code, position)
    return gap.end() if gap else position


def _refuse(name: str, code: str, position: int, reason: StatementError) -> NoReturn:
    line = 1 + code.count("\n", 0, position) + code.count(_CONTINUED, 0, position)
    if opening := _OPENING.match(code, position):
        raise GridError(
            f"{name}, line {line}: the bracket after {opening[1]} never closes. "
            "The file may be truncated: copy it again."
        )
    statement = code[position : position + 60].split("\n")[0].strip()
    raise GridError(
        f"{name}, line {line}: the statement {statement!r} {reason}. No code in a case file is "
        "run: correct it, or load the case in MATPOWER and write it with savecase."
    ) from None


def _parse_table(where: str, body: str, workspace: Workspace) -> Floats:
    may_be_ragged = where.endswith("cost")
    texts = [text for text in re.split(r"[;\n]", body) if text.replace(",", " ").strip()]
    rows = [
        _parse_row(f"{where} row {number}", text, workspace) for number, text in enumerate(texts, 1)
    ]
    width = max(map(len, rows), default=0)
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) and not may_be_ragged:
            raise GridError(
                f"{where} row {number} has {len(row)} columns and row 1 has {len(rows[0])}. "
                "Give every row the same columns."
            )
    if width * len(rows) > 100 * len(body):  # padding would take far more memory than the file
        raise GridError(f"{where} has rows of very different lengths. Give them the same columns.")
    table = np.full((len(rows), width), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def _parse_row(where: str, text: str, workspace: Workspace) -> list[float]:
    if re.search(r"\d,\d", text) and re.search(r"\d\s+[-+]?\d", text):
        raise GridError(
            f"{where} separates numbers both by commas and by spaces. "
            "Write decimals with a point, and no separator of thousands."
        )
    if _ROW.fullmatch(text):
        return [float(word) for word in text.lower().replace("d", "e").replace(",", " ").split()]
    try:
        return workspace.row(text)
    except StatementError as reason:
        raise GridError(f"{where} {reason}. Write each value as a number.") from None
