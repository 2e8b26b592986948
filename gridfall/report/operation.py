"""The report of one operating point: its dispatch, its risk, their mitigation, or all three."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridfall.cascade.registry import description_of
from gridfall.grid.data import Grid
from gridfall.io.cases.matpower.writer import save_case
from gridfall.io.store.contents import write_result
from gridfall.io.tables.writing import write_table
from gridfall.report.charts import operation as draw
from gridfall.report.charts.grid_map import Canvas, GridMap
from gridfall.report.charts.style import Drawing, save_figures
from gridfall.report.page import write_page
from gridfall.risk.probability.outages import UNIFORM_PROBABILITY
from gridfall.risk.result import Risk

if TYPE_CHECKING:  # A report of a risk alone need not import Pyomo.
    from gridfall.scenarios.dispatch.result import Dispatch
    from gridfall.scenarios.mitigation.result import Mitigation

_MARKED, _MOST_MARKED = 5, 12


def report(result: "Dispatch | Risk | Mitigation") -> "Operation":
    if isinstance(result, Risk):
        return Operation(result.grid, risk=result)
    from gridfall.scenarios.mitigation.result import Mitigation

    if isinstance(result, Mitigation):
        return Operation(result.after.grid, result.after, result.risk_before, result)
    return Operation(result.grid, result)


@dataclass(frozen=True)
class Operation:
    grid: Grid
    dispatch: "Dispatch | None" = None  # the one to run: after any mitigation
    risk: Risk | None = None  # before any
    mitigation: "Mitigation | None" = None

    def write(self, folder: Path, data: Mapping[str, Any]) -> Path:
        maps = self._maps()
        drawings = self._drawings() | {name: each.draw for name, each in maps.items()}
        figures = save_figures(folder, drawings)
        for name, table in self._tables().items():
            if table is not None and len(table):
                write_table(folder / f"{name}.csv", table)
            else:  # An earlier weighting of the same search may have left one.
                (folder / f"{name}.csv").unlink(missing_ok=True)
        if self.mitigation:
            save_case(self.mitigation.before.grid, folder / "dispatch.m")
            save_case(self.grid, folder / "mitigated.m")
        elif self.dispatch and self.dispatch.has_point:
            save_case(self.grid, folder / "dispatch.m")
        write_result(folder, data)
        return write_page(
            folder,
            "operation.html",
            figures,
            **vars(self),
            finding=self._finding(),
            description_of=description_of,
            uniform_probability=UNIFORM_PROBABILITY,
            maps=maps,
        )

    @property
    def _first_dispatch(self) -> "Dispatch | None":
        return self.mitigation.before if self.mitigation else self.dispatch

    def _finding(self) -> str:
        if self.mitigation:
            return self.mitigation.finding
        if risk := self.risk:
            share = risk.cascading_mw / (risk.risk_mw or 1)
            cascading = f", and {share:.0%} of it comes from cascades" if risk.risk_mw else ""
            return f"The blackout risk is {risk.risk_mw:.4g} MW{cascading}."
        assert self.dispatch
        cost, message = self.dispatch.cost, self.dispatch.message
        return message if cost is None else f"The dispatch costs {cost:,.2f} $/h. {message}"

    def _drawings(self) -> dict[str, Drawing]:
        """Each figure that there is data for, by name."""
        drawings: dict[str, Drawing] = {}
        plan, risk, dispatch = self.mitigation, self.risk, self._first_dispatch
        if plan and plan.options.budget is not None and plan.risk_before.measure_mw:
            tables = plan.frontier, plan.baseline, plan.options.budget
            drawings["frontier"] = lambda figure: draw.frontier(figure, *tables)
        if plan and plan.ranking["rsi_mw"].notna().any():
            limited = set(plan.lines["branch"])
            drawings["rsi"] = partial(draw.rsi, ranking=plan.ranking, limited=limited)
        if risk and risk.risk_mw:
            after = plan.risk_after if plan and plan.helped else None
            drawings["exceedance"] = partial(draw.exceedance, before=risk, after=after)
        if risk and risk.accumulation is not None and risk.accumulation["found"].any():
            drawings["accumulation"] = partial(draw.accumulation, risk=risk)
        if dispatch and dispatch.iterations > 1:
            drawings["iterations"] = partial(draw.iterations, history=dispatch.history)
        return drawings

    def _maps(self) -> dict[str, GridMap]:
        """Before any mitigation, since that is where its critical lines are critical."""
        plan, risk, dispatch = self.mitigation, self.risk, self._first_dispatch
        canvas = Canvas(dispatch.grid if dispatch else self.grid)
        maps = {}
        if dispatch and dispatch.has_point:
            flows = dispatch.branches
            captions = [
                f"{flow:,.1f} MVA" + f", {flow / rating:.0%} of its rating" * bool(rating < np.inf)
                for flow, rating in zip(flows["flow_mva"], flows["normal_mva"], strict=True)
            ]
            marked = plan.lines["branch"].head(_MOST_MARKED).tolist() if plan else []
            legend = "Loading before the shift" if marked else "Loading"
            loading = flows["loading"].to_numpy()
            maps["loading_map"] = canvas.shaded(legend, loading, 1.0, captions, marked)
        if risk and risk.risk_mw:
            share = risk.branches.sort_values("branch")["share"].to_numpy()
            captions = [f"{each:.2%} of the risk" for each in share]
            marked = risk.branches.query("share > 0")["branch"].head(_MARKED).tolist()
            legend = "Share of the risk"
            maps["risk_map"] = canvas.shaded(legend, share, float(share.max()), captions, marked)
        return maps

    def _tables(self) -> dict[str, pd.DataFrame | None]:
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
                "frontier": plan.frontier,
                "baseline": plan.baseline,
                "generators": plan.after.generators.assign(
                    output_before_mw=before.generators["output_mw"]
                ),
                "branches": plan.after.branches.assign(flow_before_mva=before.branches["flow_mva"]),
                "exceedance": plan.risk_before.exceedance.assign(
                    probability_after=plan.risk_after.exceedance["probability"]
                ),
            }
        return tables
