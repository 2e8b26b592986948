"""Commit one hour's units and dispatch them, within one limit on rounds and time.

Each trial is a whole secure dispatch, so the best one is the result. A dispatch is left early as
soon as it shows that other units will do better. The search has two parts. The first asks
for ample support wherever the AC network needs some, and so soon has a secure dispatch. The second
asks for the least, and goes on while the commitment promises a cheaper one.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridfall.arrays import Flags
from gridfall.errors import InfeasibleError, SolverError
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available, idle_for_weather
from gridfall.models.commitment import SurplusPrice
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.security.limits import Kind, Limit, Violation
from gridfall.scenarios.dispatch.repair import RepairLoop
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.commitment.choice import BandCost, Choice, is_secure, violations_of
from gridfall.solvers.commitment.cut_loop import Commitment, Schedule
from gridfall.solvers.commitment.feedback import feedback_from, feedback_on_cost, loss_share
from gridfall.solvers.commitment.hour_network import Feedback, HourNetwork
from gridfall.solvers.commitment.one_hour import HourMaster, MarginBand
from gridfall.solvers.commitment.routing import warn_of_other_solvers
from gridfall.solvers.point import with_one_slack
from gridfall.solvers.solved import SolvedOpf

_MOST_TRIALS = 8  # Each costs a MILP and several rounds of a secure dispatch.
_MOST_TRIALS_TO_SAVE = 16  # further ones, for a cheaper dispatch than the first secure one
# Those must promise this share of the cost. On a grid of more buses than this, they take longer and
# each unit matters less, so the share grows in proportion.
_WORTH_SAVING, _SMALL_GRID = 0.01, 500
_ROUNDS_TO_SECURE = 10  # With fewer left, a new commitment is not worth starting.
_ROUNDS_TO_FINISH = 4  # that a new commitment needs, once it is as far as the last one got
_ROUNDS_PER_FAILURE = 4  # what finding a commitment infeasible costs, in time
# A limit is stuck if the dispatch has chosen to break it by this much (pu) in this many rounds.
_STUCK_EXCESS, _STUCK_ROUNDS = 1e-3, 2
_LOSS_ERROR = 0.2  # of the margin's tolerance. A smaller error does not explain a missed margin.
_FREE = SurplusPrice(0.0, 0.0)
# Beyond so many buses solves are slow. The band's cost is then not worth one more MILP, shunts are
# switched with no diagnosis first, and an outage that is set aside asks for other units at once.
_LARGE_GRID = 1000


class CommitAndDispatch(RepairLoop[SolvedOpf]):
    """The repair loop of one hour."""

    def __init__(
        self, grid: Grid, options: DispatchOptions, run: RunOptions, stop: StoppingRule
    ) -> None:
        grid = available(_noting_idle_weather(grid))
        self._band = MarginBand(grid, options)
        self._surplus: SurplusPrice | None = None  # None while the search is for security
        self._choice = Choice(self._band, BandCost())
        super().__init__(Commitment([grid], self._new_master, options, run, stop.deadline), options)
        warn_of_other_solvers(grid, options)
        (self._hour,) = self.commitment.hours
        self._grid = with_one_slack(grid)
        self._run, self._stop = run, stop
        self._worth_saving = _WORTH_SAVING * max(1.0, len(grid.buses) / _SMALL_GRID)
        self._most_trials, self._is_large = _MOST_TRIALS, len(grid.buses) > _LARGE_GRID
        self._schedules: list[Schedule] = []  # one for each trial
        self._spent: list[Flags] = []  # the choices of units that are not worth another trial
        self._cut_short = False  # whether a commitment was still to mend when the rounds ran out
        self._failure = ""  # what the solver said, if it failed to mend a commitment
        # Of the dispatch that is running:
        self._stuck_rounds = 0
        self._peak_excess: dict[tuple[Kind, int], float] = {}

    def solve(self) -> SolvedOpf:
        """Return the best dispatch of any commitment tried, with the rounds of them all."""
        try:
            first = self.first_schedule()
        except InfeasibleError as error:
            outcome = Outcome("infeasible", str(error), violations=self._shortage())
            return SolvedOpf(self._hour.grid, self.options, outcome)
        except SolverError as error:
            return SolvedOpf(self._hour.grid, self.options, Outcome("failed", str(error)))
        self._choice = Choice(self._band, self._band_cost(first))
        best = self.repair(first)
        if is_secure(best) and self.options.formulation.has_losses:
            best = self._economised(best)
        schedule = next(s for s, t in zip(self._schedules, self.trials, strict=True) if t is best)
        rounds = [step for trial in self.trials for step in trial.outcome.rounds]
        if best.outcome.ending == "given up" and best.has_solution:  # No other did better.
            best = best.solve_again(self._rounds_left(), self._run)
            rounds += best.outcome.rounds
        best = replace(
            best,
            outcome=replace(best.outcome, rounds=rounds),
            committable=self._grid.generators.in_service,
            commitment_gap=schedule.gap,
            margin_note=self._choice.margin_note(best, self.trials),
        )
        return self._with_caveats(best, schedule)

    def dispatch(self, schedule: Schedule) -> SolvedOpf:
        """Solve the OPF of a schedule's units, until it ends or a better schedule is ready."""
        self._stuck_rounds, self._peak_excess = 0, {}
        self._schedules.append(schedule)
        self._spent.append(schedule.running)
        grid, stop = schedule.applied_to(self._grid, 0), self._rounds_left()
        # On a large grid, switching the shunts is far quicker than finding out why they must be.
        may_switch = SolvedOpf(grid, self.options, Outcome()).problem_with_switched_shunts()
        solved = solve_opf(
            grid,
            self.options,
            self._run,
            stop,
            give_up=self._has_better_schedule,
            diagnosed=not (self._is_large and may_switch),
        )
        if switched := solved.problem_with_switched_shunts():
            self._grid, self.options = switched
            self.next_schedule = schedule
        return solved

    def feedback(self, trial: SolvedOpf) -> dict[int, Feedback]:
        """Return what a dispatch that has ended shows."""
        found = self._feedback(trial, violations_of(trial))
        if not found and self._surplus is not None and is_secure(trial):
            return self._feedback_on_cost(trial)
        return found

    def commit_again(self) -> Schedule | None:
        """Return the next schedule, if it has other units than any so far, and may do better."""
        try:
            schedule = self.commitment.solve()
        except InfeasibleError:
            return None
        except SolverError as error:
            self._failure = str(error)
            return None
        if any(np.array_equal(schedule.running, running) for running in self._spent):
            return None
        if self._surplus is not None:
            to_beat = self._choice.priced(min(self.trials, key=self.rank))
            if schedule.objective > to_beat - self._worth_saving * abs(to_beat):
                return None
        return schedule

    def rank(self, trial: SolvedOpf) -> tuple[float, ...]:
        """Return a key that is least for the best trial."""
        return self._choice.rank(trial, self.trials)

    def _new_master(self, hours: Sequence[HourNetwork]) -> HourMaster:
        return HourMaster(hours, self._band, self.options, surplus=self._surplus)

    def _band_cost(self, first: Schedule) -> BandCost:
        """Commit once more with any surplus of margin allowed, and see what that saves."""
        if self.options.margin_floor or self._is_large or first.out_of_time:
            return BandCost()
        floor = partial(HourMaster, band=self._band, options=self.options, surplus=_FREE)
        try:
            floored = self.commitment.with_master(floor).solve()
        except SolverError:
            return BandCost()
        banded = first.applied_to(self._grid, 0)
        return BandCost.of(banded, floored.applied_to(self._grid, 0), self._band)

    def _economised(self, secure: SolvedOpf) -> SolvedOpf:
        """Return the best dispatch after a search for a cheaper one, if support may have cost much.

        Holding the band's upper side as well could cost far more, so from here on that side yields.
        """
        cut_short, failure = self._cut_short, self._failure
        self._most_trials = len(self.trials) + _MOST_TRIALS_TO_SAVE
        feedback = self._feedback_on_cost(secure)
        if not feedback and self._hour.asks_for_support and self._has_time_to_mend(secure):
            feedback = {0: Feedback(None, [])}
        self._surplus = self._choice.surplus_price(secure.outcome.objective)
        self._hour.economise()
        ended = (trial for trial in self.trials if trial.outcome.ending != "given up")
        self._spent = [trial.problem.generators.in_service[None] for trial in ended]
        self.recommit(feedback)
        best = secure if self.next_schedule is None else self.repair(self.next_schedule)
        self._cut_short, self._failure = cut_short, failure  # Nothing was left to mend.
        return best

    def _feedback_on_cost(self, secure: SolvedOpf) -> dict[int, Feedback]:
        """Return nothing unless its security costs much, and other units could make it cheaper."""
        objective = secure.outcome.objective
        premium = objective - secure.outcome.rounds[0].objective  # over the plain OPF
        if premium <= self._worth_saving * abs(objective) or not self._has_time_to_mend(secure):
            return {}
        found = feedback_on_cost(secure, self._hour.grid, self._peak_excess)
        return {0: found} if found.lean_cuts else {}

    def _has_better_schedule(self, so_far: SolvedOpf) -> bool:
        """After each round: commit again once the losses are known, and once a limit is stuck."""
        outcome = so_far.outcome
        for violation in outcome.latest:
            place = violation.limit.kind, violation.limit.element
            self._peak_excess[place] = max(self._peak_excess.get(place, 0.0), violation.excess)
        allowed = [v for v in outcome.violations if outcome.slack.get(v.limit, 0) > _STUCK_EXCESS]
        stuck = [v for v in allowed if v.excess > _STUCK_EXCESS]
        set_aside = [v for v in outcome.latest if v.limit.outage in outcome.set_aside]
        if set_aside and self._is_large and self._stuck_rounds < _STUCK_ROUNDS:
            # Its rounds are slow, and its last point with a full check is too old to learn from.
            so_far = replace(so_far, outcome=replace(outcome, grid=outcome.latest_point))
            stuck, self._stuck_rounds = set_aside, _STUCK_ROUNDS
        elif stuck:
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
        self._cut_short = not self._has_time_to_mend(solved)
        if self._cut_short:
            return {}
        return {0: feedback_from(solved, violations, self._hour.grid, self._peak_excess)}

    def _has_time_to_mend(self, solved: SolvedOpf) -> bool:
        """Whether another trial could get as far as this one has, and finish."""
        spent, left = _rounds_spent(solved), self._rounds_left()
        return (
            len(self.trials) + 1 < self._most_trials
            and left.rounds - spent >= max(_ROUNDS_TO_SECURE, spent + _ROUNDS_TO_FINISH)
            and time.monotonic() < left.deadline
        )

    def _misjudged_losses(self, point: Grid | None) -> bool:
        """Whether a dispatch misses the margin, and its true losses could mend that."""
        if point is None or not self._band.miss_mw(point):
            return False
        error_mw = abs(loss_share(point) - self._hour.loss_share) * point.load_mw
        could_mend = self._surplus is None or self._band.miss_mw(point) < error_mw
        return bool(could_mend and error_mw > _LOSS_ERROR * self._band.tolerance_mw)

    def _rounds_left(self) -> StoppingRule:
        return self._stop.less(sum(map(_rounds_spent, self.trials)))

    def _with_caveats(self, best: SolvedOpf, schedule: Schedule) -> SolvedOpf:
        """Say so wherever the search for units ended before it could rule out better ones."""
        if schedule.out_of_rounds or schedule.out_of_time:
            return best.with_unfinished_commitment(schedule.out_of_time)
        is_chosen = self._choice.is_beyond_by_choice(best, self.trials)
        is_off_margin = self._band.miss_mw(best.point) and not is_chosen
        falls_short = not best.has_solution or best.outcome.violations or is_off_margin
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
