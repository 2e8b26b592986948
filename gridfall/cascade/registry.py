"""Simulators by name. The table itself is in options/names.py, which is light to import."""

import re
from functools import partial
from pkgutil import resolve_name
from typing import Any, TypeVar

from gridfall.cascade.simulator import Simulator, SimulatorFactory, as_simulator
from gridfall.errors import InputError
from gridfall.options import SimulatorOptions
from gridfall.options.names import SIMULATORS

Factory = TypeVar("Factory", bound=SimulatorFactory)


def register_simulator(simulator: Factory, name: str | None = None) -> Factory:
    """Let a name stand for a simulator of your own, for the rest of this program.

    The name then works wherever a built-in one does: in calls, sweeps, study files and flags.
    It also works as a decorator. A second simulator of the same name replaces the first.

    Parameters
    ----------
    simulator : class or function
        A simulator's class, or any function from a grid to a simulator.
    name : str, optional
        Letters, digits, `_` and `-`, in any case. By default the class's `name`, or else the
        name of the class or function.

    Returns
    -------
    class or function
        `simulator`, unchanged.

    Raises
    ------
    InputError
        If the name is not one word, or is that of a built-in simulator.

    Examples
    --------
    >>> import gridfall
    >>> @gridfall.register_simulator
    ... class Cautious(gridfall.Relay):
    ...     name = "cautious"
    ...
    ...     def __init__(self, grid):
    ...         super().__init__(grid.with_branches(rate_b_mva=0.9 * grid.emergency_mva))
    >>> gridfall.assess_risk(gridfall.load_case("case9"), simulator="cautious").simulator
    'cautious'
    """
    if not callable(simulator):
        raise InputError(f"register a simulator's class, then any name for it, not {simulator!r}")
    name = str(name or _own_name(simulator)).lower()
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"give the simulator a name of letters, digits, _ and -, not {name!r}")
    if isinstance(SIMULATORS.get(name), str):
        raise InputError(f"{name} is a built-in simulator: give yours a name of its own")
    SIMULATORS[name] = simulator
    return simulator


def by_name(name: str, options: Any = None) -> SimulatorFactory:
    """Return the simulator of a name, with any options of its own class bound to it."""
    entry = SIMULATORS[SimulatorOptions(simulator=name).simulator]
    factory: SimulatorFactory = resolve_name(entry) if isinstance(entry, str) else entry
    return factory if options is None else with_options(factory, options)


def as_factory(simulator: str | SimulatorFactory) -> SimulatorFactory:
    """Resolve what a user gave as a simulator: a name, a class, or a function of a grid."""
    if isinstance(simulator, str):
        return by_name(simulator.lower())
    if not callable(simulator):
        raise InputError(
            "a study builds its own simulators: give a name such as 'relay', a class such as "
            f"Relay, or a function from a grid to a simulator, not a {type(simulator).__name__}"
        )
    return simulator


def attributes_of(factory: SimulatorFactory) -> Simulator:
    """Return what is known of a simulator before it is built: its class's attributes."""
    inner: Any = factory.func if isinstance(factory, partial) else factory
    return as_simulator(inner)


def with_options(factory: Any, options: Any) -> SimulatorFactory:
    """Return a factory that builds the same simulator with these options."""
    return partial(factory, options=options)


def bound_options(factory: SimulatorFactory) -> Any:
    """Return the options that are bound to a factory, or None."""
    return factory.keywords.get("options") if isinstance(factory, partial) else None


def description_of(name: str) -> str:
    """Return what a report says of the simulator that a result or a sweep calls by this name."""
    if name.lower() in SIMULATORS:
        factory = by_name(name.lower())
        if name in (name.lower(), _own_name(factory)):  # A user's `Relay` is not our "relay".
            return attributes_of(factory).description
    return Simulator.description


def _own_name(factory: SimulatorFactory) -> str:
    return str(getattr(factory, "name", getattr(factory, "__name__", "")))
