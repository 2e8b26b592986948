"""Ipopt, through cyipopt or the copy inside CasADi."""

import importlib.util
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from gridfall.arrays import Floats
from gridfall.options import Ipopt
from gridfall.solvers.backends.derivatives import Derivatives, differentiate
from gridfall.solvers.backends.ipopt_options import DEFAULTS, WARM, checked, supported, time_limit
from gridfall.solvers.backends.program import Duals, Program, Result, Status

# Ipopt's return codes, with CasADi's names for them.
_OUTCOMES: list[tuple[int, str, Status]] = [
    (0, "Solve_Succeeded", "optimal"),
    (1, "Solved_To_Acceptable_Level", "optimal"),
    (2, "Infeasible_Problem_Detected", "infeasible"),
    (4, "Diverging_Iterates", "unbounded"),
    (-4, "Maximum_CpuTime_Exceeded", "stopped"),
    (-5, "Maximum_WallTime_Exceeded", "stopped"),
]
_STATUS = {key: status for code, name, status in _OUTCOMES for key in (code, name)}


def default_back_end() -> Ipopt:
    """The Ipopt of cyipopt if that is installed, and else CasADi's."""
    return "cyipopt" if importlib.util.find_spec("cyipopt") else "casadi"


def solve_ipopt(
    program: Program,
    back_end: Ipopt | None,
    options: Mapping[str, Any],
    warm: Duals | None,
    seconds: float,
    derivatives: Derivatives | None = None,
) -> Result:
    """Solve from the warm duals, if given, and from the point alone should that fail."""
    back_end = back_end or default_back_end()
    run = _cyipopt if back_end == "cyipopt" else _casadi
    asked = time_limit(back_end, seconds) | checked(back_end, options)
    derivatives = derivatives or differentiate(program)
    if warm is not None:
        result = run(program, derivatives, supported(back_end, DEFAULTS | WARM) | asked, warm)
        if result.status in ("optimal", "stopped"):
            return result
    cold = Duals(np.zeros(len(program.constraints)), np.zeros(len(program.variables)))
    return run(program, derivatives, supported(back_end, DEFAULTS) | asked, cold)


def _cyipopt(program: Program, d: Derivatives, options: dict[str, Any], duals: Duals) -> Result:
    import cyipopt  # an optional dependency

    objective, hessian = _buffered([d.x], d.objective), _buffered([d.x, d.multipliers], d.hessian)
    iterations = []
    callbacks = SimpleNamespace(
        objective=lambda x: objective(x)[0],
        gradient=_buffered([d.x], d.gradient),
        constraints=_buffered([d.x], d.constraints),
        jacobian=_buffered([d.x], d.jacobian),
        jacobianstructure=lambda: d.jacobian.sparsity().get_triplet(),
        hessian=lambda x, multipliers, factor: hessian(x, np.append(factor, multipliers)),
        hessianstructure=lambda: d.hessian.sparsity().get_triplet()[::-1],
        intermediate=lambda mode, iteration, *_: iterations.append(iteration),
    )
    limits = program.lower, program.upper, program.row_lower, program.row_upper
    problem = cyipopt.Problem(len(program.variables), len(program.constraints), callbacks, *limits)
    for name, setting in options.items():
        problem.add_option(name, setting)
    at_lower, at_upper = np.maximum(duals.bounds, 0), np.maximum(-duals.bounds, 0)
    x, info = problem.solve(program.start, list(-duals.rows), list(at_lower), list(at_upper))
    status, message = _STATUS.get(info["status"], "failed"), info["status_msg"].decode()
    if status == "stopped":  # cyipopt has no words for the limit on wall time.
        message = "The time limit was reached"
    duals = Duals(-info["mult_g"], info["mult_x_L"] - info["mult_x_U"])
    return Result(status, message, x, duals, info["obj_val"], len(iterations))


def _buffered(inputs: list[Any], output: Any) -> Callable[..., Floats]:
    """A function of arrays that returns an expression's nonzeros, with no conversions."""
    buffer, evaluate = ca.Function("evaluate", inputs, [output]).buffer()
    arguments = [np.zeros(symbol.numel()) for symbol in inputs]
    result = np.zeros(output.nnz())
    for position, argument in enumerate(arguments):
        buffer.set_arg(position, argument.data)
    buffer.set_res(0, result.data)

    # `evaluate` holds no reference to its buffer, so the default argument keeps it alive.
    def call(*values: Floats, _buffer: object = buffer) -> Floats:
        for argument, given in zip(arguments, values, strict=True):
            argument[:] = given
        evaluate()
        return result

    return call


def _casadi(program: Program, d: Derivatives, options: dict[str, Any], duals: Duals) -> Result:
    x, p = d.x, ca.MX.sym("p", 0)
    factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", len(program.constraints))
    hessian = ca.Function("hessian", [x, d.multipliers], [d.hessian])
    settings = {
        "grad_f": ca.Function("grad_f", [x, p], [d.objective, d.gradient]),
        "jac_g": ca.Function("jac_g", [x, p], [d.constraints, d.jacobian]),
        "hess_lag": ca.Function(
            "hess_lag", [x, p, factor, multipliers], [hessian(x, ca.vertcat(factor, multipliers))]
        ),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,
        "ipopt": options,
    }
    solver = ca.nlpsol("ipopt", "ipopt", {"x": x, "f": d.objective, "g": d.constraints}, settings)
    found = solver(
        x0=program.start,
        lbx=program.lower,
        ubx=program.upper,
        lbg=program.row_lower,
        ubg=program.row_upper,
        lam_g0=-duals.rows,
        lam_x0=-duals.bounds,
    )
    stats = solver.stats()
    message = stats["return_status"]
    point, rows, bounds = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    status, objective = _STATUS.get(message, "failed"), float(found["f"])
    return Result(status, message, point, Duals(-rows, -bounds), objective, stats["iter_count"])
