"""Options of the cascade simulators."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gridfall.errors import InputError, unknown
from gridfall.options.declaration import File, Options, option
from gridfall.options.kinds import ABOVE_0, Choice, ListOf, Number, Pairs, Share, Whole
from gridfall.options.names import SIMULATORS

_ROUND_OFF = 1e-9  # by which shares that sum to 1 may exceed it


@dataclass(frozen=True, kw_only=True)
class SimulatorOptions(Options):
    """How a command chooses its simulator. In Python, these are arguments of each study."""

    simulator: str = option("relay", "The cascade simulator.", Choice(SIMULATORS))
    coordinate: bool | None = option(
        None, "Set the ratings by OPA's slow loop; by default for opa, on a case with none."
    )
    settings: File | None = option(None, "A TOML file of settings, as for dynamic and ac.")


@dataclass(frozen=True, kw_only=True)
class StaticOptions(Options):
    """Settings of the static simulator.

    Without `relief`, frequency control acts alone, and every overload trips.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.StaticOptions(shed_limit="20%")
    StaticOptions(relief=True, shed_limit=0.2)
    """

    relief: bool = option(True, "Static: relieve overloads by redispatch and shedding.")
    shed_limit: float = option(
        0.1, "Static: the share of a bus's load that one stage may shed.", Share(0, 1)
    )


@dataclass(frozen=True, kw_only=True)
class OpaOptions(Options):
    """Settings of the OPA simulator. The defaults are those of Dobson et al. for case300.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.OpaOptions(gamma=1, loading="45%").loading
    0.45
    """

    gamma: float = option(1.67, "OPA: loads vary by a factor from 2 - gamma to gamma.", Share(1, 2))
    p0: float = option(0.001, "OPA: the chance that a branch starts a random cascade.", Share(0, 1))
    p1: float = option(0.15, "OPA: the chance that a branch at its limit fails.", Share(0, 1))
    trip_margin: float = option(0.01, "OPA's e: how near its limit counts as at it.", Share(0, 1))
    unsheddable: float = option(
        0.0, "OPA's theta: the share of each load that may not be shed.", Share(0, 1)
    )
    loading: float | None = option(
        None, "OPA's r: scale demand to this share of the running capacity.", Share(0.01, 1)
    )
    one_trip: bool = option(
        False,
        "OPA: only the most loaded of the failing branches trips in a stage.",
        flag="--one-trip/--many-trips",
    )
    seed: int = option(0, "The seed of all random draws.", Whole(0, 2**63))


@dataclass(frozen=True, kw_only=True)
class AcOptions(Options):
    """Settings of the AC simulator's under-voltage shedding.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.AcOptions(undervoltage_share="5%").undervoltage_share
    0.05
    """

    undervoltage_pu: float = option(0.9, "A bus sheds load below this; 0 for never.", Share(0, 1))
    undervoltage_delay_s: float = option(3.0, "The time before each shedding.", Number(0.1, 900))
    undervoltage_share: float = option(
        0.1, "The share of its first load that a bus sheds each time.", Share(0.001, 1)
    )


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


# Our own round figures, by fuel.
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


def _check_machines(machines: Mapping[str, Any]) -> None:
    for fuel, values in machines.items():
        if fuel not in TYPICAL_MACHINES:
            raise unknown(fuel, TYPICAL_MACHINES, "fuel")
        if not isinstance(values, Mapping):
            raise InputError(f"machines.{fuel} must be a table, not {values!r}")
        for name, value in values.items():
            if name not in Machine._fields:
                raise unknown(name, Machine._fields)
            least = 1e-3 if name == "reactance_pu" else 0  # Currents are divided by it.
            Number(least, 1e6).read(f"machines.{fuel}.{name}", value)


@dataclass(frozen=True, kw_only=True)
class DynamicOptions(Options):
    """Settings of the dynamic simulator. Frequencies are in Hz from the nominal one.

    E is a machine's internal voltage, which one generic regulator moves. Loads are ZIP loads: what
    is neither constant impedance nor constant current is constant power. Shedding goes by island.
    Under-frequency trips all the units of an island; over-frequency curtails its embedded
    generation and DC imports, then trips its smallest units in turn.

    Examples
    --------
    >>> import gridfall
    >>> options = gridfall.DynamicOptions(nominal_hz=50, machines={"gas": {"inertia_s": 3.0}})
    >>> options.typical_machines()["gas"].inertia_s
    3.0
    """

    step_s: float = option(0.1, "The time step.", Number(0.001, 0.2))
    end_s: float = option(900.0, "When the simulation ends at the latest.", Number(1, 3600))
    settled_hz: float = option(
        5e-5, "Settled once no machine's frequency moves by more in 5 s.", Number(0, 1)
    )
    nominal_hz: float = option(60.0, "The nominal frequency.", Number(10, 400))
    swing_decay_per_s: float = option(
        0.5, "Damps swings between machines, for their damper windings.", Number(0, 100)
    )
    agc_time_s: float = option(30.0, "The time constant of AGC; 0 for no AGC.", Number(0, 1e6))
    voltage_gain: float = option(20.0, "The regulator's gain; 0 holds E.", Number(0, 1000))
    voltage_time_s: float = option(6.0, "The regulator's time constant.", Number(0.01, 1000))
    voltage_ceiling: float = option(1.3, "The highest E, over its first value.", Number(1, 10))
    load_impedance: float = option(0.4, "z: the share of load at constant impedance.", Share(0, 1))
    load_current: float = option(0.3, "i: the share of load at constant current.", Share(0, 1))
    load_damping: float = option(1.0, "The load's change per change in frequency.", Number(0, 10))
    thermal_trip_s: float = option(
        7.5, "A branch trips at this times its rating, in integrated MVA overload.", Number(ABOVE_0)
    )
    shed_below_hz: tuple[float, ...] = option(
        (0.7, 0.9, 1.1, 1.3, 1.5, 1.7, 1.9, 2.1, 2.3),
        "The stages of under-frequency shedding.",
        ListOf(Number(ABOVE_0)),
    )
    shed_shares: tuple[float, ...] = option(
        (0.05, 0.05, 0.1, 0.075, 0.075, 0.075, 0.075, 0.05, 0.05),
        "The share of load that each stage sheds.",
        ListOf(Share(1e-6, 1)),
    )
    shed_delay_s: float = option(0.2, "The delay before a stage sheds.", Number(0, 3600))
    trip_below_hz: float = option(3.0, "Units trip at this under-frequency.", Number(ABOVE_0))
    trip_above_hz: float = option(1.8, "Units trip at this over-frequency.", Number(ABOVE_0))
    trip_delay_s: float = option(0.5, "The delay before either trip.", Number(0, 3600))
    out_of_step_deg: float = option(
        180.0,
        "A unit trips once its rotor drifts so far from its island's centre.",
        Number(ABOVE_0),
    )
    machines: Mapping[str, Mapping[str, float]] = option(
        {},
        "Changes to the typical machine of each fuel.",
        Pairs("{'gas': {'inertia_s': 3}}"),
        check=_check_machines,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.load_impedance + self.load_current > 1 + _ROUND_OFF:
            raise InputError("load_impedance and load_current must not sum to more than 1")
        if self.voltage_gain * self.step_s > self.voltage_time_s:
            raise InputError("voltage_gain times step_s must not be above voltage_time_s")
        ListOf(Number(1e-6, self.nominal_hz)).read("shed_below_hz", self.shed_below_hz)
        shares = self.shed_shares
        if len(shares) != len(self.shed_below_hz) or sum(shares) > 1 + _ROUND_OFF:
            raise InputError(
                "shed_shares needs one share for each of shed_below_hz, and at most 1 in all"
            )

    def typical_machines(self) -> dict[str, Machine]:
        """Return the machine of each fuel, for the units that no dynamics file describes."""
        return {
            fuel: machine._replace(**self.machines.get(fuel, {}))
            for fuel, machine in TYPICAL_MACHINES.items()
        }
