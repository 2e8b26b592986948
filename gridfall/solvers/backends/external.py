"""Solve a model with any solver that Pyomo knows."""

import logging
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.log import LoggingIntercept

from gridfall.errors import InputError
from gridfall.solvers.backends.highs_options import release_threads, spelled_for_highs
from gridfall.solvers.backends.program import Status, active_objective

_STATUS: dict[str, Status] = {
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "stopped",
}
# Solvers of disjunctive and complementarity models, which transform those parts themselves.
_TRANSFORMING = ("gdpopt", "mpec", "path")
_HIGHS = ("highs", "appsi_highs")
_UNDECIDED = "infeasibleOrUnbounded"


def transforms_models(name: str) -> bool:
    """Whether the solver takes components other than algebraic ones."""
    return name.startswith(_TRANSFORMING)


def external_options(name: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options to pass on. Pyomo would drop, unsaid, those that HiGHS refuses."""
    if name not in _HIGHS:
        return options
    taken, refused = spelled_for_highs(options)
    for option in refused:
        logging.getLogger(__name__).warning("HiGHS does not take the option %s: left out.", option)
    return taken


def solve_external(
    model: pyo.ConcreteModel, name: str, options: Mapping[str, Any]
) -> tuple[Status, str, Any]:
    """The status, the solver's word for it, and the duals by constraint.

    The duals of a model with integers come from a second solve with them fixed.
    """
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(f"Pyomo finds no solver called {name!r}")
    variables = model.component_data_objects(pyo.Var)
    integers = [x for x in variables if not (x.is_continuous() or x.fixed)]
    has_sets = any(True for _ in model.component_data_objects(pyo.SOSConstraint, active=True))
    if not (integers or has_sets or transforms_models(name)):
        return _solve_for_duals(model, solver, name, options)
    if isinstance(model.component("dual"), pyo.Suffix):
        model.dual.direction = pyo.Suffix.LOCAL  # A solver refuses to give duals with integers.
    status, message = _solve(model, solver, name, options)
    if status != "optimal" or has_sets or transforms_models(name):
        return status, message, ComponentMap()
    domains = [(x, x.domain) for x in integers if x.value is not None]
    for x, _ in domains:
        x.fix(round(x.value))
        x.domain = pyo.Reals
    try:
        return _solve_for_duals(model, solver, name, options)
    finally:
        for x, domain in domains:
            x.unfix()
            x.domain = domain


def _solve_for_duals(
    model: pyo.ConcreteModel, solver: Any, name: str, options: Mapping[str, Any]
) -> tuple[Status, str, Any]:
    if model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    elif model.dual.ctype is not pyo.Suffix:
        raise InputError(f"the solver {name} returns prices in a suffix `dual`: rename model.dual")
    model.dual.direction = pyo.Suffix.IMPORT
    status, message = _solve(model, solver, name, options)
    return status, message, ComponentMap(model.dual.items() if status == "optimal" else ())


def _solve(
    model: pyo.ConcreteModel, solver: Any, name: str, options: Mapping[str, Any]
) -> tuple[Status, str]:
    status, ending = _run(model, solver, name, options)
    if ending != _UNDECIDED:
        return status, ending
    # It is unbounded if any point meets the constraints.
    objective = active_objective(model)
    expression, objective.expr = objective.expr, 0.0
    try:
        status, ending = _run(model, solver, name, options)
    finally:
        objective.expr = expression
    if status == "optimal":
        return "unbounded", "unbounded"
    if ending == _UNDECIDED:
        return "infeasible", "infeasible"
    return status, ending


def _run(
    model: pyo.ConcreteModel, solver: Any, name: str, options: Mapping[str, Any]
) -> tuple[Status, str]:
    if name in _HIGHS:
        release_threads(options)
    try:
        with LoggingIntercept(module="pyomo", level=logging.ERROR):
            results = solver.solve(model, options=dict(options), load_solutions=False)
            ending = str(results.solver.termination_condition)
            if not pyo.check_optimal_termination(results):
                return _STATUS.get(ending, "failed"), ending
            model.solutions.load_from(results)
    except MemoryError:
        raise
    except Exception as error:  # Each of Pyomo's interfaces has errors of its own.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"the solver {name} cannot solve this model ({reason}). Name no solver, and Gridfall "
            "chooses one that takes AC equations, quadratic costs and ordered sets"
        ) from None
    return "optimal", ending
