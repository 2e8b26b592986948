"""Secure a dispatch against all the outages that it can survive, and give up the others early.

1. The loop runs, and sets aside each outage that it cannot secure as soon as that shows. It ends
   at the cheapest dispatch that is secure against the rest.
2. There the outages that were set aside get a second look, and any that fit are taken back.
3. Unless they are to be skipped, a last run lessens their violations.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from gridfall.options import RunOptions
from gridfall.powerflow.security.limits import outages_of, total_excess
from gridfall.solvers.benders.loop import Benders, Review
from gridfall.solvers.benders.master import cost_of
from gridfall.solvers.benders.outcome import GivenUp, Outcome, Round, StoppingRule
from gridfall.solvers.benders.triage import Triage

# Each second look takes several rounds, and follows only one that gained. A large grid gets one.
_MOST_SECOND_LOOKS, _LARGE_GRID = 3, 150
# Where cuts are estimates, the last run ends once so many rounds together have gained under this
# share of the violations' price. It waits longer on a small grid, where rounds are quick.
_LEAST_GAIN = 0.02
_IDLE_ROUNDS, _IDLE_IF_SMALL, _SMALL_GRID = 3, 8, 50


def secure(
    loop: Benders,
    stop: StoppingRule,
    run: RunOptions,
    give_up: Callable[[Outcome], bool],
    to_beat: Outcome | None = None,
) -> Outcome:
    """Solve a loop as its options ask, from the point of `to_beat` if there is one."""
    runs, options = _Runs(loop, stop, run, give_up), loop.master.options
    outcome = runs.secure_what_fits(to_beat)
    if outcome.grid is None:
        return outcome
    outcome = runs.take_back_what_fits(outcome)
    given_up = runs.given_up(outcome)
    outcome = replace(outcome, given_up=given_up)
    if given_up and options.skip_unsecurable and outcome.ending != "given up":
        loop.leave_out(given_up.obstacles)
        outcome = replace(outcome, violations=loop.kept(outcome.violations))
    # No step lessens the violation of an outage that has no power flow, so those stay aside.
    loop.set_aside = set(
        outages_of(v for v in outcome.violations if v.limit.kind == "no power flow")
    )
    if options.violation_price is not None:
        loop.master.fix_price(options.violation_price * loop.master.grid.base_mva)
    has_to_lessen = given_up is not None and loop.kept(outcome.violations)
    if outcome.is_finished and (has_to_lessen or options.violation_price is not None):
        outcome = runs.lessen(outcome)
        if given_up and not options.skip_unsecurable:
            outcome = replace(outcome, given_up=_corrected(given_up, outcome))
    return replace(outcome, rounds=runs.rounds)


def secure_at_once(loop: Benders, stop: StoppingRule, run: RunOptions) -> Outcome:
    """Solve the extensive form. Only cuts can sort its outages, so they do that where need be."""
    master, given_up = loop.master, None
    plain = loop.solve(stop._replace(rounds=1), run, lambda _: False)
    if plain.grid is not None and plain.violations:
        start, runs = master.snapshot(), _Runs(loop, stop, run, lambda _: False)
        given_up = runs.given_up(runs.take_back_what_fits(runs.secure_what_fits(plain)))
        loop.go_back(start, set())
    if given_up and master.options.skip_unsecurable:
        loop.leave_out(given_up.obstacles)
    if master.options.violation_price is not None and plain.grid is not None:
        master.fix_price(master.options.violation_price * master.grid.base_mva)
    before = master.snapshot()
    outcome = loop.solve_extensive(run, stop.deadline)
    if outcome.grid is None and outcome.ending == "time_limit" and plain.grid is not None:
        master.model.del_component("outages")
        master.restore(before)
        return replace(plain, ending="time_limit")
    if given_up and not master.options.skip_unsecurable:
        given_up = _corrected(given_up, outcome)
    return replace(outcome, given_up=given_up)


def _corrected(given_up: GivenUp, lessened: Outcome) -> GivenUp | None:
    """Correct the reasons by what the last run found. It may even have secured every outage."""
    if not lessened.violations:
        return None
    obstacles = dict(given_up.obstacles)
    for outage in obstacles.keys() - outages_of(lessened.violations):
        obstacles[outage] = obstacles[outage].once_survived()
    return replace(given_up, obstacles=obstacles)


class _Runs:
    """Runs of one loop, within one limit on rounds and time."""

    def __init__(
        self,
        loop: Benders,
        stop: StoppingRule,
        run: RunOptions,
        give_up: Callable[[Outcome], bool],
    ) -> None:
        self._loop, self._stop, self._run, self._give_up = loop, stop, run, give_up
        self._triage = Triage(loop)
        self.rounds: list[Round] = []
        self._was_ended = False  # by the caller's `give_up`
        loop.set_aside = set()

    def secure_what_fits(self, to_beat: Outcome | None, fewer_than: float = math.inf) -> Outcome:
        """Run until every outage that is not set aside is secure, or too many are set aside."""

        def is_futile(_: Outcome) -> bool:
            return len(self._loop.set_aside) >= fewer_than

        while True:
            outcome = self._solve(to_beat, is_futile, self._triage.review)
            broken = self._loop.kept(outcome.violations)
            if not (broken and outcome.is_finished):
                return outcome
            self._triage.concede(outages_of(broken))
            to_beat = outcome

    def take_back_what_fits(self, outcome: Outcome) -> Outcome:
        """Try again for the outages that the cuts say fit, and keep what gives up fewer."""
        loop = self._loop
        is_slow = len(loop.master.grid.buses) > _LARGE_GRID and not loop.has_exact_cuts
        for _ in range(1 if is_slow else _MOST_SECOND_LOOKS):
            count = len(outages_of(outcome.violations))
            best, set_aside = loop.master.snapshot(), set(loop.set_aside)
            if not (
                outcome.is_finished and self._has_rounds() and self._triage.look_again(outcome)
            ):
                break
            again = self.secure_what_fits(outcome, fewer_than=count)
            is_secure = again.is_finished and not loop.kept(again.violations)
            if not (is_secure and len(outages_of(again.violations)) < count):
                loop.go_back(best, set_aside)
                break
            outcome = again
        return outcome

    def given_up(self, outcome: Outcome) -> GivenUp | None:
        """Return the outages that are set aside, but none that the point survives anyway."""
        assert outcome.grid is not None
        set_aside = self._loop.set_aside
        violations = [v for v in outcome.violations if v.limit.outage in set_aside]
        if not violations:
            return None
        obstacles = {c: self._triage.obstacle(c) for c in outages_of(violations)}
        is_rest_secure = outcome.is_finished and len(violations) == len(outcome.violations)
        cost = cost_of(outcome.grid) if is_rest_secure else None
        return GivenUp(obstacles, outcome.grid, violations, cost)

    def lessen(self, outcome: Outcome) -> Outcome:
        """Minimise the cost and the price of the violations."""
        master, merits = self._loop.master, []
        idle = _IDLE_IF_SMALL if len(master.grid.buses) <= _SMALL_GRID else _IDLE_ROUNDS

        def has_settled(so_far: Outcome) -> bool:
            penalty = master.price * total_excess(self._loop.kept(so_far.violations))
            merits.append(master.objective.sense * so_far.objective + penalty)
            if self._loop.has_exact_cuts or len(merits) <= idle:
                return False
            return bool(merits[-1 - idle] - merits[-1] < _LEAST_GAIN * penalty)

        has_settled(outcome)
        lessened = self._solve(outcome, has_settled, lambda _: False)
        if lessened.ending == "given up" and not self._was_ended:
            return replace(lessened, ending="converged")
        return lessened

    def _solve(
        self, to_beat: Outcome | None, ends: Callable[[Outcome], bool], review: Review
    ) -> Outcome:
        if to_beat is not None and not self._has_rounds():
            return replace(to_beat, ending="iteration_limit")

        def give_up(so_far: Outcome) -> bool:
            self._was_ended = self._give_up(replace(so_far, rounds=self.rounds + so_far.rounds))
            return self._was_ended or ends(so_far)

        stop = self._stop.less(len(self.rounds))
        outcome = self._loop.solve(stop, self._run, give_up, to_beat, review)
        self.rounds += outcome.rounds
        return outcome

    def _has_rounds(self) -> bool:
        return len(self.rounds) < self._stop.rounds
