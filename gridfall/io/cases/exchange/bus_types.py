"""Bus types for formats that say of each unit, not of each bus, whether it holds a voltage."""

from collections.abc import Iterable

from gridfall.grid.data import PQ, PV, REFERENCE
from gridfall.io.cases.assembly import Assembly, Unit


def assign_pv_buses(case: Assembly) -> None:
    """Make a PV bus of each bus where a unit holds a voltage, and give every unit a set point."""
    leaders: dict[int, Unit] = {}  # by bus: the first unit that holds a voltage
    for unit in case.units:
        if unit.in_service and unit.holds_voltage:
            leaders.setdefault(unit.bus, unit)
    for unit in case.units:
        bus, leader = case.bus(unit.bus), leaders.get(unit.bus)
        if leader and bus.kind == PQ:
            bus.kind = PV
        if leader and not unit.holds_voltage:
            # At a PV bus, only its limits can keep a unit out of the voltage control.
            unit.range_mvar = unit.output_mva.imag, unit.output_mva.imag
            unit.voltage_pu, unit.regulated_bus = leader.voltage_pu, leader.regulated_bus
        if not unit.voltage_pu or not (leader or unit.holds_voltage):
            unit.voltage_pu = bus.voltage_pu


def assign_references(case: Assembly, candidates: Iterable[int]) -> list[int]:
    """Make the first of these buses in each island its reference, and return those."""
    island = case.islands()
    first: dict[int, int] = {}
    for number in candidates:
        if first.setdefault(island[number], number) == number:
            case.bus(number).kind = REFERENCE
    return list(first.values())
