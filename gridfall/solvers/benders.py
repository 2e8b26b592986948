"""The master, check and cut loop.

Stage 1 adds the cuts of eq. 8 until the DC outage factors find no overload; for a DC master that
is all. Stage 2 checks every outage by AC power flow and adds the cuts of the subproblems. Only a
check of every outage decides whether a point is secure.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import pyomo.environ as pyo

from gridfall import progress
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.dc import DcNetwork
from gridfall.grid.limits import Violation, total_excess, unforeseen, worst_limits
from gridfall.grid.security import AcCheck, Check, FactorCheck, Redispatch
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.bundle import Bundle, Trial
from gridfall.solvers.master import Master
from gridfall.solvers.point import branch_flows, operating_point
from gridfall.solvers.subproblems import Subproblems

Ending = Literal["converged", "iteration_limit", "time_limit", "infeasible", "failed", "given up"]

_ESTIMATED_ROUNDS = 1  # of stage 1, before an AC master goes on to stage 2
_ENDINGS: dict[str, Ending] = {"stopped": "time_limit", "infeasible": "infeasible"}


class Round(NamedTuple):
    check: str
    objective: float
    violations: int
    worst_excess_pu: float
    cuts: int
    master_s: float
    check_s: float
    cuts_s: float

    @staticmethod
    def of(
        check: Check,
        objective: float,
        violations: list[Violation],
        cuts: int,
        times: Sequence[float],
    ) -> "Round":
        worst = max((violation.excess for violation in violations), default=0.0)
        return Round(check.name, objective, len(violations), worst, cuts, *times)


@dataclass
class Outcome:
    """The best point that was fully checked. `grid` is None if the master had no solution."""

    ending: Ending = "iteration_limit"
    message: str = ""
    grid: Grid | None = None
    objective: float = math.inf
    violations: list[Violation] = field(default_factory=list)
    redispatch: Redispatch = field(default_factory=dict)
    latest: list[Violation] = field(default_factory=list)  # of the last round, best or not
    rounds: list[Round] = field(default_factory=list)


class Benders:
    def __init__(self, master: Master, outages: Sequence[Contingency], run: RunOptions) -> None:
        self.master, self.outages, self.run = master, outages, run
        self._ac = master.options.is_ac

    def solve(
        self,
        deadline: float = math.inf,
        give_up: Callable[[Outcome], bool] = lambda _: False,
        most_rounds: int | None = None,
        to_beat: Outcome | None = None,
    ) -> Outcome:
        """Run from the cuts that the master has, and leave the model at the best point.

        `to_beat` is the outcome of an earlier run, whose point the master is still at.
        """
        master = self.master
        outcome = replace(to_beat or Outcome(), ending="iteration_limit", rounds=[])
        most = most_rounds or round_limit(master.grid, master.options)
        bundle = Bundle(master.cuts) if self._ac and master.cuts else None
        best = master.snapshot() if to_beat else None
        master.region = None
        for iteration in progress.track(range(1, most + 1), "Dispatch, check and cut"):
            started = time.monotonic()
            solution = master.solve(deadline if best else math.inf)
            if not solution.is_optimal:
                outcome.ending = _ENDINGS.get(solution.status, "failed")
                outcome.message = solution.message
                break
            solved = time.monotonic()
            point, moves = operating_point(master.model, master.grid), master.redispatch_mw()
            check: Check
            if bundle is None:
                check = estimate = _factor_check(point, moves, self._ac)
                violations = check.scan(self.outages, self.run)
                overloads = unforeseen(violations, master.slack())
                last = iteration > _ESTIMATED_ROUNDS or iteration == most or solved > deadline
                if self._ac and (last or not overloads):
                    bundle = Bundle()
            if bundle is not None:
                check = AcCheck(point, moves, master.options)
                violations = check.scan(self.outages, self.run)
            checked = time.monotonic()

            objective, cuts = float(pyo.value(master.objective)), len(master.cuts)
            if (bundle or not self._ac) and self._improves(outcome, objective, violations):
                best, outcome.grid, outcome.objective = master.snapshot(), point, objective
                outcome.violations, outcome.redispatch = violations, moves
            if bundle and isinstance(check, AcCheck):
                done = bundle.learn(self._trial(check, violations))
                master.cuts, master.region = bundle.cuts(), bundle.region()
            else:
                done = not overloads
                master.cuts += estimate.cuts(worst_limits(overloads, 2 + iteration, math.inf))
            times = solved - started, checked - solved, time.monotonic() - checked
            outcome.latest = violations
            outcome.rounds.append(Round.of(check, objective, violations, cuts, times))
            logging.getLogger(__name__).debug(
                "%s slack %.4f it %d %s",
                " ".join(
                    f"{x:.7g}" if i == 1 else f"{x:.3g}" if i else x
                    for i, x in enumerate(outcome.rounds[-1])
                ),
                sum(master.slack().values()),
                solution.iterations,
                bundle
                and (
                    round(bundle._radius, 4),
                    bundle._finishing,
                    dict(__import__("collections").Counter(v.limit.kind for v in violations)),
                ),
            )
            if done:
                outcome.ending = "converged"
            elif best and time.monotonic() > deadline:
                outcome.ending = "time_limit"
            elif best and give_up(outcome):
                outcome.ending = "given up"
            else:
                continue
            break
        if best:
            master.restore(best)
        return outcome

    def _trial(self, check: AcCheck, violations: list[Violation]) -> Trial:
        master = self.master
        subproblems = Subproblems(check, master.options, self.run)
        return Trial(
            controls=master.control_values(),
            objective=float(master.objective.sense * pyo.value(master.objective)),
            slack=master.slack(),
            duals=master.duals(),
            violations=subproblems.stands_for(violations),
            subproblems=subproblems,
        )

    def _improves(self, best: Outcome, objective: float, violations: list[Violation]) -> bool:
        """A secure point beats any other; else the lower penalised objective wins."""
        if best.grid is None or bool(violations) != bool(best.violations):
            return best.grid is None or not violations
        excess = total_excess(violations) - total_excess(best.violations)
        dearer = self.master.objective.sense * (objective - best.objective)
        return bool(dearer + self.master.price * excess <= 0)


def round_limit(grid: Grid, options: DispatchOptions) -> int:
    """By default fewer on a large grid, where an AC round takes many seconds."""
    by_size = max(28, min(100, 50_000 // len(grid.buses))) if options.is_ac else 100
    return options.max_iterations or by_size


def exact_check(point: Grid, moves: Redispatch, options: DispatchOptions) -> Check:
    return AcCheck(point, moves, options) if options.is_ac else _factor_check(point, moves, False)


def _factor_check(point: Grid, moves: Redispatch, ac: bool) -> FactorCheck:
    network = DcNetwork(point)
    return FactorCheck(point, moves, network, branch_flows(point, network, ac))
