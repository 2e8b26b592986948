"""Find a dispatch: commit units if asked, solve, check, and say how it ended."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridfall.errors import InfeasibleError, InputError
from gridfall.grid.balance import balanced
from gridfall.grid.contingency import INTACT, contingencies
from gridfall.grid.data import Grid
from gridfall.grid.limits import Limit, Violation, total_excess
from gridfall.models.data import Model
from gridfall.models.opf import ac_opf, dc_opf
from gridfall.options import DispatchOptions, RunOptions
from gridfall.scenarios.dispatch_result import Dispatch, Solved, describe
from gridfall.scenarios.repair import Repair
from gridfall.solvers.benders import Benders, Outcome, round_limit
from gridfall.solvers.commitment import Commitment, available
from gridfall.solvers.diagnosis import diagnose, supply_violations
from gridfall.solvers.extensive import solve_extensive
from gridfall.solvers.master import Master
from gridfall.solvers.point import is_ac, start_from

_MOST_COMMITMENTS = 8
_ROUNDS_PER_FAILURE = 4  # what an infeasible commitment costs, in time


def dispatch(
    grid: Grid,
    options: DispatchOptions = DispatchOptions(),
    run: RunOptions = RunOptions(),
    *,
    model: Model | None = None,
) -> Dispatch:
    """The dispatch that the options ask for. An infeasible or insecure one is returned, not raised.

    `model` is an `ac_opf` or `dc_opf` of this grid, with any changes of your own, to solve in
    place of the stock one.
    """
    deadline = time.monotonic() + (options.time_limit_s or math.inf)
    if model is not None:
        _check_own_model(model, options)
    if options.model == "proportional":
        solved = _proportional(grid, options)
    elif options.margin is None:
        solved = _solve(grid, options, run, deadline, model)
    else:
        solved = _commit_and_solve(available(grid), options, run, deadline)
    return describe(solved, run)


def _check_own_model(model: Model, options: DispatchOptions) -> None:
    if options.margin is not None or options.model == "proportional":
        raise InputError(
            "a model of your own is solved as it is: dispatch with the margin first, "
            "and build the model on that dispatch's grid"
        )
    if is_ac(model) != options.is_ac:
        raise InputError(
            f"{options.model} needs a model built by {'ac' if options.is_ac else 'dc'}_opf"
        )


def _proportional(grid: Grid, options: DispatchOptions) -> Solved:
    shortages = [v for v in supply_violations(grid, lossless=True) if v.limit.kind == "capacity"]
    if shortages:
        return Solved(grid, options, Outcome("infeasible", violations=shortages))
    return Solved(grid, options, Outcome("converged", grid=balanced(grid)))


def _solve(
    grid: Grid,
    options: DispatchOptions,
    run: RunOptions,
    deadline: float,
    model: Model | None = None,
    give_up: Callable[[Solved], bool] = lambda _: False,
    most_rounds: int | None = None,
) -> Solved:
    outages = contingencies(grid, options)
    if shortages := supply_violations(grid, lossless=not options.is_ac):
        return Solved(grid, options, Outcome("infeasible", violations=shortages))
    if not grid.generators.in_service.any():
        raise InputError(f"{grid.name} has no generator in service")
    if model is None:
        model = ac_opf(grid, options) if options.is_ac else dc_opf(grid)
    loop = Benders(Master(model, grid, options), outages if options.is_secured else [], run)

    def attempt() -> Outcome:
        if options.is_secured and options.algorithm == "extensive":
            return solve_extensive(loop)
        return loop.solve(
            deadline, lambda so_far: give_up(Solved(grid, options, so_far, loop)), most_rounds
        )

    if (outcome := attempt()).grid is not None:
        return Solved(grid, options, outcome, loop)
    point, violations, slopes = diagnose(grid, options)
    if point is not None and not violations:  # Feasible after all: start again from there.
        start_from(point, model)
        loop.master.solver.patient = True
        if (outcome := attempt()).grid is not None:
            return Solved(grid, options, outcome, loop)
    elif violations:
        outcome = replace(outcome, ending="infeasible", grid=point, violations=violations)
    return Solved(grid, options, outcome, injection_slopes=slopes)


def _commit_and_solve(
    grid: Grid, options: DispatchOptions, run: RunOptions, deadline: float
) -> Solved:
    """Commit, solve, and commit again until the margin holds after losses and nothing can be mended."""
    outages = contingencies(grid, options) if options.is_secured else []
    commitment = Commitment(grid, outages, options, run)
    try:
        if options.is_ac:
            commitment.estimate_losses()
        committed = commitment.solve()
    except InfeasibleError as error:
        needed = (1 + (options.margin or 0)) * grid.load_mw / grid.base_mva
        capacity = grid.per_bus(grid.generators.max_mw.clip(0)).sum() / grid.base_mva
        shortage = Violation(
            Limit(INTACT, "capacity"), needed * (1 + commitment.loss_share), capacity
        )
        return Solved(grid, options, Outcome("infeasible", str(error), violations=[shortage]))

    repair, rounds_left = Repair(commitment, run), round_limit(grid, options)
    attempts: list[Solved] = []
    while True:
        # A new commitment is worth its while only if there are rounds left to secure it.
        repair.is_allowed = options.is_ac and len(attempts) + 1 < _MOST_COMMITMENTS
        repair.rounds_left = rounds_left
        attempts.append(
            _solve(committed, options, run, deadline, None, repair.is_due, max(1, rounds_left))
        )
        rounds_left -= len(attempts[-1].outcome.rounds) or _ROUNDS_PER_FAILURE
        if (
            attempts[-1].loop is None
            and options.is_ac
            and options.switched_shunts is None
            and grid.buses.shunt_mvar.any()
        ):
            options = replace(options, switched_shunts=True)
            committed = committed.noting(
                "The shunts are switched, since no dispatch was feasible with them fixed."
            )
            continue
        repair.rounds_left = rounds_left
        following = repair.next_commitment(attempts[-1]) if time.monotonic() < deadline else None
        if following is None:
            break
        committed = replace(following, changes=committed.changes)
    best = min(attempts, key=lambda attempt: _rank(attempt, repair))
    rounds = [step for attempt in attempts for step in attempt.outcome.rounds]
    if best.outcome.ending == "given up" and best.loop:  # No other commitment did better.
        best = replace(best, outcome=best.loop.solve(deadline, most_rounds=max(1, rounds_left), to_beat=best.outcome))
        rounds += best.outcome.rounds
    return replace(
        best, outcome=replace(best.outcome, rounds=rounds), margin_band_mw=repair.band_mw
    )


def _rank(attempt: Solved, repair: Repair) -> tuple[bool, bool, bool, float, float]:
    outcome = attempt.outcome
    unsolved = attempt.loop is None or outcome.grid is None
    off_margin = outcome.grid is None or not repair.meets_margin(outcome.grid)
    excess = float(np.nan_to_num(total_excess(outcome.violations)))
    return unsolved, excess > 0, off_margin, excess, outcome.objective
