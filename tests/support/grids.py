from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies

from gridfall import GridOptions, load_case
from gridfall.io.cases.matrices import Matrices, to_grid
from gridfall.scenarios.load import adjusted

SHARED = Path(__file__).parents[3] / "shared" / "data"

seeds = strategies.integers(0, 10_000)


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs the reference file ../shared/data/{name}")
    return SHARED / name


def polish(**options):
    return load_case(shared("polish2383.m"), GridOptions(**options))


def tiny(loads, units, branches, emergency=1.0):
    """loads: {bus: MW}. units: (bus, MW, Pmin, Pmax, $/MWh). branches: (from, to, x, rating)."""
    bus = [[n, 1, mw, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n, mw in loads.items()]
    for row in bus:
        row[1] = 3 if row[0] == units[0][0] else 2 if any(row[0] == u[0] for u in units) else 1
    gen = [[n, mw, 0, 999, -999, 1, 100, 1, top, low] for n, mw, low, top, _ in units]
    branch = [[f, t, 0, x, 0, mva, emergency * mva, 0, 0, 0, 1, 0, 0] for f, t, x, mva in branches]
    gencost = [[2, 0, 0, 2, unit[-1], 0] for unit in units]
    return from_rows(bus, gen, branch, gencost)


def from_rows(bus, gen, branch, gencost):
    tables = (np.array(rows, dtype=float) for rows in (bus, gen, branch, gencost))
    return to_grid(Matrices(100.0, *tables, np.zeros((0, 17))), "tiny")


def random_grid(seed, buses=None, odd=True):
    """Connected and N-1 secure in DC, with scattered bus numbers, parallel branches and taps.

    `odd` adds phase shifters, shunts, a negative load, a series capacitor and rows out of service.
    """
    rng = np.random.default_rng(seed)
    size = buses or int(rng.integers(5, 13))
    number = rng.choice(np.arange(1, 500), size, replace=False)
    load = rng.uniform(5, 40, size) * (rng.random(size) < 0.8)
    load[-1] = 30
    sites = np.append(0, rng.integers(0, size, max(2, size // 3)))
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (size, 1))
    bus[:, 0], bus[:, 2], bus[:, 3] = number, load, 0.2 * load
    bus[sites, 1], bus[0, 1] = 2, 3

    ends = [(int(rng.integers(0, n)), n) for n in range(1, size)]
    ends += [tuple(rng.choice(size, 2, replace=False)) for _ in range(size // 2 + 2)]
    branch = np.tile([0, 0, 0, 0, 0.01, 8, 0, 0, 0, 0, 1, 0, 0], (len(ends), 1))
    branch[:, :2] = number[np.array(ends)]
    branch[:, 3] = rng.uniform(0.02, 0.12, len(ends))
    branch[:, 2] = branch[:, 3] * rng.uniform(0, 0.2, len(ends))
    branch[:, 8] = rng.uniform(0.97, 1.03, len(ends)) * (rng.random(len(ends)) < 0.25)
    if odd:
        branch[-1, 10] = 0
        branch[-2, 8:10] = 1.01, rng.uniform(-2, 2)
        branch[0, 3] = -0.0071
        bus[1, 2:6] = -4, 0, 0, 5
        bus[2, 4] = 1

    weights = rng.uniform(0.5, 2, len(sites))
    output = (bus[:, 2] + bus[:, 4]).sum() * weights / weights.sum()
    gen = np.tile([0, 0, 0, 300, -300, 1.02, 100, 1, 0, 0], (len(sites), 1))
    gen[:, 0], gen[:, 1] = number[sites], output
    gen[:, 8], gen[:, 9] = output * rng.uniform(1.1, 2.5, len(sites)) + 2, 0.2 * output
    if odd:
        gen = np.vstack([gen, [number[-1], 10, 0, 50, -50, 1.02, 100, 0, 50, 0]])
    gencost = [[2, 0, 0, 3, rng.uniform(0, 0.05), rng.uniform(10, 40), 20] for _ in gen]
    return adjusted(from_rows(bus, gen, branch, gencost), GridOptions(raise_ratings=True))


def binding_grid(name):
    """A small grid on which AC security has a price: a named case, or a seed."""
    if isinstance(name, str):
        return load_case(name, GridOptions(rating_scale={"case9": 0.8, "case39": 1.4}.get(name, 1)))
    grid = random_grid(name, buses=6 + name % 5, odd=False)
    normal, emergency = 1.3 * grid.branches.normal_mva + 30, 0.9 * grid.emergency_mva + 12
    grid = grid.with_branches(normal_mva=normal, rate_b_mva=emergency)
    reach = np.full(len(grid.generators), 10.0 if name % 2 else 300.0)
    return grid.with_generators(min_mvar=-reach, max_mvar=np.minimum(1.5 * reach, 300))
