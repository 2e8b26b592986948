"""Decide, round by round, which outages the loop is to spend no more rounds on."""

from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from gridfall.errors import GridfallError
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.powerflow.security.limits import (
    TOLERANCE,
    SingularOutage,
    Violation,
    by_outage,
    outages_of,
    total_excess,
)
from gridfall.solvers.benders.loop import Benders, Checked
from gridfall.solvers.benders.outcome import Obstacle, Obstacles, Outcome
from gridfall.solvers.benders.sorting import Slacks, sort_outages, take_back
from gridfall.solvers.relaxation.proof import is_unsecurable

_ROUNDS_WITH_NO_POWER_FLOW = 5  # An outage that has had none in so many is given up.
_PATIENCE, _PATIENCE_WITH_SLACK = 5, 4  # rounds, within which an excess must halve
_TRIFLING = 0.01  # pu: restoration removes a smaller excess
_EFFORT_OF_A_SECOND_LOOK = 2  # against that of a round's sorting, since it finds the reasons too
_MOST_PROOFS = 30  # in one round. Sorting more outages at once is quicker than proving each.


class Triage:
    """Sets aside the outages that a loop cannot secure, and remembers why."""

    def __init__(self, loop: Benders) -> None:
        self._loop, self._master = loop, loop.master
        self._obstacles: Obstacles = {}  # of every outage that was ever set aside
        self._survived: set[Contingency] = set()  # at some point that was checked
        self._conceded: set[Contingency] = set()  # whose cuts promise what no search has found
        self._tried_to_prove: set[Contingency] = set()
        # Of each outage, in the rounds in a row in which it broke a limit despite its cuts.
        self._excesses: dict[Contingency, list[float]] = {}
        self._rounds_with_no_flow: Counter[Contingency] = Counter()

    def obstacle(self, outage: Contingency) -> Obstacle:
        """Return why an outage was set aside."""
        if outage in self._survived:
            return self._obstacles[outage].once_survived()
        return self._obstacles[outage]

    def review(self, found: Checked) -> bool:
        """After a round, set aside what it shows to be hopeless. Return whether there was any."""
        loop, master = self._loop, self._master
        if found.is_complete:
            self._survived |= set(loop.outages).difference(outages_of(found.violations))
        broken = loop.kept(found.violations)
        if not broken or found.check.name != master.formulation.network:
            return False
        short: defaultdict[Contingency, float] = defaultdict(float)
        for limit, slack in master.slack().items():
            if slack > TOLERANCE:
                short[limit.outage] += slack
        obstacles = self._plainly_hopeless(found.check.grid, broken, short)
        obstacles = self._stubborn(broken, short) | obstacles
        in_doubt = {outage: slack for outage, slack in short.items() if outage not in obstacles}
        cuts = [cut for cut in loop.known_cuts() if cut.limit.outage not in obstacles]
        if in_doubt and cuts:
            # A model that only another solver takes cannot be sorted. The search then finds out.
            with suppress(GridfallError):
                obstacles |= sort_outages(Slacks(master, cuts, self._survived), in_doubt)
        self._set_aside(obstacles)
        return bool(obstacles)

    def concede(self, outages: Collection[Contingency]) -> None:
        """Set aside the outages that a search has ended without securing."""
        self._set_aside(dict.fromkeys(outages, Obstacle()))
        self._conceded |= self._loop.set_aside.intersection(outages)

    def look_again(self, outcome: Outcome) -> bool:
        """Sort afresh at the master's point, and return whether that sets fewer aside."""
        loop = self._loop
        violated = set(outages_of(outcome.violations))
        in_doubt = {c for c in violated - self._conceded if not self.obstacle(c).fails_alone}
        if not in_doubt:
            return False
        cuts = loop.cuts_against([v for v in outcome.violations if v.limit.outage in in_doubt])
        given_up = {cut.limit.outage: self._obstacles[cut.limit.outage] for cut in cuts}
        if not given_up:
            return False
        try:
            all_cuts = [*loop.known_cuts(), *cuts]
            slacks = Slacks(self._master, all_cuts, self._survived, _EFFORT_OF_A_SECOND_LOOK)
            obstacles = take_back(slacks, given_up)
        except GridfallError:
            return False
        self._obstacles |= {c: why for c, why in obstacles.items() if c in given_up}
        if len(obstacles) >= len(given_up):
            return False
        loop.set_aside = violated - (given_up.keys() - obstacles.keys())
        self._set_aside({c: why for c, why in obstacles.items() if c not in given_up})
        return True

    def _plainly_hopeless(
        self, point: Grid, broken: list[Violation], short: Collection[Contingency]
    ) -> Obstacles:
        """The outages that take no solve of the master to give up."""
        obstacles = {}
        for outage, violations in by_outage(broken).items():
            has_no_flow = violations[0].limit.kind == "no power flow"
            self._rounds_with_no_flow[outage] += has_no_flow
            is_suspect = has_no_flow or (outage in short and len(short) <= _MOST_PROOFS)
            if isinstance(violations[0], SingularOutage):
                obstacles[outage] = Obstacle(fails_alone=True)
                self._conceded.add(outage)
            elif is_suspect and self._is_proven(point, outage, violations):
                obstacles[outage] = Obstacle(fails_alone=True, is_proven=True)
            elif self._rounds_with_no_flow[outage] >= _ROUNDS_WITH_NO_POWER_FLOW:
                obstacles[outage] = Obstacle()
                self._conceded.add(outage)
        return obstacles

    def _stubborn(self, broken: list[Violation], short: Collection[Contingency]) -> Obstacles:
        """The outages whose excess has not halved in many rounds, or in a few with slack.

        The search goes on with them only as long as it may still secure the whole grid.
        """
        with_cuts = {limit.outage for limit in self._master.slack()}
        excess = {c: total_excess(its) for c, its in by_outage(broken).items() if c in with_cuts}
        self._excesses = {c: [*self._excesses.get(c, []), amount] for c, amount in excess.items()}
        if self._loop.has_exact_cuts or not self._obstacles:
            return {}
        obstacles = {}
        for outage, amounts in self._excesses.items():
            rounds = _PATIENCE_WITH_SLACK if outage in short else _PATIENCE
            last = amounts[-rounds:]
            is_stuck = len(last) == rounds and min(last) > max(last) / 2
            if is_stuck and (outage in short or last[-1] > _TRIFLING):
                obstacles[outage] = Obstacle()
        self._conceded |= obstacles.keys()
        return obstacles

    def _is_proven(self, point: Grid, outage: Contingency, violations: list[Violation]) -> bool:
        """Whether a small relaxation of the stock model shows that no dispatch survives it."""
        if self._master.is_own or self._loop.has_exact_cuts:
            return False
        if outage in self._tried_to_prove or outage in self._survived:
            return False
        self._tried_to_prove.add(outage)
        of_running_units = replace(self._master.options, margin=None)
        return is_unsecurable(point, outage, violations, of_running_units, thorough=False)

    def _set_aside(self, obstacles: Obstacles) -> None:
        """Give these up, but first let each switch shunts and taps, if the options allow that."""
        if not obstacles:
            return
        loop, options = self._loop, self._master.options
        for outage, obstacle in obstacles.items():
            is_last_resort = options.allows_switching and not options.corrective_switching
            if is_last_resort and outage not in self._master.may_switch:
                self._master.may_switch.add(outage)
                self._conceded.discard(outage)
                self._excesses.pop(outage, None)
                del self._rounds_with_no_flow[outage]
            else:
                loop.set_aside.add(outage)
                self._obstacles[outage] = obstacle
        loop.drop_cuts(obstacles)
