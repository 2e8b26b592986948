"""DC power flow, and its shift and outage factors."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.branch_model import dc_susceptance
from gridfall.grid.data import Grid
from gridfall.grid.topology import meshed_branches, reference_buses

_FACTORS_PER_BLOCK = 500_000
# The least share of a transfer that must find a way around opened branches. Round-off makes about
# 1e-11; a branch of zero reactance beside a path of 10 pu has 1e-6.
_LEAST_DETOUR = 1e-9
_LEAST_PIVOT = 1e-13  # of the largest susceptance: a smaller pivot is round-off


class DcNetwork:
    """The factorised DC equations of a grid. Each island's reference bus takes its imbalance."""

    def __init__(self, grid: Grid) -> None:
        branches = grid.branches
        rows = np.arange(len(branches))
        self._incidence = sparse.csr_array(
            (
                np.repeat([1.0, -1.0], len(rows)),
                (np.tile(rows, 2), np.concatenate([branches.from_bus, branches.to_bus])),
            ),
            shape=(len(rows), len(grid.buses)),
        )
        susceptance = grid.base_mva * dc_susceptance(branches)
        self._flow_per_angle = sparse.diags_array(susceptance) @ self._incidence
        self._shift_flow = -susceptance * np.radians(branches.shift_deg)
        self._free = np.ones(len(grid.buses))
        self._free[reference_buses(grid)] = 0
        free = sparse.diags_array(self._free)
        matrix = free @ self._incidence.T @ self._flow_per_angle @ free
        try:
            self._factor = splu(sparse.csc_array(matrix + sparse.diags_array(1 - self._free)))
        except RuntimeError:
            raise _singular(grid) from None
        if (susceptance < 0).any():
            pivots = np.abs(self._factor.U.diagonal())
            if pivots.min() < _LEAST_PIVOT * np.abs(susceptance).max():
                raise _singular(grid)

    def angles_rad(self, injection_mw: Floats) -> Floats:
        return self._solve(injection_mw - self._incidence.T @ self._shift_flow)

    def flows_mw(self, injection_mw: Floats) -> Floats:
        return np.asarray(self._flow_per_angle @ self.angles_rad(injection_mw) + self._shift_flow)

    def flow_changes(self, injection_change: Floats) -> Floats:
        return np.asarray(self._flow_per_angle @ self._solve(injection_change))

    def angle_factors(self, buses: Ints) -> Floats:
        """[bus, bus] among these: radians per MW injected, and taken at the island's reference."""
        injection = np.zeros((len(self._free), len(buses)))
        injection[buses, np.arange(len(buses))] = 1
        return self._solve(injection)[buses]

    def shift_factors(self, monitored: Ints) -> Floats:
        """[branch, bus]: flow per MW injected at the bus and taken at its island's reference."""
        return self._solve(self._flow_per_angle[monitored].T.toarray()).T

    def transfer_factors(self, across: Ints) -> Floats:
        """[k, branch]: flow per MW sent from the from bus to the to bus of branch across[k]."""
        angles = self._solve(self._incidence[across].T.toarray())
        return np.ascontiguousarray((self._flow_per_angle @ angles).T)

    def outage_factors(self, outages: Ints) -> Floats:
        """[outage, branch]: flow gained per MW that the outaged branch carried. No bridges.

        The row of an outage that leaves the equations singular is NaN.
        """
        factors = self.transfer_factors(outages)
        own = np.arange(len(outages)), outages
        detour = 1 - factors[own]
        singular = np.abs(detour) < _LEAST_DETOUR
        factors /= np.where(singular, np.nan, detour)[:, None]
        factors[own] = np.where(singular, np.nan, -1)
        return factors

    def outage_factor_blocks(self, outages: Ints) -> Iterator[tuple[Ints, Floats]]:
        """The outages that have a power flow, and their factors, a few at a time to save memory."""
        size = max(1, _FACTORS_PER_BLOCK // max(1, len(self._shift_flow)))
        for start in range(0, len(outages), size):
            block = outages[start : start + size]
            factors = self.outage_factors(block)
            solvable = ~np.isnan(factors[:, 0])
            if solvable.all():
                yield block, factors
            elif solvable.any():
                yield block[solvable], factors[solvable]

    def _solve(self, injection: Floats) -> Floats:
        return np.asarray(self._factor.solve((injection.T * self._free).T))


def joint_outage_factors(transfer: Floats, opened: Ints) -> Floats | None:
    """[opened branch, branch]: flow gained per MW that each carried, when all open together.

    `transfer` holds their transfer factors. None if the grid has no DC power flow without them.
    """
    detour = np.eye(len(opened)) - transfer[:, opened]
    try:
        inverse = np.linalg.inv(detour)
    except np.linalg.LinAlgError:
        return None
    if np.abs(inverse).max(initial=0) > 1 / _LEAST_DETOUR:
        return None
    return np.asarray(inverse @ transfer)


def singular_outages(grid: Grid) -> Ints:
    """The branches whose outage splits nothing, yet leaves reactances that cancel."""
    if not _has_negative_reactance(grid):
        return np.zeros(0, dtype=np.int64)
    outages = meshed_branches(grid)
    solvable = [k for block, _ in DcNetwork(grid).outage_factor_blocks(outages) for k in block]
    return np.setdiff1d(outages, solvable)


def require_regular(grid: Grid) -> None:
    """Raise InputError if the DC equations are singular."""
    if _has_negative_reactance(grid):
        DcNetwork(grid)


def is_regular(grid: Grid) -> bool:
    """Whether the DC equations have one solution."""
    try:
        require_regular(grid)
    except InputError:
        return False
    return True


def _has_negative_reactance(grid: Grid) -> bool:
    return bool((dc_susceptance(grid.branches) < 0).any())


def _singular(grid: Grid) -> InputError:
    rows = np.flatnonzero(dc_susceptance(grid.branches) < 0) + 1
    listed = ", ".join(map(str, rows[:5])) + (f" and {len(rows) - 5} more" if len(rows) > 5 else "")
    return InputError(
        f"{grid.name}: the DC equations are singular, because positive and negative reactances "
        f"cancel: check the negative reactance of branch {listed}"
    )
