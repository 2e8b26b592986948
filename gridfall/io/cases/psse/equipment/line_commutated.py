"""Line-commutated DC lines with two terminals or more, at their scheduled operating point.

Voltages are in kV, currents in kA and resistances in ohms, so powers are in MW.
"""

import math
from collections import defaultdict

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
# A converter's fields go by a two-terminal line's names, which end in r or i. That of a
# multi-terminal line has no ending, and other names for these.
_RECTIFIER, _INVERTER, _TERMINAL = "r", "i", ""
_TERMINAL_FIELDS = {"ip": "ib", "nb": "nbrdg", "anmx": "angmx", "anmn": "angmn"}

Parts = dict[str, list[Record]]  # of one multi-terminal line, by section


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


def _field(name: str, end: str) -> str:
    return _TERMINAL_FIELDS.get(name, name) if end == _TERMINAL else name + end


def _draw(case: Builder, record: Record, end: str, dc_kv: float, current: float) -> float:
    """Add a converter's reactive power, and return the MW that it draws. Inverters' I is < 0."""
    bus = case.bus_of(record, _field("ip", end))
    bridges = max(record.integer(_field("nb", end)), 1)
    # The DC voltage behind the resistance of the converter's transformers.
    inner_kv = dc_kv + 2 * bridges * record.number(f"rc{end}") * current
    mw = inner_kv * current
    if mw:
        bridge_kv = abs(inner_kv) / bridges
        tan_phi = _tan_phi(record, end, case.voltage_pu(bus), bridge_kv, abs(current))
        case.draw_mvar(bus, abs(mw) * tan_phi)
    return mw


def _tan_phi(
    record: Record, end: str, voltage_pu: float, bridge_kv: float, current: float
) -> float:
    """A converter's Mvar per MW, from a bridge's firing or extinction angle a and its overlap u.

    The bridge's voltage is V0 cos(a) - drop, which is also V0 cos(a + u) + drop. Then
    tan(phi) = (2u + sin(2a) - sin(2a + 2u)) / (cos(2a) - cos(2a + 2u)).
    """
    drop = 3 / math.pi * abs(record.number(f"xc{end}")) * current
    winding_kv = voltage_pu * record.number(f"ebas{end}") * record.number(f"tr{end}", 1.0)
    no_load_kv = _BRIDGE_GAIN * winding_kv / (record.number(f"tap{end}") or 1.0)
    angle_deg = 0.0
    if no_load_kv > bridge_kv + drop:
        angle_deg = math.degrees(math.acos((bridge_kv + drop) / no_load_kv))

    # Where the stored tap puts the angle outside its range, the tap changer would bring it back.
    highest_deg = record.number(_field("anmx", end)) or 90.0
    if angle_deg > highest_deg + _ANGLE_MARGIN_DEG:
        angle_deg = highest_deg
    a = math.radians(max(angle_deg, record.number(_field("anmn", end))))
    a_plus_u = math.acos(max(math.cos(a) * (bridge_kv - drop) / (bridge_kv + drop), -1.0))
    if math.isclose(a, a_plus_u, abs_tol=1e-6):  # With no overlap the formula is 0 / 0.
        return math.tan(a)
    reactive = 2 * (a_plus_u - a) + math.sin(2 * a) - math.sin(2 * a_plus_u)
    return reactive / (math.cos(2 * a) - math.cos(2 * a_plus_u))


def add_multi_terminal_lines(case: Builder, records: Records) -> None:
    """Add a transfer from each converter to the one that holds the DC voltage of its pole."""
    parts_of: dict[str, Parts] = defaultdict(lambda: defaultdict(list))
    for section in ("ntermdcconv", "ntermdcbus", "ntermdclink"):
        for record in records[section]:
            parts_of[record.text("name")][section].append(record)
    for line in records["ntermdc"]:
        if line.code("mdc", range(3), _BLOCKED) == _BLOCKED:
            case.warn([line], "the multi-terminal DC line is blocked, so is left out")
            continue
        parts = parts_of[line.text("name")]
        positive = [each for each in parts["ntermdcconv"] if each.integer("cnvcod", 1) >= 0]
        negative = [each for each in parts["ntermdcconv"] if each.integer("cnvcod", 1) < 0]
        for holder, pole in (("vconv", positive), ("vconvn", negative)):
            if pole:
                _add_pole(case, line, holder, pole, parts)
        case.warn(
            [bus for bus in parts["ntermdcbus"] if bus.integer("idc2") or bus.number("rgrnd")],
            "a multi-terminal DC line's return path (IDC2, RGRND) is taken as a perfect earth",
        )


def _add_pole(case: Builder, line: Record, field: str, pole: list[Record], parts: Parts) -> None:
    """Solve the DC voltages of a pole's converters. The one that `field` names holds its own."""
    ac_buses = [converter.integer("ib") for converter in pole]
    if line.integer(field) not in ac_buses:
        raise line.error(field, "names no converter of the line")
    holder = ac_buses.index(line.integer(field))
    held_kv = abs(pole[holder].number("setvl"))
    if not held_kv:
        raise pole[holder].error("setvl", "must give the DC voltage")
    setting = np.array([converter.number("setvl") for converter in pole])
    setting[holder] = 0
    resistance = _resistances(pole, holder, parts)

    kv = np.full(len(pole), held_kv)
    for _ in range(_ITERATIONS):
        current = setting / kv if line.integer("mdc") == _POWER else setting / 1000
        previous, kv = kv, held_kv + resistance @ current
    if not np.allclose(kv, previous) or (kv <= 0).any():
        raise InputError(f"{line.place}: the DC line cannot carry its schedule at {held_kv:g} kV")

    total = float(current.sum())
    held_mw = _draw(case, pole[holder], _TERMINAL, held_kv, -total)
    mw_per_ka = -held_mw / total if total else held_kv
    end = case.bus_of(pole[holder], "ib")
    for place, converter in enumerate(pole):
        if place != holder:
            sent = _draw(case, converter, _TERMINAL, kv[place], current[place])
            mw = sent, mw_per_ka * current[place]
            case.add_dc_line((case.bus_of(converter, "ib"), end), mw, in_service=True)


def _resistances(pole: list[Record], holder: int, parts: Parts) -> Floats:
    """How far each converter's voltage rises over the holder's, per kA that each feeds in."""
    buses = parts["ntermdcbus"]
    position = {bus.integer("idc"): place for place, bus in enumerate(buses)}
    of_ac_bus = {bus.integer("ib"): place for place, bus in enumerate(buses)}
    conductance = np.zeros((len(buses), len(buses)))
    for link in parts["ntermdclink"]:
        ends = []
        for field in ("idc", "jdc"):
            if abs(link.integer(field)) not in position:
                raise link.error(field, "names no DC bus of the line")
            ends.append(position[abs(link.integer(field))])
        siemens = 1 / max(link.number("rdc"), _SHORTEST_LINK_OHM)
        conductance[np.ix_(ends, ends)] += siemens * np.array([[1, -1], [-1, 1]])
    at = []
    for converter in pole:
        if converter.integer("ib") not in of_ac_bus:
            raise converter.error("ib", "is at no DC bus of the line")
        at.append(of_ac_bus[converter.integer("ib")])
    conductance[at[holder], :] = conductance[:, at[holder]] = 0
    return np.asarray(np.linalg.pinv(conductance)[np.ix_(at, at)])
