"""The master problem: a Pyomo model together with the cuts and flow limits in force."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC

from gridfall.arrays import Complexes, Floats
from gridfall.grid.contingency import INTACT, Contingency, parse_contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows, position_of
from gridfall.models.components import security
from gridfall.models.components.parameters import new_block
from gridfall.models.components.per_unit import Expr
from gridfall.models.components.pickup import Moves, Outages, add_moves
from gridfall.models.secure_opf import add_dc_outages, outage_blocks
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import Cut, Limit
from gridfall.solvers.backends.program import Program, active_objective
from gridfall.solvers.backends.solver import Solution, Solver, State
from gridfall.solvers.own_model import with_own_injections
from gridfall.solvers.penalty import ANY_GAIN, MOST_RISES, PENALTY, higher_price
from gridfall.solvers.point import values_of, with_outputs

LEAST_DUAL = 1e-2  # $/h for each per unit. A limit with a smaller dual does not bind.
_LEAST_ENERGY_PRICE = 1.0  # per unit, for a dispatch that is free
# Energy counts as worth this share of the dearest unit, so that slack starts at ten times its cost.
_SHARE_OF_DEAREST = 0.01
# Tolerances take an objective as at least this share of the demand's worth, in case costs cancel.
_LEAST_SCALE = 0.01
# With no costs, a long step of a control counts as so much excess. With none, Ipopt takes three
# times the iterations; with more, it would leave an excess that the controls can remove.
_PULL = 1e-3


class Extension(NamedTuple):
    """What a dispatch is to weigh besides its own objective, such as risk.

    Attributes
    ----------
    add
        Is given the empty block `risk_weighted` of the model. It adds any variables and constraints
        to it, and returns the term to minimise along with the objective, in the same unit.
    most_cost
        A budget for `model.cost`, in $/h.
    security_weight
        Multiplies the price of insecurity. A term that outweighs the cost many times over needs as
        high a weight, or it would be cheaper to break a limit.
    branches
        The rows of those whose flows it reads. A commitment has only the flows that are asked for.
    """

    add: Callable[[pyo.Block], Expr]
    most_cost: float | None = None
    security_weight: float = 1.0
    branches: Sequence[int] = ()

    def add_to(self, model: pyo.ConcreteModel) -> pyo.Block:
        """Write the block `risk_weighted`, with its `objective_term` and any budget."""
        block = new_block(model, "risk_weighted")
        block.objective_term = pyo.Expression(expr=self.add(block))
        if self.most_cost is not None:
            security.add_budget(block, self.most_cost)
        return block


class _SecurityBlock(NamedTuple):
    """The model's block `security`, and what its components stand for."""

    block: pyo.Block
    cuts: list[Cut]
    slack: dict[Limit, Expr]
    moves: Moves


class Snapshot(NamedTuple):
    """A solution of the master, with the cuts and the price under which it was found."""

    solution: State
    written: _SecurityBlock
    price: float


class Master:
    """Keeps the cuts in the model's block `security`, which it writes afresh before each solve.

    Each limit that has a cut also has a slack, at a high price. `is_own` says that the model may
    differ from the stock one.
    """

    least_gain = ANY_GAIN  # the share of the slack that a higher price must remove
    _build_outages = staticmethod(add_dc_outages)  # of the extensive form

    def __init__(
        self, model: pyo.ConcreteModel, grid: Grid, options: DispatchOptions, is_own: bool = False
    ) -> None:
        self.model, self.grid, self.options, self.is_own = model, grid, options, is_own
        self.formulation = options.formulation
        self.objective = active_objective(model)
        self.solver = Solver(model, options)
        self.cuts: list[Cut] = []
        self.flow_limits: Mapping[int, float] = {}  # per unit, by branch position
        self.controls: list[tuple[Expr, float]] = []  # each with a long step, for the region
        self.region: security.Region | None = None
        self.may_switch: set[Contingency] = set()  # the outages after which shunts and taps move
        self.price = 0.0  # of a unit of slack; set by the first solve
        self.plain_cost: float | None = None  # $/h, of that solve, which has no cuts
        self.is_price_fixed = False
        self._least_scale = 0.0
        self._written = _SecurityBlock(None, [], {}, {})

    def solve(self, deadline: float = math.inf) -> Solution:
        """Minimise the objective and the priced slack, under the cuts and limits now in force."""
        with PauseGC():
            self._write_block()
        with self._penalised():
            solution = self._solve_model(deadline)
        if solution.is_optimal and not self.price:
            self._set_first_price()
            self.plain_cost = cost_of(with_outputs(self.model, self.grid))
        return solution

    def raise_price(self, deadline: float = math.inf) -> bool:
        """Make slack dearer if that removes `least_gain` of it from the last solution."""
        if self.is_price_fixed:
            return False
        with self._penalised() as block:
            block.trust_region.deactivate()
            price = higher_price(self.solver, block, self.price, self.least_gain, deadline)
        self.price = price or self.price
        return price is not None

    def fix_price(self, price: float) -> None:
        """Pay this for a unit of slack, and never more."""
        self.price, self.is_price_fixed = price, True

    def with_cuts(self, cuts: Sequence[Cut]) -> tuple[Program, dict[Limit, Expr]]:
        """Return the program with these cuts and no costs, and its slack for each limit.

        Its objective only keeps the controls near the point. The master is left as it was.
        """
        snapshot, in_force, region = self.snapshot(), self.cuts, self.region
        self.cuts, self.region = list(cuts), security.Region(self.steps(), math.inf, _PULL)
        try:
            with PauseGC():
                self._write_block()
            with self._penalised() as block, self._without_far_limits():
                block.objective.expr = block.damping
                return self.solver.program(), self._written.slack
        finally:
            self.restore(snapshot)
            self.cuts, self.region = in_force, region

    def add_outages(self, outages: Outages) -> Moves:
        """Put a power flow of each outage in the block `outages`, and return the units' moves."""
        block = new_block(self.model, "outages")
        return self._build_outages(block, self.point(), outages, self.options)

    def solve_with_outages(self, deadline: float = math.inf) -> Solution:
        """Price the excess of the block `outages` in place of cuts, and higher if need be."""
        for _ in range(1 + MOST_RISES):
            with self._penalised() as block:
                block.excess.expr = self.model.outages.excess.expr
                block.objective.expr = block.cost + self.price * block.excess
                solution = self._solve_extensive_form(deadline)
            if not (solution.is_optimal and self.raise_price(deadline)):
                break
        return solution

    @contextmanager
    def changed(
        self, flow_limits_mw: Mapping[int, float], extension: Extension | None
    ) -> Iterator[None]:
        """Solve within this under these limits and this extension, in place of any earlier ones.

        Afterwards the model has its own objective again, with the extension's variables fixed. So
        it reads as the least-cost dispatch under what the extension chose, with prices in $.
        """
        base = self.grid.base_mva
        self.flow_limits = {position_of(row): mw / base for row, mw in flow_limits_mw.items()}
        self.model.del_component("risk_weighted")
        if extension is None:
            yield
            return
        block = extension.add_to(self.model)
        objective, price = self.objective.expr, self.price
        self.objective.expr = objective + int(self.objective.sense) * block.objective_term.expr
        self.price *= extension.security_weight
        yield
        self.objective.expr, self.price = objective, price
        for variable in block.component_objects(pyo.Var):
            variable.fix()
        if extension.most_cost is not None:
            # In the Lagrangian, a dollar of cost counts once and again by the budget's dual.
            duals = self.solver.duals
            dollar = 1 + abs(duals.get(block.budget, 0.0)) / block.scale.value
            self.solver.duals = ComponentMap((row, dual / dollar) for row, dual in duals.items())

    def point(self) -> Grid:
        """Return the grid at the last solution."""
        point = self.formulation.operating_point(self.model, self.grid)
        if self.is_own:
            return with_own_injections(point, self._mismatch_mva(point))
        return point

    def steps(self) -> Floats:
        """Return each control's value, in long steps."""
        return np.array([x.value / long_step for x, long_step in self.controls])

    def scale(self) -> float:
        """Return the size of the objective, for tolerances: never zero, even where costs cancel."""
        return max(abs(float(pyo.value(self.objective))), self._least_scale)

    def slack(self) -> dict[Limit, float]:
        """Return the excess that the last solution allows itself on each limit."""
        return {limit: float(slack.value) for limit, slack in self._written.slack.items()}

    def redispatch_mw(self) -> dict[Contingency, Floats]:
        """Return the moves that the last solution plans, by outage and unit."""
        return redispatch_mw(self._written.moves, self.grid)

    def dual(self, row: pyo.Constraint) -> float:
        """Return what tightening a constraint or bound would cost, per unit: zero or more."""
        return float(abs(self.solver.duals.get(row, 0.0)))

    def security_duals(self) -> dict[Limit, float]:
        """Return the dual of each limit that has a slack, per unit of its weighted excess."""
        duals = self._cut_duals(lambda _: True)
        if duals:
            for (branch, _), row in self._written.block.flow_limit.items():
                duals[security.shifted(branch)] += self.dual(row)
        return duals

    def network_states(self) -> dict[Contingency, pyo.Block]:
        """Return the intact network, and that after each outage whose equations the model has."""
        blocks = outage_blocks(self.model).items()
        return {INTACT: self.model} | {parse_contingency(self.grid, c): b for c, b in blocks}

    def network_duals(self) -> dict[Limit, float]:
        """Return the dual of each limit of those networks."""
        duals: defaultdict[Limit, float] = defaultdict(float)
        for outage, block in self.network_states().items():
            for key, row in block.thermal_limit.items():
                line = int(np.ravel(key)[0])  # The key may also name an end of the branch.
                duals[Limit(outage, "flow", position_of(line))] += self.dual(row)
        for line, row in self.model.angle_limit.items():
            duals[Limit(INTACT, "angle", position_of(line))] += self.dual(row)
        return duals

    def nodal_prices(self) -> Floats:
        """Return what one more per unit of load would cost at each bus; NaN at a dead one."""
        rows, buses = self.model.p_balance, self.grid.buses.number.tolist()
        duals = {bus: self.solver.duals.get(row, np.nan) for bus, row in rows.items()}
        for after in outage_blocks(self.model).values():  # The load is there after an outage too.
            for bus, row in after.p_balance.items():
                duals[bus] += self.solver.duals.get(row, 0.0)
        return np.array([duals.get(bus, np.nan) for bus in buses])

    def snapshot(self) -> Snapshot:
        """Save the last solution, for `restore`."""
        return Snapshot(self.solver.state(), self._written, self.price)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to an earlier solution, with the cuts that it had."""
        solution, self._written, self.price = snapshot
        self.cuts = list(self._written.cuts)
        self.model.del_component("security")
        self.model.security = self._written.block
        self.solver.restore(solution)

    def _cut_duals(self, is_counted: Callable[[Cut], bool]) -> dict[Limit, float]:
        """The sum of the duals of some cuts of the last solution, for each limit with a slack."""
        duals = dict.fromkeys(self._written.slack, 0.0)
        for n, cut in enumerate(self._written.cuts):
            if is_counted(cut):
                duals[cut.limit] += self.dual(self._written.block.cut[n])
        return duals

    def _mismatch_mva(self, point: Grid) -> Complexes:
        """The power left over at each bus, under the model's flows and the grid's loads."""
        branches = point.branches
        flow_mw = values_of(self.model.p_from, all_rows(branches), point.base_mva)
        mismatch = point.per_bus(point.generators.output_mw) - point.dc_demand_mw
        np.subtract.at(mismatch, branches.from_bus, flow_mw)
        np.add.at(mismatch, branches.to_bus, flow_mw)
        return mismatch.astype(np.complex128)

    def _solve_model(self, deadline: float) -> Solution:
        return self.solver.solve(deadline)

    def _without_far_limits(self) -> AbstractContextManager[None]:
        """Within this, limits of the intact grid that are far from binding may be left out."""
        return nullcontext()

    def _solve_extensive_form(self, deadline: float) -> Solution:
        return self.solver.solve(deadline, warm=False)

    @contextmanager
    def _penalised(self) -> Iterator[pyo.Block]:
        """Within this the slacks are free, at their price. Outside, the model is a whole OPF."""
        block = self._written.block
        self.objective.deactivate()
        block.objective.activate()
        block.trust_region.activate()
        block.slack.unfix()
        try:
            yield block
        finally:
            self.objective.activate()
            block.objective.deactivate()
            block.trust_region.deactivate()
            block.slack.fix()

    def _write_block(self) -> None:
        last_slack, last_duals = self.slack(), self.security_duals()
        # An outage gets moves of its own once it has a cut on the network. After any other, the
        # units follow the fixed rule.
        planned = list(self._written.moves)
        planned += [cut.limit.outage for cut in self.cuts if cut.limit.kind != "output"]
        block = new_block(self.model, "security")
        moves, uncovered = add_moves(block, self.grid, planned, self.options.corrective)
        limits = [*(cut.limit for cut in self.cuts), *map(security.shifted, self.flow_limits)]
        slack = security.add_slacks(block, limits, uncovered)
        security.add_cuts(block, self.cuts, slack, moves)
        security.add_flow_limits(block, self.flow_limits, slack)
        security.add_trust_region(block, self.controls, self.region)
        security.penalise_slacks(block, self.objective, self.price)
        self._written = _SecurityBlock(block, list(self.cuts), slack, moves)

        if duals := self.solver.duals:  # A warm start: each limit's dual goes to its first cut.
            for limit, variable in slack.items():
                variable.value = max(0.0, last_slack.get(limit, 0.0))
                duals[variable] = max(0.0, self.price - last_duals.get(limit, 0.0))
            for cut, row in zip(self.cuts, block.cut.values(), strict=True):
                duals[row] = -last_duals.pop(cut.limit, 0.0)

    def _set_first_price(self) -> None:
        """Price slack by the objective's size per unit of energy, whatever the objective is."""
        demand = float(np.abs(self.grid.dc_demand_mw).sum()) / self.grid.base_mva or 1.0
        average = abs(float(pyo.value(self.objective))) / demand
        median = float(np.median([self.dual(row) for row in self.model.p_balance.values()]))
        # A unit at a limit has the dual of that bound: how far its cost is from the price.
        dearest = max(self.dual(p) for p in self.model.p.values())
        energy = max(average, median, _SHARE_OF_DEAREST * dearest, _LEAST_ENERGY_PRICE)
        self.price = PENALTY * energy
        self._least_scale = _LEAST_SCALE * energy * demand


def cost_of(point: Grid) -> float:
    """Return the case's own cost of a point in $/h, whatever the objective was."""
    return float(point.generators.running_cost().sum())


def redispatch_mw(moves: Moves, grid: Grid) -> dict[Contingency, Floats]:
    """Return the solved moves in MW, by outage and unit."""
    units = all_rows(grid.generators)
    return {outage: values_of(move, units, grid.base_mva) for outage, move in moves.items()}
