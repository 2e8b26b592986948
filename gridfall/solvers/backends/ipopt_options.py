"""Ipopt's options. Builds differ in which they have, so the installed one is asked."""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any

import casadi as ca

from gridfall.errors import InputError
from gridfall.options import Ipopt
from gridfall.solvers.backends.spellings import Setting, spelled
from gridfall.streams import stdout_muted

DEFAULTS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # A stray ipopt.opt must not change a result.
    # Proving a grid infeasible takes Ipopt minutes. It gives up early instead, and the caller's
    # elastic model settles the question.
    "max_iter": 250,
    "max_resto_iter": 12,
    # A point must meet its limits well within the 1e-6 pu at which the check calls them broken.
    "tol": 1e-7,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "mumps_pivot_order": 0,  # AMD, which saves a fifth of the time on 2,000 buses
    "min_refinement_steps": 0,  # A step is refined only if its residual is large.
}
# From the last solution and its duals: start near it, and give up early for a cold start.
WARM: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-5,
    "warm_start_slack_bound_push": 1e-5,
    "warm_start_mult_bound_push": 1e-5,
    "max_iter": 150,
}
# For a solution that is known to be near the last: stay off the barrier's path, or give up.
NEARBY: dict[str, Any] = {
    "mu_init": 1e-7,
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "max_iter": 150,
}
# For a solution that is far from the last, past many penalised limits: half the iterations.
FAR: dict[str, Any] = {"mu_strategy": "adaptive", "max_iter": 120}
# Where only the slacks count, and the rest of the point is not unique.
ROUGH: dict[str, Any] = {"tol": 1e-4, "compl_inf_tol": 1e-7, "constr_viol_tol": 1e-6}
# Where an answer of "infeasible" must be believed.
PATIENT: dict[str, Any] = {"max_iter": 1500, "max_resto_iter": 1500}
# For equations that depend on each other, where Ipopt may otherwise find no step.
REGULARISED: dict[str, Any] = {**PATIENT, "perturb_always_cd": "yes"}


def supported(back_end: Ipopt, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of Gridfall's own options that this Ipopt has."""
    return {name: value for name, value in options.items() if _takes(back_end, name, value)}


def time_limit(back_end: Ipopt, seconds: float) -> dict[str, Any]:
    """The option that stops a solve in time. Before 3.14, Ipopt counts only processor time."""
    if math.isinf(seconds):
        return {}
    if _takes(back_end, "max_wall_time", 1.0):
        return {"max_wall_time": seconds}
    return {"max_cpu_time": seconds}


def checked(back_end: Ipopt, options: Mapping[str, Any]) -> dict[str, Any]:
    """A user's options, each in the type that Ipopt wants. One that it lacks is refused."""
    taken = {}
    for name, value in options.items():
        taken[name] = spelled(value, "yes", "no", partial(_takes, back_end, name))
        if taken[name] is None:
            raise InputError(
                f"Ipopt does not take the option {name}={value!r}. It solves this model since the "
                "model is not linear: quadratic costs are enough for that"
            )
    return taken


@lru_cache(maxsize=1024, typed=True)
def _takes(back_end: Ipopt, name: str, value: Setting) -> bool:
    """Try the option on a problem of one variable."""
    set_option = _set_in_cyipopt if back_end == "cyipopt" else _set_in_casadi
    with stdout_muted():  # Ipopt prints what it refuses.
        try:
            set_option(name, value)
        except (TypeError, RuntimeError):
            return False
    return True


def _set_in_cyipopt(name: str, value: Setting) -> None:
    try:
        import cyipopt
    except ImportError as error:
        raise InputError(
            f"cyipopt does not import ({error}): install Gridfall's cyipopt extra, "
            "or choose the casadi back end"
        ) from None
    callbacks = SimpleNamespace(objective=sum, gradient=list)
    cyipopt.Problem(1, 0, callbacks, [0.0], [1.0]).add_option(name, value)


def _set_in_casadi(name: str, value: Setting) -> None:
    x = ca.SX.sym("x")
    ca.nlpsol("probe", "ipopt", {"x": x, "f": x**2}, {"ipopt": {name: value}})
