"""The arrays on which the dynamic simulator works. All is per unit, in radians and seconds."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats
from gridfall.cascade.dynamic.machines import Machines
from gridfall.options import DynamicOptions
from gridfall.powerflow.sparse import newton
from gridfall.powerflow.sparse.block_lu import BlockMatrix


class Settings(NamedTuple):
    """The options as kernels take them. Speeds are deviations from the nominal one."""

    step_s: float
    end_s: float
    settled: float
    synchronous: float  # radians per second
    swing_decay: float
    agc_rate: float
    voltage_gain: float
    voltage_time_s: float
    voltage_ceiling: float
    load_impedance: float
    load_current: float
    load_damping: float
    out_of_step: float
    base_mva: float
    relay_speed: Floats  # the stages of shedding, then under- and over-frequency tripping
    relay_delay_s: Floats

    @staticmethod
    def of(o: DynamicOptions, base_mva: float) -> "Settings":
        numbers = (
            *(o.step_s, o.end_s, o.settled_hz / o.nominal_hz, 2 * np.pi * o.nominal_hz),
            *(o.swing_decay_per_s, 1 / (o.agc_time_s or np.inf)),
            *(o.voltage_gain, o.voltage_time_s, o.voltage_ceiling),
            *(o.load_impedance, o.load_current, o.load_damping),
            *(np.radians(o.out_of_step_deg), base_mva),
        )
        hz = -np.array([*o.shed_below_hz, o.trip_below_hz, -o.trip_above_hz], float)
        delays = np.array([o.shed_delay_s] * len(o.shed_below_hz) + [o.trip_delay_s] * 2, float)
        return Settings._make((*map(float, numbers), hz / o.nominal_hz, delays))


class System(NamedTuple):
    """What a cascade never changes."""

    network: newton.Network
    machines: Machines
    settings: Settings
    unit_bus: np.ndarray
    first_voltage: Floats  # the magnitude at which each load draws its nominal power


class Motion(NamedTuple):
    """Where the machines and the network stand."""

    # By bus.
    voltage: Complexes
    load: Complexes  # nominal
    injected: Complexes  # by inverters and negative loads
    live: Flags
    # By unit. The controls, from `emf` on, are half a step ahead of the rotors.
    spinning: Flags
    angle: Floats
    speed: Floats
    electrical: Floats
    drift: Floats  # of the angle from its island's mean, since the start
    emf: Floats
    order: Floats  # the power that dispatch and AGC ask for
    valve: Floats
    reheat: Floats
    mechanical: Floats
    # By island.
    frequency: Floats  # the speed of the centre of inertia
    acceleration: Floats
    armed: Flags  # a column for each frequency relay
    timer: Floats
    # The last time that anything moved, and the speeds and internal voltages then.
    moved_at: Floats
    marks: Floats


class Work(NamedTuple):
    """The trial values of a step, and factors that serve for many steps."""

    jacobian: BlockMatrix
    factorised_for: Floats  # the step length, as an array of one; negative if they are stale
    voltage: Complexes
    change: Complexes
    angle: Floats
    electrical: Floats
    emf: Complexes
    free_angle: Floats  # angle = free_angle - give * electrical, by the trapezoidal rule
    give: Floats
    sums: Floats  # [island, 3]


def at_rest(system: System, voltage: Complexes) -> Motion:
    """Each call makes new arrays. Loads, and what is live and spinning, are left to the caller."""
    m, buses, units = system.machines, len(voltage), len(system.unit_bus)
    relays = buses, len(system.settings.relay_speed)
    return Motion(
        voltage=voltage.copy(),
        load=np.zeros(buses, np.complex128),
        injected=np.zeros(buses, np.complex128),
        live=np.zeros(buses, bool),
        spinning=np.zeros(units, bool),
        angle=m.angle.copy(),
        speed=np.zeros(units),
        electrical=m.power.real.copy(),
        drift=np.zeros(units),
        emf=m.emf.copy(),
        order=m.power.real.copy(),
        valve=m.power.real.copy(),
        reheat=m.power.real.copy(),
        mechanical=m.power.real.copy(),
        frequency=np.zeros(buses),
        acceleration=np.zeros(buses),
        armed=np.ones(relays, bool),
        timer=np.zeros(relays),
        moved_at=np.zeros(1),
        marks=np.zeros((units, 2)),
    )


def new_work(system: System) -> Work:
    buses, units = len(system.first_voltage), len(system.unit_bus)
    return Work(
        BlockMatrix.zeros(system.network.pattern),
        np.full(1, -1.0),
        voltage=np.zeros(buses, np.complex128),
        change=np.zeros(buses, np.complex128),
        angle=np.zeros(units),
        electrical=np.zeros(units),
        emf=np.zeros(units, np.complex128),
        free_angle=np.zeros(units),
        give=np.zeros(units),
        sums=np.zeros((buses, 3)),
    )
