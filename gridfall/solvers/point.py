"""Read a solved model's operating point back into a grid."""

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats, Ints
from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE, Grid
from gridfall.grid.rows import all_rows
from gridfall.grid.topology import has_running_unit, joint_slack_buses, reference_buses
from gridfall.models.components.ac_network import control
from gridfall.models.outage import has_switching
from gridfall.models.secure_opf import outage_blocks


def with_outputs(model: pyo.Block, grid: Grid) -> Grid:
    """Return the grid at the model's outputs."""
    output_mw = values_of(model.p, all_rows(grid.generators), grid.base_mva)
    return grid.with_generators(output_mw=output_mw)


def with_one_slack(grid: Grid) -> Grid:
    """Return the grid with one slack bus in each island, as where all outputs are chosen."""
    is_further_slack = joint_slack_buses(grid)
    is_further_slack[reference_buses(grid)] = False
    return grid.with_buses(kind=np.where(is_further_slack, PV, grid.buses.kind))


def dc_point(model: pyo.Block, grid: Grid) -> Grid:
    """Return the grid at the model's outputs and angles, with one slack bus in each island."""
    grid, buses = with_outputs(model, grid), grid.buses
    kind = np.full(len(buses), PV)
    kind[reference_buses(grid)] = REFERENCE
    kind[~has_running_unit(grid)] = PQ
    kind[~buses.in_service] = ISOLATED
    angle_deg = values_of(model.angle, buses.number, 180 / np.pi, buses.angle_deg)
    return grid.with_buses(angle_deg=angle_deg, kind=kind)


def ac_point(model: pyo.Block, grid: Grid) -> Grid:
    """Return the same with the model's reactive outputs, voltages, shunts and taps.

    The model has chosen each plant's own voltage, so none regulates another bus.
    """
    buses, units = grid.buses, grid.generators
    voltage = values_of(model.voltage, buses.number, 1.0, buses.voltage_pu)
    shunt_mvar, ratio = _shunts_and_taps(model, grid)
    planned = {
        outage: _shunts_and_taps(after, grid)
        for outage, after in outage_blocks(model).items()
        if has_switching(after)
    }
    return (
        dc_point(model, grid)
        .with_controls_set(shunt_mvar, ratio, planned)
        .with_buses(voltage_pu=voltage)
        .with_generators(
            output_mvar=values_of(model.q, all_rows(units), grid.base_mva),
            voltage_pu=np.where(units.in_service, voltage[units.bus], units.voltage_pu),
            regulated_bus=None,
            reactive_share=None,
        )
    )


def _shunts_and_taps(state: pyo.Block, grid: Grid) -> tuple[Floats, Floats]:
    """Each bus's Mvar and each branch's ratio, in the intact grid or after an outage."""
    buses, branches = grid.buses, grid.branches
    return (
        values_of(control(state, "shunt"), buses.number, grid.base_mva, buses.shunt_mvar),
        values_of(control(state, "tap"), all_rows(branches), 1.0, branches.ratio),
    )


def values_of(
    component: pyo.Component, labels: Ints, scale: float, otherwise: Floats | None = None
) -> Floats:
    """Return a component's value at each label, times `scale`; `otherwise` or 0 if it has none."""
    values = np.zeros(len(labels)) if otherwise is None else np.array(otherwise, float)
    for position, label in enumerate(labels.tolist()):
        if label in component:
            values[position] = scale * pyo.value(component[label])
    return values
