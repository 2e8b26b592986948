"""Problems about surviving outages: the least cost, the least mismatch, and the least shedding."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Flags
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.topology import has_running_unit, reference_buses
from gridfall.models.components import ac_network as ac
from gridfall.models.components import generators, parameters
from gridfall.models.components.dc_network import add_bus_angles
from gridfall.models.components.per_unit import PerUnit, per_unit
from gridfall.models.components.slacks import relax
from gridfall.models.opf import dc_opf
from gridfall.models.relaxation import network as soc
from gridfall.models.relaxation import outage as relaxed
from gridfall.models.relaxation.neighbourhood import add_imports, surroundings
from gridfall.models.relaxation.opf import add_relaxed_dispatch, soc_opf
from gridfall.models.secure_opf import add_dc_outages
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import TOLERANCE


def least_secure_cost(
    grid: Grid, outages: Mapping[Contingency, Flags], options: DispatchOptions
) -> pyo.ConcreteModel:
    """`soc_opf`, and for each outage a block `after[c]` with the relaxed state of some buses."""
    model = soc_opf(grid, options)
    model.after = pyo.Block([str(outage) for outage in outages], doc="The grid after each outage")
    for outage, within in outages.items():
        after = model.after[str(outage)]
        add_outage_within(after, grid, outage, options, within)
        if not within.all():
            relaxed.add_reserve(after, grid, outage)
    return model


def convex_dc_opf(
    grid: Grid, outages: Sequence[Contingency], options: DispatchOptions
) -> pyo.ConcreteModel:
    """`dc_opf` with these outages and their slacks. Any pickup is allowed, which is convex."""
    model, grid = dc_opf(grid), replace(grid, participation=None)
    add_dc_outages(model, grid, outages, DispatchOptions(corrective=options.corrective))
    return model


def least_mismatch(
    grid: Grid,
    outage: Contingency,
    options: DispatchOptions,
    within: Flags,
    references: Flags | None = None,
) -> pyo.ConcreteModel:
    """The least mismatch of power with which the relaxed grid meets its limits after an outage.

    It is zero if a dispatch survives the outage. The intact network is in it if `within` is the
    whole grid. `references` is given where units may be off: any of those buses may then be the
    reference, and no plant is sure to hold its voltage.
    """
    model, data = pyo.ConcreteModel(f"Mismatch after outage {outage}"), per_unit(grid, within)
    add_relaxed_dispatch(model, data)
    model.after = after = pyo.Block(doc="The grid after the outage")
    add_outage_within(after, grid, outage, options, within, references)
    mismatch = relax(after, after.p_balance) + relax(after, after.q_balance)
    if within.all():
        soc.add_soc_power_flow(model, data, options)
        parameters.add_normal_ratings(model, data)
        ac.add_ac_thermal_limits(model)
        relaxed.add_current_limits(model, data)
        mismatch += relax(after, after.move_balance)
    else:
        mismatch += relax(after, after.area_limit)
    model.objective = pyo.Objective(expr=mismatch, doc="Least mismatch, pu")
    return model


def add_outage_within(
    block: pyo.Block,
    grid: Grid,
    outage: Contingency,
    options: DispatchOptions,
    within: Flags,
    references: Flags | None = None,
) -> None:
    """The relaxed state of some buses after an outage, with imports from the others."""
    further = [] if references is None else grid.buses.number[references].tolist()
    data = relaxed.add_relaxed_outage(block, grid, outage, options, within, set(further))
    if references is None:
        relaxed.add_set_points(block, data)
    if within.all():
        relaxed.add_move_balance(block, grid, outage)
        return
    left = relaxed.with_outage_limits(grid, outage, options, TOLERANCE)
    unlimited = np.zeros(len(grid.buses), bool) if references is None else references.copy()
    unlimited[reference_buses(left)] = True
    add_imports(block, *surroundings(left, within, unlimited))
    block.area_shed.fix(0)


def least_shed(
    grid: Grid, outage: Contingency, options: DispatchOptions, within: Flags
) -> pyo.ConcreteModel:
    """The least load to shed so that the AC equations meet their limits after an outage.

    Units move freely up to Pmax, and down to zero, and no set point is raised past its bus's Vmax.
    As after any outage, the reference bus has no reactive limit.
    """
    left = relaxed.with_outage_limits(grid, outage, options)
    highest = np.where(has_running_unit(left), grid.buses.max_voltage_pu, left.buses.max_voltage_pu)
    left = left.with_buses(max_voltage_pu=highest)
    left = left.with_generators(min_mw=np.minimum(grid.generators.min_mw, 0))
    model = pyo.ConcreteModel(f"Shedding after outage {outage}")
    data = per_unit(left, within)
    parameters.add_sets(model, data)
    parameters.add_active_demand(model, data)
    parameters.add_reactive_demand(model, data)
    parameters.add_normal_ratings(model, data)
    generators.add_ac_outputs(model, data)
    add_bus_angles(model, data)
    _fix_an_angle_in_each_part(model, data)
    ac.add_bus_voltages(model, data)
    ac.add_network_controls(model, data, relaxed.controls_after(options))
    ac.add_ac_branch_flows(model, data)
    ac.add_ac_power_balance(model, data)
    ac.add_ac_thermal_limits(model)
    relaxed.add_cover(model, data, ())
    model.cover_p.fix(0)
    add_imports(model, *surroundings(left, within, np.zeros(len(grid.buses), bool)))
    add_shedding(model, data)
    return model


def add_shedding(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """Each load keeps its power factor. A negative one is generation, and gives way for nothing."""
    loads = {i: bus.load for i, bus in data.buses.items() if bus.load}
    model.shed = pyo.Var(list(loads), bounds=(0, 1), initialize=0, doc="The share of a bus's load")
    for i, load in loads.items():
        relaxed.inject(model.p_balance[i], load.real * model.shed[i])
        relaxed.inject(model.q_balance[i], load.imag * model.shed[i])
    inside = pyo.quicksum(max(0.0, load.real) * model.shed[i] for i, load in loads.items())
    outside = pyo.quicksum(model.area_shed.values())
    model.objective = pyo.Objective(expr=inside + outside, doc="Least load shed, pu")


def _fix_an_angle_in_each_part(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """A neighbourhood may lack the reference bus, or lie in several parts."""
    reached: set[int] = set()
    for root in sorted(data.buses, key=lambda i: not data.buses[i].is_reference):
        if root in reached:
            continue
        model.angle[root].fix()
        frontier = [root]
        while frontier:
            i = frontier.pop()
            if i not in reached:
                reached.add(i)
                frontier += [data.branches[k].to_bus for k in data.buses[i].leaving]
                frontier += [data.branches[k].from_bus for k in data.buses[i].arriving]
