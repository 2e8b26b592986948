"""The probability that a set of branches is out together: Clarfeld et al., eq. 5-11."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri, stdtrit

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.geography import branch_distance_km, coordinates, points_km
from gridfall.options import RiskOptions
from gridfall.risk.probability.orthant import normal_orthant, student_orthant
from gridfall.risk.probability.outages import branch_probabilities, draw_sets

MOST_CORRELATED = 5

_MOST_PROPOSALS = 20_000_000


@dataclass(frozen=True)
class OutageModel:
    """Each branch's own probability, joined by a copula whose correlation falls with distance."""

    grid: Grid
    marginals: Floats
    options: RiskOptions
    points_km: Floats | None = None  # needed only where outages are correlated

    @staticmethod
    def of(grid: Grid, options: RiskOptions) -> "OutageModel":
        return OutageModel(grid, branch_probabilities(grid, options), options).under(options)

    def under(self, options: RiskOptions) -> "OutageModel":
        """The same marginals under other correlations."""
        model = replace(self, options=options)
        if not options.is_correlated:
            return model
        if options.order > MOST_CORRELATED:
            raise InputError(f"correlated sets may have up to {MOST_CORRELATED} branches")
        if self.marginals.max() >= 1:
            raise InputError("a copula needs every branch's outage probability to be below 1")
        if self.points_km is None:
            return replace(model, points_km=points_km(coordinates(self.grid, options.width_km)))
        return model

    def independent(self, sets: Ints) -> Floats:
        return np.asarray(self.marginals[sets - 1].prod(axis=1))

    def probability(self, sets: Ints) -> Floats:
        """Of each row of branch numbers."""
        if not self.options.is_correlated or self.points_km is None:
            return self.independent(sets)
        options, (count, k) = self.options, sets.shape
        correlation = np.tile(np.eye(k), (count, 1, 1))
        for i, j in combinations(range(k), 2) if options.length_km else ():
            distance = branch_distance_km(self.grid, self.points_km, sets[:, i] - 1, sets[:, j] - 1)
            rho = options.rho * np.exp(-distance / options.length_km)  # eq. 8
            correlation[:, i, j] = correlation[:, j, i] = rho
        return self._joint(self.marginals[sets - 1], correlation)

    def largest_gain(self, k: int) -> float:
        """The most by which the copula can multiply a set's probability: rare and side by side."""
        if not self.options.is_correlated:
            return 1.0
        rarest = np.sort(self.marginals[self.marginals > 0])[None, :k]
        rho = self.options.rho * bool(self.options.length_km)
        side_by_side = np.where(np.eye(k), 1.0, rho)[None]
        return float(self._joint(rarest, side_by_side)[0] / rarest.prod())

    def draw(self, k: int, count: int, rng: np.random.Generator) -> Ints:
        """Sets of k branch numbers, each drawn in proportion to its joint probability."""
        if not self.options.is_correlated:
            return draw_sets(self.marginals, k, count, rng) + 1
        kept, gain = np.zeros((0, k), np.int64), self.largest_gain(k)
        for _ in range(_MOST_PROPOSALS // 5000):  # Rejection from the independent draw.
            sets = draw_sets(self.marginals, k, 5000, rng) + 1
            accepted = rng.random(len(sets)) * gain * self.independent(sets) < self.probability(
                sets
            )
            kept = np.concatenate([kept, sets[accepted]])
            if len(kept) >= count:
                return kept[:count]
        raise InputError(
            f"only {len(kept):,} correlated sets came of {_MOST_PROPOSALS:,} draws: "
            "ask for fewer, or for a weaker correlation"
        )

    def _joint(self, marginals: Floats, correlation: Floats) -> Floats:
        possible, marginals = (marginals > 0).all(axis=1), np.where(marginals > 0, marginals, 0.5)
        if self.options.copula == "gaussian":
            return np.asarray(possible * normal_orthant(ndtri(marginals), correlation))
        degrees = self.options.degrees_of_freedom
        bounds = stdtrit(degrees, marginals).astype(float)
        return np.asarray(possible * student_orthant(bounds, correlation, degrees))
