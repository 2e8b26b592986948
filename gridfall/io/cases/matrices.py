"""Between a Grid and MATPOWER's matrices, which every case format passes through."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.costs import Cost, PiecewiseCost, PolynomialCost
from gridfall.grid.data import Branches, Buses, DcLines, Generators, Grid
from gridfall.grid.rows import all_rows, position_of, row_of, rows_where, with_rows

MAX_BUSES, MAX_ROWS = 200_000, 500_000  # well above the largest real grids

# MATPOWER's column names, in the order of the fields of Buses, Generators, Branches and DcLines.
COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin".split(),
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin".split(),
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax".split(),
    "dcline": "fbus tbus status Pf Pt".split(),
    "embedded": "bus Pg Qg".split(),  # Gridfall's own: the generation that Pd and Qd are net of
    "regulation": "gen bus share".split(),  # Gridfall's own: a unit's row, and the bus it regulates
    "end_shunt": "branch bus Gs Bs".split(),  # Gridfall's own: a branch's part of a bus's shunt
}
PIECEWISE, POLYNOMIAL = 1, 2  # the first column of gencost
NO_COST = (POLYNOMIAL, 0, 0, 1, 0)
USUAL_SHARE = 100.0  # percent: PSS/E's default RMPCT

_MAY_BE_INFINITE = set("Qmax Qmin Pmax Pmin Vmax rateA rateB rateC angmin angmax".split())
_LARGEST_NUMBER = 1e15  # of a bus, area or zone. A float holds every whole number up to it.


class Matrices(NamedTuple):
    """A case by the names of MATPOWER's fields. A list of labels has one for each row, or none."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    embedded: Floats = np.zeros((0, 3))
    regulation: Floats = np.zeros((0, 3))
    end_shunt: Floats = np.zeros((0, 4))
    bus_name: tuple[str, ...] = ()
    genfuel: tuple[str, ...] = ()
    gen_name: tuple[str, ...] = ()
    branch_circuit: tuple[str, ...] = ()
    branch_name: tuple[str, ...] = ()
    area_name: Mapping[int, str] = MappingProxyType({})
    zone_name: Mapping[int, str] = MappingProxyType({})


def to_grid(case: Matrices, name: str, warnings: tuple[str, ...] = ()) -> Grid:
    """Check the matrices, and turn their bus numbers into positions."""
    if not 0 < case.base_mva < np.inf:
        raise InputError(f"baseMVA must be above 0, not {case.base_mva}")
    if max(len(case.branch), len(case.gen)) > MAX_ROWS:
        raise InputError(f"a case may have up to {MAX_ROWS:,} branches and as many generators")
    if not 0 < len(case.bus) <= MAX_BUSES:
        raise InputError(f"a case needs 1 to {MAX_BUSES:,} buses, and this has {len(case.bus):,}")
    tables = (_columns(case, table) for table in COLUMNS)
    bus, gen, branch, dcline, embedded, regulation, end_shunt = tables
    buses = _buses(bus, case.bus_name)
    if len(case.gencost) not in (0, len(case.gen)):
        raise InputError(f"mpc.gencost has {len(case.gencost)} rows for {len(case.gen)} generators")
    _connect(gen, "gen", ["bus"], buses)
    _connect(branch, "branch", ["fbus", "tbus"], buses)
    _connect(dcline, "dcline", ["fbus", "tbus"], buses)
    _make_missing_limits_infinite(branch)

    costs = tuple(_cost(values, row) for row, values in with_rows(case.gencost))
    gen |= {"rest": case.gen[:, len(gen) :], "cost": costs}
    gen |= {"fuel": case.genfuel, "name": case.gen_name}
    branch |= {"circuit": case.branch_circuit, "name": case.branch_name}
    dcline |= {"rest": case.dcline[:, len(dcline) :]}
    return Grid(
        name,
        case.base_mva,
        buses,
        _with_regulation(Generators(*gen.values()), regulation, buses.number),
        _with_end_shunts(Branches(*branch.values()), end_shunt, buses.number),
        DcLines(*dcline.values()),
        warnings=warnings,
        embedded_mva=_embedded_mva(embedded, buses.number),
        area_names=dict(case.area_name),
        zone_names=dict(case.zone_name),
    )


def to_matrices(grid: Grid) -> Matrices:
    """The grid's matrices, with the emergency ratings in use as rateB."""
    gen = _stacked(replace(grid.generators, regulated_bus=None, reactive_share=None))
    dcline = _stacked(grid.dc_lines)
    branch = _stacked(replace(grid.branches, rate_b_mva=grid.emergency_mva, end_shunts_mva=None))
    for ends in (gen[:, :1], branch[:, :2], dcline[:, :2]):
        ends[:] = grid.buses.number[ends.astype(int)]
    branch[:, 5:8] = np.nan_to_num(branch[:, 5:8], posinf=0)  # rateA to rateC
    branch[:, 11:13] = np.clip(branch[:, 11:13], -360, 360)  # angmin and angmax
    embedded = np.zeros((0, 3))
    if (mva := grid.embedded_mva) is not None:
        embedded = np.column_stack([grid.buses.number, mva.real, mva.imag])[mva != 0]
    return Matrices(
        grid.base_mva,
        _stacked(grid.buses),
        gen,
        branch,
        padded([_cost_row(cost) for cost in grid.generators.cost], 4),
        dcline,
        embedded,
        _regulation_rows(grid),
        _end_shunt_rows(grid.with_shunts_as_set()),
        bus_name=grid.buses.name,
        genfuel=grid.generators.fuel,
        gen_name=grid.generators.name,
        branch_circuit=grid.branches.circuit,
        branch_name=grid.branches.name,
        area_name=grid.area_names,
        zone_name=grid.zone_names,
    )


def padded(rows: Sequence[Sequence[float]], least_width: int) -> Floats:
    """A matrix of rows, with zeros after the short ones."""
    width = max([least_width, *map(len, rows)])
    return np.array([[*row, *[0] * (width - len(row))] for row in rows], float).reshape(-1, width)


def _refuse(table: str, is_wrong: Flags, problem: str, values: Floats | None = None) -> None:
    """Raise for the first wrong row, if any is. Its value fills any braces in `problem`."""
    if is_wrong.any():
        value = None if values is None else values[is_wrong][0]
        raise InputError(f"mpc.{table}, row {rows_where(is_wrong)[0]}: {problem.format(value)}")


def _columns(case: Matrices, table: str) -> dict[str, Any]:
    columns = dict(zip(COLUMNS[table], getattr(case, table).T, strict=False))
    for name, values in columns.items():
        is_wrong = np.isnan(values) if name in _MAY_BE_INFINITE else ~np.isfinite(values)
        if name.endswith(("min", "max")):  # A limit is infinite only on its own side.
            is_wrong |= values == (np.inf if name.endswith("min") else -np.inf)
        _refuse(table, is_wrong, name + " is {}", values)
    return columns


def _buses(bus: dict[str, Any], names: tuple[str, ...]) -> Buses:
    numbers = bus["bus_i"]
    is_no_number = (numbers % 1 != 0) | (numbers < 0) | (numbers > _LARGEST_NUMBER)
    _refuse("bus", is_no_number, "{:.15g} is not a bus number", numbers)
    is_repeat = np.ones(len(numbers), bool)
    is_repeat[np.unique(numbers, return_index=True)[1]] = False
    _refuse("bus", is_repeat, "{:.15g} is the number of an earlier bus", numbers)
    has_type = np.isin(bus["type"], (1, 2, 3, 4))
    _refuse("bus", ~has_type, "{:.15g} has a type that is not 1, 2, 3 or 4", numbers)
    for column in ("bus_i", "type", "area", "zone"):
        bus[column] = bus[column].clip(-_LARGEST_NUMBER, _LARGEST_NUMBER).astype(np.int64)
    bus["name"] = names
    return Buses(*bus.values())


def _connect(columns: dict[str, Any], table: str, ends: list[str], buses: Buses) -> None:
    """Put positions in place of bus numbers. An element at an isolated bus is out of service."""
    columns["status"] = columns["status"] > 0
    for end in ends:
        columns[end] = _positions(columns[end], buses.number, table)
        columns["status"] &= buses.in_service[columns[end]]


def _positions(wanted: Floats, numbers: Ints, table: str) -> Ints:
    order = np.argsort(numbers)
    positions = order[np.searchsorted(numbers, wanted, sorter=order) % len(numbers)]
    _refuse(table, numbers[positions] != wanted, "there is no bus {:.15g}", wanted)
    return np.asarray(positions)


def _make_missing_limits_infinite(branch: dict[str, Any]) -> None:
    """MATPOWER writes no limit as a rating of 0, as angles of 0 and 0, or as a whole turn."""
    for rating in ("rateA", "rateB", "rateC"):
        branch[rating] = np.where(branch[rating] == 0, np.inf, branch[rating])
    unlimited = (branch["angmin"] == 0) & (branch["angmax"] == 0)
    branch["angmin"] = np.where(unlimited | (branch["angmin"] <= -360), -np.inf, branch["angmin"])
    branch["angmax"] = np.where(unlimited | (branch["angmax"] >= 360), np.inf, branch["angmax"])


def _with_regulation(units: Generators, table: dict[str, Floats], numbers: Ints) -> Generators:
    """Units that the table leaves out regulate their own bus."""
    _refuse("regulation", ~np.isin(table["gen"], all_rows(units)), "there is no such generator")
    _refuse("regulation", table["share"] <= 0, "the share must be above 0")
    listed = position_of(table["gen"].astype(np.int64))
    regulated, share = units.bus.copy(), np.full(len(units), USUAL_SHARE)
    regulated[listed] = _positions(table["bus"], numbers, "regulation")
    share[listed] = table["share"]
    if np.array_equal(regulated, units.bus):
        return units
    return replace(units, regulated_bus=regulated, reactive_share=share)


def _regulation_rows(grid: Grid) -> Floats:
    units = grid.generators
    if units.regulated_bus is None:
        return np.zeros((0, 3))
    share = units.reactive_share
    if share is None:
        share = np.full(len(units), USUAL_SHARE)
    table = np.column_stack([all_rows(units), grid.buses.number[units.regulated_bus], share])
    return np.asarray(table[(units.regulated_bus != units.bus) | (share != USUAL_SHARE)], float)


def _with_end_shunts(branches: Branches, table: dict[str, Floats], numbers: Ints) -> Branches:
    _refuse("end_shunt", ~np.isin(table["branch"], all_rows(branches)), "there is no such branch")
    listed = position_of(table["branch"].astype(np.int64))
    bus = _positions(table["bus"], numbers, "end_shunt")
    at_from, at_to = branches.from_bus[listed] == bus, branches.to_bus[listed] == bus
    _refuse("end_shunt", ~at_from & ~at_to, "the branch does not end at bus {:.15g}", table["bus"])
    mva = np.zeros((len(branches), 2), np.complex128)
    np.add.at(mva, (listed, np.where(at_from, 0, 1)), table["Gs"] + 1j * table["Bs"])
    return replace(branches, end_shunts_mva=mva) if mva.any() else branches


def _end_shunt_rows(grid: Grid) -> Floats:
    branches = grid.branches
    if branches.end_shunts_mva is None:
        return np.zeros((0, 4))
    branch, end = np.nonzero(branches.end_shunts_mva * branches.in_service[:, None])
    bus = np.where(end == 0, branches.from_bus[branch], branches.to_bus[branch])
    mva = branches.end_shunts_mva[branch, end]
    return np.column_stack([row_of(branch), grid.buses.number[bus], mva.real, mva.imag])


def _embedded_mva(table: dict[str, Floats], numbers: Ints) -> Complexes | None:
    _refuse("embedded", table["Pg"] < 0, "Pg is negative")
    mva = np.zeros(len(numbers), np.complex128)
    np.add.at(mva, _positions(table["bus"], numbers, "embedded"), table["Pg"] + 1j * table["Qg"])
    return mva if mva.any() else None


def _stacked(table: Buses | Generators | Branches | DcLines) -> Floats:
    """The table's arrays side by side, which is MATPOWER's matrix but for positions and limits."""
    columns = (getattr(table, field.name) for field in fields(table))
    return np.column_stack([c for c in columns if isinstance(c, np.ndarray)]).astype(float)


def _cost(row: Floats, number: int) -> Cost:
    kind, startup, shutdown, count, *values = row.tolist()
    needed = int(count) * (2 if kind == PIECEWISE else 1) if np.isfinite(row).all() else -1
    if kind not in (PIECEWISE, POLYNOMIAL) or not 0 <= needed <= len(values):
        raise InputError(f"mpc.gencost, row {number}: not a valid cost curve")
    if kind == POLYNOMIAL:
        return PolynomialCost(tuple(values[:needed]) or (0.0,), startup, shutdown)
    points = tuple(dict.fromkeys(zip(values[:needed:2], values[1:needed:2], strict=True)))
    if len(points) == 1:
        return PolynomialCost((points[0][1],), startup, shutdown)
    if not points or (np.diff([mw for mw, _ in points]) <= 0).any():
        raise InputError(f"mpc.gencost, row {number}: the points must rise in MW")
    return PiecewiseCost(points, startup, shutdown)


def _cost_row(cost: Cost) -> list[float]:
    if isinstance(cost, PiecewiseCost):
        values = [value for point in cost.points for value in point]
        return [PIECEWISE, cost.startup, cost.shutdown, len(cost.points), *values]
    return [POLYNOMIAL, cost.startup, cost.shutdown, len(cost.coefficients), *cost.coefficients]
