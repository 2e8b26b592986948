import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.cli.commands.cascade import SaveEvents
from gridfall.options import RiskOptions, RunOptions


@command(flags.GRID, *flags.SIMULATORS, flags.RISK, flags.DISPATCH, flags.RUN, model=None)
def risk(given: flags.Given, case: Case, events: SaveEvents = None) -> Answer:
    """Find the expected load lost to N-k outages.

    With --out, the search checkpoints there: the same command resumes it, extends it to more
    samples or trials, or weights it anew without simulating again.
    """
    options, simulator, run = (
        given.options(RiskOptions),
        steps.simulator(given),
        given.options(RunOptions),
    )
    steps.check_output(events)
    grid, dispatch = steps.starting_point(steps.load(case, given), given)
    result = gridfall.assess_risk(grid, options, simulator, run, coordinate=False)
    if events is not None:
        from gridfall.cascade.simulator import as_simulator
        from gridfall.scenarios.cascades import cascades_behind

        gridfall.save_events(cascades_behind(result, as_simulator(simulator(grid)), run)[1], events)
    changes = () if dispatch else grid.changes
    answer = Answer(
        {**result.summary(), "changes": grid.changes, "warnings": grid.warnings},
        [*changes, *text.risk(result)],
    )
    return steps.with_report(steps.with_dispatch(answer, dispatch), result, given.get("out"))
