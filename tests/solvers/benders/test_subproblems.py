"""The compiled cuts, against finite differences and against the Pyomo subproblem's duals."""

import numpy as np
import pytest

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Limit
from gridfall.solvers.benders.subproblems import Subproblems

from support.grids import tiny

OPTIONS = {"switched_shunts": True, "tap_range": 0.1}


def subproblems(point, **options):
    chosen = gf.DispatchOptions(**OPTIONS, **options)
    return Subproblems(AcCheck(point, {}, chosen), chosen, gf.RunOptions(workers=1))


def nudged(point, seed, size):
    rng, units = np.random.default_rng(seed), point.generators
    voltage = point.buses.voltage_pu + size * 0.1 * rng.normal(size=len(point.buses))
    return (
        point.with_generators(
            output_mw=units.output_mw + 100 * size * rng.normal(size=len(units)),
            voltage_pu=voltage[units.bus],
        )
        .with_buses(voltage_pu=voltage, shunt_mvar=point.buses.shunt_mvar * (1 + size))
        .with_branches(
            ratio=point.branches.ratio * (1 + size * rng.normal(size=len(point.branches)))
        )
    )


@pytest.fixture(scope="module")
def point():
    grid = gf.load_case("case14")
    grid = grid.with_branches(normal_mva=np.full(20, 400.0))
    solved = gf.dispatch(grid, gf.DispatchOptions(model="acopf")).grid
    return solved.with_branches(rate_b_mva=np.where(np.arange(20) == 1, 90, np.inf))


@pytest.mark.parametrize("outage", [Contingency((0,)), Contingency((9, 3)), Contingency((), (1,))])
@pytest.mark.parametrize(("kind", "element"), [("flow", 1), ("flow", 7), ("low voltage", 13)])
def test_a_cut_is_the_slope_of_the_power_flow(point, outage, kind, element):
    limit = Limit(outage, kind, element)
    cut = subproblems(point).cuts([limit])[limit]
    for seed in range(3):
        nearby = subproblems(nudged(point, seed, 1e-5))
        change = nearby.cuts([limit])[limit].excess - cut.excess
        assert abs(change) > 1e-7
        assert nearby.value_of(cut) - cut.excess == pytest.approx(change, rel=2e-2)


def test_the_compiled_cuts_add_up_to_the_pyomo_subproblems(point):
    outage = Contingency((0,))
    violations = AcCheck(point, {}, gf.DispatchOptions(**OPTIONS)).violations([outage])
    compiled = subproblems(point).cuts(v.limit for v in violations).values()
    (whole,) = subproblems(point, subproblems="ipopt").cuts([Limit(outage, "any limit")]).values()
    # Pyomo's row measures an overload as (s^2 - F^2) / 2F, whose slope is s / F.
    (overload,) = violations
    scale = overload.value / overload.bound
    assert whole.excess == pytest.approx(overload.excess * (1 + scale) / 2, rel=1e-4)
    for seed in range(3):
        nearby = subproblems(nudged(point, seed, 1e-5))
        change = sum(nearby.value_of(cut) - cut.excess for cut in compiled)
        assert nearby.value_of(whole) - whole.excess == pytest.approx(scale * change, rel=1e-3)


@pytest.mark.parametrize("how", ["compiled", "ipopt"])
def test_an_outage_with_no_power_flow_is_cut_away(how):
    # One line alone carries at most V^2 / 2x = 1.21 / 0.8 pu, so the dear local unit must run.
    grid = tiny({1: 0, 2: 250}, [(1, 250, 0, 400, 10), (2, 0, 0, 300, 50)], [(1, 2, 0.4, 0)] * 2)
    grid = grid.with_generators(min_mvar=np.array([-999.0, 0]), max_mvar=np.array([999.0, 0]))
    plain = gf.dispatch(grid, gf.DispatchOptions(model="acopf"))
    assert set(plain.violations["limit"]) == {"no power flow"}
    secured = gf.dispatch(grid, gf.DispatchOptions(subproblems=how))
    at_the_voltage_limit = 100 * 0.9 * np.sqrt(1.1**2 - 0.9**2) / 0.4
    assert secured.secure
    assert secured.generators["output_mw"][0] == pytest.approx(at_the_voltage_limit, rel=1e-3)
