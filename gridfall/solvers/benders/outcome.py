"""When a secure solve stops, and what it has found by then."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gridfall.grid.contingency import Contingency, Redispatch
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import Limit, Violation

# "stalled": the trust region collapsed. "unproven": branch and bound left a gap. "given up": the
# caller ended the search.
Ending = (
    Literal["converged", "stalled", "unproven", "given up", "iteration_limit", "time_limit"]
    | Literal["infeasible", "unbounded", "failed"]  # The master had no solution.
)


class StoppingRule(NamedTuple):
    """The most rounds and time that a solve may take."""

    rounds: int
    deadline: float = math.inf  # a reading of time.monotonic

    @staticmethod
    def of(grid: Grid, options: DispatchOptions) -> "StoppingRule":
        """Return the rule that the options ask for, with the clock starting now."""
        rounds = options.max_iterations or options.formulation.loop.default_rounds(grid)
        return StoppingRule(rounds, time.monotonic() + (options.time_limit_s or math.inf))

    def less(self, rounds: int) -> "StoppingRule":
        """Return what is left after so many rounds, which is at least one."""
        return self._replace(rounds=max(1, self.rounds - rounds))


class Round(NamedTuple):
    """One solve, check and cut: a row of a dispatch's `history`."""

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
        check: str, objective: float, violations: list[Violation], cuts: int, times: Sequence[float]
    ) -> "Round":
        """Sum up a round from its violations and the seconds of its three parts."""
        worst = max((violation.excess for violation in violations), default=0.0)
        return Round(check, objective, len(violations), worst, cuts, *times)


class Obstacle(NamedTuple):
    """Why an outage is given up. With no field set, it only did not fit beside the rest."""

    fails_alone: bool = False  # The cuts allow no dispatch that survives it.
    rivals: tuple[Contingency, ...] = ()  # It cannot be secured together with all of these.
    can_be_survived: bool = False  # Some point that was checked survived it.
    is_proven: bool = False  # A relaxation shows that no dispatch of the running units does.

    def once_survived(self) -> "Obstacle":
        """Return what still holds once some point has survived the outage."""
        return self._replace(fails_alone=False, can_be_survived=True)


Obstacles = dict[Contingency, Obstacle]


@dataclass(frozen=True, eq=False)
class GivenUp:
    """The outages that were given up, and the dispatch that is secure against the rest."""

    obstacles: Obstacles
    point: Grid
    violations: list[Violation]  # of those outages, at that point
    cost: float | None  # of that point in $/h; None if the search ended before it was secure


@dataclass
class Outcome:
    """The best point that was fully checked. `grid` is None if the master had no solution."""

    ending: Ending = "iteration_limit"
    message: str = ""  # the solver's, if it found no optimum
    grid: Grid | None = None
    objective: float = math.inf
    violations: list[Violation] = field(default_factory=list)
    redispatch: Redispatch = field(default_factory=dict)
    rounds: list[Round] = field(default_factory=list)
    gap: float = 0.0  # the share of the objective that branch and bound left unproven
    latest: list[Violation] = field(default_factory=list)  # of the last round, best or not
    latest_point: Grid | None = None  # of that round
    set_aside: frozenset[Contingency] = frozenset()  # by the end of it
    # The excess that the master allows each limit: in the last round while the loop runs, and at
    # the best point once it has ended.
    slack: Mapping[Limit, float] = field(default_factory=dict)
    may_switch: frozenset[Contingency] = frozenset()  # after which shunts and taps may move
    given_up: GivenUp | None = None  # None if there are no such outages
    plain_cost: float | None = None  # $/h, of the OPF with no regard to outages

    @property
    def is_finished(self) -> bool:
        """Whether the search came to an end of its own, and so has no more to gain."""
        return self.ending in ("converged", "stalled", "unproven")
