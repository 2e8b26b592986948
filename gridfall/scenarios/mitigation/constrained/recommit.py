"""Choose the units to run with the risk in the commitment's objective."""

from collections.abc import Sequence
from dataclasses import replace

from gridfall.errors import InfeasibleError, SolverError
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.scenarios.mitigation.evaluator import Evaluator
from gridfall.solvers.benders.master import Extension
from gridfall.solvers.benders.outcome import StoppingRule
from gridfall.solvers.commitment.cut_loop import Commitment
from gridfall.solvers.commitment.feedback import loss_share
from gridfall.solvers.commitment.hour_network import HourNetwork
from gridfall.solvers.commitment.one_hour import HourMaster, MarginBand
from gridfall.solvers.point import with_one_slack
from gridfall.solvers.solved import SolvedOpf

_TRIES = 3  # A commitment's costs are chords and its network is DC, so it can misjudge a budget.


def committable(start: SolvedOpf) -> Grid:
    """Return a dispatch's grid with all that may run, such as wind that its commitment stopped."""
    if start.committable is None:
        return available(start.point)
    return available(start.point.with_generators(in_service=start.committable))


def recommitted(start: SolvedOpf, extension: Extension, evaluator: Evaluator) -> SolvedOpf | None:
    """Return the least-cost dispatch of other units, if it is as secure and within the budget."""
    grid, options, run = committable(start), start.options, evaluator.run
    band, most_cost = MarginBand(grid, options), extension.most_cost

    def master(hours: Sequence[HourNetwork]) -> HourMaster:
        return HourMaster(hours, band, options, extension)

    commitment = Commitment([grid], master, options, run, StoppingRule.of(grid, options).deadline)
    commitment.hours[0].loss_share = max(loss_share(start.point), 0.0)
    for _ in range(_TRIES):
        try:
            schedule = commitment.solve()
        except (InfeasibleError, SolverError):
            return None
        if (schedule.running[0] == start.point.generators.in_service).all():
            return None
        units = schedule.applied_to(with_one_slack(grid), 0)
        solved = solve_opf(units, options, run, StoppingRule.of(units, options))
        if not (solved.has_solution and evaluator.is_as_secure(solved.outcome)):
            return None
        if most_cost is None or extension.most_cost is None or solved.cost <= most_cost:
            return replace(
                solved,
                commitment_note=start.commitment_note,
                committable=start.committable,
                commitment_gap=schedule.gap,
            )
        extension = extension._replace(
            most_cost=extension.most_cost - 2 * (solved.cost - most_cost)
        )
    return None
