"""The DC formulation."""

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Complexes, Floats
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows
from gridfall.models.components.pickup import Moves, Outages
from gridfall.models.opf import dc_opf
from gridfall.models.secure_opf import add_dc_outages
from gridfall.powerflow.dc import DcNetwork, injections_mw
from gridfall.powerflow.result import PowerFlow, dc_power_flow
from gridfall.powerflow.security.checks import Check, FactorCheck, Redispatch, intact_violations
from gridfall.powerflow.security.limits import Violation
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import Master
from gridfall.solvers.formulations.base import Formulation
from gridfall.solvers.point import dc_point, values_of


class DcFormulation(Formulation):
    """The models `dcopf` and `sc-dcopf`: lossless active flows, linear in the bus angles.

    To change the model, override `build` in a subclass and pass that to `register_formulation`.

    Parameters
    ----------
    options : DispatchOptions
        Those of the dispatch, kept as the attribute `options`.

    Examples
    --------
    >>> import gridfall
    >>> formulation = gridfall.DcFormulation(gridfall.DispatchOptions(model="dcopf"))
    >>> len(formulation.build(gridfall.load_case("case9")).p_balance)
    9
    """

    network = "DC"
    description = "DC power flow"
    builder = "dc_opf"
    components = ("p", "angle", "p_from", "p_balance", "thermal_limit", "angle_limit")
    most_losses = 0.0
    has_voltage_controls = False
    file_formats = ("nl", "lp", "mps")
    master, loop = Master, Benders

    def stock_model(self, grid: Grid) -> pyo.ConcreteModel:
        """Build `dc_opf`."""
        return dc_opf(grid)

    def add_outages(self, block: pyo.Block, point: Grid, outages: Outages) -> Moves:
        """Add a DC power flow of each outage."""
        return add_dc_outages(block, point, outages, self.options)

    def demand_mw(self, grid: Grid) -> Floats:
        """Count a shunt's conductance as load."""
        return grid.dc_demand_mw

    def operating_point(self, model: pyo.ConcreteModel, grid: Grid) -> Grid:
        """Read the outputs and the angles."""
        return dc_point(model, grid)

    def mismatch_mva(self, model: pyo.ConcreteModel, point: Grid) -> Complexes:
        """Return generation less demand and outflow."""
        branches = point.branches
        flow_mw = values_of(model.p_from, all_rows(branches), point.base_mva)
        mismatch = point.per_bus(point.generators.output_mw) - point.dc_demand_mw
        np.subtract.at(mismatch, branches.from_bus, flow_mw)
        np.add.at(mismatch, branches.to_bus, flow_mw)
        return mismatch.astype(np.complex128)

    def power_flow(self, point: Grid) -> PowerFlow:
        """Solve the DC power flow of the point's outputs."""
        return dc_power_flow(point)

    def violations_at(self, point: Grid) -> list[Violation]:
        """List the flows above their normal ratings."""
        flow_mw = self.power_flow(point).branches["flow_mva"].to_numpy()
        return intact_violations(point, flow_mw / point.base_mva)

    def outage_check(self, point: Grid, redispatch: Redispatch) -> Check:
        """Move the flows by the outage factors, which is exact in DC."""
        network = DcNetwork(point)
        injection = injections_mw(point)
        flow = network.flows_mw(injection) / point.base_mva
        return FactorCheck(point, redispatch, network, flow.astype(np.complex128))
