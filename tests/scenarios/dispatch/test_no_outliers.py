"""No point of a sweep costs much more than another's commitment would there."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.grid.costs import PolynomialCost
from gridfall.powerflow.security.limits import Limit, Violation
from gridfall.solvers.benders.outcome import Outcome
from gridfall.solvers.commitment.choice import BandCost, Choice
from gridfall.solvers.commitment.one_hour import MarginBand
from gridfall.solvers.solved import SolvedOpf

from support.grids import seeds, tiny
from support.neighbours import outliers, sweep

DC = gf.DispatchOptions(model="sc-dcopf")


def test_a_small_sweep_in_dc_has_no_outlier():
    found = sweep("case24_ieee_rts", [0.6, 0.7], [0.1, 0.3], DC)
    assert all(result.secure for result in found.values())
    assert not outliers(found, DC, only_in_band=True)

    dear = replace(found[0.6, 0.3], cost=2 * found[0.6, 0.3].cost)
    assert outliers(found | {(0.6, 0.3): dear}, DC, only_in_band=True)


@pytest.mark.slow
def test_activsg200_pays_no_more_for_a_smaller_margin_where_voltages_need_other_units():
    options = gf.DispatchOptions()
    found = sweep("ACTIVSg200", [0.7, 0.8], [0.1, 0.2], options)
    assert all(result.secure for result in found.values())
    assert not outliers(found, options)


@settings(max_examples=6)
@given(seeds)
def test_a_floor_gives_the_cheapest_units_with_at_least_the_margin(seed):
    rng = np.random.default_rng(seed)
    sizes, prices, fixed = rng.integers(30, 80, 5), rng.uniform(10, 40, 5), rng.uniform(0, 200, 5)
    grid = tiny({1: 0, 2: 100}, [(1, 0, 0, size, 0) for size in sizes], [(1, 2, 0.1, 0)])
    grid = grid.with_generators(cost=tuple(map(PolynomialCost, zip(prices, fixed, strict=True))))

    def cost(on):
        left, total = 100, fixed @ on
        for unit in np.argsort(prices):
            output = min(left, sizes[unit] * on[unit])
            left, total = left - output, total + prices[unit] * output
        return total

    least = min(cost(on) for on in product([0, 1], repeat=5) if sizes @ on >= 130)
    options = gf.DispatchOptions(model="dcopf", margin=0.3, margin_floor=True)
    result = gf.dispatch(grid, options)
    assert result.cost == pytest.approx(least, rel=1e-3)
    assert result.margin_mw >= 30 - 1e-6 and "margin" not in result.message
    model = gf.models.unit_commitment(grid, options)
    assert gf.solve_model(model).is_optimal
    assert model.cost() == pytest.approx(least, rel=1e-3)


def test_a_band_that_keeps_cheap_units_off_says_so():
    """The first unit must run. Each free one beside it saves 100 $/h, and adds to the margin."""
    units = [(1, 0, 0, 100, 10), *[(1, 0, 0, 10, 0)] * 5]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.1, 0)])
    options = gf.DispatchOptions(model="dcopf", margin=0.1)
    banded, floored = (gf.dispatch(grid, replace(options, margin_floor=x)) for x in (False, True))
    assert (banded.cost, floored.cost) == pytest.approx((800, 500))
    assert "under 20.0 MW costs about 300 $/h in DC: --margin-floor" in banded.message


def best_of(*trials):
    """Each trial is a cost and an excess by outage. Return the cost of the one that is chosen."""
    grid = tiny({1: 0, 2: 100}, [(1, 100, 0, 120, 10)], [(1, 2, 0.1, 0)] * 2)
    options, solved = gf.DispatchOptions(margin=0.2), []
    for cost, excess in trials:
        limits = {Limit(Contingency((k,)), "flow", 0): x for k, x in excess.items()}
        violations = [Violation(limit, 1 + x, 1) for limit, x in limits.items()]
        outcome = Outcome("converged", grid=grid, objective=cost, violations=violations)
        solved.append(SolvedOpf(grid, options, outcome, loop=object()))
    choice = Choice(MarginBand(grid, options), BandCost())
    return min(solved, key=lambda trial: choice.rank(trial, solved)).outcome.objective


def test_among_insecure_commitments_only_a_clear_gain_is_worth_any_cost():
    assert best_of((100, {0: 1.0}), (300, {0: 0.95})) == 100
    assert best_of((100, {0: 1.0}), (300, {0: 0.4})) == 300
    assert best_of((100, {0: 20.0, 1: 0.1}), (300, {0: 20.0})) == 300
    assert best_of((100, {0: 1e-3}), (300, {})) == 300


def test_an_outage_is_skipped_only_if_no_commitment_secures_it():
    """The far units are cheapest, but cannot hold the load's voltage over one line."""
    units = [(1, 0, 0, 110, 10), (1, 0, 1, 10, 20), (2, 0, 5, 10, 90)]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.4, 0)] * 2)
    grid = grid.with_buses(load_mvar=np.array([0, 40.0]))
    result = gf.dispatch(grid, gf.DispatchOptions(margin=0.2, skip_unsecurable=True))
    assert result.generators["running"][2]
    assert result.secure and result.outages_checked == 2
