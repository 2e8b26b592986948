"""The names that `model` and `simulator` accept.

The registries of formulations and simulators import Pyomo and numba, and checking a name must not.
So the names are kept here. A registry adds each further name as it is registered, and the options,
the flags and study files accept it from then on.
"""

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridfall.solvers.formulations.base import Formulation

SECURED = "sc-"  # before a formulation's name, it asks for security against the outages

# Each formulation's class or, so that it is imported only when it is used, "module:class".
FORMULATIONS: dict[str, "str | type[Formulation]"] = {
    "dcopf": "gridfall.solvers.formulations.dc:DcFormulation",
    "acopf": "gridfall.solvers.formulations.ac:AcFormulation",
}
MODEL_NAMES: list[str] = ["proportional", *FORMULATIONS, *(SECURED + name for name in FORMULATIONS)]
SIMULATOR_NAMES: list[str] = ["relay", "static", "opa", "dynamic", "ac"]


def formulation_class(model: str) -> "type[Formulation]":
    """Return the formulation of one of `MODEL_NAMES`. A proportional dispatch is checked in DC."""
    found = FORMULATIONS["dcopf" if model == "proportional" else model.removeprefix(SECURED)]
    return pkgutil.resolve_name(found) if isinstance(found, str) else found
