"""HiGHS, for linear programs with or without integers."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.errors import GridfallError, InputError
from gridfall.solvers.program import Program, Result, Status

_STATUS: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible",
    highspy.HighsModelStatus.kTimeLimit: "stopped",
}


def solve_highs(program: Program, options: Mapping[str, Any]) -> Result:
    highs = _load(program, options)
    if program.integer.any():  # The last answer, completed, is often a good incumbent.
        columns = np.flatnonzero(program.integer).astype(np.int32)
        highs.setSolution(len(columns), columns, np.round(program.start[columns]))
    highs.run()
    outcome, found = highs.getModelStatus(), highs.getSolution()
    status = _STATUS.get(outcome, "failed")
    x = np.array(found.col_value) if found.value_valid else program.start
    duals = np.array(found.row_dual), np.array(found.col_dual)
    return Result(status, highs.modelStatusToString(outcome), x, *duals)


class RepeatedLp:
    """One LP, solved again and again with other bounds on its variables."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._highs = _load(program, {"simplex_dual_edge_weight_strategy": 1})
        self._column = {id(variable): i for i, variable in enumerate(program.variables)}
        self._lower, self._upper = self.bounds()
        self.solve(program.lower, program.upper)
        self._first_basis = self._highs.getBasis()

    def columns(self, variables: Any) -> Ints:
        return np.array([self._column[id(v)] for v in variables.values()], dtype=np.int64)

    def bounds(self) -> tuple[Floats, Floats]:
        return self._program.lower.copy(), self._program.upper.copy()

    def forget(self) -> None:
        """Go back to the first basis, so that no answer depends on the solves before this."""
        self._highs.clearSolver()
        self._highs.setBasis(self._first_basis)

    def solve(self, lower: Floats, upper: Floats) -> Floats:
        highs = self._highs
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._lower, self._upper = lower.copy(), upper.copy()
        for _ in range(2):
            highs.run()
            outcome = highs.getModelStatus()
            if _STATUS.get(outcome) == "optimal":
                return np.array(highs.getSolution().col_value)
            highs.clearSolver()  # A poor basis can stall it; try once from none.
        raise GridfallError(f"HiGHS failed on a redispatch: {highs.modelStatusToString(outcome)}")


def _load(program: Program, options: Mapping[str, Any]) -> Any:
    highs: Any = highspy.Highs()
    for name, setting in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, setting) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS does not take the option {name}={setting!r}")
    rows, constants = program.matrix[1:].tocsc(), program.constants
    highs.passModel(
        len(program.variables),
        len(program.constraints),
        rows.nnz,
        highspy.MatrixFormat.kColwise,
        highspy.ObjSense.kMinimize,
        constants[0],
        program.matrix[:1].toarray().ravel(),
        program.lower,
        program.upper,
        program.row_lower - constants[1:],
        program.row_upper - constants[1:],
        rows.indptr.astype(np.int32),
        rows.indices.astype(np.int32),
        rows.data,
        program.integer.astype(np.int32),
    )
    return highs
