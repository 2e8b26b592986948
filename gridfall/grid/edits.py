"""Scale demand and ratings before a study."""

from dataclasses import replace

import numpy as np

from gridfall.arrays import Complexes, Floats
from gridfall.grid.data import Grid
from gridfall.grid.topology import meshed_branches
from gridfall.options import GridOptions
from gridfall.powerflow.balance import balanced, served_demand_mw, with_feasible_transfers
from gridfall.powerflow.dc import DcNetwork, singular_outages

RATING_HEADROOM = 1.05


def adjusted(grid: Grid, options: GridOptions) -> Grid:
    """Apply the options in this order: demand, rating scale, raised ratings, upgrades."""
    grid = replace(grid, emergency_factor=options.emergency)
    if options.demand != 1:
        grid = scaled_load(grid, options.demand)
        grid = grid.noting(f"Demand is scaled to {100 * options.demand:g}% of the file's.")
    if options.rating_scale != 1:
        grid = _scale_ratings(grid, np.full(len(grid.branches), options.rating_scale))
        grid = grid.noting(f"Ratings are scaled to {100 * options.rating_scale:g}% of the file's.")
    if options.raise_ratings:
        grid = _raise_ratings(grid)
    if options.upgrade:
        factor = np.ones(len(grid.branches))
        factor[grid.branch_positions(options.upgrade)] = options.upgrade_factor
        rows = ", ".join(map(str, options.upgrade))
        grid = _scale_ratings(grid, factor).noting(
            f"The ratings of branches {rows} are multiplied by {options.upgrade_factor:g}."
        )
    return grid


def scaled_load(grid: Grid, factor: Floats | float) -> Grid:
    """The grid with its loads times a factor, which may differ by bus."""
    return with_load(grid, factor * grid.gross_load_mva)


def with_load(grid: Grid, load_mva: Complexes) -> Grid:
    """The grid with new loads. Embedded generation stays, and DC lines follow islands they feed."""
    if np.array_equal(load_mva, grid.gross_load_mva):
        return grid
    net = load_mva if grid.embedded_mva is None else load_mva - grid.embedded_mva
    return with_feasible_transfers(grid.with_buses(load_mw=net.real, load_mvar=net.imag))


def _scale_ratings(grid: Grid, factor: np.ndarray) -> Grid:
    branches = grid.branches
    return grid.with_branches(
        normal_mva=factor * branches.normal_mva,
        rate_b_mva=factor * branches.rate_b_mva,
        rate_c_mva=factor * branches.rate_c_mva,
    )


def _raise_ratings(grid: Grid) -> Grid:
    """Make the file's dispatch N-1 secure in the DC model, with 5% to spare."""
    network = DcNetwork(grid)
    output = balanced(grid).generators.output_mw
    flow = network.flows_mw(grid.per_bus(output) - served_demand_mw(grid))
    worst = np.abs(flow)
    for outages, factors in network.outage_factor_blocks(meshed_branches(grid)):
        worst = np.maximum(worst, np.abs(flow + factors * flow[outages, None]).max(axis=0))
    normal = np.maximum(grid.branches.normal_mva, RATING_HEADROOM * np.abs(flow))
    emergency = np.maximum(grid.emergency_mva, RATING_HEADROOM * worst)
    unsolvable = ", ".join(str(branch + 1) for branch in singular_outages(grid))
    exception = f", but for outages {unsolvable}, which have no power flow" if unsolvable else ""
    return grid.with_branches(normal_mva=normal, rate_b_mva=emergency).noting(
        f"{np.sum(normal > grid.branches.normal_mva)} normal and "
        f"{np.sum(emergency > grid.emergency_mva)} emergency ratings are raised, so that the "
        f"file's dispatch is N-1 secure in the DC model{exception}."
    )
