"""Read a solved model's operating point back into a grid."""

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Complexes, Floats, Ints
from gridfall.grid.branch_model import admittances
from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE, Grid
from gridfall.grid.topology import has_running_unit, joint_slack_buses, reference_buses
from gridfall.models.components.per_unit import per_unit
from gridfall.powerflow.ac import branch_power
from gridfall.powerflow.balance import served_demand_mw
from gridfall.powerflow.dc import DcNetwork


def is_ac(model: pyo.Block) -> bool:
    return model.component("voltage") is not None


def operating_point(model: pyo.Block, grid: Grid) -> Grid:
    """The grid at the model's outputs, angles and, in AC, voltages, shunts and taps.

    The model has chosen the outputs, so each island keeps one slack bus. An AC model has chosen
    each plant's own voltage, so none regulates another bus.
    """
    base, buses, units, branches = grid.base_mva, grid.buses, grid.generators, grid.branches
    rows = np.arange(1, len(units) + 1)
    grid = grid.with_generators(output_mw=_read(model.p, rows, base, np.zeros(len(units))))
    if model.component("angle") is None:
        is_further = joint_slack_buses(grid)
        is_further[reference_buses(grid)] = False
        return grid.with_buses(kind=np.where(is_further, PV, buses.kind))
    running = has_running_unit(grid)
    kind = np.where(running, PV, PQ)
    kind[reference_buses(grid)] = REFERENCE
    grid = grid.with_buses(
        angle_deg=_read(model.angle, buses.number, 180 / np.pi, buses.angle_deg),
        kind=np.where(buses.in_service, np.where(running, kind, PQ), ISOLATED),
    )
    if not is_ac(model):
        return grid
    voltage = _read(model.voltage, buses.number, 1.0, buses.voltage_pu)
    ratio = _read(model.tap, np.arange(1, len(branches) + 1), 1.0, branches.ratio)
    return (
        grid.with_buses(
            voltage_pu=voltage, shunt_mvar=_read(model.shunt, buses.number, base, buses.shunt_mvar)
        )
        .with_generators(
            output_mvar=_read(model.q, rows, base, np.zeros(len(units))),
            voltage_pu=np.where(units.in_service, voltage[units.bus], units.voltage_pu),
            regulated_bus=None,
            reactive_share=None,
        )
        .with_branches(ratio=ratio)
    )


def start_from(point: Grid, model: pyo.Block) -> None:
    """Put the model's variables at a grid's operating point."""
    data = per_unit(point)
    for name, rows in (
        ("p", data.units),
        ("q", data.units),
        ("angle", data.buses),
        ("voltage", data.buses),
    ):
        for label, variable in (model.component(name) or {}).items():
            if not variable.fixed:
                variable.set_value(getattr(rows[label], name), skip_validation=True)


def bus_voltages(grid: Grid) -> Complexes:
    return np.asarray(grid.buses.voltage_pu * np.exp(1j * np.radians(grid.buses.angle_deg)))


def branch_flows(point: Grid, network: DcNetwork, ac: bool) -> Complexes:
    """Per-unit power into each branch's from end."""
    if ac:
        return branch_power(point, admittances(point.branches), bus_voltages(point))[0]
    injection = point.per_bus(point.generators.output_mw) - served_demand_mw(point)
    return (network.flows_mw(injection) / point.base_mva).astype(np.complex128)


def _read(component: pyo.Component, labels: Ints, scale: float, otherwise: Floats) -> Floats:
    return np.array(
        [
            scale * pyo.value(component[label]) if label in component else default
            for label, default in zip(labels.tolist(), otherwise.tolist(), strict=True)
        ]
    )
