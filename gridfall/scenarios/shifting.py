"""Dispatch again with less flow on some branches, and find the risk that results."""

import pickle
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.cascade.protocol import SimulatorFactory
from gridfall.grid.data import Grid
from gridfall.grid.dc import DcNetwork
from gridfall.grid.limits import total_excess
from gridfall.grid.topology import islands
from gridfall.models.security import shifted
from gridfall.options import RiskOptions, RunOptions
from gridfall.risk.assessment import Assessment
from gridfall.scenarios.assess import finish
from gridfall.scenarios.dispatch_result import Dispatch
from gridfall.scenarios.solve import Solved
from gridfall.solvers.benders import Benders, Budget, Outcome
from gridfall.solvers.master import Snapshot

_ALONE = RunOptions(workers=1)
_LIMIT_TOLERANCE = 1e-5
_MOST_ROUNDS = 20


class Shifter:
    """Works on copies of a dispatch's own model, so each shift starts from the same point."""

    def __init__(self, dispatch: Dispatch, risk: RiskOptions, simulator: SimulatorFactory) -> None:
        self._solved = replace(dispatch._solved, loop=None)
        self._model_bytes = cloudpickle.dumps(dispatch._solved.loop)
        self._risk, self._simulator = risk, simulator

    def __call__(self, limit: tuple[int, float]) -> tuple[float, float] | None:
        """The risk and the objective with one branch limited, or None if no dispatch meets that."""
        loop, start = self._reused
        loop.master.restore(start)
        outcome = self._solve(loop, dict([limit]), _ALONE)
        if outcome is None or outcome.grid is None:
            return None
        return self.risk_mw(outcome.grid, _ALONE), outcome.objective

    def solve(self, limits_mw: Mapping[int, float], run: RunOptions) -> Solved | None:
        """A dispatch of its own under the limits, by branch number."""
        loop = self._copy()
        outcome = self._solve(loop, limits_mw, run)
        return replace(self._solved, outcome=outcome, loop=loop) if outcome else None

    def risk_mw(self, grid: Grid, run: RunOptions) -> float:
        return finish(Assessment(grid, self._simulator(grid), self._risk, run, brief=True)).risk_mw

    def _solve(
        self, loop: Benders, limits_mw: Mapping[int, float], run: RunOptions
    ) -> Outcome | None:
        master, base = loop.master, self._solved.problem.base_mva
        master.flow_limits = {branch - 1: limit / base for branch, limit in limits_mw.items()}
        loop.run = run

        def limits_are_met() -> bool:
            slack = master.slack()
            return all(slack[shifted(branch)] < _LIMIT_TOLERANCE for branch in master.flow_limits)

        outcome = loop.solve(Budget(_MOST_ROUNDS), give_up=lambda _: not limits_are_met())
        as_secure = total_excess(outcome.violations) <= 1.01 * total_excess(
            self._solved.outcome.violations
        )
        return outcome if outcome.grid is not None and limits_are_met() and as_secure else None

    def _copy(self) -> Benders:
        loop: Benders = pickle.loads(self._model_bytes)  # Our own bytes, made in __init__.
        return loop

    @cached_property
    def _reused(self) -> tuple[Benders, Snapshot]:
        loop = self._copy()
        return loop, loop.master.snapshot()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_reused"}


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
