"""Every option, with its default and its check. Light to import, so that `--help` is quick."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Integral, Real
from os import PathLike
from typing import Any, Literal, get_args

from gridfall.errors import InputError

Model = Literal["proportional", "dcopf", "acopf", "sc-dcopf", "sc-acopf"]
Ipopt = Literal["cyipopt", "casadi"]
SimulatorName = Literal["relay", "static", "opa"]
Algorithm = Literal["benders", "extensive"]
Subproblems = Literal["compiled", "ipopt"]
Method = Literal["exhaustive", "sample", "chemistry"]
Copula = Literal["gaussian", "t"]
Probability = Literal["uniform", "impedance"]


@dataclass(frozen=True, kw_only=True)
class GridOptions:
    """Changes to a case before it is studied."""

    demand: float = 1.0  # multiplies every load
    rating_scale: float = 1.0
    emergency: float = 1.1  # emergency over normal rating, where the case has no rateB
    raise_ratings: bool = False
    upgrade: tuple[int, ...] = ()  # branches
    upgrade_factor: float = 2.0
    coords: str | PathLike[str] | None = None  # a table of bus coordinates
    outage_rates: str | PathLike[str] | None = None  # a table of branch outage rates

    def __post_init__(self) -> None:
        for name in ("demand", "rating_scale", "emergency", "upgrade_factor"):
            _positive(self, name)


@dataclass(frozen=True, kw_only=True)
class DispatchOptions:
    """Which dispatch to find, what it must withstand, and how to solve it."""

    model: Model = "sc-acopf"
    margin: float | None = None  # spare capacity over demand; None keeps the file's commitment
    contingencies: tuple[str, ...] | None = None  # such as "12", "3,7" or "G4"; None: all N-1
    generator_outages: bool = False
    corrective: float = 0.0  # the share of its capacity that a unit may move after an outage
    switched_shunts: bool | None = None  # None: fixed, unless a commitment is infeasible so
    tap_range: float = 0.0  # how far a transformer's ratio may move from 1
    outage_voltage_pu: tuple[float, float] = (0.9, 1.1)
    algorithm: Algorithm = "benders"
    subproblems: Subproblems = "compiled"  # "ipopt": solve each one as its Pyomo model
    ipopt: Ipopt | None = None  # None: cyipopt where it is installed
    solver: str | None = None  # any solver that Pyomo knows, in place of HiGHS and Ipopt
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    max_iterations: int | None = None  # None: 100, or down to 28 for AC on a large grid
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        _one_of(self, "model", Model)
        _one_of(self, "algorithm", Algorithm)
        _one_of(self, "subproblems", Subproblems)
        if self.ipopt is not None:
            _one_of(self, "ipopt", Ipopt)
        if self.margin is not None:
            _between(self, "margin", 0, 5)
        if self.time_limit_s is not None:
            _positive(self, "time_limit_s")
        _between(self, "corrective", 0, 1)
        _between(self, "tap_range", 0, 0.5)
        if self.max_iterations is not None:
            _whole(self, "max_iterations", 1, 10_000)
        band = self.outage_voltage_pu
        if len(band) != 2 or not 0 <= band[0] < band[1] <= 2:
            raise InputError(f"outage_voltage_pu must be a low and a high limit, not {band}")
        if self.model == "proportional" and self.margin is not None:
            raise InputError("a proportional dispatch keeps the file's units: leave out the margin")
        if not self.is_ac and (self.switched_shunts or self.tap_range):
            raise InputError("switched shunts and taps are controls of acopf and sc-acopf only")

    @property
    def is_ac(self) -> bool:
        return self.model.endswith("acopf")

    @property
    def is_secured(self) -> bool:
        return self.model.startswith("sc-")


@dataclass(frozen=True, kw_only=True)
class SimulatorOptions:
    """A built-in simulator, by name."""

    simulator: SimulatorName = "relay"
    coordinate: bool | None = None  # ratings by OPA's slow loop; None: for opa, if there are none


@dataclass(frozen=True, kw_only=True)
class StaticOptions:
    """Settings of the static simulator."""

    relief: bool = True  # False: frequency control acts alone, and every overload trips
    shed_limit: float = 0.1  # the share of a bus's load that one stage may shed

    def __post_init__(self) -> None:
        _between(self, "shed_limit", 0, 1)


@dataclass(frozen=True, kw_only=True)
class OpaOptions:
    """Settings of the OPA simulator. The defaults are those of Dobson et al. for case300."""

    gamma: float = 1.67  # each load varies by a factor from 2 - gamma to gamma
    p0: float = 0.001  # that a branch fails at the start of a random cascade
    p1: float = 0.15  # that a branch at its limit fails
    trip_margin: float = 0.01  # e: how near its limit counts as at it
    unsheddable: float = 0.0  # theta: the share of each load that the LP may not shed
    loading: float | None = None  # r: scale demand to this share of the running capacity
    one_trip: bool = False  # only the most loaded of the failing branches trips in each stage
    seed: int = 0

    def __post_init__(self) -> None:
        _between(self, "gamma", 1, 2)
        for name in ("p0", "p1", "trip_margin", "unsheddable"):
            _between(self, name, 0, 1)
        if self.loading is not None:
            _between(self, "loading", 0.01, 1)
        _whole(self, "seed", 0, 2**63)


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a utility's outage log. Simulators' logs need none of this."""

    columns: Mapping[str, str] = field(default_factory=dict)  # time, date or name: its header
    where: Mapping[str, str] | None = None  # header: the values to keep, joined by |
    cascade_gap_s: float = 3600.0  # a longer quiet starts a new cascade
    day_first: bool | None = None  # None: tell from the dates
    drop_repeats: bool = False  # keep only a line's first outage in each cascade

    def __post_init__(self) -> None:
        _positive(self, "cascade_gap_s")
        if unknown := set(self.columns) - {"time", "date", "name"}:
            raise InputError(f"columns maps time, date and name, not {min(unknown)!r}")


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """Settings of the estimators that read an event log."""

    gap_s: float | None = None  # between generations; None: 30, or 60 in a utility's log
    pooled: bool = False  # one propagation rate for each component, in all generations
    initial_probability: float = 1 / 8760  # Hines's p0
    reduction: float = 0.5  # of the influence on an upgraded component
    saturation: int = 100
    accuracy: float = 0.1  # the relative standard error for which to count cascades
    branches: int | None = None  # of the grid; None: from the log

    def __post_init__(self) -> None:
        if self.gap_s is not None:
            _positive(self, "gap_s")
        if self.branches is not None:
            _whole(self, "branches", 1, 1_000_000)
        _between(self, "initial_probability", 0, 1)
        _between(self, "reduction", 0, 1)
        _whole(self, "saturation", 3, 1_000_000)
        _positive(self, "accuracy")


@dataclass(frozen=True, kw_only=True)
class RiskOptions:
    """Which outages to simulate, how likely they are, and which losses count."""

    method: Method | None = None  # None: exhaustive where that is quick, else sampled
    k: int | None = None  # branches out together; None: 2, or up to 3 for chemistry
    samples: int = 10_000
    trials: int = 5_000
    scheme: tuple[int, ...] | None = None  # Random Chemistry's set sizes; None: chosen by a pilot
    exact_pairs: bool | None = None  # beside Random Chemistry; None: where that is quick
    precision: float | None = None  # stop early once the interval is within this share of the risk
    probability: Probability = "uniform"
    event_probability: float = 0.1  # Dai's lambda_k, for impedance weights
    blackout: float = 0.05  # the share of load under which a loss counts as zero
    rho: float = 0.0  # the correlation of two outages at no distance
    length_km: float = 300.0  # over which it falls by 1/e; 0 means independence
    copula: Copula = "gaussian"
    degrees_of_freedom: float = 4.0  # of the t copula
    width_km: float = 500.0  # of the invented layout, if the grid has no coordinates
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method is not None:
            _one_of(self, "method", Method)
        _one_of(self, "probability", Probability)
        _one_of(self, "copula", Copula)
        if self.k is not None:
            _whole(self, "k", 1, 12)
        if self.precision is not None:
            _positive(self, "precision")
        _whole(self, "samples", 1, 1_000_000_000)
        _whole(self, "trials", 1, 100_000_000)
        _whole(self, "seed", 0, 2**63)
        for name in ("event_probability", "width_km"):
            _positive(self, name)
        for name, low, high in (
            ("blackout", 0, 1),
            ("event_probability", 0, 1),
            ("rho", 0, 0.99),
            ("length_km", 0, 1e9),
            ("degrees_of_freedom", 1, 1000),
        ):
            _between(self, name, low, high)
        sizes = self.scheme
        if sizes is not None and not (
            sizes and 2 <= sizes[-1] <= 10 and all(a > b for a, b in pairwise(sizes))
        ):
            raise InputError(f"scheme must fall from size to size and end at 2 to 10, not {sizes}")

    @property
    def order(self) -> int:
        return self.k or (3 if self.method == "chemistry" else 2)

    @property
    def is_correlated(self) -> bool:
        return self.copula == "t" or self.rho * self.length_km > 0


@dataclass(frozen=True, kw_only=True)
class MitigationOptions:
    """How many lines to relieve, and by how much."""

    lines: int = 5
    shift: float = 0.01  # the share of demand moved off the critical lines
    candidates: int | None = None  # branches to compute RSI for; None: all, on small grids

    def __post_init__(self) -> None:
        _whole(self, "lines", 1, 1_000_000)
        _positive(self, "shift")
        _between(self, "shift", 0, 1)
        if self.candidates is not None:
            _whole(self, "candidates", 1, 1_000_000)


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Where work runs. No result depends on it."""

    workers: int | None = None  # None: all cores
    scheduler: str | None = None  # the address of a Dask scheduler
    out: str | PathLike[str] | None = None  # a folder in which a risk search checkpoints

    def __post_init__(self) -> None:
        if self.workers is not None:
            _whole(self, "workers", 1, 1024)


def _positive(options: object, name: str) -> None:
    value = getattr(options, name)
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}")


def _between(options: object, name: str, low: float, high: float) -> None:
    value = getattr(options, name)
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, not {value!r}")


def _whole(options: object, name: str, low: int, high: int) -> None:
    value = getattr(options, name)
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")


def _one_of(options: object, name: str, choices: Any) -> None:
    value = getattr(options, name)
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
