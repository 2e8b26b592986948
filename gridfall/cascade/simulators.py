"""The simulators that users can ask for by name."""

from functools import partial

from gridfall.cascade.protocol import SimulatorFactory
from gridfall.cascade.relay import Relay
from gridfall.cascade.static import Static
from gridfall.options import SimulatorName, StaticOptions

DESCRIPTIONS = {
    "relay": "DC flows; an overloaded branch trips on an inverse-time relay (15 s at 150%), and "
    "islands rebalance by ramps of 5% of capacity, unit trips and load shedding",
    "static": "DC flows in stages; islands rebalance by ramps of 5% of capacity, an LP relieves "
    "overloads by redispatch and shedding, and every branch still overloaded trips",
}


def by_name(name: SimulatorName, static: StaticOptions) -> SimulatorFactory:
    factories: dict[str, SimulatorFactory] = {
        "relay": Relay,
        "static": partial(Static, options=static),
    }
    return factories[name]
