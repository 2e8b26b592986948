"""A grid as the equations see it: what is in service, per unit, under the user's numbers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridfall.arrays import Flags, Ints
from gridfall.errors import InputError
from gridfall.grid.branch_model import admittances, dc_susceptance
from gridfall.grid.capability import curves, has_curve, keeps_power_factor, load_ratio
from gridfall.grid.costs import Cost, Line
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows, position_of, row_of
from gridfall.grid.topology import energised, reference_buses

Expr = Any  # a Pyomo expression, variable or number: Pyomo ships no type that covers them


class Bus(NamedTuple):
    """An energised bus."""

    load: complex  # net of embedded generation
    demand: complex  # the load, and the ends of DC lines
    shunt: complex  # g + jb
    v_min: float
    v_max: float
    voltage: float
    angle: float
    is_reference: bool
    units: list[int]
    leaving: list[int]  # the branches whose from end is here
    arriving: list[int]


class Unit(NamedTuple):
    """A running generator."""

    bus: int
    p_min: float
    p_max: float
    q_min: float
    q_max: float
    p: float
    q: float
    q_per_p: float | None = None  # of a dispatchable load
    curve: tuple[Line, Line] | None = None  # the lower and upper limit of q, as lines in p
    stays_on: bool = False  # in a commitment: it is an unlimited source


class Branch(NamedTuple):
    """A closed branch. A limit that it lacks is infinite."""

    from_bus: int
    to_bus: int
    rating: float
    emergency_rating: float
    susceptance: float  # of the DC model
    shift: float
    tap: float
    is_transformer: bool
    angle_min: float
    angle_max: float
    y_ff: complex
    y_ft: complex
    y_tf: complex
    y_tt: complex


class PerUnit(NamedTuple):
    """Buses by number, and units and branches by row. Angles are in radians."""

    name: str
    base_mva: float
    buses: dict[int, Bus]
    units: dict[int, Unit]
    branches: dict[int, Branch]
    costs: tuple[Cost, ...]

    def cost(self, unit: int) -> Cost:
        """A unit's cost curve, in $/h against MW."""
        if not self.costs:
            raise InputError(
                f"{self.name} has no generator costs (mpc.gencost), and a least-cost dispatch "
                "needs them; the proportional model does not"
            )
        return self.costs[position_of(unit)]


def per_unit(grid: Grid, within: Flags | None = None) -> PerUnit:
    """The energised part of a grid; or of it, the buses `within` and the branches between them."""
    live = energised(grid) if within is None else energised(grid) & within
    buses, units, branches = _buses(grid, live), _units(grid, live), _branches(grid, live)
    for g, unit in units.items():
        buses[unit.bus].units.append(g)
    for k, branch in branches.items():
        buses[branch.from_bus].leaving.append(k)
        buses[branch.to_bus].arriving.append(k)
    return PerUnit(grid.name, grid.base_mva, buses, units, branches, grid.generators.cost)


def _buses(grid: Grid, live: Flags) -> dict[int, Bus]:
    buses, base = grid.buses, grid.base_mva
    columns = (
        (buses.load_mw + 1j * buses.load_mvar) / base,
        grid.demand_mva / base,
        grid.shunt_pu,
        buses.min_voltage_pu,
        buses.max_voltage_pu,
        np.clip(buses.voltage_pu, buses.min_voltage_pu, buses.max_voltage_pu),
        np.radians(buses.angle_deg),
        np.isin(np.arange(len(buses)), reference_buses(grid)),
    )
    return {i: Bus._make((*row, [], [], [])) for i, *row in _rows(live, buses.number, *columns)}


def _units(grid: Grid, live: Flags) -> dict[int, Unit]:
    table, base = grid.generators, grid.base_mva
    columns = (
        grid.buses.number[table.bus],
        *np.array([table.min_mw, table.max_mw, table.min_mvar, table.max_mvar]) / base,
        np.clip(table.output_mw, table.min_mw, table.max_mw) / base,
        np.clip(table.output_mvar, table.min_mvar, table.max_mvar) / base,
        np.where(keeps_power_factor(table), load_ratio(table), np.array(None)),
    )
    running = table.in_service & live[table.bus]
    units = {g: Unit(*row) for g, *row in _rows(running, all_rows(table), *columns)}
    sides = curves(table)
    for n in np.flatnonzero(has_curve(table) & running).tolist():
        lower, upper = (Line(float(x.slope[n]), float(x.intercept[n]) / base) for x in sides)
        units[row_of(n)] = units[row_of(n)]._replace(curve=(lower, upper))
    return units


def _branches(grid: Grid, live: Flags) -> dict[int, Branch]:
    table = grid.branches
    columns = (
        grid.buses.number[table.from_bus],
        grid.buses.number[table.to_bus],
        table.normal_mva / grid.base_mva,
        grid.emergency_mva / grid.base_mva,
        dc_susceptance(table),
        np.radians(table.shift_deg),
        table.tap,
        table.ratio != 0,
        np.radians(table.min_angle_deg),
        np.radians(table.max_angle_deg),
        *admittances(table),
    )
    closed = table.in_service & live[table.from_bus] & live[table.to_bus]
    return {k: Branch(*row) for k, *row in _rows(closed, all_rows(table), *columns)}


def _rows(chosen: Flags, labels: Ints, *columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """The chosen rows of a table, as Python's own numbers, which Pyomo handles fastest."""
    return zip(*(column[chosen].tolist() for column in (labels, *columns)), strict=True)
