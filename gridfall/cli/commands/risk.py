"""`gridfall risk`."""

from pathlib import Path

import gridfall
from gridfall.cli import steps, text
from gridfall.cli.command import CASE, OUTPUT, Answer, Given, command
from gridfall.options import RiskOptions, RunOptions
from gridfall.options.declaration import option


@command
def risk(
    given: Given,
    case: str = CASE,
    events: Path | None = option(None, "Save an event log, as CSV.", OUTPUT),
) -> Answer:
    """Find the expected load lost to N-k outages.

    With --out, the search checkpoints there: the same command resumes it, extends it to more
    samples or trials, or weights it anew without simulating again.
    """
    options, run = given.options(RiskOptions), given.options(RunOptions)
    simulator = steps.simulator(given)
    grid, dispatch = steps.starting_point(steps.load(case, given), given)
    result = gridfall.assess_risk(grid, options, simulator, run, coordinate=False)
    if events is not None:
        from gridfall.cascade.simulator import as_simulator
        from gridfall.scenarios.cascades import cascades_behind

        gridfall.save_events(cascades_behind(result, as_simulator(simulator(grid)), run)[1], events)
    answer = Answer(result.summary() | steps.remarks(grid), text.risk(result), result=result)
    return steps.after_start(answer, grid, dispatch)
