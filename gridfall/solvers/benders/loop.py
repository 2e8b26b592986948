"""The Benders loop: solve the master, check every outage, and cut off what breaks a limit.

After the loss of branch c, a DC flow must keep |f_l + LODF_lc f_c| <= emergency_l (Dai et al.,
eq. 8). That is linear in the master's flows, so its cuts are exact. `ac_loop` adapts the loop to
cuts that are not. Only a check of every outage decides whether a point is secure.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import pyomo.environ as pyo

from gridfall import progress
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.options import RunOptions
from gridfall.powerflow.security.checks import Check, FactorCheck
from gridfall.powerflow.security.limits import (
    Cut,
    Kind,
    Limit,
    Violation,
    beyond_slack,
    total_excess,
    worst_limits,
)
from gridfall.solvers.backends.solver import Solution
from gridfall.solvers.benders.master import Master, Snapshot, redispatch_mw
from gridfall.solvers.benders.outcome import Ending, Outcome, Round, StoppingRule
from gridfall.solvers.penalty import MOST_RISES

_OPTIMALITY_GAP = 1e-3  # A stalled search is optimal if its cuts allow no larger share of gain.


class Checked(NamedTuple):
    """The master's point, and what its outages break."""

    check: Check
    violations: list[Violation]
    is_complete: bool = True  # whether every outage was checked, by the formulation's power flow


# Is shown each round. It may set outages aside, and returns whether it has changed any.
Review = Callable[[Checked], bool]


class Benders:
    """The loop for a master whose cuts are exact."""

    has_exact_cuts = True

    def __init__(self, master: Master, outages: Sequence[Contingency]) -> None:
        self.master, self.outages = master, outages
        self.set_aside: set[Contingency] = set()  # are checked and reported, but get no cuts
        # Where an element's worst outages were given up, the next may be too: cut more at once.
        self._more_cuts: Counter[tuple[int, Kind]] = Counter()

    @staticmethod
    def default_rounds(grid: Grid) -> int:
        """Return the most rounds, where the options name none."""
        return 100

    def solve(
        self,
        stop: StoppingRule,
        run: RunOptions,
        give_up: Callable[[Outcome], bool],
        to_beat: Outcome | None = None,
        review: Review = lambda _: False,
    ) -> Outcome:
        """Run from the cuts that the master has, and leave the model at the best point.

        `to_beat` is the outcome of an earlier run, whose point the master is still at.
        """
        master = self.master
        outcome = replace(to_beat or Outcome(), ending="iteration_limit", rounds=[])
        incumbent = master.snapshot() if to_beat else None
        master.solver.search_deadline = stop.deadline
        self._restart()
        if to_beat:
            self._resume(self.kept(to_beat.violations))
        rises = 0
        for iteration in progress.track(range(1, stop.rounds + 1), "Dispatch, check and cut"):
            started = time.monotonic()
            # The deadline never cuts short the search for a first point.
            solution = master.solve(stop.deadline if incumbent else math.inf)
            if not solution.is_optimal:
                outcome.ending, outcome.message = _ending_of(solution), solution.message
                break
            solved = time.monotonic()
            is_last = iteration == stop.rounds or solved > stop.deadline
            found = self._check(run, is_first=iteration == 1, is_last=is_last)
            check, violations, is_complete = found
            outcome.latest, outcome.latest_point = violations, check.grid
            outcome.slack = self._allowed([*outcome.violations, *violations])
            checked = time.monotonic()

            objective, cuts = float(pyo.value(master.objective)), len(master.cuts)
            if is_complete and self._improves(outcome, objective):
                incumbent = master.snapshot()
                outcome.grid, outcome.redispatch = check.grid, check.redispatch
                outcome.objective, outcome.violations = objective, violations
                outcome.may_switch = frozenset(master.may_switch)
            broken = self.kept(violations)
            ending = self._add_cuts(found._replace(violations=broken), iteration, run)
            if not is_last and review(found):
                ending = None
            outcome.set_aside = frozenset(self.set_aside)
            is_insecure = bool(self.kept(outcome.violations))
            if ending and is_insecure and rises < MOST_RISES and self._raise_price(stop):
                ending = None
                rises += 1
            times = solved - started, checked - solved, time.monotonic() - checked
            outcome.rounds.append(Round.of(check.name, objective, broken, cuts, times))

            if ending:
                outcome.gap = master.solver.gap
                outcome.ending = self._verified_ending(ending, outcome, stop)
                break
            if incumbent and time.monotonic() > stop.deadline:
                outcome.ending = "time_limit"
                break
            if incumbent and give_up(outcome):
                outcome.ending = "given up"
                break
        if incumbent:
            self.go_back(incumbent, self.set_aside)
            outcome.slack = self._allowed(outcome.violations)
        outcome.plain_cost = master.plain_cost
        return outcome

    def solve_extensive(self, run: RunOptions, deadline: float = math.inf) -> Outcome:
        """Put the outages' equations into the master in place of cuts, and check its answer."""
        started = time.monotonic()
        master, formulation = self.master, self.master.formulation
        solution = master.solve()  # The plain OPF: a start for each outage, and the price of slack.
        if solution.is_optimal:
            moves = master.add_outages(self.outages)
            solution = master.solve_with_outages(deadline)
        if not solution.is_optimal:
            return Outcome(_ending_of(solution), solution.message)
        solved = time.monotonic()
        check = formulation.outage_check(master.point(), redispatch_mw(moves, master.grid))
        violations = check.scan(self.outages, run)
        objective, gap = float(pyo.value(master.objective)), master.solver.gap
        times = solved - started, time.monotonic() - solved, 0.0
        rounds = [Round.of(check.name, objective, violations, 0, times)]
        end: Ending = "unproven" if gap else "converged"
        if solved > deadline:  # Its last refinements may have been left out.
            end = "time_limit"
        outcome = Outcome(end, "", check.grid, objective, violations, check.redispatch, rounds, gap)
        return replace(outcome, plain_cost=master.plain_cost)

    def kept(self, violations: Sequence[Violation]) -> list[Violation]:
        """Return the violations of the outages that are not set aside."""
        return [v for v in violations if v.limit.outage not in self.set_aside]

    def leave_out(self, outages: Collection[Contingency]) -> None:
        """Check some outages no more."""
        self.outages = [outage for outage in self.outages if outage not in outages]

    def go_back(self, solution: Snapshot, set_aside: set[Contingency]) -> None:
        """Return to an earlier solution, with these outages set aside."""
        self.master.restore(solution)
        self.set_aside = set_aside
        self.master.cuts = [cut for cut in self.master.cuts if cut.limit.outage not in set_aside]

    def drop_cuts(self, outages: Collection[Contingency]) -> None:
        """Go on without the cuts of some outages."""
        for limit in {cut.limit for cut in self.master.cuts if cut.limit.outage in outages}:
            self._more_cuts[limit.element, limit.kind] += 1
        self.master.cuts = [cut for cut in self.master.cuts if cut.limit.outage not in outages]

    def known_cuts(self) -> list[Cut]:
        """Return the cuts that say what is known of the outages that are not set aside."""
        return self.master.cuts

    def cuts_against(self, violations: Sequence[Violation]) -> list[Cut]:
        """Return cuts for the worst limits that each outage breaks at the master's point."""
        check = self._outage_check()
        assert isinstance(check, FactorCheck)
        return check.cuts(worst_limits(beyond_slack(violations, {}), per_element=math.inf))

    def _restart(self) -> None:
        """Begin a new search from the master's cuts. Exact ones need no preparing."""

    def _resume(self, violations: list[Violation]) -> None:
        """Begin it at the master's point, which has these violations."""
        self.master.cuts += self.cuts_against(beyond_slack(violations, self.master.slack()))

    def _use_all_cuts(self) -> None:
        """Give the master every cut that bounds its objective. Exact ones never leave it."""

    def _check(self, run: RunOptions, is_first: bool, is_last: bool) -> Checked:
        """Check the master's point against every outage. An estimate would be no cheaper here."""
        check = self._outage_check()
        return Checked(check, check.scan(self.outages, run))

    def _outage_check(self) -> Check:
        master = self.master
        return master.formulation.outage_check(master.point(), master.redispatch_mw())

    def _add_cuts(self, found: Checked, iteration: int, run: RunOptions) -> Ending | None:
        """Give the master its next cuts, and say how the loop ends if there is no more to gain."""
        assert isinstance(found.check, FactorCheck)
        overloads = beyond_slack(found.violations, self.master.slack())
        # A branch's worst outages often stand for its others. Each round takes more of them.
        limits = worst_limits(overloads, 2 + iteration, math.inf, self._more_cuts)
        self.master.cuts += found.check.cuts(limits)
        return None if overloads else "converged"

    def _allowed(self, violations: Sequence[Violation]) -> dict[Limit, float]:
        """The excess that the master allows each limit: all of it, where an outage is set aside."""
        aside = {v.limit: v.excess for v in violations if v.limit.outage in self.set_aside}
        return self.master.slack() | aside

    def _improves(self, best: Outcome, objective: float) -> bool:
        """Whether the latest point beats the incumbent: by security, then penalised objective."""
        if best.grid is None:
            return True
        latest, before = self.kept(best.latest), self.kept(best.violations)
        if bool(latest) != bool(before) and not self.master.is_price_fixed:
            return not latest
        more_excess = total_excess(latest) - total_excess(before)
        more_cost = self.master.objective.sense * (objective - best.objective)
        return bool(more_cost + self.master.price * more_excess <= 0)

    def _raise_price(self, stop: StoppingRule) -> bool:
        """Go on at a higher price of slack if that may buy security, and say whether it may."""
        master = self.master
        if master.flow_limits:  # A limit that costs security is to be dropped, not paid for.
            return False
        if not master.raise_price(stop.deadline):
            return False
        self._restart()
        return True

    def _verified_ending(self, ending: Ending, outcome: Outcome, stop: StoppingRule) -> Ending:
        """A secure point is optimal if the search ended at it, or if its cuts allow none better."""
        if outcome.gap:
            return "unproven"
        if self.kept(outcome.violations) or (
            ending == "converged" and not self.kept(outcome.latest)
        ):
            return ending
        master = self.master
        self._use_all_cuts()
        if master.solve(stop.deadline).is_optimal:
            gain = master.objective.sense * (outcome.objective - pyo.value(master.objective))
            if gain <= _OPTIMALITY_GAP * master.scale():
                return "converged"
        return "stalled"


def _ending_of(solution: Solution) -> Ending:
    """How the loop ends where its master has no optimum."""
    assert solution.status != "optimal"
    return "time_limit" if solution.status == "stopped" else solution.status
