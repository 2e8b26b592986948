"""What every formulation does, and how a new one gets its name."""

import re
from abc import ABC, abstractmethod
from typing import ClassVar

import pyomo.environ as pyo

from gridfall.arrays import Complexes, Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.models.components.pickup import Moves, Outages
from gridfall.options import DispatchOptions
from gridfall.options.names import FORMULATIONS, SECURED, add_formulation
from gridfall.powerflow.result import PowerFlow
from gridfall.powerflow.security.checks import Check, Redispatch
from gridfall.powerflow.security.limits import Violation
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import Master


class Formulation(ABC):
    """A model of the network: it builds its OPF, reads a solved one's point, and checks that.

    A *point* is a grid whose outputs, angles and voltages are those of a solved model.
    """

    network: ClassVar[str]  # the power flow that checks it, as messages name it
    description: ClassVar[str]  # completes "least cost under ..."
    builder: ClassVar[str]  # the function of `gridfall.models` that builds its stock model
    components: ClassVar[tuple[str, ...]]  # those of the model that a solve reads
    most_losses: ClassVar[float]  # the share of demand that its network may plausibly lose
    has_voltage_controls: ClassVar[bool]  # set points, switched shunts and taps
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
    def add_outages(self, block: pyo.Block, point: Grid, outages: Outages) -> Moves:
        """Fill a block of the model with the extensive form, and return the units' moves."""

    @abstractmethod
    def demand_mw(self, grid: Grid) -> Floats:
        """Return the active power that each bus takes at any voltage."""

    @abstractmethod
    def operating_point(self, model: pyo.ConcreteModel, grid: Grid) -> Grid:
        """Read the point of a solved model."""

    @abstractmethod
    def mismatch_mva(self, model: pyo.ConcreteModel, point: Grid) -> Complexes:
        """Return the power left over at each bus, under the model's flows and the grid's loads."""

    @abstractmethod
    def power_flow(self, point: Grid) -> PowerFlow:
        """Return the flows and voltages of a point."""

    @abstractmethod
    def violations_at(self, point: Grid) -> list[Violation]:
        """List the limits of the intact grid that a point's own flows and voltages break."""

    def check_intact(self, point: Grid) -> list[Violation]:
        """List those limits by a power flow that owes nothing to the model."""
        return self.violations_at(point)

    @abstractmethod
    def outage_check(self, point: Grid, redispatch: Redispatch) -> Check:
        """Return the check that decides whether a point is secure."""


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
