"""What the units cost to run: exactly for an OPF, and as straight lines for a commitment."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyomo.environ as pyo

from gridfall.grid.costs import Line, PiecewiseCost, chords
from gridfall.models.components.parameters import add_parameter
from gridfall.models.components.per_unit import Expr, PerUnit

CostLines = Mapping[int, Sequence[Line]]  # by unit, in $/h against MW

# Where a polynomial's chords end, as shares of its unit's range. Each is 15% past the last, so they
# are within 0.5% of a quadratic term also where a large unit makes little.
_KNOTS = np.append(0, np.geomspace(1e-3, 1, 51))


def add_costs(model: pyo.Block, data: PerUnit, least_degree: int) -> None:
    """The cost curves as parameters.

    Each polynomial gets every power up to the highest in the case, so that a coefficient of zero
    can be raised. A `least_degree` of 1 leaves a case of linear costs linear for any solver.
    """
    polynomials: dict[int, dict[int, float]] = {}
    segments: dict[tuple[int, int], Line] = {}
    for g in data.units:
        curve = data.cost(g)
        if isinstance(curve, PiecewiseCost):
            segments |= {(g, n): line for n, line in enumerate(curve.lines(), 1)}
        else:
            polynomials[g] = {n: c for n, c in enumerate(reversed(curve.coefficients)) if c}
    degree = max([least_degree, *(n for terms in polynomials.values() for n in terms)])
    model.powers = pyo.Set(initialize=range(degree + 1), doc="Powers of a polynomial cost")
    coefficients = {(g, n): c.get(n, 0.0) for g, c in polynomials.items() for n in model.powers}
    add_parameter(model, "cost_coefficient", coefficients)
    add_parameter(model, "segment_slope", {key: x.slope for key, x in segments.items()})
    add_parameter(model, "segment_intercept", {key: x.intercept for key, x in segments.items()})


def polynomial_cost(model: pyo.Block, base_mva: float, g: int, p: Expr) -> Expr:
    """The sum over n of c_n (base_mva p)^n, in $/h."""
    # Pyomo keeps p**0 as it is written, and that would pass for a term that is not linear.
    terms = (model.cost_coefficient[g, n] * base_mva**n * p**n for n in model.powers if n)
    return model.cost_coefficient[g, 0] + sum(terms)


def minimise_cost(model: pyo.Block, data: PerUnit) -> None:
    """Minimise the sum of cost_g(p_g): Dai et al., eq. 1.

    A piecewise cost is the least value with cost >= slope p + intercept for all its segments.
    """
    base = data.base_mva
    units = dict.fromkeys(g for g, _ in model.segment_slope)
    start = {g: data.cost(g)(base * data.units[g].p) / base for g in units}
    # Over the MVA base, so that these rows are of the same size as the network's.
    model.piecewise_cost = pyo.Var(list(start), initialize=start, doc="$/h over the MVA base")

    @model.Constraint(list(model.segment_slope), doc="A piecewise cost is above each segment")
    def cost_segment(m: pyo.Block, g: int, n: int) -> Expr:
        line = m.segment_slope[g, n] * m.p[g] + m.segment_intercept[g, n] / base
        return m.piecewise_cost[g] >= line

    costs = (
        base * model.piecewise_cost[g] if g in units else polynomial_cost(model, base, g, p)
        for g, p in model.p.items()
    )
    model.cost = pyo.Expression(expr=pyo.quicksum(costs), doc="Cost of generation, $/h")
    model.objective = pyo.Objective(expr=model.cost, doc="Least cost")


def cost_lines(data: PerUnit) -> CostLines:
    """Each unit's segments, or its polynomial's chords, as numbers."""
    base = data.base_mva
    return {g: data.cost(g).lines(base * u.p_min, base * u.p_max) for g, u in data.units.items()}


def mutable_cost_lines(model: pyo.Block, data: PerUnit) -> CostLines:
    """Each unit's segments or chords, as expressions of the parameters of `add_costs`."""
    base = data.base_mva
    lines: dict[int, list[Line]] = {g: [] for g in data.units}
    for (g, n), slope in model.segment_slope.items():
        lines[g].append(Line(slope, model.segment_intercept[g, n]))
    for g, unit in data.units.items():
        if not lines[g]:
            knots = unit.p_min + _KNOTS * max(unit.p_max - unit.p_min, 1 / base)
            points = [(base * p, polynomial_cost(model, base, g, p)) for p in knots.tolist()]
            lines[g] = chords(points)
    return lines


def add_running_cost(block: pyo.Block, base_mva: float, lines: CostLines) -> None:
    """For each line, unit_cost >= slope p + intercept on. A unit that is off costs nothing."""
    block.unit_cost = pyo.Var(block.generators, initialize=0, doc="$/h over the MVA base")
    block.cost_segment = pyo.ConstraintList(doc="A unit's cost is above each of its lines")
    for g in block.generators:
        for slope, intercept in lines[g]:
            line = slope * block.p[g] + intercept / base_mva * block.on[g]
            block.cost_segment.add(block.unit_cost[g] >= line)
    total = base_mva * pyo.quicksum(block.unit_cost.values())
    block.cost = pyo.Expression(expr=total, doc="Cost of generation, $/h")


def dearest_energy(lines: CostLines) -> float:
    """The largest $/MWh of either sign, and at least 1: the yardstick of penalties."""
    return max([1.0, *(abs(line.slope) for curve in lines.values() for line in curve)])
