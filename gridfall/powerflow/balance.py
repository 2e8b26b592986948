"""Match generation to load without regard to cost."""

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InfeasibleError
from gridfall.grid.data import Grid
from gridfall.grid.edits import with_feasible_transfers
from gridfall.grid.topology import converter_buses, energised, islands, joint_slack_buses
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.slack import outputs_with, transit_mw

_TOLERANCE_MW = 1e-6


def balanced(grid: Grid) -> Grid:
    """The grid with each island's running units scaled to meet its DC demand.

    Units move in proportion to their output until each meets its limit; then idle ones join in.
    Demand below the sum of the minimum outputs pushes units under their minimum. Where an island
    has several slack buses, their units then trade what it takes to keep the buses' angles.
    """
    grid = with_feasible_transfers(grid)
    units = grid.generators
    island = islands(grid)
    demand = np.bincount(island, grid.dc_demand_mw)
    output = np.where(units.in_service, units.output_mw, 0.0)
    for label in np.unique(island[units.bus[units.in_service]]):
        here = units.in_service & (island[units.bus] == label)
        mw, low, high = output[here], units.min_mw[here], units.max_mw[here]
        stages = [
            (np.abs(mw), low, high),
            (np.clip(high - low, 0, abs(demand[label])), low, high),
            (np.abs(mw) + 1, np.minimum(low, 0), high),
        ]
        for weight, lowest, highest in stages:
            mw = share_out(
                mw, demand[label], weight, np.minimum(lowest, mw), np.maximum(highest, mw)
            )
        if abs(mw.sum() - demand[label]) > _TOLERANCE_MW:
            first_bus = grid.buses.number[np.argmax(island == label)]
            where = f" in the island of bus {first_bus}" if island.max() else ""
            raise InfeasibleError(
                f"demand{where} is {demand[label]:,.1f} MW, but the running units can supply "
                f"{'at most' if demand[label] > mw.sum() else 'no less than'} {mw.sum():,.1f} MW"
            )
        output[here] = mw
    grid = grid.with_generators(output_mw=output)
    if not joint_slack_buses(grid).any():
        return grid
    transit = transit_mw(grid, DcNetwork(grid), grid.per_bus(output) - served_demand_mw(grid))
    return grid.with_generators(output_mw=outputs_with(grid, transit))


def served_demand_mw(grid: Grid) -> Floats:
    """DC demand at each bus, but none in islands with no supply.

    In an island that a DC line alone feeds, the converter takes up any imbalance.
    """
    demand = np.where(energised(grid), grid.dc_demand_mw, 0.0)
    if (converters := converter_buses(grid)).any():
        island = islands(grid)
        demand[converters] -= np.bincount(island, demand)[island[converters]]
    return demand


def share_out(output: Floats, total: float, weight: Floats, low: Floats, high: Floats) -> Floats:
    """Move outputs toward a total in proportion to their weights, each up to its bound."""
    for _ in range(len(output)):
        missing = total - output.sum()
        free = weight * ((output < high) if missing > 0 else (output > low))
        if abs(missing) < 1e-10 or not free.any():
            break
        output = np.clip(output + missing * free / free.sum(), low, high)
    return output
