"""The one rule for ranking: largest first, and values that tie keep the order of their rows.

Parallel lines and twin units tie exactly on paper. Without a tolerance, round-off would order
them, and a plan would differ from one machine to the next.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridfall.arrays import Ints

Item = TypeVar("Item")

TIE = 1e-6  # Values within this share of each other tie: ten times Ipopt's tolerance.


def largest_first(values: ArrayLike, noise: float = 0.0) -> Ints:
    """The positions of the values in order of rank, with any NaN last.

    `noise` is a difference that also counts as a tie, for values that are themselves differences.
    """
    values = np.asarray(values, dtype=float)
    order = np.argsort(-values, kind="stable")
    ordered = values[order]
    is_lower = ~np.isclose(ordered[1:], ordered[:-1], rtol=TIE, atol=noise, equal_nan=True)
    rank = np.zeros(len(values), np.int64)
    rank[order[1:]] = np.cumsum(is_lower)
    return np.argsort(rank, kind="stable")


def ranked(items: Iterable[Item], key: Callable[[Item], float], noise: float = 0.0) -> list[Item]:
    """The items by their keys, largest first."""
    listed = list(items)
    return [listed[n] for n in largest_first([key(item) for item in listed], noise).tolist()]


def ranked_rows(table: pd.DataFrame, values: ArrayLike, noise: float = 0.0) -> pd.DataFrame:
    """A table's rows by a value for each, largest first, and numbered anew."""
    return table.iloc[largest_first(values, noise)].reset_index(drop=True)
