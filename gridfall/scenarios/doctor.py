"""Try each back end on a problem whose answer is known.

Each trial imports what it needs, so that a broken package fails only its own trials.
"""

import math
import platform
import re
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata, util
from typing import NamedTuple

import gridfall
from gridfall.options import Ipopt

_OPTIONAL = "cyipopt-wheels", "cyipopt", "distributed"


class Trial(NamedTuple):
    """How one back end fared."""

    name: str
    status: str  # ok, failed, or not installed where it is optional
    message: str = ""


def versions() -> dict[str, str | None]:
    """The versions of Python, Gridfall, all that it requires, and the extras that are installed."""
    found: dict[str, str | None] = {"python": platform.python_version()}
    found["gridfall"] = gridfall.__version__
    with suppress(metadata.PackageNotFoundError):  # It runs from its sources.
        for requirement in metadata.requires("gridfall") or ():
            if "extra" not in requirement:
                name = re.split(r"[^\w-]", requirement)[0]
                found[name] = _version(name)
    return found | {name: _version(name) for name in _OPTIONAL if _version(name)}


def trials() -> list[Trial]:
    """Try HiGHS, both builds of Ipopt, Clarabel, and the compiled kernels."""
    cyipopt = Trial("Ipopt through cyipopt", "not installed", "optional; CasADi's Ipopt serves")
    if util.find_spec("cyipopt"):
        cyipopt = _tried(cyipopt.name, lambda: _largest_sum(ipopt="cyipopt"), math.sqrt(2))
    return [
        _tried("HiGHS, linear", _largest_sum, 3.5),
        _tried("HiGHS, integer", lambda: _largest_sum(integer=True), 3.0),
        _tried("Ipopt through CasADi", lambda: _largest_sum(ipopt="casadi"), math.sqrt(2)),
        cyipopt,
        _tried("Clarabel", _largest_sum_in_a_cone, math.sqrt(2)),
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


def _largest_sum(integer: bool = False, ipopt: Ipopt | None = None) -> float:
    """The largest x + y with 2x + 2y <= 7 or, for Ipopt, with x^2 + y^2 <= 1."""
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    domain = pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals
    model.x = pyo.Var(domain=domain, initialize=0)
    model.y = pyo.Var(domain=domain, initialize=0)
    if ipopt is None:
        model.limit = pyo.Constraint(expr=2 * model.x + 2 * model.y <= 7)
    else:
        model.limit = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    model.objective = pyo.Objective(expr=-model.x - model.y)
    solution = gridfall.solve_model(model, gridfall.DispatchOptions(ipopt=ipopt))
    if not solution.is_optimal:
        raise RuntimeError(solution.message)
    return -float(pyo.value(model.objective))


def _largest_sum_in_a_cone() -> float:
    """The bound on x + y with x^2 + y^2 <= 1."""
    import pyomo.environ as pyo

    from gridfall.solvers.relaxation.conic import conic_bound

    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1), initialize=0)
    model.y = pyo.Var(bounds=(0, 1), initialize=0)
    model.limit = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    model.objective = pyo.Objective(expr=-model.x - model.y)
    return -conic_bound(model).value


def _cascade() -> float:
    """The MW lost with branches 2 and 3 of case9: all that feeds bus 5, which draws 90 MW."""
    grid = gridfall.load_case("case9")
    units = grid.generators  # They get room to follow the load, so that nothing else is lost.
    grid = grid.with_generators(min_mw=0 * units.min_mw, max_mw=10 * units.max_mw)
    return gridfall.Relay(grid).run([2, 3]).lost_mw
