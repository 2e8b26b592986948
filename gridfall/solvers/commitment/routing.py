"""Share a user's `solver` and `solver_options` between a commitment's MILP and its OPF.

A named solver takes each of the two that it can solve, and HiGHS or Ipopt takes the other. Where
the two have different solvers, each option goes to the one that it belongs to.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Literal

import pyomo.environ as pyo

from gridfall.errors import InputError, warn
from gridfall.grid.costs import PolynomialCost
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions
from gridfall.solvers.backends.external import is_highs, require_solver, search_external
from gridfall.solvers.backends.highs import spelled_for_highs
from gridfall.solvers.backends.ipopt import default_back_end
from gridfall.solvers.backends.ipopt_options import checked

_Problem = Literal["linear", "integer", "quadratic", "nonlinear"]


def milp_options(options: DispatchOptions, gap: float) -> DispatchOptions:
    """Return a commitment's solver and its settings. `gap` is HiGHS's, unless they give it."""
    name, settings = _milp_solver(options), dict(options.solver_options)
    if name is None:
        settings, _ = spelled_for_highs(settings)
    elif not _solves(name, "nonlinear"):
        settings = {key: x for key, x in settings.items() if not _is_for_ipopt(options, key)}
    if name is None or is_highs(name):
        settings = {"mip_rel_gap": gap} | settings
    return DispatchOptions(solver=name, solver_options=settings)


def opf_options(grid: Grid, options: DispatchOptions) -> DispatchOptions:
    """Return the options of an OPF, without what only the commitment before it can use."""
    if options.margin is None or (options.solver is None and not options.solver_options):
        return options
    name, settings = options.solver, options.solver_options
    problem = _opf_problem(grid, options)
    if _milp_solver(options) is not None:
        if name is not None and _solves(name, problem):
            return options
        name, own = None, [key for key in settings if _is_for_ipopt(options, key)]
    elif name is None and problem == "linear":
        return options
    else:
        of_highs, _ = spelled_for_highs(settings)
        own = [key for key in settings if key not in of_highs]
    return replace(options, solver=name, solver_options={key: settings[key] for key in own})


def warn_of_other_solvers(grid: Grid, options: DispatchOptions) -> None:
    """Say which part of the work a named solver cannot do."""
    if options.solver is None:
        return
    if _milp_solver(options) is None:
        warn(f"{options.solver} solves no MILP, so HiGHS commits the units.")
    elif opf_options(grid, options).solver is None:
        warn(f"{options.solver} commits the units. It cannot solve this OPF, so Ipopt does.")


def _milp_solver(options: DispatchOptions) -> str | None:
    name = options.solver
    return name if name is not None and _solves(name, "integer") else None


def _opf_problem(grid: Grid, options: DispatchOptions) -> _Problem:
    units = grid.generators
    running = (cost for cost, runs in zip(units.cost, units.in_service, strict=False) if runs)
    curves = [cost.coefficients for cost in running if isinstance(cost, PolynomialCost)]
    if options.formulation.has_losses or any(any(curve[:-3]) for curve in curves):
        return "nonlinear"
    return "quadratic" if any(any(curve[:-2]) for curve in curves) else "linear"


def _is_for_ipopt(options: DispatchOptions, key: str) -> bool:
    try:
        checked(options.ipopt or default_back_end(), {key: options.solver_options[key]})
    except InputError:
        return False
    return True


@cache
def _solves(name: str, problem: _Problem) -> bool:
    """Try a solver on one variable. Some refuse what they cannot do, and some relax it unsaid."""
    require_solver(name)
    model = pyo.ConcreteModel()
    domain = pyo.Integers if problem == "integer" else pyo.Reals
    x = model.x = pyo.Var(bounds=(0, 3), domain=domain, initialize=2)
    rising = {"linear": x, "integer": x, "quadratic": x**2, "nonlinear": -pyo.cos(x)}
    model.objective = pyo.Objective(expr=rising[problem])
    model.least = pyo.Constraint(expr=2 * x >= 1)
    try:
        found = search_external(model, name, {}, math.inf)
    except InputError:
        return False
    least = 1.0 if problem == "integer" else 0.5
    return found.status == "optimal" and math.isclose(x.value, least, abs_tol=0.01)
