"""Bus types for formats that say of each unit, not of each bus, whether it holds a voltage."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridfall.grid.data import PQ, PV, REFERENCE
from gridfall.io.cases.assembly import Assembly


class Unit(NamedTuple):
    name: str
    bus: int
    in_service: bool
    output_mva: complex
    range_mw: tuple[float, float]
    range_mvar: tuple[float, float] = (-np.inf, np.inf)
    voltage_pu: float | None = None  # None if its reactive power is fixed
    regulated_bus: int | None = None
    base_mva: float | None = None
    fuel: str = ""


def add_units(case: Assembly, units: Sequence[Unit]) -> None:
    """Add the units, and make a PV bus of each bus where one holds a voltage."""
    leaders: dict[int, Unit] = {}
    for unit in units:
        if unit.in_service and unit.voltage_pu is not None:
            leaders.setdefault(unit.bus, unit)
    for number in leaders:
        if case.bus(number)[1] == PQ:
            case.bus(number)[1] = PV
    for unit in units:
        mw, mvar = unit.output_mva.real, unit.output_mva.imag
        if unit.voltage_pu is None and unit.bus in leaders:
            # At a PV bus, only its limits can keep a unit out of the voltage control.
            leader = leaders[unit.bus]
            unit = unit._replace(
                range_mvar=(mvar, mvar),
                voltage_pu=leader.voltage_pu,
                regulated_bus=leader.regulated_bus,
            )
        (min_mw, max_mw), (min_mvar, max_mvar) = unit.range_mw, unit.range_mvar
        voltage, base = unit.voltage_pu or case.bus(unit.bus)[7], unit.base_mva or case.base_mva
        row = [unit.bus, mw, mvar, max_mvar, min_mvar, voltage, base, unit.in_service]
        case.add_unit([*row, max_mw, min_mw], unit.name, unit.regulated_bus)


def first_in_each_island(case: Assembly, candidates: Iterable[int]) -> list[int]:
    """Return the first of these buses in each island."""
    position = {number: index for index, number in enumerate(case.buses)}
    ends = [(position[int(row[0])], position[int(row[1])]) for row in case.branch if row[10]]
    start, end = np.array(ends, np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(ends)), (start, end)), shape=(len(position), len(position)))
    island = connected_components(graph, directed=False)[1]
    first: dict[int, int] = {}
    for number in candidates:
        first.setdefault(island[position[number]], number)
    return list(first.values())


def make_references(case: Assembly, numbers: Iterable[int]) -> None:
    for number in numbers:
        case.bus(number)[1] = REFERENCE


def add_injection(case: Assembly, number: int, mva: complex) -> None:
    """Add a fixed injection that is no unit: embedded generation, or load if it draws power."""
    case.add_load(number, -mva)
    if mva.real > 0:
        case.mark_generation(number, mva)


def dc_line(
    ends: tuple[int, int], in_service: bool, sent_mw: float, received_mw: float, limit_mw: float
) -> list[float]:
    """Return MATPOWER's row for a DC line whose converters' reactive power is modelled apart."""
    schedule = [*ends, in_service, sent_mw, received_mw, 0, 0, 1, 1]
    return [*schedule, -limit_mw, limit_mw, 0, 0, 0, 0, sent_mw - received_mw, 0]
