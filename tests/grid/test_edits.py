import numpy as np
import pytest
from hypothesis import given

from gridfall import GridOptions, InfeasibleError, InputError, dc_power_flow, load_case
from gridfall.grid.contingency import Contingency
from gridfall.grid.topology import meshed_branches
from gridfall.powerflow.balance import balanced
from gridfall.scenarios.load import adjusted

from support.grids import random_grid, seeds, tiny


def pair(load, *units):
    return tiny({1: 0, 2: load}, units, [(1, 2, 0.1, 30), (1, 2, 0.1, 0)], emergency=0)


def test_ratings_follow_the_options_and_unlimited_stays_unlimited():
    options = GridOptions(rating_scale=2, emergency=1.5, upgrade=(1, 2), upgrade_factor=3)
    grid = adjusted(pair(100, (1, 100, 0, 200, 10)), options)
    assert list(grid.branches.normal_mva) == [180, np.inf]
    assert list(grid.emergency_mva) == [270, np.inf]


def test_raised_ratings_by_hand():
    grid = adjusted(pair(100, (1, 100, 0, 200, 10)), GridOptions(raise_ratings=True))
    assert grid.branches.normal_mva[0] == pytest.approx(52.5)
    assert grid.emergency_mva[0] == pytest.approx(105)
    assert "1 normal and 1 emergency" in grid.changes[0]


@given(seeds)
def test_raised_ratings_leave_five_percent_after_any_outage(seed):
    grid = random_grid(seed)
    for branch in meshed_branches(grid):
        after = dc_power_flow(Contingency((branch,)).applied_to(grid)).branches
        assert (1.05 * after["flow_mva"] <= after["emergency_mva"] + 1e-6).all()


def test_an_unknown_branch_cannot_be_upgraded():
    with pytest.raises(InputError, match="no branch 10"):
        load_case("case9", GridOptions(upgrade=(10,)))


@pytest.mark.parametrize(
    ("load", "expected"),
    [(90, [60, 30, 0]), (150, [70, 80, 0]), (200, [70, 100, 30]), (36, [30, 6, 0])],
)
def test_balancing_scales_outputs_within_their_limits(load, expected):
    grid = pair(load, (1, 40, 30, 70, 1), (1, 20, 0, 100, 1), (2, 0, 0, 50, 1))
    assert balanced(grid).generators.output_mw == pytest.approx(expected)


def test_balancing_refuses_more_demand_than_capacity():
    with pytest.raises(InfeasibleError, match=r"300\.0 MW.*at most 200\.0"):
        balanced(pair(300, (1, 100, 0, 200, 10)))


def test_a_grid_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        load_case("case9").buses.load_mw[0] = 1
