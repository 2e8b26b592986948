from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import gridfall as gf
from gridfall.grid.costs import PolynomialCost

from support.grids import seeds, tiny


@settings(max_examples=20)
@given(seeds)
def test_the_commitment_is_the_cheapest_that_meets_the_margin(seed):
    rng = np.random.default_rng(seed)
    sizes = [10, 20, 40, 80, *rng.integers(20, 80, 2)]
    units = [(1, 0, 0.3 * size, size, rng.uniform(10, 40)) for size in sizes]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.1, 0)])
    fixed = rng.uniform(0, 200, len(units))
    grid = grid.with_generators(
        cost=tuple(PolynomialCost((u[-1], c)) for u, c in zip(units, fixed, strict=True))
    )

    def cost(on):
        chosen = sorted((u for u, runs in zip(units, on, strict=True) if runs), key=lambda u: u[-1])
        left, total = 100 - sum(u[2] for u in chosen), fixed @ on
        for _, _, low, top, price in chosen:
            total += price * (low + min(left, top - low))
            left -= min(left, top - low)
        return total

    allowed = [on for on in product([0, 1], repeat=6) if abs(np.dot(on, sizes) - 100 - 30) <= 10]
    result = gf.dispatch(grid, gf.DispatchOptions(model="dcopf", margin=0.3))
    assert 20 - 1e-6 <= result.margin_mw <= 40 + 1e-6
    assert result.cost == pytest.approx(min(map(cost, allowed)), rel=1e-3)


def test_units_off_in_the_file_may_start_and_wind_may_be_curtailed():
    grid = tiny({1: 0, 2: 100}, [(1, 90, 90, 90, 0), (2, 0, 30, 40, 20)], [(1, 2, 0.1, 0)])
    grid = grid.with_generators(in_service=np.array([True, False]), fuel=("Wind", "coal"))
    result = gf.dispatch(grid, gf.DispatchOptions(model="dcopf", margin=0.3))
    assert list(result.generators["output_mw"]) == pytest.approx([70, 30])


def test_security_decides_the_commitment():
    units = [(1, 0, 0, 120, 10), (2, 0, 5, 60, 30), (1, 0, 5, 60, 11)]
    grid = tiny({1: 0, 2: 140}, units, [(1, 2, 0.1, 100)] * 2)
    options = gf.DispatchOptions(model="sc-dcopf", margin=0.3)
    assert list(gf.dispatch(grid, options).generators["running"]) == [True, True, False]
    assert not gf.dispatch(grid, replace(options, model="dcopf")).generators["running"][1]


def test_a_commitment_that_cannot_hold_voltage_starts_a_local_unit():
    units = [(1, 0, 0, 110, 10), (1, 0, 1, 10, 20), (2, 0, 5, 10, 90)]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.4, 0)] * 2)
    grid = grid.with_buses(load_mvar=np.array([0, 40.0]))
    options = gf.DispatchOptions(margin=0.2)
    assert not gf.dispatch(grid, replace(options, model="sc-dcopf")).generators["running"][2]
    result = gf.dispatch(grid, options)
    assert result.secure
    assert result.generators["running"][2]


def test_fixed_shunts_are_switched_only_if_no_commitment_is_feasible_and_that_is_said():
    grid = tiny({1: 0, 2: 10}, [(1, 0, 0, 12, 10)], [(1, 2, 0.3, 0)] * 2)
    grid = grid.with_buses(shunt_mvar=np.array([0, 200.0]))
    result = gf.dispatch(grid, gf.DispatchOptions(margin=0.2))
    assert result.secure
    assert "shunts are switched" in result.grid.changes[-1]
    assert (
        gf.dispatch(grid, gf.DispatchOptions(margin=0.2, switched_shunts=False)).status
        == "infeasible"
    )


def test_a_margin_beyond_all_capacity_is_infeasible():
    result = gf.dispatch(gf.load_case("case9"), gf.DispatchOptions(model="dcopf", margin=4))
    assert result.status == "infeasible"
    assert "all units together have 820.0 MW" in result.message
