"""Generator outputs and their cost."""

import pyomo.environ as pyo

from gridfall.grid.costs import PiecewiseCost
from gridfall.models.components.per_unit import Expr, PerUnit


def add_active_outputs(model: pyo.Block, data: PerUnit) -> None:
    """Pmin <= p <= Pmax."""
    model.p = pyo.Var(
        list(data.units),
        bounds={g: (unit.p_min, unit.p_max) for g, unit in data.units.items()},
        initialize={g: unit.p for g, unit in data.units.items()},
    )


def add_reactive_outputs(model: pyo.Block, data: PerUnit) -> None:
    """Qmin <= q <= Qmax."""
    model.q = pyo.Var(
        list(data.units),
        bounds={g: (unit.q_min, unit.q_max) for g, unit in data.units.items()},
        initialize={g: unit.q for g, unit in data.units.items()},
    )


def add_load_power_factors(model: pyo.Block, data: PerUnit) -> None:
    """q = p * Qlim / Pmin for each dispatchable load. At unity, the bounds already say so."""
    ratio = {g: unit.q_per_p for g, unit in data.units.items() if unit.q_per_p}
    model.load_power_factor = pyo.Constraint(
        list(ratio), rule=lambda m, g: m.q[g] == ratio[g] * m.p[g]
    )


def add_capability_curves(model: pyo.Block, data: PerUnit) -> None:
    """lower line(p) <= q <= upper line(p), for each unit with a PQ curve."""
    curve = {g: unit.curve for g, unit in data.units.items() if unit.curve}

    def within(m: pyo.Block, g: int, side: str) -> Expr:
        lower, upper = curve[g]
        if side == "lower":
            return m.q[g] >= lower.at(m.p[g])
        return m.q[g] <= upper.at(m.p[g])

    model.pq_capability = pyo.Constraint(list(curve), ["lower", "upper"], rule=within)


def minimise_cost(model: pyo.Block, data: PerUnit) -> None:
    """Eq. 1. A piecewise cost is the least value that lies above all its segments."""
    curves = {g: data.cost(g) for g in data.units}
    piecewise = {g: curve for g, curve in curves.items() if isinstance(curve, PiecewiseCost)}
    base = data.base_mva
    # In $/h over the MVA base, which keeps these rows of the same size as the network's.
    model.piecewise_cost = pyo.Var(
        list(piecewise),
        initialize={g: curve(base * data.units[g].p) / base for g, curve in piecewise.items()},
    )
    model.cost_segment = pyo.ConstraintList()
    for g, curve in piecewise.items():
        for slope, intercept in curve.lines():
            model.cost_segment.add(model.piecewise_cost[g] >= slope * model.p[g] + intercept / base)

    def unit_cost(g: int) -> Expr:
        curve = curves[g]
        if isinstance(curve, PiecewiseCost):
            return base * model.piecewise_cost[g]
        terms = enumerate(reversed(curve.coefficients))
        return sum(c * base**power * model.p[g] ** power for power, c in terms if c)

    model.cost = pyo.Expression(expr=pyo.quicksum(unit_cost(g) for g in data.units))
    model.objective = pyo.Objective(expr=model.cost)
