"""Buses, with their loads and shunts."""

from gridfall.grid.data import ISOLATED, PQ
from gridfall.io.cases.assembly import Bus
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.records import Record, Records


def add_buses(case: Builder, records: Records) -> None:
    """Add the buses, and the names of their areas and zones."""
    for bus in records["bus"]:
        bus.required("ibus")
        number = abs(bus.integer("ibus"))
        if number in case.buses:
            raise bus.error("ibus", f"repeats bus {number}")
        add_bus(case, bus, number, _kind(bus))
    for area in records["area"]:
        if name := area.text("arname"):
            case.area_names[area.integer("iarea")] = name
    for zone in records["zone"]:
        if name := zone.text("zoname"):
            case.zone_names[zone.integer("izone")] = name


def add_bus(case: Builder, bus: Record, number: int, kind: int) -> None:
    """Add a bus with a record's data, under this number and type."""
    voltage = bus.number("vm", 1.0), bus.number("va")
    band = bus.number("nvlo", 0.9), bus.number("nvhi", 1.1)
    region = bus.integer("area", 1), bus.integer("zone", 1)
    case.add_bus(Bus(number, kind, bus.number("baskv"), *voltage, *band, *region, bus.text("name")))


def _kind(bus: Record) -> int:
    """PSS/E marks a plant at a reactive limit with -2."""
    kind = abs(bus.integer("ide", PQ))
    if not PQ <= kind <= ISOLATED:
        raise bus.error("ide", f"is {kind}, and a bus's type must be 1 to 4")
    return kind


def add_loads(case: Builder, loads: list[Record]) -> None:
    """Add each load as the constant power that it draws at its bus's stored voltage."""
    voltage_dependent = []
    for load in loads:
        bus = case.bus_of(load)
        power = complex(load.number("pl"), load.number("ql"))
        current = complex(load.number("ip"), load.number("iq"))
        admittance = complex(load.number("yp"), -load.number("yq"))  # YQ > 0 is a capacitor.
        if not load.in_service:
            continue
        if current or admittance:
            voltage = case.voltage_pu(bus)
            power = power + current * voltage + admittance * voltage**2
            voltage_dependent.append(load)
        if load.integer("dgenm"):
            generation = complex(load.number("dgenp"), load.number("dgenq"))
            power -= generation
            case.mark_generation(bus, generation)
        case.add_load(bus, power)
    case.warn(
        voltage_dependent,
        "loads that depend on voltage are taken as constant power at the stored voltage",
    )


def add_shunts(case: Builder, records: Records) -> None:
    """Add fixed and switched shunts, and what older versions have on a bus's own record."""
    for record in records["bus"]:
        if "gl" in record.layout:
            bus = case.bus_of(record)
            case.add_load(bus, complex(record.number("pl"), record.number("ql")))
            case.add_shunt(bus, complex(record.number("gl"), record.number("bl")))
    for shunt in records["fixshunt"]:
        admittance = complex(shunt.number("gl"), shunt.number("bl"))
        case.add_shunt(case.bus_of(shunt), admittance if shunt.in_service else 0)
    for shunt in records["swshunt"]:
        admittance = complex(0, shunt.number("binit"))
        case.add_shunt(case.bus_of(shunt), admittance if shunt.in_service else 0)
