"""Why an OPF has no solution: the limits that stand in the way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Complexes
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.grid.topology import converter_buses, energised, islands, reference_buses
from gridfall.models.components.slacks import minimise_violation
from gridfall.powerflow.security.checks import intact_violations
from gridfall.powerflow.security.limits import Kind, Limit, Violation
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.formulations import Formulation

_NOTICEABLE = 1e-5  # per unit or radians; a smaller slack is the solver's tolerance
_ROUND_OFF = 1e-9  # per unit, in a sum over an island

# Each balance that a model may have: its limit, its constraint, and its direction in P + jQ.
_BALANCES: list[tuple[Kind, str, complex]] = [
    ("active power", "p_balance", 1),
    ("reactive power", "q_balance", 1j),
]


class Diagnosis(NamedTuple):
    """What the grid's own limits allow, whatever the costs."""

    violations: list[Violation]
    point: Grid | None = None  # the one that violates least, if it balances power
    injection_slopes: Complexes | None = None  # of the total violation, to P + jQ at each bus

    @property
    def is_feasible(self) -> bool:
        """Whether a point was found that meets every limit."""
        return self.point is not None and not self.violations


def supply_violations(grid: Grid, formulation: Formulation) -> list[Violation]:
    """List the islands whose running units cannot make their demand, whatever the network does."""
    island, references, base = islands(grid), reference_buses(grid), grid.base_mva
    # What shunts draw counts among the losses, or as load where there are none.
    demand_mw = grid.demand_mva.real if formulation.has_losses else grid.dc_demand_mw
    demand = np.bincount(island, demand_mw) / base
    demand[island[converter_buses(grid)]] = 0  # A DC line meets it.
    most = np.bincount(island, grid.per_bus(grid.generators.max_mw)) / base
    least = np.bincount(island, grid.per_bus(grid.generators.min_mw)) / base
    unsupplied = ~energised(grid)[references] & (demand != 0)
    too_little = unsupplied | (demand > most + _ROUND_OFF)
    too_much = ~unsupplied & (demand + formulation.most_losses * abs(demand) < least - _ROUND_OFF)

    def violation(kind: Kind, n: np.integer, bound: float) -> Violation:
        return Violation(Limit(INTACT, kind, int(references[n])), float(demand[n]), float(bound))

    shortages = [violation("capacity", n, most[n]) for n in np.flatnonzero(too_little)]
    return shortages + [violation("minimum output", n, least[n]) for n in np.flatnonzero(too_much)]


def diagnose(grid: Grid, formulation: Formulation) -> Diagnosis:
    """Solve the stock OPF with slacks on its limits, and list those that it needs."""
    model = formulation.stock_model(grid)
    minimise_violation(model)
    solver = Solver(model, replace(formulation.options, solver=None, solver_options={}))
    solver.patient = True
    solution = solver.solve()
    slopes = np.zeros(len(grid.buses), complex)
    if not solution.is_optimal:
        return Diagnosis([], None, slopes)
    unbalanced = []
    for kind, name, direction in _BALANCES:
        if name not in formulation.components:
            continue
        added, taken = model.component(f"{name}_added"), model.component(f"{name}_taken")
        for bus, row in model.component(name).items():
            position, missing = int(grid.bus_positions(bus)), added[bus].value - taken[bus].value
            slopes[position] -= direction * solution.duals.get(row, 0.0)
            if abs(missing) > _NOTICEABLE:
                unbalanced.append(Violation(Limit(INTACT, kind, position), missing, 0))
    point = formulation.operating_point(model, grid)
    flow = formulation.power_flow(point).branches["flow_mva"].to_numpy() / grid.base_mva
    voltage = point.buses.voltage_pu if formulation.has_voltage_controls else None
    broken = intact_violations(point, flow, voltage) + _angle_violations(model, point)
    return Diagnosis(unbalanced + broken, None if unbalanced else point, slopes)


def _angle_violations(model: pyo.ConcreteModel, point: Grid) -> list[Violation]:
    angle = np.radians(point.buses.angle_deg)
    across = (angle[point.branches.from_bus] - angle[point.branches.to_bus]).tolist()
    found = []
    for line, row in model.angle_limit.items():
        branch = position_of(line)
        bound = float(np.clip(across[branch], row.lb, row.ub))
        if abs(across[branch] - bound) > _NOTICEABLE:
            found.append(Violation(Limit(INTACT, "angle", branch), across[branch], bound))
    return found
