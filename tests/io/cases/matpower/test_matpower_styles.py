"""MATPOWER files as people write them by hand."""

import pytest
from pypower.api import case9

import gridfall as gf

HEAD = "function mpc = two\n"
BODY = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 60 10 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 30 0 100 -100 1 100 1 200 0; 1 30 0 100 -100 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];
"""


def load(tmp_path, before="", after="", body=BODY):
    (tmp_path / "two.m").write_text(f"{HEAD}{before}\n{body}{after}\n")
    return gf.load_case(tmp_path / "two.m")


@pytest.mark.parametrize(
    "code",
    [
        "clearvars; clc; close all",
        "tic; addpath('cases'); rng(1); global scale",
        "more off\npkg load optim",
        "Copyright 2010 A. Planner",
        "// from the planning model",
        "do = 3;",
    ],
)
def test_code_before_the_data_that_cannot_change_it(tmp_path, code):
    grid = load(tmp_path, before=code)
    assert (grid.load_mw, grid.warnings) == (60, ())


@pytest.mark.parametrize(
    "code",
    [
        "runpf(mpc)",
        "result = runopf(mpc); printpf(result); result",
        "save('two.mat', 'mpc'); save two mpc",
        "figure; plot(mpc.bus(:, 3)); hold on; title('load mpc = 1')",
        "assert(size(mpc.bus, 1) == 2);",
        "mpc\nmpc.bus",
        "clear x y",
        "x = [1 2]; x(x == 1) = 3;",
        "];\n-----",
        "x = [1 2]'; % it's (transposed",
        "try\n  disp(1)\ncatch problem\nend",
        "if nargout == 0, runpf(mpc), else disp('ok'), end",
        "for k = 1:2\n  fprintf('%d', mpc.bus(k, 1));\nend",
        "mpc.dcline = {};",
        "%{\n%{\ninner\n%}\nmpc.bus(:, 3) = 0;\n%}",
        "#{\nmpc.bus(:, 3) = 0;\n#}",
    ],
)
def test_code_after_the_data_that_cannot_change_it(tmp_path, code):
    grid = load(tmp_path, after=code)
    assert (grid.load_mw, grid.warnings) == (60, ())


@pytest.mark.parametrize(
    "code",
    [
        "load winter.mat",
        "run('winter.m')",
        "winter()",
        "disp(evalc('mpc.baseMVA = 1'))",
        "clear mpc",
        "clear",
        "2 1 0 0.1 0 100 0 0 0 0 1;",
        "mpc.dcline [1 2 1]",
        "mpc.baseMVA++",
        "mpc.bus(mpc.bus(:, 1) == 2, 3) = 0;",
        "if winter, mpc.bus(:, 3) = 0; end",
        "if winter mpc.bus(:, 3) = 0; end",
        "if winter, disp(1), else mpc.bus(:, 3) = 0; end",
        "try mpc.bus(:, 3) = 0; end",
        "if winter, if cold, end, mpc.bus(:, 3) = 0; end",
        "if winter, return, end, mpc.bus(:, 3) = 0;",
        "k = 1; if winter, k = 2; end, mpc.bus(:, 3) = k;",
        "k = 1; for k = 1:2, end, mpc.bus(:, 3) = k;",
    ],
)
def test_code_that_may_change_the_data_is_refused(tmp_path, code):
    with pytest.raises(gf.InputError, match="line 8 changes the data in code"):
        load(tmp_path, after=code)


def test_arithmetic_is_followed_again_after_a_block(tmp_path):
    code = "if verbose, disp(1), end\nmpc.bus(:, 3) = mpc.bus(:, 3) * 2;"
    assert load(tmp_path, after=code).load_mw == 120


@pytest.mark.parametrize("written", ["0100", "'100'", "[\n100;\n]", "1D2"])
def test_spellings_of_the_base(tmp_path, written):
    assert load(tmp_path, body=BODY.replace("= 100;", f"= {written};")).base_mva == 100


@pytest.mark.parametrize(
    "code",
    [
        "mpc.genfuel = {'coal', 'wind'};",
        "mpc.genfuel = {'coal', 'wind'}'; % it's a column",
        "mpc.genfuel = {'coal'; 'ng'}; mpc.genfuel{2} = 'wind';",
    ],
)
def test_ways_to_list_fuels(tmp_path, code):
    assert load(tmp_path, after=code).generators.fuel == ("coal", "wind")


@pytest.mark.parametrize(
    "code",
    [
        "mpc.genfuel = {'coal'};",
        "mpc.genfuel = repmat({'coal'}, 2, 1);",
        "mpc.genfuel = {'coal'; 'ng'}; mpc.genfuel(:) = {'wind'};",
    ],
)
def test_fuels_that_cannot_be_used_are_named(tmp_path, code):
    grid = load(tmp_path, after=code)
    assert grid.generators.fuel == ()
    assert grid.warnings[0].startswith("mpc.genfuel is not used")


@pytest.mark.parametrize("rest", [" = 0.05", " = [5 5]", ".up = [1 2 3]", " = true"])
@pytest.mark.parametrize("field", ["regulation", "embedded"])
def test_an_authors_own_field_may_have_the_name_of_one_of_ours(tmp_path, field, rest):
    grid = load(tmp_path, after=f"mpc.{field}{rest};")
    assert grid.warnings[0].startswith(f"mpc.{field} is not modelled")
    assert (grid.embedded_mva, grid.generators.regulated_bus) == (None, None)


def test_so_may_a_field_of_a_struct():
    grid = gf.load_case(case9() | {"regulation": {"up": [1, 2]}})
    assert grid.warnings[0].startswith("mpc.regulation is not modelled")
