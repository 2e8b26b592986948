from typing import Annotated

import typer

import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.options import FitOptions, GridOptions, RiskOptions

Lines = Annotated[int, typer.Option(min=1, help="How many lines to upgrade.")]

_SEARCH = flags.PAIRED_RISK.without("precision", "cvar")
_FIT = flags.FIT.only("gap_s", "pooled", "reduction")


@command(flags.GRID, *flags.SIMULATORS, _SEARCH, _FIT, flags.DISPATCH, flags.RUN, model=None)
def upgrade(given: flags.Given, case: Case, lines: Lines = 10) -> Answer:
    """Upgrade the lines with most influence, and compare with the classical ranking."""
    risk, fit = given.options(RiskOptions), given.options(FitOptions)
    factor = given.options(GridOptions).upgrade_factor
    grid, dispatch = steps.starting_point(steps.load(case, given), given)
    facts = {"simulators": steps.simulators(given), "lines": lines, "factor": factor}
    steps.hold(given.get("out"), "upgrade", grid, risk, fit, **facts)
    result = gridfall.compare_upgrades(
        grid,
        lines,
        factor,
        risk,
        fit,
        steps.simulator(given),
        steps.run_options(given),
        coordinate=False,
    )
    answer = Answer(
        {**result.summary(), "warnings": grid.warnings}, [result.finding, *text.table(result.plans)]
    )
    return steps.with_report(steps.with_dispatch(answer, dispatch), result, given.get("out"))
