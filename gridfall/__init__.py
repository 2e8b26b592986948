"""Cascading blackout risk, the lines that drive it, and the dispatch that cuts it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridfall.errors import GridfallError, InfeasibleError, InputError

if TYPE_CHECKING:
    from gridfall.cascade.ac.quasi_steady import Ac
    from gridfall.cascade.dc.opa import Opa
    from gridfall.cascade.dc.relay import Relay
    from gridfall.cascade.dc.static import Static
    from gridfall.cascade.dynamic.time_domain import Dynamic
    from gridfall.cascade.simulator import Cascade, Simulator, Trip
    from gridfall.events import EventLog
    from gridfall.grid.data import Grid
    from gridfall.io.cases.matpower.writer import save_case
    from gridfall.io.model_files import export_model
    from gridfall.io.tables.logs.event_logs import read_events, save_events
    from gridfall.options import (
        AcOptions,
        DayOptions,
        DispatchOptions,
        DynamicOptions,
        FitOptions,
        GridOptions,
        LogOptions,
        MitigationOptions,
        NewLine,
        OpaOptions,
        RiskOptions,
        RunOptions,
        Scenario,
        StaticOptions,
    )
    from gridfall.powerflow.result import ac_power_flow, dc_power_flow
    from gridfall.report.folder import write_report
    from gridfall.risk.learning.branching import branching_process
    from gridfall.risk.learning.influence import influence_graph
    from gridfall.risk.learning.markov import markov_chain
    from gridfall.risk.result import Risk
    from gridfall.scenarios.assess import assess_risk
    from gridfall.scenarios.cascades import event_log
    from gridfall.scenarios.coordinate import coordinate_ratings
    from gridfall.scenarios.criticality import search_criticality
    from gridfall.scenarios.day_ahead.study import plan_day
    from gridfall.scenarios.dispatch.result import Dispatch
    from gridfall.scenarios.dispatch.study import dispatch
    from gridfall.scenarios.load import load_case
    from gridfall.scenarios.mitigation.result import Mitigation
    from gridfall.scenarios.mitigation.study import mitigate, verify_mitigation
    from gridfall.scenarios.sweep.study import sweep
    from gridfall.scenarios.upgrade import compare_upgrades
    from gridfall.scenarios.what_if import compare_scenarios

__version__ = "0.1.0"

__all__ = [
    "Ac",
    "AcOptions",
    "Cascade",
    "DayOptions",
    "Dispatch",
    "DispatchOptions",
    "Dynamic",
    "DynamicOptions",
    "EventLog",
    "FitOptions",
    "Grid",
    "GridOptions",
    "GridfallError",
    "InfeasibleError",
    "InputError",
    "LogOptions",
    "Mitigation",
    "MitigationOptions",
    "NewLine",
    "Opa",
    "OpaOptions",
    "Relay",
    "Risk",
    "RiskOptions",
    "RunOptions",
    "Scenario",
    "Simulator",
    "Static",
    "StaticOptions",
    "Trip",
    "ac_power_flow",
    "assess_risk",
    "branching_process",
    "compare_scenarios",
    "compare_upgrades",
    "coordinate_ratings",
    "dc_power_flow",
    "dispatch",
    "event_log",
    "export_model",
    "influence_graph",
    "load_case",
    "markov_chain",
    "mitigate",
    "plan_day",
    "read_events",
    "save_case",
    "save_events",
    "search_criticality",
    "sweep",
    "verify_mitigation",
    "write_report",
]

# Imported on first use: Pyomo, numba and pandas together take over a second.
_MODULES = {
    "cascade.ac.quasi_steady": ("Ac",),
    "cascade.dc.opa": ("Opa",),
    "cascade.dc.relay": ("Relay",),
    "cascade.dc.static": ("Static",),
    "cascade.dynamic.time_domain": ("Dynamic",),
    "cascade.simulator": ("Cascade", "Simulator", "Trip"),
    "events": ("EventLog",),
    "grid.data": ("Grid",),
    "io.cases.matpower.writer": ("save_case",),
    "io.model_files": ("export_model",),
    "io.tables.logs.event_logs": ("read_events", "save_events"),
    "powerflow.result": ("ac_power_flow", "dc_power_flow"),
    "report.folder": ("write_report",),
    "risk.learning.branching": ("branching_process",),
    "risk.learning.influence": ("influence_graph",),
    "risk.learning.markov": ("markov_chain",),
    "risk.result": ("Risk",),
    "scenarios.assess": ("assess_risk",),
    "scenarios.cascades": ("event_log",),
    "scenarios.coordinate": ("coordinate_ratings",),
    "scenarios.criticality": ("search_criticality",),
    "scenarios.day_ahead.study": ("plan_day",),
    "scenarios.dispatch.result": ("Dispatch",),
    "scenarios.dispatch.study": ("dispatch",),
    "scenarios.load": ("load_case",),
    "scenarios.mitigation.result": ("Mitigation",),
    "scenarios.mitigation.study": ("mitigate", "verify_mitigation"),
    "scenarios.sweep.study": ("sweep",),
    "scenarios.upgrade": ("compare_upgrades",),
    "scenarios.what_if": ("compare_scenarios",),
    "options": (
        "AcOptions",
        "DayOptions",
        "DispatchOptions",
        "DynamicOptions",
        "FitOptions",
        "GridOptions",
        "LogOptions",
        "MitigationOptions",
        "NewLine",
        "OpaOptions",
        "RiskOptions",
        "RunOptions",
        "Scenario",
        "StaticOptions",
    ),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"gridfall.{module}"), name)
        if name in ("models", "options"):
            return import_module(f"gridfall.{name}")
        raise AttributeError(f"module 'gridfall' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
