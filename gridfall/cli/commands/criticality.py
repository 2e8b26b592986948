from typing import Annotated

import typer

import gridfall
from gridfall.cli import flags, ranges, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.options import OpaOptions

Loadings = Annotated[str, typer.Option(help="Values of r, demand over capacity.")]
Margins = Annotated[str, typer.Option(help="Values of e, the margin within which a branch fails.")]
Unsheddables = Annotated[str, typer.Option(help="Values of theta, the share that cannot be shed.")]
Cascades = Annotated[
    int, typer.Option(min=1, max=1_000_000, help="Random double outages at each setting.")
]

_OPA = flags.OPA.only("gamma", "p1", "one_trip", "seed")


@command(
    flags.GRID,
    flags.SIMULATOR.only("coordinate"),
    _OPA,
    flags.RUN,
    simulator="opa",
    gamma=1.0,
    p1=1.0,
    one_trip=True,
)
def criticality(
    given: flags.Given,
    case: Case,
    loadings: Loadings = "0.3,0.35,0.4,0.45,0.5",
    trip_margins: Margins = "0.01,0.2",
    unsheddables: Unsheddables = "0,0.2",
    cascades: Cascades = 300,
) -> Answer:
    """Search OPA's settings for those at which cascade sizes follow a power law."""
    r = ranges.numbers("--loadings", "loading", loadings)
    e = ranges.numbers("--trip-margins", "trip_margin", trip_margins)
    theta = ranges.numbers("--unsheddables", "unsheddable", unsheddables)
    # The ratings grow under the usual OPA, not under the stress that is then put on them.
    grid, options = (
        steps.load(case, given.without("gamma", "p1", "one_trip")),
        given.options(OpaOptions),
    )
    steps.hold(given.get("out"), "criticality", grid, options, search=[r, e, theta, cascades])
    result = gridfall.search_criticality(
        grid, r, e, theta, cascades, options, steps.run_options(given), coordinate=False
    )
    lines = [*grid.changes, result.finding, *text.table(result.shown, len(result.points))]
    return steps.with_report(
        Answer({**result.summary(), "warnings": grid.warnings}, lines), result, given.get("out")
    )
