"""The DC formulation."""

import pyomo.environ as pyo

from gridfall.grid.data import Grid
from gridfall.models.opf import dc_opf
from gridfall.solvers.formulations.base import Formulation


class DcFormulation(Formulation):
    """Lossless active flows, which are linear in the bus angles."""

    network = "DC"
    description = "DC power flow"
    has_losses = False
    has_voltage_controls = False
    file_formats = ("nl", "lp", "mps")

    def build(self, grid: Grid) -> pyo.ConcreteModel:
        """Return `dc_opf` of the grid."""
        return dc_opf(grid)
