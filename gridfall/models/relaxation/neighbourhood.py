"""The buses around an outage, and what the rest of the grid can supply to them.

A tie is a branch with one end inside. An area is a connected part of what lies outside.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse import csgraph

from gridfall.arrays import Flags, Floats, Ints
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.grid.topology import adjacency, converter_buses
from gridfall.models.components.per_unit import Expr
from gridfall.models.relaxation.outage import inject
from gridfall.powerflow.security.limits import Limit, Violation
from gridfall.ranking import ranked

_MOST_HINTS = 4  # limits to grow from: more would leave too few buses around each
_GROWN_SHARE = 2 / 3  # of the buses. The rest is kept for small areas, such as radial loads.


class Tie(NamedTuple):
    """A branch that leaves the neighbourhood."""

    bus: int  # the number of its end inside
    rating: float
    area: int


class Area(NamedTuple):
    """The active power that an area can send through its ties with all its load served, pu."""

    least: float
    most: float
    load: float


def worst_first(violations: Sequence[Violation]) -> list[Limit]:
    """The limits of some violations, in the order that `neighbourhood` takes."""
    return [violation.limit for violation in ranked(violations, key=lambda v: v.excess)]


def neighbourhood(grid: Grid, outage: Contingency, limits: Sequence[Limit], size: int) -> Flags:
    """For each bus, whether it is among some `size` nearest the outage and the first limits."""
    if len(grid.buses) <= size:
        return np.ones(len(grid.buses), bool)
    graph, seeds = adjacency(grid), _seeds(grid, outage, limits)
    hops = csgraph.dijkstra(graph, indices=seeds, unweighted=True, min_only=True)
    within = np.zeros(len(grid.buses), bool)
    within[np.argsort(hops, kind="stable")[: max(len(seeds), int(_GROWN_SHARE * size))]] = True
    area = _areas(grid, within)
    is_near = ~within & np.isfinite(hops)
    labels, sizes = np.unique(area[is_near], return_counts=True)
    smallest_first = np.argsort(sizes, kind="stable")
    fits = np.cumsum(sizes[smallest_first]) <= size - within.sum()
    return np.asarray((within & np.isfinite(hops)) | np.isin(area, labels[smallest_first[fits]]))


def _seeds(grid: Grid, outage: Contingency, limits: Sequence[Limit]) -> Ints:
    branches, buses = list(outage.branches), grid.generators.bus[list(outage.generators)].tolist()
    buses += grid.bus_positions(np.array(outage.shunts, np.int64)).tolist()
    for limit in limits[:_MOST_HINTS]:
        if limit.kind == "flow":
            branches.append(limit.element)
        elif limit.kind.endswith("voltage"):
            buses.append(limit.element)
    ends = grid.branches.from_bus[branches], grid.branches.to_bus[branches]
    return np.unique(np.concatenate([*ends, np.array(buses, np.int64)]))


def _areas(grid: Grid, within: Flags) -> Ints:
    """Each bus's area. A bus inside is one of its own."""
    branches, size = grid.branches, len(grid.buses)
    outside = branches.in_service & ~within[branches.from_bus] & ~within[branches.to_bus]
    ends = branches.from_bus[outside], branches.to_bus[outside]
    graph = sparse.csr_array((np.ones(outside.sum()), ends), shape=(size, size))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.int64)


def surroundings(
    grid: Grid, within: Flags, unlimited: Flags
) -> tuple[dict[int, Tie], dict[int, Area]]:
    """The ties by row, and their areas. `unlimited` marks the buses that can make any power."""
    branches, units, base = grid.branches, grid.generators, grid.base_mva
    area = _areas(grid, within)
    from_inside = within[branches.from_bus]
    near = np.where(from_inside, branches.from_bus, branches.to_bus)
    far = np.where(from_inside, branches.to_bus, branches.from_bus)
    ties = {
        row_of(k): Tie(
            int(grid.buses.number[near[k]]), float(branches.normal_mva[k]) / base, int(area[far[k]])
        )
        for k in np.flatnonzero(branches.in_service & within[near] & ~within[far]).tolist()
    }
    demand = grid.demand_mva.real / base
    load = np.maximum(demand, 0)
    least_lost, most_lost = _losses(grid, far)
    least = grid.per_bus(units.min_mw) / base - load - most_lost
    most = grid.per_bus(units.max_mw) / base - demand - least_lost
    is_free = unlimited | converter_buses(grid)
    least[is_free], most[is_free] = -np.inf, np.inf
    totals = [np.bincount(area, by_bus) for by_bus in (least, most, load)]
    areas = {t.area: Area._make(float(total[t.area]) for total in totals) for t in ties.values()}
    return ties, areas


def least_losses(grid: Grid) -> Floats:
    """By bus, in per unit. It is zero but for negative resistances, which make power."""
    return _losses(grid, grid.branches.to_bus)[0]


def _losses(grid: Grid, charged_to: Ints) -> tuple[Floats, Floats]:
    """The least and the most that each bus loses, in its shunt and the branches charged to it."""
    branches, buses, to_bus = grid.branches, grid.buses, grid.branches.to_bus
    v_min, v_max = np.maximum(buses.min_voltage_pu, 0), buses.max_voltage_pu
    with np.errstate(divide="ignore", invalid="ignore"):
        current = branches.normal_mva / grid.base_mva / v_min[to_bus]
        current += np.abs(branches.charging_pu) / 2 * v_max[to_bus]
        series = branches.resistance_pu * np.where(np.isnan(current), np.inf, current) ** 2
        shunt = grid.shunt_pu.real * v_max**2
    series[~branches.in_service | (branches.resistance_pu == 0)] = 0
    shunt[grid.shunt_pu.real == 0] = 0
    least = np.minimum(shunt, 0) + np.bincount(charged_to, np.minimum(series, 0), len(buses))
    most = np.maximum(shunt, 0) + np.bincount(charged_to, np.maximum(series, 0), len(buses))
    return np.asarray(least, float), np.asarray(most, float)


def add_imports(block: pyo.Block, ties: dict[int, Tie], areas: dict[int, Area]) -> None:
    """Each tie brings any P and Q within its rating, and each area any P that it can spare.

    An area may spare more by `area_shed`, which is at most its load.
    """
    ties = {k: tie for k, tie in ties.items() if tie.bus in block.buses}
    block.import_p = pyo.Var(list(ties), initialize=0, doc="P that a tie brings, pu")
    block.import_q = pyo.Var(list(ties), initialize=0, doc="Q that a tie brings, pu")
    exports: dict[int, list[Expr]] = {}
    for k, tie in ties.items():
        inject(block.p_balance[tie.bus], block.import_p[k])
        inject(block.q_balance[tie.bus], block.import_q[k])
        exports.setdefault(tie.area, []).append(block.import_p[k])
    rated = [k for k, tie in ties.items() if tie.rating < math.inf]

    @block.Constraint(rated, doc="A tie is within its rating")
    def tie_limit(b: pyo.Block, k: int) -> Expr:
        rating = ties[k].rating
        return (b.import_p[k] ** 2 + b.import_q[k] ** 2 - rating**2) / (2 * rating) <= 0

    limited = [a for a in exports if min(-areas[a].least, areas[a].most) < math.inf]
    loads = {a: (0, areas[a].load) for a in limited}
    block.area_shed = pyo.Var(limited, bounds=loads, initialize=0, doc="Load shed outside, pu")

    @block.Constraint(limited, doc="An area sends no more than it can spare, nor less")
    def area_limit(b: pyo.Block, a: int) -> Expr:
        return pyo.inequality(areas[a].least, sum(exports[a]) - b.area_shed[a], areas[a].most)
