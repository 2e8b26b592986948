"""FACTS devices: a shunt element that holds a voltage, and perhaps a series element."""

import cmath
import math

from gridfall.io.cases.assembly import Branch
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.equipment.branches import SWITCH_REACTANCE_PU, add_branch
from gridfall.io.cases.psse.equipment.generators import NO_LIMIT, Regulator, regulator
from gridfall.io.cases.psse.records import Record

_OUT, _BYPASSED, _FIXED_IMPEDANCE = 0, 2, 3  # values of MODE
_HOLDS_FLOW = (1, 5, 6)  # a UPFC, and the two halves of an interline controller
_HAS_SHUNT = range(1, 5)  # An interline controller has none.


def add_facts(case: Builder, devices: list[Record]) -> list[Regulator]:
    """Add the series elements, and return the shunt elements."""
    regulators, holding_flow, holding_voltage = [], [], []
    for device in devices:
        bus = case.bus_of(device)
        mode = device.code("mode", range(9), 1)
        if mode == _OUT:
            continue
        bridge_mw = 0.0
        if device.integer("jbus") and mode in _HOLDS_FLOW:
            bridge_mw = _add_held_flow(case, device)
            holding_flow.append(device)
        elif device.integer("jbus"):
            _add_impedance(case, device, mode)
            if mode not in (_BYPASSED, _FIXED_IMPEDANCE):
                holding_voltage.append(device)
        if mode in _HAS_SHUNT and device.number("shmx", NO_LIMIT):
            regulators.append(_shunt_element(case, device, bus, bridge_mw))
    case.warn(holding_flow, "a series FACTS device that holds its flow is taken as a DC line")
    case.warn(holding_voltage, "a FACTS device's series voltage is not modelled, so it is bypassed")
    return regulators


def _shunt_element(case: Builder, device: Record, bus: int, bridge_mw: float) -> Regulator:
    """SHMX limits its current, in MVA at 1 pu. Some of that carries the series element's MW."""
    mva = device.number("shmx", NO_LIMIT) * case.voltage_pu(bus)
    mvar = math.sqrt(max(mva * mva - bridge_mw * bridge_mw, 0))
    name = f"FACTS {device.text('name')}"
    return regulator(device, name, bus, (-mvar, mvar), ("vset", "fcreg", "rmpct"))


def _add_impedance(case: Builder, device: Record, mode: int) -> None:
    impedance = complex(0, SWITCH_REACTANCE_PU)
    if mode == _FIXED_IMPEDANCE:
        impedance = complex(device.number("set1"), device.number("set2"))
    add_branch(case, device, Branch(impedance))


def _add_held_flow(case: Builder, device: Record) -> float:
    """PDES and QDES arrive at the far bus, and the same current leaves the near one.

    Returns the MW that the series element exchanges with the shunt element.
    """
    start, end = case.bus_of(device), case.bus_of(device, "jbus")
    near = cmath.rect(case.voltage_pu(start), math.radians(case.buses[start].angle_deg))
    far = cmath.rect(case.voltage_pu(end), math.radians(case.buses[end].angle_deg))
    arriving = complex(device.number("pdes"), device.number("qdes"))
    leaving = arriving * near / far
    case.add_dc_line((start, end), (arriving.real, arriving.real), in_service=True)
    case.draw_mvar(start, leaving.imag)
    case.draw_mvar(end, -arriving.imag)
    return leaving.real - arriving.real
