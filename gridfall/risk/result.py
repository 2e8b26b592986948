"""The risk of one operating point, with the evidence behind it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import pandas as pd

from gridfall.arrays import Floats
from gridfall.grid.data import Grid
from gridfall.io.json import records
from gridfall.io.store.identity.study import Study
from gridfall.options import Method, RiskOptions
from gridfall.risk.search.blackouts import Found
from gridfall.risk.search.tally import Tally


@dataclass(frozen=True)
class Order:
    """The minimal sets of one size: how many were found, and how many there may be."""

    found: int
    lower: float
    upper: float | None  # None if nothing bounds it
    weibull: float | None = None
    risk_mw: float | None = None  # where the risk is summed over minimal sets


class Evidence(NamedTuple):
    """Blackouts, and how many sets each stands for."""

    found: Found
    multiplier: Floats | float


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """Expected lost load. The interval is a point for an exhaustive search."""

    grid: Grid
    options: RiskOptions
    simulator: str
    simulator_settings: Mapping[str, Any]
    method: Method
    risk_mw: float
    interval_mw: tuple[float, float | None]
    direct_mw: float
    by_cause: Mapping[str, float]  # MW, which sum to the risk
    blackout_probability: float
    contingencies: int
    with_trips: int
    blackouts: int
    by_order: Mapping[int, Order]
    branches: pd.DataFrame
    exceedance: pd.DataFrame
    worst: pd.DataFrame
    tally: Tally
    evidence: list[Evidence] | None  # None if there was too much to keep
    correlation: pd.DataFrame | None = None  # the risk under other correlations
    accumulation: pd.DataFrame | None = None  # of Random Chemistry
    cvar_mw: float | None = None  # if the options ask for it
    cvar_interval_mw: tuple[float, float] | None = None
    trials: int | None = None
    scheme: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    study: Study | None = None  # what names its search in a folder

    def __repr__(self) -> str:
        return f"<Risk of {self.grid.name}: {self.risk_mw:.6g} MW, {self.method}>"

    @property
    def cascading_mw(self) -> float:
        return max(0.0, self.risk_mw - self.direct_mw)

    @property
    def measure_mw(self) -> float:
        """What a mitigation lowers: the CVaR if it was asked for, else the expected loss."""
        return self.risk_mw if self.cvar_mw is None else self.cvar_mw

    def blackout_sets(self) -> pd.DataFrame | None:
        """Every blackout that entered the risk; None if there were too many to keep in memory."""
        if self.evidence is None:
            return None
        rows = [
            (",".join(map(str, outages)), *outcome)
            for found, _ in self.evidence
            for outages, *outcome in zip(
                *(
                    x.tolist()
                    for x in (
                        found.sets,
                        found.lost_mw,
                        found.direct_mw,
                        found.trip_count,
                        found.minimal,
                    )
                ),
                strict=True,
            )
        ]
        return pd.DataFrame(rows, columns=["outages", "lost_mw", "direct_mw", "trips", "minimal"])

    def summary(self) -> dict[str, Any]:
        summary = {
            "method": self.method,
            "simulator": self.simulator,
            "risk_mw": self.risk_mw,
            "interval_mw": self.interval_mw,
            "direct_mw": self.direct_mw,
            "cascading_mw": self.cascading_mw,
            "by_cause": self.by_cause,
            "blackout_probability": self.blackout_probability,
            "contingencies": self.contingencies,
            "with_trips": self.with_trips,
            "blackouts": self.blackouts,
            "by_order": {str(k): asdict(order) for k, order in self.by_order.items()},
            "branches": records(self.branches[self.branches["initiating_mw"] > 0].head(20)),
            "notes": self.notes,
        }
        if self.correlation is not None:
            summary["correlation"] = records(self.correlation)
        if self.cvar_mw is not None:
            summary |= {"cvar_mw": self.cvar_mw, "cvar_interval_mw": self.cvar_interval_mw}
        if self.trials is not None:
            summary |= {"trials": self.trials, "scheme": self.scheme}
        return summary
