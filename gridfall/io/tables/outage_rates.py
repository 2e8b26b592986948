"""Each branch's probability of being out, from a table."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.tables.reading import read_table
from gridfall.io.tables.table import Table
from gridfall.io.tables.units import HOURS_PER_YEAR, has_unit, measured
from gridfall.io.wording import listing

BY_LENGTH = "each rate is multiplied by its branch's length"
BY_CIRCUIT = "parallel branches go by their circuits, and not by the order of the rows"

_COLUMNS = {
    "branch": ["branch", "row", "line"],
    "from_bus": ["from bus", "from", "fbus", "from bus number", "from number", "bus num from"],
    "to_bus": ["to bus", "to", "tbus", "to bus number", "to number", "bus num to"],
    "circuit": ["circuit", "ckt", "circuit id", "ckt id", "line circuit", "circuit number"],
    "probability": ["probability", "unavailability", "p", "forced outage rate"],
    "hours_per_year": [
        *("hours per year", "outage hours", "outage hours per year"),
        *("minutes per year", "outage minutes", "days per year", "outage days"),
    ],
    "outages_per_year": [
        *("outages per year", "perm outrate", "outage rate", "rate"),
        *("failure rate", "frequency", "outage frequency", "lambda", "outages", "failures"),
    ],
    "duration_hours": [
        *("duration hours", "duration", "mttr"),
        *("repair time", "mean duration", "outage duration"),
    ],
    "length": ["length", "line length", "km", "miles"],
}
_RATES = (["probability"], ["hours_per_year"], ["outages_per_year", "duration_hours"])
_LAYOUTS = [(*place, *rate) for place in (["branch"], ["from_bus", "to_bus"]) for rate in _RATES]


def with_outage_rates(grid: Grid, path: Path) -> Grid:
    """Return the grid with each branch's probability, NaN where the table has none."""
    table = read_table(path, _COLUMNS, _LAYOUTS)
    if not len(table):
        raise InputError(f"{path} lists no branches")
    table, values = _probabilities(table)
    if (values >= 1).any():
        row = int(np.argmax(values >= 1))
        raise table.error(row, f"the probability of an outage comes to {values[row]:g}, not 0 to 1")
    has_ends = "from_bus" in table and "to_bus" in table
    if "branch" in table and (table.is_numeric("branch") or not has_ends):
        table = table.without("from_bus", "to_bus", "circuit")
        positions = _by_row(table, grid)
    else:
        table = table.without("branch")
        if not grid.branches.circuit:
            table = table.without("circuit")
        positions = _by_circuit(table, grid) if "circuit" in table else _by_ends(table, grid)
    probability = np.full(len(grid.branches), np.nan)
    probability[positions] = values
    if missing := np.sum(np.isnan(probability) & grid.branches.in_service):
        table.note(f"{missing} branches in service have no row, and keep the uniform probability")
    warnings = (*grid.warnings, *table.warnings())
    return replace(grid, outage_probability=probability, warnings=warnings)


def _probabilities(table: Table) -> tuple[Table, Floats]:
    """By the first kind of rate that the table has. The other kinds lose their roles."""
    used = next(roles for roles in _RATES if all(role in table for role in roles))
    table = table.without(*(role for roles in _RATES if roles != used for role in roles))
    if "probability" in table:
        values, unit = _amount(table, "probability", "pu", "pu/km")
    elif "hours_per_year" in table:
        hours, unit = _amount(table, "hours_per_year", "h/yr", "h", "h/yr/km")
        values = hours / HOURS_PER_YEAR
    else:
        outages, unit = _amount(table, "outages_per_year", "1/yr", "1/yr/km")
        values = outages * _amount(table, "duration_hours", "h")[0] / HOURS_PER_YEAR
        for role, usual in (("outages_per_year", "per year"), ("duration_hours", "in hours")):
            if not has_unit(table, role):
                table.note(f"{table.header(role)!r} is taken to be {usual}")
    if not unit.endswith("/km"):
        return table.without("length"), values
    if "length" not in table or not has_unit(table, "length"):
        raise table.header_error(
            f"{table.header(used[0])!r} needs a column 'length (km)' or 'length (miles)'"
        )
    table.note(BY_LENGTH)
    return table, values * _amount(table, "length", "km")[0]


def _amount(table: Table, role: str, *units: str) -> tuple[Floats, str]:
    values, unit = measured(table, role, *units)
    if (values < 0).any():
        raise table.error(int(np.argmax(values < 0)), f"{role} is negative")
    return values, unit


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


def _by_pair(grid: Grid) -> dict[frozenset[int], list[int]]:
    """The branches between each two buses, in the case's order."""
    between = defaultdict(list)
    ends = (
        grid.buses.number[end].tolist() for end in (grid.branches.from_bus, grid.branches.to_bus)
    )
    for position, pair in enumerate(zip(*ends, strict=True)):
        between[frozenset(pair)].append(position)
    return dict(between)


def _by_circuit(table: Table, grid: Grid) -> list[int]:
    """A branch that has no parallel needs no circuit."""
    between, circuits = _by_pair(grid), grid.branches.circuit
    row_of: dict[int, int] = {}
    listed = (table.whole_numbers(end).tolist() for end in ("from_bus", "to_bus"))
    for row, (start, end) in enumerate(zip(*listed, strict=True)):
        parallel, text = between.get(frozenset((start, end)), []), table.text("circuit", row)
        where = f"from bus {start} to bus {end}"
        if not parallel:
            raise table.error(row, f"{grid.name} has no branch {where}")
        same = [n for n in parallel if _circuit_key(circuits[n]) == _circuit_key(text)]
        if not text and len(parallel) == 1:
            same = parallel
        if not same:
            held = listing(circuits[n] for n in parallel)
            raise table.error(row, f"{grid.name} has no circuit {text!r} {where}, only {held}")
        waiting = [n for n in same if n not in row_of]
        if not waiting:
            line = table.lines[row_of[same[0]]]
            raise table.error(row, f"circuit {text!r} {where} is also on line {line}")
        if waiting[0] != next(n for n in parallel if n not in row_of):
            table.note(BY_CIRCUIT)
        row_of[waiting[0]] = row
    return list(row_of)


def _circuit_key(text: str) -> str:
    """PSS/E writes circuit 1 as '1 ', and a spreadsheet may make 1 of 01 or 1.0 of 1."""
    bare = text.strip("'\" ").upper()
    number = re.fullmatch(r"0*(\d+)(?:\.0+)?", bare)
    return number[1] if number else bare


def _by_ends(table: Table, grid: Grid) -> list[int]:
    """Parallel branches take the table's rows in order."""
    waiting, positions = _by_pair(grid), []
    listed = (table.whole_numbers(end).tolist() for end in ("from_bus", "to_bus"))
    for row, (start, end) in enumerate(zip(*listed, strict=True)):
        if not (parallel := waiting.get(frozenset((start, end)))):
            further = "" if parallel is None else " further"
            raise table.error(
                row, f"{grid.name} has no{further} branch from bus {start} to bus {end}"
            )
        if len(parallel) > 1:
            table.note("parallel branches take their rows in the case's order")
        positions.append(parallel.pop(0))
    return positions
