"""Try each back end on a problem whose answer is known."""

import math
import platform
import re
from collections.abc import Callable
from importlib import metadata, util
from typing import Any, NamedTuple

from gridfall import __version__
from gridfall.options import DispatchOptions, Ipopt

_OPTIONAL = "cyipopt-wheels", "cyipopt", "distributed"


class Trial(NamedTuple):
    name: str
    status: str  # ok, failed, or not installed where it is optional
    message: str = ""


def versions() -> dict[str, str | None]:
    """Of Python, Gridfall, all that it requires, and the extras that are installed."""
    try:
        required = [r for r in metadata.requires("gridfall") or () if "extra" not in r]
    except metadata.PackageNotFoundError:
        required = []
    found = {name: _version(name) for name in (re.split(r"[^\w-]", r)[0] for r in required)}
    extras = {name: version for name in _OPTIONAL if (version := _version(name))}
    return {"python": platform.python_version(), "gridfall": __version__, **found, **extras}


def trials() -> list[Trial]:
    cyipopt = Trial("Ipopt through cyipopt", "not installed", "optional; CasADi's Ipopt serves")
    return [
        _tried("HiGHS, linear", lambda: _linear(integer=False), 3.5),
        _tried("HiGHS, integer", lambda: _linear(integer=True), 3.0),
        _tried("Ipopt through CasADi", lambda: _nonlinear("casadi"), math.sqrt(2)),
        _tried(cyipopt.name, lambda: _nonlinear("cyipopt"), math.sqrt(2))
        if util.find_spec("cyipopt")
        else cyipopt,
        _tried("numba, and the named cases", _cascade, 90.0),
    ]


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _tried(name: str, solve: Callable[[], float], expected: float) -> Trial:
    try:
        found = solve()
    except Exception as error:  # A broken install may raise anything.
        return Trial(name, "failed", f"{type(error).__name__}: {error}")
    if math.isclose(found, expected, rel_tol=1e-5):
        return Trial(name, "ok")
    return Trial(name, "failed", f"it gave {found:g} in place of {expected:g}")


def _linear(integer: bool) -> float:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals)
    model.limit = pyo.Constraint(expr=2 * model.x[0] + 2 * model.x[1] <= 7)
    return _largest_sum(model, DispatchOptions())


def _nonlinear(ipopt: Ipopt) -> float:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], initialize=0)
    model.limit = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 1)
    return _largest_sum(model, DispatchOptions(ipopt=ipopt))


def _largest_sum(model: Any, options: DispatchOptions) -> float:
    import pyomo.environ as pyo

    from gridfall.solvers.backends.solver import Solver

    model.objective = pyo.Objective(expr=-model.x[0] - model.x[1])
    if not (solution := Solver(model, options).solve()).is_optimal:
        raise RuntimeError(solution.message)
    return -float(pyo.value(model.objective))


def _cascade() -> float:
    """Branches 2 and 3 are all that feeds bus 5 of case9, which draws 90 MW."""
    from gridfall.cascade.dc.relay import Relay
    from gridfall.scenarios.load import load_case

    grid = load_case("case9")
    return (
        Relay(
            grid.with_generators(
                min_mw=0 * grid.generators.min_mw, max_mw=10 * grid.generators.max_mw
            )
        )
        .run([2, 3])
        .lost_mw
    )
