"""The names by which tables know a case's generators."""

import re
from collections import Counter

from gridfall.grid.data import Grid
from gridfall.grid.rows import with_rows
from gridfall.io.tables.names import key
from gridfall.io.tables.table import Table


def generator_names(grid: Grid) -> list[list[str]]:
    """Return what each generator may go by: its row, and its name if no other has that."""
    own = grid.generators.name or [""] * len(grid.generators)
    count = Counter(map(key, own))
    names = []
    for row, name in with_rows(own):
        names.append([f"{word}{row}" for word in ("", "G", "gen", "generator", "unit")])
        if count[key(name)] == 1 and not re.fullmatch(r"g?\d*", key(name)):
            names[-1].append(name)
    return names


def generator_rows(table: Table, grid: Grid) -> list[int]:
    """Return the generator of each row, from 1; 0 where the cell is blank."""
    if "generator" not in table:
        return [0] * len(table)
    by_name = {key(name): g for g, names in with_rows(generator_names(grid)) for name in names}
    texts = [re.sub(r"[.,]0+$", "", text) for text in table.cells("generator").to_pylist()]
    for row, text in enumerate(texts):
        is_fraction = re.fullmatch(r"\d+[.,]\d+", text)
        if text and (key(text) not in by_name or not text[0].isalnum() or is_fraction):
            raise table.error(row, f"{grid.name} has no generator {text}")
    return [by_name[key(text)] if text else 0 for text in texts]
