"""Lists of outages: a set on each line, of branches (`12`), generators (`G4`) and shunts (`S6`)."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from gridfall.errors import InputError, located
from gridfall.io.tables.names import words
from gridfall.io.tables.sheets import ERROR_CELL, Row, read_rows
from gridfall.wording import listing

Parsed = TypeVar("Parsed")

# Under a heading with one of these words, numbers are not outages.
_OTHER_WORDS = set(
    "probability weight loss lost shed mw risk rank index size count name label note".split()
)
_HEADINGS_WITHIN = 20  # lines. A file with more text than that is no list of outages.
_COUNTERS = {"id", "no", "number", "case", "set", "contingency", "scenario"}


class OutageList(NamedTuple):
    """The lines of a list, before a grid gives them their meaning."""

    path: Path
    rows: list[Row]
    warnings: list[str]  # on what is left out

    def sets(self, parse: Callable[[str], Parsed]) -> list[Parsed]:
        """Return each line, as comma-separated text, through `parse`. Errors gain their place."""
        sets = []
        for line, cells in self.rows:
            with located(f"{self.path}, line {line}"):
                sets.append(parse(",".join(filter(None, cells))))
        return sets


def read_outage_list(path: Path) -> OutageList:
    """Read the lines that list outages, without headings and other columns."""
    rows, notes = read_rows(path)
    heading: Row | None = None
    while rows and not any(_is_elements(cell) for cell in rows[0][1]):
        heading = rows.pop(0)
        line, cells = heading
        is_bad_number = re.match(ERROR_CELL, cells[0]) or re.match(r"\d+[^\d\s]?\d*$", cells[0])
        if is_bad_number or line > _HEADINGS_WITHIN:
            raise InputError(f"{path}, line {line}: {cells[0]!r} is not a branch number")
        notes.append(f"line {line} is skipped as a heading")
    if not rows:
        raise InputError(f"{path} lists no outages")
    if heading is not None and (others := _other_columns(path, heading, rows)):
        notes.append(f"the columns {listing((heading[1][n] for n in others), None)} are not used")
        rows = [(at, [c for n, c in enumerate(cells) if n not in others]) for at, cells in rows]
    return OutageList(path, rows, [f"in {path.name}, {note}" for note in notes])


def _other_columns(path: Path, heading: Row, rows: list[Row]) -> list[int]:
    """A heading may show that some columns hold buses, a count or a result."""
    line, headers = heading
    if len(headers) < 2 or len(headers) < max(len(cells) for _, cells in rows):
        return []  # It is a title.
    found = [words(header) for header in headers]
    if any(each & {"bus", "fbus", "tbus"} or each == {"from"} for each in found):
        raise InputError(
            f"{path}, line {line}: its columns name buses, and would be read as branches: "
            "give each branch in one cell"
        )
    others = [n for n, each in enumerate(found) if each & _OTHER_WORDS or _is_counter(each, found)]
    return others if len(others) < len(headers) else []


def _is_counter(header: set[str], headers: list[set[str]]) -> bool:
    """`contingency 1` and `contingency 2` are outages, where `contingency` alone numbers them."""
    return bool(header) and header <= _COUNTERS and headers.count(header) == 1


def _is_elements(cell: str) -> bool:
    return bool(cell) and all(re.fullmatch(r"[GgSs]?[-+]?\d+(\.\d+)?", w) for w in cell.split())
