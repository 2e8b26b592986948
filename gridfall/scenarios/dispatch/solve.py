"""Solve the OPF of the units that are running, or find out why it has no solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from gridfall.arrays import Complexes
from gridfall.errors import InputError
from gridfall.grid.contingency import contingencies
from gridfall.grid.data import Grid
from gridfall.models.opf import ac_opf, dc_opf
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.benders.loop import Benders, Budget, Outcome
from gridfall.solvers.benders.master import Master
from gridfall.solvers.diagnosis import diagnose, supply_violations
from gridfall.solvers.extensive import solve_extensive
from gridfall.solvers.point import start_from

MOST_EXTENSIVE = 500_000


@dataclass(frozen=True)
class Solved:
    """What a solve left behind. `loop` is None unless its model holds a solution."""

    problem: Grid
    options: DispatchOptions
    outcome: Outcome
    loop: Benders | None = None
    injection_slopes: Complexes | None = None  # of an infeasible problem's total violation
    margin_band_mw: tuple[float, float] | None = None  # if it was missed
    commitment_note: str = ""  # why a better choice of units may have been missed


def solve_opf(
    grid: Grid,
    options: DispatchOptions,
    run: RunOptions,
    budget: Budget,
    model: pyo.ConcreteModel | None = None,
    give_up: Callable[[Solved], bool] = lambda _: False,
    *,
    is_narrowed: bool = False,
) -> Solved:
    """Solve `model`, or the stock OPF if there is none.

    A user's model may shed load, have other sources or ease a limit, so only its own solve can
    show it infeasible. `is_narrowed` says that `model` is the stock one with tighter bounds.
    """
    outages = contingencies(grid, options)
    all_at_once = options.is_secured and options.algorithm == "extensive"
    if all_at_once and (size := len(outages) * len(grid.buses)) > MOST_EXTENSIVE:
        raise InputError(
            f"the extensive form of {grid.name} has {size:,} buses over all its outages, which is "
            f"past the limit of {MOST_EXTENSIVE:,}: use the algorithm benders"
        )
    is_own = model is not None
    may_ease_limits = is_own and not is_narrowed
    shortages = supply_violations(grid, lossless=not options.is_ac)
    if shortages and not may_ease_limits:
        return Solved(grid, options, Outcome("infeasible", violations=shortages))
    if not grid.generators.in_service.any():
        if shortages:
            return Solved(grid, options, Outcome("infeasible", violations=shortages))
        raise InputError(f"{grid.name} has no generator in service")
    if model is None:
        model = ac_opf(grid, options) if options.is_ac else dc_opf(grid)
    master = Master(model, grid, options, is_own=may_ease_limits)
    loop = Benders(master, outages if options.is_secured else [], run)

    def attempt() -> Outcome:
        if all_at_once:
            return solve_extensive(loop)
        return loop.solve(budget, lambda so_far: give_up(Solved(grid, options, so_far, loop)))

    if (outcome := attempt()).grid is not None:
        return Solved(grid, options, outcome, loop)
    if outcome.ending == "unbounded":
        return Solved(grid, options, outcome)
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
            return Solved(grid, options, outcome, loop)
    if grid_is_feasible:
        if outcome.ending == "infeasible" and not is_own:  # The diagnosis has shown otherwise.
            outcome = replace(outcome, ending="failed")
        outcome = replace(outcome, message=f"{outcome.message}; the grid's own limits can be met")
    elif violations and (outcome.ending == "infeasible" or not may_ease_limits):
        outcome = replace(outcome, ending="infeasible", grid=point, violations=violations)
        if shortages:  # They say more than the solver's word does.
            outcome = replace(outcome, message="")
    return Solved(grid, options, outcome, injection_slopes=slopes)
