"""The outages that a dispatch must withstand."""

import re
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.topology import count_islands, meshed_branches
from gridfall.options import DispatchOptions


class Contingency(NamedTuple):
    """Branches and generators lost together, by position."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()

    def __str__(self) -> str:
        names = [str(b + 1) for b in self.branches] + [f"G{g + 1}" for g in self.generators]
        return ",".join(names)

    def applied_to(self, grid: Grid) -> Grid:
        closed, running = grid.branches.in_service.copy(), grid.generators.in_service.copy()
        closed[list(self.branches)] = running[list(self.generators)] = False
        return grid.with_branches(in_service=closed).with_generators(in_service=running)


INTACT = Contingency()


def parse_contingency(grid: Grid, text: str) -> Contingency:
    """Read `12`, `3,7` or `G4`: rows from 1, with a G before a generator's."""
    rows: dict[bool, list[int]] = {False: [], True: []}
    for word in re.findall(r"[^\s,;]+", text) or [text]:
        if not (found := re.fullmatch(r"([Gg]?)([-+]?\d{1,18})(\.0+)?", word)):
            raise InputError(f"{word!r} is not a branch number")
        rows[bool(found[1])].append(int(found[2]))
    for row in rows[True]:
        if not 1 <= row <= len(grid.generators):
            raise InputError(
                f"{grid.name} has no generator {row}: its generators go by row, "
                f"from 1 to {len(grid.generators)}"
            )
    branches = grid.branch_positions(dict.fromkeys(rows[False])).tolist()
    return Contingency(tuple(branches), tuple(row - 1 for row in dict.fromkeys(rows[True])))


def contingencies(grid: Grid, options: DispatchOptions) -> list[Contingency]:
    """The user's list, or every branch outage that splits nothing; then the units, if asked."""
    if options.contingencies is None:
        chosen = [Contingency((branch,)) for branch in meshed_branches(grid).tolist()]
    else:
        chosen = [parse_contingency(grid, str(text)) for text in options.contingencies]
        whole = count_islands(grid)
        for outage in chosen:
            if count_islands(outage.applied_to(grid)) > whole:
                raise InputError(
                    f"contingency {outage} splits the grid: no dispatch secures that, "
                    "so study it with `gridfall cascade`"
                )
    if options.generator_outages:
        running = np.flatnonzero(grid.generators.in_service & (grid.generators.max_mw > 0))
        chosen += [Contingency(generators=(unit,)) for unit in running.tolist()]
    return list(dict.fromkeys(chosen))


def capacity_mw(grid: Grid) -> Floats:
    """Each unit's Pmax. An unlimited unit counts as able to carry the whole demand."""
    top = grid.generators.max_mw
    return np.where(np.isinf(top), np.abs(grid.dc_demand_mw).sum(), np.maximum(top, 0))
