"""The pickup of a lost unit by participation factors, and the files that give them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.grid.costs import PolynomialCost
from gridfall.io.store.identity.study import study_of
from gridfall.models.components import participation
from gridfall.parallel import SERIAL
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.pickup import outputs_after

from support import peers
from support.cli import as_json
from support.grids import random_grid, seeds, shared, tiny
from support.raw_files import load_raw


def solve(grid, model="sc-dcopf", **options):
    options = gf.DispatchOptions(model=model, contingencies=[], generator_outages=True, **options)
    return gf.dispatch(grid, options, SERIAL)


def plain_outputs(grid, lost):
    """The rule as the GO Competition writes it: one signal, found as a root."""
    units = grid.generators
    factors = grid.participation * (np.arange(len(units)) != lost)

    def outputs(signal):
        after = np.minimum(units.output_mw + factors * signal, units.max_mw)
        return after * (np.arange(len(units)) != lost)

    return outputs(brentq(lambda x: outputs(x).sum() - units.output_mw.sum(), -1e-3, 1e6))


def behind_a_tie():
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 200, 20), (2, 0, 0, 200, 40)]
    grid = tiny({1: 0, 2: 160}, units, [(1, 2, 0.01, 100)])
    return replace(grid, participation=np.array([3.0, 0, 1]))


def short_of_reserve(seed):
    """Linear costs, and units so small that several meet their limits in a pickup."""
    grid, rng = random_grid(seed, odd=False, buses=10), np.random.default_rng(seed)
    count, branches = len(grid.generators), grid.branches
    grid = grid.with_generators(
        cost=tuple(PolynomialCost((float(price), 0.0)) for price in rng.uniform(10, 40, count)),
        max_mw=grid.load_mw * rng.uniform(0.36, 0.7, count),
        min_mw=np.zeros(count),
    ).with_branches(normal_mva=3 * branches.normal_mva + 30, rate_b_mva=grid.emergency_mva + 12)
    return replace(grid, participation=rng.uniform(0.1, 1, count))


@pytest.mark.parametrize(
    ("factors", "after"),
    [
        ([1, 1, 3], [0, 95, 45]),
        ([1, 3, 1], [0, 100, 40]),
        ([1, 0, 1], [0, 80, 60]),
        ([1, 1, 0], [0, 100, 0]),
    ],
)
def test_units_share_by_their_factors_each_up_to_its_limit(factors, after):
    units = [(1, mw, 0, 100, 10) for mw in (60, 80, 0)]
    grid = tiny({1: 0, 2: 140}, units, [(1, 2, 0.01, 0)])
    grid = replace(grid, participation=np.array(factors, float))
    assert outputs_after(grid, Contingency((), (0,))) == pytest.approx(after)


@pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
@pytest.mark.parametrize("algorithm", ["benders", "extensive"])
def test_the_tie_keeps_room_for_the_share_that_comes_over_it(model, algorithm):
    """Unit 1 takes up 3/4 of unit 2: p1 + 3/4 p2 <= 100 and p1 + p2 + p3 = 160.

    Each MW of unit 3 that unit 2 replaces saves 20 $, and costs 3/4 of the 30 $ that unit 1 saves.
    So unit 2 stays off.
    """
    grid = behind_a_tie()
    options = gf.DispatchOptions(model=model, contingencies=["G2"], algorithm=algorithm)
    result = gf.dispatch(grid, options, SERIAL)
    assert (result.status, result.secure) == ("optimal", True)
    assert list(result.generators["output_mw"]) == pytest.approx([100, 0, 60], abs=0.3)
    chosen = gf.dispatch(replace(grid, participation=None), options, SERIAL)
    assert list(chosen.generators["output_mw"]) == pytest.approx([100, 60, 0], abs=0.3)


@pytest.mark.parametrize("seed", [5, 10, 16])  # On these, cuts in the outputs alone go astray.
def test_a_dc_dispatch_is_secure_in_pypower_and_beats_a_search_of_its_outputs(seed):
    grid = short_of_reserve(seed)
    result, units = solve(grid), grid.generators
    assert (result.status, result.secure) == ("optimal", True)
    assert result.cost == pytest.approx(solve(grid, algorithm="extensive").cost, rel=1e-6)
    case, by_unit = peers.of(result.grid), []
    for unit in range(len(units)):  # The flows if one unit alone makes the whole load.
        case["gen"][:, 1] = grid.load_mw * (np.arange(len(units)) == unit)
        by_unit.append(peers.dc_flow(case)["branch"][:, 13] / grid.load_mw)

    def is_secure(output_mw):
        point = grid.with_generators(output_mw=output_mw)
        flows = [plain_outputs(point, lost) @ by_unit for lost in range(len(units))]
        is_intact_within = (np.abs(output_mw @ by_unit) <= grid.branches.normal_mva + 1e-4).all()
        return is_intact_within and (np.abs(flows) <= grid.emergency_mva + 1e-4).all()

    assert is_secure(result.grid.generators.output_mw)
    prices = np.array([cost.coefficients[0] for cost in units.cost])
    tried = grid.load_mw * np.random.default_rng(0).dirichlet(np.ones(len(units)), 600)
    cheaper = tried[(tried <= units.max_mw).all(axis=1) & (tried @ prices < result.cost - 0.01)]
    assert len(cheaper)
    assert not any(map(is_secure, cheaper))


def test_corrective_moves_come_before_the_pickup():
    grid = short_of_reserve(9)
    result = solve(grid, corrective=0.05)
    assert result.secure
    assert result.cost == pytest.approx(solve(grid, corrective=0.05, algorithm="extensive").cost)


@pytest.mark.slow
@pytest.mark.parametrize("corrective", [0, 0.05])
def test_an_ac_dispatch_is_secure_in_pypower(corrective):
    result = solve(short_of_reserve(9), "sc-acopf", corrective=corrective)
    assert result.secure
    grid, case = result.grid, peers.of(result.grid)
    for lost in range(len(grid.generators)):
        moves = result.redispatch.query(f"outage == 'G{lost + 1}'")
        output_mw = grid.generators.output_mw.copy()
        output_mw[moves["generator"].to_numpy(int) - 1] += moves["change_mw"].to_numpy(float)
        after = {**case, "gen": case["gen"].copy()}
        after["gen"][:, 1] = plain_outputs(grid.with_generators(output_mw=output_mw), lost)
        after["gen"][lost, 7] = 0
        if lost:  # PYPOWER has a rule of its own for a lost reference.
            flows = peers.ac_flow(after, reactive_limits=True)["branch"]
            assert (np.hypot(flows[:, 13], flows[:, 14]) <= grid.emergency_mva + 1e-3).all()


def test_a_search_of_only_some_limits_makes_no_claim_on_the_cost(monkeypatch):
    monkeypatch.setattr(participation, "_MOST_LINEAR", 0)
    monkeypatch.setattr(participation, "_NEAREST_LINEAR", 1)
    options = gf.DispatchOptions(model="sc-dcopf", contingencies=["G2"])
    result = gf.dispatch(behind_a_tie(), options, SERIAL)
    assert (result.status, result.secure) == ("feasible", True)
    assert "a better dispatch may exist" in result.message


@settings(max_examples=15)
@given(seeds)
def test_the_slopes_of_a_cut_follow_the_rule(seed):
    grid, rng = short_of_reserve(seed), np.random.default_rng(seed)
    units = grid.generators
    output = units.max_mw * np.append(0.4, rng.uniform(0.3, 0.7, len(units) - 1))
    output[1] = 0.99 * units.max_mw[1]  # It meets its limit.
    gradient, step = rng.normal(size=len(units)), 1e-4 * rng.normal(size=len(units))
    here, there = (grid.with_generators(output_mw=mw) for mw in (output, output + step))
    slope, _ = AcCheck(here, {}, gf.DispatchOptions()).output_slopes(
        Contingency((), (0,)), gradient
    )
    difference = gradient @ (plain_outputs(there, 0) - plain_outputs(here, 0))
    assert slope.gradient @ step[slope.labels - 1] == pytest.approx(difference, abs=1e-9)


def factors_from(folder, name, text, case="case9"):
    (folder / name).write_text(text)
    return gf.load_case(case, gf.GridOptions(participation=folder / name))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("by_row.csv", "generator,factor\n3,0.5\n1,2\n"),
        ("by_name.csv", "Unit;Participation (%)\nG1;2\nG2;\nG3;0,5\n"),
        ("by_bus.csv", "bus,APF\n1,2\n3,0.5\n"),
        ("by_id.csv", "bus,id,share\n1,1,2\n3,'1',0.5\n"),
        ("go.inl", "1, 1, 4.0, 250, 10, 2.0, 0.0\n3,'1 ',4,270,10,0.5,0 / a remark\n0\nQ\n"),
    ],
)
def test_a_file_gives_factors_and_names_the_units_that_it_leaves_out(tmp_path, name, text):
    grid = factors_from(tmp_path, name, text)
    assert list(grid.participation) == [2, 0, 0.5]
    assert f"in {name}, these generators have no factor, and take no part: 2" in grid.warnings


def test_droops_share_by_the_units_own_base(tmp_path):
    load_raw(tmp_path, generator="1,'A',50,0,99,-99,1,0,200\n1,'B',50,0,99,-99,1,0,50")
    text = "1 'B' 4 1 0 0.04 0\n1 'A' 4 1 0 0.05 0\n7 '1' 4 1 0 0.05 0\n"
    grid = factors_from(tmp_path, "case.inl", text, tmp_path / "case.raw")
    assert list(grid.participation) == pytest.approx([200 / 0.05, 50 / 0.04])
    assert any("units that the case lacks are left out: 1 at bus 7" in w for w in grid.warnings)


def test_the_files_of_the_go_competition():
    raw, inl = shared("go_challenge/14_bus/case.raw"), shared("go_challenge/14_bus/case.inl")
    grid = gf.load_case(raw, gf.GridOptions(participation=inl))
    by_bus = dict(zip(grid.buses.number[grid.generators.bus], grid.participation, strict=True))
    assert (by_bus[1], by_bus[2], by_bus[3]) == (5, 19, 49.25)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "generator,factor\n1,1\n4,1\n", "line 3: case9 has no generator 4"),
        ("a.csv", "generator,factor\n1,1\nG1,2\n", "line 3: its generator is also on line 2"),
        ("a.csv", "generator,factor\n1,-1\n", "line 2: the factor is negative"),
        ("a.csv", "generator,factor\n1,0\n", "no unit has a participation factor above 0"),
        ("a.csv", "generator,bus,factor\n1,2,1\n", "generator 1 is at bus 1, not 2"),
        ("a.csv", "bus,factor\n5,1\n", "line 2: case9 has no unit at bus 5"),
        ("a.inl", "1,1,4,250,10\n", "line 1: a record needs"),
        ("a.inl", "1,1,4,250,10,x,0\n", "line 1: R must be a number"),
        ("a.inl", "77,1,4,250,10,1,0\n", "names no unit of case9"),
    ],
)
def test_a_faulty_file_is_refused_at_its_line(tmp_path, name, text, words):
    with pytest.raises(gf.InputError, match=words):
        factors_from(tmp_path, name, text)


def test_the_case_may_give_the_factors():
    case = peers.named("case9")
    with pytest.raises(gf.InputError, match="column APF"):
        gf.load_case(case, gf.GridOptions(case_participation=True))
    case["gen"][:, 20] = 0.2, 0.3, 0.5
    assert gf.load_case(case).participation is None
    grid = gf.load_case(case, gf.GridOptions(case_participation=True))
    assert list(grid.participation) == [0.2, 0.3, 0.5]


def test_the_file_is_part_of_a_study(tmp_path):
    grids = [factors_from(tmp_path, "f.csv", f"gen,apf\n1,{x}\n2,1\n3,1\n") for x in (1, 2)]
    one, other = (study_of("dispatch", grid, gf.DispatchOptions()) for grid in grids)
    assert one.differences(other.identity) == ["participation"]
    flags = "--model", "sc-dcopf", "--generator-outages", "--participation", tmp_path / "f.csv"
    first = as_json("dispatch", "case9", *flags, "--out", tmp_path / "out")
    (tmp_path / "f.csv").unlink()
    again = as_json("run", tmp_path / "out" / "study.toml", "--out", tmp_path / "again")
    assert again["changes"] == first["changes"] != []
