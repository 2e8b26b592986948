"""Lists of outages: one set per line. `12` is a branch by its row, `G4` a generator."""

import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from gridfall.errors import InputError
from gridfall.io.tables.table import read_rows

Parsed = TypeVar("Parsed")


def read_outage_sets(path: Path, parse: Callable[[str], Parsed]) -> list[Parsed]:
    """Each line, as comma-separated text, through `parse`. Its errors gain their place."""
    rows = read_rows(path)
    while rows and not any(_is_elements(cell) for cell in rows[0][1]):
        line, cells = rows.pop(0)
        if line > 20 or re.match(r"\d+[^\d\s]?\d*$", cells[0]):
            raise InputError(f"{path}, line {line}: {cells[0]!r} is not a branch number")
        logging.getLogger(__name__).warning("%s, line %d: skipped as a heading", path, line)
    if not rows:
        raise InputError(f"{path} lists no outages")
    sets = []
    for line, cells in rows:
        try:
            sets.append(parse(",".join(filter(None, cells))))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return sets


def _is_elements(cell: str) -> bool:
    return bool(cell) and all(re.fullmatch(r"[Gg]?[-+]?\d+(\.\d+)?", w) for w in cell.split())
