"""Power flows for users: a grid in, tables in its own numbers out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Complexes, Floats
from gridfall.errors import InfeasibleError
from gridfall.grid.branch_model import admittances, branch_power
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows
from gridfall.grid.topology import energised
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.dc import dc_solution
from gridfall.powerflow.starts import warn_of_collapse


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A solved power flow, as `dc_power_flow` and `ac_power_flow` return it.

    Attributes
    ----------
    buses : DataFrame
        For each `bus`: its `name` if the case has names, `load_mw`, `voltage_pu` (0 where there is
        no supply) and `angle_deg`.
    branches : DataFrame
        For each `branch`: `from_bus`, `to_bus`, `in_service`; the power into either end as
        `from_mw`, `from_mvar`, `to_mw` and `to_mvar`; `flow_mva` at the end that carries more;
        `normal_mva`, `emergency_mva`, and `loading` as a share of the normal rating. Last come
        `circuit` and `name`, if the case has them.
    warnings : tuple of str
        Any doubt about the solution.

    Examples
    --------
    >>> import gridfall
    >>> flow = gridfall.ac_power_flow(gridfall.load_case("case9"))
    >>> losses_mw = (flow.branches["from_mw"] + flow.branches["to_mw"]).sum()
    >>> round(float(losses_mw), 2)
    4.64
    """

    buses: pd.DataFrame
    branches: pd.DataFrame
    warnings: tuple[str, ...] = ()


def dc_power_flow(grid: Grid) -> PowerFlow:
    """Solve the DC power flow at the grid's own dispatch.

    Each island's slack buses hold their angles, and cover any imbalance.

    Parameters
    ----------
    grid : Grid
        The grid, with the output of each unit.

    Returns
    -------
    PowerFlow
        Angles and active flows. Every bus with supply is at 1 pu.

    Raises
    ------
    InputError
        If positive and negative reactances cancel, so that the equations are singular.

    Examples
    --------
    >>> import gridfall
    >>> flow = gridfall.dc_power_flow(gridfall.load_case("case9"))
    >>> flow.branches["from_mw"].round(1).tolist()[:3]
    [67.0, 29.0, -61.0]
    """
    angle_deg, flow_mw = dc_solution(grid)
    buses = _bus_table(grid, energised(grid).astype(float), angle_deg)
    power = flow_mw.astype(complex)
    return PowerFlow(buses, _branch_table(grid, power, -power))


def ac_power_flow(grid: Grid, reactive_limits: bool = True) -> PowerFlow:
    """Solve the AC power flow at the grid's own dispatch, by Newton's method.

    Each island's slack buses hold their angles and cover any imbalance. Plants hold the voltage of
    the bus that they regulate.

    It starts from the grid's own voltages. If they lead to no solution or a doubtful one, it starts
    again from DC angles and from a flat profile. A solution that still looks collapsed is logged,
    and named in `warnings`.

    Parameters
    ----------
    grid : Grid
        The grid, with the output and the voltage set point of each unit.
    reactive_limits : bool, default True
        Whether a plant gives up its set point at a reactive limit. A slack bus never does.

    Returns
    -------
    PowerFlow
        Voltages, and active and reactive flows.

    Raises
    ------
    InfeasibleError
        If no start leads to a solution.

    Examples
    --------
    >>> import gridfall
    >>> flow = gridfall.ac_power_flow(gridfall.load_case("case9"))
    >>> round(float(flow.buses["voltage_pu"].min()), 3)
    0.996
    """
    network = AcNetwork(grid, reactive_limits)
    if not network.base.converged[0]:
        raise InfeasibleError(f"the AC power flow of {grid.name} does not converge")
    voltage = network.base.voltage[0] * energised(grid)
    warnings = (*warn_of_collapse(grid, voltage), *network.warnings)
    return replace(at_voltages(grid, voltage), warnings=warnings)


def at_voltages(grid: Grid, voltage: Complexes) -> PowerFlow:
    """The AC flows that given bus voltages drive."""
    from_power, to_power = branch_power(grid, admittances(grid.branches), voltage)
    return PowerFlow(
        _bus_table(grid, np.abs(voltage), np.degrees(np.angle(voltage))),
        _branch_table(grid, grid.base_mva * from_power, grid.base_mva * to_power),
    )


def labelled_branches(grid: Grid, columns: dict[str, Any]) -> pd.DataFrame:
    """A table by branch. Circuits and names come last, so other columns keep their places."""
    branches, number = grid.branches, grid.buses.number
    ends = {"from_bus": number[branches.from_bus], "to_bus": number[branches.to_bus]}
    table = {"branch": all_rows(branches), **ends, **columns}
    if branches.circuit:
        table["circuit"] = branches.circuit
    if branches.name:
        table["name"] = branches.name
    return pd.DataFrame(table)


def _bus_table(grid: Grid, voltage_pu: Floats, angle_deg: Floats) -> pd.DataFrame:
    buses = grid.buses
    columns = {"load_mw": buses.load_mw, "voltage_pu": voltage_pu, "angle_deg": angle_deg}
    named = {"name": buses.name} if buses.name else {}
    return pd.DataFrame({"bus": buses.number, **named, **columns})


def _branch_table(grid: Grid, from_power: Complexes, to_power: Complexes) -> pd.DataFrame:
    flow = np.maximum(np.abs(from_power), np.abs(to_power))
    columns = {
        "in_service": grid.branches.in_service,
        "from_mw": from_power.real,
        "from_mvar": from_power.imag,
        "to_mw": to_power.real,
        "to_mvar": to_power.imag,
        "flow_mva": flow,
        "normal_mva": grid.branches.normal_mva,
        "emergency_mva": grid.emergency_mva,
        "loading": flow / grid.branches.normal_mva,
    }
    return labelled_branches(grid, columns)
