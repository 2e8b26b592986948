"""A solved case checks its own reading."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from pypower.api import case30

import gridfall as gf
from gridfall.io.cases.find import named_cases
from gridfall.powerflow.stored_solution import check_stored_solution

from support import peers
from support.cli import as_json, gridfall
from support.grids import random_grid, seeds


def solved(case, digits=(5, 4)):
    """With PYPOWER's voltages, rounded as a file would have them."""
    bus = peers.ac_flow(case)["bus"]
    case["bus"][:, 7], case["bus"][:, 8] = bus[:, 7].round(digits[0]), bus[:, 8].round(digits[1])
    return case


def warnings_of(grid):
    return [warning for warning in grid.warnings if "do not solve" in warning]


@given(seeds)
def test_a_solution_holds_however_it_is_rounded(seed):
    case = peers.of(random_grid(seed))
    case["branch"][1, 2:4] = 0, (5e-5, 3e-4, 1e-3)[seed % 3]
    grid = gf.load_case(solved(case, (4, 3) if seed % 2 else (6, 5)))
    assert (grid.stored_solution.verdict, warnings_of(grid)) == ("reproduced", [])


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "buses"),
    [
        ("branch", 0, 10, 0, {1, 2}),  # a branch is dropped
        ("branch", 11, 8, 1.05, {6, 10}),  # a tap
        ("branch", 9, 3, 0.06, {6, 8}),  # a reactance
        ("bus", 6, 2, 0, {7}),  # a load
        ("bus", 9, 5, 19, {10}),  # a shunt
        ("gen", 5, 7, 0, {13}),  # a unit
    ],
)
def test_a_misreading_is_the_first_warning_with_its_buses(table, row, column, value, buses):
    case = solved(case30())
    case[table][row, column] = value
    grid = gf.load_case(case)
    worst = {bus for bus, _, _ in grid.stored_solution.worst_buses}
    assert worst and worst <= buses
    assert "do not solve" in grid.warnings[0]
    assert f"bus {min(worst)} (" in grid.warnings[0]


def test_whole_tables_that_are_lost_are_caught():
    case = solved(case30())
    assert warnings_of(gf.load_case(case | {"branch": [], "gen": [], "gencost": []}))
    case["bus"][:, 2:4] = 0
    assert warnings_of(gf.load_case(case))


def test_starts_earn_no_warning():
    flat, from_dc, rough = case30(), case30(), case30()
    from_dc["bus"][:, 8] = peers.dc_flow(case30())["bus"][:, 8]
    rough["bus"][:, 7:9] = np.random.default_rng(0).uniform((0.95, -5), (1.05, 5), (30, 2))
    for case in (flat, from_dc, rough):
        grid = gf.load_case(case)
        assert (grid.stored_solution.verdict, warnings_of(grid)) == ("not solved", [])


def test_the_verdict_is_on_the_file_and_a_saved_change_earns_no_warning(tmp_path):
    grid = gf.load_case("case39", gf.GridOptions(demand=0.8))
    assert grid.stored_solution.verdict == "reproduced"
    assert check_stored_solution(grid).verdict == "not reproduced"
    gf.save_case(grid, tmp_path / "lighter.m")
    assert warnings_of(gf.load_case(tmp_path / "lighter.m")) == []


def test_info_shows_the_verdict(tmp_path):
    assert "voltages solve the case" in gridfall("info", "case39").stdout
    assert as_json("info", "case9")["stored_solution"]["verdict"] == "not solved"
    # MATPOWER's case300 lacks the phase shift that its voltages were solved with.
    found = as_json("info", "case300")
    assert {each["bus"] for each in found["stored_solution"]["worst_buses"]} == {196, 2040}
    assert not any("do not solve" in warning for warning in found["warnings"])
    assert warnings_of(gf.load_case(shutil.copy(named_cases()["300"], tmp_path)))
