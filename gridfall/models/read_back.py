"""The grid that a model's parameters describe, once a user has changed them."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.costs import Cost, Line, PiecewiseCost, PolynomialCost
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.models.components.parameters import stock_component

_ROUND_OFF = 1e-12  # the share by which a value may differ after its trip through per unit


def with_parameters(grid: Grid, model: pyo.ConcreteModel) -> Grid:
    """The grid with the model's demand, ratings and costs: itself, if they are its own."""

    def read(name: str, present: Floats, positions: Callable[[Ints], Ints]) -> Floats:
        values, column = _values(model, name), present.copy()
        labels = np.array(list(values), np.int64)
        column[positions(labels)] = [grid.base_mva * value for value in values.values()]
        return np.where(np.isclose(column, present, rtol=_ROUND_OFF, atol=0), present, column)

    buses, branches, costs = grid.buses, grid.branches, _costs(grid, model)
    load_mw = read("p_demand", buses.load_mw, grid.bus_positions)
    load_mvar = read("q_demand", buses.load_mvar, grid.bus_positions)
    normal = read("normal_rating", branches.normal_mva, position_of)
    # Where the case has no rateB, it follows the normal rating unless the model has its own.
    following = grid.with_branches(normal_mva=normal).emergency_mva
    emergency = read("emergency_rating", following, position_of)
    rate_b = np.where(emergency == following, branches.rate_b_mva, emergency)
    counts = {
        "loads": np.sum((load_mw != buses.load_mw) | (load_mvar != buses.load_mvar)),
        "ratings": np.sum((normal != branches.normal_mva) | (rate_b != branches.rate_b_mva)),
        "costs": sum(new != old for new, old in zip(costs, grid.generators.cost, strict=True)),
    }
    changed = ", ".join(f"{count:,} of the {what}" for what, count in counts.items() if count)
    if not changed:
        return grid
    return (
        grid.with_buses(load_mw=load_mw, load_mvar=load_mvar)
        .with_branches(normal_mva=normal, rate_b_mva=rate_b)
        .with_generators(cost=costs)
        .noting(f"The model's parameters change {changed}.")
    )


def _values(model: pyo.ConcreteModel, name: str) -> dict[Any, float]:
    """A parameter's values by index, if the model has it as it was built."""
    parameter = stock_component(model, name)
    if parameter is None:
        return {}
    for item in parameter.values():
        if not math.isfinite(item.value):
            raise InputError(f"{item.name} is {item.value}: give it a finite value")
        if name.endswith("rating") and item.value <= 0:
            raise InputError(f"{item.name} is {item.value}: to lift a rating, make it large")
    return {index: float(item.value) for index, item in parameter.items()}


def _costs(grid: Grid, model: pyo.ConcreteModel) -> tuple[Cost, ...]:
    """Each unit's cost curve: the grid's own, where the model's is the same."""
    costs = list(grid.generators.cost)
    if not costs:
        return ()
    coefficients: dict[int, list[float]] = defaultdict(list)
    lines: dict[int, list[Line]] = defaultdict(list)
    for (g, _), coefficient in _values(model, "cost_coefficient").items():
        coefficients[position_of(g)].insert(0, coefficient)
    intercepts = _values(model, "segment_intercept")
    for (g, n), slope in _values(model, "segment_slope").items():
        lines[position_of(g)].append(Line(slope, intercepts[g, n]))
    for unit, terms in coefficients.items():
        old = costs[unit]
        if isinstance(old, PiecewiseCost) or np.polysub(old.coefficients, terms).any():
            costs[unit] = PolynomialCost(tuple(terms), old.startup, old.shutdown)
    for unit, segments in lines.items():
        old = costs[unit]
        if isinstance(old, PolynomialCost) or old.lines() != segments:
            costs[unit] = PiecewiseCost(_upper_envelope(segments), old.startup, old.shutdown)
    return tuple(costs)


def _upper_envelope(lines: list[Line]) -> tuple[tuple[float, float], ...]:
    """Points through which the highest of the lines runs, from before its first corner."""
    highest = dict(sorted(lines))  # Of parallel lines, the last has the largest intercept.
    # Two lines cross at the slope between their points (slope, -intercept), and the corners are
    # the crossings along the convex hull of those points.
    hull = PiecewiseCost(tuple((slope, -intercept) for slope, intercept in highest.items()))
    corners = [chord.slope for chord in hull.lines()]
    knots = [min(corners, default=0) - 1, *corners, max(corners, default=0) + 1]
    return tuple((mw, max(line.slope * mw + line.intercept for line in lines)) for mw in knots)
