"""The chords that stand for a polynomial cost in a commitment."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridfall as gf
from gridfall.grid.costs import PolynomialCost

from support.grids import tiny


@settings(max_examples=30)
@given(st.floats(1e-4, 0.1), st.floats(5, 50), st.floats(0, 500), st.floats(10, 500))
def test_chords_stay_within_a_thousandth_of_the_curve(square, linear, fixed, high_mw):
    coefficients, outputs = (square, linear, fixed), np.linspace(0.1 * high_mw, high_mw, 500)
    lines = PolynomialCost(coefficients).lines(0.0, high_mw)
    followed = np.max([slope * outputs + intercept for slope, intercept in lines], axis=0)
    assert followed == pytest.approx(np.polyval(coefficients, outputs), rel=1.1e-3)


def test_a_large_unit_that_makes_little_is_not_thought_dearer_than_it_is():
    """At 100 MW the first costs 1,000 $/h and the second 1,500. Only one fits the margin."""
    grid = tiny({1: 0, 2: 100}, [(1, 0, 60, 1000, 0)] * 2, [(1, 2, 0.1, 0)])
    grid = grid.with_generators(cost=(PolynomialCost((0.1, 0, 0)), PolynomialCost((15.0, 0))))
    result = gf.dispatch(grid, gf.DispatchOptions(model="dcopf", margin=0.5))
    assert result.cost == pytest.approx(1000)
