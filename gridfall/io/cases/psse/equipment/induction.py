"""Induction machines, as the constant power that their circuit draws at the stored voltage."""

import numpy as np

from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.records import Record

_MECHANICAL = 1  # the value of PCODE where PSET is the shaft's power; with 2 it is the bus's
_OPEN_CAGE = 999.0  # pu: PSS/E's default for a cage's R and X
_DEFAULT_XM = 2.5  # pu: PSS/E's default for the magnetising reactance
# Per unit of the machine's rating: a usual single-cage motor, with a power factor near 0.87.
_TYPICAL = {"ra": 0.03, "xa": 0.09, "xm": 2.8, "r1": 0.025, "x1": 0.11}
_SLIPS = np.append(0, np.geomspace(1e-6, 1, 2000))  # 0.7% apart, to interpolate between


def add_induction_machines(case: Builder, machines: list[Record]) -> None:
    """Add motors as loads, and generators as embedded generation."""
    running, typical, stalled = [], [], []
    for machine in machines:
        bus = case.bus_of(machine)
        if not machine.in_service:
            continue
        running.append(machine)
        if not _has_circuit(machine):
            typical.append(machine)
        rated_kv, base_kv = machine.number("ratekv"), case.buses[bus].base_kv
        voltage = case.voltage_pu(bus) * (base_kv / rated_kv if rated_kv and base_kv else 1)
        rating = machine.number("mbase") or case.base_mva
        drawn, stalls = _drawn_pu(machine, voltage, machine.number("pset") / rating)
        if stalls:
            stalled.append(machine)
        case.add_injection(bus, -rating * drawn)
    case.warn(running, "induction machines are taken as constant power at the stored voltage")
    case.warn(typical, "an induction machine has no circuit data, so takes typical ones")
    case.warn(stalled, "an induction machine's PSET is past its peak, so it runs at the peak")


def _has_circuit(machine: Record) -> bool:
    return 0 < machine.number("r1") < _OPEN_CAGE


def _drawn_pu(machine: Record, voltage: float, setting: float) -> tuple[complex, bool]:
    """The power at the slip that gives the setting, and whether no stable slip does.

    The circuit is the stator's RA + jXA, then XM across the air gap, then X3 in series with one or
    two cages R / slip + jX. `cages`, `rotor` and `gap` are admittances, each at every slip.
    """
    circuit = {"ra": 0.0, "xa": 0.0, "xm": _DEFAULT_XM, "x3": 0.0}
    circuit |= dict.fromkeys(("r1", "x1", "r2", "x2"), _OPEN_CAGE)
    if _has_circuit(machine):
        circuit = {name: machine.number(name, default) for name, default in circuit.items()}
    else:
        circuit |= _TYPICAL

    sign = 1 if setting >= 0 else -1
    slip = sign * _SLIPS
    cages = slip / (circuit["r1"] + 1j * slip * circuit["x1"])
    if 0 < circuit["r2"] < _OPEN_CAGE:
        cages += slip / (circuit["r2"] + 1j * slip * circuit["x2"])
    rotor = cages / (1 + 1j * circuit["x3"] * cages)
    gap = rotor + 1 / (1j * (circuit["xm"] or _DEFAULT_XM))
    gap_voltage = voltage / (1 + complex(circuit["ra"], circuit["xa"]) * gap)
    drawn = voltage * np.conj(gap * gap_voltage)
    shaft = (1 - slip) * np.abs(gap_voltage) ** 2 * rotor.real

    power = sign * (shaft if machine.integer("pcode", _MECHANICAL) == _MECHANICAL else drawn.real)
    stable = slice(int(np.argmax(power)) + 1)
    wanted = abs(setting)
    return complex(np.interp(wanted, power[stable], drawn[stable])), bool(wanted > power.max())
