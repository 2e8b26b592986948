"""Check the reading of a case against the solved voltages that its file stores.

At a power flow's solution, active power balances at every bus but the slack, and reactive power
wherever no unit regulates. If it does not at the file's voltages, then something in the file was
misread or left out, or the file was changed after it was solved.
"""

from dataclasses import replace

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats
from gridfall.grid.branch_model import admittances, branch_power, bus_mismatch_mva
from gridfall.grid.capability import pv_buses
from gridfall.grid.data import PQ, Grid, StoredSolution
from gridfall.grid.topology import energised, has_running_unit, islands, slack_buses

REPRODUCED, NOT_REPRODUCED, NOT_SOLVED = "reproduced", "not reproduced", "not solved"

_TOLERANCE_MVA = 1.0  # PowerWorld, PSS/E and PSLF stop at 0.1 to 1 MVA.
_TOLERANCE_OF_LOAD = 0.002  # On a small grid the tolerance is this share of the load.
_SHARE_OF_FLOW = 0.01  # of each branch's flow: what the rounding of its impedance explains
_FINEST_DIGIT = 1e-6  # pu and radians: many solvers work in single precision
_COARSEST_DIGITS = 3, 2  # decimals of pu and degrees. Rounder values were typed, not rounded.
_TIE_PU = 1e-4  # on 100 MVA. PSS/E gives both ends of such a branch the same voltage.
_MOST_OFF = 0.8  # of the buses. With every load misread, the others still balance.
_FEW_BUSES = 3  # One misread element can spoil so many, however small the grid.
_WORST_LISTED = 5  # buses, in the verdict
_MOST_VALUES = 0.7  # The share of a column that must be round for it to count as rounded.


def with_stored_solution(grid: Grid, warn: bool = True) -> Grid:
    """The grid with the verdict on its file's voltages, and first of all a warning if they fail."""
    found = check_stored_solution(grid)
    if warn and found.verdict == NOT_REPRODUCED:
        warning = (
            f"the file's voltages do not solve the case as it is read: {_where(found)}. Something "
            "is misread or not modelled there, or was changed after the case was solved"
        )
        grid = replace(grid, warnings=(warning, *grid.warnings))
    return replace(grid, stored_solution=found)


def check_stored_solution(grid: Grid) -> StoredSolution:
    """Compute the mismatch of the AC equations at the grid's own voltages, and judge it."""
    buses, branches = grid.buses, grid.branches
    # A tie's flow cannot be told from rounded voltages, so the buses that it joins count as one.
    impedance = np.hypot(branches.resistance_pu, branches.reactance_pu)
    is_tie = branches.in_service & (impedance <= _TIE_PU * grid.base_mva / 100)
    node = islands(grid.with_branches(in_service=is_tie))
    with np.errstate(all="ignore"):  # Absurd data is for the later checks to refuse.
        mismatch, allowance = map(np.nan_to_num, _mismatch_mva(grid, is_tie))
    # A power flow finds P and Q at a slack bus, and Q at a PV bus. Files often keep older values.
    is_checked = np.bincount(node, slack_buses(grid)) == 0
    has_fixed_mvar = is_checked & (np.bincount(node, pv_buses(grid)) == 0)
    mw = np.bincount(node, mismatch.real) * is_checked
    mvar = np.bincount(node, mismatch.imag) * has_fixed_mvar
    size = np.hypot(mw, mvar)

    tolerance = min(_TOLERANCE_MVA, _TOLERANCE_OF_LOAD * np.abs(grid.demand_mva).sum() or np.inf)
    is_off = size > tolerance + np.bincount(node, allowance)
    first_bus = buses.number[np.unique(node, return_index=True)[1]]
    worst = np.argsort(-size * is_off, kind="stable")[: min(_WORST_LISTED, is_off.sum())]
    return StoredSolution(
        _verdict(grid, int(is_off.sum()), int(is_checked.sum())),
        float(size.max()),
        int(is_checked.sum()),
        int(is_off.sum()),
        tuple((int(first_bus[n]), float(mw[n]), float(mvar[n])) for n in worst),
    )


def summary(found: StoredSolution) -> str:
    """The verdict as a sentence."""
    if found.verdict == REPRODUCED:
        return (
            "The file's voltages solve the case as it is read, within their rounding. The largest "
            f"mismatch is {found.largest_mismatch_mva:,.3f} MVA."
        )
    if found.verdict == NOT_SOLVED:
        return (
            "The file's voltages are no solution, only a start, so they cannot check its reading."
        )
    return f"The file's voltages do not solve the case as it is read: {_where(found)}."


def as_data(found: StoredSolution) -> dict[str, object]:
    """The verdict for JSON."""
    worst = [{"bus": bus, "mw": mw, "mvar": mvar} for bus, mw, mvar in found.worst_buses]
    return {**found._asdict(), "worst_buses": worst}


def _where(found: StoredSolution) -> str:
    if not found.worst_buses:
        return "most buses have no supply"
    worst = ", ".join(
        f"bus {number} ({mw:z,.2f} MW, {mvar:z,.2f} Mvar)"
        for number, mw, mvar in found.worst_buses[:3]
    )
    return (
        f"power does not balance at {found.buses_off:,} of {found.buses_checked:,} buses, "
        f"worst at {worst}"
    )


def _verdict(grid: Grid, off: int, checked: int) -> str:
    buses = grid.buses
    if len(np.unique(buses.angle_deg[buses.in_service])) < 2:
        return NOT_SOLVED
    is_supplied = energised(grid).sum() >= buses.in_service.sum() / 2
    if is_supplied and not off:
        return REPRODUCED if checked else NOT_SOLVED
    # A misreading spoils the buses near it. Voltages that fit almost nowhere are a mere start.
    if _looks_typed(grid) or off > max(_MOST_OFF * checked, _FEW_BUSES):
        return NOT_SOLVED
    return NOT_REPRODUCED


def _looks_typed(grid: Grid) -> bool:
    """Whether most buses have an angle of 0, or most load buses 1 pu or no voltage at all."""
    buses = grid.buses
    angle = buses.angle_deg[buses.in_service]
    magnitude = buses.voltage_pu[buses.in_service & (buses.kind == PQ)]
    is_usual = np.isin(magnitude, (0, 1))
    return bool((angle == 0).sum() > len(angle) / 2 or is_usual.sum() > len(magnitude) / 2)


def _mismatch_mva(grid: Grid, is_tie: Flags) -> tuple[Complexes, Floats]:
    """By bus: the power that arrives and does not leave, and how much of it rounding explains."""
    buses, branches, voltage = grid.buses, grid.branches, _stored_voltages(grid)
    digit = _last_digit(buses.voltage_pu, _COARSEST_DIGITS[0])
    digit += np.radians(_last_digit(buses.angle_deg, _COARSEST_DIGITS[1]))
    digit = max(digit, _FINEST_DIGIT)
    y, allowance = admittances(branches), np.zeros(len(buses))
    ends = branches.from_bus, branches.to_bus
    for end, flow in zip(ends, branch_power(grid, y, voltage), strict=True):
        rounding = digit * np.abs(y.ft) + _SHARE_OF_FLOW * np.abs(flow)
        np.add.at(allowance, end, grid.base_mva * rounding * ~is_tie)
    return bus_mismatch_mva(grid, voltage), allowance


def _stored_voltages(grid: Grid) -> Complexes:
    """The file's, but at star points. Few formats store those, so they follow from the windings."""
    voltage, branches, size = grid.buses.phasor_pu, grid.branches, len(grid.buses)
    is_star = np.bincount(branches.to_bus, branches.ratio != 0, size) == 3
    is_star &= np.bincount(np.append(branches.from_bus, branches.to_bus), minlength=size) == 3
    is_star &= (grid.demand_mva == 0) & ~has_running_unit(grid)
    y, driven = admittances(branches), np.zeros(size, np.complex128)
    own = grid.shunt_pu
    np.add.at(own, branches.to_bus, y.tt)
    np.add.at(driven, branches.to_bus, -y.tf * voltage[branches.from_bus])
    np.divide(driven, own, out=voltage, where=is_star & (own != 0))
    return voltage


def _last_digit(values: Floats, fewest_decimals: int) -> float:
    """The unit of the last decimal that most of these distinct values were written with."""
    values = np.unique(values)
    for decimals in range(fewest_decimals, 9):
        if np.mean(np.abs(values - values.round(decimals)) < 1e-12) > _MOST_VALUES:
            return float(10.0**-decimals)
    return 0.0
