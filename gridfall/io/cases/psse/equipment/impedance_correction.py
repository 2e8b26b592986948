"""Impedance correction: a transformer's impedance varies with its tap or its phase shift."""

from collections import defaultdict

import numpy as np

from gridfall.io.cases.psse.records import Record

Tables = dict[int, list[tuple[float, complex]]]  # by number: each point's tap, and its factor

_RATIOS = (0.5, 1.5)  # A table that reaches beyond these is one of angles.
_SHIFTS_PHASE, _CHANGES_TAP = (3, 5), (1, 2, 4)  # values of COD


def correction_tables(points: list[Record]) -> Tables:
    """Return the tables, each with its points in rising order."""
    tables = defaultdict(list)
    for point in points:
        factor = complex(point.number("refact"), point.number("imfact"))
        if factor:
            tables[point.integer("itable")].append((point.number("tap"), factor))
    return {number: sorted(table, key=lambda p: p[0]) for number, table in tables.items()}


def correction(
    table: list[tuple[float, complex]], control: int, ratio: float, shift_deg: float
) -> complex:
    """Return the factor on the impedance: linear between points, and constant past the ends."""
    taps, factors = zip(*table, strict=True)
    if abs(control) in _SHIFTS_PHASE:
        by_angle = True
    elif abs(control) in _CHANGES_TAP:
        by_angle = taps[0] <= 0
    else:
        by_angle = taps[0] < _RATIOS[0] or taps[-1] > _RATIOS[1]
    return complex(np.interp(shift_deg if by_angle else ratio, taps, factors))
