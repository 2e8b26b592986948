"""Each unit's participation factor, from a table or from a PSS/E .inl file."""

from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of, rows_where
from gridfall.io.cases.psse.dyr import unit_positions
from gridfall.io.cases.psse.inl import read_inl
from gridfall.io.tables.day_ahead.generators import generator_rows
from gridfall.io.tables.names import without_decimal_zeros
from gridfall.io.tables.reading import read_table
from gridfall.io.tables.table import Source, Table
from gridfall.wording import some

_COLUMNS = {
    "generator": ["generator", "gen", "gen uid", "name", "generator name", "unit name", "row"],
    "bus": ["bus", "bus number", "bus num", "bus id", "gen bus"],
    "id": ["id", "gen id", "generator id", "unit id", "machine id", "unit"],
    "factor": [
        *("participation", "participation factor", "factor", "apf"),
        *("part factor", "partfact", "share", "alpha", "weight"),
    ],
}
_LAYOUTS = [("generator", "factor"), ("id", "factor"), ("bus", "factor")]


def read_participation(grid: Grid, path: Path) -> tuple[Floats, list[str]]:
    """Return each unit's factor, and warnings. A unit that the file leaves out takes no part."""
    read = read_inl if path.suffix.lower() == ".inl" else _read_table
    factors, warnings = read(grid, path)
    units = grid.generators
    if len(left_out := rows_where(np.isnan(factors) & (units.max_mw > 0))):
        note = f"these generators have no factor, and take no part: {some(left_out)}"
        warnings.append(f"in {path.name}, {note}")
    return np.nan_to_num(factors), warnings


def _read_table(grid: Grid, path: Path) -> tuple[Floats, list[str]]:
    table = read_table(Source(path), _COLUMNS, _LAYOUTS)
    if not len(table):
        raise InputError(f"{path} lists no generators")
    if "generator" not in table and "bus" not in table:  # Alone, an ID names the generator.
        table = table.with_role("generator", table.places["id"])
    units = _by_name(table, grid) if "generator" in table else _by_bus(table, grid)
    first_row: dict[int, int] = {}
    for row, unit in enumerate(units):
        if first_row.setdefault(unit, row) != row:
            raise table.error(row, f"its generator is also on line {table.lines[first_row[unit]]}")
    values = table.numbers("factor", blanks=True)
    table.refuse(values < 0, "the factor is negative")
    factors = np.full(len(grid.generators), np.nan)
    factors[units] = values
    if "generator" in table:
        table = table.without_roles("id")
    return factors, table.warnings()


def _by_name(table: Table, grid: Grid) -> list[int]:
    """The position of each row's generator, which must be at any bus that the row gives."""
    rows = np.array(generator_rows(table, grid), np.int64)
    table.refuse(rows == 0, "no generator is named")
    if "bus" in table:
        at = grid.buses.number[grid.generators.bus[position_of(rows)]]
        table.refuse(
            table.whole_numbers("bus") != at,
            lambda row: (
                f"generator {rows[row]} is at bus {at[row]}, not {table.text('bus', row)}: "
                "if that column counts the units of a bus, head it 'id'"
            ),
        )
    return list(position_of(rows).tolist())


def _by_bus(table: Table, grid: Grid) -> list[int]:
    """The position of each row's generator, by its bus and, where that has several, its ID."""
    buses = table.whole_numbers("bus").tolist()
    written = table.cells("id").to_pylist() if "id" in table else [""] * len(table)
    ids = [without_decimal_zeros(text.strip("'\" ")).upper() for text in written]
    named = [(str(bus), name) for bus, name in zip(buses, ids, strict=True)]
    position = unit_positions(grid, [(bus, name) for bus, name in named if name])
    bus_of_unit, units = grid.buses.number[grid.generators.bus], []
    for row, (bus, name) in enumerate(named):
        here = np.flatnonzero(bus_of_unit == int(bus))
        if (bus, name) in position:
            units.append(position[bus, name])
        elif name or not len(here):
            unit = f"unit {name}" if name else "unit"
            raise table.error(row, f"{grid.name} has no {unit} at bus {bus}")
        elif len(here) > 1:
            raise table.error(row, f"bus {bus} has {len(here)} units: give each one's 'id'")
        else:
            units.append(int(here[0]))
    return units
