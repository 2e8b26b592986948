from pathlib import Path
from typing import Annotated

import typer

import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.options import DayOptions, GridOptions, MitigationOptions, RiskOptions, RunOptions

Profile = Annotated[Path, typer.Option(help="A table of hourly load, for the system or by area.")]
Day = Annotated[str | None, typer.Option(help="A date, or the profile's Nth day.")]
Renewables = Annotated[
    list[Path] | None, typer.Option(help="Hourly MW that units could make; repeatable.")
]
Planned = Annotated[Path | None, typer.Option(help="Branches and units that are out, by hour.")]
Units = Annotated[Path | None, typer.Option(help="Ramps, minimum times and start costs.")]
TimeZone = Annotated[
    str | None, typer.Option(help="Plan the day of this zone, as America/Chicago.")
]


@command(
    flags.GRID,
    flags.DISPATCH,
    *flags.SIMULATORS,
    flags.PAIRED_RISK,
    flags.MITIGATION.without("recommit"),
    flags.DAY_TABLES,
    flags.RUN,
    margin=0.2,
    steps=1,
)
def plan(
    given: flags.Given,
    case: Case,
    profile: Profile,
    day: Day = None,
    renewables: Renewables = None,
    planned_outages: Planned = None,
    units: Units = None,
    time_zone: TimeZone = None,
) -> Answer:
    """Commit a day's units, and give each hour its secure dispatch, risk and mitigation.

    With --out, the same command resumes after an interruption.
    """
    tables = given.options(
        DayOptions,
        flags.DAY_TABLES,
        profile=profile,
        day=day,
        renewables=renewables or (),
        planned_outages=planned_outages,
        units=units,
        demand=given.options(GridOptions).demand,
        time_zone=time_zone,
    )
    grid, dispatch_options = steps.dispatch_inputs(steps.load(case, given.without("demand")), given)
    result = gridfall.plan_day(
        grid,
        tables,
        dispatch_options,
        given.options(MitigationOptions),
        given.options(RiskOptions),
        steps.simulator(given),
        given.options(RunOptions),
        coordinate=False,
    )
    first = result.riskiest.head(3)
    lines = [
        *grid.changes,
        result.finding,
        *(f"Hour {h}: {what}" for h, what in zip(first["hour"], first["action"], strict=True)),
        *text.table(result.hours.drop(columns="action"), len(result.hours)),
    ]
    answer = Answer({**result.summary(), "changes": grid.changes}, lines, " ".join(result.notes))
    return steps.with_report(answer, result, given.get("out"))
