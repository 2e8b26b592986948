"""Each unit's machine and governor on the system's base, in equilibrium with a power flow."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Floats
from gridfall.cascade.ac.ac_grid import AcState
from gridfall.grid.fuels import fuel_kinds
from gridfall.options import DynamicOptions
from gridfall.options.simulators import Machine

_POWER_FACTOR = 0.9  # gives a typical machine's rating from its Pmax
_INFINITE_BUS_S = 1e7
# An unlimited source's rating, in the grid's whole power. Losing all of that moves its frequency by
# under 1%, short of any relay, even if the source cannot absorb.
_UNLIMITED_RATING = 100
# A DC line's converter holds up an island as a stiff machine with a quick valve: of this rating, in
# its transfer, and with these round figures.
_CONVERTER_RATING = 5
_CONVERTER_INERTIA_S, _CONVERTER_REACTANCE_PU, _CONVERTER_DROOP_PU = 4.0, 0.3, 0.05
_CONVERTER_VALVE_S = 0.1


class Machines(NamedTuple):
    """Per unit, by generator and then by DC line. A source behind an inverter has no inertia."""

    inertia: Floats  # M = 2H
    damping: Floats
    reactance: Floats
    gain: Floats  # 1 / R
    valve_s: Floats
    lead_s: Floats
    lag_s: Floats
    turbine_damping: Floats
    lowest: Floats  # of the valve
    highest: Floats
    power: Complexes  # at the start, as are the next three
    emf: Floats
    angle: Floats
    terminal: Floats


def machines_at(base: AcState, options: DynamicOptions) -> Machines:
    pairs = zip(_generators(base, options), _converters(base), strict=True)
    return Machines._make(np.concatenate(pair) for pair in pairs)


def _generators(base: AcState, options: DynamicOptions) -> Machines:
    ac, units = base.ac, base.ac.grid.generators
    power = _unit_power(base)
    typical = options.typical_machines()
    values = np.array([typical[kind] for kind in fuel_kinds(ac.grid)], float)
    values = values.reshape(-1, len(Machine._fields))
    reach = np.nan_to_num(np.abs(units.max_mvar), posinf=0) * (units.max_mw == 0)  # a condenser's
    rating = np.maximum.reduce([ac.capacity / _POWER_FACTOR, np.abs(power), reach, 1 + 0 * reach])
    values[(units.max_mw <= 0) & (units.min_mw < 0), 0] = 0  # A dispatchable load has no rotor.
    rating[units.unlimited] = rating[units.unlimited].clip(_UNLIMITED_RATING * ac.whole_mw)
    absorbs = (units.min_mw / rating).clip(-1, 0)
    values[units.unlimited, Machine._fields.index("valve_min_pu")] = absorbs[units.unlimited]
    if (given := ac.grid.machines) is not None:
        values = np.where(np.isnan(given), values, given)
        rating = np.where(~np.isnan(given[:, 0]) & (units.base_mva > 0), units.base_mva, rating)
    m, size = Machine._make(values.T), rating / ac.grid.base_mva
    power = power / ac.grid.base_mva
    reactance, voltage = m.reactance_pu / size, base.voltage[ac.unit_bus]
    emf = voltage + 1j * reactance * np.conj(power / voltage)
    highest = np.minimum(m.valve_max_pu * size, units.max_mw / ac.grid.base_mva)
    return Machines(
        inertia=2 * np.minimum(m.inertia_s, _INFINITE_BUS_S) * size,
        damping=m.damping_pu * size,
        reactance=reactance,
        gain=np.divide(size, m.droop_pu, out=np.zeros(len(size)), where=m.droop_pu > 0),
        valve_s=np.ascontiguousarray(m.valve_s),
        lead_s=np.ascontiguousarray(m.lead_s),
        lag_s=np.ascontiguousarray(m.lag_s),
        turbine_damping=m.turbine_damping_pu * size,
        lowest=np.minimum(m.valve_min_pu * size, power.real),
        highest=np.maximum(highest, power.real),
        power=power,
        emf=np.abs(emf),
        angle=np.angle(emf),
        terminal=np.abs(voltage),
    )


def _converters(base: AcState) -> Machines:
    """The receiving end of each DC line. It acts as a machine only in an island with no rotor."""
    ac, infeeds, lines = base.ac, base.ac.dc.network.infeeds, len(base.state.transfer)
    bus, schedule = infeeds.bus[:lines], infeeds.mw[:lines] / ac.grid.base_mva
    # In the power flow, a converter that is a reference makes reactive power.
    holds = np.isin(bus, base.converter_buses())
    mvar = holds * (base.power + base.net_load).imag[bus] / np.bincount(bus)[bus]
    power = (schedule * base.state.infeed[:lines]).astype(complex) + 1j * mvar / ac.grid.base_mva
    size = _CONVERTER_RATING * np.maximum(np.abs(power), 1 / ac.grid.base_mva)
    reactance, voltage = _CONVERTER_REACTANCE_PU / size, base.voltage[bus]
    emf = voltage + 1j * reactance * np.conj(power / voltage)
    none = np.zeros(lines)
    return Machines(
        inertia=2 * _CONVERTER_INERTIA_S * size,
        damping=none,
        reactance=reactance,
        gain=size / _CONVERTER_DROOP_PU,
        valve_s=np.full(lines, _CONVERTER_VALVE_S),
        lead_s=none,
        lag_s=none,
        turbine_damping=none,
        lowest=none,
        highest=schedule * base.most_infeed[:lines],
        power=power,
        emf=np.abs(emf),
        angle=np.angle(emf),
        terminal=np.abs(voltage),
    )


def _unit_power(base: AcState) -> Complexes:
    """Each unit's MVA. Those of one bus share its reactive power, and round-off, by capacity."""
    ac, running = base.ac, base.state.running
    rest = base.power + base.net_load - base.at_buses(base.state.output, running)
    weight = (ac.capacity + 1) * running
    total = base.at_buses(weight, running)[ac.unit_bus]
    return np.asarray(base.state.output + rest[ac.unit_bus] * weight / np.maximum(total, 1))
