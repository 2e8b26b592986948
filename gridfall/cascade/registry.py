"""The simulators that users can ask for by name."""

from functools import partial
from importlib import import_module
from typing import Any, cast

from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import InputError
from gridfall.options import SimulatorName, SimulatorOptions

DESCRIPTIONS = {
    "relay": "DC flows; an overloaded branch trips on an inverse-time relay (15 s at 150%), and "
    "islands rebalance by ramps of 5% of capacity, unit trips and load shedding",
    "static": "DC flows in stages; islands rebalance by ramps of 5% of capacity, an LP relieves "
    "overloads by redispatch and shedding, and every branch still overloaded trips",
    "opa": "DC flows in stages, under random loads; an LP meets all limits, shedding as a last "
    "resort, and branches at their limits fail at random",
    "dynamic": "swing equations of classical machines on the AC network, with governors, AGC, and "
    "thermal, frequency and out-of-step relays; no faults, reactive limits or operator action",
    "ac": "AC power flows with reactive limits; inverse-time relays on MVA, under-voltage "
    "shedding, and the least shedding that restores a flow where there is none",
}


def by_name(name: SimulatorName, options: Any = None) -> SimulatorFactory:
    """`options` are of the simulator's own class; None takes its defaults."""
    name = SimulatorOptions(simulator=name).simulator
    simulator = getattr(import_module("gridfall"), name.capitalize())
    return partial(simulator, **({} if options is None else {"options": options}))


def as_factory(simulator: Any) -> SimulatorFactory:
    """What a user gave as a simulator: a name, a class, or any function from a grid to one."""
    if isinstance(simulator, str):
        return by_name(cast(SimulatorName, simulator.lower()))
    if not callable(simulator):
        raise InputError(
            "a study builds its own simulators: give a name such as 'relay', a class such as "
            f"Relay, or a function from a grid to a simulator, not a {type(simulator).__name__}"
        )
    return cast(SimulatorFactory, simulator)
