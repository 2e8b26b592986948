"""A unit that follows the weather and is off in the file has no known output, so it stays off."""

import numpy as np
import pytest

import gridfall as gf

from support.grids import tiny

DC = gf.DispatchOptions(model="dcopf", margin=0.3)


def with_an_idle_unit(fuel):
    units = [(1, 0, 0, 130, 0), (1, 0, 0, 130, 20), (1, 0, 0, 10, 90)]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.1, 0)])
    fuels = (fuel, "coal", "gas") if fuel else ()
    return grid.with_generators(in_service=np.array([False, True, True]), fuel=fuels)


@pytest.mark.parametrize("fuel", ["wind", "PV", "battery", None])
def test_it_is_not_started_at_its_nameplate_and_the_result_says_so(fuel):
    grid = with_an_idle_unit(fuel)
    result = gf.dispatch(grid, DC)
    assert result.cost == pytest.approx(100 * 20)
    assert "130.0 MW" in result.grid.changes[-1]
    assert 1 not in gf.models.unit_commitment(grid, DC).generators


def test_idle_hydro_may_start():
    result = gf.dispatch(with_an_idle_unit("hydro"), DC)
    assert (result.cost, result.grid.changes) == (pytest.approx(0), ())
