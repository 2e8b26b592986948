"""The tables of a dispatch, in the user's numbers, MW and $/h."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridfall.grid.contingency import Redispatch
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows, row_of
from gridfall.powerflow.security.limits import TOLERANCE, Limit, Violation
from gridfall.ranking import ranked
from gridfall.solvers.benders.master import LEAST_DUAL, Master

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
_LEAST_MOVE_MW = 1e-6  # A smaller one is round-off.


def generators(grid: Grid) -> pd.DataFrame:
    """List every unit with its output, limits and cost."""
    units = grid.generators
    columns = {
        "generator": all_rows(units),
        "bus": grid.buses.number[units.bus],
        **({"fuel": units.fuel} if units.fuel else {}),
        "running": units.in_service,
        "output_mw": units.output_mw * units.in_service,
        "output_mvar": units.output_mvar * units.in_service,
        "min_mw": units.min_mw,
        "max_mw": units.max_mw,
        "cost": units.running_cost(),
    }
    return pd.DataFrame(columns)


def violations(grid: Grid, found: Sequence[Violation]) -> pd.DataFrame:
    """List violations, the worst first. `outage` is empty for a limit of the intact grid."""
    rows = []
    for limit, value, bound in ranked(found, lambda violation: violation.excess, TOLERANCE):
        unit, scale = _unit(grid, limit)
        figures = scale * value, scale * bound, scale * abs(value - bound)
        rows.append((*_place(grid, limit), *figures, unit))
    table = pd.DataFrame(rows, columns=[*_PLACE, "value", "bound", "excess", "unit"])
    return table.astype({"number": "Int64"})


def in_words(violation: "pd.Series[Any]") -> str:
    """Say a row of `violations` as a clause."""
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
    form = ",.5f" if unit == "pu" else ",.2f"
    found = f"{element} {number} is at {value:{form}} {unit}"
    return f"{when}{found}, against a limit of {bound:{form}}"


def binding_limits(grid: Grid, master: Master | None) -> pd.DataFrame:
    """List the network's limits that bind, with the $/h that easing each by one unit would save."""
    duals: dict[Limit, float] = {}
    if master:
        duals = dict(master.network_duals())
        for limit, dual in master.security_duals().items():
            duals[limit] = duals.get(limit, 0.0) + dual * limit.weight
    rows = []
    for limit, dual in ranked(duals.items(), key=lambda item: item[1] / item[0].weight):
        if dual > LEAST_DUAL * limit.weight:
            unit, scale = _unit(grid, limit)
            rows.append((*_place(grid, limit), dual / scale, unit))
    return pd.DataFrame(rows, columns=[*_PLACE, "price", "unit"]).astype({"number": "Int64"})


def redispatch(moves: Redispatch) -> pd.DataFrame:
    """List the moves that units are to make after each outage."""
    rows = [
        (str(outage), row_of(unit), float(change[unit]))
        for outage, change in moves.items()
        for unit in np.flatnonzero(np.abs(change) > _LEAST_MOVE_MW).tolist()
    ]
    return pd.DataFrame(rows, columns=["outage", "generator", "change_mw"])


def _place(grid: Grid, limit: Limit) -> tuple[str, str, str, int | None]:
    """Return a limit's entries in the columns `_PLACE`."""
    if limit.element < 0:
        return str(limit.outage), limit.kind, "grid", None
    element = _KINDS[limit.kind][0]
    number = int(grid.buses.number[limit.element]) if element == "bus" else row_of(limit.element)
    return str(limit.outage), limit.kind, element, number


def _unit(grid: Grid, limit: Limit) -> tuple[str, float]:
    """Return a limit's unit, and how many of that make one per unit or radian."""
    unit = _KINDS.get(limit.kind, ("", "pu"))[1]
    return unit, {"pu": 1.0, "deg": 180 / np.pi}.get(unit, grid.base_mva)
