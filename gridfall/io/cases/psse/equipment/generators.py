"""Units: generators, and the STATCOMs and VSC converters that stand as units to hold a voltage."""

import math

from gridfall.grid.data import ISOLATED, PQ, PV
from gridfall.grid.rows import row_of
from gridfall.io.cases.assembly import Unit
from gridfall.io.cases.matrices import USUAL_SHARE
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.records import Record

Regulator = tuple[Record, Unit]  # a device's record, and the unit of 0 MW that may stand for it

NO_LIMIT = 9999.0  # MW or Mvar: PSS/E's default for a limit
_WITHIN_POWER_FACTOR, _AT_POWER_FACTOR, _INFEED = 2, 3, 4  # values of WMOD


def add_units(case: Builder, records: list[Record]) -> None:
    """Add the generators in their order."""
    reversed_mw, reversed_mvar, unknown_target, at_load_bus = [], [], [], []
    fixed_buses, regulating_buses = set(), set()
    for record in records:
        bus = case.bus_of(record)
        running = record.in_service
        min_mw, max_mw = record.number("pb", -NO_LIMIT), record.number("pt", NO_LIMIT)
        min_mvar, max_mvar = _reactive_limits(record)
        if running and min_mw > max_mw:
            min_mw, max_mw = max_mw, min_mw
            reversed_mw.append(record)
        if running and min_mvar > max_mvar:
            min_mvar, max_mvar = max_mvar, min_mvar
            reversed_mvar.append(record)

        mvar = record.number("qg")
        if record.integer("wmod") >= _WITHIN_POWER_FACTOR and min_mvar == max_mvar:
            mvar = max_mvar
            fixed_buses.add(bus)
        elif running:
            regulating_buses.add(bus)
        target = abs(record.integer("ireg"))
        if running and target and target not in case.buses:
            unknown_target.append(record)
        kind = case.buses[bus].kind
        if running and kind == PQ:
            at_load_bus.append(record)

        output = complex(record.number("pg"), mvar)
        unit = Unit(bus, output, (min_mw, max_mw), (min_mvar, max_mvar), running)
        unit.voltage_pu = record.number("vs", 1.0)
        unit.base_mva = record.number("mbase", case.base_mva)
        unit.name = record.text("machid", "1")
        unit.share = record.number("rmpct", USUAL_SHARE)
        if kind in (PV, ISOLATED):
            unit.regulated_bus = case.regulated_bus(target)
        unit.source_reactance_pu = max(record.number("zx", 1.0), 0.0)
        case.units.append(unit)

    for bus in fixed_buses - regulating_buses:
        if case.buses[bus].kind == PV:
            case.buses[bus].kind = PQ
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


def regulator(
    record: Record, name: str, bus: int, limits_mvar: tuple[float, float], fields: tuple[str, ...]
) -> Regulator:
    """Return a device whose `fields` give its set point, the bus that it regulates, and its share.

    The name must differ from the IDs of its bus's units.
    """
    set_point, target, share = fields
    unit = Unit(bus, 0j, (0, 0), (min(limits_mvar), max(limits_mvar)), name=name)
    unit.voltage_pu = record.number(set_point, 1.0)
    unit.regulated_bus = record.integer(target)
    unit.share = record.number(share, USUAL_SHARE)
    return record, unit


def add_regulators(case: Builder, regulators: list[Regulator]) -> None:
    """Add them after the file's units, so that those keep their rows."""
    if not regulators:
        return
    first_row = row_of(len(case.units))
    island = case.islands()
    supplied = {island[unit.bus] for unit in case.units if unit.in_service}
    added, unused = [], []
    for record, unit in regulators:
        # A unit would make an island seem to supply itself. There a DC line holds the voltage.
        if island[unit.bus] not in supplied:
            unused.append(record)
            continue
        if case.buses[unit.bus].kind == PQ:
            case.buses[unit.bus].kind = PV
        unit.base_mva = case.base_mva
        unit.regulated_bus = case.regulated_bus(unit.regulated_bus or 0)
        case.units.append(unit)
        added.append(record)
    devices = "STATCOMs and VSC converters that hold a voltage"
    case.warn(added, f"{devices} are units with no active power, from generator {first_row}")
    case.warn(
        unused,
        "a STATCOM or VSC converter is in an island with no unit, so its set point is not used",
    )
