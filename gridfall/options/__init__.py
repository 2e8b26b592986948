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

__all__ = [
    "AcOptions",
    "Algorithm",
    "Copula",
    "DispatchOptions",
    "DynamicOptions",
    "FitOptions",
    "GridOptions",
    "Ipopt",
    "LogOptions",
    "Method",
    "MitigationOptions",
    "Model",
    "OpaOptions",
    "Probability",
    "RiskOptions",
    "RunOptions",
    "SimulatorName",
    "SimulatorOptions",
    "StaticOptions",
    "Subproblems",
]
