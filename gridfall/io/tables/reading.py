"""Find a table in a file: its sheet or separator, its header, and its rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import islice

import numpy as np
import pyarrow.compute as pc

from gridfall.arrays import Flags
from gridfall.errors import InputError
from gridfall.io.tables import sheets
from gridfall.io.tables.columns import Spellings, roles_among, with_chosen, with_usual
from gridfall.io.tables.names import flag_text, key
from gridfall.io.tables.sheets import ERROR_CELL, HIDDEN_ERRORS, Row, Sheet, is_comment
from gridfall.io.tables.table import Source, Table, is_number
from gridfall.io.tables.units import parse_unit
from gridfall.wording import listing

# How well a row does as the header, given the rows under it. 0 is not at all.
Fitness = Callable[[list[str], list[list[str]]], int]

_HEADER_WITHIN = 50  # rows from the top, which leaves room for a publisher's title and remarks
_ROWS_BELOW = 3  # that help to tell a header


def read_table(source: Source, spellings: Spellings, layouts: Sequence[Sequence[str]]) -> Table:
    """Read a table whose header has all the roles of one of the layouts."""

    def fitness(cells: list[str], below: list[list[str]]) -> int:
        roles = roles_among(cells, spellings, source.chosen)
        return int(any(set(layout) <= roles for layout in layouts))

    table = find_table(source, fitness, "; or ".join(", ".join(layout) for layout in layouts))
    return with_usual(with_chosen(table, source.chosen), spellings)


def find_table(source: Source, fitness: Fitness, wanted: str, bare: Sequence[str] = ()) -> Table:
    """Read the table under the first row that does best as a header. No column has a role yet.

    A file that has no header, but starts with a row of numbers, has the roles `bare` if any are
    given. `wanted` names the columns in an error.
    """
    candidates = sheets.read_sheets(source.path)
    sheet_name = source.given.get("sheet")
    best: tuple[int, Sheet, list[Row]] | None = None
    for sheet in _named(candidates, sheet_name):
        top = list(islice(sheet.rows(), _HEADER_WITHIN + _ROWS_BELOW))
        for n, (line, cells) in enumerate(top[:_HEADER_WITHIN]):
            if best is None and _is_bare_data(cells, len(bare)):
                table = _table(source, sheet, top[:n], line - 1, [""] * len(cells))
                filled = (place for place, cell in enumerate(cells) if cell)
                return replace(table, places=dict(zip(bare, filled, strict=True)))
            below = [row for _, row in top[n + 1 :] if not is_comment(row[0])]
            score = fitness(cells, below[:_ROWS_BELOW])
            if score > (best[0] if best else 0):
                best = score, sheet, top[: n + 1]
    if best is None:
        raise _no_header(source, candidates, wanted)
    _, sheet, rows = best
    table = _with_units_row(_table(source, sheet, rows[:-1], *rows[-1]))
    if sheet_name is None:
        table.notes.extend(sheets.left_out(sheet, candidates))
    return table


def _named(candidates: list[Sheet], name: str | None) -> list[Sheet]:
    if name is None:
        return candidates
    found = [sheet for sheet in candidates if key(sheet.name) == key(name)]
    if candidates and not found:
        names = listing(sheet.name for sheet in candidates if sheet.name) or "none"
        raise InputError(f"{candidates[0].path} has no sheet {name!r}: it has {names}")
    return found


def _is_bare_data(cells: list[str], width: int) -> bool:
    """One bad cell must not turn the first row into a title."""
    filled = list(filter(None, cells))
    return len(filled) == width and sum(map(is_number, filled)) >= width - 1


def _table(source: Source, sheet: Sheet, above: list[Row], line: int, headers: list[str]) -> Table:
    """The rows under a header, without blank ones, comments, and repeats of the header."""
    lines, columns = sheet.columns(line, len(headers))
    title = " ".join(cell for _, cells in above for cell in cells if cell)
    table = Table(source, title, line, headers, lines, columns, sheet.separator)
    blank = reduce(pc.and_, (pc.equal(cells, "") for cells in columns))
    repeated = reduce(pc.and_, map(pc.equal, columns, headers))
    errors = pc.match_substring_regex(columns[0], ERROR_CELL)
    comments = pc.and_not(pc.starts_with(columns[0], "#"), errors)
    skipped = pc.or_(pc.or_(blank, repeated), comments)
    _note_commented_rows(table, np.asarray(comments))
    if sheet.hides_errors and _has_blanks(table):
        table.note(HIDDEN_ERRORS)
    return table.select(~np.asarray(skipped))


def _note_commented_rows(table: Table, commented: Flags) -> None:
    """A full row may be no comment, but start with a name such as `#1 Main`."""
    rows = table.select(commented)
    lines = rows.lines[np.asarray(pc.not_equal(rows.columns[-1], ""))]
    if len(lines) and len(table.columns) > 1:
        more = f", and so are {len(lines) - 1:,} more" if len(lines) > 1 else ""
        table.note(f"line {lines[0]} starts with #, and is left out as a comment{more}")


def _has_blanks(table: Table) -> bool:
    """Whether a row is missing, or a cell under a header."""
    if (np.diff(table.lines, prepend=table.header_line) > 1).any():
        return True
    headed = (cells for cells, header in zip(table.columns, table.headers, strict=True) if header)
    return any(pc.any(pc.equal(cells, "")).as_py() for cells in headed)


def _with_units_row(table: Table) -> Table:
    """A row of units under the header becomes part of it."""
    if len(table) < 2:
        return table
    cells = [column[0].as_py() for column in table.columns]
    is_dashes = not any(cell.strip("-[]()") for cell in cells)  # as columns with no unit have
    if not is_dashes and not any(map(parse_unit, cells)):
        return table
    if any(cell[:1].isdigit() and not parse_unit(cell) for cell in cells):
        return table
    rest = table.select(np.arange(len(table)) > 0)
    places = [n for n, cell in enumerate(cells) if parse_unit(cell) and rest.holds_numbers(n)]
    if not places and not is_dashes:
        return table
    for place in places:
        rest = rest.with_unit(place, cells[place].strip("()[]"))
    return rest


def _no_header(source: Source, candidates: list[Sheet], wanted: str) -> InputError:
    problem = f"found no header with the columns {wanted}"
    rows = [row for sheet in candidates for row in islice(sheet.rows(), _HEADER_WITHIN)]
    if not rows:
        return InputError(f"{source.path} is empty: {problem}")
    line, cells = max(rows, key=lambda row: sum(map(bool, row[1])))
    advice = "Rename its columns"
    if source.prefix is not None:
        role = wanted.replace(",", " ").replace(";", " ").split()[0]
        advice += f", or name them as in {flag_text('--column', source.prefix + role, 'HEADER')}"
    held = listing((cell[:60] for cell in cells if cell), 40)
    return InputError(f"{source.path}, line {line}: {problem}. This line has {held}. {advice}")
