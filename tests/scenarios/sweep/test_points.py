"""A sweep gives each point's dispatch and risk, however it was come by."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import gridfall as gf
from gridfall.scenarios.sweep import study as sweeping

from support.grids import random_grid

RELEASE = Path(__file__).parents[2] / "release"
DC = gf.DispatchOptions(model="dcopf")
EVERY_LOSS = gf.RiskOptions(blackout=0, probability="impedance")


def test_each_row_of_the_table_names_its_point(caplog):
    over = {
        "model": ["proportional", "dcopf"],
        "margin": [0.5],
        "simulator": ["relay", "opa"],
        "loading": [0.7, 1.0],
        "rho": [0, 0.1],
    }
    result = gf.sweep(random_grid(2, buses=7), over, risk=gf.RiskOptions(blackout=0))
    assert result.points["risk_mw"].nunique() > 6
    for _, row in result.points.iterrows():
        settings = row[list(result.axes)]
        assert result.dispatch(**settings).cost == pytest.approx(row["cost"])
        assert result.risk(**settings).risk_mw == pytest.approx(row["risk_mw"])
    assert not caplog.text


def test_a_point_must_be_named_and_have_a_dispatch():
    result = gf.sweep(gf.load_case("case9"), {"demand": [0.3, 5], "rho": [0, 0.1]}, DC)
    assert result.dispatch(demand=0.1 + 0.2).grid.load_mw == pytest.approx(0.3 * 315)
    assert result.dispatch(demand=5).status == "infeasible"
    with pytest.raises(gf.InfeasibleError, match="No feasible dispatch"):
        result.risk(demand=5, rho=0)
    with pytest.raises(gf.InputError, match="2 points match: also give rho"):
        result.risk(demand=0.3)
    with pytest.raises(gf.InputError, match=r"no point has demand = 0\.4"):
        result.dispatch(demand=0.4)
    with pytest.raises(gf.InputError, match="demand"):
        result.dispatch(demnd=0.3)


def resumed(folder, monkeypatch):
    monkeypatch.setattr(sweeping, "dispatch", lambda *_: pytest.fail("stored work was done again"))
    grid = gf.load_case(folder / "inputs" / "case" / "three.m")
    return gf.sweep(grid, {"demand": [1.0]}, DC, EVERY_LOSS, run=gf.RunOptions(out=folder))


@pytest.mark.parametrize("version", ["format_1", "format_2"])
def test_a_stored_sweep_gives_its_points(version, tmp_path, monkeypatch, caplog):
    result = resumed(shutil.copytree(RELEASE / version / "sweep", tmp_path / "s"), monkeypatch)
    assert (result.dispatch().cost, result.risk().risk_mw) == pytest.approx((2000, 19))
    assert not caplog.text


def test_a_point_that_now_comes_out_otherwise_says_so(tmp_path, monkeypatch, caplog):
    folder = shutil.copytree(RELEASE / "format_2" / "sweep", tmp_path / "s")
    for path in folder.glob("checkpoint/*"):
        stored = json.loads(path.read_text())
        stored["part"][0]["risk_mw"] = 20.0
        path.write_text(json.dumps(stored))
    assert resumed(folder, monkeypatch).risk().risk_mw == pytest.approx(19)
    assert "the sweep lists 20.0" in caplog.text


def test_a_point_is_solved_once_and_the_sweep_still_pickles():
    result = gf.sweep(gf.load_case("case9"), {"demand": [0.8, 1], "rho": [0, 0.1]}, DC)
    risk, dispatch = result.risk(demand=1, rho=0.1), result.dispatch(demand=1)
    assert risk.grid is dispatch.grid is result.risk(demand=1.0, rho=0).grid
    assert result.risk(rho=0.1, demand=1) is risk
    assert result.risk(demand=1, rho=0).options.rho == 0
    assert result.dispatch(demand=0.8).cost < dispatch.cost
    copy = pickle.loads(pickle.dumps(result))
    assert copy.dispatch(demand=1).cost == pytest.approx(dispatch.cost)
