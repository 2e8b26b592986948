"""Shunts and taps that switch after an outage, verified by applying the listed moves in PYPOWER."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings

import gridfall as gf
from gridfall.grid.contingency import Contingency, Move, contingencies
from gridfall.parallel import SERIAL
from gridfall.powerflow.ac import AcNetwork, Linearisation
from gridfall.powerflow.security import switching
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import total_excess
from gridfall.powerflow.security.switching import MOST_MOVES
from gridfall.scenarios.dispatch.after_outages import switching_table
from gridfall.solvers.benders.outcome import Outcome
from gridfall.solvers.solved import SolvedOpf

from support import peers
from support.cli import as_json
from support.grids import random_grid, seeds

CABLE = Contingency((9,))
SWITCHING = gf.DispatchOptions(corrective_switching=True)


@pytest.fixture(scope="module")
def rts():
    """At full demand, bus 6 stays under 0.88 pu without its cable, whatever switches."""
    return gf.load_case("case24_ieee_rts", gf.GridOptions(demand=0.88))


@pytest.fixture(scope="module")
def secured(rts):
    return gf.dispatch(rts, SWITCHING, SERIAL)


def peer_after(case, branch, moves):
    """PYPOWER's power flow without a branch, after some rows of a `switching` table."""
    case = {**case, "bus": case["bus"].copy(), "branch": case["branch"].copy()}
    case["branch"][branch - 1, 10] = 0
    for move in moves.itertuples():
        if move.control == "shunt":
            (row,) = np.flatnonzero(case["bus"][:, 0] == move.number)
            assert case["bus"][row, 5] == pytest.approx(move.before)
            case["bus"][row, 5] = move.after
        else:
            assert case["branch"][move.number - 1, 8] == pytest.approx(move.before)
            case["branch"][move.number - 1, 8] = move.after
    return peers.ac_flow(case, reactive_limits=True)


def assert_secure_in_pypower(result, branches):
    case = peers.of(result.grid)
    low, high = result.options.outage_voltage_pu
    for branch in branches:
        solved = peer_after(case, branch, result.switching.query(f"outage == '{branch}'"))
        flow = np.maximum(*(np.hypot(*solved["branch"][:, n : n + 2].T) for n in (13, 15)))
        assert (flow <= result.grid.emergency_mva + 1e-3).all()
        assert (solved["bus"][:, 7] >= np.minimum(low, case["bus"][:, 12]) - 1e-5).all()
        assert (solved["bus"][:, 7] <= np.maximum(high, case["bus"][:, 11]) + 1e-5).all()


def test_the_rts_is_secure_once_its_reactor_switches_off(secured):
    assert (secured.status, secured.secure) == ("optimal", True)
    assert secured.grid.buses.shunt_mvar[5] == -100
    assert secured.switching.to_numpy().tolist() == [["10", "shunt", "bus", 6, -100, 0, "Mvar"]]
    assert "rests on switching the shunt of bus 6 from -100.0 to 0.0 Mvar" in secured.message
    assert_secure_in_pypower(secured, [branch for branch in range(1, 39) if branch != 11])


def test_only_the_outages_that_may_switch_do(secured):
    options = gf.DispatchOptions(switched_shunts=True)
    held = AcCheck(secured.grid, {}, options)
    assert [v.limit.kind for v in held.violations([CABLE])] == ["no power flow"]
    assert not held.switching([CABLE])
    free = AcCheck(secured.grid, {}, options, may_switch={CABLE})
    assert free.switching([CABLE]) == [Move(CABLE, "shunt", 5, -1.0, 0.0)]
    assert not free.violations([CABLE])


def test_shunts_that_were_switched_only_by_default_stay_as_they_are(secured):
    failed = SolvedOpf(secured.grid, gf.DispatchOptions(), Outcome("infeasible"))
    _, options = failed.problem_with_switched_shunts()
    assert options.switched_shunts
    assert not options.allows_switching
    assert not replace(options, max_iterations=3).allows_switching
    assert not AcCheck(secured.grid, {}, options, may_switch={CABLE}).switching([CABLE])
    assert gf.DispatchOptions(switched_shunts=True).allows_switching


def test_a_shunt_may_return_to_the_size_that_the_file_gives(secured):
    """The reactor is nearly off before the outage, and is needed against the cable's charging."""
    grid = secured.grid
    nearly_off = grid.with_controls_set(0.1 * grid.buses.shunt_mvar, grid.branches.ratio, {})
    (move,) = AcCheck(nearly_off, {}, SWITCHING).switching([Contingency((4,))])
    assert move.before == pytest.approx(-0.1)
    assert -1 <= move.after < -0.1


@pytest.mark.parametrize("way", [{"algorithm": "extensive"}, {"subproblems": "ipopt"}], ids=str)
def test_the_pyomo_forms_have_the_same_freedom(rts, secured, way):
    result = gf.dispatch(rts, replace(SWITCHING, contingencies=[10], **way), SERIAL)
    assert (result.status, result.secure) == ("optimal", True)
    assert result.cost == pytest.approx(secured.cost, rel=1e-4)
    assert_secure_in_pypower(result, [10])


@pytest.mark.parametrize("subproblems", ["compiled", pytest.param("ipopt", marks=pytest.mark.slow)])
def test_switched_shunts_move_after_an_outage_as_a_last_resort(rts, subproblems):
    options = gf.DispatchOptions(
        switched_shunts=True, contingencies=[5, 10], subproblems=subproblems
    )
    result = gf.dispatch(rts, options, SERIAL)
    assert result.secure
    assert set(result.switching["outage"]) == {"10"}
    assert_secure_in_pypower(result, [5, 10])


def test_the_model_has_variables_for_what_may_switch(rts):
    options = replace(SWITCHING, contingencies=[10, 7], tap_range=0.1)
    model = gf.models.sc_ac_opf(rts, options)
    assert not model.shunt
    assert model.after["10"].shunt[6].bounds == (-1, 0)
    assert set(model.tap) - set(model.after["7"].tap) == {7}


def test_a_move_that_only_the_extensive_form_found_is_checked_too(secured):
    """The search is kept from finding it, so that only the plan can."""
    grid = secured.grid
    plan = {"10": (0 * grid.buses.shunt_mvar, grid.branches.ratio)}
    planned = grid.with_controls_set(grid.buses.shunt_mvar, grid.branches.ratio, plan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AcNetwork, "part_way", lambda *_: None)
        assert not AcCheck(grid, {}, SWITCHING).switching([CABLE])
        assert AcCheck(planned, {}, SWITCHING).switching([CABLE])[0].after == 0


def test_a_control_far_from_the_trouble_stays(secured, monkeypatch):
    """Switching off a tiny reactor at bus 4 would lift bus 6 by a hair."""
    grid = secured.grid
    shunt_mvar = grid.buses.shunt_mvar - 2 * (grid.buses.number == 4)
    grid = grid.with_buses(shunt_mvar=shunt_mvar)
    reached = abs(AcCheck(grid, {}, SWITCHING).states([CABLE]).voltage[0, 5])
    options = replace(SWITCHING, outage_voltage_pu=(reached + 1e-5, 1.1))
    assert [move.element for move in AcCheck(grid, {}, options).switching([CABLE])] == [5]
    monkeypatch.setattr(switching, "_LEAST_EFFECT", 0)
    assert [move.element for move in AcCheck(grid, {}, options).switching([CABLE])] == [3, 5]


def with_controls(seed):
    grid, rng = random_grid(seed, odd=False), np.random.default_rng(seed)
    shunt_mvar = rng.uniform(-40, 40, len(grid.buses)) * (rng.random(len(grid.buses)) < 0.6)
    return grid.with_buses(shunt_mvar=shunt_mvar, **band(grid, 0.99, 1.01))


def band(grid, low, high):
    size = len(grid.buses)
    return {"min_voltage_pu": np.full(size, low), "max_voltage_pu": np.full(size, high)}


@settings(max_examples=8)
@given(seeds)
def test_moves_are_few_in_range_only_where_needed_and_give_pypowers_flow(seed):
    grid = with_controls(seed)
    held = gf.DispatchOptions(outage_voltage_pu=(0.99, 1.03), tap_range=0.05)
    before = AcCheck(grid, {}, held)
    check = AcCheck(grid, {}, replace(held, corrective_switching=True))
    outages, case = contingencies(grid, held)[:5], peers.of(grid)
    together = check.states(outages)
    for row, outage in enumerate(outages):
        moves = check.switching([outage])
        excess, left = (total_excess(each.violations([outage])) for each in (before, check))
        assert left < excess if moves else left == excess
        assert len(moves) <= MOST_MOVES
        for _, control, element, _, after in moves:
            size = grid.buses.shunt_mvar[element] / 100 if control == "shunt" else None
            low, high = (0.95, 1.05) if size is None else sorted([0, size])
            assert low <= after <= high
        if moves:
            solved = peer_after(case, outage.branches[0] + 1, switching_table(grid, moves))
            assert np.abs(together.voltage[row]) == pytest.approx(solved["bus"][:, 7], abs=1e-6)
            flow = 100 * together.from_power[row]
            assert flow.imag == pytest.approx(solved["branch"][:, 14], abs=1e-4)


@settings(max_examples=10)
@given(seeds)
def test_gradients_after_switching_match_differences(seed):
    grid = with_controls(seed)
    taps, shunts = np.flatnonzero(grid.branches.ratio), np.flatnonzero(grid.buses.shunt_mvar)
    outage = contingencies(grid, SWITCHING)[-1]
    taps = taps[taps != outage.branches[0]]
    assume(len(taps) and len(shunts))
    moves = [Move(outage, "tap", taps[0], 1, 1.04), Move(outage, "shunt", shunts[0], 0, 0.1)]

    def solve(grid):
        network = AcNetwork(grid)
        return network, network.solve([outage], {}, {outage: moves})

    network, states = solve(grid)
    gradient = Linearisation(network, states).of_flow(taps[0], 0, 1j)
    assert gradient.tap[taps[0]] == gradient.shunt[shunts[0]] == 0
    step = 1e-4
    changed = grid.with_buses(shunt_mvar=grid.buses.shunt_mvar + 100 * step)
    changed = changed.with_branches(ratio=grid.branches.ratio + step * (grid.branches.ratio != 0))
    difference = (solve(changed)[1].from_power - states.from_power)[0, taps[0]].imag / step
    expected = gradient.shunt.sum() + gradient.tap[taps].sum()
    assert difference == pytest.approx(expected, rel=5e-3, abs=5e-3)


@pytest.mark.slow
def test_a_plan_lists_the_moves_of_each_hour(tmp_path):
    (tmp_path / "load.csv").write_text("hour,load\n1,2200\n")
    flags = "--profile", tmp_path / "load.csv", "--corrective-switching", "--out", tmp_path / "out"
    plan = as_json("plan", "case24_ieee_rts", *flags, "--candidates", 1)
    assert plan["secure"]
    assert "rests on shunts or taps" in plan["finding"]
    listed = pd.read_csv(tmp_path / "out" / "switching.csv")
    assert listed["after"].tolist() == pytest.approx(
        [m["after"] for m in plan["hours"][0]["switching"]]
    )
    assert 10 in listed["outage"].tolist()


@pytest.mark.slow
def test_the_command_lists_the_moves(tmp_path):
    flags = "--demand", "88%", "--corrective-switching", "--out", tmp_path
    (move,) = as_json("dispatch", "case24_ieee_rts", *flags)["switching"]
    assert (move["outage"], move["number"], move["after"]) == ("10", 6, 0)
    assert pd.read_csv(tmp_path / "switching.csv")["before"].tolist() == [-100]
    assert "Switching after outages" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [({"model": "sc-dcopf"}, "controls of AC models"), ({"switched_shunts": False}, "nothing to")],
)
def test_switching_needs_something_to_switch(options, words):
    with pytest.raises(gf.InputError, match=words):
        replace(SWITCHING, **options)
