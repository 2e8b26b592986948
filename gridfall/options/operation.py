"""Options of the grid, its dispatch, and where work runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from gridfall.errors import InputError
from gridfall.options.checks import between, mapping, one_of, positive, whole
from gridfall.options.names import MODEL_NAMES, SECURED, formulation_class
from gridfall.options.reading import as_tuple, read_numbers, read_shares, store, warn_of_shares

if TYPE_CHECKING:
    from gridfall.solvers.formulations.base import Formulation

Model = Literal["proportional", "dcopf", "acopf", "sc-dcopf", "sc-acopf"]
Ipopt = Literal["cyipopt", "casadi"]
Algorithm = Literal["benders", "extensive"]
Subproblems = Literal["compiled", "ipopt"]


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
    dynamics: str | PathLike[str] | None = None  # a PSS/E .dyr file of machines and governors

    def __post_init__(self) -> None:
        read_shares(self)
        read_numbers(self, "upgrade")
        for name in ("demand", "rating_scale", "emergency", "upgrade_factor"):
            positive(self, name)
        warn_of_shares(self)


@dataclass(frozen=True, kw_only=True)
class DispatchOptions:
    """Which dispatch to find, what it must withstand, and how to solve it."""

    model: str = "sc-acopf"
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
        read_shares(self)
        read_numbers(self, "outage_voltage_pu")
        if self.contingencies is not None:
            store(self, "contingencies", tuple(map(_contingency, as_tuple(self.contingencies))))
        mapping(self, "solver_options", "{'tol': 1e-6}")
        one_of(self, "model", MODEL_NAMES)
        one_of(self, "algorithm", Algorithm)
        one_of(self, "subproblems", Subproblems)
        if self.ipopt is not None:
            one_of(self, "ipopt", Ipopt)
        if self.margin is not None:
            between(self, "margin", 0, 5)
        if self.time_limit_s is not None:
            positive(self, "time_limit_s")
        between(self, "corrective", 0, 1)
        between(self, "tap_range", 0, 0.5)
        if self.max_iterations is not None:
            whole(self, "max_iterations", 1, 10_000)
        band = self.outage_voltage_pu
        if len(band) != 2 or not 0 <= band[0] < band[1] <= 2:
            raise InputError(f"outage_voltage_pu must be a low and a high limit, not {band}")
        if self.model == "proportional" and self.margin is not None:
            raise InputError("a proportional dispatch keeps the file's units: leave out the margin")
        if (self.switched_shunts or self.tap_range) and not self.formulation.has_voltage_controls:
            raise InputError("switched shunts and taps are controls of acopf and sc-acopf only")
        warn_of_shares(self)

    @property
    def formulation(self) -> "Formulation":
        """The formulation that `model` names, under these options."""
        return formulation_class(self.model)(self)

    @property
    def is_ac(self) -> bool:
        return self.model.endswith("acopf")

    @property
    def is_secured(self) -> bool:
        return self.model.startswith(SECURED)


def _contingency(outages: Any) -> Any:
    """What fails together may be given as a list: (3, 7) is "3,7"."""
    items = as_tuple(outages)
    return items[0] if len(items) == 1 else ",".join(map(str, items))


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Where work runs. No result depends on it."""

    workers: int | None = None  # None: all cores
    scheduler: str | None = None  # the address of a Dask scheduler
    out: str | PathLike[str] | None = None  # a folder in which a risk search checkpoints

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole(self, "workers", 1, 1024)
