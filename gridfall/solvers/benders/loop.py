"""The Benders loop: solve the master, check every outage, and cut off what breaks a limit.

After the loss of branch c, a DC flow must keep |f_l + LODF_lc f_c| <= emergency_l (Dai et al.,
eq. 8). That is linear in the master's flows, so its cuts are exact. `ac_loop` adapts the loop to
cuts that are not. Only a check of every outage decides whether a point is secure.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyomo.environ as pyo

from gridfall import progress
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.options import RunOptions
from gridfall.powerflow.security.checks import Check, FactorCheck
from gridfall.powerflow.security.limits import Violation, beyond_slack, total_excess, worst_limits
from gridfall.solvers.backends.solver import Solution
from gridfall.solvers.benders.master import Master, redispatch_mw
from gridfall.solvers.benders.outcome import Ending, Outcome, Round, StoppingRule
from gridfall.solvers.penalty import MOST_RISES

_OPTIMALITY_GAP = 1e-3  # A stalled search is optimal if its cuts allow no larger share of gain.


class Benders:
    """The loop for a master whose cuts are exact."""

    def __init__(self, master: Master, outages: Sequence[Contingency]) -> None:
        self.master, self.outages = master, outages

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
    ) -> Outcome:
        """Run from the cuts that the master has, and leave the model at the best point.

        `to_beat` is the outcome of an earlier run, whose point the master is still at.
        """
        master = self.master
        outcome = replace(to_beat or Outcome(), ending="iteration_limit", rounds=[])
        incumbent = master.snapshot() if to_beat else None
        master.solver.search_deadline = stop.deadline
        self._restart()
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
            check, violations = self._check(run, may_estimate=iteration == 1 and not is_last)
            outcome.latest, outcome.slack = violations, master.slack()
            checked = time.monotonic()

            objective, cuts = float(pyo.value(master.objective)), len(master.cuts)
            is_exact = check.name == master.formulation.network
            if is_exact and self._improves(outcome, objective):
                incumbent = master.snapshot()
                outcome.grid, outcome.redispatch = check.grid, check.redispatch
                outcome.objective, outcome.violations = objective, violations
            ending = self._add_cuts(check, violations, iteration, run)
            if ending and outcome.violations and rises < MOST_RISES and self._raise_price(stop):
                ending = None
                rises += 1
            times = solved - started, checked - solved, time.monotonic() - checked
            outcome.rounds.append(Round.of(check.name, objective, violations, cuts, times))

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
            master.restore(incumbent)
            outcome.slack = master.slack()
        self._restart()  # That frees what the search held, such as whole power flows.
        return outcome

    def solve_extensive(self, run: RunOptions) -> Outcome:
        """Put the outages' equations into the master in place of cuts, and check its answer."""
        started = time.monotonic()
        master, formulation = self.master, self.master.formulation
        solution = master.solve()  # The plain OPF: a start for each outage, and the price of slack.
        if solution.is_optimal:
            moves = master.add_outages(self.outages)
            solution = master.solve_with_outages()
        if not solution.is_optimal:
            return Outcome(_ending_of(solution), solution.message)
        solved = time.monotonic()
        check = formulation.outage_check(master.point(), redispatch_mw(moves, master.grid))
        violations = check.scan(self.outages, run)
        objective, gap = float(pyo.value(master.objective)), master.solver.gap
        times = solved - started, time.monotonic() - solved, 0.0
        rounds = [Round.of(check.name, objective, violations, 0, times)]
        end: Ending = "unproven" if gap else "converged"
        return Outcome(end, "", check.grid, objective, violations, check.redispatch, rounds, gap)

    def _restart(self) -> None:
        """Begin a new search from the master's cuts. Exact ones need no preparing."""

    def _use_all_cuts(self) -> None:
        """Give the master every cut that bounds its objective. Exact ones never leave it."""

    def _check(self, run: RunOptions, may_estimate: bool) -> tuple[Check, list[Violation]]:
        """Check the master's point against every outage. An estimate would be no cheaper here."""
        check = self.master.formulation.outage_check(
            self.master.point(), self.master.redispatch_mw()
        )
        return check, check.scan(self.outages, run)

    def _add_cuts(
        self, check: Check, violations: list[Violation], iteration: int, run: RunOptions
    ) -> Ending | None:
        """Give the master its next cuts, and say how the loop ends if there is no more to gain."""
        assert isinstance(check, FactorCheck)
        overloads = beyond_slack(violations, self.master.slack())
        # A branch's worst outages often stand for its others. Each round takes more of them.
        limits = worst_limits(overloads, per_element=2 + iteration, per_outage=math.inf)
        self.master.cuts += check.cuts(limits)
        return None if overloads else "converged"

    def _improves(self, best: Outcome, objective: float) -> bool:
        """Whether the latest point beats the incumbent: by security, then penalised objective."""
        if best.grid is None:
            return True
        if bool(best.latest) != bool(best.violations):
            return not best.latest
        more_excess = total_excess(best.latest) - total_excess(best.violations)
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
        if outcome.violations or (ending == "converged" and not outcome.latest):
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
