"""The AC cuts in force, and the rules that keep the master where they hold.

An outage's excess is not convex in the controls: it has a kink wherever a unit meets a reactive
limit. So the cuts are managed as in a trust-region bundle method, around a centre: the best point
so far, by the merit function  objective + penalty * excess.

- A trial point that is better becomes the centre: a *serious step*. Every limit is linearised
  afresh there. An older cut that overstates its excess there is lowered until it does not, so it
  cannot cut off good points nearby.
- One that is no better adds its cuts and may shrink the region: a *null step*. So the loop cannot
  cycle.
- Once the cost has settled, *restoration* removes the last small violations by damped steps, aimed
  further inside the limits that keep breaking, and nearer again where that was dear.

Excesses are weighted and per unit. Controls are measured in long steps; see `security.controls`.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridfall.arrays import Floats
from gridfall.grid.contingency import Contingency
from gridfall.models.components.security import Region
from gridfall.powerflow.security import limits
from gridfall.powerflow.security.limits import TOLERANCE, Cut, Kind, Limit, Violation
from gridfall.ranking import ranked
from gridfall.solvers.benders.subproblems import Subproblems

COST_TOLERANCE = 2e-4  # The cost has settled once a step changes it by less than this share.
BACK_OFF = 1e-4  # Cuts aim this far inside a limit, so that the loop ends in finitely many steps.
_MOST_BACK_OFF = 1e-2  # 1 MVA on 100: restoration gives up no more of a limit than this

_OLD_CUTS_PER_LIMIT = 2  # With the centre's cut, enough to hold both sides of a kink.
_WORST_OUTAGES = 2  # of an element: the limits under its others are forgotten until they break
_FEW_CUTS = 60  # Beyond so many, the master gets only those near their limits, to stay fast.
_NEAR, _NEAR_IN_RESTORATION = 0.5, 0.08  # how far inside its limit a cut is still near

# The share of the objective that a long step costs. Undamped, the master roams for trifling gains
# and breaks limits that have no cut.
_DAMPING = 1e-3
_GROW, _SHRINK = 2.0, 0.4  # the radius after a serious and after a null step, over that step
_MOST_CAUTION = 5  # The damping is then 4^5 times as large: a long step costs the whole objective.
_SMALLEST_RADIUS = 1e-5  # Below it the region has collapsed.
_NULL_STEPS_TO_SETTLE = 4  # After so many, a step that the region cut short may count as settled.
_SMALL_EXCESS = 0.05  # Restoration begins once no violation is larger.
_MOST_RESTORATION_ROUNDS = 12
_LAST_TO_AIM_NEARER = 4  # a round of restoration. The later ones are left to mend what that breaks.
# Restoration ends after so many rounds if it can remove no more than this share of the excess.
_RESTORATION_BESIDE_SLACK, _TRIFLING = 2, 0.02
_EASING = 0.25  # of a cut against a collapse, whose excess is 1 where it was made
_LEAST_PENALTY = 1e-4  # of the objective, for a unit of excess that is free to remove
_BINDING = 1e-4  # of the penalty. A limit with a smaller dual loses its older cuts.


@dataclass(frozen=True)
class Trial:
    """A solution of the master, checked."""

    controls: Floats
    objective: float  # to be minimised
    scale: float  # the objective's size, above zero
    slack: Mapping[Limit, float]  # the excess that the master allowed
    duals: Mapping[Limit, float]  # of each limit that the master had a cut for
    violations: list[Violation]
    subproblems: Subproblems  # makes and evaluates cuts at this point
    price: float = math.inf  # of the master's slack
    also_cut: Sequence[Limit] = ()  # besides the worst: such as those that only just hold
    more_cuts: Mapping[tuple[int, Kind], int] = field(default_factory=dict)  # for some elements

    @property
    def excess(self) -> float:
        """The sum over its violations."""
        return limits.total_excess(self.violations)


class Bundle:
    """The state of one search, which may start from the cuts of another."""

    def __init__(self, cuts: Iterable[Cut] = ()) -> None:
        # Made away from the centre, newest first. Those from the DC outage factors are made anew
        # in AC at the first centre.
        self._older = [cut for cut in cuts if not cut.is_from_outage_factors]
        self._history = list(self._older)  # all that ever mattered
        self._at_centre: dict[Limit, Cut] = {}
        self._centre: Trial | None = None
        self._just_broken: set[Limit] = set()  # since the centre: near, whatever their cuts say
        self._radius = math.inf
        self._null_steps = 0
        self._caution = 0  # null steps, less two for each step that broke nothing
        self._penalty = 0.0
        self._back_off: dict[Limit, float] = {}  # where it is more than BACK_OFF
        self._restoration_rounds = 0
        self._settled_by_region = False  # The cost settled only as the region had shrunk.

    def cuts(self) -> list[Cut]:
        """Return the cuts for the next master."""
        return self._in_force(
            self._older, _NEAR_IN_RESTORATION if self._restoration_rounds else _NEAR
        )

    def known_cuts(self) -> list[Cut]:
        """Return those for a long step, whatever the next one is."""
        return self._in_force(self._older, _NEAR)

    def all_cuts(self) -> list[Cut]:
        """Return all the cuts that ever mattered: slower to solve, but a tighter bound."""
        return self._in_force(self._history, _NEAR)

    def region(self) -> Region | None:
        """Return the trust region for the next master, once there is a centre."""
        if self._centre is None:
            return None
        return Region(self._centre.controls, self._radius, self._damping * self._centre.scale)

    def is_centre(self, trial: Trial) -> bool:
        """Return whether a trial point was taken as the centre."""
        return self._centre is trial

    def drop(self, outages: Collection[Contingency]) -> None:
        """Forget some outages. What they did to the region and to the penalty is undone."""
        self._older = [cut for cut in self._older if cut.limit.outage not in outages]
        self._history = [cut for cut in self._history if cut.limit.outage not in outages]
        self._at_centre = {x: cut for x, cut in self._at_centre.items() if x.outage not in outages}
        if self._centre is not None:
            left = [v for v in self._centre.violations if v.limit.outage not in outages]
            slack = {x: s for x, s in self._centre.slack.items() if x.outage not in outages}
            self._centre = replace(self._centre, violations=left, slack=slack)
        self._radius, self._penalty, self._back_off = math.inf, 0.0, {}
        self._null_steps = self._caution = self._restoration_rounds = 0

    def update(self, trial: Trial) -> Literal["converged", "stalled"] | None:
        """Take a serious or a null step, and say how the search ends if it does.

        It has stalled if the region collapsed, or the last violations would not go.
        """
        centre = self._centre
        allowed = {x: slack - self._back_off.get(x, BACK_OFF) for x, slack in trial.slack.items()}
        unexpected = limits.beyond_slack(trial.violations, allowed)
        broken = limits.worst_limits(unexpected, more=trial.more_cuts)
        # A penalty is exact once it is above every dual.
        duals = [dual for limit, dual in trial.duals.items() if limit.kind != "shifted flow"]
        self._penalty = max(self._penalty, 2 * max(duals, default=0), _LEAST_PENALTY * trial.scale)
        self._penalty = min(self._penalty, trial.price)
        step = float(np.abs(trial.controls - centre.controls).max()) if centre else 0.0
        at_boundary = step > 0.99 * self._radius
        as_predicted = not unexpected and not at_boundary
        settled = centre is not None and self._is_settled(trial, centre)
        if at_boundary and self._null_steps < _NULL_STEPS_TO_SETTLE:
            settled = False  # A short step proves little if the region cut it short.
        if any(v.excess - allowed.get(v.limit, 0.0) > _SMALL_EXCESS for v in unexpected):
            settled = False  # Restoration's steps are too short for that.

        # The worst limits stand for the others, which one cut mends in hundreds of outages.
        known = {*trial.duals, *self._just_broken}
        if centre is None or self._is_better(trial, centre, {*known, *self._at_centre, *broken}):
            self._serious_step(trial, broken)
            self._radius = max(self._radius, _GROW * step)
            settled = settled or (as_predicted and self._leaves_no_gain(trial, centre or trial))
            if not unexpected:  # Under a damping that only grew, the search would crawl.
                self._caution = max(self._caution - 2, 0)
        else:
            # The region is too large only if limits that had cuts were to blame.
            if not self._is_better(trial, centre, known):
                self._radius = _SHRINK * step
                self._null_steps += 1
                self._caution = min(self._caution + 1, _MOST_CAUTION)
            self._null_step(trial, centre, broken)

        if settled and not self._restoration_rounds:
            self._settled_by_region = at_boundary
        if settled or self._restoration_rounds:
            self._restoration_rounds += 1
            self._aim_further_inside(trial, unexpected)
            if not trial.violations and self._aims_nearer(trial):
                return None
            if as_predicted or not trial.violations:
                return "stalled" if self._settled_by_region else "converged"
            slack = sum(trial.slack.values())
            is_trifling = trial.excess < (1 + _TRIFLING) * slack
            if is_trifling and self._restoration_rounds > _RESTORATION_BESIDE_SLACK:
                return "converged"
        if self._radius < _SMALLEST_RADIUS or self._restoration_rounds > _MOST_RESTORATION_ROUNDS:
            return "stalled"
        return None

    @property
    def _damping(self) -> float:
        """The cost of a long step, raised by the caution or by restoration, whichever is more."""
        growth = 4**self._caution
        if self._restoration_rounds:
            growth = max(growth, 3 ** (1 + min(self._restoration_rounds, 6)))
        return float(_DAMPING * growth)

    def _in_force(self, older: Iterable[Cut], near: float) -> list[Cut]:
        """Return the centre's cuts and these older ones, lowered, backed off and thinned out."""
        cuts = [(cut, cut.excess) for cut in self._at_centre.values()]  # with its value there
        for cut in older:
            predicted = self._centre.subproblems.value_of(cut) if self._centre else 0.0
            if cut.limit in self._at_centre:
                true = self._at_centre[cut.limit].excess
            elif _is_collapse(cut.limit):  # The centre has a power flow after this outage.
                true = 0.0
            else:
                true = predicted
            cuts.append((cut.raised(min(0.0, true - predicted)), min(predicted, true)))
        in_force = []
        for cut, excess in cuts:
            back_off = self._back_off.get(cut.limit, BACK_OFF)
            if (
                len(cuts) <= _FEW_CUTS
                or excess + back_off > -near
                or cut.limit in self._just_broken
            ):
                in_force.append(cut.raised(back_off))
        return in_force

    def _aim_further_inside(self, trial: Trial, unexpected: list[Violation]) -> None:
        """Back off from limits that broke despite their cuts, unless the master cannot."""
        for violation in unexpected:
            if violation.limit in trial.slack:
                further = 2 * self._back_off.get(violation.limit, BACK_OFF) + violation.excess
                self._back_off[violation.limit] = min(further, _MOST_BACK_OFF)
        for limit, slack in trial.slack.items():
            if slack > BACK_OFF:
                self._back_off.pop(limit, None)

    def _aims_nearer(self, trial: Trial) -> bool:
        """Back off less from the limits that a secure point clears at a cost, and say if so."""
        room = {x: -self._at_centre[x].excess for x in self._back_off if x in self._at_centre}
        cost = sum(trial.duals.get(limit, 0.0) * excess for limit, excess in room.items())
        if cost <= COST_TOLERANCE * trial.scale or self._restoration_rounds > _LAST_TO_AIM_NEARER:
            return False
        self._back_off = {limit: max(x / 4, BACK_OFF) for limit, x in self._back_off.items()}
        return True

    def _is_better(self, trial: Trial, centre: Trial, counted: Collection[Limit]) -> bool:
        """Whether a trial has the lower merit, by its excess over some of the limits."""
        # The centre's check may have left out an outage that has been cut since.
        at_centre = {limit: cut.excess for limit, cut in self._at_centre.items()}
        at_centre |= {violation.limit: violation.excess for violation in centre.violations}
        before = sum(x for limit, x in at_centre.items() if limit in counted and x > TOLERANCE)
        excess = limits.total_excess(v for v in trial.violations if v.limit in counted)
        if self._restoration_rounds:
            return excess < before or not before
        return trial.objective + self._penalty * excess < centre.objective + self._penalty * before

    def _is_settled(self, trial: Trial, centre: Trial) -> bool:
        """Whether the cost has stopped moving, and any slack has to within 5%.

        Where slack remains, a change in cost under 1% of its penalty is no movement either.
        """
        slack, slack_before = sum(trial.slack.values()), sum(centre.slack.values())
        tolerance = COST_TOLERANCE * centre.scale + 0.01 * self._penalty * slack
        cost_is_settled = abs(trial.objective - centre.objective) <= tolerance
        return cost_is_settled and abs(slack - slack_before) <= 0.05 * slack + BACK_OFF

    def _leaves_no_gain(self, trial: Trial, last_centre: Trial) -> bool:
        """Whether what the damping and the binding cuts' errors cost is within the tolerance."""
        step = trial.controls - last_centre.controls
        cost_of_errors = sum(
            dual * abs(self._at_centre[limit].excess - trial.slack[limit])
            for limit, dual in trial.duals.items()
            if limit in self._at_centre
        )
        cost_of_errors += _EASING * sum(
            x for limit, x in trial.duals.items() if _is_collapse(limit)
        )
        tolerance = COST_TOLERANCE - self._damping * step @ step / 4
        return bool(cost_of_errors <= tolerance * trial.scale)

    def _serious_step(self, trial: Trial, broken: list[Limit]) -> None:
        last_cuts = list(self._at_centre.values())
        older = [*last_cuts, *self._older]
        from_stage_1 = trial.subproblems.of_first_stage(trial.slack)
        self._centre, self._just_broken = trial, set()
        self._at_centre = trial.subproblems.cuts(
            [*broken, *trial.also_cut, *from_stage_1, *(cut.limit for cut in older)]
        )
        useful = {limit for limit, dual in trial.duals.items() if dual > _BINDING * self._penalty}
        useful.update(broken)
        self._forget_shadowed(useful)
        self._history += [cut for cut in last_cuts if cut.limit in useful]
        if self._restoration_rounds:  # Its steps are so short that the centre's cuts suffice.
            useful.clear()
        # Where a power flow exists again, only the old cut knows how near the collapse is.
        # It knows that only roughly, so it is eased when it is all that holds the master back.
        kept = [cut for cut in older if cut.limit in useful or _is_collapse(cut.limit)]
        in_the_way = set() if trial.violations else useful
        self._keep(
            [self._eased(c) if _is_collapse(c.limit) and c.limit in in_the_way else c for c in kept]
        )

    def _eased(self, cut: Cut) -> Cut:
        assert self._centre is not None
        return cut.raised(-_EASING - max(0.0, self._centre.subproblems.value_of(cut)))

    def _forget_shadowed(self, useful: Collection[Limit]) -> None:
        """Keep an element's unbroken limits only under its few worst outages."""
        if len(self._at_centre) <= _FEW_CUTS:
            return
        seen: Counter[tuple[int, Kind]] = Counter()
        for limit, cut in ranked(self._at_centre.items(), key=lambda item: item[1].excess):
            seen[limit.element, limit.kind] += 1
            is_near = cut.excess > -2 * _NEAR and seen[limit.element, limit.kind] <= _WORST_OUTAGES
            if not (is_near or limit in useful or cut.excess > -2 * BACK_OFF):
                del self._at_centre[limit]

    def _null_step(self, trial: Trial, centre: Trial, broken: list[Limit]) -> None:
        self._just_broken.update(broken)
        unknown = [limit for limit in (*broken, *trial.also_cut) if limit not in self._at_centre]
        self._at_centre |= centre.subproblems.cuts(unknown)
        new = list(trial.subproblems.cuts(broken).values())
        self._history += new
        self._keep([*new, *self._older])

    def _keep(self, cuts: list[Cut]) -> None:
        """Keep the first few of each limit as the older cuts."""
        seen: Counter[Limit] = Counter()
        self._older = []
        for cut in cuts:
            seen[cut.limit] += 1
            if seen[cut.limit] <= _OLD_CUTS_PER_LIMIT:
                self._older.append(cut)


def _is_collapse(limit: Limit) -> bool:
    return limit.kind == "no power flow"
