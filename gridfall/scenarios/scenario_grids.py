"""The grid of each what-if. All get the same rows, so that an outage means the same in each."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from gridfall.errors import InputError, located
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Branches, Grid
from gridfall.grid.edits import with_load
from gridfall.options import GridOptions, NewLine, Scenario
from gridfall.scenarios.load import adjusted

_ZERO_ON_A_PLAIN_LINE = "resistance_pu", "charging_pu", "ratio", "shift_deg"
_UNLIMITED = {"rate_b_mva": np.inf, "rate_c_mva": np.inf}
_UNLIMITED |= {"min_angle_deg": -np.inf, "max_angle_deg": np.inf}


def with_new_lines(grid: Grid, scenarios: Sequence[Scenario]) -> tuple[Grid, list[list[int]]]:
    """The grid with all new lines as last rows, out of service; and each scenario's positions."""
    positions = []
    for scenario in scenarios:
        first = len(grid.branches)
        for line in scenario.add:
            with located(f"scenario {scenario.name!r}"):
                grid = _appended(grid, line)
        positions.append(list(range(first, len(grid.branches))))
    return grid, positions


def applied(grid: Grid, scenario: Scenario, new_lines: Sequence[int]) -> Grid:
    """The grid of one scenario, whose new lines are at these positions."""
    before = grid.gross_load_mva
    grid = Contingency(tuple(grid.closed_positions(scenario.remove).tolist())).applied_to(grid)
    closed = grid.branches.in_service.copy()
    closed[list(new_lines)] = True
    grid = _retired(grid.with_branches(in_service=closed), scenario.retire)
    options = GridOptions(
        demand=scenario.demand,
        emergency=grid.emergency_factor,
        upgrade=tuple(scenario.upgrade),
        upgrade_factor=scenario.upgrade_factor,
    )
    grid = adjusted(grid, options)
    load = grid.gross_load_mva.copy()
    for number, mw in scenario.load_mw.items():  # A bus that had load keeps its power factor.
        bus = _bus_position(grid, number)
        mvar = mw * before[bus].imag / before[bus].real if before[bus].real else load[bus].imag
        load[bus] = complex(mw, mvar)
    return with_load(grid, load)


def _retired(grid: Grid, rows: Sequence[int]) -> Grid:
    """The grid with these units off. They have no capacity, so that no commitment starts them."""
    units = grid.generators
    kept = np.ones(len(units), bool)
    kept[grid.generator_positions(rows)] = False
    min_mw, max_mw = np.where(kept, [units.min_mw, units.max_mw], 0.0)
    return grid.with_generators(in_service=units.in_service & kept, min_mw=min_mw, max_mw=max_mw)


def _appended(grid: Grid, line: NewLine) -> Grid:
    branches, twin = grid.branches, None
    columns = {name: each for name, each in vars(branches).items() if isinstance(each, np.ndarray)}
    if (at_ends := columns.pop("end_shunts_mva", None)) is not None:  # A new line has none.
        grid = grid.with_branches(end_shunts_mva=np.vstack([at_ends, np.zeros(2)]))
    new: dict[str, Any] = dict.fromkeys(_ZERO_ON_A_PLAIN_LINE, 0.0) | _UNLIMITED
    if line.like is not None:
        (twin,) = grid.branch_positions([line.like])
        new = {name: column[twin] for name, column in columns.items()}
    given = {name: value for name, value in vars(line).items() if value is not None}
    new |= given
    new |= {end: _bus_position(grid, given[end]) for end in ("from_bus", "to_bus") if end in given}
    if "normal_mva" in given or "emergency_mva" in given:
        new["rate_b_mva"] = given.get("emergency_mva", np.inf)
    if new["from_bus"] == new["to_bus"]:
        raise InputError("a new line has both ends at the same bus")
    new["in_service"] = False
    if branches.circuit:
        circuit = _free_circuit(branches, new["from_bus"], new["to_bus"])
        grid = grid.with_branches(circuit=(*branches.circuit, circuit))
    if branches.name:
        grid = grid.with_branches(name=(*branches.name, "new line"))
    grid = grid.with_branches(**{name: np.append(columns[name], new[name]) for name in columns})
    for name in ("outage_probability", "repair_hours"):
        if (column := getattr(grid, name)) is not None:
            longer: Any = np.append(column, np.nan if twin is None else column[twin])
            grid = replace(grid, **{name: longer})
    return grid


def _free_circuit(branches: Branches, start: int, end: int) -> str:
    """The lowest circuit number that no branch between these buses has."""
    parallel = np.isin(branches.from_bus, (start, end)) & np.isin(branches.to_bus, (start, end))
    taken = {branches.circuit[position] for position in np.flatnonzero(parallel)}
    return next(str(number) for number in count(1) if str(number) not in taken)


def _bus_position(grid: Grid, number: int) -> int:
    if number not in grid.buses.number[grid.buses.in_service]:
        raise InputError(f"{grid.name} has no bus {number} in service")
    return int(grid.bus_positions(np.array(number)))
