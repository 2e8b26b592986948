"""Solve the OPF of the units that are running, or find out why it has no solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.contingency import contingencies
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import Master
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.diagnosis import diagnose, supply_violations
from gridfall.solvers.extensive import solve_extensive
from gridfall.solvers.point import start_from
from gridfall.solvers.solved import SolvedOpf

MOST_EXTENSIVE = 500_000


def solve_opf(
    grid: Grid,
    options: DispatchOptions,
    run: RunOptions,
    budget: StoppingRule,
    model: pyo.ConcreteModel | None = None,
    give_up: Callable[[SolvedOpf], bool] = lambda _: False,
    *,
    output_range_mw: tuple[Floats, Floats] | None = None,
) -> SolvedOpf:
    """Solve `model`, or the stock OPF if there is none.

    A user's model may shed load, have other sources or ease a limit, so only its own solve can
    show it infeasible. `output_range_mw` narrows the lowest and highest output of each unit.
    """
    outages = contingencies(grid, options)
    all_at_once = options.is_secured and options.algorithm == "extensive"
    if all_at_once and (size := len(outages) * len(grid.buses)) > MOST_EXTENSIVE:
        raise InputError(
            f"the extensive form of {grid.name} has {size:,} buses over all its outages, which is "
            f"past the limit of {MOST_EXTENSIVE:,}: use the algorithm benders"
        )
    is_own = model is not None
    may_ease_limits = is_own
    shortages = supply_violations(grid, lossless=not options.is_ac)
    if shortages and not may_ease_limits:
        return SolvedOpf(grid, options, Outcome("infeasible", violations=shortages))
    if not grid.generators.in_service.any():
        if shortages:
            return SolvedOpf(grid, options, Outcome("infeasible", violations=shortages))
        raise InputError(f"{grid.name} has no generator in service")
    if model is None:
        model = options.formulation.build(grid)
    if output_range_mw is not None:
        low, high = (bound / grid.base_mva for bound in output_range_mw)
        for g, p in model.p.items():
            p.bounds = np.clip([low[g - 1], high[g - 1]], *p.bounds).tolist()
    master = Master(model, grid, options, is_own=may_ease_limits)
    loop = Benders(master, outages if options.is_secured else [], run)

    def attempt() -> Outcome:
        if all_at_once:
            return solve_extensive(loop)
        return loop.solve(budget, lambda so_far: give_up(SolvedOpf(grid, options, so_far, loop)))

    if (outcome := attempt()).grid is not None:
        return SolvedOpf(grid, options, outcome, loop)
    if outcome.ending == "unbounded":
        return SolvedOpf(grid, options, outcome)
    if shortages:
        point, violations, slopes = None, shortages, None
    else:
        point, violations, slopes = diagnose(grid, options)
    grid_is_feasible = point is not None and not violations
    if grid_is_feasible or (may_ease_limits and outcome.ending != "infeasible"):
        if point is not None:
            start_from(point, model)
        loop.master.solver.patient = True
        if (outcome := attempt()).grid is not None:
            return SolvedOpf(grid, options, outcome, loop)
    if grid_is_feasible:
        if (
            outcome.ending == "infeasible" and not is_own and output_range_mw is None
        ):  # The diagnosis has shown otherwise.
            outcome = replace(outcome, ending="failed")
        outcome = replace(outcome, message=f"{outcome.message}; the grid's own limits can be met")
    elif violations and (outcome.ending == "infeasible" or not may_ease_limits):
        outcome = replace(outcome, ending="infeasible", grid=point, violations=violations)
        if shortages:  # They say more than the solver's word does.
            outcome = replace(outcome, message="")
    return SolvedOpf(grid, options, outcome, injection_slopes=slopes)
