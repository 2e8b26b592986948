"""Each unit's machine and governor on the system's base, in equilibrium with a power flow."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Floats, Ints
from gridfall.cascade.ac.ac_grid import AcState
from gridfall.grid.fuels import fuel_kinds
from gridfall.options import DynamicOptions
from gridfall.options.simulators import Machine

_POWER_FACTOR = 0.9  # gives a typical machine's rating from its Pmax
_LEAST_RATING_MVA = 1.0  # so that an idle unit's reactance is finite
_INFINITE_BUS_S = 1e7  # the most inertia, which stands in for an infinite one
# An unlimited source's rating, in the grid's whole power. Losing all of that moves its frequency by
# under 1%, short of any relay, even if the source cannot absorb.
_UNLIMITED_RATING = 100
# A DC line's converter holds up an island as a stiff machine with a quick valve: of this rating, in
# its transfer, and with these round figures.
_CONVERTER_RATING = 5
_CONVERTER = Machine(4.0, reactance_pu=0.3, droop_pu=0.05, valve_s=0.1, lead_s=0.0, lag_s=0.0)


class Machines(NamedTuple):
    """Per unit, by generator and then by DC line. A source behind an inverter has no inertia."""

    bus: Ints
    inertia: Floats  # M = 2H
    damping: Floats  # D
    reactance: Floats  # X'd
    gain: Floats  # 1 / R
    valve_s: Floats  # T1
    lead_s: Floats  # T2
    lag_s: Floats  # T3
    turbine_damping: Floats  # Dt
    lowest: Floats  # of the valve, as is the next
    highest: Floats
    power: Complexes  # at the start, as are the rest
    emf: Floats  # |E|
    angle: Floats  # of E


def machines_at(base: AcState, options: DynamicOptions) -> Machines:
    """Return the machines that give a power flow's injections:  E = V + j X'd conj(S / V)."""
    ac = base.ac
    pairs = zip(_generators(base, options), _converters(base), strict=True)
    rows, size, power, most = (np.concatenate(pair) for pair in pairs)
    own = Machine._make(np.ascontiguousarray(rows.T))  # on each one's own rating
    bus = np.concatenate([ac.unit_bus, ac.infeeds.bus[ac.infeeds.lines]])
    reactance, voltage = own.reactance_pu / size, base.voltage[bus]
    emf = voltage + 1j * reactance * np.conj(power / voltage)
    return Machines(
        bus=bus,
        inertia=2 * np.minimum(own.inertia_s, _INFINITE_BUS_S) * size,
        damping=own.damping_pu * size,
        reactance=reactance,
        gain=np.divide(size, own.droop_pu, out=np.zeros(len(size)), where=own.droop_pu > 0),
        valve_s=np.asarray(own.valve_s),
        lead_s=np.asarray(own.lead_s),
        lag_s=np.asarray(own.lag_s),
        turbine_damping=own.turbine_damping_pu * size,
        lowest=np.minimum(own.valve_min_pu * size, power.real),
        highest=np.maximum(np.minimum(own.valve_max_pu * size, most), power.real),
        power=power,
        emf=np.abs(emf),
        angle=np.angle(emf),
    )


def _generators(base: AcState, options: DynamicOptions) -> tuple[np.ndarray, ...]:
    """Return each unit's `Machine` as a row and, per unit, its rating, output and most output."""
    ac, units, base_mva = base.ac, base.ac.grid.generators, base.ac.grid.base_mva
    power, typical = _unit_mva(base), options.typical_machines()
    rows = np.array([typical[kind] for kind in fuel_kinds(ac.grid)], float)
    rows = rows.reshape(-1, len(Machine._fields))
    inertia, valve_min = map(Machine._fields.index, ("inertia_s", "valve_min_pu"))
    rows[(units.max_mw <= 0) & (units.min_mw < 0), inertia] = 0  # A dispatchable load has no rotor.
    condenser = np.where(units.max_mw == 0, np.nan_to_num(np.abs(units.max_mvar), posinf=0), 0)
    rating = np.maximum.reduce([ac.capacity / _POWER_FACTOR, np.abs(power), condenser])
    rating = rating.clip(_LEAST_RATING_MVA)
    rating[units.unlimited] = rating[units.unlimited].clip(_UNLIMITED_RATING * ac.whole_mw)
    rows[units.unlimited, valve_min] = (units.min_mw / rating).clip(-1, 0)[units.unlimited]
    given = ac.grid.machines  # by a dynamics file, on the units' own ratings
    if given is not None:
        rows = np.where(np.isnan(given), rows, given)
        is_given = ~np.isnan(given[:, inertia]) & (units.base_mva > 0)
        rating = np.where(is_given, units.base_mva, rating)
    return rows, rating / base_mva, power / base_mva, units.max_mw / base_mva


def _converters(base: AcState) -> tuple[np.ndarray, ...]:
    """Return the same for each DC line's receiving end, which is a machine only where none runs."""
    infeeds, lines, base_mva = base.ac.infeeds, base.ac.infeeds.lines, base.ac.grid.base_mva
    bus, schedule = infeeds.bus[lines], infeeds.mw[lines] / base_mva
    # In the power flow, the converters at a reference bus share its reactive power.
    holds = np.isin(bus, base.converter_buses())
    mvar = holds * (base.power + base.net_load).imag[bus] / np.bincount(bus)[bus]
    power = (schedule * base.state.infeed[lines]).astype(complex) + 1j * mvar / base_mva
    size = _CONVERTER_RATING * np.maximum(np.abs(power), _LEAST_RATING_MVA / base_mva)
    return np.tile(_CONVERTER, (len(bus), 1)), size, power, schedule * base.most_infeed[lines]


def _unit_mva(base: AcState) -> Complexes:
    """Return each unit's output. Those of one bus share its Mvar, and round-off, by capacity."""
    ac, running = base.ac, base.state.running
    rest = base.power + base.net_load - base.at_buses(base.state.output, running)
    weight = (ac.capacity + _LEAST_RATING_MVA) * running
    total = base.at_buses(weight, running)[ac.unit_bus].clip(_LEAST_RATING_MVA)
    return np.asarray(base.state.output + rest[ac.unit_bus] * weight / total)
