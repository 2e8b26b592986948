"""Where Newton's method starts, so that it ends at the solution that a grid operates at.

The AC equations have other solutions, with collapsed voltages or with angles past the peak of a
branch's power curve. Stale voltages in a file can lead to those, or to none.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

import numpy as np

from gridfall.arrays import Complexes, Floats
from gridfall.errors import InputError, warn
from gridfall.grid.branch_model import admittances, complex_ratio
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.grid.topology import energised, joint_slack_buses, reference_of
from gridfall.powerflow.dc import dc_solution

Solution = TypeVar("Solution")

# A solution within usual operating limits is taken as it is. Past them, other starts are tried.
_USUAL_VOLTAGE_PU, _USUAL_ANGLE_DEG = 0.9, 30.0
# A line to a load at unity power factor has its nose at 0.71 pu; any line peaks at 90 degrees.
_COLLAPSED_VOLTAGE_PU, _COLLAPSED_ANGLE_DEG = 0.7, 90.0
_SAME_SOLUTION = 1e-4  # the relative difference in series losses that round-off can make


def operable_solution(
    grid: Grid, solve: Callable[[Complexes], tuple[Solution, Complexes] | None]
) -> Solution | None:
    """The power flow from the file's voltages or, if that is doubtful, the best of fresh starts.

    `solve` takes starting voltages, and returns its solution with the voltages, or None. Of several
    solutions, the one that operates has the least current.
    """
    best, least_losses = None, np.inf
    for start in _starts(grid):
        if (found := solve(start)) is None:
            continue
        solution, voltage = found
        losses = _series_losses(grid, voltage)
        if np.isclose(losses, least_losses, rtol=_SAME_SOLUTION, atol=0):
            break  # A fresh start confirms it.
        if losses < least_losses:
            best, least_losses = solution, losses
            lowest, widest = _extremes(grid, voltage)
            if lowest >= _USUAL_VOLTAGE_PU and widest <= _USUAL_ANGLE_DEG:
                break
    return best


def warn_of_collapse(grid: Grid, voltage: Complexes) -> tuple[str, ...]:
    """Log and return a warning, if the best solution found looks like a collapsed one."""
    lowest, widest = _extremes(grid, voltage)
    if lowest < _COLLAPSED_VOLTAGE_PU:
        bus = grid.buses.number[np.argmin(np.where(energised(grid), np.abs(voltage), np.inf))]
        sign = f"bus {bus} at {lowest:.3f} pu"
    elif widest > _COLLAPSED_ANGLE_DEG:
        branch = row_of(int(np.argmax(_angles_across_deg(grid, voltage))))
        sign = f"{widest:.0f} degrees across branch {branch}"
    else:
        return ()
    warning = (
        f"the AC power flow has {sign}, and a flat start finds nothing better: this may be a "
        "collapsed solution, at which no grid can operate"
    )
    warn(f"{grid.name}: {warning}")
    return (warning,)


def has_stale_angles(grid: Grid) -> bool:
    """Whether the file's angles are too far apart to be those of an operating point."""
    return _extremes(grid, file_voltages(grid))[1] > _COLLAPSED_ANGLE_DEG


def with_usable_angles(grid: Grid) -> Grid:
    """The grid, with the angles of its DC power flow in place of stale ones."""
    if not has_stale_angles(grid):
        return grid
    return grid.with_buses(angle_deg=next(_fresh_angles_deg(grid)))


def file_voltages(grid: Grid) -> Complexes:
    """The grid's own voltages, with 1 pu where it has none."""
    magnitude = np.where(grid.buses.voltage_pu > 0, grid.buses.voltage_pu, 1.0)
    return np.asarray(magnitude * np.exp(1j * np.radians(grid.buses.angle_deg)))


def _starts(grid: Grid) -> Iterator[Complexes]:
    yield file_voltages(grid)
    for angle in _fresh_angles_deg(grid):
        yield np.exp(1j * np.radians(angle))


def _fresh_angles_deg(grid: Grid) -> Iterator[Floats]:
    """The DC power flow's, which follow phase shifts; then those of a flat start."""
    with suppress(InputError):  # Where reactances cancel, resistances may still give a solution.
        yield dc_solution(grid)[0]
    angle = grid.buses.angle_deg
    yield np.where(joint_slack_buses(grid), angle, angle[reference_of(grid)])


def _extremes(grid: Grid, voltage: Complexes) -> tuple[float, float]:
    """The lowest voltage, and the widest angle across a branch, where there is supply."""
    lowest = np.abs(voltage[energised(grid)]).min(initial=np.inf)
    return float(lowest), float(_angles_across_deg(grid, voltage).max(initial=0))


def _angles_across_deg(grid: Grid, voltage: Complexes) -> Floats:
    sending, receiving = _series_ends(grid, voltage)
    return np.asarray(np.abs(np.angle(sending * receiving.conj(), deg=True)))


def _series_losses(grid: Grid, voltage: Complexes) -> float:
    """The sum of |z| |I|^2 over the branches, per unit."""
    sending, receiving = _series_ends(grid, voltage)
    admittance = np.abs(admittances(grid.branches).ft) * grid.branches.tap
    return float(admittance @ np.abs(sending - receiving) ** 2)


def _series_ends(grid: Grid, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The voltages at both ends of each series impedance. They are equal where nothing flows."""
    branches = grid.branches
    live = branches.in_service & energised(grid)[branches.from_bus]
    sending = voltage[branches.from_bus] / complex_ratio(branches)
    return np.where(live, sending, 1), np.where(live, voltage[branches.to_bus], 1)
