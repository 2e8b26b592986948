"""Commit one hour's units and dispatch them, within one limit on rounds and time.

Each trial is a whole secure dispatch, so the best one is the result. A dispatch is left early as
soon as it shows that other units will do better.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from gridfall.errors import InfeasibleError, SolverError
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available, idle_for_weather
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.security.limits import Kind, Limit, Violation, total_excess
from gridfall.scenarios.dispatch.repair import RepairLoop
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.commitment.cut_loop import Commitment, Schedule
from gridfall.solvers.commitment.feedback import feedback_from, loss_share
from gridfall.solvers.commitment.hour_network import Feedback
from gridfall.solvers.commitment.one_hour import HourMaster, MarginBand
from gridfall.solvers.point import with_one_slack
from gridfall.solvers.solved import SolvedOpf

_MOST_TRIALS = 8  # Each costs a MILP and several rounds of a secure dispatch.
_ROUNDS_TO_SECURE = 10  # With fewer left, a new commitment is not worth starting.
_ROUNDS_TO_FINISH = 4  # that a new commitment needs, once it is as far as the last one got
_ROUNDS_PER_FAILURE = 4  # what finding a commitment infeasible costs, in time
# A limit is stuck if the dispatch has chosen to break it by this much (pu) in this many rounds.
_STUCK_EXCESS, _STUCK_ROUNDS = 1e-3, 2
_LOSS_ERROR = 0.2  # of the margin's tolerance. A smaller error does not explain a missed margin.


class CommitAndDispatch(RepairLoop[SolvedOpf]):
    """The repair loop of one hour."""

    def __init__(
        self, grid: Grid, options: DispatchOptions, run: RunOptions, stop: StoppingRule
    ) -> None:
        grid = available(_noting_idle_weather(grid))
        self._band = MarginBand(grid, options)
        master = partial(HourMaster, band=self._band, corrective=options.corrective)
        super().__init__(Commitment([grid], master, options, run), options)
        (self._hour,) = self.commitment.hours
        self._grid = with_one_slack(grid)
        self._run, self._stop = run, stop
        self._schedules: list[Schedule] = []  # all that the commitment has chosen
        self._cut_short = False  # whether a commitment was still to mend when the rounds ran out
        self._failure = ""  # what the solver said, if it failed to mend a commitment
        # Of the dispatch that is running:
        self._stuck_rounds = 0
        self._peak_excess: dict[tuple[Kind, int], float] = {}

    def solve(self) -> SolvedOpf:
        """Return the best dispatch of any commitment tried, with the rounds of them all."""
        try:
            self._schedules = [self.first_schedule()]
        except InfeasibleError as error:
            outcome = Outcome("infeasible", str(error), violations=self._shortage())
            return SolvedOpf(self._hour.grid, self.options, outcome)
        except SolverError as error:
            return SolvedOpf(self._hour.grid, self.options, Outcome("failed", str(error)))
        best = self.repair(self._schedules[0])
        rounds = [step for trial in self.trials for step in trial.outcome.rounds]
        if best.outcome.ending == "given up" and best.has_solution:  # No other did better.
            best = best.solve_again(self._rounds_left(), self._run)
            rounds += best.outcome.rounds
        committable = self._grid.generators.in_service
        best = replace(best, outcome=replace(best.outcome, rounds=rounds), committable=committable)
        if best.outcome.grid is not None and self._band.is_missed_by(best.outcome.grid):
            best = replace(best, margin_band_mw=self._band.bounds_mw)
        return self._with_caveats(best)

    def dispatch(self, schedule: Schedule) -> SolvedOpf:
        """Solve the OPF of a schedule's units, until it ends or a better schedule is ready."""
        self._stuck_rounds, self._peak_excess = 0, {}
        grid, stop = schedule.applied_to(self._grid, 0), self._rounds_left()
        solved = solve_opf(grid, self.options, self._run, stop, give_up=self._has_better_schedule)
        if switched := solved.problem_with_switched_shunts():
            self._grid, self.options = switched
            self.next_schedule = schedule
        return solved

    def feedback(self, trial: SolvedOpf) -> dict[int, Feedback]:
        """Return what a dispatch that has ended shows."""
        return self._feedback(trial, trial.outcome.violations)

    def commit_again(self) -> Schedule | None:
        """Return the next schedule, if there is one and it has other units than any so far."""
        try:
            schedule = self.commitment.solve()
        except InfeasibleError:
            return None
        except SolverError as error:
            self._failure = str(error)
            return None
        is_tried = any(np.array_equal(schedule.running, s.running) for s in self._schedules)
        self._schedules.append(schedule)
        return None if is_tried else schedule

    def rank(self, trial: SolvedOpf) -> tuple[float, ...]:
        """Prefer a solution, then security, then the margin, then less excess, then less cost."""
        outcome = trial.outcome
        excess = total_excess(outcome.violations)
        off_margin = outcome.grid is None or self._band.is_missed_by(outcome.grid)
        return not trial.has_solution, excess > 0, off_margin, excess, outcome.objective

    def _has_better_schedule(self, so_far: SolvedOpf) -> bool:
        """After each round: commit again once the losses are known, and once a limit is stuck."""
        outcome = so_far.outcome
        for violation in outcome.latest:
            place = violation.limit.kind, violation.limit.element
            self._peak_excess[place] = max(self._peak_excess.get(place, 0.0), violation.excess)
        allowed = [v for v in outcome.violations if outcome.slack.get(v.limit, 0) > _STUCK_EXCESS]
        stuck = [v for v in allowed if v.excess > _STUCK_EXCESS]
        if stuck:
            self._stuck_rounds += 1
        network = self.options.formulation.network  # An earlier round may only estimate its check.
        if stuck and self._stuck_rounds == _STUCK_ROUNDS:
            self.recommit(self._feedback(so_far, stuck))
        elif sum(step.check == network for step in outcome.rounds) == 1:
            self.recommit(self._feedback(so_far, []))
        return self.next_schedule is not None

    def _feedback(self, solved: SolvedOpf, violations: list[Violation]) -> dict[int, Feedback]:
        """Return nothing unless there is something to mend, and rounds and time to mend it in."""
        has_faults = violations or self._misjudged_losses(solved.outcome.grid)
        if not (has_faults and self.options.formulation.has_losses):
            return {}
        spent, left = _rounds_spent(solved), self._rounds_left()
        self._cut_short = (
            len(self.trials) + 1 >= _MOST_TRIALS
            or left.rounds - spent < max(_ROUNDS_TO_SECURE, spent + _ROUNDS_TO_FINISH)
            or time.monotonic() >= left.deadline
        )
        if self._cut_short:
            return {}
        return {0: feedback_from(solved, violations, self._hour.grid, self._peak_excess)}

    def _misjudged_losses(self, point: Grid | None) -> bool:
        """Whether a dispatch misses the margin, and its true losses could mend that."""
        if point is None or not self._band.is_missed_by(point):
            return False
        error_mw = abs(loss_share(point) - self._hour.loss_share) * point.load_mw
        return bool(error_mw > _LOSS_ERROR * self._band.tolerance_mw)

    def _rounds_left(self) -> StoppingRule:
        return self._stop.less(sum(map(_rounds_spent, self.trials)))

    def _with_caveats(self, best: SolvedOpf) -> SolvedOpf:
        """Say so wherever the search for units ended before it could rule out better ones."""
        running = best.problem.generators.in_service
        if any(s.out_of_rounds and np.array_equal(s.running[0], running) for s in self._schedules):
            return best.with_unfinished_commitment()
        falls_short = not best.has_solution or best.outcome.violations or best.margin_band_mw
        if falls_short and self._cut_short:
            return best.with_unfinished_commitment(time.monotonic() > self._stop.deadline)
        if falls_short and self._failure:
            note = f"{self._failure}, so other units may do better."
            failed = replace(best.outcome, ending="failed")
            return replace(best, outcome=failed, commitment_note=note)
        return best

    def _shortage(self) -> list[Violation]:
        """Return the lack of capacity for demand, losses and margin, if there is one."""
        grid = self._hour.grid
        needed = (grid.load_mw * (1 + self._hour.loss_share) + self._band.target_mw) / grid.base_mva
        capacity = grid.per_bus(grid.generators.max_mw.clip(0)).sum() / grid.base_mva
        return [Violation(Limit(INTACT, "capacity"), needed, capacity)] if needed > capacity else []


def _noting_idle_weather(grid: Grid) -> Grid:
    idle = idle_for_weather(grid)
    if not idle.any():
        return grid
    kinds = "Wind, solar and storage" if grid.generators.fuel else "Units with no cost"
    return grid.noting(
        f"{kinds} that are off in the file stay off, since what they could make is not known: "
        f"{idle.sum()} with {grid.generators.max_mw[idle].sum():,.1f} MW."
    )


def _rounds_spent(trial: SolvedOpf) -> int:
    return len(trial.outcome.rounds) or _ROUNDS_PER_FAILURE
