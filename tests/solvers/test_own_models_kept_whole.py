"""A user's model is refused only where a part would be lost, and a cut-short search says so."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae

import gridfall as gf
from gridfall.models import dc_opf

from support.grids import tiny


def corridor():
    """180 MW of load, a unit at 10 $/MWh beyond two lines, and one at 30 beside it."""
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 200, 30)]
    return tiny({1: 0, 2: 180}, units, [(1, 2, 0.02, 100)] * 2)


def solve(model, name="dcopf", grid=None, **options):
    return gf.dispatch(grid or corridor(), gf.DispatchOptions(model=name, **options), model=model)


def test_a_differential_equation_is_solved_once_it_is_discretised():
    m = dc_opf(corridor())
    m.hours = dae.ContinuousSet(bounds=(0, 2))
    m.water = pyo.Var(m.hours, bounds=(0, 1))
    m.rate = dae.DerivativeVar(m.water)
    m.use = pyo.Constraint(m.hours, rule=lambda m, t: m.rate[t] == m.p[1])
    with pytest.raises(gf.InputError, match=r"^rate.*dae\.finite_difference"):
        solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    assert solve(m).generators["output_mw"].tolist() == pytest.approx([50, 130])


def test_a_name_is_refused_only_by_the_step_that_writes_it():
    model = dc_opf(corridor())
    model.outages = pyo.Set(initialize=[1, 2])
    model.risk_weighted = pyo.Constraint(expr=model.p[1] <= 0.9)
    result = solve(model, "sc-dcopf")
    assert result.generators["output_mw"].tolist() == pytest.approx([90, 90])
    with pytest.raises(gf.InputError, match=r"rename model\.outages"):
        solve(model, "sc-dcopf", algorithm="extensive")
    with pytest.raises(gf.InputError, match=r"rename model\.risk_weighted"):
        gf.mitigate(result)


def test_only_a_budget_needs_the_models_cost():
    model = dc_opf(corridor())
    model.objective.set_value(model.p[1])
    model.del_component("cost")
    result = solve(model)
    assert result.cost == pytest.approx(180 * 30)
    with pytest.raises(gf.InputError, match=r"model\.cost"):
        gf.mitigate(result, gf.MitigationOptions(budget=0.1))


def test_a_nan_in_the_objective_is_not_blamed_on_the_block_of_cuts():
    model = dc_opf(corridor())
    model.objective.set_value(model.cost + np.nan * model.p[1])
    with pytest.raises(gf.InputError, match=r"^the objective holds a NaN"):
        solve(model)


def with_wavy_costs(grid, form):
    m = dc_opf(grid)
    m.extra = pyo.Var(list(m.p), bounds=(0, 1e4))
    m.curves = pyo.Piecewise(
        list(m.p),
        m.extra,
        m.p,
        pw_pts=[0, 0.8, 1.6, 2.4, 6.2],
        f_rule=lambda _, g, p: 400 * abs(np.sin(2 * p + g)),
        pw_constr_type="EQ",
        pw_repn=form,
    )
    m.objective.set_value(m.cost + sum(m.extra.values()))
    return m


def test_two_forms_of_a_piecewise_cost_agree_beside_quadratic_ones():
    grid = gf.load_case("case9")
    results = [solve(with_wavy_costs(grid, form), grid=grid) for form in ("SOS2", "DLOG")]
    assert [result.status for result in results] == ["optimal", "optimal"]
    assert results[0].cost == pytest.approx(results[1].cost)


def test_the_time_limit_ends_branch_and_bound_at_its_first_point():
    grid = gf.load_case("case9")
    result = solve(with_wavy_costs(grid, "CC"), grid=grid, time_limit_s=1e-9)
    assert (result.status, "with a gap of" in result.message) == ("feasible", True)
    assert result.buses["price"].notna().all()


def test_a_search_that_highs_stops_keeps_its_best_point():
    rng = np.random.default_rng(0)
    m = dc_opf(corridor())
    m.take = pyo.Var(range(40), domain=pyo.Binary)
    sizes, takes = rng.uniform(1, 9, (5, 40)), list(m.take.values())
    m.room = pyo.Constraint(range(5), rule=lambda _, n: sizes[n] @ takes <= 90)
    m.objective.set_value(m.cost - 10 * sizes.sum(axis=0) @ takes)
    result = solve(m, solver_options={"mip_max_improving_sols": 1})
    assert (result.status, "with a gap of" in result.message) == ("feasible", True)
    assert result.buses["price"].tolist() == pytest.approx([10, 10])


def test_a_named_solver_says_that_a_model_with_integers_is_unbounded():
    grid = gf.load_case("case5")
    model = dc_opf(grid)
    model.gain = pyo.Var(domain=pyo.Integers)
    model.objective.set_value(model.cost - model.gain)
    assert "model is unbounded" in solve(model, grid=grid, solver="highs").message
