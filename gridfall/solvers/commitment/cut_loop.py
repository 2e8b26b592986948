"""Solve a commitment, an hour's or a day's, adding network cuts as they turn out to be needed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo

from gridfall import progress
from gridfall.arrays import Flags, Floats
from gridfall.grid.contingency import contingencies
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.commitment.hour_network import HourNetwork
from gridfall.solvers.point import values_of

# The most rounds of each stage. The LP relaxation finds most cuts, and its rounds are cheap.
ROUNDS = {"relaxed": 30, "binary": 12}


class Schedule(NamedTuple):
    """The units that run, and their outputs in the DC model, by hour and generator."""

    running: Flags
    output_mw: Floats
    out_of_rounds: bool = False  # whether the commitment ended with cuts still to add

    def applied_to(self, grid: Grid, t: int) -> Grid:
        """Return a grid with the units and outputs of the hour at position `t`."""
        return grid.with_generators(in_service=self.running[t], output_mw=self.output_mw[t])


class CommitmentMaster(Protocol):
    """The MILP of a commitment, which takes its cuts from the hours' networks."""

    blocks: list[pyo.Block]  # for each hour, with its variables `on` and `p`

    def commit(self) -> None:
        """Solve under the cuts found so far, or raise InfeasibleError or SolverError."""

    def cut_broken_limits(self) -> bool:
        """Find cuts against the last solution, and say whether there are any to add."""

    def raise_price(self) -> bool:
        """Make slack dearer if a limit is broken only because keeping it costs more, and say so."""


class Commitment:
    """Commits the units that are in service in each hour's grid. Cuts carry over between solves."""

    def __init__(
        self,
        grids: Sequence[Grid],
        build_master: Callable[[Sequence[HourNetwork]], CommitmentMaster],
        options: DispatchOptions,
        run: RunOptions,
    ) -> None:
        self.hours = [
            HourNetwork(grid, contingencies(grid, options) if options.is_secured else [], run)
            for grid in grids
        ]
        self._build_master = build_master

    def estimate_losses(self) -> None:
        """Give each hour the losses of its flows in the LP relaxation."""
        master = self._build_master(self.hours)
        _solve_and_cut(master, "relaxed")
        for hour, block in zip(self.hours, master.blocks, strict=True):
            hour.estimate_losses(block)

    def solve(self) -> Schedule:
        """Return the least-cost schedule that breaks no limit which it can keep."""
        master = self._build_master(self.hours)
        _solve_and_cut(master, "relaxed")
        is_finished = _solve_and_cut(master, "binary")
        grid = self.hours[0].grid
        rows = all_rows(grid.generators)
        running = np.array([values_of(block.on, rows, 1.0) > 0.5 for block in master.blocks])
        output_mw = np.array([values_of(block.p, rows, grid.base_mva) for block in master.blocks])
        return Schedule(running, output_mw * running, not is_finished)


def _solve_and_cut(master: CommitmentMaster, stage: str) -> bool:
    """Run one stage, and return whether its last solution stands."""
    for block in master.blocks:
        block.on.domain = pyo.Binary if stage == "binary" else pyo.UnitInterval
    for _ in progress.track(range(ROUNDS[stage]), "Commit units"):
        master.commit()
        if master.cut_broken_limits():
            continue
        if stage == "relaxed" or not master.raise_price():
            return True
    return False
