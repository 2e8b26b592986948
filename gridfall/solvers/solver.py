"""Solve a Pyomo model, again after each change, with the back end that suits it."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import ApplicationError
from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept

from gridfall.errors import InputError
from gridfall.models.data import Model
from gridfall.options import DispatchOptions
from gridfall.solvers.highs import solve_highs
from gridfall.solvers.ipopt import PATIENT, Duals, solve_ipopt
from gridfall.solvers.program import Program, Result, Status, Translator


@dataclass(frozen=True)
class Solution:
    """How a solve ended. If it is optimal, the model's variables hold the point."""

    status: Status
    message: str
    duals: Any  # by constraint or variable: the objective's rise per unit rise of its bound
    iterations: int = 0

    @property
    def is_optimal(self) -> bool:
        return self.status == "optimal"


class Solver:
    """Linear models go to HiGHS and all others to Ipopt, unless the options name a solver."""

    def __init__(self, model: Model, options: DispatchOptions = DispatchOptions()) -> None:
        self._model, self._options = model, options
        self._translator = Translator(model)
        self.duals: Any = ComponentMap()  # Ipopt's next start
        self.patient = False  # Let Ipopt go on where the model looks infeasible.

    def solve(self, deadline: float = math.inf, warm: bool = True) -> Solution:
        """`deadline` is a reading of time.monotonic. `warm` starts from the last duals."""
        if self._options.solver is not None:
            return self._through_pyomo(self._options.solver)
        with PauseGC():
            program = self._translator.program()
        result = self._run(program, max(deadline - time.monotonic(), 1e-3), warm)
        if result.status != "optimal":
            return Solution(result.status, result.message, ComponentMap(), result.iterations)
        for variable, value in zip(program.variables, result.x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        duals = program.sense * np.concatenate([result.row_duals, result.bound_duals])
        owners = program.constraints + program.variables
        self.duals = ComponentMap(zip(owners, duals.tolist(), strict=False))
        return Solution(result.status, result.message, self.duals, result.iterations)

    def _run(self, program: Program, seconds: float, warm: bool) -> Result:
        settings = self._options.solver_options
        if not program.groups:
            return solve_highs(program, {"time_limit": seconds, **settings})
        if program.integer.any():
            raise InputError("a nonlinear model with integer variables needs a solver of your own")
        start = None
        if warm and self.duals:
            lists = program.constraints, program.variables
            start = Duals(
                *(
                    program.sense * np.array([self.duals.get(x, 0.0) for x in owners])
                    for owners in lists
                )
            )
        limited = {
            "max_wall_time": min(seconds, 1e19),
            **(PATIENT if self.patient else {}),
            **settings,
        }
        return solve_ipopt(program, self._options.ipopt, limited, start)

    def _through_pyomo(self, name: str) -> Solution:
        model = self._model
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            solver = pyo.SolverFactory(name)
            if not solver.available(exception_flag=False):
                raise InputError(f"Pyomo finds no solver called {name!r}")
        continuous = all(x.is_continuous() for x in model.component_data_objects(pyo.Var))
        if continuous and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        try:
            results = solver.solve(
                model, options=dict(self._options.solver_options), load_solutions=False
            )
        except (ApplicationError, ValueError, RuntimeError, NotImplementedError) as error:
            raise InputError(f"the solver {name} cannot solve this model: {error}") from None
        ending = results.solver.termination_condition
        if not pyo.check_optimal_termination(results):
            status: Status = "infeasible" if "infeasible" in str(ending).lower() else "failed"
            return Solution(status, str(ending), ComponentMap())
        model.solutions.load_from(results)
        self.duals = ComponentMap(model.dual.items() if continuous else ())
        return Solution("optimal", str(ending), self.duals)
