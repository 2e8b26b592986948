"""Edits of a grid's loads and ratings that need no power flow."""

from dataclasses import replace

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats
from gridfall.grid.data import Grid, SwitchedControls
from gridfall.grid.topology import converter_buses, energised, islands

MOST_LOSSES = 0.1  # of demand: supply that is over it by more is not that of an AC solution
_TOLERANCE_MW = 1e-6  # A smaller imbalance is round-off.


def scaled_load(grid: Grid, factor: Floats | float) -> Grid:
    """The grid with its loads times a factor, which may differ by bus."""
    return with_load(grid, factor * grid.gross_load_mva)


def with_load(grid: Grid, load_mva: Complexes) -> Grid:
    """The grid with new loads. Embedded generation stays, and DC lines follow islands they feed."""
    if np.array_equal(load_mva, grid.gross_load_mva):
        return grid
    net = load_mva if grid.embedded_mva is None else load_mva - grid.embedded_mva
    return with_feasible_transfers(grid.with_buses(load_mw=net.real, load_mvar=net.imag))


def scaled_ratings(grid: Grid, factor: Floats | float) -> Grid:
    """The grid with its three ratings times a factor, which may differ by branch."""
    branches = grid.branches
    return grid.with_branches(
        normal_mva=factor * branches.normal_mva,
        rate_b_mva=factor * branches.rate_b_mva,
        rate_c_mva=factor * branches.rate_c_mva,
    )


def with_shunts_as_set(grid: Grid) -> Grid:
    """The grid as a case of its own, in which each shunt has the size that a dispatch left on."""
    if grid.switched is None:
        return grid
    branches = grid.branches
    if (at_ends := branches.end_shunts_mva) is not None:
        share = grid.shunt_share_on[np.column_stack([branches.from_bus, branches.to_bus])]
        grid = grid.with_branches(end_shunts_mva=at_ends.real + 1j * share * at_ends.imag)
    return replace(grid, switched=None)


def with_controls_set(grid: Grid, shunt_mvar: Floats, ratio: Floats) -> Grid:
    """The grid with its shunts and taps as a dispatch sets them. It keeps their ranges."""
    grid = with_shunts_as_set(grid)
    size_mvar, file_ratio = grid.buses.shunt_mvar, grid.branches.ratio
    if np.array_equal(shunt_mvar, size_mvar) and np.array_equal(ratio, file_ratio):
        return grid
    grid = replace(grid, switched=SwitchedControls(size_mvar, file_ratio, {}))
    return grid.with_buses(shunt_mvar=shunt_mvar).with_branches(ratio=ratio)


def with_feasible_transfers(grid: Grid, loss_share: float = 0.0) -> Grid:
    """The grid with DC schedules that its islands can keep.

    A line from an island with no supply is switched off. The lines into an island with no unit
    carry what it draws, unless their schedule is over that by no more than `loss_share` of it.
    """
    lines = grid.dc_lines.in_flow_direction()
    if not (lines.in_service & (lines.sent_mw != 0)).any():
        return grid
    in_service = lines.in_service & energised(grid)[lines.from_bus]
    grid = replace(grid, dc_lines=replace(grid.dc_lines, in_service=in_service))
    island = islands(grid)
    source, sink = island[lines.from_bus], island[lines.to_bus]
    is_import = in_service & (source != sink) & (lines.received_mw > 0)
    fed = island[converter_buses(grid)]
    for _ in fed:  # Each round settles one more link in a chain of such islands.
        for label in fed:
            grid = _following_load(grid, is_import & (sink == label), island == label, loss_share)
    return grid


def _following_load(grid: Grid, feeding: Flags, buses: Flags, loss_share: float) -> Grid:
    """The grid with the DC lines that feed these buses scaled to what they draw."""
    lines = grid.dc_lines
    scheduled = lines.in_flow_direction().received_mw[feeding].sum()
    drawn = scheduled + grid.dc_demand_mw[buses].sum()
    if -_TOLERANCE_MW <= scheduled - drawn <= loss_share * drawn + _TOLERANCE_MW:
        return grid
    # Never quite zero, so that the converter still holds the island up.
    factor = np.where(feeding, max(drawn, _TOLERANCE_MW / 2) / scheduled, 1.0)
    lines = replace(lines, sent_mw=factor * lines.sent_mw, received_mw=factor * lines.received_mw)
    return replace(grid, dc_lines=lines)
