"""The simulators that users can ask for by name."""

from functools import partial

from gridfall.cascade.opa import Opa
from gridfall.cascade.protocol import SimulatorFactory
from gridfall.cascade.relay import Relay
from gridfall.cascade.static import Static
from gridfall.options import OpaOptions, SimulatorName, StaticOptions

DESCRIPTIONS = {
    "relay": "DC flows; an overloaded branch trips on an inverse-time relay (15 s at 150%), and "
    "islands rebalance by ramps of 5% of capacity, unit trips and load shedding",
    "static": "DC flows in stages; islands rebalance by ramps of 5% of capacity, an LP relieves "
    "overloads by redispatch and shedding, and every branch still overloaded trips",
    "opa": "DC flows in stages, under random loads; an LP meets all limits, shedding as a last "
    "resort, and branches at their limits fail at random",
}


def by_name(name: SimulatorName, static: StaticOptions, opa: OpaOptions) -> SimulatorFactory:
    factories: dict[str, SimulatorFactory] = {
        "relay": Relay,
        "static": partial(Static, options=static),
        "opa": partial(Opa, options=opa),
    }
    return factories[name]
