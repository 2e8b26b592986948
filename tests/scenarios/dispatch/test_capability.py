"""Dispatchable loads' power factor and PQ capability curves, against PYPOWER."""

import numpy as np
import pytest
from pypower.t.t_case9_opfv2 import t_case9_opfv2

import gridfall as gf
from gridfall.cascade.ac.ac_grid import AcGrid
from gridfall.grid.contingency import Contingency
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Limit
from gridfall.solvers.benders.subproblems import Subproblems

from support import peers


def solve(case, model="acopf", **options):
    return gf.dispatch(gf.load_case(case), gf.DispatchOptions(model=model, **options))


def with_dispatchable_load(mvar=200.0, bus=9):
    """case9, with bus 9's load replaced by one of up to 250 MW that is worth 100 $/MWh."""
    case = peers.named("case9")
    case["bus"][8, 2:4] = 0
    load = np.zeros(21)
    load[:10] = bus, -250, -mvar, max(0, -mvar), min(0, -mvar), 1, 100, 1, 0, -250
    case["gen"] = np.vstack([case["gen"], load])
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0, 100, 0]])
    return case


def with_curves(load_mvar=40):
    """case9, whose second unit loses most of its reactive range at full output."""
    case = peers.named("case9")
    case["gen"][1, 10:16] = 0, 250, -60, 60, -25, 25
    case["bus"][8, 3] = load_mvar
    return case


def reactive_output(grid, outage):
    """The Mvar of the units at each bus, from the flows after an outage."""
    state, made = AcNetwork(grid).solve([outage]), grid.buses.load_mvar.copy()
    assert state.converged[0]
    np.add.at(made, grid.branches.from_bus, grid.base_mva * state.from_power[0].imag)
    np.add.at(made, grid.branches.to_bus, grid.base_mva * state.to_power[0].imag)
    return made


@pytest.mark.parametrize(("mvar", "bus"), [(200, 9), (-60, 9), (100, 2)])
def test_a_dispatchable_load_keeps_its_power_factor(mvar, bus):
    case = with_dispatchable_load(mvar, bus)
    result = solve(case)
    load = result.generators.iloc[-1]
    assert load["output_mvar"] == pytest.approx(load["output_mw"] * mvar / 250)
    assert result.cost == pytest.approx(peers.opf_cost(case, ac=True)[0], rel=1e-5)


def test_a_dispatchable_load_holds_no_voltage_after_an_outage():
    point = solve(with_dispatchable_load(60)).grid
    made = reactive_output(point, Contingency((7,)))
    assert made[8] == pytest.approx(point.generators.output_mvar[-1], abs=1e-4)


def test_a_pq_curve_holds_a_unit_as_in_pypower():
    result = solve(t_case9_opfv2())
    unit = result.generators.iloc[2]
    assert unit["output_mvar"] == pytest.approx(-30 + 15 * unit["output_mw"] / 200, abs=1e-4)
    assert unit["output_mvar"] == pytest.approx(-24.1, abs=0.05)
    assert result.cost == pytest.approx(peers.opf_cost(t_case9_opfv2(), ac=True)[0], rel=1e-5)


def test_a_pq_curve_limits_a_unit_after_an_outage():
    point = solve(with_curves()).grid
    top = 60 - 35 * point.generators.output_mw[1] / 250
    assert reactive_output(point, Contingency((8,)))[1] == pytest.approx(top, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "unit"), [(with_curves, 1), (lambda: with_dispatchable_load(20), 3)]
)
def test_a_cut_follows_the_reactive_power_that_moves_with_an_output(case, unit):
    point = solve(case()).grid
    output = point.generators.output_mw.copy()
    output[3:] = -100  # The whole load would collapse after the outage.
    limit, options = Limit(Contingency((8,)), "low voltage", 8), gf.DispatchOptions()

    def at(change_mw):
        grid = point.with_generators(output_mw=output + change_mw * np.eye(len(output))[unit])
        return Subproblems(AcCheck(grid, {}, options), options, gf.RunOptions(workers=1))

    cut = at(0).cuts([limit])[limit]
    change = at(0.01).cuts([limit])[limit].excess - cut.excess
    assert at(0.01).value_of(cut) - cut.excess == pytest.approx(change, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("case", [lambda: with_curves(50), with_dispatchable_load])
def test_benders_and_the_extensive_form_agree(case):
    whole = solve(case(), "sc-acopf", algorithm="extensive")
    assert whole.secure
    assert whole.cost > solve(case()).cost + 1
    for subproblems in ("compiled", "ipopt"):
        cuts = solve(case(), "sc-acopf", subproblems=subproblems)
        assert cuts.secure
        assert cuts.cost == pytest.approx(whole.cost, rel=2e-3)


def test_the_ac_simulator_starts_from_the_loads_power_factor():
    point = solve(with_dispatchable_load(60), "dcopf").grid  # which says nothing of reactive power
    ac = AcGrid(point)
    drawn = ac.base.power[ac.dc.place[8]]
    assert drawn.imag / drawn.real == pytest.approx(60 / 250)


def test_what_is_left_out_of_an_opf_case_is_said():
    case = with_dispatchable_load()
    case["gen"][3, 3] = 50
    case["gen"][0, 10:12] = 10, 200
    case["gencost"] = np.vstack([case["gencost"]] * 2)
    said = " ".join(gf.load_case({**case, "A": np.ones((1, 26))}).warnings)
    for part in (
        "generator 4: a dispatchable load",
        "generator 1: the PQ",
        "mpc.A",
        "costs of reac",
    ):
        assert part in said
    assert not any("generator" in warning for warning in gf.load_case(t_case9_opfv2()).warnings)
