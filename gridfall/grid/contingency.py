"""The outages that a dispatch must withstand."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.grid.topology import count_islands, meshed_branches
from gridfall.options import DispatchOptions


class Contingency(NamedTuple):
    """Branches and generators lost together, by position."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()

    def __str__(self) -> str:
        branches = [str(row_of(branch)) for branch in self.branches]
        generators = [f"G{row_of(unit)}" for unit in self.generators]
        return ",".join(branches + generators)

    def applied_to(self, grid: Grid) -> Grid:
        """The grid with these elements out of service."""
        closed, running = grid.branches.in_service.copy(), grid.generators.in_service.copy()
        closed[list(self.branches)] = False
        running[list(self.generators)] = False
        return grid.with_branches(in_service=closed).with_generators(in_service=running)


INTACT = Contingency()
Redispatch = Mapping[Contingency, Floats]  # each unit's planned move after an outage, in MW


def parse_contingency(grid: Grid, text: str) -> Contingency:
    """Read `12`, `3,7` or `G4`: rows from 1, with a G before a generator's."""
    branch_rows, generator_rows = [], []
    for word in re.findall(r"[^\s,;]+", text) or [text]:
        found = re.fullmatch(r"(?P<unit>[Gg]?)(?P<row>[-+]?\d{1,18})(\.0+)?", word)
        if not found:
            raise InputError(f"{word!r} is not a branch number")
        if found["unit"]:
            generator_rows.append(int(found["row"]))
        else:
            branch_rows.append(int(found["row"]))
    generators = grid.generator_positions(dict.fromkeys(generator_rows))
    branches = grid.branch_positions(dict.fromkeys(branch_rows))
    return Contingency(tuple(branches.tolist()), tuple(generators.tolist()))


def contingencies(grid: Grid, options: DispatchOptions) -> list[Contingency]:
    """The user's list, or every branch outage that splits nothing; then the units, if asked."""
    if options.contingencies is None:
        chosen = [Contingency((branch,)) for branch in meshed_branches(grid).tolist()]
    else:
        chosen = [parse_contingency(grid, str(text)) for text in options.contingencies]
        intact_islands = count_islands(grid)
        for outage in chosen:
            if count_islands(outage.applied_to(grid)) > intact_islands:
                raise InputError(
                    f"contingency {outage} splits the grid: no dispatch secures that, "
                    "so study it with `gridfall cascade`"
                )
    if options.generator_outages:
        running = np.flatnonzero(grid.generators.in_service & (grid.generators.max_mw > 0))
        chosen += [Contingency(generators=(unit,)) for unit in running.tolist()]
    return list(dict.fromkeys(chosen))
