"""The lowest risk within a budget: rank, limit, dispatch, simulate, and keep the steps that help.

Where overloads start the blackouts, the dispatch is aimed at all of them at once. For other risk,
each round tightens every shortlisted branch on its own, and then the best of them together. Every
point is a full dispatch, checked against its outages and simulated on the same ones as the rest.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridfall import progress
from gridfall.options import MitigationOptions, RunOptions
from gridfall.parallel import SERIAL, spread
from gridfall.ranking import TIE, ranked
from gridfall.scenarios.dispatch.commit import CommitAndDispatch
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.scenarios.mitigation.evaluator import NOISE, Judge, Limits, Point, Shifter
from gridfall.scenarios.mitigation.overload_penalty import AIMED, Aiming
from gridfall.scenarios.mitigation.rsi import by_share, relief_mw
from gridfall.solvers.benders.outcome import StoppingRule
from gridfall.solvers.commitment.one_hour import margin_mw

_SHORTLIST = 8
_LOOKED_AT = 200  # branches, for the shortlist
_FIRST_DEPTH, _DEEPEST = 0.15, 0.8  # shares of a branch's flow
_TRIES = 3  # to fit one step to the limits and the budget
_PRICE = 0.7  # A step is worth the whole budget if it lowers the log of the risk by this.
_IDLE_ROUNDS = 3
_ROUND_OFF = 1e-10  # of a risk: a dearer point must gain more than this
_WORTH_AIMING = 0.1  # the share of the risk that overloads must start


class Move(NamedTuple):
    """Take so many MW off some branches. `credit` shares the gain among them."""

    cuts: Mapping[int, float]
    credit: Mapping[int, float]
    recommit: bool = False


@dataclass(frozen=True)
class _Mover:
    here: Point
    judge: Judge
    most_cost: float

    def __call__(self, move: Move, run: RunOptions = SERIAL) -> Point | None:
        """As much of the move as is feasible and affordable, simulated."""
        here, flow, share = self.here, self.here.shifter.flows["flow_mva"], 1.0
        for _ in range(1 if move.recommit else _TRIES):
            limits = {**here.limits, **{b: flow[b] - share * mw for b, mw in move.cuts.items()}}
            start = _recommitted(here.shifter, limits) if move.recommit else here.shifter
            if not (shifter := start and start.limited(limits, run)):
                share *= 0.4
            elif shifter.cost > self.most_cost:  # Cost is convex in the share: under its chord.
                share *= 0.999 * (self.most_cost - here.cost) / (shifter.cost - here.cost)
            else:
                return self._simulated(shifter, limits, move, run)
        return None

    def _simulated(self, shifter: Shifter, limits: Limits, move: Move, run: RunOptions) -> Point:
        risk, rsi = self.judge(shifter.grid, run), dict(self.here.rsi_mw)
        per_credit = (self.here.measure_mw - risk.measure_mw) / sum(move.credit.values())
        for branch, credit in move.credit.items():
            rsi[branch] = rsi.get(branch, 0.0) + per_credit * credit
        return Point(shifter, risk, limits, rsi, "branch by branch")


class BudgetSearch:
    def __init__(
        self, start: Point, judge: Judge, options: MitigationOptions, run: RunOptions
    ) -> None:
        self._start, self._judge, self._options, self._run = start, judge, options, run
        self._budget = (options.budget or 0.0) * abs(start.cost)
        self.most_cost = start.cost + self._budget + 1e-9 * abs(start.cost)
        self.points = [start]
        self._depth: defaultdict[int, float] = defaultdict(lambda: _FIRST_DEPTH)
        self._rests: defaultdict[int, int] = defaultdict(int)  # rounds to leave a branch alone
        self._failures: defaultdict[int, int] = defaultdict(int)

    def consider(self, points: Iterable[Point | None]) -> None:
        self.points = frontier([*self.points, *filter(None, points)], self.most_cost)

    def climb(self) -> None:
        """Aim at the overloads; then go branch by branch, for what that left of risk and budget."""
        if not self._start.measure_mw:
            return
        steps, aiming = self._options.steps, Aiming(self._start, self._judge, self._run)
        if not self._budget or (overloads := aiming.learn(self._start)) < _WORTH_AIMING:
            return self._branch_by_branch(steps)
        self._aim(aiming, 2 * steps)
        best = self.points[-1]
        unspent = self.most_cost - best.cost > self._budget / 2
        left = 1 if best.source != AIMED else max(1 - overloads, 0.3 * unspent)
        self._branch_by_branch(round(left * steps))

    def _aim(self, aiming: Aiming, rounds: int) -> None:
        """Each round goes on from the last, better or not, since that is where it learns most."""
        here, rising = self._start, min(3, rounds // 4)  # rounds that spend less, for the frontier
        for done in progress.track(range(rounds), "Aim at the overloads", rounds):
            share = 0.999 * min(1.0, 0.5 ** (rising - done))
            point = aiming.step(here, self._start.cost + share * self._budget)
            if not point or not point.limits:
                return
            self.consider([point])
            stays = math.isclose(point.measure_mw, here.measure_mw, rel_tol=NOISE)
            if (stays and done >= rising) or aiming.learn(here := point) < _WORTH_AIMING:
                return

    def _branch_by_branch(self, rounds: int) -> None:
        """Each round starts from the most promising point so far, wherever that came from."""
        here, idle = None, 0
        for left in range(rounds, 0, -1):
            # The fewer the rounds left to spend it in, the less is unspent money worth.
            price = _PRICE * min(1, left / 4) / 3**idle
            outlook = partial(self._outlook, price)
            unspent = [p for p in self.points if self.most_cost - p.cost > 0.01 * self._budget]
            best = min(unspent or [self._start], key=outlook)
            idle = idle + 1 if best is here else 0
            if idle >= _IDLE_ROUNDS or not self.points[-1].measure_mw:
                return
            self._round(here := best, outlook)

    def _outlook(self, price: float, point: Point) -> float:
        """The log of a point's risk, plus the price of the share of the budget that it spends."""
        spent = max(point.cost - self._start.cost, 0) / (self._budget or 1)
        return math.log(point.measure_mw + NOISE * self._start.measure_mw) + price * spent

    def _round(self, here: Point, outlook: Callable[[Point], float]) -> None:
        mover, moves = _Mover(here, self._judge, self.most_cost), self._moves(here)
        trials = list(spread(mover, moves, self._run, "Limits within the budget"))
        self.consider(trials)
        helped: dict[int, Point] = {}
        for move, trial in zip(moves, trials, strict=True):
            (branch,) = move.cuts
            gains = trial and trial.measure_mw < here.measure_mw - NOISE * self._start.measure_mw
            if trial and gains and outlook(trial) < outlook(helped.get(branch, here)) - TIE:
                helped[branch] = trial
        for branch in {branch for move in moves for branch in move.cuts}:
            self._learn(branch, branch in helped)
        best_first = ranked(helped, key=lambda branch: -outlook(helped[branch]), noise=TIE)
        flow = here.shifter.flows["flow_mva"]
        together = [
            Move(
                {b: flow[b] - helped[b].limits[b] for b in best_first[:count]},
                {b: here.measure_mw - helped[b].measure_mw for b in best_first[:count]},
            )
            for count in sorted({len(helped), (len(helped) + 1) // 2} - {0, 1})
        ]
        self.consider(spread(mover, together, self._run, "Limits together"))

    def _moves(self, here: Point) -> list[Move]:
        """The branches with most risk whose flow some unit can lower."""
        riskiest = by_share(here.risk)[:_LOOKED_AT]
        flow = here.shifter.flows["flow_mva"]
        relief = dict(zip(riskiest, relief_mw(here.shifter, riskiest), strict=True))
        resting = {branch for branch, rounds in self._rests.items() if rounds > 0}
        for branch in resting:
            self._rests[branch] -= 1
        least = 1e-4 * here.shifter.grid.load_mw
        wanted = {b: self._depth[b] * flow[b] for b in riskiest if b not in resting}
        cuts = (
            (b, min(mw, relief[b] * (0.5 if mw > relief[b] else 1))) for b, mw in wanted.items()
        )
        most = min(self._options.candidates or _SHORTLIST, 4 * _SHORTLIST)
        moves = [Move({b: mw}, {b: 1}) for b, mw in islice((c for c in cuts if c[1] > least), most)]
        if self._options.recommit:
            deep = ((b, min(2 * mw, flow[b])) for b, mw in wanted.items() if mw > least)
            moves += [Move({b: mw}, {b: 1}, recommit=True) for b, mw in islice(deep, most // 2 + 1)]
        return moves

    def _learn(self, branch: int, helped: bool) -> None:
        """Risk falls in steps, so a branch that did not help rests, and is then cut deeper."""
        if not helped:
            self._failures[branch] += 1
            self._rests[branch] = self._failures[branch]
        self._depth[branch] = min(_DEEPEST, self._depth[branch] * (1.25 if helped else 2))


def frontier(points: Iterable[Point], most_cost: float) -> list[Point]:
    """The affordable points that no other beats in both cost and risk, cheapest first."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.cost, point.measure_mw)):
        to_beat = (1 - _ROUND_OFF) * kept[-1].measure_mw if kept else np.inf
        if point.cost <= most_cost and point.measure_mw < to_beat:
            kept.append(point)
    return kept


def _recommitted(shifter: Shifter, limits: Limits) -> Shifter | None:
    """Units chosen as if the limits were ratings, and then dispatched on the true ratings."""
    grid, options = shifter.grid, shifter.options
    if options.margin is None:
        options = replace(options, margin=float(np.clip(margin_mw(grid) / grid.load_mw, 0, 5)))
    normal = grid.branches.normal_mva.copy()
    normal[np.array(list(limits)) - 1] = np.maximum(list(limits.values()), 1e-2)
    tight = grid.with_branches(normal_mva=normal, rate_b_mva=grid.emergency_mva)
    budget = StoppingRule.of(grid, options)
    chosen = CommitAndDispatch(tight, options, SERIAL, budget).solve()
    if chosen.loop is None:
        return None
    solved = solve_opf(
        replace(chosen.problem, branches=grid.branches), chosen.options, SERIAL, budget
    )
    return Shifter(solved, shifter.excess) if solved.loop else None
