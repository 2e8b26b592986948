"""The outages that a dispatch must withstand."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.grid.topology import count_islands, meshed_branches
from gridfall.options import DispatchOptions
from gridfall.wording import some

_NO_SHUNT_MVA = 1e-9  # A smaller remainder of a shunt is round-off.


class Contingency(NamedTuple):
    """Branches and generators lost together, by position, and shunts, by their buses' numbers."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    shunts: tuple[int, ...] = ()

    def __str__(self) -> str:
        branches = [str(row_of(branch)) for branch in self.branches]
        generators = [f"G{row_of(unit)}" for unit in self.generators]
        return ",".join(branches + generators + [f"S{bus}" for bus in self.shunts])

    def applied_in_dc(self, grid: Grid) -> Grid:
        """The grid after it for a DC model, which has no losses to change.

        So the conductance at a branch's ends stays a load, as it does in the DC simulators.
        """
        shunt_mw = grid.buses.shunt_mw - self.lost_load_mw(grid)
        return self.applied_to(grid).with_buses(shunt_mw=shunt_mw)

    def lost_load_mw(self, grid: Grid) -> Floats:
        """What the shunts that it names drew at each bus, in a DC model."""
        return Contingency(shunts=self.shunts).lost_shunts_mva(grid).real

    def applied_to(self, grid: Grid) -> Grid:
        """The grid with these elements out of service. A branch takes its end shunts with it."""
        if self.takes_shunts(grid):
            left, switched = self.shunts_left_mva(grid), grid.switched
            if switched is not None:
                switched = switched._replace(size_mvar=self._sizes_left_mvar(grid))
            grid = grid.with_buses(shunt_mw=left.real, shunt_mvar=left.imag)
            grid = replace(grid, switched=switched)
        closed, running = grid.branches.in_service.copy(), grid.generators.in_service.copy()
        closed[list(self.branches)] = False
        running[list(self.generators)] = False
        return grid.with_branches(in_service=closed).with_generators(in_service=running)

    def takes_shunts(self, grid: Grid) -> bool:
        """Whether it names a shunt, or a branch that has one at an end."""
        at_ends = grid.branches.end_shunts_mva
        return bool(self.shunts or (at_ends is not None and at_ends[list(self.branches)].any()))

    def lost_shunts_mva(self, grid: Grid) -> Complexes:
        """The part of each bus's shunt that goes with it, at the size that the file gives."""
        lost = _end_shunts_mva(grid, np.array(self.branches, np.int64))
        if self.shunts:
            named = grid.bus_positions(np.array(self.shunts))
            lost[named] += own_shunts_mva(grid)[named]
        return lost

    def shunts_left_mva(self, grid: Grid) -> Complexes:
        """Each bus's shunt after it. What is left stays switched as it was."""
        lost, buses = self.lost_shunts_mva(grid), grid.buses
        left_mvar = self._sizes_left_mvar(grid) * grid.shunt_share_on
        shunt_mvar = np.where(lost.imag != 0, left_mvar, buses.shunt_mvar)
        return np.asarray(buses.shunt_mw - lost.real + 1j * shunt_mvar, np.complex128)

    def shunt_share_left(self, grid: Grid) -> Floats:
        """How much of each bus's susceptance is left after it, for each Mvar before it."""
        size = grid.shunt_size_mvar
        return np.divide(self._sizes_left_mvar(grid), size, out=np.ones(len(size)), where=size != 0)

    def _sizes_left_mvar(self, grid: Grid) -> Floats:
        size = grid.shunt_size_mvar - self.lost_shunts_mva(grid).imag
        return np.where(np.abs(size) < _NO_SHUNT_MVA, 0.0, size)


class Move(NamedTuple):
    """A shunt or a tap that is switched after an outage."""

    outage: Contingency
    control: Literal["shunt", "tap"]
    element: int  # the position of its bus or its branch
    before: float  # a susceptance in per unit, or a ratio
    after: float


INTACT = Contingency()
Switching = Mapping[Contingency, Sequence[Move]]
Redispatch = Mapping[Contingency, Floats]  # each unit's planned move after an outage, in MW


def own_shunts_mva(grid: Grid) -> Complexes:
    """Each bus's shunt at the file's size, less what belongs to the branches that end there."""
    whole = grid.buses.shunt_mw + 1j * grid.shunt_size_mvar
    return np.asarray(whole - _end_shunts_mva(grid, np.arange(len(grid.branches))))


def _end_shunts_mva(grid: Grid, chosen: Ints) -> Complexes:
    """At each bus, the end shunts of those of some branches that are in service."""
    branches, total = grid.branches, np.zeros(len(grid.buses), complex)
    if branches.end_shunts_mva is not None:
        closed = chosen[branches.in_service[chosen]]
        np.add.at(total, branches.from_bus[closed], branches.end_shunts_mva[closed, 0])
        np.add.at(total, branches.to_bus[closed], branches.end_shunts_mva[closed, 1])
    return total


def parse_contingency(grid: Grid, text: str) -> Contingency:
    """Read `12`, `3,7`, `G4` or `10,S6`: rows from 1, G for a generator, S for a bus's shunt."""
    branch_rows, generator_rows, shunt_buses = [], [], []
    for word in re.findall(r"[^\s,;]+", text) or [text]:
        found = re.fullmatch(r"(?P<kind>[GgSs]?)(?P<row>[-+]?\d{1,18})(\.0+)?", word)
        if not found:
            raise InputError(f"{word!r} is not a branch number")
        if found["kind"].upper() == "G":
            generator_rows.append(int(found["row"]))
        elif found["kind"].upper() == "S":
            shunt_buses.append(int(found["row"]))
            _require_own_shunt(grid, shunt_buses[-1])
        else:
            branch_rows.append(int(found["row"]))
    generators = grid.generator_positions(dict.fromkeys(generator_rows))
    branches = grid.branch_positions(dict.fromkeys(branch_rows))
    shunts = tuple(dict.fromkeys(shunt_buses))
    return Contingency(tuple(branches.tolist()), tuple(generators.tolist()), shunts)


def _require_own_shunt(grid: Grid, bus: int) -> None:
    if bus not in grid.buses.number:
        raise InputError(f"{grid.name} has no bus {bus}")
    has_shunt = np.abs(own_shunts_mva(grid)) >= _NO_SHUNT_MVA
    if not has_shunt[grid.bus_positions(np.array(bus))]:
        others = some(grid.buses.number[has_shunt], 8)
        raise InputError(
            f"bus {bus} of {grid.name} has no shunt, or only one that goes with a branch already. "
            + (f"These buses have one: {others}" if others else "No bus has one")
        )


def with_line_shunts(grid: Grid, pairs: Sequence[tuple[int, int]]) -> Grid:
    """The grid in which each of these branches, by row, owns the shunt of a bus at its end."""
    branches = grid.branches
    for row, bus in pairs:
        (branch,) = grid.closed_positions([row])
        ends = grid.buses.number[[branches.from_bus[branch], branches.to_bus[branch]]].tolist()
        if bus not in ends:
            raise InputError(f"branch {row} ends at buses {ends[0]} and {ends[1]}, not at {bus}")
        _require_own_shunt(grid, bus)
        shunt_mva = own_shunts_mva(grid)[grid.bus_positions(np.array(bus))]
        at_ends = np.zeros((len(branches), 2), complex)
        at_ends[branch, ends.index(bus)] = shunt_mva
        if grid.branches.end_shunts_mva is not None:
            at_ends += grid.branches.end_shunts_mva
        grid = grid.with_branches(end_shunts_mva=at_ends).noting(
            f"In a dispatch, branch {row} takes the {abs(shunt_mva):,.1f} MVA shunt at bus {bus} "
            "with it. The cascade simulators leave that in."
        )
    return grid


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
