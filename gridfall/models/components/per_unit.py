"""A grid as the equations see it: what is in service, per unit, under the user's numbers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.branch_model import admittances, dc_susceptance
from gridfall.grid.capability import curves, has_curve, keeps_power_factor, load_ratio
from gridfall.grid.costs import Cost
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised, reference_buses

Expr = Any  # a Pyomo expression, variable or number: Pyomo ships no type that covers them


class Bus(NamedTuple):
    demand: complex
    shunt: complex
    v_min: float
    v_max: float
    voltage: float
    angle: float
    is_reference: bool
    units: list[int]
    leaving: list[int]
    arriving: list[int]


class Line(NamedTuple):
    """q = intercept + slope * p."""

    intercept: float
    slope: float

    def at(self, p: Expr) -> Expr:
        return self.intercept + self.slope * p


class Unit(NamedTuple):
    bus: int
    p_min: float
    p_max: float
    q_min: float
    q_max: float
    p: float
    q: float
    q_per_p: float | None = None  # of a dispatchable load
    curve: tuple[Line, Line] | None = None  # the lower and upper line of its PQ capability
    stays_on: bool = False  # in a commitment: it is an unlimited source


class Branch(NamedTuple):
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


@dataclass(frozen=True)
class PerUnit:
    name: str
    base_mva: float
    buses: dict[int, Bus]
    units: dict[int, Unit]
    branches: dict[int, Branch]
    costs: tuple[Cost, ...]

    def cost(self, unit: int) -> Cost:
        if not self.costs:
            raise InputError(
                f"{self.name} has no generator costs (mpc.gencost), and a least-cost dispatch "
                "needs them; the proportional model does not"
            )
        return self.costs[unit - 1]


def per_unit(grid: Grid) -> PerUnit:
    base, number, live = grid.base_mva, grid.buses.number, energised(grid)
    b, g, br = grid.buses, grid.generators, grid.branches
    is_reference = np.isin(np.arange(len(b)), reference_buses(grid))
    buses = {
        label: Bus._make((*row, [], [], []))
        for label, row in _rows(
            number,
            live,
            grid.demand_mva / base,
            (b.shunt_mw + 1j * b.shunt_mvar) / base,
            b.min_voltage_pu,
            b.max_voltage_pu,
            np.clip(b.voltage_pu, b.min_voltage_pu, b.max_voltage_pu),
            np.radians(b.angle_deg),
            is_reference,
        )
    }
    limits = g.min_mw, g.max_mw, g.min_mvar, g.max_mvar
    start = np.clip(g.output_mw, *limits[:2]), np.clip(g.output_mvar, *limits[2:])
    units = {
        label: Unit(*row)
        for label, row in _rows(
            np.arange(1, len(g) + 1),
            g.in_service,
            number[g.bus],
            *(column / base for column in (*limits, *start)),
        )
    }
    branches = {
        label: Branch._make(row)
        for label, row in _rows(
            np.arange(1, len(br) + 1),
            br.in_service & live[br.from_bus],
            number[br.from_bus],
            number[br.to_bus],
            br.normal_mva / base,
            grid.emergency_mva / base,
            dc_susceptance(br),
            np.radians(br.shift_deg),
            br.tap,
            br.ratio != 0,
            np.radians(br.min_angle_deg),
            np.radians(br.max_angle_deg),
            *admittances(br),
        )
    }
    _add_capabilities(units, grid)
    for label, unit in units.items():
        buses[unit.bus].units.append(label)
    for label, branch in branches.items():
        buses[branch.from_bus].leaving.append(label)
        buses[branch.to_bus].arriving.append(label)
    return PerUnit(grid.name, base, buses, units, branches, g.cost)


def _add_capabilities(units: dict[int, Unit], grid: Grid) -> None:
    table = grid.generators
    ratio = load_ratio(table)
    for g in np.flatnonzero(keeps_power_factor(table) & table.in_service).tolist():
        units[g + 1] = units[g + 1]._replace(q_per_p=float(ratio[g]))
    both = curves(table)
    for g in np.flatnonzero(has_curve(table) & table.in_service).tolist():
        lower, upper = (
            Line(float(lines.intercept[g]) / grid.base_mva, float(lines.slope[g])) for lines in both
        )
        units[g + 1] = units[g + 1]._replace(curve=(lower, upper))


def _rows(labels: np.ndarray, chosen: np.ndarray, *columns: np.ndarray) -> Any:
    rows = zip(*(column[chosen].tolist() for column in columns), strict=True)
    return zip(labels[chosen].tolist(), rows, strict=True)
