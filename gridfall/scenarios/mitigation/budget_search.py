"""The lowest risk within a budget: rank, limit, dispatch, simulate, and keep the steps that help.

Where overloads start the blackouts, the dispatch is penalised for all of them at once. For other
risk, each round tightens every shortlisted branch on its own, and then the best of them together.
Every candidate is a full dispatch, checked against its outages and simulated on the same ones as
the rest.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridfall import progress
from gridfall.options import MitigationOptions
from gridfall.options.kinds import Meant
from gridfall.parallel import SERIAL
from gridfall.ranking import TIE, ranked
from gridfall.scenarios.dispatch.commit import CommitAndDispatch
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.scenarios.mitigation.evaluator import NOISE, Candidate, Evaluator, Limits
from gridfall.scenarios.mitigation.overload_penalty import SOURCE, OverloadPenalty
from gridfall.scenarios.mitigation.rsi import by_share, most_relief_mw
from gridfall.solvers.benders.outcome import StoppingRule
from gridfall.solvers.commitment.one_hour import margin_mw
from gridfall.solvers.solved import SolvedOpf

_SHORTLIST = 8  # branches that a round tries, by default; at most four times as many
_LOOKED_AT = 200  # the riskiest branches, from which the shortlist comes
_FIRST_DEPTH, _DEEPEST = 0.15, 0.8  # the share of a branch's flow that a step takes off it
_LEAST_CUT = 1e-4  # of the demand: a smaller step is not worth a dispatch
_TRIES = 3  # to fit one step to the limits and the budget
_PRICE = 0.7  # A step is worth the whole budget if it lowers the log of the risk by this: by half.
_IDLE_ROUNDS = 3  # from the same incumbent, after which the search ends
_ROUND_OFF = 1e-10  # of a risk: a dearer candidate must gain more than this
_WORTH_PENALISING = 0.1  # the share of the risk that overloads must start


class _Step(NamedTuple):
    """Take so many MW off some branches. `credit` shares the gain among them."""

    cuts: Mapping[int, float]
    credit: Mapping[int, float]
    recommit: bool = False


class BudgetSearch:
    """Holds the frontier: the affordable candidates so far, cheapest first and safest last."""

    def __init__(self, start: Candidate, evaluator: Evaluator, options: MitigationOptions) -> None:
        self._start, self._evaluator, self._options = start, evaluator, options
        self._budget = (options.budget or 0.0) * abs(start.cost)  # $/h
        self.most_cost = start.cost + self._budget + 1e-9 * abs(start.cost)  # with round-off
        self.frontier = [start]
        self._depth: defaultdict[int, float] = defaultdict(lambda: _FIRST_DEPTH)
        self._failures: Counter[int] = Counter()
        self._rests: Counter[int] = Counter()  # the rounds for which to leave a branch alone

    def consider(self, candidates: Iterable[Candidate | None]) -> None:
        """Let these compete for the frontier."""
        self.frontier = frontier([*self.frontier, *filter(None, candidates)], self.most_cost)

    def search(self) -> None:
        """Penalise the overloads; then go branch by branch, for the risk and budget that remain."""
        if not self._start.measure_mw:
            return
        steps = self._options.steps
        penalty = OverloadPenalty(self._start, self._evaluator)
        overload_share = penalty.record(self._start) if self._budget else 0.0
        if overload_share >= _WORTH_PENALISING:
            self._penalise_overloads(penalty, 2 * steps)
        if self.frontier[-1].source == SOURCE:  # Then only a part of the steps is worth taking.
            is_half_unspent = self.most_cost - self.frontier[-1].cost > self._budget / 2
            steps = round(steps * max(1 - overload_share, 0.3 if is_half_unspent else 0.0))
        self._branch_by_branch(steps)

    def _penalise_overloads(self, penalty: OverloadPenalty, rounds: int) -> None:
        """Each round goes on from the last, better or not, since that is where it learns most."""
        here = self._start
        cheap_rounds = min(3, rounds // 4)  # They spend 1/8, 1/4 and 1/2, to trace the frontier.
        for done in progress.track(range(rounds), "Aim at the overloads", rounds):
            share = 0.999 * min(1.0, 0.5 ** (cheap_rounds - done))
            found = penalty.step(here, self._start.cost + share * self._budget)
            if not found or not found.limits:
                return
            self.consider([found])
            is_unchanged = math.isclose(found.measure_mw, here.measure_mw, rel_tol=NOISE)
            if (is_unchanged and done >= cheap_rounds) or penalty.record(found) < _WORTH_PENALISING:
                return
            here = found

    def _branch_by_branch(self, rounds: int) -> None:
        """Each round starts from the most promising candidate, wherever that came from."""
        here, idle = None, 0
        for left in range(rounds, 0, -1):
            # Unspent money is worth less in the last rounds, and after those that found nothing.
            merit = partial(self._merit, _PRICE * min(1, left / 4) / 3**idle)
            unspent = [c for c in self.frontier if self.most_cost - c.cost > 0.01 * self._budget]
            incumbent = min(unspent or [self._start], key=merit)
            idle = idle + 1 if incumbent is here else 0
            if idle >= _IDLE_ROUNDS or not self.frontier[-1].measure_mw:
                return
            here = incumbent
            self._round(here, merit)

    def _merit(self, price: float, candidate: Candidate) -> float:
        """Return the log of the risk, plus the price of the share of the budget that is spent."""
        spent = max(candidate.cost - self._start.cost, 0) / (self._budget or 1)
        return math.log(candidate.measure_mw + NOISE * self._start.measure_mw) + price * spent

    def _round(self, here: Candidate, merit: Callable[[Candidate], float]) -> None:
        take, steps = partial(_take, here, self.most_cost), self._shortlist(here)
        trials = self._evaluator.each(take, steps, "Limits within the budget")
        self.consider(trials)
        helped: dict[int, Candidate] = {}
        for step, trial in zip(steps, trials, strict=True):
            (branch,) = step.cuts
            if not trial or trial.measure_mw >= here.measure_mw - NOISE * self._start.measure_mw:
                continue
            if merit(trial) < merit(helped.get(branch, here)) - TIE:
                helped[branch] = trial
        for branch in {branch for step in steps for branch in step.cuts}:
            # Risk falls in jumps, so a branch that did not help rests, and is then cut deeper.
            if branch not in helped:
                self._failures[branch] += 1
                self._rests[branch] = self._failures[branch]
            deeper = self._depth[branch] * (1.25 if branch in helped else 2)
            self._depth[branch] = min(_DEEPEST, deeper)
        best_first = ranked(helped, key=lambda branch: -merit(helped[branch]), noise=TIE)
        together = [  # the better half, and all
            _Step(
                {b: here.flows["flow_mva"][b] - helped[b].limits[b] for b in best_first[:count]},
                {b: here.measure_mw - helped[b].measure_mw for b in best_first[:count]},
            )
            for count in sorted({len(helped), (len(helped) + 1) // 2} - {0, 1})
        ]
        self.consider(self._evaluator.each(take, together, "Limits together"))

    def _shortlist(self, here: Candidate) -> list[_Step]:
        """Return a step for each of the branches with most risk whose flow some unit can lower."""
        riskiest = [b for b in by_share(here.risk)[:_LOOKED_AT] if not self._rests[b]]
        self._rests -= Counter(self._rests.keys())
        reliefs = most_relief_mw(here.grid, riskiest, here.flows["from_mw"].to_numpy())
        least_mw, steps, with_other_units = _LEAST_CUT * here.grid.load_mw, [], []
        for branch, relief in zip(riskiest, reliefs, strict=True):
            flow = here.flows["flow_mva"][branch]
            wanted = self._depth[branch] * flow
            possible = wanted if wanted <= relief else relief / 2
            if possible > least_mw:
                steps.append(_Step({branch: possible}, {branch: 1}))
            if self._options.recommit and wanted > least_mw:
                with_other_units.append(_Step({branch: min(2 * wanted, flow)}, {branch: 1}, True))
        most = min(self._options.candidates or _SHORTLIST, 4 * _SHORTLIST)
        return steps[:most] + with_other_units[: most // 2 + 1]


def frontier(candidates: Iterable[Candidate], most_cost: float) -> list[Candidate]:
    """Return the affordable candidates that no other beats in cost and risk, cheapest first."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda each: (each.cost, each.measure_mw)):
        to_beat = (1 - _ROUND_OFF) * kept[-1].measure_mw if kept else np.inf
        if candidate.cost <= most_cost and candidate.measure_mw < to_beat:
            kept.append(candidate)
    return kept


def _take(here: Candidate, most_cost: float, evaluator: Evaluator, step: _Step) -> Candidate | None:
    """Take as much of a step as is feasible and affordable, and simulate the dispatch."""
    flow, share = here.flows["flow_mva"], 1.0
    for _ in range(1 if step.recommit else _TRIES):
        limits = {**here.limits, **{b: flow[b] - share * mw for b, mw in step.cuts.items()}}
        start = _recommitted(here.solved, limits) if step.recommit else here.solved
        solved = evaluator.redispatch(start, limits) if start.has_solution else None
        if solved is None:
            share *= 0.4
        elif solved.cost > most_cost:  # Cost is convex in the share, so it lies under its chord.
            share *= 0.999 * (most_cost - here.cost) / (solved.cost - here.cost)
        else:
            risk, rsi_mw = evaluator.risk(solved.point), dict(here.rsi_mw)
            per_credit = (here.measure_mw - risk.measure_mw) / sum(step.credit.values())
            for branch, credit in step.credit.items():
                rsi_mw[branch] = rsi_mw.get(branch, 0.0) + per_credit * credit
            return Candidate(solved.packed(), risk, limits, rsi_mw, "branch by branch")
    return None


def _recommitted(start: SolvedOpf, limits: Limits) -> SolvedOpf:
    """Choose units as if the limits were ratings, and then dispatch them on the true ratings."""
    grid, options = start.point, start.options
    if options.margin is None:
        options = replace(options, margin=Meant(np.clip(margin_mw(grid) / grid.load_mw, 0, 5)))
    normal = grid.branches.normal_mva.copy()
    # A rating of zero would mean no limit.
    normal[grid.branch_positions(limits)] = np.maximum(list(limits.values()), 1e-2)
    tight = grid.with_branches(normal_mva=normal, rate_b_mva=grid.emergency_mva)
    stop = StoppingRule.of(grid, options)
    chosen = CommitAndDispatch(tight, options, SERIAL, stop).solve()
    if not chosen.has_solution:
        return chosen
    return solve_opf(replace(chosen.problem, branches=grid.branches), chosen.options, SERIAL, stop)
