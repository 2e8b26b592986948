from itertools import combinations

import numpy as np
import pytest

import gridfall as gf
from gridfall.risk.search.chemistry import Chemistry
from gridfall.risk.search.set_size import chao, weibull

from support.grids import random_grid, tiny

GRID = random_grid(4, buses=40)


def assess(grid=GRID, method="chemistry", **options):
    return gf.assess_risk(grid, gf.RiskOptions(method=method, **{"blackout": 0.25, **options}))


def test_every_set_found_is_minimal_with_the_loss_of_its_whole_cascade():
    simulator, sets = gf.Relay(GRID), assess(trials=300, k=4).blackout_sets()
    assert {text.count(",") + 1 for text in sets["outages"]} >= {2, 3, 4}
    for text, lost in zip(sets["outages"], sets["lost_mw"], strict=True):
        outages = list(map(int, text.split(",")))
        assert simulator.run(outages).lost_mw == pytest.approx(lost)
        assert lost >= 0.25 * GRID.load_mw
        for part in (p for k in range(1, len(outages)) for p in combinations(outages, k)):
            assert simulator.run(part).lost_mw < 0.25 * GRID.load_mw


@pytest.mark.slow
def test_the_estimates_come_near_the_enumerated_truth():
    truth = assess(method="exhaustive", k=3)
    risk = assess(trials=20_000, exact_pairs=False)
    assert risk.by_order[2].found == truth.by_order[2].found
    triples, count = risk.by_order[3], truth.by_order[3].found
    assert triples.found <= count
    assert triples.lower <= 1.05 * count
    assert triples.upper >= 0.95 * count
    assert triples.weibull == pytest.approx(count, rel=0.2)
    exact = truth.blackout_sets().query("minimal")["lost_mw"].sum() * (0.9158 / 8760) ** 3
    assert triples.risk_mw == pytest.approx(exact, rel=0.15, abs=0)
    assert risk.interval_mw[0] <= risk.risk_mw <= risk.interval_mw[1]
    curve = risk.accumulation.query("k == 3")
    assert curve["found"].is_monotonic_increasing
    assert curve["found"].iloc[-1] == triples.found


def test_chaos_estimate_by_hand():
    assert chao(np.array([1, 1, 1, 1, 2, 2, 5])) == 7 + 16 / 4
    assert chao(np.array([1, 1, 1, 9])) == 4 + 3


def test_the_weibull_fit_finds_the_size_of_an_urn_and_says_when_it_cannot():
    draws = np.random.default_rng(0).integers(0, 1000, 2000)
    so_far = np.cumsum(np.isin(np.arange(2000), np.unique(draws, return_index=True)[1]))
    assert weibull(so_far) == pytest.approx(1000, rel=0.1)
    assert weibull(so_far[:50]) is None


def test_a_users_scheme_and_a_stop_on_precision():
    risk = assess(trials=10**6, scheme=(12, 8, 4), precision=0.01)
    assert risk.scheme == (12, 8, 4)
    assert risk.trials < 10**5
    assert np.ptp(risk.interval_mw) <= 0.02 * risk.risk_mw
    with pytest.raises(gf.InputError, match="starts at 500"):
        assess(scheme=(500, 5))


def test_a_grid_that_is_not_n_1_secure_gets_its_single_outages_named():
    branches = [(1, 2, 0.1, 0), (1, 2, 0.1, 0), (2, 3, 0.1, 0)]
    risk = assess(tiny({1: 0, 2: 50, 3: 50}, [(1, 100, 0, 2000, 1)], branches), trials=100)
    assert "not N-1 secure" in risk.notes[0]
    assert list(risk.blackout_sets()["outages"]) == ["3", "1,2"]


def test_a_grid_that_never_blacks_out_gets_an_answer():
    grid = tiny({1: 50, 2: 50}, [(1, 50, 0, 99, 1), (2, 50, 0, 99, 1)], [(1, 2, 0.1, 10)] * 30)
    risk = assess(grid, trials=10**7)
    assert (risk.risk_mw, risk.interval_mw, risk.trials) == (0, (0, None), 0)
    assert "no random set of any size blacks out" in risk.notes[0]


def test_a_trial_that_cannot_shrink_is_abandoned():
    grid = tiny({1: 0, 2: 50}, [(1, 50, 0, 99, 1)], [(1, 2, 0.1, 0)] * 8)
    trials = Chemistry(gf.Relay(grid), np.arange(1, 9), (8, 5), 10.0, 0)(0)
    assert not trials.sets.any()
    assert (trials.simulated == 1 + 20).all()
