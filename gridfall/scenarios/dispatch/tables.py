"""The tables of a dispatch, in the user's numbers, MW and $/h."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Floats
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.options import RunOptions
from gridfall.powerflow.security.checks import AcCheck, Redispatch
from gridfall.powerflow.security.limits import TOLERANCE, Limit, Violation
from gridfall.ranking import ranked
from gridfall.solvers.benders.master import Master
from gridfall.solvers.benders.subproblems import Subproblems

# For each kind of limit: the element that has it, and its unit.
_KINDS = {
    "flow": ("branch", "MVA"),
    "shifted flow": ("branch", "MVA"),
    "angle": ("branch", "deg"),
    "high voltage": ("bus", "pu"),
    "low voltage": ("bus", "pu"),
    "active power": ("bus", "MW"),
    "reactive power": ("bus", "Mvar"),
    "capacity": ("bus", "MW"),
    "minimum output": ("bus", "MW"),
    "output": ("generator", "MW"),
}
_PLACE = ["outage", "limit", "element", "number"]
_LEAST_PRICE = 1e-2  # $/h per per-unit


def generators(grid: Grid) -> pd.DataFrame:
    units = grid.generators
    output = units.output_mw * units.in_service
    return pd.DataFrame(
        {
            "generator": np.arange(1, len(units) + 1),
            "bus": grid.buses.number[units.bus],
            **({"fuel": units.fuel} if units.fuel else {}),
            "running": units.in_service,
            "output_mw": output,
            "output_mvar": units.output_mvar * units.in_service,
            "min_mw": units.min_mw,
            "max_mw": units.max_mw,
            "cost": units.running_cost(),
        }
    )


def violations(grid: Grid, found: Sequence[Violation]) -> pd.DataFrame:
    """Worst first. `outage` is empty for a limit of the intact grid."""
    rows = []
    for limit, value, bound in ranked(found, lambda violation: violation.excess, TOLERANCE):
        unit, scale = _unit(grid, limit)
        rows.append(
            (*_place(grid, limit), scale * value, scale * bound, scale * abs(value - bound), unit)
        )
    return pd.DataFrame(rows, columns=[*_PLACE, "value", "bound", "excess", "unit"]).astype(
        {"number": "Int64"}
    )


def in_words(violation: Any) -> str:
    outage, kind, element, number, value, bound, _, unit = violation
    when = f"after outage {outage}, " if outage else ""
    if kind == "no power flow":
        return f"{when}the power flow has no solution"
    if kind == "output" and bound == 0:
        return f"{when}no unit takes up {abs(value):,.2f} MW of the lost output"
    if kind in ("capacity", "minimum output"):
        most = "at most" if kind == "capacity" else "at least"
        demand = f"demand is {value:,.1f} MW in the island of bus {number}"
        return f"{demand}, whose running units make {most} {bound:,.1f} MW"
    if kind in ("active power", "reactive power"):
        return f"bus {number} has {abs(value):,.2f} {unit} too {'little' if value > 0 else 'much'}"
    value, bound = (f"{x:,.{5 if unit == 'pu' else 2}f}" for x in (value, bound))
    return f"{when}{element} {number} is at {value} {unit}, against a limit of {bound}"


def prices(master: Master) -> Floats:
    """$/MWh at each bus: what one more MW of load there would cost.

    That is the dual of the bus's active power balance, and what the load adds to the AC cuts. Those
    are written in the units' controls, so the balance's dual does not hold their part.
    """
    rows, duals, grid = master.model.p_balance, master.solver.duals, master.grid
    price = np.array(
        [duals.get(rows[bus], np.nan) if bus in rows else np.nan for bus in grid.buses.number]
    )
    binding = {limit: dual for limit, dual in master.ac_cut_duals().items() if dual > _LEAST_PRICE}
    if binding:
        check = AcCheck(master.point(), master.redispatch_mw(), master.options)
        subproblems = Subproblems(check, master.options, RunOptions(workers=1))
        for limit, dual in binding.items():
            price -= dual * subproblems.injection_slopes(limit).real
    return np.asarray(price / grid.base_mva)


def binding_limits(master: Master | None) -> pd.DataFrame:
    """Network limits that cost something, and the $/h that easing each by one unit would save."""
    totals: dict[Limit, float] = {}
    for limit, dual in _network_duals(master) if master else ():
        totals[limit] = totals.get(limit, 0.0) + dual
    rows = []
    for limit, dual in ranked(totals.items(), key=lambda item: item[1] / item[0].weight):
        if master and dual > _LEAST_PRICE * limit.weight:
            unit, scale = _unit(master.grid, limit)
            rows.append((*_place(master.grid, limit), dual / scale, unit))
    return pd.DataFrame(rows, columns=[*_PLACE, "price", "unit"]).astype({"number": "Int64"})


def redispatch(moves: Redispatch) -> pd.DataFrame:
    rows = [
        (str(outage), unit + 1, float(change[unit]))
        for outage, change in moves.items()
        for unit in np.flatnonzero(np.abs(change) > 1e-6).tolist()
    ]
    return pd.DataFrame(rows, columns=["outage", "generator", "change_mw"])


def _network_duals(master: Master) -> Iterator[tuple[Limit, float]]:
    model, duals = master.model, master.solver.duals
    for key, row in model.thermal_limit.items():
        yield Limit(INTACT, "flow", int(np.ravel(key)[0]) - 1), abs(duals.get(row, 0.0))
    for line, row in model.angle_limit.items():
        yield Limit(INTACT, "angle", line - 1), abs(duals.get(row, 0.0))
    for bus, voltage in model.voltage.items() if master.options.is_ac else ():
        dual, position = duals.get(voltage, 0.0), int(master.grid.bus_positions(bus))
        yield Limit(INTACT, "low voltage" if dual > 0 else "high voltage", position), abs(dual)
    for limit, dual in master.duals().items():
        yield limit, dual * limit.weight


def _place(grid: Grid, limit: Limit) -> tuple[str, str, str, int | None]:
    if limit.element < 0:
        return str(limit.outage), limit.kind, "grid", None
    element = _KINDS[limit.kind][0]
    number = int(grid.buses.number[limit.element]) if element == "bus" else limit.element + 1
    return str(limit.outage), limit.kind, element, number


def _unit(grid: Grid, limit: Limit) -> tuple[str, float]:
    unit = _KINDS.get(limit.kind, ("", "pu"))[1]
    return unit, {"pu": 1.0, "deg": 180 / np.pi}.get(unit, grid.base_mva)
