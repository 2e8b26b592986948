"""Bus coordinates from a table."""

import logging
from pathlib import Path

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.data import Coordinates, Grid
from gridfall.io.tables.table import read_table

_COLUMNS = {
    "bus": ["bus", "bus id", "bus number", "bus_i", "bus no", "number", "id"],
    "lat": ["lat", "latitude"],
    "lon": ["lon", "lng", "long", "longitude"],
    "x_km": ["x km", "x"],
    "y_km": ["y km", "y"],
}


def read_coordinates(path: Path, grid: Grid) -> Coordinates:
    table = read_table(path, _COLUMNS, [("bus", "lat", "lon"), ("bus", "x_km", "y_km")])
    in_degrees = "lat" in table and "lon" in table
    x, y = map(table.numbers, ("lon", "lat") if in_degrees else ("x_km", "y_km"))
    for row in np.flatnonzero(in_degrees & ((np.abs(y) > 90) | (np.abs(x) > 360))).tolist():
        raise table.error(row, f"latitude {y[row]:g}, longitude {x[row]:g} is not on Earth")
    row_of: dict[int, int] = {}
    for row, bus in enumerate(table.whole_numbers("bus").tolist()):
        first = row_of.setdefault(bus, row)
        if (x[first], y[first]) != (x[row], y[row]):
            raise table.error(row, f"bus {bus} has another place on line {table.lines[first]}")
    buses = grid.buses.number.tolist()
    if missing := [bus for bus in buses if bus not in row_of]:
        raise InputError(
            f"{path}: no coordinates for bus {missing[0]} ({len(missing)} of {len(buses)} missing)"
        )
    if unused := len(row_of) - len(buses):
        logging.getLogger(__name__).warning("%s: %d buses are not in the case", path, unused)
    rows = [row_of[bus] for bus in buses]
    return Coordinates(x[rows], y[rows], in_degrees)
