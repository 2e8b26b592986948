"""The kind of each unit, from the many names that cases give to fuels."""

import numpy as np

from gridfall.arrays import Flags
from gridfall.grid.data import Grid

_NAMES = {
    "coal": "coal lignite bit sub anthracite steam biomass wood waste geothermal",
    "nuclear": "nuclear nuc",
    "gas": "gas ng naturalgas oil dfo rfo diesel ct cc ccgt ocgt",
    "hydro": "hydro water wat ror hydrops",
    "wind": "wind wnd wt",
    "solar": "solar sun pv rtpv csp",
    "storage": "storage ess battery",
}
_KIND_OF = {name: kind for kind, names in _NAMES.items() for name in names.split()}


def fuel_kinds(grid: Grid) -> np.ndarray:
    """For each unit, one of the kinds above, or "other"."""
    fuels = grid.generators.fuel or ("",) * len(grid.generators)
    letters = ("".join(filter(str.isalpha, fuel.lower())) for fuel in fuels)
    return np.array([_KIND_OF.get(name, "other") for name in letters], dtype=str)


def runs_free(grid: Grid) -> Flags:
    """The units that cost nothing to run: without fuel data, the sign of wind and solar."""
    if not grid.generators.cost:
        return np.zeros(len(grid.generators), bool)
    return np.array([cost(1.0) == cost(0.0) for cost in grid.generators.cost])
