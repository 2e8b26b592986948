"""A good point of a large MILP, from its LP relaxation.

Among hundreds of units the relaxation leaves only a few partly on, and its bound is tight. A search
over those few takes a fraction of a second, where one over all spends many on its first node.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridfall.arrays import Flags, Floats
from gridfall.solvers.backends.highs import solve_highs
from gridfall.solvers.backends.program import Program, Result

_NEAR_UNITS = 20  # are left open beside the undecided ones: those with the least reduced costs
_MOST_NODES = 100  # of that search. Unlike a time limit, this gives the same point anywhere.
_DENSE = 200_000  # nonzeros. With more, even that search takes minutes.
_WHOLE = 1e-6  # A value this near a whole number counts as it, as in HiGHS.


def near_relaxation(
    program: Program, settings: Mapping[str, Any], enough: float, deadline: float
) -> Result | None:
    """Return the best point found near the relaxation's, with its bound; None if there is none.

    In a dense program, rounding is taken if it leaves a gap of at most `enough`.
    """
    continuous = replace(program, integer=np.zeros_like(program.integer))
    relaxed = solve_highs(continuous, settings, np.inf)
    if relaxed.status != "optimal" or relaxed.duals is None:
        return None
    rounded = np.ceil(relaxed.x - _WHOLE)  # Up, since a unit that starts takes no margin away.
    best = solve_highs(_with_fixed(continuous, program.integer, rounded), settings, np.inf)
    is_enough = best.objective - relaxed.objective <= enough * abs(relaxed.objective)
    if not (best.status == "optimal" and is_enough and program.matrix.nnz > _DENSE):
        is_free = program.lower < program.upper
        is_decided = program.integer & is_free & (rounded - relaxed.x < _WHOLE)
        reduced_cost = np.where(is_decided, np.abs(relaxed.duals.bounds), np.inf)
        is_decided[np.argsort(reduced_cost, kind="stable")[:_NEAR_UNITS]] = False
        near = replace(_with_fixed(program, is_decided, rounded), start=rounded)
        seconds = max(deadline - time.monotonic(), 0.0)
        searched = solve_highs(near, {"mip_max_nodes": _MOST_NODES, **settings}, seconds)
        best = min(best, searched, key=lambda x: (x.status != "optimal", x.objective))
    if best.status != "optimal":
        return None
    return best._replace(duals=None, gap=0.0, bound=relaxed.objective)


def _with_fixed(program: Program, is_fixed: Flags, values: Floats) -> Program:
    lower, upper = (np.where(is_fixed, values, bound) for bound in (program.lower, program.upper))
    return replace(program, lower=lower, upper=upper)
