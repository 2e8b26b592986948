"""An outage is proven unsecurable where a closed form says so, and never where one is survived."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

from gridfall import DispatchOptions, dispatch, load_case, solve_model
from gridfall.grid.contingency import Contingency, contingencies
from gridfall.models import sc_dc_opf
from gridfall.models.relaxation.neighbourhood import neighbourhood
from gridfall.models.relaxation.outage import with_file_controls
from gridfall.models.relaxation.survival import least_mismatch
from gridfall.solvers.relaxation.conic import conic_bound
from gridfall.solvers.relaxation.proof import is_unsecurable

from support.grids import random_grid, seeds
from support.odd_grids import ac_grid, odd_grid, with_long_ring

AC, DC = DispatchOptions(), DispatchOptions(model="sc-dcopf")
FIRST_LINE = Contingency((0,))
both_models = pytest.mark.parametrize("options", [AC, DC], ids=["AC", "DC"])


def is_proven(grid, options, outage=FIRST_LINE, thorough=False):
    return is_unsecurable(grid, outage, [], options, thorough=thorough)


@both_models
@pytest.mark.parametrize(("load_mw", "proven"), [(98, False), (101, True)])
def test_a_pocket_far_larger_than_the_neighbourhood(options, load_mw, proven):
    chain = [(n, n + 1, 1e-4j, 0) for n in range(2, 60)]
    loads = dict.fromkeys(range(1, 60), 0) | {60: load_mw + 20}
    units = [(1, 0, 500, 10), (59, 0, 20, 50)]
    grid = with_long_ring(loads, units, [(1, 2, 0.05j, 100)] * 2 + chain, 60)
    assert is_proven(grid, options) == proven


@both_models
def test_a_minimum_output_that_cannot_get_out_unless_the_unit_may_be_off(options):
    def plant(min_mw):
        units = [(1, 0, 500, 10), (2, min_mw, 150, 5)]
        return ac_grid({1: 300, 2: 0}, units, [(1, 2, 0.01 + 0.05j, 100)] * 2)

    assert is_proven(plant(101), options)
    assert not is_proven(plant(99), options, thorough=True)
    with_margin = DispatchOptions(model=options.model, margin=0.1)
    assert not is_proven(plant(101), with_margin, thorough=True)


@both_models
def test_with_a_margin_a_unit_that_is_off_may_serve_the_pocket(options):
    def pocket(local_mw):
        units = [(1, 0, 500, 10), (2, 5, local_mw, 50)]
        grid = ac_grid({1: 0, 2: 130}, units, [(1, 2, 0.05j, 100)] * 2)
        return grid.with_generators(in_service=np.array([True, False]))

    with_margin = DispatchOptions(model=options.model, margin=0.1)
    assert is_proven(pocket(40), options)
    assert not is_proven(pocket(40), with_margin, thorough=True)
    assert is_proven(pocket(20), with_margin)


@both_models
@pytest.mark.parametrize(("other_mw", "proven"), [(99, True), (101, False)])
def test_a_lost_unit_with_too_little_reserve(options, other_mw, proven):
    units = [(1, 0, other_mw, 10), (2, 0, 200, 5)]
    grid = with_long_ring({1: 0, 2: 100}, units, [(1, 2, 0.05j, 0)], 60)
    assert is_proven(grid, options, Contingency(generators=(1,))) == proven


@pytest.mark.parametrize(("share", "proven"), [(0.99, False), (1.01, True)])
def test_a_load_that_pulls_its_voltage_under_the_band(share, proven):
    most_mw = (
        100 * 0.9 * np.sqrt(1.1**2 - 0.9**2) / 0.5
    )  # from 1.1 pu to 0.9, at unity power factor
    grid = ac_grid({1: 0, 2: share * most_mw}, [(1, 0, 500, 10)], [(1, 2, 0.5j, 0)] * 2)
    assert is_proven(grid, AC) == proven


def test_the_cable_of_the_rts_and_what_its_reactor_does():
    """Without the cable, bus 6 collapses. Without its reactor too, it reaches 0.88 pu at best."""
    grid, cable = load_case("case24_ieee_rts"), Contingency((9,))
    with_reactor = Contingency((9,), shunts=(6,))
    wide = {"outage_voltage_pu": (0.85, 1.1)}
    assert is_proven(grid, DispatchOptions(**wide), cable)
    assert not is_proven(grid, DispatchOptions(**wide), with_reactor)
    assert not is_proven(grid, DispatchOptions(corrective_switching=True, **wide), cable)
    assert is_proven(grid, AC, with_reactor)


def test_a_shunt_that_the_dispatch_left_off_may_still_be_switched_on():
    lines = [(1, 2, 0.4j, 0)] * 2
    grid = ac_grid({1: 0, 2: 80 + 60j}, [(1, 0, 500, 10)], lines, shunts={2: 80})
    options = DispatchOptions(switched_shunts=True)
    point = dispatch(grid, DispatchOptions(model="acopf", switched_shunts=True)).grid
    off = point.with_buses(shunt_mvar=np.zeros(2))
    assert not is_proven(off, options)
    assert is_proven(grid.with_buses(shunt_mvar=np.zeros(2)), options)


@both_models
def test_a_conflict_with_the_intact_grid_takes_the_thorough_proof(options):
    """Intact, bus 2 must make 20 MW to relieve line 1. Without line 2, only 10 MW get out."""
    lines = [(1, 3, 0.1j, 100), (2, 3, 0.01j, 100), (2, 3, 1j, 10)]
    grid = with_long_ring({1: 0, 2: 0, 3: 120}, [(1, 0, 500, 10), (2, 0, 50, 30)], lines, 40)
    grid = grid.with_branches(rate_b_mva=np.append(200, grid.branches.rate_b_mva[1:]))
    assert not is_proven(grid, options, Contingency((1,)))
    assert is_proven(grid, options, Contingency((1,)), thorough=True)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(seeds)
def test_no_part_of_the_relaxation_cuts_off_a_state_that_just_meets_its_limits(seed):
    """The ratings are drawn tight around the power flow after one outage."""
    grid = odd_grid(seed)
    reach = np.where(grid.generators.is_load, 0, 8.0)
    low = np.where(grid.generators.is_load, grid.generators.min_mvar, -reach)
    grid = grid.with_generators(min_mvar=low, max_mvar=reach)
    controls = {"switched_shunts": seed % 2 == 0, "tap_range": 0.05 * (seed % 3)}
    found = dispatch(grid, DispatchOptions(model="acopf", **controls))
    assume(found.is_feasible)
    options = DispatchOptions(generator_outages=True, outage_voltage_pu=(0.8, 1.2), **controls)
    check, outages = options.formulation.outage_check(found.grid, {}), contingencies(grid, options)
    for outage in (outages[0], outages[-1], outages[-2]):
        if any(violation.limit.kind != "flow" for violation in check.violations([outage])):
            continue
        state = check.states([outage])
        flow_mva = 100 * np.maximum(abs(state.from_power[0]), abs(state.to_power[0]))
        tight = with_file_controls(found.grid.with_branches(rate_b_mva=flow_mva + 1e-3))
        for size in (3, 100):
            model = least_mismatch(tight, outage, options, neighbourhood(tight, outage, [], size))
            bound = conic_bound(model)
            assert -1e-4 < bound.value < 1e-6


@settings(max_examples=3, deadline=None, derandomize=True)
@given(seeds)
def test_in_dc_the_thorough_proof_agrees_with_the_extensive_form(seed):
    grid = random_grid(seed, buses=6)
    grid = grid.with_branches(rate_b_mva=0.7 * grid.emergency_mva)
    for outage in contingencies(grid, DispatchOptions(generator_outages=True))[::2]:
        alone = DispatchOptions(model="sc-dcopf", contingencies=[str(outage)])
        is_securable = solve_model(sc_dc_opf(grid, alone)).is_optimal
        assert is_proven(grid, DC, outage, thorough=True) != is_securable
