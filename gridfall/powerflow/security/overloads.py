"""The overloads that follow a set of outages, each as a linear function of the intact flows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.grid.data import Grid
from gridfall.grid.topology import bridges, islands
from gridfall.powerflow.balance import balanced
from gridfall.powerflow.dc import DcNetwork, dc_solution, joint_outage_factors
from gridfall.ranking import largest_first

_WORST = 4  # overloads kept of each set, which bounds the size of the model


class Overload(NamedTuple):
    """An overload of the first of `branches`, once the others fail.

    Its flow is then `factors @ flow[branches]`, from the flows of the intact grid.
    """

    branches: Ints
    factors: Floats
    rating_mw: float

    def excess_mw(self, flow_mw: Floats) -> float:
        """The flow over the rating, if the intact grid has these flows."""
        return float(self.factors @ flow_mw[self.branches] - self.rating_mw)

    def eased(self, by_mw: float) -> "Overload":
        """The same overload, against a higher rating."""
        return self._replace(rating_mw=self.rating_mw + by_mw)


class Overloads:
    """Finds overloads in the DC model. The units take up what a bridge carried, by capacity."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._network = grid, DcNetwork(grid)
        self._is_bridge, self._island = bridges(grid), islands(grid)
        self._capacity = grid.per_bus(grid.capacity_mw)
        _, self.flow_mw = dc_solution(balanced(grid))

    def after(self, outages: Ints) -> Iterator[Overload]:
        """The worst overloads after these outages. None, if they split the grid only together."""
        meshed = ~self._is_bridge[outages]
        moved = np.zeros((len(outages), len(self.flow_mw)))  # [outage, branch], per MW it carried
        transfer = self._network.transfer_factors(outages[meshed])
        if (joint := joint_outage_factors(transfer, outages[meshed])) is None:
            return
        moved[meshed] = joint
        for n in np.flatnonzero(~meshed):
            change = self._without_bridge(outages[n])
            moved[n] = change + change[outages[meshed]] @ moved[meshed]
        flow, rating = self.flow_mw + self.flow_mw[outages] @ moved, self._grid.emergency_mva
        flow[outages] = 0
        over = np.flatnonzero(np.abs(flow) > rating)
        for branch in over[largest_first(np.abs(flow[over]) / rating[over])][:_WORST]:
            factors = np.sign(flow[branch]) * np.append(1, moved[:, branch])
            yield Overload(np.append(branch, outages), factors, float(rating[branch]))

    def _without_bridge(self, bridge: int) -> Floats:
        """The flow that each branch gains, per MW that an opened bridge carried."""
        ends = [self._grid.branches.from_bus[bridge], self._grid.branches.to_bus[bridge]]
        pickup = self._capacity * (self._island == self._island[ends[0]])
        pickup /= pickup.sum() or 1
        (factors,) = self._network.shift_factors(np.array([bridge]))
        outward = np.sign(factors[ends].sum() - 2 * factors @ pickup)  # +1 from the smaller side
        pickup[ends[0]] -= 1
        return np.asarray(outward * self._network.flow_changes(pickup))
