"""DC power flow, and its shift and outage factors."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.branch_model import dc_susceptance
from gridfall.grid.data import Grid
from gridfall.grid.topology import reference_buses

_FACTORS_PER_BLOCK = 500_000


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
            raise InputError(
                f"{grid.name}: the DC equations are singular, "
                "because positive and negative reactances cancel"
            ) from None

    def angles_rad(self, injection_mw: Floats) -> Floats:
        return self._solve(injection_mw - self._incidence.T @ self._shift_flow)

    def flows_mw(self, injection_mw: Floats) -> Floats:
        return np.asarray(self._flow_per_angle @ self.angles_rad(injection_mw) + self._shift_flow)

    def flow_changes(self, injection_change: Floats) -> Floats:
        return np.asarray(self._flow_per_angle @ self._solve(injection_change))

    def shift_factors(self, monitored: Ints) -> Floats:
        """[branch, bus]: flow per MW injected at the bus and taken at its island's reference."""
        return self._solve(self._flow_per_angle[monitored].T.toarray()).T

    def transfer_factors(self, across: Ints) -> Floats:
        """[k, branch]: flow per MW sent from the from bus to the to bus of branch across[k]."""
        angles = self._solve(self._incidence[across].T.toarray())
        return np.ascontiguousarray((self._flow_per_angle @ angles).T)

    def outage_factors(self, outages: Ints) -> Floats:
        """[outage, branch]: flow gained per MW that the outaged branch carried. No bridges."""
        factors = self.transfer_factors(outages)
        own = np.arange(len(outages)), outages
        factors /= 1 - factors[own][:, None]
        factors[own] = -1
        return factors

    def outage_factor_blocks(self, outages: Ints) -> Iterator[tuple[Ints, Floats]]:
        """The outages and their factors, a few at a time, so that memory stays bounded."""
        size = max(1, _FACTORS_PER_BLOCK // max(1, len(self._shift_flow)))
        for start in range(0, len(outages), size):
            block = outages[start : start + size]
            yield block, self.outage_factors(block)

    def _solve(self, injection: Floats) -> Floats:
        return np.asarray(self._factor.solve((injection.T * self._free).T))
