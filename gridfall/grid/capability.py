"""How a unit's reactive power depends on its active output, by MATPOWER's rules.

A dispatchable load is a unit with Pmin < 0 and Pmax = 0. It keeps the power factor of Pmin and
whichever reactive limit is not zero. A PQ capability curve is two lines, through (PC1, QC1MIN) and
(PC2, QC2MIN), and through (PC1, QC1MAX) and (PC2, QC2MAX); the output stays between them.
"""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats
from gridfall.grid.data import PQ, Generators, Grid

_CURVE_COLUMNS = 6  # PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX: the first of the further columns


class Lines(NamedTuple):
    """For each unit, Mvar = intercept + slope * MW."""

    intercept: Floats
    slope: Floats


class ReactiveRange(NamedTuple):
    """Each unit's reactive limits at some output, and their change per MW there."""

    min_mvar: Floats
    max_mvar: Floats
    min_slope: Floats
    max_slope: Floats


def keeps_power_factor(units: Generators) -> Flags:
    """For each unit, whether it is a dispatchable load whose limits define a power factor."""
    one_sided = (units.min_mvar == 0) | (units.max_mvar == 0)
    finite = np.isfinite([units.min_mw, units.min_mvar, units.max_mvar]).all(axis=0)
    return np.asarray((units.min_mw < 0) & (units.max_mw == 0) & one_sided & finite)


def has_set_point(units: Generators) -> Flags:
    """For each unit, whether it runs and has a voltage to hold."""
    return np.asarray(units.in_service & (units.voltage_pu > 0) & ~keeps_power_factor(units))


def pv_buses(grid: Grid) -> Flags:
    """For each bus, whether its type and a running unit there let it regulate voltage."""
    has_plant = grid.per_bus(~keeps_power_factor(grid.generators)) > 0
    return np.asarray(has_plant & (grid.buses.kind != PQ))


def load_ratio(units: Generators) -> Floats:
    """Mvar per MW of each load that keeps its power factor; zero for other units."""
    loads = keeps_power_factor(units)
    ratio = np.zeros(len(units))
    ratio[loads] = (units.min_mvar[loads] + units.max_mvar[loads]) / units.min_mw[loads]
    return ratio


def has_curve(units: Generators) -> Flags:
    """For each unit, whether it has a capability curve that encloses some reactive range."""
    columns = curve_columns(units)
    p1, p2, low1, high1, low2, high2 = columns
    encloses = (high1 > low1) | (high2 > low2)
    return np.asarray((p1 != p2) & encloses & np.isfinite(columns).all(axis=0))


def curve_columns(units: Generators) -> Floats:
    """[PC1 to QC2MAX, unit], and zero where the case has no such columns."""
    if units.further_columns.shape[1] < _CURVE_COLUMNS:
        return np.zeros((_CURVE_COLUMNS, len(units)))
    return units.further_columns[:, :_CURVE_COLUMNS].T


def curves(units: Generators) -> tuple[Lines, Lines]:
    """The lower and the upper line of each unit. Without a curve they lie at infinity."""
    curved = has_curve(units)
    p1, p2, low1, high1, low2, high2 = curve_columns(units)[:, curved]

    def through(q1: Floats, q2: Floats, otherwise: float) -> Lines:
        lines = Lines(np.full(len(units), otherwise), np.zeros(len(units)))
        lines.slope[curved] = (q2 - q1) / (p2 - p1)
        lines.intercept[curved] = q1 - lines.slope[curved] * p1
        return lines

    return through(low1, low2, -np.inf), through(high1, high2, np.inf)


def reactive_range(units: Generators, output_mw: Floats) -> ReactiveRange:
    """Qmin and Qmax, narrowed by the curves. A load's range is the point of its power factor."""
    lower, upper = curves(units)
    on_lower = lower.intercept + lower.slope * output_mw
    on_upper = upper.intercept + upper.slope * output_mw
    low, high = np.maximum(units.min_mvar, on_lower), np.minimum(units.max_mvar, on_upper)
    low_slope = np.where(on_lower > units.min_mvar, lower.slope, 0.0)
    high_slope = np.where(on_upper < units.max_mvar, upper.slope, 0.0)
    crossed = low > high  # Past the tip of a curve, no range is left.
    low[crossed] = high[crossed]
    low_slope[crossed] = high_slope[crossed]
    loads, ratio = keeps_power_factor(units), load_ratio(units)
    low[loads] = high[loads] = ratio[loads] * output_mw[loads]
    low_slope[loads] = high_slope[loads] = ratio[loads]
    return ReactiveRange(low, high, low_slope, high_slope)
