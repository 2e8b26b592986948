"""Edits of a grid's loads, ratings and controls that need no power flow."""

from dataclasses import replace

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import rows_where
from gridfall.grid.topology import converter_buses, energised, islands

MOST_LOSSES = 0.1  # of demand: supply that is over it by more is not that of an AC solution
_TOLERANCE_MW = 1e-6  # A smaller imbalance is round-off.
_APF = 10  # Among the further columns of mpc.gen: the area participation factor.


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


def with_participation(grid: Grid, factors: Floats, source: str) -> Grid:
    """The grid in which units take up a lost one's output by these factors, from this source."""
    is_wrong = ~(np.isfinite(factors) & (factors >= 0))
    if is_wrong.any():
        row, factor = rows_where(is_wrong)[0], factors[is_wrong][0]
        raise InputError(
            f"generator {row} has a participation factor of {factor:g}: give 0 or more"
        )
    if not factors.any():
        raise InputError(f"no unit has a participation factor above 0 in {source}")
    return replace(grid, participation=factors).noting(
        f"In a dispatch, a lost unit's output is shared by the participation factors in {source}."
    )


def with_case_participation(grid: Grid) -> Grid:
    """The grid with the participation factors in MATPOWER's column APF."""
    columns = grid.generators.further_columns
    factors = columns[:, _APF] if columns.shape[1] > _APF else np.zeros(len(columns))
    return with_participation(grid, factors.copy(), "the case's column APF")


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
