"""The names that `model` and `simulator` accept.

The registries of formulations and simulators import Pyomo and numba, and checking a name must not.
So the names are kept here. A registry adds each further name as it is registered, and the options,
the flags and study files accept it from then on.
"""

import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridfall.solvers.formulations import Formulation

SECURED = "sc-"  # before a formulation's name, it asks for security against the outages

# Each formulation's class or, so that it is imported only when it is used, "module:class".
FORMULATIONS: dict[str, "str | type[Formulation]"] = {
    "dcopf": "gridfall.solvers.formulations:DcFormulation",
    "acopf": "gridfall.solvers.formulations:AcFormulation",
}
MODEL_NAMES: list[str] = ["proportional", *FORMULATIONS, *(SECURED + name for name in FORMULATIONS)]

# Where each built-in simulator's class is, to be imported once it is asked for. A user's own is
# listed as the class or function itself.
SIMULATORS: dict[str, str | Callable[..., Any]] = {
    "relay": "gridfall.cascade.dc.relay:Relay",
    "static": "gridfall.cascade.dc.static:Static",
    "opa": "gridfall.cascade.dc.opa:Opa",
    "dynamic": "gridfall.cascade.dynamic.time_domain:Dynamic",
    "ac": "gridfall.cascade.ac.quasi_steady:Ac",
}


def formulation_class(model: str) -> "type[Formulation]":
    """Return the formulation of one of `MODEL_NAMES`. A proportional dispatch is checked in DC."""
    found = FORMULATIONS["dcopf" if model == "proportional" else model.removeprefix(SECURED)]
    return pkgutil.resolve_name(found) if isinstance(found, str) else found


def add_formulation(name: str, formulation: "str | type[Formulation]") -> None:
    """Accept a formulation's name as a model, with and without security."""
    if name not in FORMULATIONS:
        MODEL_NAMES.extend([name, SECURED + name])
    FORMULATIONS[name] = formulation
