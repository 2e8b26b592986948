"""Between a Grid and MATPOWER's matrices, which every case format passes through."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.costs import Cost, PiecewiseCost, PolynomialCost
from gridfall.grid.data import Branches, Buses, DcLines, Generators, Grid

MAX_BUSES, MAX_ROWS = 200_000, 500_000

# MATPOWER's column names, in the order of the fields of Buses, Generators, Branches and DcLines.
COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin".split(),
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin".split(),
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax".split(),
    "dcline": "fbus tbus status Pf Pt".split(),
    "embedded": "bus Pg Qg".split(),  # Ours: the generation that Pd and Qd are net of.
    "regulation": "gen bus share".split(),  # Ours: a unit's row, and the bus that it regulates.
}
_MAY_BE_INFINITE = set("Qmax Qmin Pmax Pmin Vmax rateA rateB rateC angmin angmax".split())
_KNOWN_FIELDS = {
    *("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "areas"),
    *("bus_name", "gen_name", "branch_name", "gentype", "genfuel", "embedded"),
    *("regulation", "branch_circuit", "area_name", "zone_name"),
}
_PIECEWISE, _POLYNOMIAL = 1, 2
USUAL_SHARE = 100.0  # percent: PSS/E's default RMPCT


class Matrices(NamedTuple):
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    bus_name: tuple[str, ...] = ()
    genfuel: tuple[str, ...] = ()
    gen_name: tuple[str, ...] = ()
    embedded: Floats = np.zeros((0, 3))
    regulation: Floats = np.zeros((0, 3))
    branch_circuit: tuple[str, ...] = ()
    branch_name: tuple[str, ...] = ()
    area_name: Mapping[int, str] = MappingProxyType({})
    zone_name: Mapping[int, str] = MappingProxyType({})


def to_grid(case: Matrices, name: str, warnings: tuple[str, ...] = ()) -> Grid:
    if not 0 < case.base_mva < np.inf:
        raise InputError(f"baseMVA must be above 0, not {case.base_mva}")
    if max(len(case.branch), len(case.gen)) > MAX_ROWS:
        raise InputError(f"a case may have up to {MAX_ROWS:,} branches and as many generators")
    if not 0 < len(case.bus) <= MAX_BUSES:
        raise InputError(f"a case needs 1 to {MAX_BUSES:,} buses, and this has {len(case.bus):,}")
    bus, gen, branch, dcline, embedded, regulation = (_columns(case, table) for table in COLUMNS)
    _check_buses(bus["bus_i"], bus["type"])
    if len(case.gencost) not in (0, len(case.gen)):
        raise InputError(f"mpc.gencost has {len(case.gencost)} rows for {len(case.gen)} generators")
    for column in ("bus_i", "type", "area", "zone"):
        bus[column] = bus[column].clip(-1e15, 1e15).astype(np.int64)
    names = case.bus_name if len(case.bus_name) == len(case.bus) else ()
    buses = Buses(*bus.values(), name=names)  # type: ignore[misc]
    for label, table in (("gen", gen), ("branch", branch), ("dcline", dcline)):
        table["status"] = table["status"] > 0
        for end in [end for end in ("bus", "fbus", "tbus") if end in table]:
            table[end] = _positions(table[end], buses.number, label)
            table["status"] &= buses.in_service[table[end]]

    for rating in ("rateA", "rateB", "rateC"):
        branch[rating] = np.where(branch[rating] == 0, np.inf, branch[rating])
    unlimited = (branch["angmin"] == 0) & (branch["angmax"] == 0)
    branch["angmin"] = np.where(unlimited | (branch["angmin"] <= -360), -np.inf, branch["angmin"])
    branch["angmax"] = np.where(unlimited | (branch["angmax"] >= 360), np.inf, branch["angmax"])

    gen["rest"] = case.gen[:, len(gen) :]
    gen["cost"] = tuple(_cost(row, number) for number, row in enumerate(case.gencost, 1))
    gen["fuel"] = case.genfuel if len(case.genfuel) == len(case.gen) else ()
    gen["name"] = case.gen_name if len(case.gen_name) == len(case.gen) else ()
    dcline["rest"] = case.dcline[:, len(dcline) :]
    branch["circuit"] = case.branch_circuit if len(case.branch_circuit) == len(case.branch) else ()
    branch["name"] = case.branch_name if len(case.branch_name) == len(case.branch) else ()
    return Grid(
        name,
        case.base_mva,
        buses,
        _with_regulation(Generators(*gen.values()), regulation, buses.number),
        Branches(*branch.values()),
        DcLines(*dcline.values()),
        warnings=warnings,
        embedded_mva=_embedded_mva(embedded, buses.number),
        area_names=dict(case.area_name),
        zone_names=dict(case.zone_name),
    )


def labels(strings: Callable[[str, int], tuple[str, ...]]) -> dict[str, Any]:
    """The fields of Matrices that hold text. `strings` gives a column of a named cell array."""
    found: dict[str, Any] = {
        field: strings(field, 0)
        for field in ("bus_name", "gen_name", "branch_circuit", "branch_name")
    }
    found["genfuel"] = strings("genfuel", 0) or strings("gen_name", 2)
    for field in ("area_name", "zone_name"):
        rows = zip(strings(field, 0), strings(field, 1), strict=False)
        found[field] = {
            int(number): name for number, name in rows if number.removeprefix("-").isdecimal()
        }
    return found


def unmodelled(names: Iterable[str], cost_rows: int, units: int) -> tuple[str, ...]:
    """Warnings for the fields of a MATPOWER case that are left out."""
    warnings = [f"mpc.{name} is not modelled" for name in names if name not in _KNOWN_FIELDS]
    if cost_rows == 2 * units > 0:
        warnings.append("the costs of reactive power are not modelled")
    return tuple(warnings)


def to_matrices(grid: Grid) -> Matrices:
    """The grid's matrices, with the emergency ratings in use as rateB."""
    bus = _stacked(grid.buses)
    gen = _stacked(replace(grid.generators, regulated_bus=None, reactive_share=None))
    dcline = _stacked(grid.dc_lines)
    branch = _stacked(grid.with_branches(rate_b_mva=grid.emergency_mva).branches)
    for ends in (gen[:, :1], branch[:, :2], dcline[:, :2]):
        ends[:] = grid.buses.number[ends.astype(int)]
    branch[:, 5:8] = np.nan_to_num(branch[:, 5:8], posinf=0)
    branch[:, 11:13] = np.clip(branch[:, 11:13], -360, 360)
    rows = [_cost_row(cost) for cost in grid.generators.cost]
    gencost = np.zeros((len(rows), max(map(len, rows), default=4)))
    for padded, row in zip(gencost, rows, strict=True):
        padded[: len(row)] = row
    embedded = np.zeros((0, 3))
    if (mva := grid.embedded_mva) is not None:
        embedded = np.column_stack([grid.buses.number, mva.real, mva.imag])[mva != 0]
    return Matrices(
        grid.base_mva,
        bus,
        gen,
        branch,
        gencost,
        dcline,
        bus_name=grid.buses.name,
        genfuel=grid.generators.fuel,
        gen_name=grid.generators.name,
        embedded=embedded,
        regulation=_regulation_rows(grid),
        branch_circuit=grid.branches.circuit,
        branch_name=grid.branches.name,
        area_name=grid.area_names,
        zone_name=grid.zone_names,
    )


def _with_regulation(units: Generators, table: dict[str, Floats], numbers: Ints) -> Generators:
    """Units that the table leaves out regulate their own bus."""
    for wrong, fault in (
        (~np.isin(table["gen"], np.arange(1, len(units) + 1)), "there is no such generator"),
        (table["share"] <= 0, "the share must be above 0"),
    ):
        if wrong.any():
            raise InputError(f"mpc.regulation, row {np.argmax(wrong) + 1}: {fault}")
    listed = table["gen"].astype(np.int64) - 1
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
    rows = np.arange(1, len(units) + 1)
    table = np.column_stack([rows, grid.buses.number[units.regulated_bus], share])
    return np.asarray(table[(units.regulated_bus != units.bus) | (share != USUAL_SHARE)], float)


def _embedded_mva(table: dict[str, Floats], numbers: Ints) -> Complexes | None:
    if (negative := table["Pg"] < 0).any():
        raise InputError(f"mpc.embedded, row {np.argmax(negative) + 1}: Pg is negative")
    mva = np.zeros(len(numbers), np.complex128)
    np.add.at(mva, _positions(table["bus"], numbers, "embedded"), table["Pg"] + 1j * table["Qg"])
    return mva if mva.any() else None


def _columns(case: Matrices, table: str) -> dict[str, Any]:
    columns = dict(zip(COLUMNS[table], getattr(case, table).T, strict=False))
    for name, values in columns.items():
        wrong = np.isnan(values) if name in _MAY_BE_INFINITE else ~np.isfinite(values)
        if name.endswith(("min", "max")):  # A limit is infinite only on its own side.
            wrong |= values == (np.inf if name.endswith("min") else -np.inf)
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(f"mpc.{table}, row {row + 1}: {name} is {values[row]}")
    return columns


def _check_buses(numbers: Floats, kinds: Floats) -> None:
    repeated = np.ones(len(numbers), bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    for wrong, fault in (
        ((numbers % 1 != 0) | (numbers < 0) | (numbers > 1e15), "is not a bus number"),
        (repeated, "is the number of an earlier bus"),
        (~np.isin(kinds, (1, 2, 3, 4)), "has a type that is not 1, 2, 3 or 4"),
    ):
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(f"mpc.bus, row {row + 1}: {numbers[row]:g} {fault}")


def _positions(wanted: Floats, numbers: Ints, table: str) -> Ints:
    order = np.argsort(numbers)
    positions = order[np.searchsorted(numbers, wanted, sorter=order) % len(numbers)]
    if (missing := numbers[positions] != wanted).any():
        row = np.argmax(missing)
        raise InputError(f"mpc.{table}, row {row + 1}: there is no bus {wanted[row]:g}")
    return np.asarray(positions)


def _stacked(table: Any) -> Floats:
    columns = (getattr(table, field.name) for field in fields(table))
    return np.column_stack([c for c in columns if isinstance(c, np.ndarray)]).astype(float)


def _cost(row: Floats, number: int) -> Cost:
    kind, startup, shutdown, count, *values = row.tolist()
    needed = int(count) * (2 if kind == _PIECEWISE else 1) if np.isfinite(row).all() else -1
    if kind not in (_PIECEWISE, _POLYNOMIAL) or not 0 <= needed <= len(values):
        raise InputError(f"mpc.gencost, row {number}: not a valid cost curve")
    if kind == _POLYNOMIAL:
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
        return [_PIECEWISE, cost.startup, cost.shutdown, len(cost.points), *values]
    return [_POLYNOMIAL, cost.startup, cost.shutdown, len(cost.coefficients), *cost.coefficients]
