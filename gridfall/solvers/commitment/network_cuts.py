"""What a commitment knows of one hour's network: its losses, and cuts that are added as needed."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Complexes, Floats
from gridfall.grid.contingency import INTACT, Contingency, capacity_mw
from gridfall.grid.data import Grid
from gridfall.grid.topology import islands
from gridfall.models.commitment import monitor
from gridfall.options import RunOptions
from gridfall.powerflow.balance import served_demand_mw
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.security.checks import FactorCheck, Redispatch, intact_violations
from gridfall.powerflow.security.limits import (
    Cut,
    Limit,
    Slope,
    Unmendable,
    Violation,
    worst_limits,
)
from gridfall.powerflow.security.pickup import pickups
from gridfall.solvers.point import commitment_point

_WORTH_STARTING = 0.1  # the share of an excess that a unit must be able to remove


class CommitmentCuts:
    """`grid` has every unit that may be committed in service."""

    def __init__(self, grid: Grid, outages: Sequence[Contingency], run: RunOptions) -> None:
        self.grid, self._outages, self._run = grid, outages, run
        self._network = DcNetwork(grid)
        self.loss_share = 0.0  # of every load
        self.found: list[Cut] = []

    @property
    def demand_mw(self) -> Floats:
        return served_demand_mw(self.grid) * (1 + self.loss_share)

    def by_island(self) -> tuple[dict[int, int], dict[int, float]]:
        """Each unit's island, and each island's demand and losses per unit."""
        grid, island = self.grid, islands(self.grid)
        units = np.flatnonzero(grid.generators.in_service).tolist()
        return (
            {g + 1: int(island[grid.generators.bus[g]]) for g in units},
            dict(enumerate(np.bincount(island, self.demand_mw) / grid.base_mva)),
        )

    def guess_losses(self, model: pyo.Block) -> None:
        """As the sum of r * flow^2 in a solved commitment."""
        point = commitment_point(model, self.grid)
        losses = point.branches.resistance_pu @ self._check(point, {})[1] ** 2
        self.loss_share = float(np.clip(losses * point.base_mva / (point.load_mw or 1), 0, 0.1))

    def learn_losses(self, point: Grid) -> None:
        self.loss_share = loss_share(point)

    def make_room(self, point: Grid, overloads: Iterable[Violation]) -> None:
        """Demand that these branches carry less than at `point`, by more than their AC excess."""
        units = point.generators
        check = self._check(
            self.grid.with_generators(output_mw=units.output_mw * units.in_service), {}
        )[0]
        for overload in overloads:
            excess = 1.2 * overload.excess + 0.005 * overload.bound
            self.found += [cut._replace(excess=excess) for cut in check.cuts([overload.limit])]

    def add_support(self, point: Grid, slopes: Complexes, excess: float) -> None:
        """Demand units that remove an excess, given its slopes to P + jQ injected at each bus."""
        units, base, slope = point.generators, point.base_mva, slopes[point.generators.bus]
        reach = np.clip([units.min_mvar, units.max_mvar], -10 * base, 10 * base)
        relief = (-slope.imag * reach).max(axis=0) + (-slope.real * capacity_mw(point) / 2).clip(0)
        relief = np.minimum(relief / base, excess)
        relief *= self.grid.generators.in_service & (relief > _WORTH_STARTING * excess)
        # No more than the idle units can give, so that the cut can always be met.
        needed = min(excess, float(relief[~units.in_service].sum()))
        if needed > 0:
            by_unit = Slope.of(
                "on", np.arange(1, len(units) + 1), -relief, units.in_service.astype(float)
            )
            limit = Limit(INTACT, "reactive power", len(self.found))
            self.found.append(Cut(limit, needed, (by_unit,)))

    def define_flows(self, model: pyo.Block, cuts: Sequence[Cut]) -> None:
        """Give the model the flows that the cuts speak of."""
        grid = self.grid
        slopes = (slope for cut in cuts for slope in cut.slopes if slope.component == "p_from")
        wanted = [line for slope in slopes for line in slope.labels]
        lines = np.setdiff1d(wanted, list(model.p_from)).astype(np.int64)
        idle = self._network.flows_mw(-self.demand_mw) / grid.base_mva
        by_unit = self._network.shift_factors(lines - 1)[:, grid.generators.bus]
        for line, row in zip(lines.tolist(), by_unit.tolist(), strict=True):
            factors = {g: row[g - 1] for g in model.p if abs(row[g - 1]) > 1e-9}
            monitor(model, line, factors, float(idle[line - 1]))

    def add_broken(
        self, model: pyo.Block, moves: Redispatch | None, slack: Mapping[Limit, float]
    ) -> bool:
        """Cut the limits that a solved model exceeds by more than it allowed.

        `moves` is None if the model plans no moves after outages.
        """
        point = commitment_point(model, self.grid)
        units = point.generators
        on = np.zeros(len(units))
        for g, variable in model.on.items():
            on[g - 1] = variable.value
        ranges = np.array([units.min_mw, units.max_mw])
        low, high = on * np.where(on > 0, ranges, 0)  # An infinite limit times zero is zero.
        committed = point.with_generators(min_mw=low, max_mw=high)
        check, flow = self._check(committed, moves or {})
        violations = intact_violations(point, np.abs(flow))
        violations += check.scan(self._outages, self._run)
        mendable = [v for v in violations if not isinstance(v, Unmendable)]
        broken = [v for v in mendable if v.excess > slack.get(v.limit, 0) + 1e-4]
        limits = worst_limits(broken, 2, math.inf)
        for cut in check.cuts([limit for limit in limits if limit.kind != "output"]):
            self.found.append(_with_shares_held(cut, point) if moves is None else cut)
        all_on, _ = self._check(point, moves or {})
        for cut in all_on.cuts([limit for limit in limits if limit.kind == "output"]):
            self.found.append(_with_switches(cut, point))
        return bool(broken)

    def _check(self, point: Grid, moves: Redispatch) -> tuple[FactorCheck, Floats]:
        injection = point.per_bus(point.generators.output_mw) - self.demand_mw
        flow = self._network.flows_mw(injection) / point.base_mva
        return FactorCheck(point, moves, self._network, flow.astype(np.complex128)), flow


def _with_switches(cut: Cut, point: Grid) -> Cut:
    """A cut on the reserve for a lost unit, in which only committed units have headroom."""
    units = point.generators
    for lost, responding, limit in pickups(point, cut.limit.outage):
        if cut.slopes and limit == cut.limit and units.output_mw[lost].sum() > 0:
            gradient = -limit.weight * units.max_mw[responding] / point.base_mva
            by_switch = Slope.of("on", responding + 1, gradient, np.ones(len(responding)))
            return cut._replace(slopes=(*cut.slopes, by_switch))
    return cut


def _with_shares_held(cut: Cut, point: Grid) -> Cut:
    """A cut in which each unit keeps the share of a lost output that it takes up at `point`."""
    lost = np.array(cut.limit.outage.generators, dtype=np.int64)
    output = point.generators.output_mw[lost] / point.base_mva
    if not output.sum():
        return cut
    effect = sum(s.gradient @ s.point for s in cut.slopes if s.component == "redispatch")
    by_lost = Slope.of("p", lost + 1, np.full(len(lost), effect / output.sum()), output)
    return cut._replace(slopes=(*cut.slopes, by_lost))


def loss_share(point: Grid) -> float:
    generation = point.per_bus(point.generators.output_mw).sum()
    return float(generation / (point.dc_demand_mw.sum() or 1) - 1)
