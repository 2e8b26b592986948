"""Commit units, dispatch them, and mend the commitment where the AC dispatch shows it wrong.

The commitment sees neither losses nor reactive power. So it learns the losses from the dispatch,
gets a cut for more support wherever voltage cannot be held, and is told to make room on branches
that only AC flows overload.
"""

import time
from collections.abc import Mapping
from dataclasses import replace

from gridfall.errors import InfeasibleError, SolverError
from gridfall.grid.contingency import INTACT, contingencies
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Limit, Violation, total_excess, worst_limits
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.solvers.benders.outcome import Ending, Outcome, StoppingRule
from gridfall.solvers.benders.subproblems import Subproblems
from gridfall.solvers.commitment.network_cuts import CommitmentCuts
from gridfall.solvers.commitment.one_hour import Commitment
from gridfall.solvers.solved import SolvedOpf

_MOST_COMMITMENTS = 8
_ROUNDS_TO_SECURE = 10  # With fewer left, a new commitment is not worth starting.
_ROUNDS_TO_FINISH = 4
_ROUNDS_PER_FAILURE = 4  # what finding a commitment infeasible costs, in time
_STUCK_EXCESS, _STUCK_ROUNDS = 1e-3, 2
_MOST_LIMITS = 12
_LIKE_THE_WORST = 0.6  # Lesser voltage violations are often the price of easing the worst.


class CommitAndDispatch:
    def __init__(
        self, grid: Grid, options: DispatchOptions, run: RunOptions, budget: StoppingRule
    ) -> None:
        grid = available(grid)
        outages = contingencies(grid, options) if options.is_secured else []
        self._commitment = Commitment(grid, outages, options, run)
        self._options, self._run, self._budget = options, run, budget
        self._attempts: list[SolvedOpf] = []
        self._next: Grid | None = None
        self._stuck_rounds = 0
        self._cut_short = False  # whether a commitment was still to mend when the rounds ran out
        self._failure = ""  # what the solver said, if it failed to mend a commitment
        self._unfinished: list[Grid] = []  # commitments whose own loop ran out of rounds
        self._most_excess: dict[tuple[object, ...], float] = {}  # by kind and element

    def solve(self) -> SolvedOpf:
        try:
            if self._options.formulation.has_losses:
                self._commitment.estimate_losses()
            self._next = self._commit()
        except InfeasibleError as error:
            return self._short_of_capacity(str(error))
        except SolverError as error:
            return SolvedOpf(self._commitment.grid, self._options, Outcome("failed", str(error)))
        while self._next is not None:
            self._attempt(self._next)

        best = min(self._attempts, key=self._rank)
        rounds = [step for attempt in self._attempts for step in attempt.outcome.rounds]
        outcome = best.outcome
        if outcome.ending == "given up" and best.has_solution:  # No other commitment did better.
            best = best.solve_again(self._budget, self._run)
            outcome = best.outcome
            rounds += outcome.rounds
        missed = outcome.grid is not None and not self._commitment.meets_margin(outcome.grid)
        band = self._commitment.band_mw if missed else None
        solved = replace(best, outcome=replace(outcome, rounds=rounds), margin_band_mw=band)
        running = best.problem.generators.in_service
        falls_short = not best.has_solution or bool(outcome.violations) or missed
        if any((running == grid.generators.in_service).all() for grid in self._unfinished):
            return with_unfinished_commitment(solved)
        if falls_short and self._cut_short:
            return with_unfinished_commitment(solved, time.monotonic() > self._budget.deadline)
        if falls_short and self._failure:
            note = f"{self._failure}, so other units may do better."
            failed = replace(solved.outcome, ending="failed")
            return replace(solved, outcome=failed, commitment_note=note)
        return solved

    def _commit(self) -> Grid:
        committed = self._commitment.solve()
        if self._commitment.out_of_rounds:
            self._unfinished.append(committed)
        return committed

    def _attempt(self, grid: Grid) -> None:
        """Dispatch one commitment, and prepare the next if there is something to mend."""
        self._next, self._stuck_rounds, self._most_excess = None, 0, {}
        options = self._options
        solved = solve_opf(grid, options, self._run, self._budget, give_up=self._has_better)
        if switched := with_switched_shunts(solved):
            self._next, self._options = switched
        elif self._next is None:
            self._recommit(solved, solved.outcome.violations)
        self._attempts.append(solved)
        self._budget = self._budget.less(_spent(solved))

    def _has_better(self, running: SolvedOpf) -> bool:
        """Whether to leave a running loop, because a better commitment is ready."""
        outcome, slack = running.outcome, running.outcome.slack
        for violation in outcome.latest:
            place = violation.limit[1:]
            self._most_excess[place] = max(self._most_excess.get(place, 0.0), violation.excess)
        stuck = [
            v for v in outcome.violations if min(v.excess, slack.get(v.limit, 0)) > _STUCK_EXCESS
        ]
        self._stuck_rounds += bool(stuck)
        if stuck and self._stuck_rounds == _STUCK_ROUNDS:
            self._recommit(running, stuck)
        elif sum(step.check == "AC" for step in outcome.rounds) == 1:
            self._recommit(running, [])
        return self._next is not None

    def _recommit(self, solved: SolvedOpf, violations: list[Violation]) -> None:
        commitment, point, budget = self._commitment, solved.outcome.grid, self._budget
        spent = _spent(solved)  # A new commitment must get as far again, and then finish.
        affordable = (
            len(self._attempts) + 1 < _MOST_COMMITMENTS
            and budget.rounds - spent >= max(_ROUNDS_TO_SECURE, spent + _ROUNDS_TO_FINISH)
            and time.monotonic() < budget.deadline
        )
        misled = point is not None and commitment.misjudged_losses(point)
        if not (self._options.formulation.has_losses and (violations or misled)):
            return
        self._cut_short = not affordable
        if not affordable:
            return
        learn_from(solved, violations, commitment.cuts, self._run, self._most_excess)
        try:
            committed = self._commit()
        except InfeasibleError:
            return
        except SolverError as error:
            self._failure = str(error)
            return
        tried = (attempt.problem.generators.in_service for attempt in [*self._attempts, solved])
        if not any((running == committed.generators.in_service).all() for running in tried):
            self._next = replace(committed, changes=solved.problem.changes)

    def _rank(self, attempt: SolvedOpf) -> tuple[bool, bool, bool, float, float]:
        outcome, excess = attempt.outcome, total_excess(attempt.outcome.violations)
        off_margin = outcome.grid is None or not self._commitment.meets_margin(outcome.grid)
        return not attempt.has_solution, excess > 0, off_margin, excess, outcome.objective

    def _short_of_capacity(self, message: str) -> SolvedOpf:
        commitment, grid = self._commitment, self._commitment.grid
        needed = grid.load_mw * (1 + commitment.cuts.loss_share) + commitment.target_mw
        capacity = grid.per_bus(grid.generators.max_mw.clip(0)).sum()
        shortage = Violation(
            Limit(INTACT, "capacity"), needed / grid.base_mva, capacity / grid.base_mva
        )
        found = [shortage] if needed > capacity else []
        return SolvedOpf(grid, self._options, Outcome("infeasible", message, violations=found))


def with_unfinished_commitment(solved: SolvedOpf, out_of_time: bool = False) -> SolvedOpf:
    """Withdraw the claims that rest on the choice of units: that it is best, or that none works."""
    limit: Ending = "time_limit" if out_of_time else "iteration_limit"
    note = (
        f"The commitment ran out of {'time' if out_of_time else 'rounds'}, "
        "so other units may do better."
    )
    return replace(solved, outcome=replace(solved.outcome, ending=limit), commitment_note=note)


def learn_from(
    solved: SolvedOpf,
    violations: list[Violation],
    cuts: CommitmentCuts,
    run: RunOptions,
    most_excess: Mapping[tuple[object, ...], float],
) -> None:
    """Turn an AC dispatch's losses and violations into cuts for the next commitment."""
    point, chosen = solved.outcome.grid, set(worst_limits(violations, 1, 1)[:_MOST_LIMITS])
    worst = [violation for violation in violations if violation.limit in chosen]
    if point is not None:
        cuts.learn_losses(point)
        cuts.make_room(point, [v for v in worst if v.limit.kind == "flow"])
    if solved.injection_slopes is not None:
        cuts.add_support(solved.problem, solved.injection_slopes, total_excess(violations))
    elif point is not None:
        check = AcCheck(point, solved.outcome.redispatch, solved.options)
        subproblems = Subproblems(check, solved.options, run)
        voltages = [v for v in worst if v.limit.kind.endswith("voltage")]
        least = _LIKE_THE_WORST * max((v.excess for v in voltages), default=0)
        # The loop has bought each excess down at any price. New units should spare it that.
        needs = {
            v.limit: max(v.excess, most_excess.get(v.limit[1:], 0.0))
            for v in voltages
            if v.excess >= least
        }
        needs |= {v.limit: 1.0 for v in worst if v.limit.kind == "no power flow"}
        for limit, excess in needs.items():
            cuts.add_support(point, subproblems.injection_slopes(limit), excess)


def with_switched_shunts(solved: SolvedOpf) -> tuple[Grid, DispatchOptions] | None:
    """The problem to try next, if it was infeasible and its shunts were fixed only by default."""
    grid, options = solved.problem, solved.options
    has_shunts = options.formulation.has_voltage_controls and grid.buses.shunt_mvar.any()
    may_switch = has_shunts and options.switched_shunts is None
    if solved.has_solution or not may_switch:
        return None
    note = "The shunts are switched, since no dispatch was feasible with them fixed."
    return grid.noting(note), replace(options, switched_shunts=True)


def _spent(attempt: SolvedOpf) -> int:
    return len(attempt.outcome.rounds) or _ROUNDS_PER_FAILURE
