"""A solved optimal power flow, and the one way to solve it again."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace

import cloudpickle

from gridfall.arrays import Complexes
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.outcome import Outcome, StoppingRule


@dataclass(frozen=True)
class SolvedOpf:
    """What a solve left behind. `loop` is None unless its model holds a solution."""

    problem: Grid
    options: DispatchOptions
    outcome: Outcome
    loop: Benders | None = None
    injection_slopes: Complexes | None = None  # of an infeasible problem's total violation
    margin_band_mw: tuple[float, float] | None = None  # if it was missed
    commitment_note: str = ""  # why a better choice of units may have been missed

    @property
    def has_solution(self) -> bool:
        """Whether the model holds a solution, secure or not."""
        return self.loop is not None

    def solve_again(
        self,
        stop: StoppingRule,
        run: RunOptions,
        *,
        give_up: Callable[[Outcome], bool] = lambda _: False,
    ) -> "SolvedOpf":
        """Resume the search on a copy, with this point as the one to beat."""
        loop = pickle.loads(cloudpickle.dumps(self.loop))
        loop.run = run
        return replace(self, outcome=loop.solve(stop, give_up, self.outcome), loop=loop)
