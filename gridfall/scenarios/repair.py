"""Mend a commitment that the AC dispatch shows to be wrong.

The commitment sees neither losses nor reactive power. So it learns the losses from the dispatch,
gets a cut for more reactive support wherever that relieves a violation, and is given room to
make on branches that only AC flows overload.
"""

from gridfall.errors import InfeasibleError
from gridfall.grid.data import Grid
from gridfall.grid.limits import Violation, total_excess, worst_limits
from gridfall.grid.security import AcCheck
from gridfall.options import RunOptions
from gridfall.scenarios.dispatch_result import Solved
from gridfall.solvers.commitment import Commitment, margin_mw
from gridfall.solvers.subproblems import Subproblems

_STUCK_SLACK = 1e-3
_STUCK_ROUNDS = 2
_LIKE_THE_WORST = 0.6
_ROUNDS_TO_SECURE = 10
_MOST_LIMITS = 12


class Repair:
    def __init__(self, commitment: Commitment, run: RunOptions) -> None:
        self._commitment, self._run = commitment, run
        target, tolerance = commitment.target_mw, commitment.tolerance_mw
        self.band_mw = target - tolerance, target + tolerance
        self.is_allowed = True
        self.rounds_left = 0  # when the running loop began
        self._tried: set[bytes] = set()
        self._next: Grid | None = None
        self._stuck_rounds = 0
        self._most_excess: dict[tuple[object, ...], float] = {}  # by kind and element
        self._asked_about_losses = False

    def meets_margin(self, point: Grid) -> bool:
        return self.band_mw[0] - 1e-6 <= margin_mw(point) <= self.band_mw[1] + 1e-6

    def is_due(self, running: Solved) -> bool:
        """Whether to leave a running loop, because a better commitment is ready."""
        assert running.loop and running.outcome.grid
        for violation in running.outcome.latest:
            place = violation.limit[1:]
            self._most_excess[place] = max(self._most_excess.get(place, 0.0), violation.excess)
        slack = running.loop.master.slack()
        stuck = [v for v in running.outcome.violations if min(v.excess, slack.get(v.limit, 0)) > _STUCK_SLACK]
        self._stuck_rounds += bool(stuck)
        if self._stuck_rounds == _STUCK_ROUNDS:
            self._stuck_rounds += 1
            self._recommit(running, stuck)
        elif not self._asked_about_losses:
            self._asked_about_losses = True
            self._recommit(running, [])
        return self._next is not None

    def next_commitment(self, finished: Solved) -> Grid | None:
        """A commitment not tried before, if this one left something to mend."""
        if self._next is None:
            self._recommit(finished, finished.outcome.violations)
        following, self._next = self._next, None
        self._stuck_rounds, self._asked_about_losses = 0, False
        self._most_excess.clear()
        return following

    def _losses_mislead(self, point: Grid | None) -> bool:
        """Whether the margin is missed, and a better guess of the losses could mend that."""
        if point is None or self.meets_margin(point):
            return False
        error_mw = abs(_loss_share(point) - self._commitment.loss_share) * point.load_mw
        return error_mw > 0.2 * self._commitment.tolerance_mw

    def _recommit(self, solved: Solved, violations: list[Violation]) -> None:
        commitment, point = self._commitment, solved.outcome.grid
        spent = len(solved.outcome.rounds) if solved.outcome.ending == "iteration_limit" else 0
        if (
            not self.is_allowed
            or self.rounds_left - spent < _ROUNDS_TO_SECURE
            or not (violations or self._losses_mislead(point))
        ):
            return
        self._tried.add(solved.problem.generators.in_service.tobytes())
        excess = {violation.limit: violation for violation in violations}
        worst = [excess[limit] for limit in worst_limits(violations, 1, 1)[:_MOST_LIMITS]]
        if point is not None:
            commitment.loss_share = _loss_share(point)
            commitment.make_room(point, [v for v in worst if v.limit.kind == "flow"])
        if solved.injection_slopes is not None:
            commitment.add_support(
                solved.problem, solved.injection_slopes, total_excess(violations)
            )
        elif point is not None and worst:
            check = AcCheck(point, solved.outcome.redispatch, solved.options)
            subproblems = Subproblems(check, solved.options, self._run)
            worst_voltage = max((v.excess for v in worst if "voltage" in v.limit.kind), default=0)
            for limit, _, _ in worst:
                # The loop has bought the excess down at any price; a unit should spare it that.
                needed = max(self._most_excess.get(limit[1:], 0.0), excess[limit].excess)
                if (
                    ("voltage" in limit.kind
                    and excess[limit].excess >= _LIKE_THE_WORST * worst_voltage)
                    or limit.kind == "no power flow"
                ):
                    commitment.add_support(point, subproblems.injection_slopes(limit), needed)
        try:
            committed = commitment.solve()
        except InfeasibleError:
            return
        if committed.generators.in_service.tobytes() not in self._tried:
            self._next = committed


def _loss_share(point: Grid) -> float:
    return float(point.per_bus(point.generators.output_mw).sum() / point.dc_demand_mw.sum() - 1)
