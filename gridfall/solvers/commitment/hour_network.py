"""What a commitment knows of one hour's network: its losses, and cuts that are added as needed."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats
from gridfall.grid.contingency import INTACT, Contingency, Redispatch
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows, position_of, row_of
from gridfall.grid.topology import islands
from gridfall.models.commitment import Hour, commitment_data, monitor
from gridfall.options import RunOptions
from gridfall.powerflow.dc import DcNetwork, served_demand_mw
from gridfall.powerflow.security.checks import FactorCheck, intact_violations
from gridfall.powerflow.security.limits import Cut, Limit, SingularOutage, Slope, worst_limits
from gridfall.powerflow.security.pickup import pickups
from gridfall.solvers.point import values_of, with_one_slack, with_outputs

LEAST_EXCESS = 1e-4  # per unit. Less than this is within a MILP's tolerances.
_MOST_LOSSES = 0.1  # of the load. A higher estimate means that the DC flows are no guide.
_MUCH = 0.25  # of the largest slack. An outage with less may only be dragged along by the others.
_CUTS_PER_BRANCH = 2  # in a round. Those of its worst outages often mend the rest.


class Feedback(NamedTuple):
    """What an hour's AC dispatch tells the next commitment."""

    loss_share: float | None  # of the load; None if it found no point
    cuts: list[Cut]
    # In place of the cuts on `on`, which ask for ample support, those that ask for the least.
    lean_cuts: Sequence[Cut] = ()


class HourNetwork:
    """An hour's DC network. `grid` has every unit that may be committed in service."""

    def __init__(self, grid: Grid, outages: Sequence[Contingency], run: RunOptions) -> None:
        self.grid = grid
        self.loss_share = 0.0  # Each load draws this share more, in place of the losses.
        self.cuts: list[Cut] = []
        self._lean_cuts: list[Cut] = []
        self._is_lean = False
        self._outages, self._run = outages, run
        self._network = DcNetwork(grid)
        self._slack: Mapping[Limit, float] = {}  # of the last solution that was checked
        self._left_out: frozenset[Contingency] = frozenset()

    def copy(self) -> "HourNetwork":
        """Return the same network, with lists of cuts of its own."""
        other = copy(self)
        other.cuts, other._lean_cuts = list(self.cuts), list(self._lean_cuts)
        return other

    @property
    def demand_mw(self) -> Floats:
        """Each bus's demand, with its share of the losses."""
        return served_demand_mw(self.grid) * (1 + self.loss_share)

    def per_unit(self, margin_mw: float) -> Hour:
        """Return the hour as its model sees it, under the present losses."""
        data, island = commitment_data(self.grid), islands(self.grid)
        island_of = {g: int(island[self.grid.generators.bus[position_of(g)]]) for g in data.units}
        demand = np.bincount(island, self.demand_mw) / self.grid.base_mva
        return Hour(data, island_of, dict(enumerate(demand)), margin_mw / data.base_mva)

    def estimate_losses(self, model: pyo.Block) -> None:
        """Take the losses as sum(r * flow^2) in a solved commitment."""
        point = with_outputs(model, with_one_slack(self.grid))
        losses_mw = point.branches.resistance_pu @ self._flows(point) ** 2 * point.base_mva
        self.loss_share = float(np.clip(losses_mw / (point.load_mw or 1), 0, _MOST_LOSSES))

    def learn(self, feedback: Feedback) -> None:
        """Take up the losses and cuts that a dispatch has shown."""
        if feedback.loss_share is not None:
            self.loss_share = feedback.loss_share
        self._lean_cuts += feedback.lean_cuts
        self._add(feedback.cuts)
        if self._is_lean:
            self.economise()

    @property
    def asks_for_support(self) -> bool:
        """Whether a dispatch has shown that some units must run for the sake of the AC network."""
        return bool(self._lean_cuts)

    def economise(self) -> None:
        """From now on, ask only for the least support that each dispatch has shown to be needed."""
        self._is_lean = True
        self.cuts = [cut for cut in self.cuts if cut.limit.kind != "reactive power"]
        self._add(self._lean_cuts)

    def leave_out_unsecurable(self) -> bool:
        """Forget the outages that kept most slack in the last solution. Say if there were any."""
        slack = {x: s for x, s in self._slack.items() if x.outage != INTACT and s > LEAST_EXCESS}
        much = _MUCH * max(slack.values(), default=0.0)
        self._left_out |= {limit.outage for limit, excess in slack.items() if excess >= much}
        self._outages = [outage for outage in self._outages if outage not in self._left_out]
        self.cuts = [cut for cut in self.cuts if cut.limit.outage not in self._left_out]
        return bool(slack)

    def _add(self, cuts: Sequence[Cut]) -> None:
        for cut in cuts:
            if cut.limit.outage in self._left_out:
                continue
            if cut.limit.kind == "reactive power":  # Its own number gives it a slack of its own.
                cut = cut._replace(limit=cut.limit._replace(element=len(self.cuts)))
            self.cuts.append(cut)

    def define_flows(self, model: pyo.Block, cuts: Sequence[Cut]) -> None:
        """Give the model the flows that these cuts refer to, as rows of shift factors."""
        slopes = (slope for cut in cuts for slope in cut.slopes if slope.component == "p_from")
        self.monitor(model, [line for slope in slopes for line in slope.labels])

    def monitor(self, model: pyo.Block, rows: Sequence[int]) -> None:
        """Give the model the flows of these branches, where it lacks them."""
        lines = np.setdiff1d(rows, list(model.p_from)).astype(np.int64)
        idle_flow = self._network.flows_mw(-self.demand_mw) / self.grid.base_mva
        by_unit = self._network.shift_factors(position_of(lines))[:, self.grid.generators.bus]
        for line, factors in zip(lines.tolist(), by_unit, strict=True):
            monitor(model, line, factors, float(idle_flow[position_of(line)]))

    def cut_broken_limits(
        self, model: pyo.Block, moves: Redispatch | None, slack: Mapping[Limit, float]
    ) -> bool:
        """Cut the limits that a solved model exceeds by more than its slack. Say if there are any.

        `moves` is None if the model plans no moves after outages.
        """
        self._slack = slack
        point = with_outputs(model, with_one_slack(self.grid))
        units = point.generators
        # In the relaxation a unit may be partly on, and has that part of its range.
        on = values_of(model.on, all_rows(units), 1.0)
        low, high = on * np.where(on > 0, [units.min_mw, units.max_mw], 0)  # not inf * 0
        check = self.check(point.with_generators(min_mw=low, max_mw=high), moves or {})
        violations = intact_violations(point, np.abs(self._flows(point)))
        violations += check.scan(self._outages, self._run)
        mendable = [v for v in violations if not isinstance(v, SingularOutage)]
        broken = [v for v in mendable if v.excess > slack.get(v.limit, 0) + LEAST_EXCESS]
        limits = worst_limits(broken, _CUTS_PER_BRANCH, math.inf)
        for cut in check.cuts([limit for limit in limits if limit.kind != "output"]):
            self.cuts.append(_with_shares_held(cut, point) if moves is None else cut)
        all_on = self.check(point, moves or {})
        for cut in all_on.cuts([limit for limit in limits if limit.kind == "output"]):
            self.cuts.append(_with_switches(cut, point))
        return bool(broken)

    def check(self, point: Grid, moves: Redispatch) -> FactorCheck:
        """Return the DC check of a point's outputs against this hour's demand and losses."""
        return FactorCheck(point, moves, self._network, self._flows(point).astype(np.complex128))

    def _flows(self, point: Grid) -> Floats:
        injection_mw = point.per_bus(point.generators.output_mw) - self.demand_mw
        return self._network.flows_mw(injection_mw) / point.base_mva


def _with_switches(cut: Cut, point: Grid) -> Cut:
    """Return a cut on the reserve for a lost unit, in which only committed units have headroom."""
    units = point.generators
    for lost, responding, limit in pickups(point, cut.limit.outage):
        if cut.slopes and limit == cut.limit and units.output_mw[lost].sum() > 0:
            gradient = -limit.weight * units.max_mw[responding] / point.base_mva
            by_switch = Slope.of("on", row_of(responding), gradient, np.ones(len(responding)))
            return cut._replace(slopes=(*cut.slopes, by_switch))
    return cut


def _with_shares_held(cut: Cut, point: Grid) -> Cut:
    """Return a cut in which each unit takes up the same share of a lost output as at `point`."""
    lost = np.array(cut.limit.outage.generators, dtype=np.int64)
    output = point.generators.output_mw[lost] / point.base_mva
    if not output.sum():
        return cut
    effect = sum(s.gradient @ s.point for s in cut.slopes if s.component == "redispatch")
    by_lost = Slope.of("p", row_of(lost), np.full(len(lost), effect / output.sum()), output)
    return cut._replace(slopes=(*cut.slopes, by_lost))
