"""`gridfall plan`."""

import gridfall
from gridfall.cli import steps, text
from gridfall.cli.command import CASE, Answer, Given, command
from gridfall.options import DayOptions, MitigationOptions, RiskOptions, RunOptions


@command
def plan(given: Given, case: str = CASE) -> Answer:
    """Commit a day's units, and give each hour its secure dispatch, risk and mitigation.

    With --out, the same command resumes after an interruption.
    """
    day = given.options(DayOptions)  # --demand multiplies its profile, and not the case's loads.
    grid, options = steps.dispatch_inputs(steps.load(case, given.without("demand")), given)
    mitigation, risk = given.options(MitigationOptions), given.options(RiskOptions)
    simulator, run = steps.simulator(given), given.options(RunOptions)
    result = gridfall.plan_day(
        grid, day, options, mitigation, risk, simulator, run, coordinate=False
    )
    lines = [*grid.changes, result.finding]
    lines += [f"Hour {row.hour}: {row.action}" for row in result.riskiest.head(3).itertuples()]
    lines += text.table(result.hours.drop(columns="action"), len(result.hours))
    data = {**result.summary(), "changes": grid.changes}
    return Answer(data, lines, " ".join(result.notes), result=result)
