"""The risk-constrained dispatch: solve, simulate, add cuts, and repeat.

Every candidate is a full dispatch, as secure as the first and simulated on the same outages. Where
the loss is convex, the loop ends at the optimum. Where it jumps, the loop ends at a local one, and
then explores around the incumbent: by a random emphasis on each branch's cuts, and by the
`targets` that no cut points to.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, islice

import numpy as np
import pyomo.environ as pyo

from gridfall import progress
from gridfall.arrays import Floats
from gridfall.cascade.simulator import as_simulator
from gridfall.grid.data import Grid
from gridfall.grid.rows import with_rows
from gridfall.models.components.per_unit import Expr
from gridfall.models.components.risk import add_risk
from gridfall.models.components.security import add_distance
from gridfall.models.loss_model import LossModel
from gridfall.options import MitigationOptions
from gridfall.scenarios.mitigation.advice.price import LEAST_COST
from gridfall.scenarios.mitigation.constrained import targets
from gridfall.scenarios.mitigation.constrained.cuts import Emphasis, Slopes
from gridfall.scenarios.mitigation.constrained.goal import Goal
from gridfall.scenarios.mitigation.constrained.limits import with_holding_limits
from gridfall.scenarios.mitigation.constrained.losses import KnownLosses
from gridfall.scenarios.mitigation.constrained.recommit import committable, recommitted
from gridfall.scenarios.mitigation.evaluator import MOST_ROUNDS, Candidate, Evaluator
from gridfall.scenarios.mitigation.result import RISK_CONSTRAINED
from gridfall.solvers.benders.master import Extension
from gridfall.solvers.solved import SolvedOpf

# How long to search.
_SMALL_GRID = 1000  # branches. Up to so many, a round is so quick that a step has more of them.
_ROUNDS_PER_STEP, _SMALL_GRID_ROUNDS_PER_STEP = 2, 6
_SETTLED = 1e-3  # A convex search ends once a round changes the risk by less than this share.
_FEW_JUMPS = 0.01  # With a smaller share of the risk in jumps, the search counts as convex.
_STEPS_BESIDE_RULE = 3  # by default, where no budget or price asked for a search
# On average. An AC or insecure dispatch takes more, and so gets fewer rounds.
_SOLVES_PER_ROUND = 2
_FAILURES = 2  # rounds without a gain, after which the search explores

_FIRST_SHARES = 1 / 16, 1 / 4  # of the budget, which the first rounds spend to trace the frontier
_SHOWN_BUDGET = 0.01  # Where nothing pays, the frontier shows what this extra cost would buy.
_EMPHASIS_SPREAD = 0.3, 1.0  # the range of the standard deviation of its logarithm

# The solver's scales.
_WORTH = 1000.0  # All the risk is worth so many budgets, so that the budget is what binds.
_SECURITY_FIRST = 10.0  # The price of insecurity rises by this many times what the objective does.
_PULL = 100.0  # A MW away from a target costs this many MW of energy.
_INSIDE_BUDGET = 1e-7  # of the cost, by which a solve aims inside: Ipopt relaxes a bound by 1e-8
_SAME_OUTPUT_MW = 1e-3


class RiskSearch:
    """Holds what has been learnt of the losses, and the `candidates` that it has simulated.

    `others` are dispatches that were found another way. The best of them is a second start.
    """

    def __init__(
        self,
        start: Candidate,
        evaluator: Evaluator,
        options: MitigationOptions,
        goal: Goal,
        others: Sequence[Candidate] = (),
    ) -> None:
        self._evaluator, self._options, self._goal = evaluator, options, goal
        self._start = self._incumbent = self._last_learnt = start
        self._second_start = goal.best(start, others)
        self.candidates: list[Candidate] = []
        grid, blackouts = start.grid, evaluator.blackouts(start.risk)
        tolerated = as_simulator(evaluator.simulator(grid)).tolerated_overload
        capacity_mw = np.zeros(len(grid.generators))
        if options.recommit:
            capacity_mw = committable(start.solved).capacity_mw.clip(max=grid.load_mw)
        self._known = KnownLosses(blackouts, evaluator.options, tolerated, capacity_mw)
        self._random = np.random.default_rng(evaluator.options.seed)
        self._working: SolvedOpf | None = None  # the search's own model, which it solves in place
        steps = options.steps
        if options.has_default_steps and options.budget is None and goal.voll is None:
            steps = _STEPS_BESIDE_RULE
        is_small = len(grid.branches) <= _SMALL_GRID
        self._rounds = steps * (_SMALL_GRID_ROUNDS_PER_STEP if is_small else _ROUNDS_PER_STEP)
        self._solves = 0  # of the master, over all rounds

    def run(self) -> None:
        """Search with the units that run and, if the options ask for that, with others."""
        start, goal, budget = self._start, self._goal, self._options.budget
        if not start.measure_mw:
            return
        if budget is None and goal.most_cost == start.cost:  # The rule found nothing to spend on.
            if not self._evaluator.first_excess:  # Else security comes first.
                self._show_what_money_buys()
            return
        here, rounds = start, self._rounds
        if goal.voll is None and rounds > 2 * len(_FIRST_SHARES):
            here = self._trace_frontier(goal.most_cost - start.cost, _FIRST_SHARES)
            rounds -= len(_FIRST_SHARES)
        self._descend(here, rounds)
        if self._options.recommit and self._incumbent.measure_mw:
            self._recommit()
        if self._incumbent is start and goal.voll is not None:
            self._show_what_money_buys()
            if self._incumbent is not start:  # One of those pays after all.
                self._descend(self._incumbent, self._rounds)

    def with_limits(self, start: Candidate, plan: Candidate) -> Candidate:
        """Return one of the candidates with the flow limits that hold it."""
        losses = self._losses(plan, slopes="tangents")
        extension = self._extension(self._goal, losses)
        return with_holding_limits(start, plan, losses, extension, self._evaluator)

    def _show_what_money_buys(self) -> None:
        share = _SHOWN_BUDGET if self._options.budget is None else self._options.budget
        self._trace_frontier(share * abs(self._start.cost), (*_FIRST_SHARES, 1.0))

    def _trace_frontier(self, budget: float, shares: Iterable[float]) -> Candidate:
        """Spend each share of a budget in turn, and return the last dispatch."""
        here, most_solves = self._start, self._solves + MOST_ROUNDS
        for share in shares:
            if here.measure_mw and self._solves < most_solves:
                here = self._cut_and_solve(here, Goal(self._start.cost + share * budget, None))
        return here

    def _descend(self, here: Candidate, rounds: int) -> None:
        """Take rounds until they or their solves run out, or half in a row have gained nothing."""
        incumbent, idle = self._incumbent, 0
        most_solves = self._solves + max(_SOLVES_PER_ROUND * rounds, MOST_ROUNDS)
        taken = islice(self._rounds_from(here), rounds)
        for _ in progress.track(taken, "Dispatch, simulate and cut", rounds):
            idle = idle + 1 if self._incumbent is incumbent else 0
            incumbent = self._incumbent
            if idle > self._rounds / 2 or self._solves > most_solves:
                return

    def _rounds_from(self, here: Candidate) -> Iterator[Candidate]:
        """Go on from each new dispatch while that gains, and then explore. Yield every round's."""
        failures = 0
        if self._is_mixed:
            yield self._cut_and_solve(self._incumbent, self._goal, slopes="hold")
        while failures < _FAILURES or self._is_convex:
            incumbent = self._incumbent
            yield (found := self._cut_and_solve(here, self._goal))
            is_settled = math.isclose(found.measure_mw, here.measure_mw, rel_tol=_SETTLED)
            if is_settled and (self._is_convex or not found.measure_mw):
                return
            if self._incumbent is incumbent:
                failures += 1
            here = found
        if self._is_mixed:
            yield self._cut_and_solve(here, self._goal, slopes="hold")
        if self._second_start is not self._start:
            yield self._cut_and_solve(self._second_start, self._goal)
        yield from self._explorations()

    def _explorations(self) -> Iterator[Candidate]:
        goal, random, repeats = self._goal, self._random, 0
        can_scan = targets.can_scan(self._start.risk, self._evaluator)
        # Cuts at the incumbent hold what it has relieved, at whatever cost. Those at the start
        # weigh that cost again.
        for restarts in cycle([True, False, False]):
            if goal.voll is None and not self._incumbent.measure_mw:
                return
            # Where the cuts keep leading to known dispatches, the emphasis grows.
            spread = random.uniform(*_EMPHASIS_SPREAD) * math.sqrt(1 + repeats)
            emphasis: Emphasis = defaultdict(partial(random.lognormal, 0, spread))
            here, count = self._start if restarts else self._incumbent, len(self.candidates)
            yield (found := self._cut_and_solve(here, goal, emphasis))
            repeats = repeats + 1 if len(self.candidates) == count else 0
            if not repeats:
                holds = self._is_mixed and random.random() > self._known.share_of_jumps
                yield self._cut_and_solve(found, goal, slopes="hold" if holds else "tangents")
            yield self._approach(targets.sidestep(self._incumbent.grid, self._points(), random))
            if can_scan:
                yield self._approach(targets.anywhere(self._incumbent.grid, random))
                grid, points = self._incumbent.grid, self._points()
                yield self._approach(
                    targets.best_between(grid, points, goal, self._evaluator, random)
                )

    def _points(self) -> list[Grid]:
        """Return the dispatches so far that have the incumbent's units."""
        running = self._incumbent.grid.generators.in_service
        grids = (each.grid for each in (self._start, *self.candidates))
        return [grid for grid in grids if np.array_equal(grid.generators.in_service, running)]

    @property
    def _is_convex(self) -> bool:
        return self._known.share_of_jumps < _FEW_JUMPS

    @property
    def _is_mixed(self) -> bool:
        """Whether jumps and convex losses both count."""
        return _FEW_JUMPS <= self._known.share_of_jumps <= 1 - _FEW_JUMPS

    def _recommit(self) -> None:
        """Choose the units under what is known of the losses, and search on with them."""
        incumbent = self._incumbent
        extension = self._extension(self._goal, self._losses(incumbent))
        solved = recommitted(incumbent.solved, extension, self._evaluator)
        if solved is None:
            return
        self._incumbent = self._enter(self._simulated(solved.packed()))
        self._working, self._second_start = None, self._start
        self._descend(self._incumbent, self._rounds)
        self._incumbent = self._goal.best(self._start, [incumbent, self._incumbent])
        self._working = None

    def _cut_and_solve(
        self,
        here: Candidate,
        goal: Goal,
        emphasis: Emphasis | None = None,
        slopes: Slopes = "chords",
    ) -> Candidate:
        """Dispatch under the cuts made at a candidate."""
        return self._round(self._extension(goal, self._losses(here, emphasis, slopes)))

    def _approach(self, output_mw: Floats) -> Candidate:
        """Dispatch as near to these outputs as security and the budget allow."""
        grid = self._incumbent.grid
        if np.array_equal(output_mw, grid.generators.output_mw):
            return self._incumbent
        price = _PULL * max(abs(self._start.cost) / grid.load_mw, 1) * grid.base_mva
        target = output_mw / grid.base_mva
        add = partial(add_distance, target=dict(with_rows(target.tolist())), price=price)
        return self._round(Extension(add, self._most_cost(self._goal), _PULL))

    def _round(self, extension: Extension) -> Candidate:
        """Solve, and simulate the dispatch if it is new. With none, return the incumbent."""
        working = self._working or self._incumbent.solved.unpacked()
        solved = self._working = self._evaluator.redispatch(working, {}, extension, in_place=True)
        self._solves += MOST_ROUNDS if solved is None else len(solved.outcome.rounds)
        if solved is None:
            return self._incumbent
        for known in (self._start, *self.candidates):
            if _have_same_outputs(known.grid, solved.point):
                return known
        found = self._simulated(replace(solved, loop=None))
        if self._goal.best(self._start, [self._incumbent, found]) is not found:
            return self._enter(found)
        # Only the best so far is worth a copy of the model.
        self._incumbent = self._enter(replace(found, solved=solved.packed()))
        return self._incumbent

    def _enter(self, found: Candidate) -> Candidate:
        self.candidates.append(found)
        self._learn(found)
        return found

    def _learn(self, candidate: Candidate) -> None:
        if candidate is not self._last_learnt:
            self._known.learn(candidate.blackouts or self._evaluator.blackouts(candidate.risk))
            self._last_learnt = candidate

    def _simulated(self, solved: SolvedOpf) -> Candidate:
        risk, blackouts = self._evaluator.risk_and_blackouts(solved.point)
        # Of the blackouts only their summary is needed, which is far smaller.
        risk = replace(risk, evidence=None)
        return Candidate(solved, risk, source=RISK_CONSTRAINED, blackouts=blackouts)

    def _losses(
        self, here: Candidate, emphasis: Emphasis | None = None, slopes: Slopes = "chords"
    ) -> LossModel:
        self._learn(here)
        return self._known.model(here.flows["from_mw"].to_numpy(), emphasis, slopes)

    def _extension(self, goal: Goal, losses: LossModel) -> Extension:
        """Price the risk: at the voll, or else so high that the budget is what binds."""
        first_cost = self._start.cost
        risk = (self._incumbent if self._incumbent.measure_mw else self._start).risk
        if goal.voll is None:
            worth = _WORTH * max(goal.most_cost - first_cost, LEAST_COST)
        else:
            worth = goal.risk_cost(risk)
        # Under a voll the weights are of energy, unless the measure is a CVaR.
        by_energy = self._goal.voll is not None and losses.tail is None
        price = worth / (risk.unserved_mw if by_energy else risk.measure_mw)
        add = partial(_add_priced_risk, grid=self._incumbent.grid, losses=losses, price=price)
        security_weight = max(1.0, _SECURITY_FIRST * worth / max(abs(first_cost), 1))
        return Extension(add, self._most_cost(goal), security_weight, losses.branches)

    def _most_cost(self, goal: Goal) -> float | None:
        if goal.most_cost == math.inf:
            return None
        return max(goal.most_cost - _INSIDE_BUDGET * abs(goal.most_cost), self._start.cost)


def _add_priced_risk(block: pyo.Block, grid: Grid, losses: LossModel, price: float) -> Expr:
    return price * add_risk(block, grid, losses)


def _have_same_outputs(one: Grid, other: Grid) -> bool:
    if not np.array_equal(one.generators.in_service, other.generators.in_service):
        return False
    outputs = one.generators.output_mw, other.generators.output_mw
    return bool(np.allclose(*outputs, rtol=0, atol=_SAME_OUTPUT_MW))
