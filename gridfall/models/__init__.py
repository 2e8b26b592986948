"""The problems as plain Pyomo models. They build; they never solve, read files or print.

Models are in per unit and radians, with costs in $/h. Buses are indexed by their numbers, branches
and generators by their rows from 1. Demand, ratings and costs are mutable parameters: change one,
and solve again with `gridfall.solve_model` or any solver that Pyomo knows.
"""

from gridfall.models.commitment import unit_commitment
from gridfall.models.opf import ac_opf, dc_opf
from gridfall.models.redispatch import redispatch_lp
from gridfall.models.relaxation.opf import soc_opf
from gridfall.models.risk_opf import risk_constrained_opf
from gridfall.models.secure_opf import sc_ac_opf, sc_dc_opf

__all__ = [
    "ac_opf",
    "dc_opf",
    "redispatch_lp",
    "risk_constrained_opf",
    "sc_ac_opf",
    "sc_dc_opf",
    "soc_opf",
    "unit_commitment",
]
