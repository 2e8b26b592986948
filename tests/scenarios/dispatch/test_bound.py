"""The lower bound is below every dispatch that it speaks of, and says what it is a bound on."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

from gridfall import DispatchOptions, dispatch, load_case
from gridfall.grid.costs import PolynomialCost
from gridfall.models import ac_opf
from gridfall.solvers.relaxation import bound

from support import cli
from support.grids import binding_grid, seeds
from support.odd_grids import ac_grid, odd_grid, with_long_ring

UNITS = [(1, 0, 500, 10), (2, 0, 200, 30)]
LINES = [(1, 2, 0.01 + 0.05j, 100)] * 2


def bounded(grid, model="sc-acopf", **options):
    return dispatch(grid, DispatchOptions(model=model, bound=True, **options))


def pocket():
    """Bus 2 could import all its load, but a secure dispatch imports only what one line carries."""
    return ac_grid({1: 0, 2: 150 + 20j}, UNITS, LINES)


def test_there_is_none_unless_it_is_asked_for():
    result = dispatch(pocket(), DispatchOptions(model="dcopf"))
    assert (result.lower_bound, result.gap, result.bound_note) == (None, None, "")
    assert result.summary()["lower_bound"] is result.summary()["gap"] is None


def test_the_binding_outages_close_the_gap_of_a_pocket():
    plain, secure = bounded(pocket(), "acopf"), bounded(pocket())
    assert 0 <= plain.gap < 1e-4
    assert secure.cost > 1.5 * plain.cost
    assert 0 <= secure.gap < 0.01
    assert secure.gap == pytest.approx(1 - secure.lower_bound / secure.cost)
    assert "binding outage" in secure.bound_note


def test_past_the_size_limit_a_neighbourhood_stands_for_an_outage(monkeypatch):
    monkeypatch.setattr(bound, "_AC_BUSES", 10)
    monkeypatch.setattr(bound, "_LEAST_BUSES", 10)
    grid = with_long_ring({1: 0, 2: 150 + 20j}, UNITS, LINES, 20)
    result = bounded(grid, contingencies=["1"])
    assert 0 <= result.gap < 0.01
    assert "up to 10 buses" in result.bound_note


def test_an_outage_that_the_dispatch_does_not_survive_is_left_out():
    grid = ac_grid({1: 0, 2: 150}, [(1, 0, 500, 10), (2, 0, 30, 30)], LINES)
    for model in ("sc-acopf", "sc-dcopf"):
        result = bounded(grid, model)
        assert not result.secure
        assert result.lower_bound == pytest.approx(bounded(grid, model[3:]).cost, rel=1e-4)


def test_a_skipped_outage_is_left_out_and_the_others_stay_in():
    loads = {1: 0, 2: 150 + 20j, 3: 120}
    grid = ac_grid(loads, UNITS, LINES + [(1, 3, 0.01 + 0.05j, 100)] * 2)
    for model in ("sc-acopf", "sc-dcopf"):
        result = bounded(grid, model, skip_unsecurable=True)
        assert sorted(result.unsecurable["outage"]) == ["3", "4"]
        assert 0 <= result.gap < 0.01
        assert "survives the outages that this one does" in result.bound_note


def test_where_overloads_have_a_price_it_is_that_of_the_intact_grid():
    result = bounded(pocket(), violation_price=1000)
    assert result.lower_bound == pytest.approx(bounded(pocket(), "acopf").lower_bound)


def test_a_dc_optimum_is_its_own_bound_only_if_its_costs_are_convex():
    result = bounded(pocket(), "sc-dcopf")
    assert (result.lower_bound, result.gap) == (result.cost, 0)
    costs = PolynomialCost((10, 0)), PolynomialCost((-0.05, 40, 0))
    result = bounded(pocket().with_generators(cost=costs), "sc-dcopf")
    assert result.lower_bound == pytest.approx(100 * 10 + 50 * 30, rel=1e-5)  # by the chord
    assert result.cost == pytest.approx(100 * 10 + 50 * 37.5)


def test_it_says_why_there_is_none():
    grid, options = load_case("case9"), DispatchOptions(model="acopf", bound=True)
    too_much = grid.with_buses(load_mw=10 * grid.buses.load_mw)
    for result, reason in [
        (dispatch(grid, options, model=ac_opf(grid)), "model of your own"),
        (dispatch(too_much, options), "no dispatch was found"),
        (bounded(grid, "proportional"), "proportional"),
    ]:
        assert result.lower_bound is result.gap is None
        assert reason in result.bound_note


def test_with_a_margin_it_is_for_the_chosen_units():
    result = bounded(load_case("case9"), "acopf", margin=0.5)
    assert 0 <= result.gap < 1e-3
    assert "chosen units" in result.bound_note


def test_a_dispatch_that_costs_nothing_has_no_gap():
    free = pocket().with_generators(cost=(PolynomialCost((0.0,)),) * 2)
    result = bounded(free, "acopf")
    assert result.gap is None
    assert -1e-4 < result.lower_bound <= 0


def test_the_command_prints_it_and_the_report_has_it(tmp_path):
    result = cli.gridfall("dispatch", "case5", "--model", "acopf", "--bound", "--out", tmp_path)
    assert "Lower bound: 14,999." in result.stdout
    assert "gap of 14.5" in (tmp_path / "report.html").read_text("utf-8")


def test_a_sweep_and_a_mitigation_pass_it_on():
    flags = "case9", "--model", "sc-dcopf", "--bound", "--probability", "impedance"
    (point,) = cli.as_json("sweep", *flags, "--demand", 1)["points"]
    assert (point["lower_bound"], point["gap"]) == (point["cost"], 0)
    plan = cli.as_json("mitigate", *flags)
    assert (plan["lower_bound"], plan["gap"]) == (plan["cost_before"], 0)


@pytest.mark.slow
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seeds)
def test_it_is_below_the_cost_under_every_rule_after_an_outage(seed):
    grid = odd_grid(seed) if seed % 3 == 0 else binding_grid(seed)
    rng = np.random.default_rng(seed)
    result = bounded(
        grid,
        generator_outages=bool(rng.integers(2)),
        corrective=float(rng.choice([0, 0.05])),
        switched_shunts=bool(rng.integers(2)),
        tap_range=float(rng.choice([0, 0.05])),
        max_iterations=15,
    )
    assume(result.is_feasible)
    assert 0.5 * result.cost < result.lower_bound <= result.cost
