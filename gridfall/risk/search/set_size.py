"""How many minimal sets there are, from those that Random Chemistry found: Clarfeld et al., 2.6."""

from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from gridfall.arrays import Floats, Ints
from gridfall.risk.search.blackouts import Found, distinct_rows


def chao(times_found: Ints) -> float:
    """Return Chao's lower estimate: found + n1^2 / (2 n2), if n1 were found once and n2 twice."""
    once, twice = np.sum(times_found == 1), np.sum(times_found == 2)
    unseen = once**2 / (2 * twice) if twice else once * (once - 1) / 2
    return float(np.count_nonzero(times_found) + unseen)


class RcpEstimator:
    """The upper estimate of Random Chemistry Proportional: found / q.

    Take the pair of branches that is in the most triples found, and find all its minimal triples by
    brute force. Then q is the share of those that the trials had found. For sets of k branches,
    the part in the role of the pair has k - 1.
    """

    def __init__(self, search: Callable[[Ints], Iterable[Found]], branches: Ints) -> None:
        self._search, self._branches = search, branches
        self._true_counts: dict[tuple[int, ...], int] = {}
        self.simulated = 0

    def estimate(self, distinct: Ints) -> float:
        """Return how many minimal sets there are of the size of those found."""
        k = distinct.shape[1]
        parts, which = distinct_rows(
            np.concatenate([distinct[:, columns] for columns in combinations(range(k), k - 1)])
        )
        found = np.bincount(which)
        commonest = tuple(parts[np.argmax(found)].tolist())
        if commonest not in self._true_counts:
            self._true_counts[commonest] = self._count_sets_with(commonest)
        return len(distinct) * self._true_counts[commonest] / int(found.max())

    def _count_sets_with(self, part: tuple[int, ...]) -> int:
        others = np.setdiff1d(self._branches, part)
        sets = np.column_stack([np.tile(part, (len(others), 1)), others])
        self.simulated += len(sets)
        return sum(int(found.minimal.sum()) for found in self._search(sets))


def weibull(distinct_so_far: Ints) -> float | None:
    """The limit of size * (1 - exp(-(n / scale)^a))^b, fitted to the accumulation curve.

    None where the curve has not bent enough to tell.
    """
    finds, found = len(distinct_so_far), int(distinct_so_far[-1])
    if finds < 20 or found > 0.9 * finds:  # Too few points, or hardly a set found twice.
        return None
    n = np.unique(np.linspace(1, finds, 200).astype(int))
    curve = distinct_so_far[n - 1]

    def misfit(logs: Floats) -> Floats:
        size, scale, a, b = np.exp(logs)
        return np.asarray((size * (-np.expm1(-((n / scale) ** a))) ** b - curve) / np.sqrt(curve))

    # Wide bounds on size, scale, a and b. A size near its bound means that the fit ran away.
    low, high = np.log([found, 1e-3, 0.05, 0.05]), np.log([1000 * found, 1e12, 5, 50])
    fit = least_squares(misfit, np.log([1.5 * found, 1.5 * found, 0.8, 1.2]), bounds=(low, high))
    size = float(np.exp(fit.x[0]))
    return size if fit.success and size < 100 * found else None
