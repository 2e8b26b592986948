"""The least load to shed after an outage, against closed forms."""

import numpy as np
import pytest

from gridfall import DispatchOptions
from gridfall.grid.contingency import Contingency
from gridfall.solvers.relaxation.shedding import least_shed_mw

from support.odd_grids import ac_grid, with_long_ring

AC, DC = DispatchOptions(), DispatchOptions(model="sc-dcopf")
FIRST_LINE = Contingency((0,))
both_models = pytest.mark.parametrize("options", [AC, DC], ids=["AC", "DC"])


@pytest.mark.parametrize("ring", [3, 150], ids=["whole", "neighbourhood"])
def test_a_load_behind_two_parallel_lines(ring):
    grid = with_long_ring({1: 0, 2: 120 + 50j}, [(1, 0, 500, 10)], [(1, 2, 0.1j, 100)] * 2, ring)
    assert least_shed_mw(grid, FIRST_LINE, [], DC) == pytest.approx(20)
    # The line takes 1 pu at 1.1 pu, and loses x |I|^2 of Q. What arrives has Q / P = 50 / 120.
    lost, ratio = 0.1 / 1.1**2, 50 / 120
    served = np.roots([1 + ratio**2, 2 * ratio * lost, lost**2 - 1]).max()
    assert least_shed_mw(grid, FIRST_LINE, [], AC) == pytest.approx(120 - 100 * served, abs=1e-3)


def test_a_load_that_would_collapse_is_shed_until_its_voltage_is_in_the_band():
    grid = ac_grid({1: 0, 2: 180}, [(1, 0, 500, 10)], [(1, 2, 0.5j, 0)] * 2)
    most_mw = 100 * 0.9 * np.sqrt(1.1**2 - 0.9**2) / 0.5
    assert least_shed_mw(grid, FIRST_LINE, [], AC) == pytest.approx(180 - most_mw, abs=1e-3)


@both_models
def test_nothing_is_shed_where_a_unit_can_go_under_its_minimum(options):
    units = [(1, 0, 500, 10), (2, 140, 150, 5)]
    grid = ac_grid({1: 300, 2: 0}, units, [(1, 2, 0.05j, 100)] * 2)
    assert least_shed_mw(grid, FIRST_LINE, [], options) == 0


@both_models
@pytest.mark.parametrize("ring", [3, 150], ids=["whole", "neighbourhood"])
def test_a_lost_unit_sheds_what_the_others_cannot_make(options, ring):
    units = [(1, 0, 70, 10), (2, 0, 200, 5)]
    grid = with_long_ring({1: 0, 2: 100}, units, [(1, 2, 0.05j, 0)], ring)
    outage = Contingency(generators=(1,))
    assert least_shed_mw(grid, outage, [], options) == pytest.approx(30, abs=1e-3)


@both_models
def test_an_island_that_loses_its_only_unit_sheds_all(options):
    grid = ac_grid({1: 0, 2: 100}, [(1, 0, 200, 10)], [(1, 2, 0.05j, 0)])
    assert least_shed_mw(grid, Contingency(generators=(0,)), [], options) == pytest.approx(100)


def test_a_loop_longer_than_the_neighbourhood_is_not_missed():
    """Half of the load comes over a line of 40 MVA, and half around a ring of 160 buses."""
    path = [1, *range(100, 260), 2]
    ring = [(path[n], path[n + 1], 0.1j / 161, 0) for n in range(161)]
    loads = dict.fromkeys(path, 0) | {2: 100}
    grid = ac_grid(loads, [(1, 0, 500, 10)], [(1, 2, 0.01j, 200), (1, 2, 0.1j, 40), *ring])
    assert least_shed_mw(grid, FIRST_LINE, [], AC) == pytest.approx(20, abs=0.2)


def test_there_is_no_figure_where_shedding_cannot_help():
    lines = [(1, 2, 0.1j, 0), (1, 2, 0.5j, 0)]
    grid = ac_grid({1: 0, 2: 0}, [(1, 0, 500, 10)], lines, shunts={2: 80})  # 2 is far over 1.1 pu.
    assert least_shed_mw(grid, FIRST_LINE, [], AC) is None
