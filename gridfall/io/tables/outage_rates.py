"""Each branch's probability of being out, from a table."""

import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.tables.table import Table, read_table

HOURS_PER_YEAR = 8760

_COLUMNS = {
    "branch": ["branch", "row", "line"],
    "from_bus": ["from bus", "from", "fbus"],
    "to_bus": ["to bus", "to", "tbus"],
    "probability": ["probability", "unavailability", "p"],
    "hours_per_year": ["hours per year", "outage hours"],
    "outages_per_year": ["outages per year", "perm outrate", "outage rate", "rate"],
    "duration_hours": ["duration hours", "duration", "mttr"],
}
_LAYOUTS = [
    (*place, *rate)
    for place in (["branch"], ["from_bus", "to_bus"])
    for rate in (["probability"], ["hours_per_year"], ["outages_per_year", "duration_hours"])
]


def read_outage_rates(path: Path, grid: Grid) -> Floats:
    """By branch; NaN for those that the table leaves out."""
    table = read_table(path, _COLUMNS, _LAYOUTS)
    if not len(table):
        raise InputError(f"{path} lists no branches")
    if "probability" in table:
        values = table.numbers("probability")
    elif "hours_per_year" in table:
        values = table.numbers("hours_per_year") / HOURS_PER_YEAR
    else:
        values = (
            table.numbers("outages_per_year") * table.numbers("duration_hours") / HOURS_PER_YEAR
        )
    for row in np.flatnonzero((values < 0) | (values >= 1)).tolist():
        raise table.error(row, f"the probability of an outage comes to {values[row]:g}, not 0 to 1")
    probability = np.full(len(grid.branches), np.nan)
    probability[_by_row(table, grid) if "branch" in table else _by_ends(table, grid)] = values
    if missing := np.sum(np.isnan(probability) & grid.branches.in_service):
        logging.getLogger(__name__).warning(
            "%s leaves out %d branches in service, which keep the uniform probability",
            path,
            missing,
        )
    return probability


def _by_row(table: Table, grid: Grid) -> list[int]:
    seen: dict[int, int] = {}
    for row, branch in enumerate(table.whole_numbers("branch").tolist()):
        if not 1 <= branch <= len(grid.branches):
            raise table.error(row, f"{grid.name} has no branch {branch}")
        if seen.setdefault(branch - 1, row) != row:
            raise table.error(
                row, f"branch {branch} is also on line {table.lines[seen[branch - 1]]}"
            )
    return list(seen)


def _by_ends(table: Table, grid: Grid) -> list[int]:
    """Parallel branches take the table's rows in order."""
    waiting = defaultdict(list)
    ends = (
        grid.buses.number[end].tolist() for end in (grid.branches.from_bus, grid.branches.to_bus)
    )
    for position, pair in enumerate(zip(*ends, strict=True)):
        waiting[frozenset(pair)].append(position)
    positions = []
    listed = (table.whole_numbers(end).tolist() for end in ("from_bus", "to_bus"))
    for row, (start, end) in enumerate(zip(*listed, strict=True)):
        if not (parallel := waiting.get(frozenset((start, end)))):
            further = "" if parallel is None else " further"
            raise table.error(
                row, f"{grid.name} has no{further} branch from bus {start} to bus {end}"
            )
        positions.append(parallel.pop(0))
    return positions
