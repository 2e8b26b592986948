"""The parts of a result that a report can show, whichever kind of result it is."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from gridfall.grid.data import Grid
from gridfall.risk.result import Risk

if TYPE_CHECKING:  # A report of a risk alone need not import Pyomo.
    from gridfall.scenarios.dispatch_result import Dispatch
    from gridfall.scenarios.mitigation import Mitigation

Result: TypeAlias = "Dispatch | Risk | Mitigation"


@dataclass(frozen=True)
class Contents:
    grid: Grid
    dispatch: "Dispatch | None" = None  # the one to run: after any mitigation
    risk: Risk | None = None  # before any
    mitigation: "Mitigation | None" = None

    @staticmethod
    def of(result: Result) -> "Contents":
        if isinstance(result, Risk):
            return Contents(result.grid, risk=result)
        from gridfall.scenarios.mitigation import Mitigation

        if isinstance(result, Mitigation):
            return Contents(result.after.grid, result.after, result.risk_before, result)
        return Contents(result.grid, result)

    def tables(self) -> dict[str, pd.DataFrame | None]:
        tables: dict[str, pd.DataFrame | None] = {}
        if dispatch := self.dispatch:
            names = "generators", "branches", "buses", "violations", "binding", "redispatch"
            tables |= {name: getattr(dispatch, name) for name in names}
            tables["iterations"] = (self.mitigation.before if self.mitigation else dispatch).history
        if risk := self.risk:
            tables |= {
                "branch_risk": risk.branches,
                "exceedance": risk.exceedance,
                "worst_outages": risk.worst,
                "blackouts": risk.blackout_sets(),
                "correlation": risk.correlation,
                "accumulation": risk.accumulation,
            }
        if plan := self.mitigation:
            before = plan.before
            tables |= {
                "rsi": plan.ranking,
                "generators": plan.after.generators.assign(
                    output_before_mw=before.generators["output_mw"]
                ),
                "branches": plan.after.branches.assign(flow_before_mva=before.branches["flow_mva"]),
                "exceedance": plan.risk_before.exceedance.assign(
                    probability_after=plan.risk_after.exceedance["probability"]
                ),
            }
        return tables
