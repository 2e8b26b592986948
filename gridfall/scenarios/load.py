"""From a case's name or path to a grid that is ready to study."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridfall.errors import located
from gridfall.grid.checks import checked
from gridfall.grid.contingency import with_line_shunts
from gridfall.grid.data import Grid
from gridfall.grid.edits import (
    scaled_load,
    scaled_ratings,
    with_case_participation,
    with_participation,
)
from gridfall.io.cases.find import Case, named_cases, read_case
from gridfall.io.cases.matpower.reader import is_saved_case
from gridfall.options import GridOptions
from gridfall.powerflow.balance import balanced
from gridfall.powerflow.dc import dc_solution
from gridfall.powerflow.security.ratings import with_raised_ratings
from gridfall.powerflow.stored_solution import with_stored_solution

# From a flat start across a transformer that shifts so far, Newton's method finds a wrong solution.
_LARGE_SHIFT_DEG = 20


def load_case(case: Case, options: GridOptions = GridOptions()) -> Grid:
    """Read a case, check its data, and apply the options.

    Parameters
    ----------
    case : str, Path or mapping
        A file, folder or zip in a format that the manual lists, the name of a case of the
        `matpower` package, a PYPOWER dict or a pandapower network.
    options : GridOptions, optional
        Changes to demand and ratings, and further files, such as of coordinates and outage rates.

    Returns
    -------
    Grid
        Its `warnings` say what is odd about the data, and its `changes` what the options did.

    Raises
    ------
    InputError
        If a file cannot be read, or its data is faulty. The message gives the place.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case9", gridfall.GridOptions(demand=1.2))
    >>> round(grid.load_mw)
    378
    >>> grid.changes
    ("Demand is scaled to 120% of the file's.",)
    """
    grid = with_stored_solution(read_case(case), warn=not _is_known_to_read_right(case))
    with located(grid.name if isinstance(case, Mapping) else case):
        grid = checked(grid)
    has_flat_angles = np.ptp(grid.buses.angle_deg) == 0
    if has_flat_angles and (np.abs(grid.branches.shift_deg) >= _LARGE_SHIFT_DEG).any():
        grid = grid.with_buses(angle_deg=dc_solution(balanced(grid))[0])
    grid = replace(grid, source=(None if isinstance(case, Mapping) else str(case), options))
    return adjusted(_with_further_files(grid, options), options)


def _with_further_files(grid: Grid, options: GridOptions) -> Grid:
    """Each reader is imported only if it is needed, since pandas and pyarrow load slowly."""
    if options.coords is not None:
        from gridfall.io.tables.coordinates import with_coordinates

        grid = with_coordinates(grid, Path(options.coords))
    if options.outage_rates is not None:
        from gridfall.io.tables.outage_rates import with_outage_rates

        grid = with_outage_rates(grid, Path(options.outage_rates))
    if options.dynamics is not None:
        from gridfall.io.cases.psse.dyr import with_dynamics

        grid = with_dynamics(grid, Path(options.dynamics))
    if options.participation is not None:
        from gridfall.io.tables.participation import read_participation

        path = Path(options.participation)
        factors, warnings = read_participation(grid, path)
        grid = replace(grid, warnings=(*grid.warnings, *warnings))
        grid = with_participation(grid, factors, path.name)
    return grid


def adjusted(grid: Grid, options: GridOptions) -> Grid:
    """Apply the options in this order: demand, rating scale, raised ratings, upgrades."""
    grid = replace(grid, emergency_factor=options.emergency)
    if options.case_participation:
        grid = with_case_participation(grid)
    if options.line_shunts:
        pairs = [text.split(":") for text in options.line_shunts]
        grid = with_line_shunts(grid, [(int(branch), int(bus)) for branch, bus in pairs])
    if options.demand != 1:
        grid = scaled_load(grid, options.demand)
        grid = grid.noting(f"Demand is scaled to {100 * options.demand:g}% of the file's.")
    if options.rating_scale != 1:
        grid = scaled_ratings(grid, options.rating_scale)
        grid = grid.noting(f"Ratings are scaled to {100 * options.rating_scale:g}% of the file's.")
    if options.raise_ratings:
        grid = with_raised_ratings(grid)
    if options.upgrade:
        factor = np.ones(len(grid.branches))
        factor[grid.branch_positions(options.upgrade)] = options.upgrade_factor
        rows = ", ".join(map(str, options.upgrade))
        grid = scaled_ratings(grid, factor).noting(
            f"The ratings of branches {rows} are multiplied by {options.upgrade_factor:g}."
        )
    return grid


def _is_known_to_read_right(case: Case) -> bool:
    """MATPOWER's own cases and saved ones, which were often changed after they were solved."""
    if isinstance(case, Mapping):
        return False
    path = Path(case)
    if path.is_file():
        return path in named_cases().values() or is_saved_case(path)
    return not path.exists()  # It is a name.
