"""Options of risk searches and of mitigation."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from gridfall.errors import InputError
from gridfall.options.checks import between, one_of, positive, whole
from gridfall.options.reading import read_numbers, read_shares, warn_of_shares

Method = Literal["exhaustive", "sample", "chemistry"]
Copula = Literal["gaussian", "t"]
Probability = Literal["uniform", "impedance"]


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
    cvar: float | None = None  # also find the mean loss of the N-k events past this quantile
    rho: float = 0.0  # the correlation of two outages at no distance
    length_km: float = 300.0  # over which it falls by 1/e; 0 means independence
    copula: Copula = "gaussian"
    degrees_of_freedom: float = 4.0  # of the t copula
    width_km: float = 500.0  # of the invented layout, if the grid has no coordinates
    seed: int = 0

    def __post_init__(self) -> None:
        read_shares(self)
        if self.scheme is not None:
            read_numbers(self, "scheme")
        if self.method is not None:
            one_of(self, "method", Method)
        one_of(self, "probability", Probability)
        one_of(self, "copula", Copula)
        if self.k is not None:
            whole(self, "k", 1, 12)
        if self.precision is not None:
            positive(self, "precision")
        if self.cvar is not None:
            between(self, "cvar", 0, 1 - 1e-9)
            if self.method == "chemistry":
                raise InputError("cvar needs the method exhaustive or sample")
        whole(self, "samples", 1, 1_000_000_000)
        whole(self, "trials", 1, 100_000_000)
        whole(self, "seed", 0, 2**63)
        for name in ("event_probability", "width_km"):
            positive(self, name)
        for name, low, high in (
            ("blackout", 0, 1),
            ("event_probability", 0, 1),
            ("rho", 0, 0.99),
            ("length_km", 0, 1e9),
            ("degrees_of_freedom", 1, 1000),
        ):
            between(self, name, low, high)
        sizes = self.scheme
        if sizes is not None and not (
            sizes and 2 <= sizes[-1] <= 10 and all(a > b for a, b in pairwise(sizes))
        ):
            raise InputError(f"scheme must fall from size to size and end at 2 to 10, not {sizes}")
        warn_of_shares(self)

    @property
    def order(self) -> int:
        return self.k or (3 if self.method == "chemistry" else 2)

    @property
    def is_correlated(self) -> bool:
        return self.copula == "t" or self.rho * self.length_km > 0


class _LeftOut(int):
    """A default that can be told from the same number, given."""


@dataclass(frozen=True, kw_only=True)
class MitigationOptions:
    """How many lines to relieve and by how much, or else what it may cost."""

    lines: int = 5
    shift: float = 0.01  # the share of demand moved off the critical lines
    candidates: int | None = None  # branches to compute RSI for; None: all, on small grids
    budget: float | None = None  # the share by which the cost may rise; None: the paper's rule
    steps: int = _LeftOut(10)  # the most rounds of a search within the budget; 1 in a day's plan
    recommit: bool = False  # whether that search may choose other units

    def __post_init__(self) -> None:
        read_shares(self)
        whole(self, "lines", 1, 1_000_000)
        positive(self, "shift")
        between(self, "shift", 0, 1)
        if self.candidates is not None:
            whole(self, "candidates", 1, 1_000_000)
        whole(self, "steps", 1, 1000)
        if self.budget is not None:
            between(self, "budget", 0, 10)
        elif self.recommit:
            raise InputError("recommit needs a budget")
        warn_of_shares(self)

    @property
    def has_default_steps(self) -> bool:
        return isinstance(self.steps, _LeftOut)
