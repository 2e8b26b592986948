import numpy as np
import pytest
from hypothesis import given

from gridfall import InputError, dc_power_flow, load_case, save_case
from gridfall.io.cases.matrices import to_matrices
from gridfall.io.store.format_1 import grid_digest

from support import peers
from support.grids import random_grid, seeds

CASE = """function mpc = three
% Müller's grid: mpc.bus(1, 3) = 99;
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    70 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    5 1 60 10 0 0 1 1 0 230 1 1.1 0.9;
    31 1 30 5 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    70 90 0 100 -100 1 100 1 200 0;
];
mpc.branch = [
    70 5 0 0.1 0 100 0 0 0 0 1 -360 360;
    5 31 0 0.2 0 0 0 0 0 0 1 -360 360;
    70 31 0 0.3 0 100 120 0 0 0 0 -360 360;
];
mpc.gencost = [
    1 0 0 3 0 0 100 1000 200 3000;
];
mpc.bus_name = { 'Zürich; 50% ''A'''; 'B'; 'C' };
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "three.m"
    path.write_bytes(text.encode(encoding))
    return load_case(path)


def test_a_small_case_reads_as_written(tmp_path):
    grid = load(tmp_path, CASE)
    assert list(grid.buses.number) == [70, 5, 31]
    assert grid.buses.name[0] == "Zürich; 50% 'A'"
    assert grid.emergency_mva == pytest.approx([110, np.inf, 120])
    assert [grid.generators.cost[0](mw) for mw in (50, 150, 250)] == [500, 2000, 4000]
    assert list(dc_power_flow(grid).branches["from_mw"]) == pytest.approx([90, 30, 0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending_gives_the_same_grid(tmp_path, encoding, ending):
    expected, grid = load(tmp_path, CASE), load(tmp_path, CASE.replace("\n", ending), encoding)
    assert (grid_digest(grid), grid.buses.name) == (grid_digest(expected), expected.buses.name)


def test_another_variable_name_block_comments_and_no_angle_limits(tmp_path):
    text = CASE.replace("mpc", "net").replace(" -360 360", "") + "%{\nnet.baseMVA = 1;\n%}\n"
    assert grid_digest(load(tmp_path, text)) == grid_digest(load(tmp_path, CASE))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 0.2 0", "0 abc 0", r"line 15 \(mpc.branch, row 2\): 'abc' is not a number"),
        ("0 0.2 0", "0 NaN 0", "mpc.branch, row 2: x is nan"),
        ("5 31 0", "5 32 0", "branch 2 references unknown bus 32"),
        ("5 31 0", "5 5 0", "branch 2: both ends"),
        ("1 200 0;", "1 200 300;", "generator 1: Pmin is above Pmax"),
        ("100 1000 200", "100 1000 90", "gencost, row 1: the points must rise"),
        ("mpc.gencost", "mpc.bus(2, 3) = 1;\nmpc.gencost", "line 18 changes the data in code"),
        (
            "mpc.gencost",
            "mpc = scale_load(2, mpc);\nmpc.gencost",
            "line 18 changes the data in code",
        ),
        ("mpc.gencost", "mpc.bus = mpc.bus * 2;\nmpc.gencost", "line 18 changes the data in code"),
        ("];\nmpc.gen =", "] / 1000;\nmpc.gen =", "line 9 changes the data in code"),
        ("mpc.gencost", "if on\nmpc.baseMVA = 1;\nend\nmpc.gencost", "line 18 changes the data"),
        ("1 200 0;", "1 -Inf 0;", "Pmax is -inf"),
        ("mpc.bus =", "mpc.nodes =", "not a MATPOWER case"),
        ("mpc.version", "% Gridfall case format 2\nmpc.version", "newer Gridfall"),
        (CASE[CASE.index("0 0.3 0") :], "", "branch"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"three\.m.*{message}"):
        load(tmp_path, CASE.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("31 1 30", "31 4 30", "bus 31: isolated"),
        ("0 0 0 0 0 0 1 -360", "0 0 0 0 0 0 0 -360", "bus 31: no unit runs"),
        ("0 0.2 0", "0 0 0", "branch 2: zero reactance"),
        ("70 3 0", "70 2 0", "largest plant is the reference"),
        ("200 3000", "200 1500", "not convex"),
        ("mpc.gencost", "mpc.reserves", "mpc.reserves is not modelled"),
    ],
)
def test_an_oddity_is_a_warning_and_the_flow_still_solves(tmp_path, old, new, warning):
    grid = load(tmp_path, CASE.replace(old, new))
    assert any(warning in text for text in grid.warnings)
    assert dc_power_flow(grid).branches["from_mw"][0] in (pytest.approx(60), pytest.approx(90))


@pytest.mark.parametrize("name", ["ACTIVSg200", "activsg200", "case_ACTIVSg200", "CASEactivsg200"])
def test_names_in_any_spelling(name):
    assert len(load_case(name).buses) == 200


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean case_ACTIVSg200"):
        load_case("ACTIVS200")


@pytest.mark.parametrize("name", ["case300", "case30pwl", "ACTIVSg200", "RTS_GMLC"])
def test_the_matrices_are_the_files(name):
    ours, theirs = to_matrices(load_case(name)), peers.named(name)
    assert np.array_equal(ours.bus, theirs["bus"][:, :13])
    assert np.array_equal(ours.gen, theirs["gen"][:, :21])
    same = [0, 1, 2, 3, 4, 5, 8, 9, 10]
    assert np.array_equal(ours.branch[:, same], theirs["branch"][:, same])
    assert np.array_equal(ours.gencost, theirs["gencost"])


@given(seeds)
def test_a_saved_case_reads_back_to_the_last_digit(tmp_path, seed):
    grid = random_grid(seed)
    save_case(grid, tmp_path / "7 saved.m")
    assert grid_digest(load_case(tmp_path / "7 saved.m")) == grid_digest(grid)


def test_names_fuels_and_dc_lines_survive_saving(tmp_path):
    grid = load_case("RTS_GMLC")
    save_case(grid, tmp_path / "rts.m")
    again = load_case(tmp_path / "rts.m")
    assert grid_digest(again) == grid_digest(grid)
    assert (again.buses.name, again.generators.fuel) == (grid.buses.name, grid.generators.fuel)
    assert len(again.dc_lines) == 1
