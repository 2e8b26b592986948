"""Cascading blackout risk, the lines that drive it, and the dispatch that cuts it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridfall.errors import GridfallError, InfeasibleError, InputError
from gridfall.options import (
    DispatchOptions,
    GridOptions,
    MitigationOptions,
    RiskOptions,
    RunOptions,
    StaticOptions,
)

if TYPE_CHECKING:
    from gridfall.cascade.protocol import Cascade, Simulator, Trip
    from gridfall.cascade.relay import Relay
    from gridfall.cascade.static import Static
    from gridfall.grid.data import Grid
    from gridfall.grid.power_flow import PowerFlow, ac_power_flow, dc_power_flow
    from gridfall.io.matpower_writer import save_case
    from gridfall.io.model_files import export_model
    from gridfall.report.folder import write_report
    from gridfall.risk.result import Risk
    from gridfall.scenarios.assess import assess_risk
    from gridfall.scenarios.dispatch import dispatch
    from gridfall.scenarios.dispatch_result import Dispatch
    from gridfall.scenarios.load import load_case
    from gridfall.scenarios.mitigate import Mitigation, mitigate

__version__ = "0.1.0"

__all__ = [
    "Cascade",
    "Dispatch",
    "DispatchOptions",
    "Grid",
    "GridOptions",
    "GridfallError",
    "InfeasibleError",
    "InputError",
    "Mitigation",
    "MitigationOptions",
    "PowerFlow",
    "Relay",
    "Risk",
    "RiskOptions",
    "RunOptions",
    "Simulator",
    "Static",
    "StaticOptions",
    "Trip",
    "ac_power_flow",
    "assess_risk",
    "dc_power_flow",
    "dispatch",
    "export_model",
    "load_case",
    "mitigate",
    "save_case",
    "write_report",
]

# Imported on first use: Pyomo, numba and pandas together take over a second.
_MODULES = {
    "cascade.protocol": ("Cascade", "Simulator", "Trip"),
    "cascade.relay": ("Relay",),
    "cascade.static": ("Static",),
    "grid.data": ("Grid",),
    "grid.power_flow": ("PowerFlow", "ac_power_flow", "dc_power_flow"),
    "io.matpower_writer": ("save_case",),
    "io.model_files": ("export_model",),
    "report.folder": ("write_report",),
    "risk.result": ("Risk",),
    "scenarios.assess": ("assess_risk",),
    "scenarios.dispatch": ("dispatch",),
    "scenarios.dispatch_result": ("Dispatch",),
    "scenarios.load": ("load_case",),
    "scenarios.mitigate": ("Mitigation", "mitigate"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"gridfall.{module}"), name)
        if name == "models":
            return import_module("gridfall.models")
        raise AttributeError(f"module 'gridfall' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
