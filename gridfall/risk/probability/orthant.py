"""P(X <= h) for correlated normal and Student-t vectors, to a small relative error far in the tail.

Plackett's identity gives the slope of the probability as the correlations t * rho grow from zero:

    dP/dt = sum over pairs of rho_ij * density(X_i = h_i, X_j = h_j) * P(the rest <= h | those two).

It is integrated from independence, at t = 0, to t = 1. Under positive correlations every term is
positive, so nothing cancels. The numbers of nodes and the steps give a relative error of 1e-6.
"""

from itertools import combinations

import numpy as np
from scipy.special import gammaln, ndtr

from gridfall.arrays import Floats

_MOST_NUMBERS = 1_000_000  # in one array of the quadrature, to bound its memory
_STRONGEST = 0.9999  # correlation; at 1 the density is singular


def normal_orthant(h: Floats, correlation: Floats) -> Floats:
    """Return P(X <= h) for each row of h, with that row's matrix of correlations."""
    count, k = h.shape
    total = ndtr(h).prod(axis=1)
    strongest = min(float(np.abs(np.triu(correlation, 1)).max(initial=0)), _STRONGEST)
    if strongest == 0:
        return np.asarray(total)
    # Nodes crowd toward full correlation, where the density steepens.
    nodes, weights = np.polynomial.legendre.leggauss(int(16 + 24 * strongest + 80 * strongest**12))
    turn = np.arcsin(strongest) / 2
    t = np.sin(turn * (nodes + 1)) / strongest
    weights = weights * turn * np.cos(turn * (nodes + 1)) / strongest
    step = max(1, _MOST_NUMBERS // (len(nodes) * k * k))
    for start in range(0, count, step):
        rows = slice(start, start + step)
        for i, j in combinations(range(k), 2):
            total[rows] += _slope(h[rows], correlation[rows], t, i, j) @ weights
    return np.asarray(total)


def student_orthant(h: Floats, correlation: Floats, degrees: float) -> Floats:
    """Return the same for a t vector, a normal one over a random scale s: integrate over log s."""
    width = 1 / np.sqrt(degrees)
    deepest = 0.5 * np.log(degrees / (degrees + float((h**2).sum(axis=1).max(initial=0))))
    step = 0.4 * min(width, 0.6)
    log_scale = np.arange(deepest - 20 / degrees - 5 * width, 5 * width, step)
    half = degrees / 2
    log_density = np.log(2) + half * np.log(half) - gammaln(half)
    weights = step * np.exp(log_density + degrees * log_scale - half * np.exp(2 * log_scale))
    terms = zip(weights, np.exp(log_scale), strict=True)
    return np.asarray(sum(w * normal_orthant(s * h, correlation) for w, s in terms))


def _slope(h: Floats, correlation: Floats, t: Floats, i: int, j: int) -> Floats:
    """Return the term of dP/dt for the pair i and j, by row of h and by value of t."""
    r = correlation[:, i, j, None] * t
    a, b = h[:, i, None], h[:, j, None]
    residual = 1 - r**2
    exponent = -(a * a - 2 * r * a * b + b * b) / (2 * residual)
    density = np.exp(exponent) / (2 * np.pi * np.sqrt(residual))
    slope = correlation[:, i, j, None] * density
    rest = [n for n in range(h.shape[1]) if n not in (i, j)]
    if not rest:
        return np.asarray(slope)
    # Regress the rest on X_i and X_j. What is left is normal again, in two dimensions fewer.
    with_i, with_j = (correlation[:, None, rest, n] * t[:, None] for n in (i, j))
    on_i = (with_i - r[..., None] * with_j) / residual[..., None]
    on_j = (with_j - r[..., None] * with_i) / residual[..., None]
    # The branch distance is no metric, so near full correlation a matrix may be indefinite.
    spread = np.sqrt(np.maximum(1 - on_i * with_i - on_j * with_j, 1e-12))
    bound = (h[:, None, rest] - on_i * a[..., None] - on_j * b[..., None]) / spread
    among = correlation[:, None, rest][..., rest] * t[:, None, None]
    among -= on_i[..., None] * with_i[..., None, :] + on_j[..., None] * with_j[..., None, :]
    among = (among / spread[..., None] / spread[..., None, :]).clip(-_STRONGEST, _STRONGEST)
    given = normal_orthant(bound.reshape(-1, len(rest)), among.reshape(-1, len(rest), len(rest)))
    return np.asarray(slope * given.reshape(slope.shape))
