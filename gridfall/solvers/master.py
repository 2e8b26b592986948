"""The master problem: a Pyomo model together with the cuts and flow limits in force."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC

from gridfall.arrays import Floats
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.limits import Cut, Limit
from gridfall.grid.power_flow import at_voltages
from gridfall.models import pickup, security
from gridfall.models.data import Expr, Model
from gridfall.options import DispatchOptions
from gridfall.solvers.point import bus_voltages, is_ac, operating_point
from gridfall.solvers.program import active_objective
from gridfall.solvers.solver import Solution, Solver

PENALTY = 1000.0  # A unit of excess costs this many times a unit of energy.
_NEAR_LOADING = 0.7


class _Written(NamedTuple):
    """What the model's block `security` holds."""

    block: Model
    cuts: list[Cut]
    slack: dict[Limit, Expr]
    moves: dict[Contingency, dict[int, Expr]]


class Snapshot(NamedTuple):
    values: list[tuple[Expr, float]]
    duals: Any
    written: _Written


class Master:
    """Keeps the cuts in the model's block `security`, which it writes afresh before each solve."""

    def __init__(self, model: Model, grid: Grid, options: DispatchOptions) -> None:
        self.model, self.grid, self.options = model, grid, options
        self.objective = active_objective(model)
        self.solver = Solver(model, options)
        self.cuts: list[Cut] = []
        self.flow_limits: Mapping[int, float] = {}  # per unit, by branch position
        self.region: security.Region | None = None
        self.price = 0.0  # of a unit of slack; set by the first solve
        self._controls = security.controls(model, grid) if is_ac(model) else []
        self._written = _Written(None, [], {}, {})

    def solve(self, deadline: float = math.inf) -> Solution:
        with PauseGC():
            self._write_block()
        block = self.model.security
        self.objective.deactivate()
        try:
            solution = self._solve_with_near_limits(deadline)
        finally:
            # Left as a whole model: the user's objective, and the cuts with their slacks held.
            self.objective.activate()
            block.objective.deactivate()
            block.trust_region.deactivate()
            block.slack.fix()
        if solution.is_optimal and not self.price:
            self.price = PENALTY * self._energy_price()
        return solution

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

    def control_values(self) -> Floats:
        return np.array([x.value / long_step for x, long_step in self._controls])

    def redispatch_mw(self) -> dict[Contingency, Floats]:
        return redispatch_mw(self._written.moves, self.grid)

    def snapshot(self) -> Snapshot:
        values = [(x, x.value) for x in self.model.component_data_objects(pyo.Var)]
        return Snapshot(values, ComponentMap(self.solver.duals), self._written)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to an earlier solution, with the cuts that it had."""
        self._written, self.cuts = snapshot.written, list(snapshot.written.cuts)
        self.solver.duals = ComponentMap(snapshot.duals)
        self.model.del_component("security")
        self.model.security = snapshot.written.block
        for variable, value in snapshot.values:
            variable.set_value(value, skip_validation=True)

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
            loading = self._loading()
            if not solution.is_optimal or all(loading[key[0] - 1] <= 1 for key in left_out):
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

    def _energy_price(self) -> float:
        """The objective's size per unit of energy, whatever the objective is."""
        demand = np.abs(self.grid.dc_demand_mw).sum() / self.grid.base_mva
        prices = [abs(self.solver.duals.get(row, 0.0)) for row in self.model.p_balance.values()]
        return max(
            abs(float(pyo.value(self.objective))) / (demand or 1), float(np.median(prices)), 1e-3
        )


def redispatch_mw(
    moves: Mapping[Contingency, Mapping[int, Expr]], grid: Grid
) -> dict[Contingency, Floats]:
    """The solved corrective moves, by outage and unit."""
    units = range(1, len(grid.generators) + 1)
    return {
        outage: grid.base_mva * np.array([pyo.value(move.get(g, 0.0)) for g in units])
        for outage, move in moves.items()
    }
