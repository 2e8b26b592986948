"""STATCOMs and VSC converters that hold a voltage. Each becomes a unit with no active power."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridfall.grid.data import PQ, PV
from gridfall.io.cases.matrices import COLUMNS
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.records import Record

_UNIT_STATUS, _BRANCH_STATUS = COLUMNS["gen"].index("status"), COLUMNS["branch"].index("status")


class Regulator(NamedTuple):
    """A device that holds a voltage, within limits of reactive power."""

    record: Record
    name: str  # It must differ from the IDs of its bus's units.
    bus: int
    voltage_pu: float
    min_mvar: float
    max_mvar: float
    regulated_bus: int  # 0 for its own
    share: float


def add_regulators(case: Builder, regulators: list[Regulator]) -> None:
    """Add them after the file's units, so that those keep their rows."""
    if not regulators:
        return
    first_row, supplied = len(case.gen) + 1, _buses_with_supply(case)
    # A unit would make an island seem to supply itself. There a DC line holds the voltage anyway.
    added = [each for each in regulators if each.bus in supplied]
    for each in added:
        if case.kind(each.bus) == PQ:
            case.set_kind(each.bus, PV)
        low, high = sorted((each.min_mvar, each.max_mvar))
        is_remote = each.regulated_bus and case.can_be_regulated(each.regulated_bus)
        case.add_unit(
            [each.bus, 0, 0, high, low, each.voltage_pu, case.base_mva, True, 0, 0],
            name=each.name,
            regulated_bus=each.regulated_bus if is_remote else None,
            share=each.share,
        )
        case.source_reactance_pu.append(0.0)
    case.warn(
        [each.record for each in added],
        "STATCOMs and VSC converters that hold a voltage are units with no active power, "
        f"from generator {first_row}",
    )
    case.warn(
        [each.record for each in regulators if each.bus not in supplied],
        "a STATCOM or VSC converter is in an island with no unit, so its set point is not used",
    )


def _buses_with_supply(case: Builder) -> set[int]:
    """The buses of the islands in which a unit runs."""
    position = {bus: place for place, bus in enumerate(case.buses)}
    closed = [row for row in case.branch if row[_BRANCH_STATUS]]
    starts = np.array([position[int(row[0])] for row in closed], int)
    ends = np.array([position[int(row[1])] for row in closed], int)
    graph = coo_array((np.ones(len(closed)), (starts, ends)), shape=(len(position), len(position)))
    island = connected_components(graph, directed=False)[1]
    supplied = {island[position[int(row[0])]] for row in case.gen if row[_UNIT_STATUS]}
    return {bus for bus, place in position.items() if island[place] in supplied}
