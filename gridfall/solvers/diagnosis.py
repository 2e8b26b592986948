"""Why an OPF has no solution: the limits that stand in the way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Floats
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.topology import converter_buses, energised, islands, reference_buses
from gridfall.models.components.slacks import minimise_violation
from gridfall.models.opf import ac_opf, dc_opf
from gridfall.options import DispatchOptions
from gridfall.powerflow.result import at_voltages
from gridfall.powerflow.security.checks import intact_violations
from gridfall.powerflow.security.limits import Kind, Limit, Violation
from gridfall.solvers.backends.ipopt_options import PATIENT
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.point import bus_voltages, operating_point

_NOTICEABLE = 1e-5


class Diagnosis(NamedTuple):
    point: Grid | None  # the one that violates least, if it balances power
    violations: list[Violation]
    injection_slopes: Complexes  # of the total violation, to P + jQ injected at each bus


def supply_violations(grid: Grid, lossless: bool) -> list[Violation]:
    """Islands whose running units cannot make their demand, whatever the network does."""
    units, island, base = grid.generators, islands(grid), grid.base_mva
    demand = np.bincount(island, grid.dc_demand_mw if lossless else grid.demand_mva.real) / base
    demand[island[converter_buses(grid)]] = 0  # A DC line meets it.
    top, bottom = (
        np.bincount(island, grid.per_bus(x)) / base for x in (units.max_mw, units.min_mw)
    )
    most_losses = 0 if lossless else 0.15 * np.abs(demand)
    unsupplied = ~energised(grid)[reference_buses(grid)] & (demand != 0)
    cases: list[tuple[Kind, Floats, np.ndarray]] = [
        ("capacity", top, (demand > top + 1e-9) | unsupplied),
        ("minimum output", bottom, (demand + most_losses < bottom - 1e-9) & ~unsupplied),
    ]
    return [
        Violation(Limit(INTACT, kind, bus), float(demand[n]), float(bound[n]))
        for kind, bound, broken in cases
        for n, bus in enumerate(reference_buses(grid).tolist())
        if broken[n]
    ]


def diagnose(grid: Grid, options: DispatchOptions) -> Diagnosis:
    """Solve the OPF with slacks on its limits, and list those that it needs."""
    model = ac_opf(grid, options) if options.is_ac else dc_opf(grid)
    minimise_violation(model)
    solution = Solver(
        model, replace(options, solver=None, solver_options=PATIENT if options.is_ac else {})
    ).solve()
    slopes = np.zeros(len(grid.buses), complex)
    if not solution.is_optimal:
        return Diagnosis(None, [], slopes)
    point = operating_point(model, grid)
    unbalanced = []
    balances: list[tuple[Kind, str]] = [
        ("active power", "p_balance"),
        ("reactive power", "q_balance"),
    ]
    for kind, name in balances[: 1 + options.is_ac]:
        for bus, added in model.component(f"{name}_added").items():
            if (
                abs(missing := added.value - model.component(f"{name}_taken")[bus].value)
                > _NOTICEABLE
            ):
                unbalanced.append(
                    Violation(Limit(INTACT, kind, int(grid.bus_positions(bus))), missing, 0)
                )
    if options.is_ac:
        flow = at_voltages(point, bus_voltages(point)).branches["flow_mva"].to_numpy()
        violations = intact_violations(point, flow / grid.base_mva, point.buses.voltage_pu)
        for bus, row in model.q_balance.items():
            slopes[grid.bus_positions(bus)] = (
                -solution.duals[model.p_balance[bus]] - 1j * solution.duals[row]
            )
    else:
        flow = np.array(
            [
                model.p_from[k]() if k in model.p_from else 0
                for k in range(1, len(grid.branches) + 1)
            ]
        )
        violations = intact_violations(point, np.abs(flow))
    for line, row in model.angle_limit.items():
        branch = line - 1
        across = np.radians(
            point.buses.angle_deg[[grid.branches.from_bus[branch], grid.branches.to_bus[branch]]]
        ) @ [1, -1]
        bound = np.clip(across, row.lb, row.ub)
        if abs(across - bound) > _NOTICEABLE:
            violations.append(
                Violation(Limit(INTACT, "angle", branch), float(across), float(bound))
            )
    return Diagnosis(None if unbalanced else point, unbalanced + violations, slopes)
