"""Options of the cascade simulators."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Literal, NamedTuple

from gridfall.errors import InputError
from gridfall.options.checks import between, one_of, positive, unknown, whole, within
from gridfall.options.names import SIMULATOR_NAMES
from gridfall.options.reading import read_numbers, read_shares

SimulatorName = Literal["relay", "static", "opa", "dynamic", "ac"]


@dataclass(frozen=True, kw_only=True)
class SimulatorOptions:
    """A built-in simulator, by name."""

    simulator: str = "relay"
    coordinate: bool | None = None  # ratings by OPA's slow loop; None: for opa, if there are none
    settings: str | PathLike[str] | None = None  # a TOML file of DynamicOptions and AcOptions

    def __post_init__(self) -> None:
        one_of(self, "simulator", SIMULATOR_NAMES)


@dataclass(frozen=True, kw_only=True)
class StaticOptions:
    """Settings of the static simulator."""

    relief: bool = True  # False: frequency control acts alone, and every overload trips
    shed_limit: float = 0.1  # the share of a bus's load that one stage may shed

    def __post_init__(self) -> None:
        read_shares(self)
        between(self, "shed_limit", 0, 1)


@dataclass(frozen=True, kw_only=True)
class OpaOptions:
    """Settings of the OPA simulator. The defaults are those of Dobson et al. for case300."""

    gamma: float = 1.67  # each load varies by a factor from 2 - gamma to gamma
    p0: float = 0.001  # that a branch fails at the start of a random cascade
    p1: float = 0.15  # that a branch at its limit fails
    trip_margin: float = 0.01  # e: how near its limit counts as at it
    unsheddable: float = 0.0  # theta: the share of each load that the LP may not shed
    loading: float | None = None  # r: scale demand to this share of the running capacity
    one_trip: bool = False  # only the most loaded of the failing branches trips in each stage
    seed: int = 0

    def __post_init__(self) -> None:
        read_shares(self)
        between(self, "gamma", 1, 2)
        for name in ("p0", "p1", "trip_margin", "unsheddable"):
            between(self, name, 0, 1)
        if self.loading is not None:
            between(self, "loading", 0.01, 1)
        whole(self, "seed", 0, 2**63)


@dataclass(frozen=True, kw_only=True)
class AcOptions:
    """Settings of the AC simulator's under-voltage shedding."""

    undervoltage_pu: float = 0.9  # 0: none
    undervoltage_delay_s: float = 3.0
    undervoltage_share: float = 0.1  # of a bus's first load, shed after each delay

    def __post_init__(self) -> None:
        read_shares(self)
        between(self, "undervoltage_pu", 0, 1)
        between(self, "undervoltage_delay_s", 0.1, 900)
        between(self, "undervoltage_share", 0.001, 1)


class Machine(NamedTuple):
    """A classical machine with a TGOV1 governor, per unit of its own rating."""

    inertia_s: float  # H; 0 for a source behind an inverter
    damping_pu: float = 0.0  # D
    reactance_pu: float = 0.3  # X'd
    droop_pu: float = 0.05  # R; 0 for no governor
    valve_s: float = 0.5  # T1
    lead_s: float = 2.5  # T2
    lag_s: float = 7.5  # T3
    turbine_damping_pu: float = 0.0  # Dt
    valve_min_pu: float = 0.0
    valve_max_pu: float = 1.0


TYPICAL_MACHINES = {
    "coal": Machine(4.0),
    "nuclear": Machine(5.0),
    "gas": Machine(5.0, reactance_pu=0.25, valve_s=0.4, lead_s=0.0, lag_s=0.5),
    "hydro": Machine(3.5, lead_s=5.0, lag_s=40.0),
    "wind": Machine(0.0),
    "solar": Machine(0.0),
    "storage": Machine(0.0),
    "other": Machine(4.0),
}


@dataclass(frozen=True, kw_only=True)
class DynamicOptions:
    """Settings of the dynamic simulator. Frequencies are in Hz from the nominal one."""

    step_s: float = 0.1
    end_s: float = 900.0
    settled_hz: float = 5e-5  # settled once no machine's frequency moves by more in 5 s
    nominal_hz: float = 60.0
    swing_decay_per_s: float = 0.5  # of swings between machines, for their damper windings
    agc_time_s: float = 30.0  # 0: no AGC
    voltage_gain: float = 20.0  # 0: each machine's internal voltage stays as it is
    voltage_time_s: float = 6.0
    voltage_ceiling: float = 1.3  # the most internal voltage, over its first value
    load_impedance: float = 0.4  # the shares of a ZIP load; the rest is constant power
    load_current: float = 0.3
    load_damping: float = 1.0  # the change in load per unit change in frequency
    thermal_trip_s: float = 7.5  # a branch trips at this times its rating, in integrated overload
    shed_below_hz: tuple[float, ...] = (0.7, 0.9, 1.1, 1.3, 1.5, 1.7, 1.9, 2.1, 2.3)
    shed_shares: tuple[float, ...] = (0.05, 0.05, 0.1, 0.075, 0.075, 0.075, 0.075, 0.05, 0.05)
    shed_delay_s: float = 0.2
    trip_below_hz: float = 3.0
    trip_above_hz: float = 1.8
    trip_delay_s: float = 0.5
    out_of_step_deg: float = 180.0
    machines: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by fuel and field

    def __post_init__(self) -> None:
        read_shares(self)
        read_numbers(self, "shed_below_hz", "shed_shares")
        for name in ("thermal_trip_s", "trip_below_hz", "trip_above_hz", "out_of_step_deg"):
            positive(self, name)
        for name, low, high in (
            ("step_s", 0.001, 0.2),
            ("end_s", 1, 3600),
            ("settled_hz", 0, 1),
            ("nominal_hz", 10, 400),
            ("swing_decay_per_s", 0, 100),
            ("agc_time_s", 0, 1e6),
            ("voltage_gain", 0, 1000),
            ("voltage_time_s", 0.01, 1000),
            ("voltage_ceiling", 1, 10),
            ("load_impedance", 0, 1),
            ("load_current", 0, 1),
            ("load_damping", 0, 10),
            ("shed_delay_s", 0, 3600),
            ("trip_delay_s", 0, 3600),
        ):
            between(self, name, low, high)
        if self.load_impedance + self.load_current > 1 + 1e-9:
            raise InputError("load_impedance and load_current must not sum to more than 1")
        if self.voltage_gain * self.step_s > self.voltage_time_s:
            raise InputError("voltage_gain times step_s must not be above voltage_time_s")
        self._check_stages()
        self.typical_machines()

    def typical_machines(self) -> dict[str, Machine]:
        """By fuel, for the units that no dynamics file describes."""
        typical = dict(TYPICAL_MACHINES)
        if not isinstance(self.machines, Mapping):
            raise InputError("machines must hold a table for each fuel")
        for fuel, values in self.machines.items():
            if fuel not in typical:
                raise unknown(fuel, typical, "fuel")
            if not isinstance(values, Mapping):
                raise InputError(f"machines.{fuel} must be a table, not {values!r}")
            for name, value in values.items():
                if name not in Machine._fields:
                    raise unknown(name, Machine._fields)
                within(value, f"machines.{fuel}.{name}", 1e-3 * (name == "reactance_pu"), 1e6)
            typical[fuel] = typical[fuel]._replace(**values)
        return typical

    def _check_stages(self) -> None:
        for name, most in (("shed_below_hz", self.nominal_hz), ("shed_shares", 1)):
            for value in getattr(self, name):
                within(value, name, 1e-6, most)
        if len(self.shed_below_hz) != len(self.shed_shares) or sum(self.shed_shares) > 1 + 1e-9:
            raise InputError(
                "shed_shares needs one share for each of shed_below_hz, and at most 1 in all"
            )
