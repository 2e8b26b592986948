"""The one place where rows become positions, and back.

A *row* is what a user calls a branch or a generator: its row in the case file, counted from 1.
Results, messages and the indices of Pyomo models go by row. A *position* indexes the grid's arrays,
and counts from 0.

The functions here check nothing. Rows that a user gave go through `Grid.branch_positions` or
`Grid.generator_positions`, which refuse those that do not exist.
"""

from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

import numpy as np

from gridfall.arrays import Flags, Ints

Item = TypeVar("Item")
OneOrMany = TypeVar("OneOrMany", int, Ints)


def row_of(position: OneOrMany) -> OneOrMany:
    """The row at a position, or at each of an array of them."""
    return position + 1


def position_of(row: OneOrMany) -> OneOrMany:
    """The position of a row, or of each of an array of them."""
    return row - 1


def all_rows(table: Sized) -> Ints:
    """The rows of a table such as `grid.branches`, or of one of its columns."""
    return row_of(np.arange(len(table)))


def rows_where(chosen: Flags) -> Ints:
    """The rows at which a column of flags is true."""
    return row_of(np.flatnonzero(chosen))


def with_rows(items: Iterable[Item]) -> Iterator[tuple[int, Item]]:
    """Each item of a column or table, after its row."""
    return enumerate(items, row_of(0))
