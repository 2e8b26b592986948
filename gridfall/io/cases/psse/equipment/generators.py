"""Generators, with their limits and the buses that they regulate."""

import math

from gridfall.grid.data import ISOLATED, PQ, PV
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.records import Record

NO_LIMIT = 9999.0  # MW or Mvar: PSS/E's default for a limit
_WITHIN_POWER_FACTOR, _AT_POWER_FACTOR, _INFEED = 2, 3, 4  # values of WMOD


def add_units(case: Builder, units: list[Record]) -> None:
    """Add the generators in their order."""
    reversed_mw, reversed_mvar, unknown_target, at_load_bus = [], [], [], []
    fixed_buses, regulating_buses = set(), set()
    for unit in units:
        bus, running = case.bus_of(unit), unit.in_service
        min_mw, max_mw = unit.number("pb", -NO_LIMIT), unit.number("pt", NO_LIMIT)
        min_mvar, max_mvar = _reactive_limits(unit)
        if running and min_mw > max_mw:
            min_mw, max_mw = max_mw, min_mw
            reversed_mw.append(unit)
        if running and min_mvar > max_mvar:
            min_mvar, max_mvar = max_mvar, min_mvar
            reversed_mvar.append(unit)

        mvar = unit.number("qg")
        if unit.integer("wmod") >= _WITHIN_POWER_FACTOR and min_mvar == max_mvar:
            mvar = max_mvar
            fixed_buses.add(bus)
        elif running:
            regulating_buses.add(bus)
        target = abs(unit.integer("ireg"))
        if running and target and target not in case.buses:
            unknown_target.append(unit)
        if running and case.kind(bus) == PQ:
            at_load_bus.append(unit)
        is_remote = target and case.kind(bus) in (PV, ISOLATED) and case.can_be_regulated(target)

        output = [unit.number("pg"), mvar, max_mvar, min_mvar, unit.number("vs", 1.0)]
        case.add_unit(
            [bus, *output, unit.number("mbase", case.base_mva), running, max_mw, min_mw],
            name=unit.text("machid", "1"),
            regulated_bus=target if is_remote else None,
            share=unit.number("rmpct", 100.0),
        )
        case.source_reactance_pu.append(max(unit.number("zx", 1.0), 0.0))

    for bus in fixed_buses - regulating_buses:
        if case.kind(bus) == PV:
            case.set_kind(bus, PQ)
    case.warn(reversed_mw, "a unit's Pmin (PB) is above its Pmax (PT), so the two are swapped")
    case.warn(reversed_mvar, "a unit's Qmin (QB) is above its Qmax (QT), so the two are swapped")
    case.warn(unknown_target, "a unit regulates an unknown bus (IREG), so holds its own instead")
    case.warn(at_load_bus, "a unit runs at a load bus (type 1), so it holds no voltage")


def _reactive_limits(unit: Record) -> tuple[float, float]:
    """A wind or solar unit's follow from its output and its power factor."""
    mode = unit.code("wmod", range(5), 0)
    if mode < _WITHIN_POWER_FACTOR:
        return unit.number("qb", -NO_LIMIT), unit.number("qt", NO_LIMIT)
    if mode == _INFEED:
        return unit.number("qg"), unit.number("qg")
    mvar = unit.number("pg") * mvar_per_mw(unit, "wpf")
    if mode == _AT_POWER_FACTOR:
        return mvar, mvar
    return -abs(mvar), abs(mvar)


def mvar_per_mw(record: Record, name: str) -> float:
    """Return tan φ for a field with a power factor, with that field's sign. 0 stands for 1."""
    power_factor = record.number(name) or 1.0
    if abs(power_factor) > 1:
        raise record.error(name, f"is {power_factor:g}, and a power factor must be -1 to 1")
    return math.sqrt(1 - power_factor**2) / power_factor
