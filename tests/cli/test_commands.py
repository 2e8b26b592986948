import base64
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridfall as gf

from support.cli import as_json, gridfall

MITIGATE = {"risk_before_mw", "risk_after_mw", "cost_before", "cost_after", "lines"}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_info():
    info = as_json("info", "activsg200", "--demand", 2)
    expected = {
        "buses": 200,
        "branches": 245,
        "generators": 49,
        "bridges": 72,
        "islands": 1,
        "warnings": [],
    }
    assert info.items() >= expected.items()
    assert info["load_mw"] == pytest.approx(2 * 1475.69)
    assert re.search(r"bridges +72", gridfall("info", "activsg200").stdout)


def test_dispatch_saves_the_whole_solved_case():
    result = as_json(
        "dispatch", "case9", "--model", "SC-ACOPF", "--demand", 1.1, "--save", "new/solved.m"
    )
    assert (result["status"], result["secure"], result["violations"]) == ("optimal", True, [])
    saved = gf.load_case("new/solved.m")
    units, flow = saved.generators, gf.ac_power_flow(saved)
    assert saved.load_mw == pytest.approx(1.1 * 315)
    assert result["cost"] == pytest.approx(
        sum(c(mw) for c, mw in zip(units.cost, units.output_mw, strict=True))
    )
    assert result["margin_mw"] == pytest.approx(820 - units.output_mw.sum())
    assert flow.buses["voltage_pu"].to_numpy() == pytest.approx(saved.buses.voltage_pu, abs=1e-6)
    assert flow.branches["from_mvar"][0] == pytest.approx(units.output_mvar[0], abs=1e-3)


def test_dispatch_with_a_list_an_export_and_a_report():
    Path("list.txt").write_text("2\nG3\n")
    flags = "--contingencies list.txt --export m.lp --out o --solver-option tol=1e-8".split()
    result = as_json("dispatch", "case9", "--model", "sc-dcopf", *flags)
    assert (result["outages_checked"], result["secure"]) == (2, True)
    assert "p_balance" in Path("m.lp").read_text()
    assert len(pd.read_csv("o/buses.csv")["price"].dropna()) == 9


def test_cascade_from_flags_a_file_and_at_random():
    Path("sets.csv").write_text("2,9\n1\n")
    from_file = as_json("cascade", "case9", "--outages", "sets.csv", "--out", "o")["cascades"]
    assert from_file == as_json("cascade", "case9", "--outage", "2,9", "--outage", 1)["cascades"]
    expected = gf.Relay(gf.load_case("case9")).run([2, 9])
    assert (from_file[0]["outages"], from_file[0]["lost_mw"]) == ([2, 9], expected.lost_mw)
    assert list(pd.read_csv("o/cascades.csv")["outages"]) == ["2,9", "1"]
    drawn = as_json(
        "cascade", "case30", "--random", 60, "-k", 3, "--rho", 0.1, "--simulator", "static"
    )
    assert [len(cascade["outages"]) for cascade in drawn["cascades"]] == [3] * 60
    assert {"time", "branch", "cause"} == next(
        set(c["trips"][0]) for c in drawn["cascades"] if c["trips"]
    )


def test_risk_of_the_saved_plan_confirms_the_mitigation():
    flags = ["--blackout", 0, "--probability", "impedance"]
    plan = as_json(
        "mitigate", "case39", "--raise-ratings", "--model", "sc-dcopf", *flags, "--save", "safer.m"
    )
    assert plan["risk_after_mw"] < plan["risk_before_mw"]
    assert plan["cost_after"] > plan["cost_before"]
    assert {"branch", "rsi_mw", "limit_mw"} <= set(plan["lines"][0])
    risk = as_json("risk", "safer.m", *flags)
    assert risk["risk_mw"] == pytest.approx(plan["risk_after_mw"], rel=1e-9)
    assert {"interval_mw", "contingencies", "with_trips", "blackouts"} <= set(risk)
    assert {"found", "lower", "upper"} <= set(risk["by_order"]["2"])
    before = as_json("risk", "case39", "--raise-ratings", "--model", "sc-dcopf", *flags)
    assert before["risk_mw"] == pytest.approx(plan["risk_before_mw"], rel=1e-9)


def test_study_writes_an_offline_report_in_which_names_stay_text():
    names = ("<script>alert(1)</script>", "=1+1", *"CDEFGHI")
    gf.save_case(gf.load_case("case9").with_buses(name=names), "a&b.m")
    result = as_json("study", "a&b.m", "--rating-scale", 0.8)
    assert set(result) >= MITIGATE
    report = Path(result["report"])
    page = report.read_text()
    assert result["finding"] in page
    assert page.count("<script") == 1
    assert "&lt;script&gt;alert(1)" in page
    assert not re.search(r"""(src|href)=["'](?!data:)|url\(|@import""", page)
    figures = [base64.b64decode(svg).decode() for svg in re.findall(r'base64,([^"]+)', page)]
    assert any("Fall in risk" in svg for svg in figures)
    assert any("Before" in svg and "After" in svg for svg in figures)
    for topic in ("Ratings", "Dispatch", "Simulator", "Probability", "Losses", "Mitigation"):
        assert f"<dt>{topic}</dt>" in page
    assert pd.read_csv(report.with_name("buses.csv"))["name"][1] == "'=1+1"
    stored = json.loads(report.with_name("result.json").read_text())
    assert (stored["format_version"], stored["cost_after"]) == (1, result["cost_after"])
    flow = gf.ac_power_flow(gf.load_case(report.with_name("mitigated.m"))).branches.set_index(
        "branch"
    )
    assert all(
        flow["flow_mva"][line["branch"]] <= line["limit_mw"] + 1e-2 for line in result["lines"]
    )


@pytest.mark.slow
def test_studies_never_overwrite_each_other():
    flags = ["study", "case9", "--model", "sc-dcopf"]
    assert as_json(*flags)["report"] != as_json(*flags, "--demand", 0.9)["report"]
    assert as_json(*flags, "--demand", 9, "--out", "o", status=3)["report"] is None
    assert as_json(*flags, "--out", "o") == as_json(*flags, "--out", "o")
    assert "differs in lines" in gridfall(*flags, "--out", "o", "--lines", 2).stderr


@pytest.mark.slow
def test_the_default_study():
    result = as_json("study")
    assert (result["secure"], result["before"]["dispatch"]["outages_checked"]) == (True, 173)
    assert result["before"]["risk"]["contingencies"] == 29_890
    assert result["risk_after_mw"] < result["risk_before_mw"]
    assert "140%" in Path(result["report"]).read_text()


def test_a_risk_report_has_the_sections_of_a_chemistry_search():
    flags = (
        "--raise-ratings --method chemistry --trials 600 --blackout 0.2 --rho 0.1 --out o".split()
    )
    page = Path(as_json("risk", "case30", *flags)["report"]).read_text()
    for heading in (
        "under correlated outages",
        "share of N-3",
        "Sets found against trials",
        "share of the risk",
    ):
        assert heading in page
    assert len(pd.read_csv("o/correlation.csv")) == 16


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("info nowhere/grid.m", "nowhere/grid.m: no such file"),
        ("cascade case9 --outage 1,99", "no branch 99"),
        ("cascade case9 --outage 1,x", "'x' is not a branch number"),
        ("cascade case9 --outages none.csv", "cannot read none.csv"),
        ("cascade case9", "give one of --outage"),
        ("risk case9 --margin 0.2", "--margin belongs to a dispatch"),
        ("risk case9 --blackout 5", "--blackout must be from 0 to 1"),
        ("risk case9 -k 10", "only 9 branches"),
        ("info case9 --demand -1", "--demand must be a number above 0"),
        ("info case9 --rating-scale nan", "--rating-scale must be"),
        ("info case9 --upgrade 1,two", "--upgrade: '1,two' is not a list"),
        ("dispatch case9 --save out.txt", "must end in .m"),
        ("dispatch case9 --export m.lp", "needs .nl"),
        ("dispatch case9 --model best", "'best' is not one of"),
        ("mitigate case9 --model proportional", "takes no flow limits"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(arguments, message):
    result = gridfall(*arguments.split(), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    "command",
    ["dispatch", "dispatch --margin 0.2", "risk", "cascade --outage 1", "mitigate", "study"],
)
def test_an_impossible_demand_exits_with_3(command):
    arguments = [*command.split(), "case9", "--demand", 10]
    assert as_json(*arguments, status=3)["status"] == "infeasible"
    assert "820.0 MW" in gridfall(*arguments).stderr


def test_no_secure_dispatch_exits_with_3_and_lists_what_remains():
    result = as_json("dispatch", "case9", "--model", "sc-dcopf", "--rating-scale", 0.4, status=3)
    assert (result["status"], result["secure"]) == ("insecure", False)
    worst = result["violations"][0]
    assert (worst["value"], worst["bound"], worst["excess"]) == pytest.approx((125, 60, 65))


def test_an_exhaustive_n4_says_how_many_sets_and_what_to_use_before_any_dispatch():
    result = gridfall("mitigate", "case2383wp", "--method", "exhaustive", "-k", 4)
    assert result.exit_code == 2
    assert f"{math.comb(2896, 4):,} sets" in result.stderr
    assert "use the method sample or chemistry" in result.stderr


def test_the_doctor_tries_each_back_end_and_names_a_broken_one(monkeypatch):
    from gridfall.solvers.backends import solver

    report = as_json("doctor")
    assert (report["ok"], report["versions"]["pandas"]) == (True, pd.__version__)
    monkeypatch.setattr(solver, "solve_highs", lambda *_: 1 / 0)
    statuses = [each["status"] for each in as_json("doctor", status=1)["back_ends"]]
    assert statuses[:3] == ["failed", "failed", "ok"]


@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(28, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_earlier_results_whole(fault, status, monkeypatch):
    flags = ["risk", "case9", "--method", "sample", "--out", "o", "--samples"]
    as_json(*flags, 500)
    before = {path: path.read_bytes() for path in Path("o").rglob("*.*")}

    def fail(_):
        raise fault

    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", fail)
        assert gridfall(*flags, 1000).exit_code == status
    assert before == {path: path.read_bytes() for path in Path("o").rglob("*.*")}
    assert as_json(*flags, 1000)["contingencies"] == 1000


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from gridfall.arrays import kernel

    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert kernel(lambda x: 2 * x)(21) == 42


def test_help_imports_nothing_heavy():
    code = "import sys, gridfall.cli.main; print({'numpy', 'pandas', 'pyomo'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "--raise-ratings" in gridfall("study", "--help").stdout
