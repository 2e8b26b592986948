"""The names that `model` and `simulator` accept.

The registries of formulations and simulators import Pyomo and numba, and checking a name must not.
So the names are kept here. A registry adds each further name as it is registered, and the options,
the flags and study files accept it from then on.
"""

MODEL_NAMES: list[str] = ["proportional", "dcopf", "acopf", "sc-dcopf", "sc-acopf"]
SIMULATOR_NAMES: list[str] = ["relay", "static", "opa", "dynamic", "ac"]
