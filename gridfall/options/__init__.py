"""Every option, with its default and its check. Light to import, so that `--help` is quick."""

from gridfall.options.learning import FitOptions, LogOptions
from gridfall.options.operation import (
    Algorithm,
    DispatchOptions,
    GridOptions,
    Ipopt,
    Model,
    RunOptions,
    Subproblems,
)
from gridfall.options.risk import Copula, Method, MitigationOptions, Probability, RiskOptions
from gridfall.options.simulators import (
    AcOptions,
    DynamicOptions,
    OpaOptions,
    SimulatorName,
    SimulatorOptions,
    StaticOptions,
)
from gridfall.options.studies import DayOptions, NewLine, Scenario

__all__ = [
    "AcOptions",
    "Algorithm",
    "Copula",
    "DayOptions",
    "DispatchOptions",
    "DynamicOptions",
    "FitOptions",
    "GridOptions",
    "Ipopt",
    "LogOptions",
    "Method",
    "MitigationOptions",
    "Model",
    "NewLine",
    "OpaOptions",
    "Probability",
    "RiskOptions",
    "RunOptions",
    "Scenario",
    "SimulatorName",
    "SimulatorOptions",
    "StaticOptions",
    "Subproblems",
]
