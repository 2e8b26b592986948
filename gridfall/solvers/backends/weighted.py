"""One program, solved again and again with other prices on its slacks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import sparse

from gridfall.arrays import Floats
from gridfall.errors import SolverError
from gridfall.models.components.per_unit import Expr
from gridfall.options import Ipopt
from gridfall.solvers.backends.derivatives import differentiate
from gridfall.solvers.backends.highs import solve_highs
from gridfall.solvers.backends.ipopt import solve_ipopt
from gridfall.solvers.backends.ipopt_options import FAR, ROUGH
from gridfall.solvers.backends.program import Program, Result


class WeightedSlacks:
    """A program whose slacks ease the upper bounds of their rows. Its integers are relaxed."""

    def __init__(self, program: Program, ipopt: Ipopt | None) -> None:
        self._program = replace(program, integer=np.zeros_like(program.integer), ordered_sets=[])
        self._ipopt = ipopt
        self._derivatives = differentiate(program) if program.groups else None
        self._column = {id(variable): n for n, variable in enumerate(program.variables)}

    def column(self, variable: Expr) -> int:
        """Return a variable's place in the program."""
        return self._column[id(variable)]

    def solve(self, prices: Mapping[int, float], free: Sequence[int]) -> tuple[Floats, Floats]:
        """Return each variable's value, and for a slack the sum of its rows' duals."""
        program, costs = self._program, np.zeros(len(self._column))
        costs[list(prices)] = list(prices.values())
        # A slack with no price would grow without end, so it is fixed and its rows are lifted.
        upper, row_upper = program.upper.copy(), program.row_upper.copy()
        upper[list(free)] = 0
        row_upper[program.matrix[1:][:, list(free)].nonzero()[0]] = np.inf
        found = self._run(replace(program, upper=upper, row_upper=row_upper), costs)
        if found.status != "optimal" or found.duals is None:
            raise SolverError(f"the least slack was not found: {found.message}")
        return found.x, costs - found.duals.bounds

    def _run(self, program: Program, costs: Floats) -> Result:
        d = self._derivatives
        if d is None:
            matrix = sparse.vstack([sparse.csr_array(costs[None]), program.matrix[1:]])
            return solve_highs(replace(program, matrix=sparse.csr_array(matrix)), {}, math.inf)
        d = d._replace(objective=d.objective + ca.dot(costs, d.x), gradient=d.gradient + costs)
        found = solve_ipopt(program, self._ipopt, FAR | ROUGH, None, math.inf, d)
        if found.status == "optimal":
            return found
        return solve_ipopt(program, self._ipopt, ROUGH, None, math.inf, d)
