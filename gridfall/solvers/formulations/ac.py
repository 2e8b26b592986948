"""The AC formulation."""

import pyomo.environ as pyo

from gridfall.grid.data import Grid
from gridfall.models.opf import ac_opf
from gridfall.solvers.formulations.base import Formulation


class AcFormulation(Formulation):
    """The polar AC power flow equations."""

    network = "AC"
    description = "AC power flow (a local optimum)"
    has_losses = True
    has_voltage_controls = True
    file_formats = ("nl",)

    def build(self, grid: Grid) -> pyo.ConcreteModel:
        """Return `ac_opf` of the grid."""
        return ac_opf(grid, self.options)
