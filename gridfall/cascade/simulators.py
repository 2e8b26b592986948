"""The simulators that users can ask for by name."""

from functools import partial

from gridfall.cascade.protocol import SimulatorFactory
from gridfall.cascade.relay import Relay
from gridfall.cascade.static import Static
from gridfall.options import SimulatorName, StaticOptions


def by_name(name: SimulatorName, static: StaticOptions) -> SimulatorFactory:
    factories: dict[str, SimulatorFactory] = {
        "relay": Relay,
        "static": partial(Static, options=static),
    }
    return factories[name]
