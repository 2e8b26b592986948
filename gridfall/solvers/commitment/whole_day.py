"""Solve the day's commitment, adding each hour's cuts as they turn out to be needed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridfall import progress
from gridfall.arrays import Flags, Floats
from gridfall.errors import SolverError
from gridfall.grid.contingency import INTACT
from gridfall.grid.schedule import UnitRules
from gridfall.models.commitment import commitment_data
from gridfall.models.components.security import linearised_excess
from gridfall.models.day_ahead import Hour, day_commitment, minimise_day_cost
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import Cut, Limit
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.commitment.network_cuts import CommitmentCuts
from gridfall.solvers.commitment.one_hour import ROUNDS
from gridfall.solvers.penalty import CLEAR_GAIN, higher_price

MIP_GAP = 5e-3


class Schedule(NamedTuple):
    """[hour, generator]."""

    running: Flags
    output_mw: Floats
    out_of_rounds: bool = False  # whether the commitment ended with cuts still to add


def guess_losses(hours: Sequence[CommitmentCuts], rules: UnitRules, margin: float) -> None:
    model, _ = _solve(hours, rules, margin, ["relaxed"])
    for hour, block in zip(hours, model.hour.values(), strict=True):
        hour.guess_losses(block)


def commit_day(hours: Sequence[CommitmentCuts], rules: UnitRules, margin: float) -> Schedule:
    model, finished = _solve(hours, rules, margin, ["relaxed", "whole"])
    running = np.zeros((len(hours), len(rules.ramp_mw)), bool)
    output = np.zeros(running.shape)
    for t, block in model.hour.items():
        for g, on in block.on.items():
            running[t, g - 1], output[t, g - 1] = on.value > 0.5, block.p[g].value
    return Schedule(running, hours[0].grid.base_mva * output * running, not finished)


def _solve(
    hours: Sequence[CommitmentCuts], rules: UnitRules, margin: float, stages: Sequence[str]
) -> tuple[pyo.ConcreteModel, bool]:
    """The solved model, and whether it was finished within its rounds."""
    model = day_commitment([_hour(hour, margin) for hour in hours], rules)
    solver = Solver(model, DispatchOptions(solver_options={"mip_rel_gap": MIP_GAP}))
    pairs = list(zip(hours, model.hour.values(), strict=True))
    for stage in stages:
        for block in model.hour.values():
            block.on.domain = pyo.Binary if stage == "whole" else pyo.UnitInterval
        for _ in progress.track(range(ROUNDS[stage]), "Commit the day"):
            for hour, block in pairs:
                _write_new_cuts(hour, block)
            minimise_day_cost(model)
            if not (solution := solver.solve()).is_optimal:
                raise SolverError(f"HiGHS failed on the day's commitment: {solution.message}")
            broken = [hour.add_broken(block, None, _slack(hour, block)) for hour, block in pairs]
            finished = not any(broken) and (stage == "relaxed" or not _raise_price(model, solver))
            if finished:
                break
    return model, finished


def _raise_price(model: pyo.ConcreteModel, solver: Solver) -> bool:
    """Whether a limit was left broken only because keeping it costs more, as a start may."""
    price = higher_price(
        solver, model.objective, model.cost, model.insecurity, model.price.value, CLEAR_GAIN
    )
    if price is not None:
        model.price = price
    return price is not None


def _hour(cuts: CommitmentCuts, margin: float) -> Hour:
    """The margin is at most what all units together leave, so that it is met where it can be."""
    grid = cuts.grid
    most = grid.per_bus(grid.generators.max_mw.clip(0)).sum() - cuts.demand_mw.sum()
    return Hour(
        commitment_data(grid), *cuts.by_island(), min(margin * grid.load_mw, most) / grid.base_mva
    )


def _write_new_cuts(hour: CommitmentCuts, block: pyo.Block) -> None:
    hour.define_flows(block, new := hour.found[len(block.cut) :])
    for cut in new:
        block.cut.add(
            _weight(cut) * linearised_excess(block, cut, {}) <= block.excess[len(block.cut)]
        )


def _weight(cut: Cut) -> float:
    """An hour that breaks a limit of the intact grid has no dispatch at all."""
    return 30.0 if cut.limit.outage == INTACT else 1.0


def _slack(hour: CommitmentCuts, block: pyo.Block) -> dict[Limit, float]:
    excess = [(cut.limit, block.excess[n].value / _weight(cut)) for n, cut in enumerate(hour.found)]
    return dict(sorted(excess, key=lambda item: item[1]))
