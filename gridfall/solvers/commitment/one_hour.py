"""The commitment of one hour to a generation margin: Dai et al., eq. 6-7."""

import math
from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.errors import InfeasibleError, SolverError
from gridfall.grid.data import Grid
from gridfall.models.commitment import (
    MIN_TOLERANCE,
    Band,
    SurplusPrice,
    commitment_master,
    unlimited_sources,
)
from gridfall.options import DispatchOptions
from gridfall.solvers.benders.master import Extension, Master
from gridfall.solvers.commitment.hour_network import HourNetwork
from gridfall.solvers.commitment.milp import MilpSolver
from gridfall.solvers.penalty import CLEAR_GAIN

_MIP_GAP = 1e-3  # of the cost; under the error of leaving out the AC network
_LOSS_ALLOWANCE = 0.4  # the share of the tolerance that is kept for the error of guessed losses
_ROUND_OFF_MW = 1e-6


def margin_mw(grid: Grid) -> float:
    """Return sum(Pmax - P) over the running units: eq. 6."""
    units = grid.generators
    return float((grid.capacity_mw - units.output_mw)[units.in_service & (units.max_mw > 0)].sum())


class MarginBand:
    """|margin - target| <= tolerance, which is the smallest unit: eq. 7. Or margin >= target."""

    def __init__(self, grid: Grid, options: DispatchOptions) -> None:
        units = grid.generators
        sizes = units.max_mw[units.in_service & (units.max_mw > 0) & ~unlimited_sources(grid)]
        self.target_mw = (options.margin or 0.0) * grid.load_mw
        self.tolerance_mw = MIN_TOLERANCE * grid.load_mw
        if options.margin_floor:
            self.bounds_mw = self.target_mw, math.inf
        else:
            self.tolerance_mw = max(min(sizes, default=0.0), self.tolerance_mw)
            self.bounds_mw = self.target_mw - self.tolerance_mw, self.target_mw + self.tolerance_mw
        has_losses = options.formulation.has_losses
        self._allowance_mw = _LOSS_ALLOWANCE * self.tolerance_mw if has_losses else 0.0

    def per_unit(self, base_mva: float) -> Band:
        """Return the band as a commitment's model takes it."""
        least, most = self.bounds_mw
        limits_mw = least, least + self._allowance_mw, most - self._allowance_mw, most
        return Band._make(max(mw, 0.0) / base_mva for mw in limits_mw)

    def miss_mw(self, point: Grid) -> float:
        """Return how far a dispatch is over the band; if under it, that is negative.

        An unlimited source meets any margin.
        """
        margin, (least, most) = margin_mw(point), self.bounds_mw
        miss_mw = margin - min(max(margin, least), most)
        is_met = abs(miss_mw) <= _ROUND_OFF_MW or unlimited_sources(point).any()
        return 0.0 if is_met else miss_mw


class HourMaster(Master):
    """The `CommitmentMaster` of one hour. It plans the moves after outages, as a dispatch does.

    With an `extension`, the margin is only a floor: more units may be worth their cost.
    """

    least_gain = CLEAR_GAIN
    solver: MilpSolver

    def __init__(
        self,
        hours: Sequence[HourNetwork],
        band: MarginBand,
        options: DispatchOptions,
        extension: Extension | None = None,
        surplus: SurplusPrice | None = None,
    ) -> None:
        (self._hour,) = hours
        self._band = band
        hour, base = self._hour.per_unit(band.target_mw), self._hour.grid.base_mva
        model = commitment_master(hour, band.per_unit(base), surplus)
        if extension is not None:
            self._hour.monitor(model, extension.branches)
            model.objective.expr = model.cost + extension.add_to(model).objective_term
        in_dc = DispatchOptions(model="dcopf", corrective=options.corrective)
        super().__init__(model, self._hour.grid, in_dc)
        self.solver = MilpSolver(model, options, _MIP_GAP, may_round=True)
        self.blocks = [model]
        self.minimised = 0.0

    def commit(self) -> None:
        """Solve under the cuts found so far. The first solve has none, and prices their slack."""
        hour = self._hour
        if self.price:
            self.cuts = list(hour.cuts)
        hour.define_flows(self.model, self.cuts)
        solution = self.solve()
        if solution.status == "infeasible":
            units = hour.grid.generators
            raise InfeasibleError(
                f"no choice of units serves {hour.demand_mw.sum():,.1f} MW of demand and "
                f"losses with a margin of {self._band.target_mw:,.1f} MW; "
                f"all units together have {units.max_mw[units.in_service].clip(0).sum():,.1f} MW"
            )
        if not solution.is_optimal:
            raise SolverError(f"{self.solver.name} failed on the commitment: {solution.message}")
        self.minimised = float(pyo.value(self.model.security.objective))

    def cut_broken_limits(self) -> bool:
        """Find cuts against the last solution, unless it still lacked some earlier ones."""
        if len(self.cuts) < len(self._hour.cuts):
            return True
        return self._hour.cut_broken_limits(self.model, self.redispatch_mw(), self.slack())
