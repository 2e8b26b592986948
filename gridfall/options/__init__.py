"""Every option, declared once. Light to import, so that `--help` is quick."""

from gridfall.options.learning import FitOptions as FitOptions
from gridfall.options.learning import LogOptions as LogOptions
from gridfall.options.operation import DispatchOptions as DispatchOptions
from gridfall.options.operation import GridOptions as GridOptions
from gridfall.options.operation import Ipopt as Ipopt
from gridfall.options.operation import RunOptions as RunOptions
from gridfall.options.risk import Method as Method
from gridfall.options.risk import MitigationOptions as MitigationOptions
from gridfall.options.risk import RiskOptions as RiskOptions
from gridfall.options.simulators import AcOptions as AcOptions
from gridfall.options.simulators import DynamicOptions as DynamicOptions
from gridfall.options.simulators import OpaOptions as OpaOptions
from gridfall.options.simulators import SimulatorOptions as SimulatorOptions
from gridfall.options.simulators import StaticOptions as StaticOptions
from gridfall.options.studies import DayOptions as DayOptions
from gridfall.options.studies import NewLine as NewLine
from gridfall.options.studies import Scenario as Scenario
