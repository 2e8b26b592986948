"""Outages that no dispatch survives, conflicts between outages, and the flags for them."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.grid.topology import meshed_branches
from gridfall.models import sc_dc_opf
from gridfall.solvers.benders import sorting

from support import peers
from support.cli import as_json, gridfall
from support.grids import random_grid, seeds, tiny

MODELS = pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])


def solve(grid, model="sc-acopf", **options):
    return gf.dispatch(grid, gf.DispatchOptions(model=model, **options))


def pocket():
    """80 MW at bus 2 secures lines 1 and 2. Lines 3 and 4 feed 150 MW, with 20 MW of its own."""
    units = [(1, 0, 0, 500, 10), (2, 0, 0, 300, 30), (3, 0, 0, 20, 500)]
    lines = [(1, 2, 0.01, 100)] * 2 + [(2, 3, 0.01, 100)] * 2
    return tiny({1: 0, 2: 30, 3: 150}, units, lines)


@MODELS
def test_a_load_pocket_is_proven_with_the_load_to_shed(model):
    result = solve(pocket(), model)
    listed = result.unsecurable.sort_values("outage")
    assert (result.status, result.secure) == ("insecure", False)
    assert listed["outage"].tolist() == ["3", "4"]
    assert listed["proven"].all()
    assert listed["shed_mw"].to_numpy() == pytest.approx(150 - 20 - 100, abs=0.1)
    assert result.generators["output_mw"].tolist() == pytest.approx([100, 60, 20], abs=0.1)
    assert result.plain_cost == pytest.approx(1800, abs=0.01)


@MODELS
@pytest.mark.parametrize("algorithm", ["benders", "extensive"])
def test_skipping_gives_the_cheapest_dispatch_for_the_rest(model, algorithm):
    result = solve(pocket(), model, skip_unsecurable=True, algorithm=algorithm)
    assert (result.status, result.secure, result.outages_checked) == ("optimal", True, 2)
    assert sorted(result.unsecurable["outage"]) == ["3", "4"]
    assert result.generators["output_mw"].tolist() == pytest.approx([100, 80, 0], abs=0.1)
    assert "2 outages are left out" in result.message
    assert peers.worst_after_outages(result.grid, [0, 1])[0] <= 1.0001


@MODELS
def test_a_secure_grid_has_nothing_to_skip(model):
    grid = pocket().with_buses(load_mw=np.array([0, 90.0, 90]))
    result = solve(grid, model, skip_unsecurable=True)
    assert (result.secure, result.outages_checked, len(result.unsecurable)) == (True, 4, 0)
    assert result.summary()["unsecurable"] == []
    assert result.cost == pytest.approx(solve(grid, model).cost)


@MODELS
@pytest.mark.parametrize(
    ("price", "outputs"), [(5, [180, 0, 0]), (50, [100, 80, 0]), (300, [100, 60, 20])]
)
def test_an_overload_is_relieved_only_up_to_its_price(model, price, outputs):
    # A MW from unit 2 costs 20 $/h more and one from unit 3 470, and each removes two of overload.
    result = solve(pocket(), model, violation_price=price)
    assert result.generators["output_mw"].tolist() == pytest.approx(outputs, abs=0.1)
    assert (result.status, sorted(result.unsecurable["outage"])) == ("insecure", ["3", "4"])


@pytest.mark.parametrize("algorithm", ["benders", "extensive"])
def test_a_price_applies_to_the_outages_that_are_kept(algorithm):
    options = {"skip_unsecurable": True, "algorithm": algorithm}
    dear = solve(pocket(), "sc-dcopf", violation_price=300, **options)
    assert (dear.secure, dear.cost) == (True, pytest.approx(3400))
    cheap = solve(pocket(), "sc-dcopf", violation_price=5, **options)
    assert (sorted(cheap.violations["outage"]), cheap.cost) == (["1", "2"], pytest.approx(1800))
    assert "a higher --violation-price" in cheap.advice


def tight_grid(seed):
    grid = random_grid(seed, buses=6)
    share = np.random.default_rng(seed).uniform(0.6, 1.1, len(grid.branches))
    return grid.with_branches(
        normal_mva=3 * grid.emergency_mva, rate_b_mva=share * grid.emergency_mva
    )


@settings(max_examples=6)
@given(seeds)
def test_a_priced_dispatch_equals_the_priced_extensive_model(seed):
    grid, price = tight_grid(seed), 3.0 * (1 + seed % 7)
    model = sc_dc_opf(grid, violation_price=price)
    assert gf.solve_model(model).is_optimal
    result = solve(grid, "sc-dcopf", violation_price=price)
    total = result.cost + price * result.violations["excess"].sum()
    assert total == pytest.approx(model.objective(), rel=1e-5)


def rivals():
    """Outage 1 needs 80 MW or more of unit 2. Outages 3, 4 and 5 each need 60 MW or less."""
    units = [(1, 0, 0, 400, 10), (3, 0, 0, 200, 30)]
    lines = [(1, 2, 0.01, 400), (1, 2, 0.01, 100), *[(3, 2, 0.01, 30)] * 3]
    grid = tiny({1: 0, 2: 180, 3: 0}, units, lines)
    return grid.with_branches(normal_mva=np.full(5, 400.0))


@MODELS
def test_of_a_conflict_the_fewest_are_given_up_and_the_rivals_named(model):
    result = solve(rivals(), model, skip_unsecurable=True)
    (listed,) = result.summary()["unsecurable"]
    assert (listed["outage"], listed["proven"], listed["reason"]) == ("1", False, "conflict")
    assert listed["conflicts_with"] and set(listed["conflicts_with"]) <= {"3", "4", "5"}
    assert listed["shed_mw"] == 0
    assert (result.secure, result.cost) == (True, pytest.approx(1800, abs=0.1))
    assert "Securing outage 1 conflicts with" in result.message


def test_too_many_to_try_singly_are_sorted_by_reweighting(monkeypatch):
    monkeypatch.setattr(sorting, "_WORK_OF_HIGHS", (0, 0))
    result = solve(rivals(), "sc-dcopf", skip_unsecurable=True)
    assert result.unsecurable[["outage", "reason"]].to_numpy().tolist() == [["1", "not secured"]]


def can_secure(grid, outages):
    """Whether an LP over PYPOWER's flows has a point that survives all of these."""
    units, rows, most = grid.generators, [], []
    running = np.flatnonzero(units.in_service)
    for outage in (None, *outages):
        offset, slopes = flows_by_pypower(grid, outage)
        rating = grid.branches.normal_mva if outage is None else grid.emergency_mva
        rows += [slopes, -slopes]
        most += [rating - offset, rating + offset]
    limits = list(zip(units.min_mw[running], units.max_mw[running], strict=True))
    total = np.ones((1, len(running))), [grid.dc_demand_mw.sum()]
    found = linprog(0 * running, np.vstack(rows), np.concatenate(most), *total, bounds=limits)
    return found.status == 0


def flows_by_pypower(grid, outage, known={}):  # noqa: B006
    """The flows with no output, and their slopes to each running unit's."""
    if (grid, outage) not in known:
        case = peers.of(grid if outage is None else Contingency((outage,)).applied_to(grid))
        flows = []
        for unit in (None, *np.flatnonzero(grid.generators.in_service)):
            case["gen"][:, 1] = np.arange(len(case["gen"])) == unit
            flows.append(peers.dc_flow(case)["branch"][:, 13])
        known[grid, outage] = flows[0], (np.array(flows[1:]) - flows[0]).T
    return known[grid, outage]


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds)
def test_in_dc_no_fewer_outages_could_be_given_up(seed):
    grid = tight_grid(seed)
    outages = meshed_branches(grid).tolist()
    result = solve(grid, "sc-dcopf", skip_unsecurable=True)
    listed = result.unsecurable
    given_up = {int(name) - 1 for name in listed["outage"]}
    hopeless = {outage for outage in outages if not can_secure(grid, [outage])}
    assert result.secure
    assert {int(name) - 1 for name in listed["outage"][listed["proven"]]} == hopeless
    others = [outage for outage in outages if outage not in hopeless]
    if given_up != hopeless:
        more = combinations(others, len(outages) - len(given_up) + 1)
        assert not any(can_secure(grid, kept) for kept in more)
    for name, names in zip(listed["outage"], listed["conflicts_with"], strict=True):
        if names:
            assert not can_secure(grid, [int(each) - 1 for each in [name, *names.split("; ")]])


def test_a_model_of_ones_own_is_sorted_but_nothing_is_proven_of_it():
    grid = pocket()
    options = gf.DispatchOptions(model="sc-dcopf", skip_unsecurable=True)
    result = gf.dispatch(grid, options, model=gf.models.dc_opf(grid))
    assert result.secure
    assert result.unsecurable["reason"].tolist() == ["fails alone"] * 2


def test_a_mitigation_leaves_out_what_its_dispatch_did():
    before = solve(pocket(), "sc-dcopf", skip_unsecurable=True)
    plan = gf.mitigate(before, gf.MitigationOptions(budget=3))
    assert plan.helped
    assert (plan.after.secure, sorted(plan.after.unsecurable["outage"])) == (True, ["3", "4"])


def test_an_insecure_command_ends_with_the_flags_that_help_and_they_do(tmp_path):
    gf.save_case(pocket(), tmp_path / "pocket.m")
    command = "dispatch", tmp_path / "pocket.m", "--model", "sc-dcopf"
    insecure = gridfall(*command)
    error = insecure.stderr
    assert insecure.exit_code == 3
    assert "--skip-unsecurable secures the other 2 for 1,600.00 $/h (88.9%)" in error
    assert "--upgrade 3,4" in error or "--upgrade 4,3" in error
    assert error.rstrip().endswith("11,000.00 $/h (611%) over the plain OPF's 1,800.00 $/h.")
    assert as_json(*command, "--skip-unsecurable")["cost"] == pytest.approx(3400)
    assert as_json(*command, "--upgrade", "3,4")["secure"]


def test_the_advice_names_only_flags_that_fit_the_case():
    assert "--corrective" in solve(rivals(), "sc-dcopf").advice
    assert solve(rivals(), "sc-dcopf", corrective=0.2).secure
    plain = solve(pocket(), "sc-dcopf").advice
    assert not any(flag in plain for flag in ("--corrective", "--margin", "--switched-shunts"))
    idle = pocket().with_generators(in_service=np.array([True, True, False]))
    assert "--margin" in solve(idle, "sc-dcopf").advice
    assert "--max-iterations" in solve(pocket(), "sc-dcopf", max_iterations=1).advice


def test_an_infeasible_dispatch_has_advice_too():
    grid = pocket().with_branches(normal_mva=np.array([100.0, 100, 50, 50]))
    result = solve(grid, "dcopf")
    assert result.status == "infeasible"
    assert "--upgrade" in result.advice and result.message.endswith(result.advice)


def test_no_unit_is_started_for_an_outage_that_is_skipped():
    grid = pocket().with_generators(min_mw=np.array([0, 0, 10.0]))
    options = {"margin": 0.1, "margin_floor": True}
    assert solve(grid, "sc-dcopf", **options).generators["running"].all()
    result = solve(grid, "sc-dcopf", skip_unsecurable=True, **options)
    assert (result.secure, result.cost) == (True, pytest.approx(3400))
    assert result.unsecurable["proven"].tolist() == [True, True]
