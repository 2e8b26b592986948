"""Sparse LU of a matrix of 2x2 blocks on a fixed pattern: the power flow Jacobian.

A block is a row of four numbers (a, b, c, d) for [[a, b], [c, d]]. A vector is a complex array:
the real part is each block's first component, the imaginary part its second.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridfall.arrays import Complexes, Floats, kernel
from gridfall.powerflow.sparse.elimination import Pattern

Block = tuple[float, float, float, float]

_NUDGE = 1e-6  # per unit, added to a singular pivot, since the fixed pattern allows no pivoting


class BlockMatrix(NamedTuple):
    """A matrix of blocks, or its LU factors."""

    diagonal: Floats  # once factorised, the inverses of the pivots
    lower: Floats  # at (row, column) of each entry of the pattern
    upper: Floats  # at (column, row)

    @staticmethod
    def zeros(pattern: Pattern) -> "BlockMatrix":
        """The zero matrix on a pattern."""
        sizes = len(pattern.start) - 1, len(pattern.row), len(pattern.row)
        return BlockMatrix(*(np.zeros((size, 4)) for size in sizes))

    def as_sparse(self, pattern: Pattern) -> sparse.coo_array:
        """The matrix for SciPy: all first components, then all second ones."""
        size, buses = len(self.diagonal), np.arange(len(self.diagonal))
        rows = np.add.outer(np.r_[buses, pattern.row, pattern.column], [0, 0, size, size])
        columns = np.add.outer(np.r_[buses, pattern.column, pattern.row], [0, size, 0, size])
        return sparse.coo_array((np.concatenate(self).ravel(), (rows.ravel(), columns.ravel())))


@kernel
def factorise(pattern: Pattern, matrix: BlockMatrix) -> None:
    """Overwrite the matrix with its LU factors."""
    diagonal, lower, upper = matrix
    pair = 0
    for column in range(len(diagonal)):
        p, q, r, s = _get(diagonal, column)
        if p * s == q * r:  # Admittances cancel at this bus. Newton's next step mends the error.
            p, s = p + _NUDGE, s + _NUDGE
        scale = 1 / (p * s - q * r)
        inverse = s * scale, -q * scale, -r * scale, p * scale
        _put(diagonal, column, inverse)
        start, end = pattern.start[column], pattern.start[column + 1]
        for a in range(start, end):
            _put(lower, a, _product(_get(lower, a), inverse))
        for a in range(start, end):
            left, right = _get(lower, a), _get(upper, a)
            _subtract(diagonal, pattern.row[a], _product(left, right))
            for b in range(np.uint64(a + 1), np.uint64(end)):
                _subtract(lower, pattern.fill[pair], _product(_get(lower, b), right))
                _subtract(upper, pattern.fill[pair], _product(left, _get(upper, b)))
                pair += 1


@kernel
def solve(pattern: Pattern, matrix: BlockMatrix, x: Complexes) -> None:
    """Overwrite x with A^-1 x."""
    for entry in range(len(pattern.row)):
        x[pattern.row[entry]] -= _apply(_get(matrix.lower, entry), x[pattern.column[entry]])
    for column in range(len(x) - 1, -1, -1):
        rest = x[column]
        for entry in range(pattern.start[column], pattern.start[column + 1]):
            rest -= _apply(_get(matrix.upper, entry), x[pattern.row[entry]])
        x[column] = _apply(_get(matrix.diagonal, column), rest)


@kernel
def solve_transposed(pattern: Pattern, matrix: BlockMatrix, x: Complexes) -> None:
    """Overwrite x with A^-T x."""
    for column in range(len(x)):
        x[column] = _apply(_transposed(matrix.diagonal, column), x[column])
        for entry in range(pattern.start[column], pattern.start[column + 1]):
            x[pattern.row[entry]] -= _apply(_transposed(matrix.upper, entry), x[column])
    for entry in range(len(pattern.row) - 1, -1, -1):
        x[pattern.column[entry]] -= _apply(_transposed(matrix.lower, entry), x[pattern.row[entry]])


@kernel
def add(blocks: Floats, i: int, first_column: complex, second_column: complex) -> None:
    """Add to block i, whose columns are each given as one complex number."""
    blocks[i, 0] += first_column.real
    blocks[i, 1] += second_column.real
    blocks[i, 2] += first_column.imag
    blocks[i, 3] += second_column.imag


@kernel
def _get(blocks: Floats, i: int) -> Block:
    return blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3]


@kernel
def _transposed(blocks: Floats, i: int) -> Block:
    return blocks[i, 0], blocks[i, 2], blocks[i, 1], blocks[i, 3]


@kernel
def _put(blocks: Floats, i: int, block: Block) -> None:
    blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3] = block


@kernel
def _subtract(blocks: Floats, i: int, block: Block) -> None:
    a, b, c, d = _get(blocks, i)
    _put(blocks, i, (a - block[0], b - block[1], c - block[2], d - block[3]))


@kernel
def _product(left: Block, right: Block) -> Block:
    a, b, c, d = left
    p, q, r, s = right
    return a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s


@kernel
def _apply(block: Block, x: complex) -> complex:
    a, b, c, d = block
    return complex(a * x.real + b * x.imag, c * x.real + d * x.imag)
