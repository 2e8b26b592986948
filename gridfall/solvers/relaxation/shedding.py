"""The least load to shed after an outage, with the units free to move."""

from collections.abc import Sequence

import numpy as np
from pyomo.common.gc_manager import PauseGC

from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised
from gridfall.models.relaxation.neighbourhood import neighbourhood
from gridfall.models.relaxation.survival import least_shed
from gridfall.options import DispatchOptions
from gridfall.powerflow.dc import is_regular
from gridfall.powerflow.security.limits import Violation
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.relaxation.dc_relief import dc_relief

BUSES = 60  # in the neighbourhood
_NOTHING = 1e-5  # per unit: less is what an interior point leaves of zero


def least_shed_mw(
    grid: Grid,
    outage: Contingency,
    violations: Sequence[Violation],
    options: DispatchOptions,
    buses: int = BUSES,
) -> float | None:
    """The least load to shed so that the outaged grid meets its emergency ratings and voltage band.

    Units move freely between zero and Pmax, and loads keep their power factor. In DC it is exact.
    In AC it is a local optimum over so many `buses` near the outage and its `violations`, to which
    the rest of the grid sends whatever its ties and units allow. None if no solve succeeds.
    """
    left, units = outage.applied_to(grid), grid.generators
    if not options.formulation.has_voltage_controls:
        if not is_regular(left):
            return None
        return dc_relief(grid).least_shed_mw(outage, np.minimum(units.min_mw, 0), units.max_mw)
    dark_mw = float(np.maximum(grid.buses.load_mw, 0)[energised(grid) & ~energised(left)].sum())
    within = neighbourhood(grid, outage, violations, buses)
    if not (within & energised(left)).any():
        return dark_mw
    with PauseGC():
        model = least_shed(grid, outage, options, within)
    solver = Solver(model, DispatchOptions(ipopt=options.ipopt))
    if not solver.solve().is_optimal:
        solver.patient = True
        for i in model.buses:  # The point before the outage may be no guide.
            model.angle[i].set_value(0)
        model.shed.set_values(dict.fromkeys(model.shed, 0.5))
        if not solver.solve().is_optimal:
            return None
    shed = float(model.objective())
    return dark_mw + (shed * grid.base_mva if shed > _NOTHING else 0.0)
