"""Dispatch again with less flow on some branches, and find the risk that results."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.grid.data import Grid
from gridfall.grid.topology import islands
from gridfall.models.components.security import shifted
from gridfall.options import RiskOptions, RunOptions
from gridfall.parallel import SERIAL
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.security.limits import total_excess
from gridfall.risk.result import Risk
from gridfall.scenarios.assess import evaluate_risk
from gridfall.scenarios.dispatch.result import flows_at
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import Snapshot
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.solved import SolvedOpf

NOISE = 1e-4  # A smaller share of the risk is no gain.
_LIMIT_TOLERANCE = 1e-5
_MOST_ROUNDS = 20

Limits = Mapping[int, float]  # MW, by branch number


class Shifter:
    """A solved dispatch. It works on copies of its model, so each shift starts from one point.

    A shifted dispatch must be as secure as the first: within 1% of `excess`, 0 for a secure one.
    """

    def __init__(self, solved: SolvedOpf, excess: float) -> None:
        assert solved.outcome.grid is not None
        self.grid, self.options, self.excess = solved.outcome.grid, solved.options, excess
        self._solved = replace(solved, loop=None)
        self._model_bytes = cloudpickle.dumps(solved.loop)

    def solved(self) -> SolvedOpf:
        return replace(self._solved, loop=pickle.loads(self._model_bytes))

    def probe(self, limits: Limits) -> Outcome | None:
        """The outcome under the limits, or None if no dispatch as secure meets them."""
        loop, start = self._reused
        loop.master.restore(start)
        return self.solve(loop, limits, SERIAL)

    def limited(self, limits: Limits, run: RunOptions) -> "Shifter | None":
        """Likewise, but with a model of its own, from which to shift further."""
        loop = self.copy()
        outcome = self.solve(loop, limits, run)
        return self.moved(loop, outcome) if outcome else None

    def moved(self, loop: Benders, outcome: Outcome) -> "Shifter":
        return Shifter(replace(self._solved, outcome=outcome, loop=loop), self.excess)

    @property
    def cost(self) -> float:
        return float(self.grid.generators.running_cost().sum())

    @cached_property
    def flows(self) -> Any:
        return flows_at(self.grid, self.options).branches.set_index("branch", drop=False)

    def solve(self, loop: Benders, limits: Limits, run: RunOptions) -> Outcome | None:
        master, base = loop.master, self.grid.base_mva
        master.flow_limits = {branch - 1: limit / base for branch, limit in limits.items()}
        loop.run = run

        def limits_are_met() -> bool:
            slack = master.slack()
            return all(slack[shifted(branch)] < _LIMIT_TOLERANCE for branch in master.flow_limits)

        def as_secure(outcome: Outcome) -> bool:
            return total_excess(outcome.violations) <= self.excess + min(0.01 * self.excess, 0.05)

        def is_settled(outcome: Outcome) -> bool:
            """An insecure AC loop would spend many more rounds on its last bit of excess."""
            return not limits_are_met() or (bool(outcome.violations) and as_secure(outcome))

        rounds = min(_MOST_ROUNDS, self.options.max_iterations or _MOST_ROUNDS)
        outcome = loop.solve(StoppingRule(rounds), give_up=is_settled)
        if outcome.grid is None or not (limits_are_met() and as_secure(outcome)):
            return None
        if outcome.ending == "given up" and outcome.violations:  # It is as secure as was asked.
            return replace(outcome, ending="converged")
        return outcome

    def copy(self) -> Benders:
        """To solve again, so without any overloads that this dispatch was aimed at."""
        loop: Benders = pickle.loads(self._model_bytes)  # Our own bytes, made in __init__.
        loop.master.model.del_component("risk_weighted")
        return loop

    @cached_property
    def _reused(self) -> tuple[Benders, Snapshot]:
        loop = self.copy()
        return loop, loop.master.snapshot()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_reused"}


@dataclass(frozen=True)
class Judge:
    """Finds the risk of every dispatch on the same outages."""

    options: RiskOptions
    simulator: SimulatorFactory

    def __call__(self, grid: Grid, run: RunOptions = SERIAL, stream: int = 0) -> Risk:
        return evaluate_risk(grid, self.options, self.simulator, run, stream=stream)


@dataclass(frozen=True, eq=False)
class Point:
    """A dispatch under flow limits, with its simulated risk and each limit's part in the cut."""

    shifter: Shifter
    risk: Risk
    limits: Limits = field(default_factory=dict)
    rsi_mw: Mapping[int, float] = field(default_factory=dict)
    source: str = "no action"

    @cached_property
    def cost(self) -> float:
        return self.shifter.cost

    @property
    def measure_mw(self) -> float:
        return self.risk.measure_mw


def most_relief_mw(grid: Grid, branches: Ints, flow_mw: Floats) -> Floats:
    """How far any outputs of the running units could lower each flow, in the DC model."""
    units, island = grid.generators, islands(grid)
    room_up = np.minimum(units.max_mw - units.output_mw, 1e9).clip(0) * units.in_service
    room_down = np.minimum(units.output_mw - units.min_mw, 1e9).clip(0) * units.in_service
    network, relief = DcNetwork(grid), []
    for start in range(0, len(branches), 256):
        some = branches[start : start + 256]
        for branch, factors in zip(some, network.shift_factors(some)[:, units.bus], strict=True):
            # Put every unit at its minimum, then refill where that loads the branch least.
            here = island[units.bus] == island[grid.branches.from_bus[branch]]
            loading = np.sign(flow_mw[branch]) * factors[here]
            order = np.argsort(loading)
            room = (room_up + room_down)[here][order]
            refill = np.clip(room_down[here].sum() - (np.cumsum(room) - room), 0, room)
            relief.append(loading @ room_down[here] - loading[order] @ refill)
    return np.array(relief)
