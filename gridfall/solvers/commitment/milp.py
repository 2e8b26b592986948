"""Solve a commitment's MILP by a deadline, and keep the gap that it leaves."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from gridfall.options import DispatchOptions
from gridfall.solvers.backends.external import search_external
from gridfall.solvers.backends.highs import solve_highs
from gridfall.solvers.backends.program import Program, Result
from gridfall.solvers.backends.solver import Solution, Solver
from gridfall.solvers.commitment.rounding import near_relaxation
from gridfall.solvers.commitment.routing import milp_options

_MANY_UNITS = 200  # binaries. With more, branch and cut is slow and the relaxation is tight.
_WIDER_GAP = 5e-3  # is then enough, as much of it is the weakness of the relaxation's bound
_FIRST_POINT = {"mip_max_improving_sols": 1, "time_limit": math.inf}
# A named solver that is stopped before its first point starts again, with twice the time.
_LEAST_RETRY_S, _MOST_RETRIES = 1.0, 12


class MilpSolver(Solver):
    """Solves a MILP and its relaxation as a user's options ask. HiGHS stops at `gap` by default.

    `may_round` lets a large MILP be settled near its relaxation. A search that is stopped returns
    its best point as "optimal", and is never stopped before its first.
    """

    def __init__(
        self, model: pyo.Block, options: DispatchOptions, gap: float, may_round: bool = False
    ) -> None:
        super().__init__(model, milp_options(options, gap))
        self.name = self._options.solver or "HiGHS"
        self._may_round = may_round
        self._wider_gap = (
            {} if "mip_rel_gap" in options.solver_options else {"mip_rel_gap": _WIDER_GAP}
        )
        self.deadline = math.inf  # a reading of time.monotonic
        self.out_of_time = False  # whether any search was stopped by a time limit
        self._bound = -math.inf  # of the last search

    def solve(
        self,
        deadline: float = math.inf,
        warm: bool = True,
        for_ipopt: Mapping[str, Any] | None = None,
    ) -> Solution:
        """Solve the model as it is now."""
        self._bound, self.search_deadline = -math.inf, self.deadline
        return super().solve(deadline, warm, for_ipopt)

    def gap_of(self, objective: float) -> float | None:
        """Return how much lower the last search's objective could be, as a share, if it says."""
        if self._bound == -math.inf:
            return None
        return max(objective - self._bound, 0.0) / (abs(objective) or 1)

    def _run_node(self, program: Program, deadline: float) -> Result:
        if not program.integer.any():
            return super()._run_node(program, deadline)
        result = self._search(program)
        if self._bound == -math.inf:  # Any later node only mends round-off.
            self._bound = result.bound
        return result

    def _search(self, program: Program) -> Result:
        settings = self._options.solver_options
        is_large = (program.integer & (program.lower < program.upper)).sum() > _MANY_UNITS
        found = None
        if self._may_round and is_large:
            enough = float({**settings, **self._wider_gap}["mip_rel_gap"])
            found = near_relaxation(program, settings, enough, self.deadline)
            if found is not None:
                if found.objective - found.bound <= enough * abs(found.objective):
                    return found
                program = replace(program, start=found.x)
            settings = {**settings, **self._wider_gap}
        result = solve_highs(program, settings, self._seconds_left())
        self.out_of_time |= result.message == "Time limit reached"
        if result.status == "stopped":
            result = found or solve_highs(program, {**settings, **_FIRST_POINT}, math.inf)
        return result if found is None else result._replace(bound=max(result.bound, found.bound))

    def _through_pyomo(self, name: str) -> Solution:
        variables = self._model.component_data_objects(pyo.Var)
        if all(x.is_continuous() or x.fixed for x in variables):
            return super()._through_pyomo(name)
        seconds = self._seconds_left()
        for _ in range(_MOST_RETRIES):
            found = search_external(self._model, name, self._options.solver_options, seconds)
            self.out_of_time |= found.is_stopped
            if found.status != "stopped" or time.monotonic() < self.deadline:
                break
            seconds = max(2 * seconds, _LEAST_RETRY_S)
        self._bound = found.bound
        return Solution(found.status, found.message, ComponentMap())

    def _seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)
