"""The AC cuts in force, and the rules that keep the master where they hold.

An outage's excess is not convex in the controls: it has a kink wherever a unit meets a reactive
limit. So the cuts are managed as in a trust-region bundle method, around a centre: the best point
so far.

- Every limit is linearised afresh at each new centre. An older cut that overstates its excess
  there is lowered until it does not, so it cannot cut off good points nearby.
- A trial point that is no better adds its cuts and shrinks the region, so the loop cannot cycle.
- Once the cost has settled, the last small violations are removed by damped steps, aimed further
  inside the limits that keep breaking.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridfall.arrays import Floats
from gridfall.models.components.security import Region
from gridfall.powerflow.security.limits import (
    Cut,
    Limit,
    Violation,
    total_excess,
    unforeseen,
    worst_limits,
)
from gridfall.solvers.benders.subproblems import Subproblems

COST_TOLERANCE = 2e-4
BACK_OFF = 1e-4  # Cuts aim this far inside a limit, so that the loop ends in finitely many steps.

_MOST_BACK_OFF = 1e-2
_OLD_CUTS_PER_LIMIT = 2
_FEW_CUTS = 60  # Beyond so many, the master gets only those near their limits.
_NEAR, _NEAR_WHEN_FINISHING = 0.5, 0.08
_DAMPING = 1e-3  # Undamped, the master roams for trifling gains and breaks limits that have no cut.
_SMALLEST_RADIUS = 1e-5
_FINISHING_ROUNDS = 12
_LEAST_PRICE = 1e-4  # of the objective, for a unit of excess that is free to remove


@dataclass(frozen=True)
class Trial:
    """A solution of the master, checked."""

    controls: Floats  # in long steps
    objective: float  # to be minimised
    scale: float  # the objective's size, above zero
    slack: Mapping[Limit, float]  # the excess that the master allowed
    duals: Mapping[Limit, float]
    violations: list[Violation]
    subproblems: Subproblems

    @property
    def excess(self) -> float:
        return total_excess(self.violations)


class Bundle:
    def __init__(self, cuts: Iterable[Cut] = ()) -> None:
        # Made away from the centre, newest first. Those of eq. 8 are made anew at the first one.
        self._older = [cut for cut in cuts if not is_on_flows(cut)]
        self._history = list(self._older)
        self._at_centre: dict[Limit, Cut] = {}
        self._centre: Trial | None = None
        self._radius = math.inf
        self._rejections = 0
        self._price = 0.0  # of excess, in comparing points
        self._back_off: dict[Limit, float] = {}
        self._finishing = 0  # rounds since the cost settled
        self._settled_by_region = False  # The cost settled only as the region had shrunk.

    def cuts(self) -> list[Cut]:
        """The cuts for the next master."""
        return self._in_force(self._older)

    def all_cuts(self) -> list[Cut]:
        """The same with all the cuts that ever mattered: slower to solve, but a tighter bound."""
        return self._in_force(self._history)

    def _in_force(self, older: Iterable[Cut]) -> list[Cut]:
        cuts = [(cut, cut.excess) for cut in self._at_centre.values()]
        for cut in older:
            here = self._centre.subproblems.value_of(cut) if self._centre else 0.0
            exact = self._at_centre[cut.limit].excess if cut.limit in self._at_centre else here
            if cut.limit.kind == "no power flow" and cut.limit not in self._at_centre:
                exact = 0.0
            cuts.append((cut.raised(min(0.0, exact - here)), min(here, exact)))
        near = _NEAR_WHEN_FINISHING if self._finishing else _NEAR
        return [
            cut.raised(back_off)
            for cut, here in cuts
            if here + (back_off := self._back_off.get(cut.limit, BACK_OFF)) > -near
            or len(cuts) <= _FEW_CUTS
        ]

    def region(self) -> Region | None:
        if self._centre is None:
            return None
        controls = self._centre.controls
        return Region(controls, self._radius, self._damping * self._centre.scale)

    @property
    def _damping(self) -> float:
        """As a share of the objective. It grows with each rejected point and finishing round."""
        finishing = 3 ** (1 + min(self._finishing, 6)) if self._finishing else 1
        return float(_DAMPING * max(4 ** min(self._rejections, 5), finishing))

    def learn(self, trial: Trial) -> Literal["converged", "stalled"] | None:
        """Take in a checked solution, and say how the search ends if it does.

        It has stalled if the region collapsed, or the last violations would not go.
        """
        allowed = {x: slack - self._back_off.get(x, BACK_OFF) for x, slack in trial.slack.items()}
        centre, surprises = self._centre, unforeseen(trial.violations, allowed)
        broken = worst_limits(surprises)
        duals = [dual for limit, dual in trial.duals.items() if limit.kind != "shifted flow"]
        self._price = max(self._price, 2 * max(duals, default=0.0), _LEAST_PRICE * trial.scale)
        step = float(np.abs(trial.controls - centre.controls).max()) if centre else 0.0
        restricted = step > 0.99 * self._radius
        settled = centre is not None and self._is_settled(trial, centre)
        # A short step proves little if the region cut it short, unless that keeps happening.
        settled &= not restricted or self._rejections >= 4

        if centre is None or self._is_better(trial, centre):
            self._move_to(trial, broken)
            self._radius = max(self._radius, 2 * step)
            settled |= not (surprises or restricted) and self._was_modelled_well(trial, centre)
        else:
            self._add_cuts_of(trial, centre, broken)
            self._rejections += 1
            known = [v for v in trial.violations if v.limit in trial.duals]
            if not self._is_better(replace(trial, violations=known), centre):
                self._radius = 0.4 * step
        if settled and not self._finishing:
            self._settled_by_region = restricted
        if settled or self._finishing:
            self._finishing += 1
            self._aim_further_inside(trial, surprises)
        stuck = self._radius < _SMALLEST_RADIUS or self._finishing > _FINISHING_ROUNDS
        unavoidable = not (surprises or restricted)
        if self._finishing and (unavoidable or not trial.violations):
            return "stalled" if self._settled_by_region else "converged"
        return "stalled" if stuck else None

    def _aim_further_inside(self, trial: Trial, surprises: list[Violation]) -> None:
        """But nearer again where the master could not get that far inside."""
        for violation in surprises:
            if (limit := violation.limit) in trial.slack:
                further = 2 * self._back_off.get(limit, BACK_OFF) + violation.excess
                self._back_off[limit] = min(further, _MOST_BACK_OFF)
        for limit, slack in trial.slack.items():
            if slack > BACK_OFF:
                self._back_off.pop(limit, None)

    def _is_better(self, trial: Trial, centre: Trial) -> bool:
        if self._finishing:
            return trial.excess < centre.excess or not centre.violations
        return (
            trial.objective + self._price * trial.excess
            < centre.objective + self._price * centre.excess
        )

    def _is_settled(self, trial: Trial, centre: Trial) -> bool:
        slack, slack_before = sum(trial.slack.values()), sum(centre.slack.values())
        return (
            abs(trial.objective - centre.objective)
            <= COST_TOLERANCE * centre.scale + 0.01 * self._price * slack
            and abs(slack - slack_before) <= 0.05 * slack + BACK_OFF
        )

    def _was_modelled_well(self, trial: Trial, centre: Trial | None) -> bool:
        """Whether the damping, and the room that binding limits really have, are worth nothing."""
        step = trial.controls - (centre or trial).controls
        regret = sum(
            dual * abs(cut.excess - trial.slack[limit])
            for limit, dual in trial.duals.items()
            if (cut := self._at_centre.get(limit))
        )
        return bool(regret <= (COST_TOLERANCE - self._damping * step @ step / 4) * trial.scale)

    def _move_to(self, trial: Trial, broken: list[Limit]) -> None:
        last_centre = list(self._at_centre.values())
        older = [*last_centre, *self._older]
        self._centre = trial
        in_master = trial.subproblems.of_first_stage(trial.slack)
        self._at_centre = trial.subproblems.cuts(
            [*broken, *in_master, *(cut.limit for cut in older)]
        )
        least = 1e-4 * self._price
        useful = {limit for limit, dual in trial.duals.items() if dual > least} | set(broken)
        self._history += [cut for cut in last_centre if cut.limit in useful]
        useful = set() if self._finishing else useful
        # Where a power flow exists again, only the old cut knows how near the collapse is.
        self._keep([c for c in older if c.limit in useful or c.limit.kind == "no power flow"])

    def _add_cuts_of(self, trial: Trial, centre: Trial, broken: list[Limit]) -> None:
        self._at_centre |= centre.subproblems.cuts([x for x in broken if x not in self._at_centre])
        new = list(trial.subproblems.cuts(broken).values())
        self._history += new
        self._keep([*new, *self._older])

    def _keep(self, cuts: list[Cut]) -> None:
        seen: Counter[Limit] = Counter()
        self._older = []
        for cut in cuts:
            seen[cut.limit] += 1
            if seen[cut.limit] <= _OLD_CUTS_PER_LIMIT:
                self._older.append(cut)


def is_on_flows(cut: Cut) -> bool:
    """Whether it is a cut of eq. 8, on the intact flows and not on the controls."""
    return any(slope.component == "p_from" for slope in cut.slopes)
