"""A user's Pyomo model is solved whole, or refused by the name of what is not."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from pyomo import gdp, mpec

import gridfall as gf
from gridfall.models import ac_opf, dc_opf
from gridfall.solvers.backends import branch_and_bound
from gridfall.solvers.backends.solver import Solver

from support.grids import seeds, tiny

DC = gf.DispatchOptions(model="dcopf")
FORMS = pytest.mark.parametrize(("build", "name"), [(dc_opf, "dcopf"), (ac_opf, "acopf")])


def corridor(rating=0):
    """180 MW of load, a unit at 10 $/MWh beyond two lossless lines, and one at 30 beside it."""
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 200, 30)]
    return tiny({1: 0, 2: 180}, units, [(1, 2, 0.02, rating)] * 2)


def solve(grid, model, name="dcopf", **options):
    return gf.dispatch(grid, gf.DispatchOptions(model=name, **options), model=model)


def outputs(result):
    return result.generators["output_mw"].tolist()


@FORMS
@pytest.mark.parametrize("form", ["SOS2", "CC", "INC"])
def test_a_piecewise_cost_that_is_not_convex_is_solved_exactly(build, name, form):
    grid = corridor()
    model = build(grid)
    model.fuel = pyo.Var()
    model.curve = pyo.Piecewise(
        model.fuel,
        model.p[1],
        pw_pts=[0, 1, 2, 4],
        f_rule=[0, 1000, 6000, 6200],
        pw_constr_type="EQ",
        pw_repn=form,
    )
    model.objective.set_value(model.fuel + 3000 * model.p[2])
    result = solve(grid, model, name)
    # The convex envelope would run the first unit at 180 MW, where it truly costs 5,000 $/h.
    assert result.status == "optimal"
    assert outputs(result) == pytest.approx([100, 80], abs=1e-3)
    assert pyo.value(model.objective) == pytest.approx(3400, abs=1e-2)
    assert result.buses["price"].tolist() == pytest.approx([30, 30], abs=1e-3)


@FORMS
def test_an_ordered_set_runs_only_one_unit(build, name):
    grid = corridor()
    model = build(grid)
    model.cap = pyo.Constraint(expr=model.p[1] <= 1.5)
    model.one_unit = pyo.SOSConstraint(var=model.p, sos=1)
    assert outputs(solve(grid, model, name)) == pytest.approx([0, 180], abs=1e-3)


@given(seeds)
def test_ordered_sets_equal_the_best_of_all_their_windows(seed):
    rng = np.random.default_rng(seed)
    level, is_quadratic = 1 + seed % 3, seed % 4 == 0
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(5), bounds=(-1, 2)), pyo.Var(range(4), bounds=(0, None))
    everything = [*m.x.values(), *m.y.values()]
    m.rows = pyo.Constraint(
        range(4), rule=lambda *_: sum(rng.uniform(0.1, 1) * v for v in everything) <= 3
    )
    m.objective = pyo.Objective(
        expr=sum(rng.normal() * v + (0.3 * v**2 if is_quadratic else 0) for v in everything)
    )
    values = []
    for first_x, first_y in product(range(6 - level), range(5 - level)):
        for variables, first in ((m.x, first_x), (m.y, first_y)):
            variables.unfix()
            for i in set(variables) - set(range(first, first + level)):
                variables[i].fix(0)
        assert Solver(m).solve().is_optimal
        values.append(pyo.value(m.objective))
    m.unfix_all_vars()
    m.in_x, m.in_y = pyo.SOSConstraint(var=m.x, sos=level), pyo.SOSConstraint(var=m.y, sos=level)
    assert Solver(m).solve().is_optimal
    assert pyo.value(m.objective) == pytest.approx(min(values), rel=2e-5, abs=1e-6)


def test_a_search_that_is_cut_short_gives_its_best_point_and_its_gap(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "MOST_NODES", 2)
    model = dc_opf(corridor())
    model.fuel = pyo.Var()
    model.curve = pyo.Piecewise(
        model.fuel, model.p[1], pw_pts=[0, 1, 4], f_rule=[0, 2000, 2300], pw_constr_type="EQ"
    )
    model.objective.set_value(model.fuel + 3000 * model.p[2])
    result = solve(corridor(), model)
    assert result.status == "feasible"
    assert "stopped with a gap of" in result.message


def test_a_set_may_be_all_that_bounds_a_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, None))
    m.near = pyo.Constraint(expr=(-2, m.x[0] - m.x[1], 1))
    m.objective = pyo.Objective(expr=m.x[0] + m.x[1], sense=pyo.maximize)
    assert Solver(m).solve().status == "unbounded"
    m.either = pyo.SOSConstraint(var=m.x, sos=1)
    assert Solver(m).solve().is_optimal
    assert [m.x[0].value, m.x[1].value] == pytest.approx([0, 2])


@pytest.mark.parametrize(
    ("build", "name", "solver"),
    [(dc_opf, "sc-dcopf", None), (dc_opf, "sc-dcopf", "highs"), (ac_opf, "sc-acopf", None)],
)
def test_prices_are_those_with_the_integers_fixed(build, name, solver):
    grid = corridor(rating=100)
    model = build(grid)
    model.on = pyo.Var(domain=pyo.Binary)
    model.least = pyo.Constraint(expr=model.p[2] >= 0.5 * model.on)
    model.most = pyo.Constraint(expr=model.p[2] <= 2 * model.on)
    model.objective.set_value(model.cost + 500 * model.on)
    result = solve(grid, model, name, solver=solver)
    assert (result.secure, model.on.value, model.on.is_binary()) == (True, 1, True)
    assert outputs(result) == pytest.approx([100, 80], abs=0.1)
    assert result.buses["price"].tolist() == pytest.approx([10, 30], abs=0.05)


def add_disjunction(m):
    m.zone = gdp.Disjunction(expr=[[m.p[1] <= 0.5], [m.p[1] >= 2.5]])


def add_complementarity(m):
    m.zone = mpec.Complementarity(expr=mpec.complements(m.p[1] >= 0, m.p[2] >= 0))


def add_logic(m):
    m.is_up = pyo.BooleanVar()
    m.zone = pyo.LogicalConstraint(expr=pyo.lnot(m.is_up))


def add_steps(m):
    m.zone = pyo.Var(domain=pyo.RangeSet(0, 200, 50))
    m.link = pyo.Constraint(expr=100 * m.p[1] == m.zone)


def add_nan_coefficient(m):
    m.zone = pyo.Constraint(expr=math.nan * m.p[1] + m.p[2] <= 1)


def add_nan_bound(m):
    m.cap = pyo.Param(initialize=math.nan, mutable=True)
    m.zone = pyo.Constraint(expr=m.p[1] <= m.cap)


def add_nan_variable_bound(m):
    m.zone = pyo.Var(bounds=(0, math.nan))
    m.link = pyo.Constraint(expr=m.p[1] == m.zone)


def add_unset_variable(m):
    m.zone = pyo.Var()
    m.zone.fixed = True
    m.link = pyo.Constraint(expr=m.p[1] <= m.zone)


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize(
    "add",
    [
        add_disjunction,
        add_complementarity,
        add_logic,
        add_steps,
        add_nan_coefficient,
        add_nan_bound,
        add_nan_variable_bound,
        add_unset_variable,
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(add, solver):
    model = dc_opf(corridor())
    add(model)
    with pytest.raises(gf.InputError, match=r"^zone "):
        solve(corridor(), model, solver=solver)


@pytest.mark.parametrize("body", [pyo.floor, lambda p: 1e16 * p])
def test_steps_and_huge_coefficients_are_refused_by_name(body):
    model = dc_opf(corridor())
    model.zone = pyo.Constraint(expr=body(model.p[1]) <= 0.5)
    with pytest.raises(gf.InputError, match=r"^zone "):
        solve(corridor(), model)


def test_a_disjunction_is_solved_once_it_is_transformed_as_the_message_says():
    model = dc_opf(corridor())
    add_disjunction(model)
    with pytest.raises(gf.InputError, match=r"gdp\.bigm"):
        solve(corridor(), model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert outputs(solve(corridor(), model)) == pytest.approx([50, 130])


def test_a_component_with_a_name_that_the_solve_writes_is_not_replaced():
    model = dc_opf(corridor())
    model.security = pyo.Constraint(expr=model.p[1] <= 1)
    with pytest.raises(gf.InputError, match=r"rename model\.security"):
        solve(corridor(), model)
    model.del_component("security")
    assert solve(corridor(), solve(corridor(), model).model).status == "optimal"
    model.security.cap = pyo.Constraint(expr=model.p[1] <= 1)
    with pytest.raises(gf.InputError, match=r"security\.cap"):
        solve(corridor(), model)


def test_a_model_of_another_grid_is_refused():
    with pytest.raises(gf.InputError, match="does not match"):
        solve(gf.load_case("case9"), dc_opf(corridor()))


def test_a_thermal_limit_that_the_user_tightened_holds_in_every_round():
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 200, 30), (3, 0, 0, 200, 20)]
    lines = [(1, 2, 0.02, 100)] * 2 + [(3, 2, 0.02, 500)]
    grid = tiny({1: 0, 2: 180, 3: 0}, units, lines)
    model = ac_opf(grid)
    model.thermal_limit[3, "from"].set_value(model.p_from[3] <= 0.3)
    assert outputs(solve(grid, model, "sc-acopf")) == pytest.approx([100, 50, 30], abs=0.1)


@pytest.mark.parametrize(("build", "name"), [(dc_opf, "sc-dcopf"), (ac_opf, "sc-acopf")])
def test_load_that_the_model_sheds_is_shed_in_the_check_too(build, name):
    grid = corridor(rating=100).with_generators(max_mw=np.array([140.0, 20]))
    model = build(grid)
    model.shed = pyo.Var(bounds=(0, None))
    row = model.p_balance[2]
    row.set_value(row.body + model.shed == row.upper)
    model.objective.set_value(model.cost + 1e5 * model.shed)
    result = solve(grid, model, name)
    assert (result.status, result.secure) == ("optimal", True)
    assert result.grid.load_mw == pytest.approx(120, abs=0.1)
    assert result.branches["from_mw"].tolist() == pytest.approx([50, 50], abs=0.1)
    assert "own balance changes the load" in result.grid.changes[-1]


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_an_unbounded_model_says_so(domain):
    model = dc_opf(corridor())
    model.gain = pyo.Var(domain=domain)
    model.objective.set_value(model.cost - model.gain)
    result = solve(corridor(), model)
    assert (result.status, result.is_feasible) == ("failed", False)
    assert "unbounded" in result.message


def test_a_model_that_its_own_constraint_makes_infeasible_does_not_blame_the_grid():
    model = dc_opf(corridor())
    model.count = pyo.Var(domain=pyo.Integers)
    model.odd = pyo.Constraint(expr=2 * model.count == 1)
    result = solve(corridor(), model)
    assert result.status == "infeasible"
    assert "the grid's own limits can be met" in result.message


def test_a_mitigation_that_would_rebuild_the_model_is_refused():
    result = solve(corridor(), dc_opf(corridor()))
    with pytest.raises(gf.InputError, match="recommit"):
        gf.mitigate(result, gf.MitigationOptions(budget=0.1, recommit=True))
