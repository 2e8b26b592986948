"""Solve a model with any solver that Pyomo knows."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.log import LoggingIntercept

from gridfall.errors import InputError, warn
from gridfall.solvers.backends.highs import release_threads, spelled_for_highs
from gridfall.solvers.backends.program import Status, active_objective

_Answer = tuple[Status, str, ComponentMap]

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "stopped",
}
# Solvers of disjunctive and complementarity models, which transform those parts themselves.
_TRANSFORMING = ("gdpopt", "mpec", "path")
_HIGHS = ("highs", "appsi_highs")
_UNDECIDED = "infeasibleOrUnbounded"


class Search(NamedTuple):
    """How a search over integers ended. If it is "optimal", the model holds its best point."""

    status: Status
    message: str
    bound: float  # on the objective; -inf if the solver gives none
    is_stopped: bool  # by a time limit


def is_highs(name: str) -> bool:
    """Whether the name is that of one of Pyomo's interfaces to HiGHS."""
    return name in _HIGHS


def require_solver(name: str) -> Any:
    """Pyomo's interface to a solver, if that is installed."""
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(f"Pyomo finds no solver called {name!r}")
    return solver


def transforms_models(name: str) -> bool:
    """Whether the solver takes components other than algebraic ones."""
    return name.startswith(_TRANSFORMING)


def external_options(name: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options to pass on. Pyomo would drop, unsaid, those that HiGHS refuses."""
    if name not in _HIGHS:
        return options
    taken, refused = spelled_for_highs(options)
    for option in refused:
        warn(f"HiGHS does not take the option {option}: left out.")
    return taken


def solve_external(model: pyo.Block, name: str, options: Mapping[str, Any]) -> _Answer:
    """The status, the solver's word for it, and the duals by constraint.

    The duals of a model with integers come from a second solve with them fixed.
    """
    solve = partial(_solve, model, name, options)
    has_sets = any(True for _ in model.component_data_objects(pyo.SOSConstraint, active=True))
    if has_sets or transforms_models(name):
        return solve(with_duals=False)
    variables = model.component_data_objects(pyo.Var)
    integers = [x for x in variables if not (x.is_continuous() or x.fixed)]
    if integers:
        status, message, no_duals = solve(with_duals=False)
        if status != "optimal":
            return status, message, no_duals
    domains = [(x, x.domain) for x in integers if x.value is not None]
    for x, _ in domains:
        x.fix(round(x.value))
        x.domain = pyo.Reals
    try:
        return solve(with_duals=True)
    finally:
        for x, domain in domains:
            x.unfix()
            x.domain = domain


def _solve(model: pyo.Block, name: str, options: Mapping[str, Any], with_duals: bool) -> _Answer:
    if model.component("dual") is None:
        model.dual = pyo.Suffix(doc="The duals that a named solver returns")
    elif model.dual.ctype is not pyo.Suffix:
        raise InputError(f"the solver {name} returns prices in a suffix `dual`: rename model.dual")
    # A solver refuses to give duals with integers.
    model.dual.direction = pyo.Suffix.IMPORT if with_duals else pyo.Suffix.LOCAL
    ending = _run(model, name, options)
    if ending == _UNDECIDED:
        ending = _unbounded_or_infeasible(model, name, options)
    status = _STATUS.get(ending, "failed")
    duals = model.dual.items() if with_duals and status == "optimal" else ()
    return status, ending, ComponentMap(duals)


def _unbounded_or_infeasible(model: pyo.Block, name: str, options: Mapping[str, Any]) -> str:
    """It is unbounded if any point meets the constraints."""
    objective = active_objective(model)
    expression, objective.expr = objective.expr, 0.0
    try:
        ending = _run(model, name, options)
    finally:
        objective.expr = expression
    return {"optimal": "unbounded", _UNDECIDED: "infeasible"}.get(ending, ending)


def search_external(
    model: pyo.Block, name: str, options: Mapping[str, Any], seconds: float
) -> Search:
    """Minimise a model for at most so long, with no duals, and load the best point."""
    if model.component("dual") is not None:
        model.dual.direction = pyo.Suffix.LOCAL
    limit = {} if seconds == math.inf else {"timelimit": seconds}
    with _solving(name, options) as solver:
        results = solver.solve(model, options=dict(options), load_solutions=False, **limit)
        ending = str(results.solver.termination_condition)
        status = _STATUS.get(ending, "failed")
        is_stopped = status == "stopped"
        objective = results.problem.upper_bound
        if is_stopped and len(results.solution) and objective is not None and objective < math.inf:
            status = "optimal"
        if status == "optimal":
            model.solutions.load_from(results)
    bound = results.problem.lower_bound
    return Search(status, ending, bound if isinstance(bound, float) else -math.inf, is_stopped)


def _run(model: pyo.Block, name: str, options: Mapping[str, Any]) -> str:
    """Solve, load an optimal point into the model, and return Pyomo's word for the ending."""
    with _solving(name, options) as solver:
        results = solver.solve(model, options=dict(options), load_solutions=False)
        if not pyo.check_optimal_termination(results):
            ending = str(results.solver.termination_condition)
            return ending if ending != "optimal" else str(results.solver.status)
        model.solutions.load_from(results)
    return "optimal"


@contextmanager
def _solving(name: str, options: Mapping[str, Any]) -> Iterator[Any]:
    """Within this a solver is quiet, and its errors are put into words."""
    solver = require_solver(name)
    if name in _HIGHS:
        release_threads(options)
    try:
        with LoggingIntercept(module="pyomo", level=logging.ERROR):
            yield solver
    except MemoryError:
        raise
    except Exception as error:  # Each of Pyomo's interfaces has errors of its own.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"the solver {name} cannot solve this model ({reason}). Name no solver, and Gridfall "
            "chooses one that takes AC equations, quadratic costs and ordered sets"
        ) from None
