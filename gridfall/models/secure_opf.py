"""The extensive form: every outage's equations in the master. A yardstick for small grids."""

from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.models import outage as after
from gridfall.models.components.per_unit import Expr, per_unit
from gridfall.models.components.pickup import add_pickup
from gridfall.models.components.security import add_corrective_moves
from gridfall.options import DispatchOptions
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.dc import is_regular

_BACK_OFF = 1e-4  # More than the smoothing leaves over.


def add_dc_outages(
    model: pyo.ConcreteModel, grid: Grid, outages: Sequence[Contingency], options: DispatchOptions
) -> dict[Contingency, dict[int, Expr]]:
    """Write the block `outages` of a `dc_opf` afresh, and return the units' moves."""
    solvable = [outage for outage in outages if is_regular(outage.applied_to(grid))]
    return _add_outages(model, grid, solvable, options, ac=False)


def add_ac_outages(
    model: pyo.ConcreteModel, grid: Grid, outages: Sequence[Contingency], options: DispatchOptions
) -> dict[Contingency, dict[int, Expr]]:
    """Write the block `outages` of an `ac_opf` afresh, and return the units' moves."""
    solvable = [
        outage
        for outage in outages
        if is_regular(outage.applied_to(grid)) or AcNetwork(grid).solve([outage]).converged[0]
    ]
    return _add_outages(model, grid, solvable, options, ac=True)


def add_all_outages(
    model: pyo.ConcreteModel, grid: Grid, outages: Sequence[Contingency], options: DispatchOptions
) -> dict[Contingency, dict[int, Expr]]:
    """Call `add_ac_outages` or `add_dc_outages`. A formulation names the one that it needs."""
    add = add_dc_outages if model.component("voltage") is None else add_ac_outages
    return add(model, grid, outages, options)


def _add_outages(
    model: pyo.ConcreteModel,
    grid: Grid,
    outages: Sequence[Contingency],
    options: DispatchOptions,
    ac: bool,
) -> dict[Contingency, dict[int, Expr]]:
    """Eq. 4-5 as the blocks `model.outages.after[n]`. Returns the units' moves."""
    for name in ("outages", "smoothing"):
        model.del_component(name)
    model.outages = top = pyo.Block()
    after.add_smoothing(model)
    corrective = add_corrective_moves(
        top, grid, outages if options.corrective else [], options.corrective
    )
    moves, uncovered = add_pickup(top, grid, outages, corrective)
    top.after = pyo.Block(range(len(outages)))
    for block, outage in zip(top.after.values(), outages, strict=True):
        data = per_unit(outage.applied_to(grid))
        move = moves.get(outage, {})
        outputs = {g: p + move.get(g, 0) for g, p in model.p.items()}
        if ac:
            after.add_ac_outage_state(block, data, outputs, model.voltage)
            after.add_ac_outage_limits(block, data, grid, options, _BACK_OFF)
        else:
            after.add_dc_outage_state(block, data, outputs)
            after.add_dc_outage_limits(block, data)
    top.excess = pyo.Expression(
        expr=pyo.quicksum(block.excess for block in top.after.values())
        + pyo.quicksum(uncovered.values())
    )
    return moves
