"""The statements of a MATPOWER file: each is understood, or refused with its line."""

import numpy as np
import pytest
from pypower.api import case9
from scipy.io import savemat

import gridfall as gf

CASE = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1 60 10 0 0 ...  the rest follows
        1 1 0 230 1 1.1 0.9;
];
mpc.gen = [1, 60, 0, 100, -100, 1, 100, 2, 200, 0];
mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1];
mpc.bus_name = {'A; load 1'; "B's [%"};
"""


def load(tmp_path, text):
    (tmp_path / "two.m").write_text(text)
    return gf.load_case(tmp_path / "two.m")


def test_a_status_of_2_is_on_and_names_are_not_code(tmp_path):
    grid = load(tmp_path, CASE)
    assert list(grid.generators.in_service) == [True]
    assert grid.buses.name == ("A; load 1", "B's [%")


def test_a_dc_line_delivers_pf_less_its_losses(tmp_path):
    row = [1, 2, 1, 50, 50, 0, 0, 1, 1, 0, 100, 0, 0, 0, 0, 1, 0.02]
    savemat(tmp_path / "nine.mat", case9() | {"dcline": [row]})
    for grid in (
        load(tmp_path, f"{CASE}mpc.dcline = {row};"),
        gf.load_case(case9() | {"dcline": [row]}),
        gf.load_case(tmp_path / "nine.mat"),
    ):
        assert list(grid.dc_lines.received_mw) == [48]
        assert grid.warnings[0].startswith("DC line 1: PT is not PF less the losses")


@pytest.mark.parametrize(
    "statement",
    [
        "[mpc.bus, mpc.gen] = scale_load(2, mpc.bus, mpc.gen);",
        "[~, ...\n mpc.gen] = scale_load(2, mpc.bus, mpc.gen);",
        "x = 1, mpc = toggle_dcline(mpc, 'on');",
        "mpc(1).bus(2, 3) = 1;",
        "mpc.('bus')(2, 3) = 1;",
        "mpc.gen(1, :) = [];",
        "mpc.branch(end + 1, :) = mpc.branch(1, :);",
        "mpc.baseMVA *= 2;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * unknown;",
        "k = 2; k = rand(); mpc.bus(:, PD) = k;",
        "k = 2; k += 1; mpc.bus(:, PD) = k;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.bus(:, PD) = 2^3^2;",
        "mpc.bus(:, 14) = 1;",
        "mpc.dcline = more_lines();",
        "raise_the_loads",
        "x = evalc('mpc.bus(2, 3) = 1');",
        "switch season, case 1, mpc.bus(:, PD) = 1; end",
    ],
)
def test_code_that_may_change_the_case_is_refused(tmp_path, statement):
    with pytest.raises(gf.InputError, match="line 11 changes the data in code"):
        load(tmp_path, CASE + statement)


@pytest.mark.parametrize(
    ("statements", "mw"),
    [
        ("define_constants; k = -2^2 + 5.5; mpc.bus(:, [PD QD]) = k .* mpc.bus(:, [3, 4]);", 90),
        ("note = 'x'; total = sum(mpc.bus(:, 3))'; disp(total)\nend", 60),
        ("return\nmpc.bus(:, 3) = 0;", 60),
    ],
)
def test_plain_arithmetic_is_followed_and_idle_code_passed_over(tmp_path, statements, mw):
    assert load(tmp_path, CASE + statements).load_mw == pytest.approx(mw)


def test_a_missing_number_is_refused_and_does_not_shift_the_columns(tmp_path):
    with pytest.raises(gf.InputError, match=r"line 4 \(mpc.bus, row 1\): it has 14 numbers"):
        load(tmp_path, CASE.replace("1 3 0", "1 3 0 0"))


def test_the_struct_that_pandapower_writes_loads():
    case = case9() | {"svc": np.zeros((0, 11)), "tcsc": np.ones((1, 9))}
    case["gen"] = case["gen"].astype(float)
    case["gen"][1, 6] = np.nan
    grid = gf.load_case(case)
    assert (grid.generators.base_mva[1], grid.warnings) == (100, ("mpc.tcsc is not modelled",))
