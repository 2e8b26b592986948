"""Solve a Pyomo model, again after each change, with the back end that suits it."""

import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC

from gridfall.models.components.per_unit import Expr
from gridfall.options import DispatchOptions
from gridfall.solvers.backends.branch_and_bound import solve_discrete
from gridfall.solvers.backends.external import external_options, solve_external, transforms_models
from gridfall.solvers.backends.highs import solve_highs
from gridfall.solvers.backends.ipopt import solve_ipopt
from gridfall.solvers.backends.ipopt_options import PATIENT, REGULARISED
from gridfall.solvers.backends.program import Duals, Program, Result, Status, Translator
from gridfall.solvers.backends.terms import NotSmoothError


@dataclass(frozen=True)
class Solution:
    """How a solve ended. If it is optimal, the model's variables hold the point.

    Attributes
    ----------
    status : {"optimal", "infeasible", "unbounded", "stopped", "failed"}
        For a model that is not convex, such as an AC one, the first two are local. "stopped" means
        that a limit on time or nodes ended the search.
    message : str
        The solver's own words.
    duals : mapping
        By constraint or variable: the objective's rise for each unit that its bound rises. A model
        with integers has those of a last solve with them fixed.
    iterations : int
        Ipopt's iterations, or zero for another solver.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.dc_opf(gridfall.load_case("case5"))
    >>> solution = gridfall.solve_model(model)
    >>> solution.is_optimal, round(solution.duals[model.p_balance[5]] / 100, 2)  # $/MWh
    (True, 10.0)
    """

    status: Status
    message: str
    duals: ComponentMap = field(repr=False)
    iterations: int = 0

    @property
    def is_optimal(self) -> bool:
        """Whether the status is "optimal"."""
        return self.status == "optimal"


class State(NamedTuple):
    """A solution, as a solver and its model hold it."""

    values: list[tuple[Expr, float]]  # of every variable
    duals: ComponentMap
    gap: float


class Solver:
    """Linear models go to HiGHS and all others to Ipopt, unless the options name a solver."""

    def __init__(self, model: pyo.Block, options: DispatchOptions = DispatchOptions()) -> None:
        if options.solver is not None:
            taken = external_options(options.solver, options.solver_options)
            options = replace(options, solver_options=taken)
        self._model, self._options = model, options
        self._translator = Translator(model)
        self.duals = ComponentMap()  # Ipopt's next start
        self.patient = False  # Let Ipopt go on where the model looks infeasible.
        self.gap = 0.0  # what branch and bound left unproven in the last solve, as a share
        self.search_deadline = math.inf  # Past it, branch and bound keeps the best point so far.

    def solve(
        self,
        deadline: float = math.inf,
        warm: bool = True,
        for_ipopt: Mapping[str, Any] | None = None,
    ) -> Solution:
        """`deadline` is a reading of time.monotonic. `warm` starts from the last duals."""
        if self._options.solver is not None:
            return self._through_pyomo(self._options.solver)
        program = self.program()
        if program.integer.any() or program.ordered_sets:
            solve_node = partial(self._run_node, deadline=deadline)
            result = solve_discrete(program, solve_node, self.search_deadline)
        else:
            result = self._run(
                program, deadline, warm, for_ipopt or (PATIENT if self.patient else {})
            )
        if result.status != "optimal":
            return Solution(result.status, result.message, ComponentMap(), result.iterations)
        _set_values(zip(program.variables, result.x.tolist(), strict=True))
        self.gap = result.gap
        self.duals = ComponentMap()
        if result.duals is not None:
            duals = (program.sense * np.concatenate(result.duals)).tolist()
            self.duals.update(zip(program.constraints + program.variables, duals, strict=True))
        return Solution(result.status, result.message, self.duals, result.iterations)

    def program(self) -> Program:
        """Return the model as it is now, as arrays."""
        with PauseGC():  # Collecting among so many small objects would take longer than the work.
            return self._translator.program()

    def state(self) -> State:
        """Save the last solution, for `restore`."""
        values = [(x, x.value) for x in self._model.component_data_objects(pyo.Var)]
        return State(values, ComponentMap(self.duals), self.gap)

    def restore(self, state: State) -> None:
        """Go back to an earlier solution."""
        _set_values(state.values)
        self.duals, self.gap = ComponentMap(state.duals), state.gap

    def _run_node(self, program: Program, deadline: float) -> Result:
        """A node is dropped only if it is proven infeasible, which takes patience."""
        result = self._run(program, deadline, warm=False, for_ipopt=PATIENT)
        if result.status == "failed" and program.groups:  # Fixed choices make rows repeat others.
            return self._run(program, deadline, warm=False, for_ipopt=REGULARISED)
        return result

    def _run(
        self, program: Program, deadline: float, warm: bool, for_ipopt: Mapping[str, Any]
    ) -> Result:
        crossed = np.flatnonzero(program.lower > program.upper)
        if len(crossed):
            message = f"the bounds of {program.variables[crossed[0]].name} cross"
            return Result("infeasible", message)
        program = replace(program, start=program.start.clip(program.lower, program.upper))
        seconds = max(deadline - time.monotonic(), 1e-3)  # Ipopt refuses a limit of zero.
        settings = self._options.solver_options
        if not program.groups:
            return solve_highs(program, settings, seconds)
        start = None
        if warm and self.duals:
            rows = np.array([self.duals.get(row, 0.0) for row in program.constraints])
            bounds = np.array([self.duals.get(x, 0.0) for x in program.variables])
            start = Duals(program.sense * rows, program.sense * bounds)
        return solve_ipopt(program, self._options.ipopt, {**for_ipopt, **settings}, start, seconds)

    def _through_pyomo(self, name: str) -> Solution:
        if not transforms_models(name):
            # Pyomo's interfaces pass over some parts too. What is not smooth is for them to judge.
            with suppress(NotSmoothError):
                self._translator.program()
        status, message, duals = solve_external(self._model, name, self._options.solver_options)
        if status == "optimal":
            self.duals = duals
        return Solution(status, message, duals)


def _set_values(values: Iterable[tuple[Expr, float]]) -> None:
    """Give variables their values unchecked, since a solver's may lie just outside a bound."""
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
