"""The translation by shape, against Pyomo's own evaluation, derivatives and HiGHS interface."""

import importlib.util

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate as pyomo_derivative

from gridfall import DispatchOptions, InputError
from gridfall.solvers.backends.derivatives import differentiate
from gridfall.solvers.backends.program import Translator
from gridfall.solvers.backends.solver import Solver

needs_cyipopt = pytest.mark.skipif(not importlib.util.find_spec("cyipopt"), reason="needs cyipopt")
BACK_ENDS = ["casadi", pytest.param("cyipopt", marks=needs_cyipopt)]


def test_values_and_derivatives_of_any_smooth_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize={0: 0.7, 1: 1.3, 2: 0.4})
    m.a = pyo.Param(initialize=1.5, mutable=True)
    x, y, z = m.x.values()
    m.shared = pyo.Expression(expr=x * y + 2)
    m.rows = pyo.ConstraintList()
    for body in (
        3 * x - (y - 2 * z) / 4 + 5,
        m.a * pyo.sin(x - y) * z - (m.a + 1) * x**3 + x * x,
        pyo.exp(-x) / (1 + y**2) + pyo.log(m.shared) + x**y + 2**z,
        -pyo.sqrt(x + np.float64(2) * z) * pyo.tan(y) + pyo.atan(z) ** m.a + 1 / m.shared,
    ):
        m.rows.add(body <= 100)
    m.objective = pyo.Objective(expr=(x - z) ** 2 + m.shared + y)
    program = Translator(m).program()
    d, weights = differentiate(program), np.arange(1.0, 6)
    outputs = [d.objective, d.constraints, d.gradient, d.jacobian, d.hessian]
    f, g, grad, jac, hess = (
        r.full() for r in ca.Function("f", [d.x, d.multipliers], outputs)(program.start, weights)
    )

    def slope(expression, variable):
        return pyomo_derivative(expression, wrt=variable, mode="reverse_symbolic")

    bodies, variables = (
        [m.objective.expr, *(row.body for row in m.rows.values())],
        program.variables,
    )
    assert np.append(f, g) == pytest.approx([pyo.value(body) for body in bodies])
    expected = [[pyo.value(slope(body, v)) for v in variables] for body in bodies]
    assert np.vstack([grad.T, jac]) == pytest.approx(np.array(expected))
    total = sum(float(w) * body for w, body in zip(weights, bodies, strict=True))
    second = [[pyo.value(slope(slope(total, u), v)) for v in variables] for u in variables]
    assert hess == pytest.approx(np.triu(second))


@pytest.mark.parametrize("ipopt", BACK_ENDS)
def test_a_maximum_its_duals_and_a_re_solve_match_the_closed_form(ipopt):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.1)
    m.r2 = pyo.Param(initialize=2.0, mutable=True)
    m.weight = pyo.Param(initialize=1.0, mutable=True)
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= m.r2)
    m.objective = pyo.Objective(expr=m.weight * (m.x[0] + m.x[1]), sense=pyo.maximize)
    solver = Solver(m, DispatchOptions(ipopt=ipopt))
    for r2, weight in ((2, 1), (8, 1), (8, 3)):
        m.r2, m.weight = r2, weight
        solution = solver.solve()
        assert pyo.value(m.objective) == pytest.approx(weight * np.sqrt(2 * r2), rel=1e-6)
        assert solution.duals[m.disc] == pytest.approx(weight / np.sqrt(2 * r2), rel=1e-5)
    m.x[0].fix(0)
    assert solver.solve().is_optimal
    assert m.x[1].value == pytest.approx(np.sqrt(8), rel=1e-6)
    m.impossible = pyo.Constraint(expr=m.x[1] >= 5)
    assert not solver.solve().is_optimal


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_linear_models_equal_pyomos_own_highs(domain):
    rng = np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), domain=domain)
    m.rows = pyo.Constraint(
        range(5), rule=lambda m, _: (1, sum(rng.uniform(1, 3) * x for x in m.x.values()) + 2, 20)
    )
    m.objective = pyo.Objective(expr=7 - sum(rng.uniform(1, 2) * x for x in m.x.values()))
    assert Solver(m).solve().is_optimal
    ours = pyo.value(m.objective)
    assert Solver(m, DispatchOptions(solver="highs")).solve().is_optimal
    assert ours == pytest.approx(pyo.value(m.objective))


def test_an_expression_that_is_not_smooth_is_refused():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.objective = pyo.Objective(expr=pyo.Expr_if(m.x >= 0, m.x, 0))
    with pytest.raises(InputError, match="smooth"):
        Solver(m).solve()
