"""Cost curves that a cone program can hold: convex, at most quadratic, and nowhere too high."""

import math

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.costs import Cost, PiecewiseCost, PolynomialCost
from gridfall.grid.rows import position_of
from gridfall.models.components.per_unit import PerUnit

_KNOTS = 201  # for a polynomial past the square: its chords then miss by under 1e-5 of its bend


def with_convex_costs(data: PerUnit) -> PerUnit:
    """The grid with each running unit's cost replaced by its convex envelope over its range."""
    costs = list(data.costs)
    for g, unit in data.units.items():
        curve, low_mw, high_mw = (
            data.cost(g),
            data.base_mva * unit.p_min,
            data.base_mva * unit.p_max,
        )
        if is_conic(curve):
            continue
        if not math.isfinite(high_mw - low_mw):
            raise InputError(
                f"generator {g} has no limit on its output, and a cost that is not a convex "
                "quadratic or convex segments: give it a Pmin and a Pmax, so that the relaxation "
                "can take the cost's convex envelope"
            )
        costs[position_of(g)] = _under(curve, low_mw, high_mw)
    return data._replace(costs=tuple(costs))


def is_conic(curve: Cost) -> bool:
    """Whether a cost is convex segments or a convex quadratic."""
    if isinstance(curve, PiecewiseCost):
        return curve.is_convex
    *higher, square, _, _ = (0.0, 0.0, 0.0, *curve.coefficients)
    return square >= 0 and not any(higher)


def _under(curve: Cost, low_mw: float, high_mw: float) -> Cost:
    """Segments that are nowhere above the curve. A model takes their convex envelope."""
    if isinstance(curve, PiecewiseCost):  # Its end segments run on past its points.
        corners = sorted({low_mw, high_mw, *(mw for mw, _ in curve.points)})
        return PiecewiseCost(tuple((mw, curve(mw)) for mw in corners))
    if high_mw <= low_mw:
        return PolynomialCost((curve(low_mw),))
    knots, step = np.linspace(low_mw, high_mw, _KNOTS, retstep=True)
    bend = np.polyder(curve.coefficients, 2)
    turning = np.roots(np.polyder(bend)).real.clip(low_mw, high_mw)
    most_bend = np.polyval(bend, [low_mw, high_mw, *turning]).max()
    sag = float(max(0.0, most_bend) * step**2 / 8)  # of the curve, under one of its chords
    return PiecewiseCost(tuple((mw, curve(mw) - sag) for mw in knots.tolist()))
