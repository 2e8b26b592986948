"""The units' outputs, their limits, and whether they run."""

import pyomo.environ as pyo

from gridfall.models.components.parameters import DOCS, stock_component
from gridfall.models.components.per_unit import Expr, PerUnit


def add_ac_outputs(block: pyo.Block, data: PerUnit) -> None:
    """P and Q, within their limits, the loads' power factors and the capability curves."""
    add_active_outputs(block, data)
    add_reactive_outputs(block, data)
    add_load_power_factors(block, data)
    add_capability_curves(block, data)


def add_active_outputs(block: pyo.Block, data: PerUnit) -> None:
    """Pmin <= p <= Pmax."""
    limits = {g: (unit.p_min, unit.p_max) for g, unit in data.units.items()}
    start = {g: unit.p for g, unit in data.units.items()}
    block.p = pyo.Var(block.generators, bounds=limits, initialize=start, doc="Active output, pu")


def add_reactive_outputs(block: pyo.Block, data: PerUnit) -> None:
    """Qmin <= q <= Qmax."""
    limits = {g: (unit.q_min, unit.q_max) for g, unit in data.units.items()}
    start = {g: unit.q for g, unit in data.units.items()}
    block.q = pyo.Var(block.generators, bounds=limits, initialize=start, doc="Reactive output, pu")


def add_load_power_factors(block: pyo.Block, data: PerUnit) -> None:
    """For each dispatchable load, q = p Qlim / Pmin. At unity, the bounds already say so."""
    loads = [g for g, unit in data.units.items() if unit.q_per_p]

    @block.Constraint(loads, doc="A dispatchable load keeps its power factor")
    def load_power_factor(m: pyo.Block, g: int) -> Expr:
        return m.q[g] == data.units[g].q_per_p * m.p[g]


def add_capability_curves(block: pyo.Block, data: PerUnit) -> None:
    """For each unit with a PQ curve, lower line(p) <= q <= upper line(p)."""
    curve = {g: unit.curve for g, unit in data.units.items() if unit.curve}

    @block.Constraint(list(curve), ["lower", "upper"], doc="q is within the unit's PQ curve")
    def pq_capability(m: pyo.Block, g: int, side: str) -> Expr:
        lower, upper = curve[g]
        if side == "lower":
            return m.q[g] >= lower.intercept + lower.slope * m.p[g]
        return m.q[g] <= upper.intercept + upper.slope * m.p[g]


def add_switches(block: pyo.Block, data: PerUnit) -> None:
    """For each unit, on Pmin <= p <= on Pmax. Condensers, loads and unlimited sources stay on."""
    block.on = pyo.Var(block.generators, domain=pyo.Binary, initialize=1, doc="1 if the unit runs")
    for g, unit in data.units.items():
        block.p[g].setlb(min(0.0, unit.p_min))
        if unit.p_max <= 0 or unit.stays_on:
            block.on[g].fix(1)

    @block.Constraint(block.generators, doc="p >= Pmin on")
    def at_least_min(m: pyo.Block, g: int) -> Expr:
        return m.p[g] >= data.units[g].p_min * m.on[g]

    @block.Constraint(block.generators, doc=DOCS["at_most_max"])
    def at_most_max(m: pyo.Block, g: int) -> Expr:
        return m.p[g] <= data.units[g].p_max * m.on[g]


def is_commitment(model: pyo.Block) -> bool:
    """Whether the model has the switches of `add_switches`. An OPF may have a user's own `on`."""
    return stock_component(model, "at_most_max") is not None


def spare_capacity(block: pyo.Block, data: PerUnit) -> Expr:
    """The margin, sum(on (Pmax - p)): Dai et al., eq. 6. It is linear, as p = 0 where on = 0."""
    return sum(u.p_max * block.on[g] - block.p[g] for g, u in data.units.items() if u.p_max > 0)
