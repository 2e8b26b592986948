"""Vector operations on all the terms of a shape, against CasADi's own map."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import gridfall as gf
from gridfall.solvers.backends import derivatives
from gridfall.solvers.backends.program import Translator


def evaluated(program):
    d = derivatives.differentiate(program)
    rng = np.random.default_rng(0)
    x = program.start + rng.uniform(0, 0.1, len(program.start))
    multipliers = rng.normal(size=1 + len(program.constraints))
    found = ca.Function("all", [d.x, d.multipliers], list(d[2:]))(x, multipliers)
    return np.concatenate([each.full().ravel() for each in found])


def test_both_give_the_same_values_and_derivatives(monkeypatch):
    model = gf.models.ac_opf(gf.load_case("case14"), gf.DispatchOptions(tap_range=0.1))
    v, p = model.voltage, model.p
    odd = pyo.exp(v[1]) * abs(p[1]) + pyo.log(v[2]) ** 3 + pyo.sqrt(v[3]) / v[4] + v[5] ** p[2]
    model.odd = pyo.Constraint(expr=odd <= 9)
    program = Translator(model).program()
    monkeypatch.setattr(derivatives, "_MANY_TERMS", 10**9)
    mapped = evaluated(program)
    monkeypatch.setattr(derivatives, "_MANY_TERMS", 1)
    assert evaluated(program) == pytest.approx(mapped, rel=1e-12, abs=1e-9)
