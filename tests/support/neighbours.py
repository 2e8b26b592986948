"""Dispatch the commitments of a sweep at each other's points, to find the outliers among them."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

import gridfall as gf

ALLOWED = 0.02  # how much more a point may cost than another's commitment would there


class Outlier(NamedTuple):
    point: tuple[float, float]  # demand and margin
    other: tuple[float, float]
    overpaid: float  # as a share of what the other's commitment costs at the point
    is_in_band: bool  # else the other's commitment leaves more margin than the band allows


def sweep(case, demands, margins, options):
    """The dispatch of each point."""
    grids = {demand: gf.load_case(case, gf.GridOptions(demand=demand)) for demand in demands}
    return {
        (demand, margin): gf.dispatch(grids[demand], replace(options, margin=margin))
        for demand, margin in product(demands, margins)
    }


def outliers(found, options, only_in_band=False):
    """Each pair of points where the second's units serve the first, for over 2% less.

    A point's neighbours are those of any margin, at its own demand and at the next on each side.
    """
    step = {demand: n for n, demand in enumerate(sorted({demand for demand, _ in found}))}
    served = {point: result for point, result in found.items() if result.meets_request}
    tried, listed = {}, []
    for (point, own), (other, theirs) in product(served.items(), served.items()):
        if abs(step[point[0]] - step[other[0]]) > 1:
            continue
        units, load_mw = theirs.grid.generators, own.grid.load_mw
        least_mw, most_mw = band_mw(own)
        spare_mw = units.max_mw[units.in_service].clip(0).sum() - load_mw  # before any losses
        if spare_mw < least_mw or (only_in_band and spare_mw > most_mw + 0.05 * load_mw):
            continue
        if own.cost <= (1 + ALLOWED) * least_cost(units, load_mw):
            continue
        key = point[0], units.in_service.tobytes(), own.options.switched_shunts
        if key not in tried:
            grid = own.solved.problem.with_generators(in_service=units.in_service)
            fixed = replace(options, switched_shunts=own.options.switched_shunts or None)
            tried[key] = gf.dispatch(grid, fixed)
        there = tried[key]
        if there.meets_request and there.margin_mw >= least_mw:
            overpaid, is_in_band = own.cost / there.cost - 1, there.margin_mw <= most_mw
            if overpaid > ALLOWED and (is_in_band or not only_in_band):
                listed.append(Outlier(point, other, overpaid, is_in_band))
    return listed


def band_mw(result):
    """The least and the most margin that a dispatch was asked for."""
    load_mw, max_mw = result.grid.load_mw, result.grid.generators.max_mw
    target_mw = result.options.margin * load_mw
    if result.options.margin_floor:
        return target_mw, np.inf
    tolerance_mw = max(max_mw[result.solved.committable & (max_mw > 0)].min(), 0.005 * load_mw)
    return target_mw - tolerance_mw, target_mw + tolerance_mw


def least_cost(units, load_mw):
    """About the least that these units cost with no network: the dual, at its best price."""
    running = np.flatnonzero(units.in_service)
    outputs = np.linspace(units.min_mw[running], units.max_mw[running], 41, axis=1)
    costs = np.array([_costs(units.cost[g], mw) for g, mw in zip(running, outputs, strict=True)])
    prices = np.append(0, np.geomspace(1, 300, 150))
    net = (costs - prices[:, None, None] * outputs).min(axis=2).sum(axis=1)
    return (net + prices * load_mw).max()


def _costs(curve, outputs_mw):
    if hasattr(curve, "coefficients"):
        return np.polyval(curve.coefficients, outputs_mw)
    return np.interp(outputs_mw, *zip(*curve.points, strict=True))
