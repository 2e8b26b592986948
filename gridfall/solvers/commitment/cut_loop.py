"""Solve a commitment, an hour's or a day's, adding network cuts as they turn out to be needed."""

import math
import time
from collections.abc import Callable, Sequence
from copy import copy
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
from gridfall.solvers.commitment.milp import MilpSolver
from gridfall.solvers.point import values_of

# The most rounds of each stage. The LP relaxation finds most cuts, and its rounds are cheap.
ROUNDS = {"relaxed": 30, "binary": 12}
_MOST_SKIPS = 3  # times that outages are left out, each of which costs another MILP
_SHARE_OF_TIME = 0.5  # of what is left, for one commitment. Its dispatch needs the rest.


class Schedule(NamedTuple):
    """The units that run, and their outputs in the DC model, by hour and generator."""

    running: Flags
    output_mw: Floats
    out_of_rounds: bool = False  # whether the commitment ended with cuts still to add
    out_of_time: bool = False  # whether a time limit ended it
    gap: float | None = None  # of its last MILP, as a share of the objective, if the solver says
    objective: float = math.inf  # of that MILP: the cost in the DC model, and any penalties

    def applied_to(self, grid: Grid, t: int) -> Grid:
        """Return a grid with the units and outputs of the hour at position `t`."""
        return grid.with_generators(in_service=self.running[t], output_mw=self.output_mw[t])


class CommitmentMaster(Protocol):
    """The MILP of a commitment, which takes its cuts from the hours' networks."""

    blocks: list[pyo.Block]  # for each hour, with its variables `on` and `p`
    solver: MilpSolver
    minimised: float  # the objective of the last solution, with its penalties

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
        deadline: float = math.inf,
    ) -> None:
        self.hours = [
            HourNetwork(grid, contingencies(grid, options) if options.is_secured else [], run)
            for grid in grids
        ]
        self._build_master, self._skips = build_master, options.skip_unsecurable
        self.deadline = deadline  # a reading of time.monotonic

    def with_master(
        self, build_master: Callable[[Sequence[HourNetwork]], CommitmentMaster]
    ) -> "Commitment":
        """Return a commitment by another MILP. It starts from these cuts, and leaves them alone."""
        other = copy(self)
        other.hours, other._build_master = [hour.copy() for hour in self.hours], build_master
        return other

    def estimate_losses(self) -> None:
        """Give each hour the losses of its flows in the LP relaxation."""
        master = self._build_master(self.hours)
        _solve_and_cut(master, "relaxed")
        for hour, block in zip(self.hours, master.blocks, strict=True):
            hour.estimate_losses(block)

    def solve(self) -> Schedule:
        """Return the least-cost schedule that breaks no limit which it can keep.

        Where unsecurable outages are skipped, it starts no unit only to lessen their violations.
        """
        schedule = self._solve_once()
        for _ in range(_MOST_SKIPS if self._skips else 0):
            left_out = [hour.leave_out_unsecurable() for hour in self.hours]
            if schedule.out_of_time or not any(left_out):
                break
            schedule = self._solve_once()
        return schedule

    def _solve_once(self) -> Schedule:
        started = time.monotonic()
        master = self._build_master(self.hours)
        _solve_and_cut(master, "relaxed")
        master.solver.deadline = started + _SHARE_OF_TIME * (self.deadline - started)
        is_finished, gap = _solve_and_cut(master, "binary")
        out_of_time = master.solver.out_of_time
        grid = self.hours[0].grid
        rows = all_rows(grid.generators)
        running = np.array([values_of(block.on, rows, 1.0) > 0.5 for block in master.blocks])
        output_mw = np.array([values_of(block.p, rows, grid.base_mva) for block in master.blocks])
        out_of_rounds = not (is_finished or out_of_time)
        return Schedule(
            running, output_mw * running, out_of_rounds, out_of_time, gap, master.minimised
        )


def _solve_and_cut(master: CommitmentMaster, stage: str) -> tuple[bool, float | None]:
    """Run one stage, and return whether its last solution stands, and its gap."""
    for block in master.blocks:
        block.on.domain = pyo.Binary if stage == "binary" else pyo.UnitInterval
    solver, gap = master.solver, None
    for _ in progress.track(range(ROUNDS[stage]), "Commit units"):
        master.commit()
        gap = solver.gap_of(master.minimised)
        if not master.cut_broken_limits() and (stage == "relaxed" or not master.raise_price()):
            return True, gap
        if time.monotonic() > solver.deadline:
            solver.out_of_time = True
            break
    return False, gap
