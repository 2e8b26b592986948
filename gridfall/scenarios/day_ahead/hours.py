"""One hour of a day: its problem under a schedule, and what a plan keeps of its solution.

A plan keeps each hour's figures and operating point, which is all that its checkpoints hold. The
full results, with a Pyomo model and the simulated blackouts, are computed when first asked for.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Floats
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import InfeasibleError, warn
from gridfall.grid.data import Grid
from gridfall.grid.schedule import Day, output_windows
from gridfall.io.cases.matpower.reader import at_saved_point
from gridfall.io.cases.matpower.writer import case_text
from gridfall.io.json import records
from gridfall.io.store.identity.study import Study
from gridfall.options import DispatchOptions, MitigationOptions, RiskOptions, RunOptions
from gridfall.scenarios.day_ahead.earlier import completed
from gridfall.scenarios.dispatch.islanding import IslandingOutage, worst_islanding_outage
from gridfall.scenarios.dispatch.result import Dispatch, describe
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.scenarios.mitigation.advice.checks import checked, checks_table
from gridfall.scenarios.mitigation.evaluator import FRESH_STREAM, Evaluator, on_same_outages
from gridfall.scenarios.mitigation.result import LINE_COLUMNS, NO_MITIGATION, Mitigation
from gridfall.scenarios.mitigation.study import mitigate
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.commitment.cut_loop import Schedule
from gridfall.solvers.solved import SolvedOpf

_SAME_OUTPUT_MW = 1e-3  # above the solvers' round-off, and below any move that a plan lists
_RESTORED = (
    "Solving this hour again gave another dispatch, as a time limit or another release can. "
    "The plan's own is restored from its operating point, with no model or prices."
)

HowToMitigate = tuple[MitigationOptions, RiskOptions, SimulatorFactory]


class ScheduledDay:
    """A committed day. Each hour has its share of the ramps, so they can be solved side by side."""

    def __init__(self, day: Day, schedule: Schedule, options: DispatchOptions) -> None:
        self.day, self.schedule, self._options = day, schedule, options
        self._low_mw, self._high_mw = output_windows(day, schedule.running, schedule.output_mw)

    def grid(self, t: int) -> Grid:
        """Return the grid of the hour at position `t`, with its committed units running."""
        return self.schedule.applied_to(self.day.grids[t], t)

    def solve(self, t: int, run: RunOptions) -> SolvedOpf:
        """Dispatch that hour, with its shunts switched if it has no solution otherwise."""

        def solve(grid: Grid, options: DispatchOptions) -> SolvedOpf:
            stop, window = StoppingRule.of(grid, options), (self._low_mw[t], self._high_mw[t])
            return solve_opf(grid, options, run, stop, output_range_mw=window)

        solved = solve(self.grid(t), self._options)
        if switched := solved.problem_with_switched_shunts():
            solved = solve(*switched)
        solved = replace(solved, commitment_gap=self.schedule.gap)
        if self.schedule.out_of_rounds or self.schedule.out_of_time:
            return solved.with_unfinished_commitment(self.schedule.out_of_time)
        return solved


def plan_hour(
    scheduled: ScheduledDay, how: HowToMitigate, run: RunOptions, t: int
) -> dict[str, Any]:
    """Dispatch hour `t` and mitigate its risk. Return its checkpoint, which `PlannedHour` reads."""
    hour, dispatch = scheduled.day.hours[t], describe(scheduled.solve(t, run), run)
    head = {"hour": hour, "load_mw": dispatch.grid.load_mw, "margin_mw": dispatch.margin_mw}
    try:
        plan = mitigate(dispatch, *how, run, baseline=False, check=False)
    except InfeasibleError as error:
        status = "failed" if dispatch.status == "failed" else "infeasible"
        message = str(error)
        if dispatch.status == "infeasible" and dispatch.violations.empty:
            message = "No dispatch is feasible within the units' ramps."
        failed = {"status": status, "finding": message, "message": message, "secure": False}
        return {**dispatch.summary(), **NO_MITIGATION, **head, **failed, "meets_request": False}
    _, _, simulator = how
    plan = checked(plan, simulator, run, quick=True)
    return {
        **head,
        **plan.summary(),
        "message": plan.after.message,
        "meets_request": plan.after.meets_request,
        "moved_units": records(plan.moved_units),
        "output_before_mw": plan.before.generators["output_mw"],
        "output_mw": plan.after.generators["output_mw"],
        "case": case_text(plan.after.grid, f"hour_{hour:02}"),
    }


class PlannedHour:
    """An hour of a plan, read from its checkpoint. Its full results are solved once, on demand."""

    def __init__(
        self, scheduled: ScheduledDay, t: int, stored: dict[str, Any], study: Study, run: RunOptions
    ) -> None:
        self._scheduled, self._t, self._study, self._run = scheduled, t, study, run
        committed, case = scheduled.grid(t), stored.get("case")
        unknown_mw = [np.nan] * len(committed.generators)
        self.hour: int = stored["hour"]
        self.message: str = stored["message"]
        self.meets_request: bool = stored["meets_request"]
        self.commitment_gap = scheduled.schedule.gap  # These two are of the whole day.
        self.is_out_of_time = scheduled.schedule.out_of_time
        self.running = committed.generators.in_service
        self.output_before_mw = np.array(stored.get("output_before_mw", unknown_mw))
        self.output_mw = np.array(stored.get("output_mw", unknown_mw))
        self.grid = None if case is None else at_saved_point(committed, case)  # after mitigation
        self.has_account = "actions" in stored  # An earlier release kept no prices or checks.
        if not self.has_account:
            stored = completed(stored, self.grid)
        added: dict[str, Any] = {"switching": [], "lower_bound": None, "gap": None}  # since then
        added["unsecurable"] = []
        stored = stored | {key: stored.get(key, nothing) for key, nothing in added.items()}
        self.lines = pd.DataFrame(stored["lines"], columns=LINE_COLUMNS)
        self.helped: bool = stored.get("helped", False)  # whether its dispatch is changed
        self.moved_units = pd.DataFrame(stored.get("moved_units"))
        self.summary = {key: value for key, value in stored.items() if key != "case"}  # for JSON

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the full results, since their models do not pickle."""
        return {k: v for k, v in vars(self).items() if not isinstance(v, Dispatch | Mitigation)}

    @cached_property
    def worst_islanding_outage(self) -> IslandingOutage | None:
        """The worst outage outside the N-1 criterion, at the planned dispatch."""
        return None if self.grid is None else worst_islanding_outage(self.grid)

    @cached_property
    def _solved_again(self) -> Dispatch:
        return describe(self._scheduled.solve(self._t, self._run), self._run)

    @cached_property
    def before(self) -> Dispatch:
        """The dispatch before any mitigation."""
        if not self.helped:
            return self._as_planned(self._solved_again)
        if not _has_outputs(self._solved_again, self.output_before_mw):  # No voltages are stored.
            warn(
                f"hour {self.hour} now has other outputs before its mitigation than the plan's "
                "schedule lists, as a time limit or another release can cause"
            )
        return self._solved_again

    @cached_property
    def mitigation(self) -> Mitigation:
        """The hour's mitigation, at the dispatches that were planned."""
        if self.grid is None:
            raise InfeasibleError(f"hour {self.hour}: {self.message}")
        options, risk = self._study.get(MitigationOptions), self._study.get(RiskOptions)
        simulator = self._study.simulators["simulator"].require_factory()
        found = mitigate(
            self._solved_again, options, risk, simulator, self._run, baseline=False, check=False
        )
        after = self._as_planned(found.after) if self.helped else self.before
        if self.before is found.before and after is found.after:
            return checked(found, simulator, self._run, quick=True)

        # As in any mitigation, both get the same samples, and not those that chose the limits.
        evaluator = Evaluator(on_same_outages(found.risk_before), simulator, self._run)
        stream = FRESH_STREAM if self.helped else 0
        interval = self.summary["reduction_interval_mw"]
        return replace(
            found,
            before=self.before,
            after=after,
            risk_before=evaluator.risk(self.before.grid, stream, detailed=True),
            risk_after=evaluator.risk(after.grid, stream, detailed=True),
            method=self.summary["method"],
            lines=self.lines.copy(),
            flow_limits=pd.DataFrame(self.summary["flow_limits"], columns=LINE_COLUMNS),
            held_share=self.summary.get("held_share"),
            checks=checks_table(self.summary["checks"]),
            reduction_interval_mw=interval and tuple(interval),
            frontier=pd.DataFrame(self.summary.get("frontier")),
            baseline=pd.DataFrame(self.summary.get("baseline")),
            notes=(*self.summary["notes"], _RESTORED),
        )

    def _as_planned(self, found: Dispatch) -> Dispatch:
        """Return a dispatch if it is the planned one, and else one at the stored point."""
        if self.grid is None or _has_outputs(found, self.output_mw):
            return found
        warn(f"hour {self.hour}: {_RESTORED}")
        stored = describe(SolvedOpf(self.grid, found.options, Outcome(grid=self.grid)), self._run)
        # The verdict is the stored one, since it may rest on corrective moves that are not kept.
        verdict = {name: self.summary[name] for name in ("status", "message", "secure")}
        violations = pd.DataFrame(self.summary["violations"], columns=stored.violations.columns)
        switching = pd.DataFrame(self.summary["switching"], columns=stored.switching.columns)
        violations = violations.astype({"number": "Int64"})
        return replace(stored, **verdict, violations=violations, switching=switching)


def _has_outputs(dispatch: Dispatch, output_mw: Floats) -> bool:
    return bool(np.allclose(dispatch.generators["output_mw"], output_mw, 0, _SAME_OUTPUT_MW))
