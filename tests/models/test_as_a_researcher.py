"""The public models on grids and in uses that they were not built on."""

import pyomo.environ as pyo
import pytest

import gridfall as gf
from gridfall import models
from gridfall.grid.costs import PolynomialCost

from support.grids import tiny


@pytest.mark.parametrize("max_mw", [120, 2000, 9000])
def test_a_commitment_follows_quadratic_costs_however_large_its_units(max_mw):
    units = [(1, 0, 0, max_mw, 10), (2, 0, 0, max_mw, 10)]
    costs = PolynomialCost((0.1, 1.0, 0.0)), PolynomialCost((0.1, 1.0, 400.0))
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.02, 500)]).with_generators(cost=costs)
    model = models.unit_commitment(grid)
    assert gf.solve_model(model).is_optimal
    # One unit costs 1,100 $/h, and two at 50 MW each cost 2 x 300 + 400.
    assert [round(on.value) for on in model.on.values()] == [1, 1]
    assert model.cost() == pytest.approx(1000, abs=0.005 * 500)
