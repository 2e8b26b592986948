import numpy as np
import pytest
from hypothesis import given

import gridfall as gf
from gridfall.risk.learning.markov import Bowl, fit_bowl, stop_probability, zipf
from gridfall.risk.statistics.tails import fit_tail

from support.grids import seeds
from support.logs import of_generation_sizes


def distribution_of(stop):
    """The chance of each size from 1: going on at every smaller size, then stopping."""
    return stop * np.cumprod(np.append(1.0, 1 - stop[:-1]))


def weibull(scale, shape, branches):
    weights = -np.diff(np.exp(-((np.arange(branches + 1) / scale) ** shape)))
    return weights / weights.sum()


def test_the_reference_values_of_zipfs_bowl():
    stop = stop_probability(zipf(1.2, 186))
    assert [stop[0], stop[9], stop.min()] == pytest.approx([0.260802, 0.044132, 0.015883], abs=5e-7)
    assert (np.argmin(stop) + 1, stop[-1]) == (75, 1)


@given(seeds)
def test_eq_1_holds_and_inverts(seed):
    stop = np.append(np.random.default_rng(seed).uniform(0.01, 0.9, 20), 1)
    b = distribution_of(stop)
    assert b[1:] == pytest.approx(stop[1:] * (1 - stop[:-1]) / stop[:-1] * b[:-1])
    assert b.sum() == pytest.approx(1)
    assert stop_probability(b) == pytest.approx(stop)


def test_a_weibull_of_shape_1_stops_at_a_constant_rate_and_a_heavier_one_makes_a_bowl():
    assert stop_probability(weibull(5, 1, 186))[:50] == pytest.approx(1 - np.exp(-0.2))
    stop = stop_probability(weibull(10, 0.5, 186))
    assert 20 < np.argmin(stop) < 160


def test_stop_probabilities_from_cascades_by_hand():
    log = of_generation_sizes(np.array([[1], [1], [2], [4]]))
    sizes = gf.markov_chain(log, gf.FitOptions(branches=5)).sizes
    assert list(sizes["stop_probability"]) == pytest.approx([0.5, 0.5, 0, 1, np.nan], nan_ok=True)
    assert list(sizes.loc[2, ["stop_low", "stop_high"]]) == pytest.approx([0, 0.975])
    with pytest.raises(gf.InputError, match="more than the 3 branches"):
        gf.markov_chain(log, gf.FitOptions(branches=3))


def test_the_bowls_parameters_come_back_from_its_own_cascades():
    truth = Bowl(0.3, 0.1, 0.03)
    stopped = np.random.default_rng(0).multinomial(
        200_000, distribution_of(truth.stop_probability(186))
    )
    found = fit_bowl(stopped, np.cumsum(stopped[::-1])[::-1])
    assert (found.a1, found.a2, found.epsilon) == pytest.approx((0.3, 0.1, 0.03), rel=0.05)


@pytest.mark.parametrize("exponent", [0.8, 1.2, 2.5])
def test_a_power_law_is_told_from_an_exponential(exponent):
    rng = np.random.default_rng(0)
    tail = fit_tail(rng.multinomial(3000, zipf(exponent, 186)))
    assert tail.verdict == "power law"
    assert tail.exponent == pytest.approx(exponent, abs=3 * tail.exponent_error)
    tail = fit_tail(rng.multinomial(3000, weibull(4 * exponent, 1, 186)))
    assert (tail.verdict, tail.decay) == ("exponential", pytest.approx(0.25 / exponent, rel=0.1))
    assert fit_tail(np.array([3.0, 2, 1])).verdict == "undecided"


def test_the_comparison_agrees_with_the_powerlaw_package():
    import powerlaw

    counts = np.random.default_rng(0).multinomial(2000, zipf(2.5, 5000))
    theirs = powerlaw.Fit(
        np.repeat(np.arange(1, 5001), counts),
        discrete=True,
        xmin=1,
        estimate_discrete=False,
        verbose=False,
    )
    ratio, p_value = theirs.distribution_compare("power_law", "exponential")
    ours = fit_tail(counts)
    assert ours.exponent == pytest.approx(theirs.power_law.alpha, abs=2e-3)
    assert (ours.log_likelihood_ratio, ours.p_value) == pytest.approx((ratio, p_value), rel=0.02)


def test_the_search_finds_longer_cascades_under_more_stress():
    grid = gf.load_case("case30")
    points = gf.search_criticality(grid, [0.2, 0.7], [0.01, 0.3], [0.1], cascades=60).points
    size = points.set_index(["loading", "trip_margin"])["mean_size"]
    assert size[0.2, 0.01] < size[0.7, 0.01] < size[0.7, 0.3]
    assert set(points["verdict"]) <= {"power law", "exponential", "neither", "undecided"}
