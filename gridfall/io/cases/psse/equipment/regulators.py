"""STATCOMs and VSC converters that hold a voltage. Each becomes a unit with no active power."""

from gridfall.grid.data import PQ, PV
from gridfall.io.cases.assembly import Unit
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.records import Record

Regulator = tuple[Record, Unit]  # a device's record, and the unit that may stand for it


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
    unit.share = record.number(share, 100.0)
    return record, unit


def add_regulators(case: Builder, regulators: list[Regulator]) -> None:
    """Add them after the file's units, so that those keep their rows."""
    if not regulators:
        return
    first_row = len(case.units) + 1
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
