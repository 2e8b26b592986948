"""Solve the commitment, adding flow rows and eq. 8's cuts as they turn out to be needed."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from gridfall import progress
from gridfall.errors import InfeasibleError, SolverError
from gridfall.grid.contingency import Contingency, capacity_mw
from gridfall.grid.data import Grid
from gridfall.models.commitment import (
    MIN_TOLERANCE,
    Margin,
    commitment_data,
    commitment_master,
    unlimited_sources,
)
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.benders.master import Master
from gridfall.solvers.commitment.network_cuts import CommitmentCuts, loss_share
from gridfall.solvers.penalty import CLEAR_GAIN
from gridfall.solvers.point import commitment_point

MIP_GAP = 1e-3

ROUNDS = {"relaxed": 30, "whole": 12}


def margin_mw(grid: Grid) -> float:
    """Eq. 6, summed over the running units."""
    units = grid.generators
    return float((capacity_mw(grid) - units.output_mw)[units.in_service & (units.max_mw > 0)].sum())


class Commitment:
    """Commits the available units of a grid. What one solve learns carries over to the next."""

    def __init__(
        self, grid: Grid, outages: Sequence[Contingency], options: DispatchOptions, run: RunOptions
    ) -> None:
        self.grid, self.cuts = grid, CommitmentCuts(grid, outages, run)
        self._options = DispatchOptions(
            model="dcopf", corrective=options.corrective, solver_options={"mip_rel_gap": MIP_GAP}
        )
        units = grid.generators
        sizes = units.max_mw[units.in_service & (units.max_mw > 0) & ~unlimited_sources(grid)]
        self.target_mw = (options.margin or 0.0) * grid.load_mw
        self.tolerance_mw = max(min(sizes, default=0.0), MIN_TOLERANCE * grid.load_mw)  # eq. 7
        # Losses are a guess, so the aim leaves room for its error.
        self._aim_mw = self.tolerance_mw * (0.6 if options.formulation.has_losses else 1.0)
        self.out_of_rounds = False  # whether the last solve ended with cuts still to add

    def estimate_losses(self) -> None:
        self.cuts.guess_losses(self._solve(["relaxed"]))

    def solve(self) -> Grid:
        """The grid with the chosen units running."""
        model = self._solve(["relaxed", "whole"])  # The relaxation finds most cuts, cheaply.
        running = np.zeros(len(self.grid.generators), bool)
        running[[g - 1 for g, on in model.on.items() if on.value > 0.5]] = True
        point = commitment_point(model, self.grid)
        return point.with_generators(
            in_service=running, output_mw=point.generators.output_mw * running
        )

    @property
    def band_mw(self) -> tuple[float, float]:
        return self.target_mw - self.tolerance_mw, self.target_mw + self.tolerance_mw

    def meets_margin(self, point: Grid) -> bool:
        if unlimited_sources(point).any():
            return True
        return abs(margin_mw(point) - self.target_mw) <= self.tolerance_mw + 1e-6

    def misjudged_losses(self, point: Grid) -> bool:
        """Whether a dispatch misses the margin, and its true losses could mend that."""
        error_mw = abs(loss_share(point) - self.cuts.loss_share) * point.load_mw
        return not self.meets_margin(point) and error_mw > 0.2 * self.tolerance_mw

    def _solve(self, stages: Sequence[str]) -> pyo.ConcreteModel:
        cuts, base = self.cuts, self.grid.base_mva
        margin = Margin(self.target_mw / base, self.tolerance_mw / base, self._aim_mw / base)
        model = commitment_master(commitment_data(self.grid), *cuts.by_island(), margin)
        master = Master(model, self.grid, self._options)
        for stage in stages:
            model.on.domain = pyo.Binary if stage == "whole" else pyo.UnitInterval
            for _ in progress.track(range(ROUNDS[stage]), "Commit units"):
                self._solve_master(master)
                self.out_of_rounds = not self._is_finished(master, stage)
                if not self.out_of_rounds:
                    break
        return model

    def _is_finished(self, master: Master, stage: str) -> bool:
        """Whether the solution stands: it breaks no new limit, and none for the sake of cost."""
        if len(master.cuts) < len(self.cuts.found):
            return False
        if self.cuts.add_broken(master.model, master.redispatch_mw(), master.slack()):
            return False
        return stage == "relaxed" or not master.raise_price(CLEAR_GAIN)

    def _solve_master(self, master: Master) -> None:
        if master.price:  # The first solve finds the price of a cut's slack.
            master.cuts = list(self.cuts.found)
        self.cuts.define_flows(master.model, master.cuts)
        solution, units = master.solve(), self.grid.generators
        if solution.status == "infeasible":
            raise InfeasibleError(
                f"no choice of units serves {self.cuts.demand_mw.sum():,.1f} MW of demand and "
                f"losses with a margin of {self.target_mw:,.1f} MW; "
                f"all units together have {units.max_mw[units.in_service].clip(0).sum():,.1f} MW"
            )
        if not solution.is_optimal:
            raise SolverError(f"HiGHS failed on the commitment: {solution.message}")
