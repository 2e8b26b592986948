import json
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

from gridfall import InputError, Relay, Trip
from gridfall.cascade.result import Losses, is_blackout
from gridfall.cascade.simulator import blacks_out

from support import plain
from support.grids import polish, random_grid, seeds, shared, tiny


def test_all_88_runs_of_dcsimsep():
    simulator = Relay(polish())
    runs = [
        json.loads(line) for line in shared("polish2383_cascades.jsonl").read_text().splitlines()
    ]
    assert len(runs) == 88
    for run in runs:
        cascade = simulator.run(run["outages"])
        assert [trip.branch for trip in cascade.trips] == run["branches"]
        assert [trip.time for trip in cascade.trips] == pytest.approx(run["times"], abs=1e-3)
        assert cascade.lost_mw == pytest.approx(run["lost_mw"], abs=1e-3)


def parallel(load, count):
    return Relay(tiny({1: 0, 2: load}, [(1, load, 0, 400, 1)], [(1, 2, 0.1, 100)] * count))


def test_a_relay_trips_after_15_s_at_150_percent():
    cascade = parallel(150, 2).run([1])
    assert cascade.trips == (Trip(pytest.approx(16), 2, "overload"),)
    assert (cascade.lost_mw, cascade.direct_mw, cascade.cascading_mw) == (150, 0, 150)
    assert [(island.bus, island.load_mw) for island in cascade.islands] == [(1, 0), (2, 0)]
    assert [(trip.generator, trip.cause) for trip in cascade.generator_trips] == [(1, "no load")]


def test_tied_relays_trip_together_and_none_after_900_s():
    assert [trip[:2] for trip in parallel(300, 3).run([2]).trips] == [(16, 1), (16, 3)]
    assert parallel(100.83, 2).run([1]).trips == ()
    assert parallel(100.84, 2).run([1]).trips[0].time == pytest.approx(1 + 750 / 0.84)


def test_rebalancing_by_hand():
    # Left: 130 MW for 90. Ramps take off 5 + 1 + 2, then the 9 and the 28 MW unit trip, and the
    # last climbs back from 85. Right: 20 MW for 60, and a ramp of 5.
    units = [(1, 90, 0, 100, 1), (1, 10, 0, 10, 1), (1, 30, 0, 40, 1), (2, 20, 0, 100, 1)]
    cascade = Relay(tiny({1: 90, 2: 60}, units, [(1, 2, 0.1, 0)])).run([1])
    assert cascade.lost_mw == cascade.direct_mw == pytest.approx(35)
    assert [(trip.generator, trip.cause) for trip in cascade.generator_trips] == [
        (2, "surplus"),
        (3, "surplus"),
    ]
    assert [island.generation_mw for island in cascade.islands] == pytest.approx([90, 25])


def test_an_unbalanced_case_is_balanced_first_and_loses_nothing():
    grid = tiny({1: 0, 2: 80}, [(1, 20, 0, 100, 1)], [(1, 2, 0.1, 100)] * 2)
    assert Relay(grid).run([1]).lost_mw == 0
    assert Relay(grid).run([1, 2]).lost_mw == pytest.approx(80)


def test_reactances_that_cancel_at_a_bus():
    branches = [(1, 2, 0.1, 0), (2, 3, -0.1, 0), (1, 3, 0.2, 10), (3, 4, 0.1, 0), (1, 4, 0.1, 40)]
    grid = tiny({1: 0, 2: 0, 3: 0, 4: 100}, [(1, 100, 0, 200, 1)], branches)
    assert [trip[:2] for trip in Relay(grid).run([3]).trips] == [(pytest.approx(31, abs=1e-4), 5)]


@given(seeds)
def test_the_kernel_equals_the_plain_rules(seed):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    simulator, live = Relay(grid), np.flatnonzero(grid.branches.in_service) + 1
    for k in (1, 2, 2, 3, 3, 4, len(live)):
        outages = rng.choice(live, k, replace=False).tolist()
        cascade, (trips, lost) = simulator.run(outages), plain.relay(grid, outages)
        assert cascade.lost_mw == pytest.approx(lost, abs=1e-5)
        assert sorted({round(trip.time, 4) for trip in cascade.trips}) == pytest.approx(
            sorted({round(time, 4) for time, _ in trips}), abs=2e-4
        )
        assert {trip.branch for trip in cascade.trips} <= {branch for _, branch in trips}


def test_many_outages_at_once_take_the_other_path_to_the_same_answer():
    grid = random_grid(3, buses=80)
    outages = list(range(3, 93, 3))
    assert Relay(grid).run(outages).lost_mw == pytest.approx(plain.relay(grid, outages)[1])


@given(seeds)
def test_stopping_early_gives_the_same_verdict(seed):
    grid = random_grid(seed)
    simulator = Relay(grid)
    sets = np.array(list(combinations(np.flatnonzero(grid.branches.in_service) + 1, 3)))
    lost = Losses.of([simulator.run(outages) for outages in sets.tolist()]).lost_mw
    for share in (0, 0.05, 0.4):
        threshold = share * grid.load_mw
        assert np.array_equal(blacks_out(simulator, sets, threshold), is_blackout(lost, threshold))


@pytest.mark.parametrize("branch", [0, -1, 3, 1.5])
def test_an_unknown_branch_is_refused(branch):
    with pytest.raises(InputError, match=f"no branch {branch}"):
        parallel(100, 2).run([branch])
