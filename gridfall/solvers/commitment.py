"""Solve the commitment, adding flow rows and eq. 8's cuts as they turn out to be needed."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pyomo.environ as pyo

from gridfall import progress
from gridfall.arrays import Complexes, Floats
from gridfall.errors import GridfallError, InfeasibleError
from gridfall.grid.balance import served_demand_mw
from gridfall.grid.contingency import INTACT, Contingency, capacity_mw
from gridfall.grid.data import Grid
from gridfall.grid.dc import DcNetwork
from gridfall.grid.fuels import fuel_kinds
from gridfall.grid.limits import Cut, Limit, Slope, Violation, worst_limits
from gridfall.grid.security import FactorCheck, Redispatch, intact_violations
from gridfall.grid.topology import islands
from gridfall.models.commitment import Margin, monitor, unit_commitment
from gridfall.models.data import Model, per_unit
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.master import Master
from gridfall.solvers.point import operating_point

MIN_TOLERANCE = 0.005  # of demand
MIP_GAP = 1e-3

_WORTH_STARTING = 0.1  # the share of an excess that a unit must be able to remove
_ROUNDS = {"relaxed": 30, "whole": 12}


def available(grid: Grid) -> Grid:
    """The grid with every unit that may be committed in service, and wind and solar curtailable."""
    units = grid.generators
    if units.fuel:
        curtailable = np.isin(fuel_kinds(grid), ["wind", "solar"])
    else:
        free = np.array([cost(1.0) == cost(0.0) for cost in units.cost] or False)
        curtailable = free & (units.min_mw == units.max_mw)
    could_start = (units.max_mw > 0) & grid.buses.in_service[units.bus]
    could_start &= (units.min_mw <= units.max_mw) & (units.min_mvar <= units.max_mvar)
    return grid.with_generators(
        in_service=units.in_service | could_start,
        min_mw=np.where(curtailable, np.minimum(units.min_mw, 0), units.min_mw),
        max_mw=np.where(np.isinf(units.max_mw), capacity_mw(grid), units.max_mw),
    )


def margin_mw(grid: Grid) -> float:
    """Eq. 6, summed over the running units."""
    units = grid.generators
    return float((capacity_mw(grid) - units.output_mw)[units.in_service & (units.max_mw > 0)].sum())


class Commitment:
    """Commits the available units of a grid. What one solve learns carries over to the next."""

    def __init__(
        self, grid: Grid, outages: Sequence[Contingency], options: DispatchOptions, run: RunOptions
    ) -> None:
        self.grid, self._outages, self._run = grid, outages, run
        self._options = DispatchOptions(
            model="dcopf", corrective=options.corrective, solver_options={"mip_rel_gap": MIP_GAP}
        )
        self._network = DcNetwork(grid)
        sizes = grid.generators.max_mw[grid.generators.in_service & (grid.generators.max_mw > 0)]
        self.target_mw = (options.margin or 0.0) * grid.load_mw
        self.tolerance_mw = max(min(sizes, default=0.0), MIN_TOLERANCE * grid.load_mw)  # eq. 7
        self._aim_mw = self.tolerance_mw * (0.6 if options.is_ac else 1.0)  # Losses are a guess.
        self.loss_share = 0.0  # of every load
        self._cuts: list[Cut] = []

    def estimate_losses(self) -> None:
        """Guess the losses as the sum of r * flow^2 in the relaxed commitment."""
        point = operating_point(self._solve(["relaxed"]), self.grid)
        losses = point.branches.resistance_pu @ self._check(point, {})[1] ** 2
        self.loss_share = float(np.clip(losses * point.base_mva / (point.load_mw or 1), 0, 0.1))

    def solve(self) -> Grid:
        """The grid with the chosen units running."""
        model = self._solve(["relaxed", "whole"])  # The relaxation finds most cuts, cheaply.
        running = np.zeros(len(self.grid.generators), bool)
        running[[g - 1 for g, on in model.on.items() if on.value > 0.5]] = True
        point = operating_point(model, self.grid)
        return point.with_generators(
            in_service=running, output_mw=point.generators.output_mw * running
        )

    @property
    def band_mw(self) -> tuple[float, float]:
        return self.target_mw - self.tolerance_mw, self.target_mw + self.tolerance_mw

    def meets_margin(self, point: Grid) -> bool:
        return abs(margin_mw(point) - self.target_mw) <= self.tolerance_mw + 1e-6

    def misjudged_losses(self, point: Grid) -> bool:
        """Whether a dispatch misses the margin, and its true losses could mend that."""
        error_mw = abs(_loss_share(point) - self.loss_share) * point.load_mw
        return not self.meets_margin(point) and error_mw > 0.2 * self.tolerance_mw

    def learn_losses(self, point: Grid) -> None:
        self.loss_share = _loss_share(point)

    def make_room(self, point: Grid, overloads: Iterable[Violation]) -> None:
        """Demand that these branches carry less than at `point`, by more than their AC excess."""
        units = point.generators
        check = self._check(
            self.grid.with_generators(output_mw=units.output_mw * units.in_service), {}
        )[0]
        for overload in overloads:
            (cut,) = check.cuts([overload.limit])
            self._cuts.append(cut._replace(excess=1.2 * overload.excess + 0.005 * overload.bound))

    def add_support(self, point: Grid, slopes: Complexes, excess: float) -> None:
        """Demand units that remove an excess, given its slopes to P + jQ injected at each bus."""
        units, base, slope = point.generators, point.base_mva, slopes[point.generators.bus]
        reach = np.clip([units.min_mvar, units.max_mvar], -10 * base, 10 * base)
        relief = (-slope.imag * reach).max(axis=0) + (-slope.real * units.max_mw / 2).clip(0)
        relief = np.minimum(relief / base, excess)
        relief *= self.grid.generators.in_service & (relief > _WORTH_STARTING * excess)
        # No more than the idle units can give, so that the cut can always be met.
        needed = min(excess, float(relief[~units.in_service].sum()))
        if needed > 0:
            by_unit = Slope.of(
                "on", np.arange(1, len(units) + 1), -relief, units.in_service.astype(float)
            )
            limit = Limit(INTACT, "reactive power", len(self._cuts))
            self._cuts.append(Cut(limit, needed, (by_unit,)))

    def _solve(self, stages: Sequence[str]) -> Model:
        model = self._model()
        master = Master(model, self.grid, self._options)
        for stage in stages:
            model.on.domain = pyo.Binary if stage == "whole" else pyo.UnitInterval
            for _ in progress.track(range(_ROUNDS[stage]), "Commit units"):
                self._solve_master(master)
                if len(master.cuts) == len(self._cuts) and not self._add_cuts(master):
                    break
        return model

    def _demand_mw(self) -> Floats:
        return served_demand_mw(self.grid) * (1 + self.loss_share)

    def _model(self) -> Model:
        grid, base, island = self.grid, self.grid.base_mva, islands(self.grid)
        data = per_unit(grid)
        model = unit_commitment(
            data,
            {g: int(island[grid.generators.bus[g - 1]]) for g in data.units},
            dict(enumerate(np.bincount(island, self._demand_mw()) / base)),
            Margin(self.target_mw / base, self.tolerance_mw / base, self._aim_mw / base),
        )
        return model

    def _solve_master(self, master: Master) -> None:
        grid, model = self.grid, master.model
        if master.price:  # The first solve finds the price of a cut's slack.
            master.cuts = list(self._cuts)
        slopes = (
            slope for cut in master.cuts for slope in cut.slopes if slope.component == "p_from"
        )
        lines = np.setdiff1d([x for s in slopes for x in s.labels], list(model.p_from)).astype(
            np.int64
        )
        idle = self._network.flows_mw(-self._demand_mw()) / grid.base_mva
        by_unit = self._network.shift_factors(lines - 1)[:, grid.generators.bus]
        for line, row in zip(lines.tolist(), by_unit.tolist(), strict=True):
            factors = {g: row[g - 1] for g in model.p if abs(row[g - 1]) > 1e-9}
            monitor(model, line, factors, float(idle[line - 1]))
        solution = master.solve()
        if solution.status == "infeasible":
            capacity = grid.generators.max_mw[grid.generators.in_service].clip(0).sum()
            raise InfeasibleError(
                f"no choice of units serves {self._demand_mw().sum():,.1f} MW of demand and losses "
                f"with a margin of {self.target_mw:,.1f} MW; "
                f"all units together have {capacity:,.1f} MW"
            )
        if not solution.is_optimal:
            raise GridfallError(f"HiGHS failed on the commitment: {solution.message}")

    def _check(self, point: Grid, moves: Redispatch) -> tuple[FactorCheck, Floats]:
        injection = point.per_bus(point.generators.output_mw) - self._demand_mw()
        flow = self._network.flows_mw(injection) / point.base_mva
        return FactorCheck(point, moves, self._network, flow.astype(np.complex128)), flow

    def _add_cuts(self, master: Master) -> bool:
        point = operating_point(master.model, self.grid)
        check, flow = self._check(point, master.redispatch_mw())
        violations = intact_violations(point, np.abs(flow))
        violations += check.scan(self._outages, self._run)
        slack = master.slack()
        overloads = [v for v in violations if v.excess > slack.get(v.limit, 0) + 1e-4]
        self._cuts += check.cuts(worst_limits(overloads, 2, math.inf))
        return bool(overloads)


def _loss_share(point: Grid) -> float:
    generation = point.per_bus(point.generators.output_mw).sum()
    return float(generation / (point.dc_demand_mw.sum() or 1) - 1)
