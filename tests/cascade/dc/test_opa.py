from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import gridfall as gf
from gridfall.scenarios.cascades import simulate_random

from support.grids import random_grid, seeds, tiny

CALM = gf.OpaOptions(gamma=1, p0=0, p1=0)


def corridor(*ratings, local=30, **options):
    units = [(1, 150, 0, 400, 1), (2, 0, 0, local, 1)]
    grid = tiny({1: 0, 2: 150}, units, [(1, 2, 0.1, rating) for rating in ratings])
    return gf.Opa(grid, replace(CALM, **options))


def test_the_lp_meets_the_limits_and_sheds_as_a_last_resort():
    assert corridor(100, 100, local=60).run([1]).lost_mw == 0
    assert corridor(100, 100).run([1]).lost_mw == pytest.approx(20)


def test_a_branch_at_its_limit_fails_and_the_island_serves_what_it_can():
    cascade = corridor(100, 100, p1=1).run([1])
    assert cascade.trips == (gf.Trip(1, 2, "at limit"),)
    assert (cascade.lost_mw, cascade.direct_mw) == (pytest.approx(120), 0)


def test_the_margin_e_and_one_trip_per_stage():
    assert corridor(80, 80, 80, p1=1, trip_margin=0.06).run([1]).trips == ()
    together = corridor(80, 80, 79, p1=1, trip_margin=0.07).run([1])
    in_turn = corridor(80, 80, 79, p1=1, trip_margin=0.07, one_trip=True).run([1])
    assert [trip[:2] for trip in together.trips] == [(1, 2), (1, 3)]
    assert [trip[:2] for trip in in_turn.trips] == [(1, 3), (2, 2)]


def test_the_unsheddable_share_and_the_loading():
    assert corridor(100, 100, unsheddable=0.9).run([1]).lost_mw == pytest.approx(15)
    assert corridor(0, 0, loading=0.5).run([1, 2]).lost_mw == pytest.approx(0.5 * 430 - 30)


def test_a_negative_load_is_curtailed_and_that_is_no_loss():
    grid = tiny({1: -50, 2: 100}, [(2, 50, 0, 400, 1)], [(1, 2, 0.1, 40)] * 2)
    assert gf.Opa(grid, CALM).run([1]).lost_mw == gf.Opa(grid, CALM).run([1, 2]).lost_mw == 0


def test_the_draws_follow_gamma_p0_and_p1():
    rng = np.random.default_rng(0)
    opa = corridor(0, local=0, gamma=1.5, p0=0.3)
    days = [opa.random_day(rng) for _ in range(1000)]
    lost = [day.lost_mw for day in days if day.outages]
    assert stats.binomtest(len(lost), 1000, 0.3).pvalue > 0.01
    assert stats.kstest(lost, stats.uniform(75, 150).cdf).pvalue > 0.01
    opa = corridor(100, p1=0.2)
    assert (
        stats.binomtest(sum(bool(opa.random_day(rng).trips) for _ in range(500)), 500, 0.2).pvalue
        > 0.01
    )


@settings(max_examples=20)
@given(seeds)
def test_cascades_balance_and_depend_on_nothing_run_before(seed):
    grid, options = random_grid(seed), gf.OpaOptions(p0=0.1, p1=0.5, seed=seed)
    forward, backward = gf.Opa(grid, options), gf.Opa(grid, options)
    cascades = simulate_random(forward, 30, gf.RunOptions(workers=1))
    assert cascades == [backward.run_random(n) for n in range(29, -1, -1)][::-1]
    assert all(cascade.outages or cascade.trips for cascade in cascades)
    for island in (island for cascade in cascades for island in cascade.islands):
        assert island.generation_mw == pytest.approx(island.load_mw, abs=1e-4)


def test_a_grid_that_never_fails_gets_a_message(monkeypatch):
    monkeypatch.setattr("gridfall.cascade.dc.opa._MOST_QUIET_DAYS", 50)
    with pytest.raises(gf.InputError, match="no branch failed in 50 days"):
        corridor(0, 0).run_random(0)


def test_the_slow_loop_lifts_a_rating_to_the_peaks_of_its_flow():
    grid = tiny({1: 0, 2: 100}, [(1, 100, 0, 400, 1)], [(1, 2, 0.1, 0)])
    grown = gf.coordinate_ratings(grid, gf.OpaOptions(gamma=1.6, p0=0, p1=1), days=400)
    assert 0.97 * 160 < grown.emergency_mva[0] < 1.1 * 160 / 0.99
    assert grown.load_mw == 100
