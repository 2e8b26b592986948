"""The names by which tables know a case's generators."""

import re
from collections import Counter

from gridfall.grid.data import Grid
from gridfall.io.tables.names import key
from gridfall.io.tables.table import Table


def generator_names(grid: Grid) -> list[list[str]]:
    """Return what each generator may go by: its row, and its name if no other has that."""
    own = grid.generators.name
    count = Counter(map(key, own))
    names = []
    for g in range(1, len(grid.generators) + 1):
        names.append([f"{word}{g}" for word in ("", "G", "gen", "generator", "unit")])
        if own and count[key(own[g - 1])] == 1 and not re.fullmatch(r"g?\d*", key(own[g - 1])):
            names[-1].append(own[g - 1])
    return names


def generator_rows(table: Table, grid: Grid) -> list[int]:
    """Return the generator of each row, from 1; 0 where the cell is blank."""
    if "generator" not in table:
        return [0] * len(table)
    row_of = {key(name): g for g, names in enumerate(generator_names(grid), 1) for name in names}
    texts = [re.sub(r"[.,]0+$", "", text) for text in table.cells("generator").to_pylist()]
    for row, text in enumerate(texts):
        is_fraction = re.fullmatch(r"\d+[.,]\d+", text)
        if text and (key(text) not in row_of or not text[0].isalnum() or is_fraction):
            raise table.error(row, f"{grid.name} has no generator {text}")
    return [row_of[key(text)] if text else 0 for text in texts]
