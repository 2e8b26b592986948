"""The master, check and cut loop.

Stage 1 adds the cuts of eq. 8 for the overloads that the DC outage factors find; for a DC master
that is all. Stage 2 checks every outage by AC power flow and adds the cuts of the subproblems.
Only a check of every outage decides whether a point is secure.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyomo.environ as pyo

from gridfall import progress
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.security.checks import AcCheck, Check, FactorCheck, Redispatch
from gridfall.powerflow.security.limits import Violation, total_excess, unforeseen, worst_limits
from gridfall.solvers.benders.bundle import Bundle, Trial
from gridfall.solvers.benders.master import Master
from gridfall.solvers.benders.outcome import ENDINGS, Ending, Outcome, Round, StoppingRule
from gridfall.solvers.benders.subproblems import Subproblems
from gridfall.solvers.penalty import ANY_GAIN, CLEAR_GAIN, MOST_RISES
from gridfall.solvers.point import branch_flows

_OPTIMALITY_GAP = 1e-3  # A stalled search is optimal if its cuts allow no more gain than this.


class Benders:
    def __init__(self, master: Master, outages: Sequence[Contingency], run: RunOptions) -> None:
        self.master, self.outages, self.run = master, outages, run
        self._ac = master.options.is_ac
        self._bundle: Bundle | None = None  # None in stage 1

    def solve(
        self,
        budget: StoppingRule,
        give_up: Callable[[Outcome], bool] = lambda _: False,
        to_beat: Outcome | None = None,
    ) -> Outcome:
        """Run from the cuts that the master has, and leave the model at the best point.

        `to_beat` is the outcome of an earlier run, whose point the master is still at.
        """
        master = self.master
        outcome = replace(to_beat or Outcome(), ending="iteration_limit", rounds=[])
        best = master.snapshot() if to_beat else None
        self._bundle, master.region = (
            Bundle(master.cuts) if self._ac and master.cuts else None,
            None,
        )
        master.solver.search_deadline = budget.deadline
        rises = 0
        for iteration in progress.track(range(1, budget.rounds + 1), "Dispatch, check and cut"):
            started = time.monotonic()
            solution = master.solve(budget.deadline if best else math.inf)
            if not solution.is_optimal:
                outcome.ending = ENDINGS[solution.status]
                outcome.message = solution.message
                break
            solved = time.monotonic()
            last = iteration == budget.rounds or solved > budget.deadline
            check, outcome.latest = self._check(may_estimate=iteration == 1 and not last)
            outcome.slack = master.slack()
            checked = time.monotonic()

            objective, cuts = float(pyo.value(master.objective)), len(master.cuts)
            is_exact = self._bundle is not None or not self._ac
            if is_exact and self._improves(outcome, objective):
                best, outcome.objective = master.snapshot(), objective
                outcome.grid, outcome.redispatch = check.grid, check.redispatch
                outcome.violations = outcome.latest
            ending = self._cut(check, outcome.latest, iteration)
            if ending and outcome.violations and rises < MOST_RISES and self._raise_price(budget):
                ending, rises = None, rises + 1
            times = solved - started, checked - solved, time.monotonic() - checked
            outcome.rounds.append(Round.of(check.name, objective, outcome.latest, cuts, times))
            logging.getLogger(__name__).debug("%s", outcome.rounds[-1])

            if ending:
                outcome.ending = self._verified_ending(ending, outcome, budget)
                break
            if best and time.monotonic() > budget.deadline:
                outcome.ending = "time_limit"
                break
            if best and give_up(outcome):
                outcome.ending = "given up"
                break
        self._bundle = None
        if best:
            master.restore(best)
            outcome.slack = master.slack()
        return outcome

    def _raise_price(self, budget: StoppingRule) -> bool:
        """Whether the loop is to go on at a higher price, since that may buy security."""
        master = self.master
        if master.flow_limits:  # A limit that costs security is to be dropped, not paid for.
            return False
        if not master.raise_price(CLEAR_GAIN if self._ac else ANY_GAIN, budget.deadline):
            return False
        if self._ac:
            self._bundle, master.region = Bundle(master.cuts), None
        return True

    def _verified_ending(self, ending: Ending, outcome: Outcome, budget: StoppingRule) -> Ending:
        """A secure point is optimal if the search ended at it, or if its cuts allow none better."""
        if gap := self.master.solver.gap:
            outcome.gap = gap
            return "unproven"
        if outcome.violations or (ending == "converged" and not outcome.latest):
            return ending
        master = self.master
        if self._bundle:
            master.cuts, master.region = self._bundle.all_cuts(), None
        if master.solve(budget.deadline).is_optimal:
            gain = master.objective.sense * (outcome.objective - pyo.value(master.objective))
            if gain <= _OPTIMALITY_GAP * master.scale():
                return "converged"
        return "stalled"

    def _check(self, may_estimate: bool) -> tuple[Check, list[Violation]]:
        """An AC master gets one round of eq. 8, if that finds anything: more do not pay."""
        master = self.master
        point, moves = master.point(), master.redispatch_mw()
        if self._ac and self._bundle is None:
            if may_estimate:
                estimate = _factor_check(point, moves, ac=True)
                if overloads := estimate.scan(self.outages, self.run):
                    return estimate, overloads
            self._bundle = Bundle()
        check = exact_check(point, moves, master.options)
        return check, check.scan(self.outages, self.run)

    def _cut(self, check: Check, violations: list[Violation], iteration: int) -> Ending | None:
        """Give the master its next cuts, and say how the loop ends if there is no more to gain."""
        master = self.master
        if isinstance(check, FactorCheck):
            overloads = unforeseen(violations, master.slack())
            master.cuts += check.cuts(worst_limits(overloads, 2 + iteration, math.inf))
            return None if overloads else "converged"
        assert isinstance(check, AcCheck) and self._bundle
        ending = self._bundle.learn(self._trial(check, violations))
        master.cuts, master.region = self._bundle.cuts(), self._bundle.region()
        return ending

    def _trial(self, check: AcCheck, violations: list[Violation]) -> Trial:
        master = self.master
        subproblems = Subproblems(check, master.options, self.run, master.own_buses)
        return Trial(
            controls=master.control_values(),
            objective=float(master.objective.sense * pyo.value(master.objective)),
            scale=master.scale(),
            slack=master.slack(),
            duals=master.duals(),
            violations=subproblems.stands_for(violations),
            subproblems=subproblems,
        )

    def _improves(self, outcome: Outcome, objective: float) -> bool:
        """A secure point beats any other; else the lower penalised objective wins."""
        best, violations = outcome, outcome.latest
        if best.grid is None or bool(violations) != bool(best.violations):
            return best.grid is None or not violations
        excess = total_excess(violations) - total_excess(best.violations)
        dearer = self.master.objective.sense * (objective - best.objective)
        return bool(dearer + self.master.price * excess <= 0)


def exact_check(point: Grid, moves: Redispatch, options: DispatchOptions) -> Check:
    return AcCheck(point, moves, options) if options.is_ac else _factor_check(point, moves, False)


def _factor_check(point: Grid, moves: Redispatch, ac: bool) -> FactorCheck:
    network = DcNetwork(point)
    return FactorCheck(point, moves, network, branch_flows(point, network, ac))
