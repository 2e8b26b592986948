"""Sort outages into those to keep and those to give up, by the master's cuts.

Whether some outages can be secured does not depend on the costs. So the master is solved with no
cost, and with a weight on each outage's slack.

- An outage whose slack cannot be zero even alone is given up.
- One whose slack cannot be zero beside the kept ones is in a conflict, and the duals name its
  rivals. One outage of each conflict must go, so the fewest to give up are a least hitting set of
  the conflicts. Each such set is tried, until no conflict is left to find.
- Those questions take a solve each. Where there are too many, reweighting decides all at once: an
  outage's weight is the inverse of its last slack, which gathers the slack on a few outages.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gridfall.grid.contingency import Contingency
from gridfall.models.conflicts import fewest_to_give_up
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import TOLERANCE, Cut
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.backends.weighted import WeightedSlacks
from gridfall.solvers.benders.master import Master
from gridfall.solvers.benders.outcome import Obstacle, Obstacles

_NO_SLACK = 10 * TOLERANCE  # An interior point leaves less than this of a slack that is zero.
_KEPT = 100.0  # the weight of an outage that must stay secure, against 1 for one that is tried
_LEAST_DUAL = 1e-4  # of a rival's cuts: the excess that a unit of its slack would remove
_SMALL_SLACK = 0.01  # pu: reweighting tells no smaller slacks apart
_SOLVES_PER_OUTAGE = 2  # one to see whether it fails alone, and one for its rivals
_REWEIGHTINGS = 3
_MUCH = 0.25  # of the largest slack
# What one sorting may spend on single outages, which is a second or two: so many variables over all
# its solves, in at most so many solves.
_WORK_OF_IPOPT, _WORK_OF_HIGHS = (5_000, 12), (60_000, 200)
_MOST_NODES = 100  # in the search for a hitting set. Any that is smaller is worth a try.


class Slacks:
    """The master with some cuts and no cost.

    `survived` are outages that are known not to fail alone. `effort` multiplies `solves_left`.
    """

    def __init__(
        self,
        master: Master,
        cuts: Sequence[Cut],
        survived: Collection[Contingency] = (),
        effort: int = 1,
    ) -> None:
        # Far from its point a bend may overstate a flow, which is no ground to give an outage up.
        program, slack = master.with_cuts([cut._replace(bend=()) for cut in cuts])
        self._problem = WeightedSlacks(program, master.options.ipopt)
        self._columns: defaultdict[Contingency, list[int]] = defaultdict(list)
        for limit, variable in slack.items():
            self._columns[limit.outage].append(self._problem.column(variable))
        self.outages, self._survived = list(self._columns), survived
        variables, solves = _WORK_OF_IPOPT if program.groups else _WORK_OF_HIGHS
        self.solves_left = effort * min(variables // len(program.variables), solves)
        self._duals = np.zeros(0)  # of each slack's cuts, in the last solve

    def least(self, weights: Mapping[Contingency, float]) -> dict[Contingency, float]:
        """Minimise the weighted slack. Return that of each of these outages which has any."""
        lightest = min(weights.values(), default=1.0)
        costs = {n: weights[c] / lightest for c in weights for n in self._columns[c]}
        free = [n for c, columns in self._columns.items() if c not in weights for n in columns]
        values, self._duals = self._problem.solve(costs, free)
        self.solves_left -= 1
        slack = {outage: float(values[self._columns[outage]].sum()) for outage in weights}
        return {outage: excess for outage, excess in slack.items() if excess > _NO_SLACK}

    def fails_alone(self, outage: Contingency) -> bool:
        """Return whether an outage needs slack with no other to secure."""
        return outage not in self._survived and bool(self.least({outage: 1.0}))

    def rivals(
        self, outage: Contingency, kept: Collection[Contingency]
    ) -> tuple[Contingency, ...] | None:
        """Return the kept outages that stand in the way of one more, or None if it fits."""
        if not self.least(dict.fromkeys(kept, _KEPT) | {outage: 1.0}):
            return None
        return tuple(sorted(c for c in kept if self._duals[self._columns[c]].max() > _LEAST_DUAL))

    def reweighted(
        self, short: Mapping[Contingency, float], kept: Collection[Contingency] = ()
    ) -> dict[Contingency, float]:
        """Return the slack that is left after reweighting, from that of an earlier solve.

        An outage with much slack drags the others into needing some, so it is given up first.
        """
        given_up: dict[Contingency, float] = {}
        for _ in range(_REWEIGHTINGS):
            others = [outage for outage in self.outages if outage not in given_up]
            weights = {c: 1 / (_SMALL_SLACK + short.get(c, 0.0)) for c in others}
            short = self.least(weights | dict.fromkeys(kept, 10 * _KEPT))
            much = _MUCH * max(short.values(), default=0.0)
            given_up |= {outage: slack for outage, slack in short.items() if slack >= much}
            if short.keys() <= given_up.keys():
                break
        return given_up | dict(short)


def sort_outages(slacks: Slacks, short: Mapping[Contingency, float]) -> Obstacles:
    """Return the fewest outages found without which all cuts can be met.

    `short` is the slack that outages had in the last solve of the master.
    """
    if _SOLVES_PER_OUTAGE * len(short) < slacks.solves_left:
        short = slacks.least(dict.fromkeys(slacks.outages, 1.0))
    if _SOLVES_PER_OUTAGE * len(short) > slacks.solves_left:
        return dict.fromkeys(slacks.reweighted(short), Obstacle())
    hopeless = {c: Obstacle(fails_alone=True) for c in short if slacks.fails_alone(c)}
    if len(hopeless) == len(short):
        return hopeless
    others = [outage for outage in slacks.outages if outage not in hopeless]
    return hopeless | _fewest_found(slacks, others, _keep_all_that_fit(slacks, others, []))


def take_back(slacks: Slacks, given_up: Obstacles) -> Obstacles:
    """Return those of some outages that still do not fit beside all the others.

    As far as the solves go, each comes with its reason, those that come nearest to fitting first.
    """
    kept = [outage for outage in slacks.outages if outage not in given_up]
    short = slacks.least(dict.fromkeys(kept, _KEPT) | dict.fromkeys(given_up, 1.0))
    if _SOLVES_PER_OUTAGE * len(short) > slacks.solves_left:
        short = slacks.reweighted(short, kept)
    kept += [outage for outage in given_up if outage not in short]
    left = {}
    for outage in sorted(given_up.keys() & short.keys(), key=lambda c: (short[c], c)):
        if slacks.solves_left < _SOLVES_PER_OUTAGE:
            left[outage] = given_up[outage]
        elif slacks.fails_alone(outage):
            left[outage] = Obstacle(fails_alone=True)
        elif (rivals := slacks.rivals(outage, kept)) is not None:
            left[outage] = Obstacle(rivals=rivals)
        else:
            kept.append(outage)
    in_conflict = {outage: obstacle for outage, obstacle in left.items() if obstacle.rivals}
    others = {outage: obstacle for outage, obstacle in left.items() if not obstacle.rivals}
    return others | _fewest_found(slacks, [*kept, *in_conflict], in_conflict)


def _fewest_found(slacks: Slacks, outages: Sequence[Contingency], best: Obstacles) -> Obstacles:
    """Try least hitting sets of the known conflicts, while they are smaller than the best."""
    conflicts = _conflicts(best)
    while len(best) > 1 and slacks.solves_left > len(best):
        fewest = _hitting_set(conflicts)
        if len(fewest) >= len(best):
            break
        found = _keep_all_that_fit(slacks, outages, fewest)
        conflicts += _conflicts(found)
        if len(found) < len(best):
            best = found
    return best


def _keep_all_that_fit(
    slacks: Slacks, outages: Sequence[Contingency], last: Sequence[Contingency]
) -> Obstacles:
    """Keep the outages that need no slack, then each other one that fits, the `last` ones last."""
    first = [outage for outage in outages if outage not in last]
    short = slacks.least(dict.fromkeys(first, 1.0))
    kept = [outage for outage in first if outage not in short]
    given_up = {}
    for outage in [*sorted(short, key=lambda c: short[c]), *last]:
        if (rivals := slacks.rivals(outage, kept)) is not None:
            given_up[outage] = Obstacle(fails_alone=not rivals, rivals=rivals)
        else:
            kept.append(outage)
    return given_up


def _conflicts(given_up: Obstacles) -> list[tuple[Contingency, ...]]:
    return [(outage, *obstacle.rivals) for outage, obstacle in given_up.items()]


def _hitting_set(conflicts: Sequence[Sequence[Contingency]]) -> list[Contingency]:
    named = {str(outage): outage for conflict in conflicts for outage in conflict}
    model = fewest_to_give_up([[str(outage) for outage in conflict] for conflict in conflicts])
    Solver(model, DispatchOptions(solver_options={"mip_max_nodes": _MOST_NODES})).solve()
    return [outage for name, outage in named.items() if model.given_up[name].value > 0.5]
