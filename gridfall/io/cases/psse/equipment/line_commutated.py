"""Line-commutated DC lines with two terminals or more, at their scheduled operating point.

Voltages are in kV, currents in kA and resistances in ohms, so powers are in MW.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.records import Record, Records

_BLOCKED, _POWER, _CURRENT = 0, 1, 2  # values of MDC
_BRIDGE_GAIN = 3 * math.sqrt(2) / math.pi  # a bridge's DC voltage with no load, per AC volt
_SHORTEST_LINK_OHM = 1e-4  # stands for a link with no resistance
_ANGLE_MARGIN_DEG = 5.0  # A solved case's angle may pass its maximum by a tap step or two.
_ITERATIONS = 50  # Each cuts the error by the share of the voltage that the links drop.


class Converter(NamedTuple):
    """The fields of a converter's data, which differ between the kinds of record."""

    bus: str
    bridges: str
    max_angle: str
    min_angle: str
    resistance: str
    reactance: str
    base_kv: str
    ratio: str
    tap: str


_STEMS = "ip nb anmx anmn rc xc ebas tr tap".split()
_RECTIFIER = Converter(*(stem + "r" for stem in _STEMS))
_INVERTER = Converter(*(stem + "i" for stem in _STEMS))
_TERMINAL = Converter(*"ib nbrdg angmx angmn rc xc ebas tr tap".split())


def add_two_terminal_lines(case: Builder, lines: list[Record]) -> None:
    """Add each line's transfer, and the reactive power that its converters draw."""
    for line in lines:
        start, end = case.bus_of(line, "ipr"), case.bus_of(line, "ipi")
        mode = line.code("mdc", range(3), _BLOCKED)
        if mode == _BLOCKED:
            case.add_dc_line((start, end), (0.0, 0.0), in_service=False)
            continue
        current = _scheduled_current(line, mode)
        inverter_kv = line.number("vschd") - line.number("rcomp") * current
        rectifier_kv = inverter_kv + line.number("rdc") * current
        if current and min(inverter_kv, rectifier_kv) <= 0:
            raise line.error("vschd", "leaves a converter with no DC voltage")
        sent = _draw(case, line, _RECTIFIER, rectifier_kv, current)
        received = -_draw(case, line, _INVERTER, inverter_kv, -current)
        case.add_dc_line((start, end), (sent, received), in_service=True)
    running = [line for line in lines if line.integer("mdc")]
    case.warn(running, "DC converters draw the reactive power of the stored operating point")
    case.warn(
        [line for line in running if line.number("xcapr") or line.number("xcapi")],
        "commutating capacitors (XCAP) are not modelled, so that reactive power is too high",
    )


def _scheduled_current(line: Record, mode: int) -> float:
    """VSCHD holds at RCOMP ohms from the inverter. A negative power is the inverter's."""
    setting, scheduled_kv = line.number("setvl"), line.number("vschd")
    if mode == _CURRENT:
        return abs(setting) / 1000
    if not setting:
        return 0.0
    resistance = -line.number("rcomp")
    if setting > 0:
        resistance += line.number("rdc")
    return current_for(line, "setvl", abs(setting), scheduled_kv, resistance)


def current_for(record: Record, name: str, mw: float, kv: float, ohms: float) -> float:
    """Return the current I at which (kv + ohms I) I = mw. `name` is the field that asks for it."""
    discriminant = kv * kv + 4 * ohms * mw
    if kv <= 0 or discriminant < 0:
        raise record.error(name, f"asks for more than the DC line can carry at {kv:g} kV")
    return 2 * mw / (kv + math.sqrt(discriminant))


def _draw(case: Builder, record: Record, fields: Converter, dc_kv: float, current: float) -> float:
    """Add a converter's reactive power, and return the MW that it draws. Inverters' I is < 0."""
    bus = case.bus_of(record, fields.bus)
    bridges = max(record.integer(fields.bridges), 1)
    # The DC voltage behind the resistance of the converter's transformers.
    inner_kv = dc_kv + 2 * bridges * record.number(fields.resistance) * current
    mw = inner_kv * current
    if mw:
        bridge_kv = abs(inner_kv) / bridges
        tan_phi = _tan_phi(record, fields, case.voltage_pu(bus), bridge_kv, abs(current))
        case.draw_mvar(bus, abs(mw) * tan_phi)
    return mw


def _tan_phi(
    record: Record, fields: Converter, voltage_pu: float, bridge_kv: float, current: float
) -> float:
    """A converter's Mvar per MW, from a bridge's firing or extinction angle a and its overlap u.

    The bridge's voltage is V0 cos(a) - drop, which is also V0 cos(a + u) + drop. Then
    tan(phi) = (2u + sin(2a) - sin(2a + 2u)) / (cos(2a) - cos(2a + 2u)).
    """
    drop = 3 / math.pi * abs(record.number(fields.reactance)) * current
    winding_kv = voltage_pu * record.number(fields.base_kv) * record.number(fields.ratio, 1.0)
    no_load_kv = _BRIDGE_GAIN * winding_kv / (record.number(fields.tap) or 1.0)
    angle_deg = 0.0
    if no_load_kv > bridge_kv + drop:
        angle_deg = math.degrees(math.acos((bridge_kv + drop) / no_load_kv))

    # Where the stored tap puts the angle outside its range, the tap changer would bring it back.
    highest_deg = record.number(fields.max_angle) or 90.0
    if angle_deg > highest_deg + _ANGLE_MARGIN_DEG:
        angle_deg = highest_deg
    start = math.radians(max(angle_deg, record.number(fields.min_angle)))
    end = math.acos(max(math.cos(start) * (bridge_kv - drop) / (bridge_kv + drop), -1.0))
    if math.isclose(start, end, abs_tol=1e-6):
        return math.tan(start)
    reactive = 2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)
    return reactive / (math.cos(2 * start) - math.cos(2 * end))


def add_multi_terminal_lines(case: Builder, records: Records) -> None:
    """Add a transfer from each converter to the one that holds the DC voltage of its pole."""
    parts: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for section in ("ntermdcconv", "ntermdcbus", "ntermdclink"):
        for record in records[section]:
            parts[section, record.text("name")].append(record)
    for line in records["ntermdc"]:
        if line.code("mdc", range(3), _BLOCKED) == _BLOCKED:
            case.warn([line], "the multi-terminal DC line is blocked, so is left out")
            continue
        name = line.text("name")
        buses, links = parts["ntermdcbus", name], parts["ntermdclink", name]
        converters = parts["ntermdcconv", name]
        positive = [each for each in converters if each.integer("cnvcod", 1) >= 0]
        negative = [each for each in converters if each.integer("cnvcod", 1) < 0]
        for holder, pole in (("vconv", positive), ("vconvn", negative)):
            if pole:
                _add_pole(case, line, holder, pole, buses, links)
        case.warn(
            [bus for bus in buses if bus.integer("idc2") or bus.number("rgrnd")],
            "a multi-terminal DC line's return path (IDC2, RGRND) is taken as a perfect earth",
        )


def _add_pole(
    case: Builder,
    line: Record,
    holder_field: str,
    converters: list[Record],
    buses: list[Record],
    links: list[Record],
) -> None:
    """Solve a pole's DC voltages. The converter that `holder_field` names holds its own."""
    ac_buses = [converter.integer("ib") for converter in converters]
    if line.integer(holder_field) not in ac_buses:
        raise line.error(holder_field, "names no converter of the line")
    holder = ac_buses.index(line.integer(holder_field))
    held_kv = abs(converters[holder].number("setvl"))
    if not held_kv:
        raise converters[holder].error("setvl", "must give the DC voltage")
    setting = np.array([converter.number("setvl") for converter in converters])
    setting[holder] = 0
    resistance = _resistances(converters, holder, buses, links)

    kv = np.full(len(converters), held_kv)
    for _ in range(_ITERATIONS):
        current = setting / kv if line.integer("mdc") == _POWER else setting / 1000
        previous, kv = kv, held_kv + resistance @ current
    if not np.allclose(kv, previous) or (kv <= 0).any():
        raise InputError(f"{line.place}: the DC line cannot carry its schedule at {held_kv:g} kV")

    total = float(current.sum())
    held_mw = _draw(case, converters[holder], _TERMINAL, held_kv, -total)
    mw_per_ka = -held_mw / total if total else held_kv
    end = case.bus_of(converters[holder], "ib")
    for place, converter in enumerate(converters):
        if place != holder:
            sent = _draw(case, converter, _TERMINAL, kv[place], current[place])
            mw = sent, mw_per_ka * current[place]
            case.add_dc_line((case.bus_of(converter, "ib"), end), mw, in_service=True)


def _resistances(
    converters: list[Record], holder: int, buses: list[Record], links: list[Record]
) -> Floats:
    """How far each converter's voltage rises over the holder's, per kA that each feeds in."""
    position = {bus.integer("idc"): place for place, bus in enumerate(buses)}
    of_ac_bus = {bus.integer("ib"): place for place, bus in enumerate(buses)}
    conductance = np.zeros((len(buses), len(buses)))
    for link in links:
        ends = []
        for field in ("idc", "jdc"):
            if abs(link.integer(field)) not in position:
                raise link.error(field, "names no DC bus of the line")
            ends.append(position[abs(link.integer(field))])
        siemens = 1 / max(link.number("rdc"), _SHORTEST_LINK_OHM)
        conductance[np.ix_(ends, ends)] += siemens * np.array([[1, -1], [-1, 1]])
    at = []
    for converter in converters:
        if converter.integer("ib") not in of_ac_bus:
            raise converter.error("ib", "is at no DC bus of the line")
        at.append(of_ac_bus[converter.integer("ib")])
    conductance[at[holder], :] = conductance[:, at[holder]] = 0
    return np.asarray(np.linalg.pinv(conductance)[np.ix_(at, at)])
