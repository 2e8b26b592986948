"""Small random grids with everything that an AC model knows, for testing its relaxation."""

from dataclasses import replace

import numpy as np

from gridfall.grid.costs import PiecewiseCost, PolynomialCost
from gridfall.grid.data import DcLines

from support.grids import from_rows, random_grid

NO_ANGLE_LIMIT = -np.inf, np.inf


def odd_grid(seed):
    """With taps, shifts, shunts, all kinds of angle limits and costs, a PQ curve and a DC line."""
    rng = np.random.default_rng(seed)
    grid = random_grid(seed, buses=int(rng.integers(5, 9)))
    branches, units = grid.branches, grid.generators
    choices = [
        NO_ANGLE_LIMIT,
        (-30, 30),
        (-4, 9),
        (-80, 20),
        (-170, 150),
        (-np.inf, 12),
        (-20, 130),
    ]
    low, high = np.array(choices)[rng.integers(0, len(choices), len(branches))].T
    normal = np.where(rng.random(len(branches)) < 0.2, np.inf, 1.3 * branches.normal_mva + 25)
    grid = grid.with_branches(min_angle_deg=low, max_angle_deg=high, normal_mva=normal)

    top = units.max_mw
    costs = [
        [
            units.cost[g],
            PolynomialCost((-0.04, 35, 10)),
            PolynomialCost((4e-4, -0.03, 25, 0)),
            PiecewiseCost(((0, 0), (top[g] / 2, 8 * top[g]), (top[g], 30 * top[g]))),
            PiecewiseCost(((0.4 * top[g], 9), (0.6 * top[g], 9 * top[g]), (top[g], 14 * top[g]))),
        ][rng.integers(5)]
        for g in range(len(units))
    ]
    curves = np.zeros((len(units), 6))
    curves[1] = 0, top[1], -40, 40, -10, 10
    limits = {
        name: getattr(units, name).copy() for name in ("min_mw", "max_mw", "min_mvar", "max_mvar")
    }
    for name, limit in zip(
        limits, (-10, 0, -4, 0), strict=True
    ):  # The last is a dispatchable load.
        limits[name][-1] = limit
    costs[-1] = PolynomialCost((50, 0))
    grid = grid.with_generators(
        cost=tuple(costs), further_columns=curves, in_service=np.ones(len(units), bool), **limits
    )
    ends = np.array([0]), np.array([len(grid.buses) - 1])
    line = DcLines(*ends, np.array([True]), np.array([3.0]), np.array([2.9]), np.zeros((1, 12)))
    return replace(grid, dc_lines=line)


def ac_grid(loads, units, branches, shunts=None):
    """loads: {bus: MW + j Mvar}. units: (bus, Pmin, Pmax, $/MWh), with the reference first.

    branches: (from, to, r + jx, rating), whose emergency rating is the same.
    """
    kinds = {unit[0]: 2 for unit in units} | {units[0][0]: 3}
    bus = [
        [n, kinds.get(n, 1), s.real, s.imag, 0, (shunts or {}).get(n, 0), 1, 1, 0, 230, 1, 1.1, 0.9]
        for n, s in loads.items()
    ]
    gen = [[n, low, 0, 300, -300, 1, 100, 1, top, low] for n, low, top, _ in units]
    branch = [[f, t, z.real, z.imag, 0, mva, mva, 0, 0, 0, 1, 0, 0] for f, t, z, mva in branches]
    return from_rows(bus, gen, branch, [[2, 0, 0, 2, unit[-1], 0] for unit in units])


def with_long_ring(loads, units, branches, size):
    """The same, with an unrated ring of so many idle buses through bus 1, numbered from 100."""
    ring = [1, *range(100, 100 + size), 1]
    more = [(ring[n], ring[n + 1], 0.001j, 0) for n in range(size + 1)]
    return ac_grid(loads | dict.fromkeys(ring[1:-1], 0), units, branches + more)
