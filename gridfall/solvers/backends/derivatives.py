"""Exact first and second derivatives of a Program: one CasADi function for each shape."""

import operator
from collections.abc import Iterator
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from gridfall.arrays import Floats, Ints
from gridfall.solvers.backends.program import Program
from gridfall.solvers.backends.terms import NUMBER, Shape

Symbolic = Any  # CasADi's SX or MX

# With fewer terms of one shape, vector operations take longer to build than they save.
_MANY_TERMS = 100

_OPERATIONS: dict[str, Any] = {
    "sum": lambda *operands: reduce(operator.add, operands),
    "product": operator.mul,
    "ratio": operator.truediv,
    "negative": operator.neg,
    "power": operator.pow,
    "abs": ca.fabs,
}


class Derivatives(NamedTuple):
    """Expressions in `x`, and the Hessian also in `multipliers`, one for each row from 0."""

    x: Symbolic
    multipliers: Symbolic
    objective: Symbolic
    constraints: Symbolic
    gradient: Symbolic
    jacobian: Symbolic
    hessian: Symbolic  # its upper triangle


class _Differentiated(NamedTuple):
    """One shape's functions, and the slots to which each nonzero of its Hessian belongs."""

    value: ca.Function
    gradient: ca.Function
    hessian: ca.Function
    hessian_rows: list[int]
    hessian_columns: list[int]


class _Entries(NamedTuple):
    """Entries of a sparse matrix: weights times the symbolic values, in their order."""

    rows: Ints
    columns: Ints
    weights: Floats
    values: Symbolic


def differentiate(program: Program) -> Derivatives:
    """The program's objective and constraints, with their first and second derivatives."""
    count, size = program.matrix.shape
    x, multipliers = ca.MX.sym("x", size), ca.MX.sym("multipliers", count)
    values, first, second = _nonlinear_entries(program, x, multipliers)

    def rows_of(start: int, end: int) -> tuple[Symbolic, Symbolic]:
        """The values and the Jacobian of a range of rows."""

        def within(parts: list[_Entries]) -> list[_Entries]:
            return [p._replace(rows=p.rows - start) for p in parts if start <= p.rows[0] < end]

        linear = program.matrix[start:end].tocoo()
        nonlinear = _assemble(within(values), sparse.coo_array(program.constants[start:end, None]))
        return ca.densify(_matrix(linear) @ x + nonlinear), _assemble(within(first), linear)

    objective, gradient = rows_of(0, 1)
    constraints, jacobian = rows_of(1, count)
    gradient, hessian = ca.densify(gradient.T), _assemble(second, sparse.coo_array((size, size)))
    return Derivatives(x, multipliers, objective, constraints, gradient, jacobian, hessian)


def _nonlinear_entries(
    program: Program, x: Symbolic, multipliers: Symbolic
) -> tuple[list[_Entries], list[_Entries], list[_Entries]]:
    """What the nonlinear terms add to the rows' values, the Jacobian and the Hessian."""
    values, first, second = [], [], []
    for shape, all_rows, all_weights, all_columns, all_numbers in program.groups:
        shaped = _differentiated(shape, all_columns.shape[1], all_numbers.shape[1])
        for part in (all_rows == 0, all_rows > 0):  # So that the objective is evaluated alone.
            if not part.any():
                continue
            rows, weights, columns = all_rows[part], all_weights[part], all_columns[part]
            terms, slots = columns.shape
            at = ca.reshape(x[columns.ravel().tolist()], slots, terms)
            numbers = ca.DM(all_numbers[part].ravel().tolist())
            numbers = ca.reshape(numbers, all_numbers.shape[1], terms)
            value = _for_each_column(shaped.value, at, numbers)
            values.append(_Entries(rows, np.zeros_like(rows), weights, value))
            slopes, each = _for_each_column(shaped.gradient, at, numbers), weights.repeat(slots)
            first.append(_Entries(rows.repeat(slots), columns.ravel(), each, slopes))
            if shaped.hessian_rows:
                hessian = _for_each_column(
                    shaped.hessian, at, numbers, multipliers[rows.tolist()].T
                )
                i = columns[:, shaped.hessian_rows].ravel()
                j = columns[:, shaped.hessian_columns].ravel()
                each = weights.repeat(len(shaped.hessian_rows))
                second.append(_Entries(np.minimum(i, j), np.maximum(i, j), each, hessian))
    return values, first, second


def _for_each_column(function: ca.Function, *arguments: Symbolic) -> Symbolic:
    """A function of one term, applied to each column of its arguments.

    CasADi's `map` interprets the function anew for each term. With many terms it is five times
    faster to carry out each of its instructions on all of them at once.
    """
    terms = arguments[0].size2()
    if terms < _MANY_TERMS:
        return function.map(terms)(*arguments)
    inputs: list[Any] = [ca.horzsplit(ca.MX(each).T) if each.size1() else [] for each in arguments]
    registers, outputs = {}, {}
    for n in range(function.n_instructions()):
        operation = function.instruction_id(n)
        source, target = function.instruction_input(n), function.instruction_output(n)
        if operation == ca.OP_CONST:
            registers[target[0]] = ca.MX(function.instruction_constant(n))
        elif operation == ca.OP_INPUT:
            registers[target[0]] = inputs[source[0]][source[1]]
        elif operation == ca.OP_OUTPUT:  # It may be one constant for all terms.
            outputs[target[1]] = ca.densify(registers[source[0]] * ca.DM.ones(terms))
        elif len(source) == 1:
            registers[target[0]] = ca.MX.unary(operation, registers[source[0]])
        else:
            left, right = registers[source[0]], registers[source[1]]
            registers[target[0]] = ca.MX.binary(operation, left, right)
    return ca.horzcat(*(outputs[row] for row in range(len(outputs)))).T


def _assemble(parts: list[_Entries], constant: sparse.coo_array) -> Symbolic:
    """The sparse sum of a constant matrix and symbolic entries."""
    height, width = constant.shape
    # An entry's key is its place in the matrix, counted column by column.
    keys = [constant.col.astype(np.int64) * height + constant.row]
    keys += [part.columns * height + part.rows for part in parts]
    distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
    constants = np.bincount(place[: constant.nnz], constant.data, len(distinct))
    nonzeros = ca.MX(ca.DM(constants.tolist()))
    if parts:
        weights = np.concatenate([part.weights for part in parts])
        positions = place[constant.nnz :], np.arange(len(weights))
        gather = _matrix(sparse.coo_array((weights, positions), (len(distinct), len(weights))))
        nonzeros = ca.mac(gather, ca.vertcat(*(ca.vec(part.values) for part in parts)), nonzeros)
    column_starts = np.searchsorted(distinct, np.arange(width + 1) * height).tolist()
    pattern = ca.Sparsity(height, width, column_starts, (distinct % max(height, 1)).tolist())
    return ca.sparsity_cast(nonzeros, pattern) if len(distinct) else ca.MX(pattern)


def _matrix(entries: sparse.coo_array) -> ca.DM:
    matrix = entries.tocsc()
    pattern = ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.DM(pattern, matrix.data.tolist())


@lru_cache(maxsize=256)
def _differentiated(shape: Shape, slots: int, numbers: int) -> _Differentiated:
    x, c, multiplier = ca.SX.sym("x", slots), ca.SX.sym("c", numbers), ca.SX.sym("multiplier")
    value = ca.cse(_build(shape, x, (c[i] for i in range(numbers))))
    hessian, gradient = ca.hessian(value, x)
    hessian = ca.triu(hessian)
    curvature = ca.cse(multiplier * ca.vertcat(*hessian.nonzeros()))
    return _Differentiated(
        ca.Function("value", [x, c], [ca.densify(value)]),
        ca.Function("gradient", [x, c], [ca.densify(ca.cse(gradient))]),
        ca.Function("hessian", [x, c, multiplier], [ca.densify(curvature)]),
        *hessian.sparsity().get_triplet(),
    )


def _build(shape: Shape, x: Symbolic, numbers: Iterator[Symbolic]) -> Symbolic:
    if isinstance(shape, int):
        return next(numbers) if shape == NUMBER else x[shape]
    operation, *operands = shape
    if operation == "fixed power":
        return _build(operands[0], x, numbers) ** operands[1]
    # CasADi has each of Pyomo's other functions, such as sin and log10, under the same name.
    function = _OPERATIONS.get(operation) or getattr(ca, operation)
    return function(*[_build(operand, x, numbers) for operand in operands])
