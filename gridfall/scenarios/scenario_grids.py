"""The grid of each what-if. All get the same rows, so that an outage means the same in each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.data import Branches, Grid
from gridfall.grid.edits import with_load
from gridfall.options import GridOptions, NewLine, Scenario
from gridfall.scenarios.load import adjusted

_PLAIN_LINE = {
    **dict.fromkeys(["resistance_pu", "charging_pu", "ratio", "shift_deg"], 0.0),
    **dict.fromkeys(["rate_b_mva", "rate_c_mva", "max_angle_deg"], np.inf),
    "min_angle_deg": -np.inf,
}


def with_new_lines(grid: Grid, scenarios: Sequence[Scenario]) -> tuple[Grid, list[list[int]]]:
    """The grid with every scenario's new lines as last rows, out of service; and whose they are."""
    rows: list[list[int]] = []
    for scenario in scenarios:
        rows.append(list(range(len(grid.branches), len(grid.branches) + len(scenario.add))))
        for line in scenario.add:
            try:
                grid = _appended(grid, line)
            except InputError as error:
                raise InputError(f"scenario {scenario.name!r}: {error}") from None
    return grid, rows


def applied(grid: Grid, scenario: Scenario, new_lines: Sequence[int]) -> Grid:
    """`new_lines` are the positions of this scenario's."""
    closed, units, before = grid.branches.in_service.copy(), grid.generators, grid.gross_load_mva
    closed[list(new_lines)] = True
    closed[grid.closed_positions(scenario.remove)] = False
    kept = np.ones(len(units), bool)
    kept[grid.generator_positions(scenario.retire)] = False
    # With no capacity, no commitment starts it again.
    limits = {name: np.where(kept, getattr(units, name), 0.0) for name in ("min_mw", "max_mw")}
    grid = grid.with_branches(in_service=closed)
    grid = grid.with_generators(in_service=units.in_service & kept, **limits)
    options = GridOptions(
        demand=scenario.demand,
        emergency=grid.emergency_factor,
        upgrade=tuple(scenario.upgrade),
        upgrade_factor=scenario.upgrade_factor,
    )
    grid = adjusted(grid, options)
    load = grid.gross_load_mva.copy()
    for bus, mw in scenario.load_mw.items():
        n = _bus(grid, bus)
        mvar = mw * before[n].imag / before[n].real if before[n].real else load[n].imag
        load[n] = complex(mw, mvar)
    return with_load(grid, load)


def _appended(grid: Grid, line: NewLine) -> Grid:
    branches, rate = grid.branches, np.nan
    columns = {name: each for name, each in vars(branches).items() if isinstance(each, np.ndarray)}
    row: dict[str, Any] = dict(_PLAIN_LINE)
    if line.like is not None:
        (twin,) = grid.branch_positions([line.like])
        row = {name: column[twin] for name, column in columns.items()}
        rate = np.nan if grid.outage_probability is None else grid.outage_probability[twin]
    given = {name: value for name, value in vars(line).items() if value is not None}
    row |= {name: value for name, value in given.items() if name in columns}
    row |= {end: _bus(grid, given[end]) for end in ("from_bus", "to_bus") if end in given}
    if "normal_mva" in given or "emergency_mva" in given:
        row["rate_b_mva"] = given.get("emergency_mva", np.inf)
    if row["from_bus"] == row["to_bus"]:
        raise InputError("a new line has both ends at the same bus")
    row["in_service"] = False
    if branches.circuit:
        circuit = _free_circuit(branches, row["from_bus"], row["to_bus"])
        grid = grid.with_branches(circuit=(*branches.circuit, circuit))
    if branches.name:
        grid = grid.with_branches(name=(*branches.name, "new line"))
    grid = grid.with_branches(**{name: np.append(columns[name], row[name]) for name in columns})
    if grid.outage_probability is None:
        return grid
    return replace(grid, outage_probability=np.append(grid.outage_probability, rate))


def _free_circuit(branches: Branches, start: int, end: int) -> str:
    """The lowest circuit number that no branch between these buses has."""
    parallel = np.isin(branches.from_bus, (start, end)) & np.isin(branches.to_bus, (start, end))
    taken = {branches.circuit[position] for position in np.flatnonzero(parallel)}
    number = 1
    while str(number) in taken:
        number += 1
    return str(number)


def _bus(grid: Grid, number: int) -> int:
    if number not in grid.buses.number[grid.buses.in_service]:
        raise InputError(f"{grid.name} has no bus {number} in service")
    return int(grid.bus_positions(np.array(number)))
