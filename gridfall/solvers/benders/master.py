"""The master problem: a Pyomo model together with the cuts and flow limits in force."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC

from gridfall.arrays import Floats
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.models.components import pickup, security
from gridfall.models.components.per_unit import Expr
from gridfall.options import DispatchOptions
from gridfall.powerflow.result import at_voltages
from gridfall.powerflow.security.limits import Cut, Limit
from gridfall.solvers.backends.program import active_objective
from gridfall.solvers.backends.solver import Solution, Solver, set_values
from gridfall.solvers.benders.bundle import is_on_flows
from gridfall.solvers.own_model import add_own_demands, with_own_injections
from gridfall.solvers.penalty import PENALTY, higher_price
from gridfall.solvers.point import bus_voltages, is_ac, operating_point

_NEAR_LOADING = 0.7
_LEAST_ENERGY_PRICE = 1.0  # per unit, for a dispatch that is free
# Energy counts as worth this share of the dearest unit, so that slack starts at ten times its cost.
_SHARE_OF_DEAREST = 0.01
# Tolerances take an objective as at least this share of the demand's worth, in case costs cancel.
_LEAST_SCALE = 0.01


class _Written(NamedTuple):
    """What the model's block `security` holds."""

    block: pyo.Block
    cuts: list[Cut]
    slack: dict[Limit, Expr]
    moves: dict[Contingency, dict[int, Expr]]


class Snapshot(NamedTuple):
    values: list[tuple[Expr, float]]
    duals: Any
    written: _Written
    price: float


class Master:
    """Keeps the cuts in the model's block `security`, which it writes afresh before each solve."""

    def __init__(
        self, model: pyo.ConcreteModel, grid: Grid, options: DispatchOptions, is_own: bool = False
    ) -> None:
        """`is_own` says that the model may have been changed since it was built."""
        self.model, self.grid, self.options, self.is_own = model, grid, options, is_own
        self.objective = active_objective(model)
        self.solver = Solver(model, options)
        self.cuts: list[Cut] = []
        self.flow_limits: Mapping[int, float] = {}  # per unit, by branch position
        self.region: security.Region | None = None
        self.price = 0.0  # of a unit of slack; set by the first solve
        self._least_scale = 0.0
        self._controls = security.controls(model, grid) if is_ac(model) else []
        self.own_buses = add_own_demands(model, grid) if is_own and is_ac(model) else None
        self._written = _Written(None, [], {}, {})

    def solve(self, deadline: float = math.inf) -> Solution:
        with PauseGC():
            self._write_block()
        with self._penalised():
            solution = self._solve_with_near_limits(deadline)
        if solution.is_optimal and not self.price:
            self._set_first_price()
        return solution

    def raise_price(self, least_gain: float, deadline: float = math.inf) -> bool:
        """Make slack dearer if that removes `least_gain` of it from the last solution."""
        block, cost = self._written.block, int(self.objective.sense) * self.objective.expr
        with self._penalised():
            block.trust_region.deactivate()
            price = higher_price(
                self.solver,
                block.objective,
                cost,
                pyo.quicksum(block.slack.values()),
                self.price,
                least_gain,
                block.damping if self.region else None,
                deadline,
            )
        self.price = price or self.price
        return price is not None

    def point(self) -> Grid:
        """The grid at the last solution."""
        point = operating_point(self.model, self.grid)
        return with_own_injections(point, self.model) if self.is_own else point

    def scale(self) -> float:
        """The size of the objective, for tolerances: never zero, even where costs cancel."""
        return max(abs(float(pyo.value(self.objective))), self._least_scale)

    def slack(self) -> dict[Limit, float]:
        """The excess that the last solution allows itself on each limit."""
        return {limit: float(slack.value) for limit, slack in self._written.slack.items()}

    def duals(self) -> dict[Limit, float]:
        """What tightening each limit that has a cut would cost at the last solution, per unit."""
        block, cuts, slack, _ = self._written
        duals = dict.fromkeys(slack, 0.0)
        for n, cut in enumerate(cuts):
            duals[cut.limit] += abs(self.solver.duals.get(block.cut[n], 0.0))
        for (branch, _), row in block.flow_limit.items() if slack else ():
            duals[security.shifted(branch)] += abs(self.solver.duals.get(row, 0.0))
        return duals

    def ac_cut_duals(self) -> dict[Limit, float]:
        """The part of `duals` that comes from the cuts of the AC subproblems."""
        duals: dict[Limit, float] = {}
        for n, cut in enumerate(self._written.cuts):
            if self.options.is_ac and cut.limit.kind != "output" and not is_on_flows(cut):
                dual = abs(self.solver.duals.get(self._written.block.cut[n], 0.0))
                duals[cut.limit] = duals.get(cut.limit, 0.0) + dual
        return duals

    def control_values(self) -> Floats:
        return np.array([x.value / long_step for x, long_step in self._controls])

    def redispatch_mw(self) -> dict[Contingency, Floats]:
        return redispatch_mw(self._written.moves, self.grid)

    def snapshot(self) -> Snapshot:
        solver = self.solver
        return Snapshot(solver.values(), ComponentMap(solver.duals), self._written, self.price)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to an earlier solution, with the cuts that it had."""
        self._written, self.cuts = snapshot.written, list(snapshot.written.cuts)
        self.solver.duals, self.price = ComponentMap(snapshot.duals), snapshot.price
        self.model.del_component("security")
        self.model.security = snapshot.written.block
        set_values(snapshot.values)

    @contextmanager
    def _penalised(self) -> Iterator[None]:
        """Within this, the slacks are free, at their price."""
        block = self._written.block
        self.objective.deactivate()
        block.objective.activate()
        block.trust_region.activate()
        block.slack.unfix()
        try:
            yield
        finally:
            # Left as a whole model: the user's objective, and the cuts with their slacks held.
            self.objective.activate()
            block.objective.deactivate()
            block.trust_region.deactivate()
            block.slack.fix()

    def _solve_with_near_limits(self, deadline: float) -> Solution:
        """Leave out the AC thermal limits that are far from binding, unless they then break."""
        if not (self._controls and self.solver.duals) or self.options.solver:
            return self.solver.solve(deadline)
        rows, loading = self.model.thermal_limit, self._loading()
        left_out = [key for key, row in rows.items() if row.active]
        while True:
            left_out = [key for key in left_out if loading[key[0] - 1] < _NEAR_LOADING]
            for key in left_out:
                rows[key].deactivate()
            try:
                solution = self.solver.solve(deadline)
            finally:
                for key in left_out:
                    rows[key].activate()
            if not solution.is_optimal:
                return solution
            loading = self._loading()
            if self.is_own:  # Its rows may be tighter than the ratings.
                for key in left_out:
                    if rows[key].slack() < 0:
                        loading[key[0] - 1] = math.inf
            if all(loading[key[0] - 1] <= 1 for key in left_out):
                return solution

    def _loading(self) -> list[float]:
        point = operating_point(self.model, self.grid)
        return list(at_voltages(point, bus_voltages(point)).branches["loading"])

    def _write_block(self) -> None:
        slack_before, duals_before, moves_before = self.slack(), self.duals(), self.redispatch_mw()
        self.model.del_component("security")
        self.model.security = block = pyo.Block()
        share = self.options.corrective
        on_network = [cut.limit.outage for cut in self.cuts if cut.limit.kind != "output"]
        planned = [*moves_before, *on_network]  # After other outages, units follow the fixed rule.
        corrective = security.add_corrective_moves(
            block, self.grid, planned if share else [], share
        )
        moves, uncovered = pickup.add_pickup(block, self.grid, planned, corrective)
        limits = [*(cut.limit for cut in self.cuts), *map(security.shifted, self.flow_limits)]
        slack = security.add_slacks(block, list(dict.fromkeys([*limits, *uncovered])))
        pickup.limit_uncovered(block, uncovered, slack)
        security.add_cuts(block, self.cuts, slack, moves)
        security.add_flow_limits(block, self.flow_limits, slack)
        security.add_trust_region(block, self._controls, self.region)
        security.penalise_slacks(block, self.objective, self.price)
        self._written = _Written(block, list(self.cuts), slack, moves)

        if duals := self.solver.duals:  # A warm start: each limit's dual goes to its first cut.
            for limit, variable in slack.items():
                variable.value = max(0.0, slack_before.get(limit, 0.0))
                duals[variable] = max(0.0, self.price - duals_before.get(limit, 0.0))
            for cut, row in zip(self.cuts, block.cut.values(), strict=True):
                duals[row] = -duals_before.pop(cut.limit, 0.0)

    def _set_first_price(self) -> None:
        """From the objective's size per unit of energy, whatever the objective is."""
        duals = self.solver.duals
        demand = float(np.abs(self.grid.dc_demand_mw).sum()) / self.grid.base_mva or 1.0
        average = abs(float(pyo.value(self.objective))) / demand
        prices = [abs(duals.get(row, 0.0)) for row in self.model.p_balance.values()]
        # A unit at a limit has the dual of that bound: how far its cost is from the price.
        dearest = max(abs(duals.get(p, 0.0)) for p in self.model.p.values())
        median = float(np.median(prices))
        energy = max(average, median, _SHARE_OF_DEAREST * dearest, _LEAST_ENERGY_PRICE)
        self.price, self._least_scale = PENALTY * energy, _LEAST_SCALE * energy * demand


def redispatch_mw(
    moves: Mapping[Contingency, Mapping[int, Expr]], grid: Grid
) -> dict[Contingency, Floats]:
    """The solved corrective moves, by outage and unit."""
    units = range(1, len(grid.generators) + 1)
    return {
        outage: grid.base_mva * np.array([pyo.value(move.get(g, 0.0)) for g in units])
        for outage, move in moves.items()
    }
