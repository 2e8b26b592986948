"""The relay simulator's rules, written as plainly as can be: dense, and from scratch each step."""

import numpy as np
from scipy.sparse.csgraph import connected_components


def components(grid, closed):
    linked = np.zeros((len(grid.buses),) * 2)
    linked[grid.branches.from_bus[closed], grid.branches.to_bus[closed]] = 1
    return connected_components(linked, directed=False)


def flows(grid, closed, injection):
    branches = grid.branches
    incidence = (
        np.eye(len(grid.buses))[branches.from_bus] - np.eye(len(grid.buses))[branches.to_bus]
    )
    b = closed * grid.base_mva / branches.reactance_pu / branches.tap
    shift = np.radians(branches.shift_deg)
    matrix = incidence.T @ (b[:, None] * incidence)
    angles = np.linalg.lstsq(matrix, injection + incidence.T @ (b * shift), rcond=1e-11)[0]
    return b * (incidence @ angles - shift)


def ramp_toward(output, units, bound, ramp, total):
    """Bisect for the one share of their ramps that brings the units to the total."""
    low, high = 0.0, 2.0
    room = bound[units] - output[units]

    def at(share):
        return output[units] + np.sign(room) * np.minimum(np.abs(room), share * ramp[units])

    for _ in range(60):
        middle = (low + high) / 2
        short = abs(at(middle).sum() - output[units].sum()) < abs(total - output[units].sum())
        low, high = (middle, high) if short else (low, middle)
    output[units] = at(high)


def rebalance(grid, island, load, output, running):
    generators = grid.generators
    ramp = np.maximum(1, 0.05 * generators.max_mw)
    low, high = (
        np.maximum(generators.min_mw, output - ramp),
        np.minimum(generators.max_mw, output + ramp),
    )
    for label in set(island):
        here = island == label
        units, demand = running & here[generators.bus], load[here].sum()
        if abs(demand - output[units].sum()) <= 1e-6:
            continue
        if demand <= 0 or not units.any():
            load[here], output[units], running[units] = 0, 0, False
            continue
        ramp_toward(output, units, high if demand > output[units].sum() else low, ramp, demand)
        while output[units].sum() > demand + 1e-6:
            smallest = np.argmin(np.where(units & (output > 0), output, np.inf))
            output[smallest], running[smallest], units[smallest] = 0, False, False
        if output[units].sum() < demand - 1e-6:
            ramp_toward(output, units, high, ramp, demand)
            load[here] *= output[units].sum() / demand


def relay(grid, outages):
    """The (time, branch) of each trip, and the load lost."""
    closed, running = grid.branches.in_service.copy(), grid.generators.in_service.copy()
    load, output = grid.dc_demand_mw.copy(), grid.generators.output_mw * running
    count, rating = components(grid, closed)[0], grid.emergency_mva
    closed[np.array(outages) - 1] = False
    time, heat, trips = 1.0, np.zeros(len(closed)), []
    while True:
        before, (count, island) = count, components(grid, closed)
        if count > before:
            rebalance(grid, island, load, output, running)
        injection = np.bincount(grid.generators.bus, output, len(load)) - load
        over = np.abs(flows(grid, closed, injection)) - rating
        wait = np.where(over > 0, (7.5 * rating - heat) / over, np.inf)
        time += wait.min()
        if time > 900:
            return trips, max(0.0, grid.dc_demand_mw.sum() - load.sum())
        heat = np.maximum(0, heat + over * wait.min())
        for branch in np.flatnonzero(wait <= wait.min() + 1e-9):
            closed[branch] = False
            trips.append((time, branch + 1))
