"""One hour of a day: its problem under a schedule, and what a plan keeps of its solution.

A plan keeps each hour's figures and operating point, which is all that its checkpoints hold. The
full results, with a Pyomo model and the simulated blackouts, are computed again on demand.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gridfall.arrays import Floats
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import InfeasibleError
from gridfall.grid.data import Grid
from gridfall.grid.schedule import Day, output_windows
from gridfall.io.cases.matpower.reader import at_saved_point
from gridfall.io.cases.matpower.writer import case_text
from gridfall.io.json import records
from gridfall.options import DispatchOptions, MitigationOptions, RiskOptions, RunOptions
from gridfall.scenarios.assess import evaluate_risk
from gridfall.scenarios.dispatch.repair import with_switched_shunts, with_unfinished_commitment
from gridfall.scenarios.dispatch.result import Dispatch, Status, describe
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.scenarios.mitigation.result import LINE_COLUMNS, NO_MITIGATION, Mitigation
from gridfall.scenarios.mitigation.study import mitigated
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.commitment.cut_loop import Schedule
from gridfall.solvers.solved import SolvedOpf

_SAME_OUTPUT_MW = 1e-3  # above the solvers' round-off, and below any move that a plan lists
_RESTORED = (
    "Solving this hour again gave another dispatch, as a time limit or another release can. "
    "The plan's own is restored from its operating point, with no model or prices."
)


@dataclass(frozen=True, eq=False)
class ScheduledHour:
    """The problem of one hour, once the day is committed."""

    hour: int  # as the profile numbers it
    grid: Grid  # with the committed units running
    output_range_mw: tuple[Floats, Floats]  # within which each unit keeps to its ramps
    options: DispatchOptions
    out_of_rounds: bool  # whether the commitment ended with cuts still to add

    def solve(self, run: RunOptions) -> SolvedOpf:
        """Dispatch the hour, with its shunts switched if it has no solution otherwise."""

        def solve(grid: Grid, options: DispatchOptions) -> SolvedOpf:
            stop = StoppingRule.of(grid, options)
            return solve_opf(grid, options, run, stop, output_range_mw=self.output_range_mw)

        solved = solve(self.grid, self.options)
        if switched := with_switched_shunts(solved):
            solved = solve(*switched)
        return with_unfinished_commitment(solved) if self.out_of_rounds else solved


def scheduled_hours(day: Day, schedule: Schedule, options: DispatchOptions) -> list[ScheduledHour]:
    """Split a day into problems that can be solved side by side."""
    low, high = output_windows(day, schedule.running, schedule.output_mw)
    hours = []
    for t, (hour, grid) in enumerate(zip(day.hours, day.grids, strict=True)):
        grid = schedule.applied_to(grid, t)
        hours.append(ScheduledHour(hour, grid, (low[t], high[t]), options, schedule.out_of_rounds))
    return hours


def plan_hour(
    problems: list[ScheduledHour],
    options: MitigationOptions,
    risk: RiskOptions,
    simulator: SimulatorFactory,
    run: RunOptions,
    t: int,
) -> dict[str, Any]:
    """Dispatch hour `t` and mitigate its risk. Return its checkpoint, which `PlannedHour` reads."""
    problem = problems[t]
    dispatch = describe(problem.solve(run), run)
    head = {"hour": problem.hour, "load_mw": dispatch.grid.load_mw, "margin_mw": dispatch.margin_mw}
    try:
        plan = mitigated(dispatch, options, risk, simulator, run, with_baseline=False)
    except InfeasibleError as error:
        status = "failed" if dispatch.status == "failed" else "infeasible"
        message = str(error)
        if dispatch.status == "infeasible" and dispatch.violations.empty:
            message = "No dispatch is feasible within the units' ramps."
        failed = {"status": status, "finding": message, "message": message, "secure": False}
        return {**dispatch.summary(), **NO_MITIGATION, **head, **failed, "meets_request": False}
    return {
        **head,
        **plan.summary(),
        "message": plan.after.message,
        "meets_request": plan.after.meets_request,
        "moved_units": records(plan.moved_units),
        "output_before_mw": plan.before.generators["output_mw"],
        "output_mw": plan.after.generators["output_mw"],
        "case": case_text(plan.after.grid, f"hour_{problem.hour:02}"),
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedHour:
    """What a plan keeps of an hour. Its risks, costs and grid are None if it has no dispatch."""

    problem: ScheduledHour
    hour: int
    load_mw: float
    margin_mw: float | None
    status: Status
    message: str
    secure: bool
    meets_request: bool
    risk_before_mw: float | None
    risk_after_mw: float | None
    cost_before: float | None
    cost_after: float | None
    lines: pd.DataFrame
    moved_units: pd.DataFrame
    output_before_mw: Floats  # NaN if it has no dispatch
    output_mw: Floats
    grid: Grid | None  # at the dispatch, after any mitigation
    summary: Mapping[str, Any]  # its part of the plan's JSON

    @classmethod
    def from_record(cls, record: Mapping[str, Any], problem: ScheduledHour) -> Self:
        """Read an hour from its checkpoint."""
        values: dict[str, Any] = {field.name: record.get(field.name) for field in fields(cls)}
        unknown_mw = [np.nan] * len(problem.grid.generators)
        values |= {
            "problem": problem,
            "lines": pd.DataFrame(record["lines"], columns=LINE_COLUMNS),
            "moved_units": pd.DataFrame(record.get("moved_units")),
            "output_before_mw": np.array(record.get("output_before_mw", unknown_mw)),
            "output_mw": np.array(record.get("output_mw", unknown_mw)),
            "grid": at_saved_point(problem.grid, record["case"]) if "case" in record else None,
            "summary": {key: value for key, value in record.items() if key != "case"},
        }
        return cls(**values)

    @property
    def helped(self) -> bool:
        """Whether a mitigation changes the hour's dispatch."""
        return not self.lines.empty

    def dispatch_before(self, run: RunOptions) -> Dispatch:
        """Return the dispatch before any mitigation."""
        return self._as_planned_before(describe(self.problem.solve(run), run), run)

    def mitigation(
        self,
        options: MitigationOptions,
        risk: RiskOptions,
        simulator: SimulatorFactory,
        run: RunOptions,
    ) -> Mitigation:
        """Return the hour's mitigation, at the dispatches that were planned."""
        if self.grid is None:
            raise InfeasibleError(f"hour {self.hour}: {self.message}")
        dispatch = describe(self.problem.solve(run), run)
        found = mitigated(dispatch, options, risk, simulator, run, with_baseline=False)
        before = self._as_planned_before(dispatch, run)
        after = self._as_planned_after(found.after, run) if self.helped else before
        if before is found.before and after is found.after:
            return found

        # As in any mitigation, both get the same samples, and not those that chose the limits.
        risk = found.risk_before.options
        if risk.method == "sample":
            risk = replace(risk, samples=found.risk_before.contingencies, precision=None)
        risk_before, risk_after = (
            evaluate_risk(each.grid, risk, simulator, run, detailed=True, stream=int(self.helped))
            for each in (before, after)
        )
        interval = self.summary["reduction_interval_mw"]
        return Mitigation(
            options,
            before,
            after,
            risk_before,
            risk_after,
            found.ranking,
            lines=self.lines.copy(),
            reduction_interval_mw=interval and tuple(interval),
            frontier=pd.DataFrame(self.summary.get("frontier")),
            baseline=pd.DataFrame(self.summary.get("baseline")),
            notes=(*self.summary["notes"], _RESTORED),
        )

    def _as_planned_before(self, found: Dispatch, run: RunOptions) -> Dispatch:
        if not self.helped:
            return self._as_planned_after(found, run)
        if not _has_outputs(found, self.output_before_mw):  # Its voltages are not kept.
            logging.getLogger(__name__).warning(
                "hour %s now has other outputs before its mitigation than the plan's schedule "
                "lists, as a time limit or another release can cause",
                self.hour,
            )
        return found

    def _as_planned_after(self, found: Dispatch, run: RunOptions) -> Dispatch:
        """Return a dispatch if it is the planned one, and else one at the stored point."""
        if self.grid is None or _has_outputs(found, self.output_mw):
            return found
        logging.getLogger(__name__).warning("hour %s: %s", self.hour, _RESTORED)
        stored = describe(SolvedOpf(self.grid, found.options, Outcome(grid=self.grid)), run)
        # The verdict is the stored one, since it may rest on corrective moves that are not kept.
        violations = pd.DataFrame(self.summary["violations"], columns=stored.violations.columns)
        return replace(
            stored,
            status=self.status,
            message=self.message,
            secure=self.secure,
            violations=violations.astype({"number": "Int64"}),
        )


def _has_outputs(dispatch: Dispatch, output_mw: Floats) -> bool:
    return bool(np.allclose(dispatch.generators["output_mw"], output_mw, 0, _SAME_OUTPUT_MW))
