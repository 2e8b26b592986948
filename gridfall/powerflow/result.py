"""Power flows for users: a grid in, tables in its own numbers out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Complexes
from gridfall.errors import InfeasibleError
from gridfall.grid.branch_model import admittances
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised, islands, reference_buses
from gridfall.powerflow.ac import AcNetwork, branch_power
from gridfall.powerflow.balance import served_demand_mw
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.slack import transit_mw
from gridfall.powerflow.starts import warn_of_collapse


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Voltages by bus and flows by branch, and any doubt about the solution."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    warnings: tuple[str, ...] = ()


def dc_power_flow(grid: Grid) -> PowerFlow:
    """The DC power flow. Each island's slack buses hold their angles, and cover any imbalance."""
    network = DcNetwork(grid)
    injection = grid.per_bus(grid.generators.output_mw) - served_demand_mw(grid)
    injection += transit_mw(grid, network, injection)
    flow = network.flows_mw(injection).astype(complex)
    origin = grid.buses.angle_deg[reference_buses(grid)][islands(grid)]
    angle = origin + np.degrees(network.angles_rad(injection))
    return PowerFlow(
        _bus_table(grid, energised(grid).astype(float), angle), _branch_table(grid, flow, -flow)
    )


def ac_power_flow(grid: Grid, reactive_limits: bool = True) -> PowerFlow:
    """The AC power flow, by Newton's method. Each island's slack buses cover any imbalance.

    Slack buses hold their angles, and plants the voltage of the bus that they regulate.

    It starts from the grid's own voltages. If they lead to no solution or a doubtful one, it starts
    again from DC angles and from a flat profile. A solution that still looks collapsed is logged,
    and named in `warnings`.
    """
    network = AcNetwork(grid, reactive_limits)
    state = network.base
    if not state.converged[0]:
        raise InfeasibleError(f"the AC power flow of {grid.name} does not converge")
    voltage = state.voltage[0] * energised(grid)
    warnings = (*warn_of_collapse(grid, voltage), *network.warnings)
    return replace(at_voltages(grid, voltage), warnings=warnings)


def at_voltages(grid: Grid, voltage: Complexes) -> PowerFlow:
    """The AC flows that given bus voltages drive."""
    from_power, to_power = branch_power(grid, admittances(grid.branches), voltage)
    return PowerFlow(
        _bus_table(grid, np.abs(voltage), np.degrees(np.angle(voltage))),
        _branch_table(grid, grid.base_mva * from_power, grid.base_mva * to_power),
    )


def _bus_table(grid: Grid, voltage_pu: np.ndarray, angle_deg: np.ndarray) -> pd.DataFrame:
    buses = grid.buses
    columns = {"load_mw": buses.load_mw, "voltage_pu": voltage_pu, "angle_deg": angle_deg}
    named = {"name": buses.name} if buses.name else {}
    return pd.DataFrame({"bus": buses.number, **named, **columns})


def labelled_branches(grid: Grid, columns: dict[str, Any]) -> pd.DataFrame:
    """A table by branch. Circuits and names come last, so other columns keep their places."""
    labels = grid.branch_labels()
    numbers = {name: labels.pop(name) for name in ("branch", "from_bus", "to_bus")}
    return pd.DataFrame(numbers | columns | labels)


def _branch_table(grid: Grid, from_power: Complexes, to_power: Complexes) -> pd.DataFrame:
    branches = grid.branches
    flow = np.maximum(np.abs(from_power), np.abs(to_power))
    return labelled_branches(
        grid,
        {
            "in_service": branches.in_service,
            "from_mw": from_power.real,
            "from_mvar": from_power.imag,
            "to_mw": to_power.real,
            "to_mvar": to_power.imag,
            "flow_mva": flow,
            "normal_mva": branches.normal_mva,
            "emergency_mva": grid.emergency_mva,
            "loading": flow / branches.normal_mva,
        },
    )
