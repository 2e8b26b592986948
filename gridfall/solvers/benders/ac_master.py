"""The master of an AC model: its controls, its prices, and a solve that leaves far limits out."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.util.subsystems import TemporarySubsystemManager

from gridfall.arrays import Complexes, Floats
from gridfall.grid.branch_model import bus_mismatch_mva
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.models.components import security
from gridfall.models.secure_opf import add_ac_outages, holds_its_outages
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Kind, Limit
from gridfall.solvers.backends.ipopt_options import FAR
from gridfall.solvers.backends.solver import Solution
from gridfall.solvers.benders.master import LEAST_DUAL, Master
from gridfall.solvers.benders.subproblems import Subproblems
from gridfall.solvers.own_model import add_own_demands
from gridfall.solvers.penalty import CLEAR_GAIN
from gridfall.solvers.smoothing import narrow_smoothing, solve_by_continuation

# A limit of which the point uses under this share seldom binds after a short step, or a long one.
_NEAR_A_SHORT_STEP, _NEAR_A_LONG_STEP = 0.7, 0.45
_WELL_PAST = 1.02  # A point that uses more of a limit is far from one that keeps it.


class AcMaster(Master):
    """A master with controls that a trust region can hold, and with limits on its voltages."""

    least_gain = CLEAR_GAIN
    _build_outages = staticmethod(add_ac_outages)

    def __init__(
        self, model: pyo.ConcreteModel, grid: Grid, options: DispatchOptions, is_own: bool = False
    ) -> None:
        super().__init__(model, grid, options, is_own)
        self.controls = security.controls(model, grid)
        self.own_buses = add_own_demands(model, grid) if is_own else None
        self.is_far = False  # whether the next solution is likely to be far from the last
        self._in_play = ComponentSet()  # the limits that have ever been near

    def nodal_prices(self) -> Floats:
        """Add what load adds to the AC cuts through their terms in the controls.

        The balance's dual holds only what it adds through the flows and voltages.
        """
        duals = self._cut_duals(
            lambda cut: cut.limit.kind != "output" and not cut.is_from_outage_factors
        )
        binding = {limit: dual for limit, dual in duals.items() if dual > LEAST_DUAL}
        prices = super().nodal_prices()
        if binding:
            check = AcCheck(self.point(), self.redispatch_mw(), self.options, self.may_switch)
            subproblems = Subproblems(check, self.options)
            for limit, dual in binding.items():
                prices -= dual * subproblems.remaining_slopes(limit)
        return prices

    def network_duals(self) -> dict[Limit, float]:
        """Add the duals of the voltages' bounds."""
        duals = super().network_duals()
        for outage, block in self.network_states().items():
            limits = block.voltage if outage == INTACT else block.voltage_limit
            for bus, limit in limits.items():
                dual = self.solver.duals.get(limit, 0.0)
                kind: Kind = "low voltage" if dual > 0 else "high voltage"
                duals[Limit(outage, kind, int(self.grid.bus_positions(bus)))] = abs(dual)
        return duals

    def _mismatch_mva(self, point: Grid) -> Complexes:
        return bus_mismatch_mva(point, point.buses.phasor_pu)

    def _solve_extensive_form(self, deadline: float) -> Solution:
        return solve_by_continuation(self.model, self.solver, deadline)

    def _solve_model(self, deadline: float) -> Solution:
        """Leave out the limits that are far from binding, unless they then break."""
        if holds_its_outages(self.model):
            return narrow_smoothing(self.model, self.solver, deadline)
        if not self.solver.duals or self.options.solver:
            return self.solver.solve(deadline)
        is_far = self.is_far
        while True:
            with self._without_limits_under(_NEAR_A_LONG_STEP if is_far else _NEAR_A_SHORT_STEP):
                solution = self._solve_far(deadline) if is_far else self.solver.solve(deadline)
            if not solution.is_optimal:
                return solution
            left_out = [
                use for row, use in self._use_of_limits().items() if row not in self._in_play
            ]
            if max(left_out, default=0) <= 1:
                return solution
            is_far = max(left_out) > _WELL_PAST

    def _solve_far(self, deadline: float) -> Solution:
        """After a long step the last duals mislead Ipopt: from them it often fails to converge."""
        solution = self.solver.solve(deadline, warm=False, for_ipopt=FAR)
        if solution.status in ("optimal", "stopped"):
            return solution
        return self.solver.solve(deadline, warm=False)

    def _without_far_limits(self) -> AbstractContextManager[None]:
        return self._without_limits_under(_NEAR_A_LONG_STEP)

    @contextmanager
    def _without_limits_under(self, share: float) -> Iterator[None]:
        use = self._use_of_limits()
        self._in_play.update(row for row in use if use[row] >= share)
        with TemporarySubsystemManager(to_deactivate=[x for x in use if x not in self._in_play]):
            yield

    def _use_of_limits(self) -> ComponentMap:
        """The share of each active thermal and angle limit that the point uses."""
        model, branches = self.model, self.grid.branches
        point = self.formulation.operating_point(model, self.grid)
        loading = self.formulation.power_flow(point).branches["loading"].tolist()
        across = point.buses.angle_deg[branches.from_bus] - point.buses.angle_deg[branches.to_bus]
        use = [(row, loading[position_of(k)]) for (k, _), row in model.thermal_limit.items()]
        for k, row in model.angle_limit.items():
            n = position_of(k)
            low, high = branches.min_angle_deg[n], branches.max_angle_deg[n]
            use.append((row, max(across[n] / low, across[n] / high) if low < 0 < high else 1.0))
        if self.is_own:  # Its rows may be tighter than the grid's limits.
            use = [(row, math.inf if row.slack() < 0 else share) for row, share in use]
        return ComponentMap((row, share) for row, share in use if row.active)
