"""The sparsity pattern shared by every factorisation of a grid's DC or AC equations.

An outage changes values, never the pattern, so the ordering and the fill are found once. Kernels
number the buses in elimination order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridfall.arrays import Indices, Ints, kernel
from gridfall.grid.data import Grid
from gridfall.grid.topology import adjacency


class Pattern(NamedTuple):
    """The entries below the diagonal of the factor, column by column, rows ascending."""

    start: Indices  # each column's first entry, and the end of the last
    row: Indices
    column: Indices
    fill: Indices  # for each column and each pair a < b of its entries, the entry (row b, row a)
    from_bus: Indices  # of each branch, in elimination order
    to_bus: Indices
    entry: Indices  # of each branch


def eliminate(grid: Grid) -> tuple[Ints, Pattern]:
    """Each bus's place in a minimum-degree order, and the pattern under that order."""
    graph, size = adjacency(grid), len(grid.buses)
    # SuperLU offers its ordering only with a factorisation, so give it a matrix that has one.
    dominant = sparse.csc_array(sparse.diags_array(graph.sum(axis=0) + 1) - graph)
    place = splu(
        dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).perm_c.astype(np.int64)

    live = grid.branches.in_service
    from_bus, to_bus = place[grid.branches.from_bus], place[grid.branches.to_bus]
    first, last = np.minimum(from_bus, to_bus), np.maximum(from_bus, to_bus)
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in zip(first[live].tolist(), last[live].tolist(), strict=True):
        below[column].add(row)
    for rows in below:  # Eliminating a bus joins its neighbours: the first inherits the others.
        if rows:
            parent = min(rows)
            below[parent] |= rows - {parent}

    counts = np.array([len(rows) for rows in below])
    columns = np.repeat(np.arange(size), counts)
    entries = np.array([row for rows in below for row in sorted(rows)], dtype=np.int64)
    entry = np.searchsorted(columns * size + entries, first * size + last) * live
    start = np.concatenate([[0], np.cumsum(counts)])
    fill = np.zeros(np.sum(counts * (counts - 1) // 2))
    fields = start, entries, columns, fill, from_bus, to_bus, entry
    pattern = Pattern(*(field.astype(np.uint32) for field in fields))
    _locate_fill(pattern)
    return place, pattern


@kernel
def _locate_fill(pattern: Pattern) -> None:
    pair = 0
    for a in range(len(pattern.row)):
        target = pattern.start[pattern.row[a]]
        for b in range(a + 1, pattern.start[pattern.column[a] + 1]):
            while pattern.row[target] != pattern.row[b]:
                target += 1
            pattern.fill[pair] = target
            pair += 1
