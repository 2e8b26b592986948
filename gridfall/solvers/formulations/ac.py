"""The AC formulation."""

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Complexes, Floats
from gridfall.grid.branch_model import bus_mismatch_mva
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.models.components.pickup import Moves, Outages
from gridfall.models.opf import ac_opf
from gridfall.models.outage import SMOOTHING
from gridfall.models.secure_opf import add_ac_outages
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.result import PowerFlow, at_voltages
from gridfall.powerflow.security.checks import AcCheck, Check, Redispatch, intact_violations
from gridfall.powerflow.security.limits import Limit, Violation
from gridfall.solvers.benders.ac_loop import AcBenders, AcMaster
from gridfall.solvers.formulations.base import Formulation
from gridfall.solvers.point import ac_point, bus_voltages


class AcFormulation(Formulation):
    """The models `acopf` and `sc-acopf`: the AC power flow equations, in polar form.

    To change the model, override `build` in a subclass and pass that to `register_formulation`.

    Parameters
    ----------
    options : DispatchOptions
        Those of the dispatch, kept as the attribute `options`.

    Examples
    --------
    >>> import gridfall
    >>> formulation = gridfall.AcFormulation(gridfall.DispatchOptions(model="acopf"))
    >>> formulation.build(gridfall.load_case("case9")).voltage[1].bounds
    (0.9, 1.1)
    """

    network = "AC"
    description = "AC power flow (a local optimum)"
    builder = "ac_opf"
    components = (
        *("p", "angle", "p_from", "p_balance", "thermal_limit", "angle_limit"),
        *("q", "voltage", "shunt", "tap", "q_from", "p_to", "q_to", "q_balance"),
    )
    most_losses = 0.15
    has_voltage_controls = True
    file_formats = ("nl",)
    master, loop = AcMaster, AcBenders

    def stock_model(self, grid: Grid) -> pyo.ConcreteModel:
        """Build `ac_opf`."""
        return ac_opf(grid, self.options)

    def add_outages(self, block: pyo.Block, point: Grid, outages: Outages) -> Moves:
        """Add an AC power flow of each outage, with its reactive limits smoothed."""
        return add_ac_outages(block, point, outages, self.options, SMOOTHING)

    def demand_mw(self, grid: Grid) -> Floats:
        """Leave out the shunts, whose power counts among the losses."""
        return grid.demand_mva.real

    def operating_point(self, model: pyo.ConcreteModel, grid: Grid) -> Grid:
        """Read the outputs, voltages, shunts and taps."""
        return ac_point(model, grid)

    def mismatch_mva(self, model: pyo.ConcreteModel, point: Grid) -> Complexes:
        """Return the mismatch of the AC equations at the point's voltages."""
        return bus_mismatch_mva(point, bus_voltages(point))

    def power_flow(self, point: Grid) -> PowerFlow:
        """Return the flows that the point's voltages drive."""
        return at_voltages(point, bus_voltages(point))

    def violations_at(self, point: Grid) -> list[Violation]:
        """List the flows above their normal ratings, and the voltages outside their limits."""
        flow_mva = self.power_flow(point).branches["flow_mva"].to_numpy()
        return intact_violations(point, flow_mva / point.base_mva, point.buses.voltage_pu)

    def check_intact(self, point: Grid) -> list[Violation]:
        """Solve the power flow from the point's controls, by Newton's method."""
        state = AcNetwork(point).base
        if not state.converged[0]:
            return [Violation(Limit(INTACT, "no power flow"), np.nan, np.nan)]
        flow = np.maximum(np.abs(state.from_power[0]), np.abs(state.to_power[0]))
        return intact_violations(point, flow, np.abs(state.voltage[0]))

    def outage_check(self, point: Grid, redispatch: Redispatch) -> Check:
        """Solve an AC power flow of each outage."""
        return AcCheck(point, redispatch, self.options)
