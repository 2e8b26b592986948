"""The kind of each unit, from the many names that cases give to fuels, and which may run."""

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


def follows_weather(grid: Grid) -> Flags:
    """Wind, solar and storage; without fuel data, the units that cost nothing to run."""
    if grid.generators.fuel:
        return np.isin(fuel_kinds(grid), ["wind", "solar", "storage"])
    return runs_free(grid)


def idle_for_weather(grid: Grid) -> Flags:
    """The units that are off and follow the weather. What they could make now is not known."""
    units = grid.generators
    return ~units.in_service & (units.max_mw > 0) & follows_weather(grid)


def available(grid: Grid) -> Grid:
    """The grid with every unit that may be committed in service, and wind and solar curtailable."""
    units = grid.generators
    if units.fuel:
        curtailable = np.isin(fuel_kinds(grid), ["wind", "solar"])
    else:
        curtailable = runs_free(grid) & (units.min_mw == units.max_mw)
    could_start = (units.max_mw > 0) & grid.buses.in_service[units.bus]
    could_start &= (units.min_mw <= units.max_mw) & (units.min_mvar <= units.max_mvar)
    could_start &= ~units.unlimited  # Those are other grids, which are connected or not.
    could_start &= ~idle_for_weather(grid)
    return grid.with_generators(
        in_service=units.in_service | could_start,
        min_mw=np.where(curtailable, np.minimum(units.min_mw, 0), units.min_mw),
    )
