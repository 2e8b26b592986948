"""The extensive form: every outage's equations in the master. A yardstick for small grids."""

from collections.abc import Mapping, Sequence

import pyomo.environ as pyo

from gridfall.grid.contingency import Contingency, pickup_shares
from gridfall.grid.data import Grid
from gridfall.models import outage as after
from gridfall.models.data import Expr, Model, per_unit
from gridfall.models.elastic import relax
from gridfall.models.security import add_corrective_moves
from gridfall.options import DispatchOptions

_BACK_OFF = 1e-4  # More than the smoothing leaves over.


def add_all_outages(
    model: Model, grid: Grid, outages: Sequence[Contingency], options: DispatchOptions
) -> dict[Contingency, dict[int, Expr]]:
    """Eq. 4-5 as the blocks `model.outages.after[n]`. Returns the corrective moves."""
    for name in ("outages", "smoothing"):
        model.del_component(name)
    model.outages = top = pyo.Block()
    after.add_smoothing(model)
    moves = add_corrective_moves(
        top, grid, outages if options.corrective else [], options.corrective
    )
    top.after = pyo.Block(range(len(outages)))
    for block, outage in zip(top.after.values(), outages, strict=True):
        data = per_unit(outage.applied_to(grid))
        outputs = _outputs_after(model, grid, outage, moves.get(outage, {}))
        if options.is_ac:
            after.add_ac_outage_state(block, data, outputs, model.voltage)
            after.add_ac_outage_limits(block, data, grid, options, _BACK_OFF)
        else:
            after.add_dc_outage_state(block, data, outputs)
            after.add_dc_outage_limits(block, data)
        block.output_limit = pyo.Constraint(
            list(data.units) if outage.generators else [],
            rule=lambda _, g, outputs=outputs, data=data: outputs[g] <= data.units[g].p_max,
        )
        block.excess += relax(block, block.output_limit)
    top.excess = pyo.Expression(expr=pyo.quicksum(block.excess for block in top.after.values()))
    return moves


def _outputs_after(
    model: Model, grid: Grid, outage: Contingency, move: Mapping[int, Expr]
) -> dict[int, Expr]:
    shares = list(zip(outage.generators, pickup_shares(grid, outage).tolist(), strict=True))
    return {
        g: p
        + move.get(g, 0)
        + sum(share[g - 1] * model.p[lost + 1] for lost, share in shares if lost + 1 in model.p)
        for g, p in model.p.items()
    }
