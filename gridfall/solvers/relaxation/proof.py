"""Prove that no dispatch survives an outage: a convex relaxation of all that might has no point."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from pyomo.common.gc_manager import PauseGC

from gridfall.arrays import Flags
from gridfall.grid.capability import keeps_power_factor
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import REFERENCE, Grid
from gridfall.grid.topology import converter_buses, energised, has_running_unit, islands
from gridfall.models.relaxation.neighbourhood import least_losses, neighbourhood, worst_first
from gridfall.models.relaxation.outage import with_file_controls
from gridfall.models.relaxation.survival import convex_dc_opf, least_mismatch
from gridfall.options import DispatchOptions
from gridfall.powerflow.dc import is_regular
from gridfall.powerflow.security.limits import Violation
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.relaxation.conic import conic_bound
from gridfall.solvers.relaxation.dc_relief import dc_relief
from gridfall.solvers.relaxation.plant_modes import exceeds_in_every_mode, nearest_plants

# The mismatch or overload that counts as proof, in per unit. It is a hundred times what the check
# lets pass, and a thousand times the solvers' tolerance.
_CLEAR = 1e-4
_QUICK_BUSES = 30  # in a neighbourhood that takes some 50 ms
_WIDE_BUSES = 150  # which hold nearly every voltage collapse, in a third of a second
_MOST_BUSES = 2500  # The intact and the outaged grid then take some ten seconds.


def is_unsecurable(
    grid: Grid,
    outage: Contingency,
    violations: Sequence[Violation],
    options: DispatchOptions,
    *,
    thorough: bool,
) -> bool:
    """Whether it is proven that no dispatch of the stock model survives an outage.

    `violations` are what the outage breaks at the grid's point, and say where to look. With a
    margin, the proof holds for any commitment. A quick proof relaxes only the outaged grid, in AC
    only near the outage. A `thorough` one relaxes the intact grid too.
    """
    may_commit = options.margin is not None
    relaxed = _with_any_commitment(grid) if may_commit else grid
    is_ac = options.formulation.has_voltage_controls
    if _lacks_reserve(relaxed, outage, is_ac):
        return True
    if not is_ac:
        return _is_unsecurable_in_dc(relaxed, outage, options, thorough)
    if may_commit and options.switched_shunts is None:  # A commitment may fall back on them.
        options = replace(options, switched_shunts=True)
    references = _possible_references(relaxed, outage) if may_commit else None
    relaxed, limits = with_file_controls(relaxed), worst_first(violations)
    for size in _sizes(grid, thorough):
        with PauseGC():
            within = neighbourhood(grid, outage, limits, size)
            model = least_mismatch(relaxed, outage, options, within, references)
        if conic_bound(model).value > _CLEAR:
            return True
        if thorough and within.sum() <= 2 * _WIDE_BUSES:  # On more, the cases would take too long.
            plants = nearest_plants(grid, outage, limits, may_commit)
            if exceeds_in_every_mode(model, plants, _CLEAR):
                return True
    return False


def _sizes(grid: Grid, thorough: bool) -> list[int]:
    """The neighbourhoods to try in turn."""
    if not thorough:
        return [_QUICK_BUSES]
    if len(grid.buses) <= 2 * _WIDE_BUSES:
        return [len(grid.buses)]
    return [_WIDE_BUSES, _MOST_BUSES]


@lru_cache(maxsize=1)  # So that the DC relief is built once.
def _with_any_commitment(grid: Grid) -> Grid:
    """The grid with every unit running, and free to make nothing, as if it were off."""
    units, island = grid.generators, islands(grid)
    has_units = energised(grid) & ~np.isin(island, island[converter_buses(grid)])
    is_load = keeps_power_factor(units)
    return grid.with_generators(
        in_service=has_units[units.bus],
        min_mw=np.minimum(units.min_mw, 0),
        max_mw=np.maximum(units.max_mw, 0),
        min_mvar=np.where(is_load, units.min_mvar, np.minimum(units.min_mvar, 0)),
        max_mvar=np.where(is_load, units.max_mvar, np.maximum(units.max_mvar, 0)),
        further_columns=units.further_columns[:, :0],  # A PQ curve may leave out zero.
    )


def _possible_references(grid: Grid, outage: Contingency) -> Flags:
    """For each bus, whether some commitment makes it the reference after the outage.

    The marked bus is if a unit runs there. Another must be the largest running plant, so its island
    must be able to do with no plant larger than it.
    """
    left = outage.applied_to(grid)
    capacity, island = left.per_bus(left.generators.max_mw), islands(grid)
    needed = np.bincount(island, grid.demand_mva.real + grid.base_mva * least_losses(grid))
    possible = grid.buses.kind == REFERENCE
    for label in np.unique(island[has_running_unit(left)]):
        plants = np.flatnonzero((island == label) & has_running_unit(left))
        plants = plants[np.argsort(capacity[plants])]
        sizes = capacity[plants]
        larger = np.arange(len(plants))[::-1]  # Each may run, with no more than this one's size.
        supply = np.cumsum(sizes) + larger * np.where(larger > 0, sizes, 0)
        possible[plants] |= supply >= needed[label]
    return np.asarray(possible)


def _lacks_reserve(grid: Grid, outage: Contingency, is_ac: bool) -> bool:
    """Whether the units that remain could not make the demand of an island that loses one."""
    if not outage.generators:
        return False
    units, island = grid.generators, islands(grid)
    if is_ac:
        needed_mw = grid.demand_mva.real + grid.base_mva * least_losses(grid)
    else:
        needed_mw = grid.dc_demand_mw
    short_mw = np.bincount(island, needed_mw - outage.applied_to(grid).per_bus(units.max_mw))
    lost = [unit for unit in outage.generators if units.in_service[unit]]
    return bool((short_mw[island[units.bus[lost]]] > _CLEAR * grid.base_mva).any())


def _is_unsecurable_in_dc(
    grid: Grid, outage: Contingency, options: DispatchOptions, thorough: bool
) -> bool:
    """The DC equations are convex as they stand."""
    if not is_regular(outage.applied_to(grid)):
        return True
    if not outage.lost_load_mw(grid).any():  # Else the reference may pass its limits to follow.
        units = grid.generators
        overload = dc_relief(grid).least_overload(outage, units.min_mw, units.max_mw)
        if overload is not None and overload > _CLEAR:
            return True
    if not thorough:
        return False
    model = convex_dc_opf(grid, [outage], options)
    model.objective.set_value(model.excess)
    return Solver(model).solve().is_optimal and model.objective() > _CLEAR
