"""The least load to shed after an outage, with the units free to move."""

from collections.abc import Sequence

import numpy as np
from pyomo.common.gc_manager import PauseGC

from gridfall.arrays import Flags
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised
from gridfall.models.relaxation.neighbourhood import neighbourhood, worst_first
from gridfall.models.relaxation.outage import with_file_controls
from gridfall.models.relaxation.survival import least_shed
from gridfall.options import DispatchOptions
from gridfall.powerflow.dc import is_regular
from gridfall.powerflow.security.limits import Violation
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.relaxation.dc_relief import dc_relief

_WHOLE_BUSES = 120  # A grid of up to this size is solved whole, in a fifth of a second.
_NEAR_BUSES, _WIDE_BUSES = 50, 300  # in the neighbourhoods of a larger one
_NOTHING = 1e-5  # per unit: less is what an interior point leaves of zero
_AC_SHARE = 0.9  # With its higher voltages, AC may shed this much of what DC does.


def least_shed_mw(
    grid: Grid,
    outage: Contingency,
    violations: Sequence[Violation],
    options: DispatchOptions,
    thorough: bool = True,
) -> float | None:
    """The least load to shed so that the outaged grid meets its emergency ratings and voltage band.

    Units move freely between zero and Pmax, and loads keep their power factor. In DC it is exact.
    In AC it is a local optimum: on a large grid, of the buses near the outage and its `violations`.
    Only a `thorough` search widens that neighbourhood. None if no solve succeeds.
    """
    if not options.formulation.has_voltage_controls:
        return _dc_shed_mw(grid, outage)
    if len(grid.buses) <= _WHOLE_BUSES:
        return ac_shed_mw(grid, outage, options, np.ones(len(grid.buses), bool))
    # A neighbourhood may import as it likes, so it misses the loop flows that DC sees.
    dc_mw, limits = _dc_shed_mw(grid, outage), worst_first(violations)
    for size in (_NEAR_BUSES, _WIDE_BUSES) if thorough else (_NEAR_BUSES,):
        within = neighbourhood(grid, outage, limits, size)
        shed_mw = ac_shed_mw(grid, outage, options, within)
        if within.all() or (shed_mw is not None and shed_mw >= _AC_SHARE * (dc_mw or 0)):
            return shed_mw
    return dc_mw or None


def ac_shed_mw(
    grid: Grid, outage: Contingency, options: DispatchOptions, within: Flags
) -> float | None:
    """The same by the AC equations of some buses, which import whatever the others can spare."""
    is_supplied = energised(outage.applied_to(grid))
    dark_mw = float(np.maximum(grid.buses.load_mw, 0)[energised(grid) & ~is_supplied].sum())
    if not (within & is_supplied).any():
        return dark_mw
    with PauseGC():
        model = least_shed(with_file_controls(grid), outage, options, within)
    solver = Solver(model, DispatchOptions(ipopt=options.ipopt))
    if not solver.solve().is_optimal:  # The point before the outage may be no guide.
        solver.patient = True
        model.angle.set_values(dict.fromkeys(model.angle, 0))
        model.shed.set_values(dict.fromkeys(model.shed, 0.5))
        if not solver.solve().is_optimal:
            return None
    shed = float(model.objective())
    return dark_mw + (shed * grid.base_mva if shed > _NOTHING else 0.0)


def _dc_shed_mw(grid: Grid, outage: Contingency) -> float | None:
    if not is_regular(outage.applied_to(grid)):
        return None
    units = grid.generators
    shed_mw = dc_relief(grid).least_shed_mw(outage, np.minimum(units.min_mw, 0), units.max_mw)
    return 0.0 if shed_mw is not None and shed_mw < _NOTHING * grid.base_mva else shed_mw
