"""The commitment of a day, whose hours are linked by ramps, minimum times and start costs."""

from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.errors import SolverError
from gridfall.grid.contingency import INTACT
from gridfall.grid.schedule import UnitRules
from gridfall.models.commitment import Hour
from gridfall.models.components.security import linearised_excess
from gridfall.models.day_ahead import day_commitment, sum_excess
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import Cut, Limit
from gridfall.solvers.commitment.hour_network import HourNetwork
from gridfall.solvers.commitment.milp import MilpSolver
from gridfall.solvers.penalty import CLEAR_GAIN, higher_price

_MIP_GAP = 5e-3  # of the cost; wider than an hour's, as this MILP is far harder to close
_INTACT_WEIGHT = 30.0  # An hour that breaks a limit of the intact grid has no dispatch at all.


class DayMaster:
    """The `CommitmentMaster` of a day. Its margin is the least spare capacity, over the load."""

    def __init__(
        self, hours: Sequence[HourNetwork], rules: UnitRules, options: DispatchOptions
    ) -> None:
        margin = options.margin or 0.0
        self._model = day_commitment([_with_margin(hour, margin) for hour in hours], rules)
        self.solver = MilpSolver(self._model, options, _MIP_GAP)
        self.minimised = 0.0
        self.blocks = list(self._model.hour.values())
        self._hours = list(zip(hours, self.blocks, strict=True))

    def commit(self) -> None:
        """Solve under the cuts found so far, each of which has a slack of its own."""
        for hour, block in self._hours:
            new_cuts = hour.cuts[len(block.cut) :]
            hour.define_flows(block, new_cuts)
            for cut in new_cuts:
                excess = _weight(cut) * linearised_excess(block, cut, {})
                block.cut.add(excess <= block.excess[len(block.cut)])
        sum_excess(self._model)
        solution = self.solver.solve()
        if not solution.is_optimal:
            name = self.solver.name
            raise SolverError(f"{name} failed on the day's commitment: {solution.message}")
        self.minimised = float(pyo.value(self._model.objective))

    def cut_broken_limits(self) -> bool:
        """Find cuts against the last solution, in every hour."""
        broken = [hour.cut_broken_limits(b, None, _slack(hour, b)) for hour, b in self._hours]
        return any(broken)

    def raise_price(self) -> bool:
        """Make slack dearer if that clearly lessens it, as where only a costly start helps."""
        price = self._model.price.value
        higher = higher_price(self.solver, self._model, price, CLEAR_GAIN)
        self._model.price = higher or price
        return higher is not None


def _with_margin(hour: HourNetwork, share: float) -> Hour:
    """Ask for no more margin than all units together leave, so that it is met where it can be."""
    grid = hour.grid
    most_mw = grid.per_bus(grid.generators.max_mw.clip(0)).sum() - hour.demand_mw.sum()
    return hour.per_unit(min(share * grid.load_mw, most_mw))


def _weight(cut: Cut) -> float:
    return _INTACT_WEIGHT if cut.limit.outage == INTACT else 1.0


def _slack(hour: HourNetwork, block: pyo.Block) -> dict[Limit, float]:
    """Return the most excess that the last solution allows any cut of each limit."""
    excess = [(cut.limit, block.excess[n].value / _weight(cut)) for n, cut in enumerate(hour.cuts)]
    return dict(sorted(excess, key=lambda item: item[1]))
