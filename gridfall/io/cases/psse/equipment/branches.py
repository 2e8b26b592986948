"""Lines and switches, and what transformers share with them: ratings and impedance correction."""

from collections import defaultdict

import numpy as np

from gridfall.io.cases.assembly import Branch
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.layouts import identity
from gridfall.io.cases.psse.records import Record, Records

# The impedance correction tables by number: each point's tap or phase shift, and its factor.
Tables = dict[int, list[tuple[float, complex]]]

SWITCH_REACTANCE_PU = 0.0001  # PSS/E's default for a switching device
_RATIOS = (0.5, 1.5)  # A table that reaches beyond these is one of angles.
_SHIFTS_PHASE, _CHANGES_TAP = (3, 5), (1, 2, 4)  # values of COD


def add_lines(case: Builder, records: Records, tables: Tables) -> None:
    """Add the branch records. Through version 26, one with a ratio is a transformer."""
    table_of = {identity(each, "acline"): each.integer("tab") for each in records["adjustment"]}
    for line in records["acline"]:
        impedance = complex(line.number("rpu"), line.required("xpu"))
        ratio, shift = line.number("ratio"), line.number("angle")
        if table_of and (table := tables.get(table_of.get(identity(line, "acline"), 0))):
            impedance *= correction(table, 0, ratio or 1.0, shift)
        charging = complex(0, line.number("bpu") / 2)
        at_start = complex(line.number("gi"), line.number("bi")) * (ratio or 1) ** 2
        at_end = complex(line.number("gj"), line.number("bj"))
        shunts = charging + at_start, charging + at_end
        branch = Branch(impedance, ratings(line), line.in_service, ratio, shift, shunts)
        add_branch(case, line, branch)
    bypassed = [line for line in records["acline"] if line.number("bp")]
    case.warn(bypassed, "a line's bypass (BP) is not modelled")


def add_switches(case: Builder, switches: list[Record]) -> None:
    """Add switching devices between buses."""
    for switch in switches:
        impedance = complex(0, switch.number("xpu", SWITCH_REACTANCE_PU))
        add_branch(case, switch, Branch(impedance, ratings(switch), switch.in_service))


def ratings(record: Record, prefix: str = "") -> tuple[float, ...]:
    """Return the first three ratings, in MVA."""
    return tuple(record.number(prefix + name) for name in ("rate1", "rate2", "rate3"))


def add_branch(case: Builder, record: Record, branch: Branch) -> None:
    """Add a branch between a record's buses, with its circuit and its name."""
    branch.circuit = record.text("ckt") or record.text("swdid", "1")
    branch.name = record.text("name")
    case.add_branch(case.bus_of(record), case.bus_of(record, "jbus"), branch)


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
