from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

from gridfall import load_case
from gridfall.grid.topology import bridges, cycle_labels, labels_without

from support.grids import random_grid, seeds
from support.plain import components


def count_without(grid, opened):
    closed = grid.branches.in_service.copy()
    closed[list(opened)] = False
    return components(grid, closed)[0]


@given(seeds)
def test_labels_tell_bridges_and_cuts_as_brute_force_does(seed):
    grid = random_grid(seed)
    live, labels = np.flatnonzero(grid.branches.in_service), cycle_labels(grid)
    assert list(bridges(grid)[live]) == [count_without(grid, [b]) > 1 for b in live]
    for first, second in combinations(live, 2):
        splits_further = count_without(grid, [first, second]) > count_without(grid, [first])
        assert (labels_without(labels, np.array([first]))[second] == 0) == splits_further


@given(seeds)
def test_bridges_are_found_in_each_island_of_a_broken_grid(seed):
    grid = random_grid(seed)
    grid = grid.with_branches(
        in_service=np.random.default_rng(seed).random(len(grid.branches)) < 0.55
    )
    islands = count_without(grid, [])
    expected = [count_without(grid, [branch]) > islands for branch in range(len(grid.branches))]
    assert list(bridges(grid)) == expected


@pytest.mark.parametrize(("name", "count"), [("ACTIVSg200", 72), ("ACTIVSg2000", 450)])
def test_known_bridge_counts(name, count):
    assert bridges(load_case(name)).sum() == count
