"""Pyomo formulations. They build; they never solve, read or print.

Models are in per unit and radians, with costs in $/h. Buses are indexed by their numbers, branches
and generators by their rows from 1. `add_x(model, data)` adds the components that x names.
"""

from gridfall.models.opf import ac_opf, dc_opf

__all__ = ["ac_opf", "dc_opf"]
