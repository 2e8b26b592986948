"""Optimal power flow: eq. 1-3 of Dai et al."""

import pyomo.environ as pyo

from gridfall.grid.data import Grid
from gridfall.models.components import ac_network as ac
from gridfall.models.components import dc_network as dc
from gridfall.models.components.generators import (
    add_active_outputs,
    add_capability_curves,
    add_load_power_factors,
    add_reactive_outputs,
    minimise_cost,
)
from gridfall.models.components.per_unit import per_unit
from gridfall.options import DispatchOptions
from gridfall.powerflow.dc import require_regular
from gridfall.powerflow.starts import with_usable_angles


def dc_opf(grid: Grid) -> pyo.ConcreteModel:
    """Least-cost dispatch under the DC power flow equations."""
    require_regular(grid)
    model, data = pyo.ConcreteModel("DC OPF"), per_unit(grid)
    add_active_outputs(model, data)
    dc.add_bus_angles(model, data)
    dc.add_dc_branch_flows(model, data)
    dc.add_dc_power_balance(model, data)
    dc.add_dc_thermal_limits(model, data)
    dc.add_angle_limits(model, data)
    minimise_cost(model, data)
    return model


def ac_opf(grid: Grid, options: DispatchOptions = DispatchOptions()) -> pyo.ConcreteModel:
    """Least-cost dispatch under the polar AC power flow equations."""
    model, data = pyo.ConcreteModel("AC OPF"), per_unit(with_usable_angles(grid))
    add_active_outputs(model, data)
    add_reactive_outputs(model, data)
    add_load_power_factors(model, data)
    add_capability_curves(model, data)
    dc.add_bus_angles(model, data)
    ac.add_bus_voltages(model, data)
    ac.add_network_controls(model, data, options)
    ac.add_ac_branch_flows(model, data)
    ac.add_ac_power_balance(model, data)
    ac.add_ac_thermal_limits(model, data)
    dc.add_angle_limits(model, data)
    minimise_cost(model, data)
    return model
