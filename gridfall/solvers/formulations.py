"""Formulations of the dispatch: each builds its model, reads its point and checks it."""

import re
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import pyomo.environ as pyo

from gridfall.errors import InputError
from gridfall.grid.contingency import INTACT, Redispatch
from gridfall.grid.data import Grid
from gridfall.models.opf import ac_opf, dc_opf
from gridfall.options import DispatchOptions
from gridfall.options.names import FORMULATIONS, SECURED, add_formulation
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.dc import DcNetwork, injections_mw
from gridfall.powerflow.result import PowerFlow, at_voltages, dc_power_flow
from gridfall.powerflow.security.checks import AcCheck, Check, FactorCheck, intact_violations
from gridfall.powerflow.security.limits import Limit, Violation
from gridfall.solvers.benders.ac_loop import AcBenders
from gridfall.solvers.benders.ac_master import AcMaster
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import Master
from gridfall.solvers.point import ac_point, dc_point


class Formulation(ABC):
    """A model of the network: it builds its OPF, reads a solved one's point, and checks that.

    A *point* is a grid whose outputs, angles and voltages are those of a solved model.
    """

    network: ClassVar[str]  # the power flow that checks it, as messages name it
    description: ClassVar[str]  # completes "least cost under ..."
    components: ClassVar[tuple[str, ...]]  # those of the model that a solve reads
    most_losses: ClassVar[float]  # the share of demand that its network may plausibly lose
    file_formats: ClassVar[tuple[str, ...]]  # in which its model can be exported
    master: ClassVar[type[Master]]  # holds its model together with the cuts
    loop: ClassVar[type[Benders]]  # secures it against the outages

    def __init__(self, options: DispatchOptions) -> None:
        self.options = options

    @property
    def has_losses(self) -> bool:
        """Whether its flows differ from the DC ones that commitments and shift factors assume."""
        return self.most_losses > 0

    @property
    def has_voltage_controls(self) -> bool:
        """Whether it has set points, and can switch shunts and move taps."""
        return "voltage" in self.components

    @property
    def is_stock(self) -> bool:
        """Whether `build` is unchanged, so that the model has the grid's own balance and limits."""
        return type(self).build is Formulation.build

    def build(self, grid: Grid) -> pyo.ConcreteModel:
        """Build the model to solve. Override this to change it.

        Parameters
        ----------
        grid : Grid
            The intact grid, with the units that are to run in service.

        Returns
        -------
        pyomo.environ.ConcreteModel
            An optimal power flow, to which the solve adds what secures it.
        """
        return self.stock_model(grid)

    @abstractmethod
    def stock_model(self, grid: Grid) -> pyo.ConcreteModel:
        """Build the optimal power flow of `gridfall.models`, unchanged."""

    @abstractmethod
    def operating_point(self, model: pyo.ConcreteModel, grid: Grid) -> Grid:
        """Read the point of a solved model."""

    @abstractmethod
    def power_flow(self, point: Grid) -> PowerFlow:
        """Return the flows and voltages of a point."""

    @abstractmethod
    def check_intact(self, point: Grid) -> list[Violation]:
        """List the intact grid's broken limits, by a power flow that owes nothing to the model."""

    @abstractmethod
    def outage_check(self, point: Grid, redispatch: Redispatch) -> Check:
        """Return the check that decides whether a point is secure."""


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
    components = ("p", "angle", "p_from", "p_balance", "thermal_limit", "angle_limit")
    most_losses = 0.0
    file_formats = ("nl", "lp", "mps")
    master, loop = Master, Benders

    def stock_model(self, grid: Grid) -> pyo.ConcreteModel:
        """Build `dc_opf`."""
        return dc_opf(grid)

    def operating_point(self, model: pyo.ConcreteModel, grid: Grid) -> Grid:
        """Read the outputs and the angles."""
        return dc_point(model, grid)

    def power_flow(self, point: Grid) -> PowerFlow:
        """Solve the DC power flow of the point's outputs."""
        return dc_power_flow(point)

    def check_intact(self, point: Grid) -> list[Violation]:
        """List the flows above their normal ratings."""
        flow_mw = self.power_flow(point).branches["flow_mva"].to_numpy()
        return intact_violations(point, flow_mw / point.base_mva)

    def outage_check(self, point: Grid, redispatch: Redispatch) -> Check:
        """Move the flows by the outage factors, which is exact in DC."""
        if point.participation is not None and not self.options.corrective:
            redispatch = {}  # The check follows the factors itself, and owes the model nothing.
        network = DcNetwork(point)
        injection = injections_mw(point)
        flow = network.flows_mw(injection) / point.base_mva
        return FactorCheck(point, redispatch, network, flow.astype(np.complex128))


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
    components = (
        *DcFormulation.components,
        *("q", "voltage", "shunt", "tap", "q_from", "p_to", "q_to", "q_balance"),
    )
    most_losses = 0.15
    file_formats = ("nl",)
    master, loop = AcMaster, AcBenders

    def stock_model(self, grid: Grid) -> pyo.ConcreteModel:
        """Build `ac_opf`."""
        return ac_opf(grid, self.options)

    def operating_point(self, model: pyo.ConcreteModel, grid: Grid) -> Grid:
        """Read the outputs, voltages, shunts and taps."""
        return ac_point(model, grid)

    def power_flow(self, point: Grid) -> PowerFlow:
        """Return the flows that the point's voltages drive."""
        return at_voltages(point, point.buses.phasor_pu)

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


def register_formulation(name: str, formulation: type[Formulation]) -> None:
    """Make a formulation a `model` of every dispatch, mitigation, plan and sweep.

    `name` then solves it without regard to outages, and `sc-` before the name secures it. Worker
    processes get the class with their work. A second registration of a name replaces the first.

    Parameters
    ----------
    name : str
        Lower-case letters, digits, `-` and `_`.
    formulation : type
        A subclass of `DcFormulation` or `AcFormulation`.

    Raises
    ------
    InputError
        If the name is malformed or built in, or the class is no formulation.

    Examples
    --------
    >>> import gridfall
    >>> class CappedFirstUnit(gridfall.DcFormulation):
    ...     def build(self, grid):
    ...         model = super().build(grid)
    ...         model.p[1].setub(70 / grid.base_mva)
    ...         return model
    >>> gridfall.register_formulation("capped", CappedFirstUnit)
    >>> options = gridfall.DispatchOptions(model="sc-capped")
    >>> result = gridfall.dispatch(gridfall.load_case("case9"), options)
    >>> result.secure, round(float(result.generators["output_mw"][0]))
    (True, 70)
    """
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", str(name)) or name.startswith(SECURED):
        raise InputError(
            f"{name!r} cannot name a formulation: use lower-case letters, digits, - and _, "
            f"and leave out {SECURED}, which asks for security"
        )
    if name == "proportional" or isinstance(FORMULATIONS.get(name), str):
        raise InputError(f"the model {name} is built in: give your formulation another name")
    if not (isinstance(formulation, type) and issubclass(formulation, Formulation)):
        raise InputError(
            f"a formulation is a subclass of DcFormulation or AcFormulation, not {formulation!r}"
        )
    add_formulation(name, formulation)
