"""A certified lower bound on a second-order cone program, from Clarabel's duals.

In standard form the program is: minimise x'Px / 2 + c'x, with b - Ax in a cone K and x in a box.
Any z in the dual cone has z'(b - Ax) >= 0. So the optimum is at least the least of

    x'Px / 2 + (c + A'z)'x - b'z

over the box, which is a sum over single variables. That holds however roughly z was solved for.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import clarabel
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from gridfall.arrays import Floats, Ints
from gridfall.solvers.backends.program import Group, Program, Translator
from gridfall.solvers.backends.terms import NUMBER, Shape

# A variable with no bound is taken to stay within this many times (1 + its size at the solution).
# Its term in the bound is only the solver's residual, some 1e-9, times that.
_REACH = 100.0
_POWERS: dict[Shape, int] = {("fixed power", 0, n): n for n in range(3)}  # of a single variable


class ConicBound(NamedTuple):
    """What a solve shows."""

    value: float  # No feasible point has a lower objective. It is -inf if nothing is shown.
    is_tight: bool  # whether the solver converged, so that the value is near the optimum
    status: str  # the solver's own word


class _Affine(NamedTuple):
    """Expressions, each a row of `matrix` times (x, 1), and the program's row that each is in."""

    rows: Ints
    matrix: sparse.csr_array


def conic_bound(model: pyo.Block, seconds: float = math.inf) -> ConicBound:
    """Bound a model's optimum from below. The model's variables are left as they are.

    The objective may have squares of single variables. A constraint is linear, or it keeps a sum of
    squares of linear terms under a constant, or under a product of two terms that are not negative.
    """
    with PauseGC():
        program = Translator(model).program()
    if (program.lower > program.upper).any():
        return ConicBound(-math.inf, False, "bounds that cross")
    size = len(program.variables)
    constant, linear, squares = _objective(program)
    scale = max(1.0, np.abs(linear).max(initial=0), squares.max(initial=0))
    equalities, inequalities = _linear_rows(program)
    cones, dimensions = _cones(program)
    fixed, box = _box_rows(program)
    rows = sparse.vstack([equalities, inequalities, cones, fixed, box], format="csc")
    kinds = [
        clarabel.ZeroConeT(equalities.shape[0]),
        clarabel.NonnegativeConeT(inequalities.shape[0]),
        *map(clarabel.SecondOrderConeT, dimensions.tolist()),
        clarabel.ZeroConeT(fixed.shape[0]),
        clarabel.NonnegativeConeT(box.shape[0]),
    ]
    a, b = -rows[:, :size], rows[:, [size]].toarray().ravel()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.presolve_enable = False  # It would drop rows, and their duals.
    settings.direct_solve_method = "qdldl"
    hessian = sparse.diags_array(2 * squares / scale, format="csc")
    found = clarabel.DefaultSolver(hessian, linear / scale, a, b, kinds, settings).solve()

    duals = scale * np.array(found.z)  # An interior point's lie inside the dual cone.
    duals[len(b) - fixed.shape[0] - box.shape[0] :] = 0  # The box is taken as it is.
    value = constant - b @ duals
    value += _least_over_box(program, squares, linear + a.T @ duals, np.array(found.x))
    status = str(found.status)
    if "Infeasible" in status or not np.isfinite(value):
        return ConicBound(-math.inf, False, status)
    return ConicBound(float(value), status in ("Solved", "AlmostSolved"), status)


def _least_over_box(program: Program, squares: Floats, slopes: Floats, near: Floats) -> float:
    """The least of sum(squares x^2 + slopes x) within the variables' bounds."""
    reach = _REACH * (1 + np.abs(near))
    lower = np.where(np.isinf(program.lower), -reach, program.lower)
    upper = np.where(np.isinf(program.upper), reach, program.upper)
    best = np.where(slopes > 0, lower, upper)
    np.divide(-slopes, 2 * squares, out=best, where=squares > 0)
    best = best.clip(lower, upper)
    return float(squares @ best**2 + slopes @ best)


def _objective(program: Program) -> tuple[float, Floats, Floats]:
    """The objective's constant, and its coefficients of each variable and of its square."""
    by_power = np.zeros((3, len(program.variables)))
    for group in program.groups:
        here = group.rows == 0
        if here.any():
            np.add.at(by_power[_POWERS[group.shape]], group.columns[here, 0], group.weights[here])
    assert (by_power[2] >= 0).all(), "the objective is convex"
    linear = program.matrix[:1].toarray().ravel() + by_power[1]
    return program.constants[0] + by_power[0].sum(), linear, by_power[2]


def _with_constants(matrix: sparse.csr_array, constants: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.hstack([matrix, sparse.csr_array(constants[:, None])], "csr"))


def _within(
    matrix: sparse.csr_array, lower: Floats, upper: Floats
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """For lower <= matrix x <= upper: the expressions that are zero, and those that are >= 0."""
    equal = np.flatnonzero(lower == upper)
    above = np.flatnonzero(np.isfinite(lower) & (lower != upper))
    below = np.flatnonzero(np.isfinite(upper) & (lower != upper))
    sides = sparse.csr_array(sparse.vstack([matrix[above], -matrix[below]], "csr"))
    constants = np.append(-lower[above], upper[below])
    return _with_constants(matrix[equal], -lower[equal]), _with_constants(sides, constants)


def _box_rows(program: Program) -> tuple[sparse.csr_array, sparse.csr_array]:
    identity = sparse.csr_array(sparse.eye_array(len(program.variables), format="csr"))
    return _within(identity, program.lower, program.upper)


def _linear_rows(program: Program) -> tuple[sparse.csr_array, sparse.csr_array]:
    is_linear = np.ones(len(program.constants), bool)
    for group in program.groups:
        is_linear[group.rows] = False
    rows = np.flatnonzero(is_linear[1:])
    constants = program.constants[rows + 1]
    lower, upper = program.row_lower[rows] - constants, program.row_upper[rows] - constants
    return _within(program.matrix[rows + 1], lower, upper)


def _cones(program: Program) -> tuple[sparse.csr_array, Ints]:
    """The expressions (t, u_1, u_2, ...) of each cone |u| <= t, and how many each has.

    A sum of squares under a product f g is the cone with t = (f + g) / 2, and (f - g) / 2 in u.
    """
    size, heads, tails = len(program.variables), [], []
    for shape, rows, weights, columns, all_numbers in program.groups:
        kept = rows > 0  # Row 0 is the objective.
        if not kept.any():
            continue
        group = Group(shape, rows[kept], weights[kept], columns[kept], all_numbers[kept])
        assert isinstance(group.shape, tuple)
        operation, first, second = group.shape
        numbers = iter(group.numbers.T)
        f = _expressions(first, numbers, group, size)
        if operation == "product":
            assert (group.weights < 0).all()
            g = _expressions(second, numbers, group, size)
            heads.append(_Affine(group.rows, (f + g) / 2))
            tails.append(_Affine(group.rows, (f - g) / 2))
        else:
            assert operation == "fixed power" and second == 2 and (group.weights > 0).all()
            tails.append(_Affine(group.rows, f))
    if not tails:
        return sparse.csr_array((0, size + 1)), np.zeros(0, np.int64)
    rows = np.unique(np.concatenate([part.rows for part in tails]))
    assert not program.matrix[rows].nnz and np.isinf(program.row_lower[rows - 1]).all()
    discs = np.setdiff1d(rows, np.concatenate([rows[:0], *(part.rows for part in heads)]))
    radius = np.sqrt(program.row_upper[discs - 1] - program.constants[discs])
    heads.append(_Affine(discs, _with_constants(sparse.csr_array((len(discs), size)), radius)))
    owners = np.concatenate([part.rows for part in heads + tails])
    stacked = sparse.csr_array(sparse.vstack([part.matrix for part in heads + tails], "csr"))
    return stacked[np.argsort(owners, kind="stable")], np.bincount(owners)[rows]


def _expressions(
    shape: Shape, numbers: Iterator[Floats], group: Group, size: int
) -> sparse.csr_array:
    """A linear shape in each of a group's terms, times the root of the term's weight."""
    terms, slots = group.columns.shape
    entries = _coefficients(shape, numbers, terms, slots) * np.sqrt(np.abs(group.weights))[:, None]
    columns = np.column_stack([group.columns, np.full(terms, size)])
    positions = np.arange(terms).repeat(slots + 1), columns.ravel()
    matrix = sparse.csr_array((entries.ravel(), positions), shape=(terms, size + 1))
    matrix.eliminate_zeros()
    return matrix


def _coefficients(shape: Shape, numbers: Iterator[Floats], terms: int, slots: int) -> Floats:
    """[term, slot] of a linear shape, with its constant after the last slot."""
    if isinstance(shape, int):
        entries = np.zeros((terms, slots + 1))
        entries[:, shape] = next(numbers) if shape == NUMBER else 1
        return entries
    operation, *operands = shape
    parts = [_coefficients(operand, numbers, terms, slots) for operand in operands]
    if operation == "sum":
        return np.asarray(sum(parts))
    if operation == "negative":
        return -parts[0]
    assert operation == "product" and operands[0] == NUMBER
    return parts[0][:, [NUMBER]] * parts[1]
