"""A solver's options are taken however they are written, and none is dropped unsaid."""

import pytest

import gridfall as gf
from gridfall.solvers.backends import ipopt_options
from gridfall.solvers.backends.highs import spelled_for_highs


def solve(**options):
    return gf.dispatch(gf.load_case("case5"), gf.DispatchOptions(model="dcopf", **options))


def test_highs_takes_switches_and_whole_numbers_however_they_are_written(capfd):
    written = {"presolve": False, "output_flag": 0, "simplex_iteration_limit": 1e3, "threads": 1}
    meant = {"presolve": "off", "output_flag": "off", "simplex_iteration_limit": 1000, "threads": 1}
    assert spelled_for_highs(written) == (meant, [])
    assert solve(solver_options=written).status == "optimal"
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("value", [True, "true", "on", "yes", 1])
def test_ipopt_takes_a_switch_however_it_is_written(value):
    name = "honor_original_bounds"
    assert ipopt_options.checked("casadi", {name: value}) == {name: "yes"}


@pytest.mark.parametrize("options", [{"tol": 1}, {"time_limit": [1]}, {"threads": 1.5}])
def test_an_option_that_highs_refuses_is_bad_input(options):
    with pytest.raises(gf.InputError, match=r"does not take the option.*is linear"):
        solve(solver_options=options)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_highs_by_name_takes_threads_again_and_says_what_it_leaves_out(solver, caplog):
    for threads in (2, 3):
        result = solve(solver=solver, solver_options={"threads": threads, "colour": "red"})
        assert result.status == "optimal"
    assert "colour='red'" in caplog.text
