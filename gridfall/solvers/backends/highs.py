"""HiGHS, for linear programs with or without integers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import highspy
import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats, Ints
from gridfall.errors import GridfallError, InputError
from gridfall.solvers.backends.program import Duals, Program, Result, Status
from gridfall.solvers.backends.spellings import Setting, spelled

_Outcome: TypeAlias = highspy.HighsModelStatus
_STATUS: dict[_Outcome, Status] = {
    _Outcome.kOptimal: "optimal",
    _Outcome.kInfeasible: "infeasible",
    _Outcome.kUnbounded: "unbounded",
    _Outcome.kTimeLimit: "stopped",
}
_SEARCH_LIMITS = _Outcome.kTimeLimit, _Outcome.kSolutionLimit  # The second counts nodes too.
_LARGEST_COEFFICIENT = 1e15  # HiGHS refuses a matrix with more.
# What to try, in turn, where a repeated LP fails. A poor basis can stall it. And an island's angles
# can all turn together at no cost: beside penalties of 1e6, round-off can price that above HiGHS's
# tolerance of 1e-7, and the LP then looks unbounded.
_FRESH_STARTS: tuple[dict[str, Any], ...] = (
    {},
    {"dual_feasibility_tolerance": 1e-5},
    {"dual_feasibility_tolerance": 1e-3, "presolve": "off"},
)


def solve_highs(program: Program, asked: Mapping[str, Any], seconds: float) -> Result:
    """Solve a linear program. With integers it has no duals, and a gap if it was stopped."""
    taken, refused = spelled_for_highs(asked)
    if refused:
        raise InputError(
            f"HiGHS does not take the option {refused[0]}. It solves this model since the model "
            "is linear"
        )
    options = {"time_limit": seconds, **taken}
    highs = _load(program, options)
    if program.integer.any():  # The last answer, completed, is often a good incumbent.
        columns = np.flatnonzero(program.integer).astype(np.int32)
        start = np.round(program.start[columns])
        start = start.clip(program.lower[columns], program.upper[columns])
        _check(highs.setSolution(len(columns), columns, start), "take the starting point")
    outcome = _run(highs)
    found = highs.getSolution()
    if outcome == _Outcome.kUnboundedOrInfeasible:
        outcome = _unbounded_or_infeasible(program, options)
    x = np.array(found.col_value) if found.value_valid else program.start
    status, message = _STATUS.get(outcome, "failed"), highs.modelStatusToString(outcome)
    duals = Duals(np.array(found.row_dual), np.array(found.col_dual)) if found.dual_valid else None
    result = Result(status, message, x, duals, highs.getObjectiveValue())
    if program.integer.any():
        result = result._replace(bound=highs.getInfo().mip_dual_bound)
    if program.integer.any() and outcome in _SEARCH_LIMITS:
        info = highs.getInfo()
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            gap = (result.objective - info.mip_dual_bound) / (abs(result.objective) or 1)
            return result._replace(status="optimal", gap=gap)
    return result


def _unbounded_or_infeasible(program: Program, options: Mapping[str, Any]) -> _Outcome:
    """Presolve cannot always tell which. It is unbounded if any point meets the constraints."""
    matrix = program.matrix.copy()
    matrix.data[: matrix.indptr[1]] = 0
    outcome = _run(_load(replace(program, matrix=matrix), options))
    if outcome == _Outcome.kOptimal:
        return _Outcome.kUnbounded
    if outcome == _Outcome.kUnboundedOrInfeasible:  # With no objective, only one is possible.
        return _Outcome.kInfeasible
    return outcome


class RepeatedLp:
    """One LP, solved again and again with other bounds on its variables."""

    def __init__(self, program: Program) -> None:
        self._program = program
        # Devex weights: the default ones take longer to set up than a warm solve does.
        self._highs = _load(program, {"simplex_dual_edge_weight_strategy": 1})
        self._column = {id(variable): i for i, variable in enumerate(program.variables)}
        self._lower, self._upper = self.bounds()
        self.solve(program.lower, program.upper)
        self._first_basis = self._highs.getBasis()

    def columns(self, variables: pyo.Var) -> Ints:
        """Where an indexed variable's members are in the arrays of bounds and of values."""
        return np.array([self._column[id(v)] for v in variables.values()], dtype=np.int64)

    def bounds(self) -> tuple[Floats, Floats]:
        """Copies of the lower and upper bounds that the model was built with."""
        return self._program.lower.copy(), self._program.upper.copy()

    def forget(self) -> None:
        """Go back to the first basis, so that no answer depends on the solves before this."""
        _check(self._highs.clearSolver(), "forget its last solve")
        _check(self._highs.setBasis(self._first_basis), "take its first basis")

    def solve(self, lower: Floats, upper: Floats) -> Floats:
        """The optimal values within these bounds, from the last basis."""
        highs = self._highs
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        status = highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        _check(status, "take the bounds of a redispatch")
        self._lower, self._upper = lower.copy(), upper.copy()
        outcome = _run(highs)
        for settings in _FRESH_STARTS:
            if outcome == _Outcome.kOptimal:
                break
            outcome = self._run_afresh(settings)
        if outcome == _Outcome.kOptimal:
            return np.array(highs.getSolution().col_value)
        raise GridfallError(f"HiGHS failed on a redispatch: {highs.modelStatusToString(outcome)}")

    def _run_afresh(self, settings: Mapping[str, Any]) -> _Outcome:
        highs = self._highs
        _check(highs.clearSolver(), "forget its last solve")
        before = {name: highs.getOptionValue(name)[1] for name in settings}
        _set_options(highs, settings)
        outcome = _run(highs)
        _set_options(highs, before)
        return outcome


def spelled_for_highs(options: Mapping[str, Any]) -> tuple[dict[str, Setting], list[str]]:
    """The options that HiGHS takes, and the others as NAME=VALUE."""
    taken, refused = {}, []
    for name, value in options.items():
        setting = spelled(value, "on", "off", partial(_takes, name))
        if setting is None:
            refused.append(f"{name}={value!r}")
        else:
            taken[name] = setting
    return taken, refused


def release_threads(options: Mapping[str, Any]) -> None:
    """Call before a solve: HiGHS keeps the threads of its first, and refuses another number."""
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)


def _takes(name: str, setting: Setting) -> bool:
    highs = highspy.Highs()
    highs.silent()  # It prints what it refuses.
    return bool(highs.setOptionValue(name, setting) == highspy.HighsStatus.kOk)


def _set_options(highs: highspy.Highs, options: Mapping[str, Any]) -> None:
    for name, setting in options.items():
        _check(highs.setOptionValue(name, setting), f"set {name}")


def _load(program: Program, options: Mapping[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    _set_options(highs, {"output_flag": False, **options})
    release_threads(options)
    _refuse_huge_coefficients(program)
    rows, constants = program.matrix[1:].tocsc(), program.constants
    status = highs.passModel(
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
    _check(status, "take the model")
    return highs


def _refuse_huge_coefficients(program: Program) -> None:
    entries = program.matrix[1:].tocoo()
    huge = np.flatnonzero(np.abs(entries.data) >= _LARGEST_COEFFICIENT)
    if len(huge):
        constraint = program.constraints[entries.row[huge[0]]]
        raise InputError(
            f"{constraint.name} has a coefficient of {entries.data[huge[0]]:g}, and HiGHS takes "
            f"only those under {_LARGEST_COEFFICIENT:g}: scale that constraint"
        )


def _run(highs: highspy.Highs) -> _Outcome:
    """Solve, and return how that ended."""
    if highs.run() == highspy.HighsStatus.kError:
        return _Outcome.kSolveError
    return highs.getModelStatus()


def _check(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise GridfallError(f"HiGHS could not {action}")
