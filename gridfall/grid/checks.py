"""Checks of a grid's data. Faults are errors; oddities are warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridfall.arrays import Flags
from gridfall.errors import InputError
from gridfall.grid import topology
from gridfall.grid.branch_model import SHORT_CIRCUIT_REACTANCE_PU
from gridfall.grid.capability import curve_columns, has_curve, keeps_power_factor
from gridfall.grid.costs import PiecewiseCost
from gridfall.grid.data import REFERENCE, Grid
from gridfall.grid.edits import MOST_LOSSES, with_feasible_transfers
from gridfall.grid.rows import rows_where
from gridfall.wording import some

_Finding = tuple[str, Flags, str]  # the kind of element, which of them, and what to say


def checked(grid: Grid) -> Grid:
    """The grid with its warnings. Raises InputError at the first fault."""
    for element, wrong, fault in _faults(grid):
        if wrong.any():
            raise InputError(f"{_listed(grid, element, wrong)}: {fault}")
    warnings = [
        f"{_listed(grid, element, odd)}: {oddity}"
        for element, odd, oddity in _oddities(grid)
        if odd.any()
    ]
    grid = with_feasible_transfers(grid, MOST_LOSSES)
    return replace(grid, warnings=(*grid.warnings, *warnings, *_remarks(grid)))


def _faults(grid: Grid) -> Iterator[_Finding]:
    """What no study can work with."""
    buses, units, branches = grid.buses, grid.generators, grid.branches
    yield "bus", buses.min_voltage_pu > buses.max_voltage_pu, "Vmin is above Vmax"
    yield "generator", units.in_service & (units.min_mw > units.max_mw), "Pmin is above Pmax"
    yield "generator", units.in_service & (units.min_mvar > units.max_mvar), "Qmin is above Qmax"
    yield "branch", (branches.normal_mva < 0) | (branches.rate_b_mva < 0), "a rating is negative"
    yield "branch", branches.ratio < 0, "the tap ratio is negative"
    yield "branch", branches.min_angle_deg > branches.max_angle_deg, "angmin is above angmax"
    is_loop = branches.in_service & (branches.from_bus == branches.to_bus)
    yield "branch", is_loop, "both ends are at the same bus"


def _oddities(grid: Grid) -> Iterator[_Finding]:
    """What a study works round, and how: in the buses, branches, units and other supply."""
    in_service, units, branches = grid.buses.in_service, grid.generators, grid.branches
    yield "bus", ~in_service, "isolated (type 4), so left out with all that connects there"
    is_supplied = topology.energised(grid)
    has_load = (grid.dc_demand_mw != 0) | (grid.gross_load_mva.real != 0)
    unserved = in_service & has_load & ~is_supplied
    yield "bus", unserved, "no unit runs in the island, so the load there is not served"

    shorted = branches.in_service & (branches.reactance_pu == 0)
    yield "branch", shorted, f"zero reactance is taken as {SHORT_CIRCUIT_REACTANCE_PU:g} pu"
    inverted = branches.in_service & (grid.emergency_mva < branches.normal_mva)
    yield "branch", inverted, "the emergency rating (rateB) is below the normal one (rateA)"

    yield (
        "generator",
        np.array([isinstance(c, PiecewiseCost) and not c.is_convex for c in units.cost], bool),
        "the piecewise cost is not convex, so dispatch minimises its convex envelope",
    )
    has_reactive_power = (units.min_mvar != 0) | (units.max_mvar != 0)
    yield (
        "generator",
        units.in_service & units.is_load & has_reactive_power & ~keeps_power_factor(units),
        "a dispatchable load has a power factor only with Pmax = 0, a finite Pmin and one reactive "
        "limit of 0, so this one's reactive power is free within its limits",
    )
    yield (
        "generator",
        units.in_service & (curve_columns(units)[:2] != 0).any(axis=0) & ~has_curve(units),
        "the PQ capability curve (PC1 to QC2MAX) encloses nothing, so it is left out",
    )

    yield (
        "bus",
        topology.joint_slack_buses(grid),
        "several slack buses share an island, so their angles set the power that each gives",
    )
    lines = grid.dc_lines.in_flow_direction()
    yield "DC line", lines.in_service, "held at the scheduled MW, with no reactive power of its own"
    unsupplied = lines.in_service & (lines.sent_mw != 0) & ~is_supplied[lines.from_bus]
    yield "DC line", unsupplied, "the sending end has no supply, so the line is switched off"
    yield (
        "bus",
        topology.converter_buses(grid),
        "a DC line alone feeds the island, so it holds the voltage and follows the load there",
    )


def _remarks(grid: Grid) -> Iterator[str]:
    """What is odd about the grid as a whole."""
    live = grid.branches.in_service
    if unrated := np.sum(live & np.isinf(grid.emergency_mva)):
        yield f"{unrated} of {live.sum()} branches have no rating, so they never overload or trip"
    if (count := topology.count_islands(grid)) > 1:
        yield f"the grid has {count} islands, and each is balanced on its own"
    if not np.any((grid.buses.kind == REFERENCE) & topology.has_running_unit(grid)):
        yield "no unit runs at a reference bus, so the largest plant is the reference"
    if not grid.generators.cost:
        yield "the case has no generator costs, so it cannot be dispatched at least cost"


def _listed(grid: Grid, element: str, chosen: Flags) -> str:
    numbers = grid.buses.number[chosen] if element == "bus" else rows_where(chosen)
    return f"{element} {some(numbers, 5)}"
