"""What every formulation does, and how one gets its name."""

from abc import ABC, abstractmethod
from typing import ClassVar

import pyomo.environ as pyo

from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions


class Formulation(ABC):
    """A model of the network, with all that the solvers need to know about it."""

    network: ClassVar[str]  # the power flow that checks it, as messages name it
    description: ClassVar[str]  # completes "least cost under ..."
    has_losses: ClassVar[bool]  # if so, a commitment in the DC model may need repair
    has_voltage_controls: ClassVar[bool]  # set points, switched shunts and taps
    file_formats: ClassVar[tuple[str, ...]]  # in which its model can be exported

    def __init__(self, options: DispatchOptions) -> None:
        self.options = options

    @abstractmethod
    def build(self, grid: Grid) -> pyo.ConcreteModel:
        """Return the optimal power flow of the intact grid."""
