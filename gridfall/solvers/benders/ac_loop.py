"""The Benders loop for an AC master, whose cuts hold only near the point where they were made.

Stage 1 is one round of cuts from the DC outage factors: more do not pay. Stage 2 checks every
outage by AC power flow, takes its cuts from the subproblems, and manages them as a bundle.
"""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.util.subsystems import TemporarySubsystemManager

from gridfall.arrays import Complexes, Floats
from gridfall.grid.branch_model import admittances, branch_power, bus_mismatch_mva
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.models.components import security
from gridfall.models.secure_opf import add_ac_outages, holds_its_outages
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.security.checks import AcCheck, Check, FactorCheck
from gridfall.powerflow.security.limits import Kind, Limit, Violation
from gridfall.solvers.backends.solver import Solution
from gridfall.solvers.benders.bundle import Bundle, Trial
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import LEAST_DUAL, Master
from gridfall.solvers.benders.outcome import Ending
from gridfall.solvers.benders.subproblems import Subproblems
from gridfall.solvers.own_model import add_own_demands
from gridfall.solvers.penalty import CLEAR_GAIN
from gridfall.solvers.smoothing import narrow_smoothing, solve_by_continuation

_NEAR_LOADING = 0.7  # A branch under this share of its rating seldom binds in the next solve.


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

    def nodal_prices(self) -> Floats:
        """Add what load adds to the AC cuts, which the balance's dual does not hold.

        That is because those cuts are written in the units' controls.
        """
        duals = self._cut_duals(lambda cut: cut.limit.kind != "output" and not cut.is_on_flows)
        binding = {limit: dual for limit, dual in duals.items() if dual > LEAST_DUAL}
        prices = super().nodal_prices()
        if binding:
            check = AcCheck(self.point(), self.redispatch_mw(), self.options)
            subproblems = Subproblems(check, self.options)
            for limit, dual in binding.items():
                prices -= dual * subproblems.injection_slopes(limit).real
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

    def _solve_extensive_form(self) -> Solution:
        return solve_by_continuation(self.model, self.solver)

    def _solve_model(self, deadline: float) -> Solution:
        """Leave out the thermal limits that are far from binding, unless they then break."""
        if holds_its_outages(self.model):
            return narrow_smoothing(self.model, self.solver, deadline)
        if not self.solver.duals or self.options.solver:
            return self.solver.solve(deadline)
        rows, loading = self.model.thermal_limit, self._loading()
        left_out = [(position_of(line), row) for (line, _), row in rows.items() if row.active]
        while True:
            left_out = [(k, row) for k, row in left_out if loading[k] < _NEAR_LOADING]
            with TemporarySubsystemManager(to_deactivate=[row for _, row in left_out]):
                solution = self.solver.solve(deadline)
            if not solution.is_optimal:
                return solution
            loading = self._loading()
            for branch, row in left_out:
                if self.is_own and row.slack() < 0:  # Its rows may be tighter than the ratings.
                    loading[branch] = math.inf
            if all(loading[branch] <= 1 for branch, _ in left_out):
                return solution

    def _loading(self) -> list[float]:
        point = self.formulation.operating_point(self.model, self.grid)
        return list(self.formulation.power_flow(point).branches["loading"])


class AcBenders(Benders):
    """The loop in its two stages."""

    master: AcMaster
    _bundle: Bundle | None = None  # None in stage 1

    @staticmethod
    def default_rounds(grid: Grid) -> int:
        """Return fewer rounds on a large grid, where each takes many seconds."""
        return max(28, min(100, 50_000 // len(grid.buses)))

    def _restart(self) -> None:
        self._bundle = Bundle(self.master.cuts) if self.master.cuts else None
        self.master.region = None

    def _use_all_cuts(self) -> None:
        if self._bundle:
            self.master.cuts, self.master.region = self._bundle.all_cuts(), None

    def _check(self, run: RunOptions, may_estimate: bool) -> tuple[Check, list[Violation]]:
        if self._bundle is None:
            # A model with the outages' own equations has no use for DC cuts, which may be tighter.
            if may_estimate and not holds_its_outages(self.master.model):
                point = self.master.point()
                flow, _ = branch_power(point, admittances(point.branches), point.buses.phasor_pu)
                estimate = FactorCheck(point, self.master.redispatch_mw(), DcNetwork(point), flow)
                if overloads := estimate.scan(self.outages, run):
                    return estimate, overloads
            self._bundle = Bundle()
        return super()._check(run, may_estimate)

    def _add_cuts(
        self, check: Check, violations: list[Violation], iteration: int, run: RunOptions
    ) -> Ending | None:
        if self._bundle is None:
            return super()._add_cuts(check, violations, iteration, run)
        assert isinstance(check, AcCheck)
        master = self.master
        subproblems = Subproblems(check, master.options, run, master.own_buses)
        trial = Trial(
            controls=np.array([x.value / long_step for x, long_step in master.controls]),
            objective=float(master.objective.sense * pyo.value(master.objective)),
            scale=master.scale(),
            slack=master.slack(),
            duals=master.security_duals(),
            violations=subproblems.aggregated(violations),
            subproblems=subproblems,
        )
        ending = self._bundle.update(trial)
        master.cuts, master.region = self._bundle.cuts(), self._bundle.region()
        return ending
