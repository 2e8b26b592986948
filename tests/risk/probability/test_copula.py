from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, stats

import gridfall as gf
from gridfall.grid.data import Coordinates
from gridfall.risk.probability.copula import OutageModel
from gridfall.risk.probability.orthant import normal_orthant, student_orthant

from support.grids import tiny

P = 0.9158 / 8760


def equal(rho, k):
    return np.where(np.eye(k), 1.0, rho)[None]


@pytest.mark.parametrize(
    ("rho", "two", "three"),
    [
        (0, 1.092932e-08, 1.142588e-12),
        (0.05, 2.302599e-08, 9.703229e-12),
        (0.15, 8.556474e-08, 2.787638e-10),
        (0.5, 2.476716e-06, 2.728914e-07),
    ],
)
def test_the_reference_table(rho, two, three):
    for k, expected in ((2, two), (3, three)):
        found = normal_orthant(np.full((1, k), stats.norm.ppf(P)), equal(rho, k))
        assert found == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("k", [2, 3, 4, 5])
@pytest.mark.parametrize("strength", [0.3, 0.8, 0.995])
def test_unequal_margins_and_correlations_equal_a_one_factor_integral(k, strength):
    rng = np.random.default_rng(k)
    h, loading = stats.norm.ppf(10 ** rng.uniform(-6, -2, k)), strength * rng.uniform(0.9, 1, k)
    correlation = np.where(np.eye(k), 1.0, np.outer(loading, loading))

    def given_factor(z):
        return (
            stats.norm.pdf(z) * stats.norm.cdf((h - loading * z) / np.sqrt(1 - loading**2)).prod()
        )

    expected = integrate.quad(given_factor, -15, 5, epsabs=0, epsrel=1e-10, points=h)[0]
    assert normal_orthant(h[None], correlation[None]) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("degrees", [1, 4, 30])
@pytest.mark.parametrize("rho", [0, 0.3])
def test_the_t_copula_equals_the_integral_of_its_conditional(degrees, rho):
    a, b = stats.t.ppf([P, 5 * P], degrees)

    def given_first(u):
        x = stats.t.ppf(u, degrees)
        spread = np.sqrt((1 - rho**2) * (degrees + x * x) / (degrees + 1))
        return stats.t.cdf((b - rho * x) / spread, degrees + 1)

    expected = integrate.quad(given_first, 0, P, epsabs=0, epsrel=1e-9)[0]
    found = student_orthant(np.array([[a, b]]), equal(rho, 2), degrees)
    assert found == pytest.approx(expected, rel=1e-6, abs=0)


def along_a_road():
    ends = [(1, 2), (1, 2), (2, 3), (3, 4)]
    grid = tiny({1: 0, 2: 1, 3: 1, 4: 1}, [(1, 3, 0, 9, 1)], [(*e, 0.1, 0) for e in ends])
    return replace(grid, coordinates=Coordinates(np.array([0.0, 100, 200, 300]), np.zeros(4)))


def test_correlation_falls_with_distance_and_no_length_means_independence():
    pairs = np.array([[1, 2], [1, 4]])
    found = OutageModel.of(along_a_road(), gf.RiskOptions(rho=0.15, length_km=150)).probability(
        pairs
    )
    apart = normal_orthant(np.full((1, 2), stats.norm.ppf(P)), equal(0.15 / np.e, 2))[0]
    assert found == pytest.approx([8.556474e-08, apart], rel=1e-6, abs=0)
    no_length = OutageModel.of(along_a_road(), gf.RiskOptions(rho=0.15, length_km=0))
    assert no_length.probability(pairs) == pytest.approx(P**2, abs=0, rel=1e-12)


@pytest.mark.parametrize("copula", ["gaussian", "t"])
def test_correlated_sets_are_drawn_by_their_joint_probability(copula):
    grid = replace(along_a_road(), outage_probability=np.array([1, 2, 3, 1]) * P)
    model = OutageModel.of(grid, gf.RiskOptions(rho=0.3, length_km=100, copula=copula))
    pairs = list(combinations(range(1, 5), 2))
    drawn = Counter(map(tuple, model.draw(2, 5000, np.random.default_rng(1)).tolist()))
    joint = model.probability(np.array(pairs))
    assert (
        stats.chisquare([drawn[pair] for pair in pairs], 5000 * joint / joint.sum()).pvalue > 0.01
    )


def test_an_invented_layout_is_said_to_be_one():
    risk = gf.assess_risk(gf.load_case("case9"), gf.RiskOptions(rho=0.1, width_km=200))
    assert "invented layout 200 km wide" in risk.notes[0]
