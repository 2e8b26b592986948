"""Every result that rests on skipped outages says so, and the advised price saves money."""

import re
from pathlib import Path

import pytest

import gridfall as gf

from support.cli import as_json
from support.grids import tiny

DC = "pocket.m", "--model", "sc-dcopf", "--workers", 1
SKIPPING = *DC, "--skip-unsecurable"


@pytest.fixture(autouse=True)
def pocket(tmp_path, monkeypatch):
    """No dispatch survives the loss of line 3 or 4, which feed 150 MW."""
    monkeypatch.chdir(tmp_path)
    units = [(1, 0, 0, 500, 10), (2, 0, 0, 300, 30), (3, 0, 0, 20, 500)]
    lines = [(1, 2, 0.01, 100)] * 2 + [(2, 3, 0.01, 100)] * 2
    grid = tiny({1: 0, 2: 30, 3: 150}, units, lines)
    gf.save_case(grid, "pocket.m")
    return grid


def test_a_mitigation_and_its_report_name_what_is_left_out():
    found = as_json("mitigate", *SKIPPING, "--out", "out")
    assert sorted(row["outage"] for row in found["unsecurable"]) == ["3", "4"]
    assert "does not cover outages 3 and 4" in found["finding"]
    assert "2 left out as unsecurable" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_plan_counts_the_hours_that_leave_outages_out():
    Path("load.csv").write_text("hour,load\n1,100\n2,180\n")
    found = as_json("plan", *SKIPPING, "--profile", "load.csv")
    assert [len(hour["unsecurable"]) for hour in found["hours"]] == [0, 2]
    assert "left out as unsecurable. That concerns 1 of 2 hours." in found["finding"]


def test_a_sweep_counts_the_points_that_leave_outages_out():
    found = as_json("sweep", *SKIPPING, "--demand", "0.5,1")
    assert "At 1 of 2 points, security does not cover" in found["finding"]


def test_a_comparison_notes_the_scenarios_that_leave_outages_out(pocket):
    options = gf.DispatchOptions(model="sc-dcopf", skip_unsecurable=True)
    light = gf.Scenario(name="light", demand=0.5)
    found = gf.compare_scenarios(pocket, [light], options, run=gf.RunOptions(workers=1))
    assert [note.split(":")[0] for note in found.notes if "left out as" in note] == ["base"]


def test_the_advised_price_lowers_the_cost():
    first = as_json("dispatch", *DC, status=3)
    price = re.search(r"--violation-price (\S+)", first["message"])[1]
    assert as_json("dispatch", *DC, "--violation-price", price, status=3)["cost"] < first["cost"]


def test_the_doctor_tries_clarabel():
    from gridfall.scenarios import doctor

    assert doctor._largest_sum_in_a_cone() == pytest.approx(2**0.5, rel=1e-5)


def test_skipping_is_not_said_to_secure_what_a_price_leaves_broken():
    found = as_json("dispatch", *DC, "--violation-price", 5, status=3)
    assert "--skip-unsecurable with no --violation-price secures" in found["message"]


def test_a_reports_headline_leaves_the_flags_to_the_details():
    as_json("dispatch", *DC, "--out", "out", status=3)
    page = Path("out/report.html").read_text(encoding="utf-8")
    headline, details = page.split("The dispatch costs")[-1].split("<", 1)
    assert "What would help" not in headline
    assert "What would help" in details
