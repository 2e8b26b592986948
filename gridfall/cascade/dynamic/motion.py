"""The arrays on which the dynamic simulator works. All is per unit, in radians and seconds."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats
from gridfall.cascade.dynamic.machines import Machines
from gridfall.options import DynamicOptions
from gridfall.powerflow.sparse import newton
from gridfall.powerflow.sparse.block_lu import BlockMatrix

ROUND_OFF_S = 1e-9  # of a time that is a sum of steps


class Settings(NamedTuple):
    """The options as kernels take them. Speeds are deviations from the nominal one."""

    # As in DynamicOptions.
    step_s: float
    end_s: float
    swing_decay_per_s: float
    voltage_gain: float
    voltage_time_s: float
    voltage_ceiling: float
    load_impedance: float
    load_current: float
    load_damping: float
    # In other units.
    settled_speed: float
    synchronous: float  # radians per second
    agc_rate: float  # per second
    out_of_step: float
    base_mva: float
    relay_speed: Floats  # the stages of shedding, then under- and over-frequency tripping
    relay_delay_s: Floats


def settings_from(options: DynamicOptions, base_mva: float) -> Settings:
    """Return the options in the kernels' units, each a float so that they compile once."""
    same = {name: float(value) for name, value in vars(options).items() if name in Settings._fields}
    below_hz = np.array([*options.shed_below_hz, options.trip_below_hz, -options.trip_above_hz])
    delay_s = [options.shed_delay_s] * len(options.shed_below_hz) + [options.trip_delay_s] * 2
    return Settings(
        **same,
        settled_speed=options.settled_hz / options.nominal_hz,
        synchronous=2 * np.pi * options.nominal_hz,
        agc_rate=1 / options.agc_time_s if options.agc_time_s else 0.0,
        out_of_step=float(np.radians(options.out_of_step_deg)),
        base_mva=float(base_mva),
        relay_speed=-below_hz / options.nominal_hz,
        # Even with no delay, a relay waits for time to pass.
        relay_delay_s=np.maximum(np.array(delay_s) - ROUND_OFF_S, ROUND_OFF_S),
    )


class System(NamedTuple):
    """What a cascade never changes."""

    equations: newton.Network
    machines: Machines
    settings: Settings
    first_voltage: Floats  # |V0| by bus: loads draw their nominal power, and regulators aim, at it


class Motion(NamedTuple):
    """Where the machines and the network stand."""

    # By bus.
    voltage: Complexes
    load: Complexes  # nominal
    injected: Complexes  # by inverters and negative loads
    live: Flags
    # By machine. The controls, from `emf` on, are half a step ahead of the rotors.
    spinning: Flags
    angle: Floats
    speed: Floats
    electrical: Floats  # power
    drift: Floats  # of the angle from its island's mean, since the start
    emf: Floats
    order: Floats  # the power that dispatch and AGC ask for
    valve: Floats
    reheat: Floats
    mechanical: Floats  # power
    # By island.
    frequency: Floats  # the speed of the centre of inertia
    acceleration: Floats
    armed: Flags  # a column for each frequency relay, as has the next
    timer: Floats
    # The last time that anything moved, and the speeds and internal voltages then.
    moved_at: Floats
    speed_then: Floats
    emf_then: Floats


class Work(NamedTuple):
    """The trial values of a step, and factors that serve for many steps."""

    jacobian: BlockMatrix
    factorised_for: Floats  # the step length, as an array of one; negative if they are stale
    # By bus.
    voltage: Complexes
    change: Complexes  # first the current that is missing, then Newton's step in the voltage
    # By machine. The trapezoidal rule makes  angle = free_angle - angle_per_power * electrical.
    angle: Floats
    electrical: Floats
    emf: Complexes
    free_angle: Floats
    angle_per_power: Floats
    sums: Floats  # three rows, by island


def at_rest(system: System, voltage: Complexes) -> Motion:
    """Return the equilibrium. Loads, and what is live and spinning, are left to the caller."""
    machines, buses, units = system.machines, len(voltage), len(system.machines.bus)
    relays = buses, len(system.settings.relay_speed)
    return Motion(
        voltage=voltage.copy(),
        load=np.zeros(buses, np.complex128),
        injected=np.zeros(buses, np.complex128),
        live=np.zeros(buses, bool),
        spinning=np.zeros(units, bool),
        angle=machines.angle.copy(),
        speed=np.zeros(units),
        electrical=machines.power.real.copy(),
        drift=np.zeros(units),
        emf=machines.emf.copy(),
        order=machines.power.real.copy(),
        valve=machines.power.real.copy(),
        reheat=machines.power.real.copy(),
        mechanical=machines.power.real.copy(),
        frequency=np.zeros(buses),
        acceleration=np.zeros(buses),
        armed=np.ones(relays, bool),
        timer=np.zeros(relays),
        moved_at=np.zeros(1),
        speed_then=np.zeros(units),
        emf_then=np.zeros(units),
    )


def new_work(system: System) -> Work:
    """Return the working memory of one cascade."""
    buses, units = len(system.first_voltage), len(system.machines.bus)
    return Work(
        jacobian=BlockMatrix.zeros(system.equations.pattern),
        factorised_for=np.full(1, -1.0),
        voltage=np.zeros(buses, np.complex128),
        change=np.zeros(buses, np.complex128),
        angle=np.zeros(units),
        electrical=np.zeros(units),
        emf=np.zeros(units, np.complex128),
        free_angle=np.zeros(units),
        angle_per_power=np.zeros(units),
        sums=np.zeros((3, buses)),
    )
