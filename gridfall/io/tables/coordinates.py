"""Bus coordinates from a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Coordinates, Grid
from gridfall.io.tables.names import key
from gridfall.io.tables.reading import read_table
from gridfall.io.tables.table import Source, Table
from gridfall.io.tables.units import has_unit, measured
from gridfall.wording import AS_DEGREES

_COLUMNS = {
    "bus": ["bus", "bus id", "bus number", "bus_i", "bus no", "bus num", "number", "id", "name"],
    "lat": ["lat", "latitude", "latitude:1", "substation latitude"],
    "lon": ["lon", "lng", "long", "longitude", "longitude:1", "substation longitude"],
    "x_km": ["x km", "x", "easting"],
    "y_km": ["y km", "y", "northing"],
}
_LARGEST_KM = 20_000  # half way round the Earth; a larger number is likely in metres or feet


def with_coordinates(grid: Grid, path: Path) -> Grid:
    """Return the grid with its buses' places, and with warnings about their table."""
    table = read_table(Source(path), _COLUMNS, [("bus", "lat", "lon"), ("bus", "x_km", "y_km")])
    in_degrees = "lat" in table and "lon" in table
    if in_degrees:
        table = table.without_roles("x_km", "y_km")
        x, y = (measured(table, role, "deg")[0] for role in ("lon", "lat"))
    else:
        table = table.without_roles("lat", "lon")
        x, y, in_degrees = _x_and_y(table)
    if in_degrees:
        is_off = (np.abs(y) > 90) | (np.abs(x) > 360)
        table.refuse(is_off, lambda n: f"latitude {y[n]:g}, longitude {x[n]:g} is not on Earth")
    rows = _rows_of_buses(table, grid, x, y)
    at_zero = grid.buses.number[(x[rows] == 0) & (y[rows] == 0)]
    if len(at_zero):
        more = f", and so are {len(at_zero) - 1} more" if len(at_zero) > 1 else ""
        table.note(f"bus {at_zero[0]} is at 0,0{more}, which often stands for an unknown place")
    coordinates = Coordinates(x[rows], y[rows], in_degrees)
    return replace(grid, coordinates=coordinates, warnings=(*grid.warnings, *table.warnings()))


def _x_and_y(table: Table) -> tuple[Floats, Floats, bool]:
    """In km, or in degrees if the last is True. With no unit, the values must show which."""
    (x, x_unit), (y, y_unit) = (measured(table, role, "km", "deg") for role in ("x_km", "y_km"))
    if x_unit != y_unit or has_unit(table, "x_km") != has_unit(table, "y_km"):
        raise table.header_error("give x and y each its unit, both of length or both in degrees")
    if has_unit(table, "x_km") or not len(table):
        return x, y, x_unit == "deg"
    if max(np.abs(x).max(), np.abs(y).max()) > _LARGEST_KM:
        raise table.header_error("x and y are too large for km: head them 'x (m)' and 'y (m)'")
    fits_degrees = np.abs(x).max() <= 180 and np.abs(y).max() <= 90
    if fits_degrees and "vnom" in map(key, table.headers):
        table.note(f"{AS_DEGREES}, as in PyPSA")
        return x, y, True
    if fits_degrees and ((x % 1 != 0) | (y % 1 != 0)).any():
        raise table.header_error(
            "x and y may be degrees or km: head them 'lon' and 'lat', or 'x_km' and 'y_km'"
        )
    table.note("x and y are taken in km")
    return x, y, False


def _rows_of_buses(table: Table, grid: Grid, x: Floats, y: Floats) -> list[int]:
    row_of: dict[int, int] = {}
    for row, bus in enumerate(table.whole_numbers("bus").tolist()):
        first = row_of.setdefault(bus, row)
        if (x[first], y[first]) != (x[row], y[row]):
            raise table.error(row, f"bus {bus} has another place on line {table.lines[first]}")
    buses = grid.buses.number.tolist()
    if missing := [bus for bus in buses if bus not in row_of]:
        count = f"{len(missing)} of {len(buses)} missing"
        raise InputError(f"{table.path}: no coordinates for bus {missing[0]} ({count})")
    if unused := len(row_of) - len(buses):
        table.note(f"{unused} buses are not in the case")
    return [row_of[bus] for bus in buses]
