from pathlib import Path
from typing import Annotated

import typer

from gridfall.cli import flags
from gridfall.cli.command import CASE_HELP, Answer, command
from gridfall.cli.commands.mitigate import GROUPS, Save, Verify, run_mitigation

AnyCase = Annotated[
    str | None,
    typer.Argument(metavar="[CASE]", help=CASE_HELP),
]


@command(*GROUPS, simulator="static", probability="impedance", blackout=0.0)
def study(
    given: flags.Given, case: AnyCase = None, save: Save = None, verify: Verify = None
) -> Answer:
    """Dispatch, find the risk, lower it, and write a report.

    With no CASE this is the study of Dai et al.: ACTIVSg200 with --demand 1.4 and --margin 0.2.
    Without --out, the report goes to a new folder under gridfall-results.
    """
    if case is None:
        case, given = "ACTIVSg200", given.with_defaults(demand=1.4, margin=0.2)
    return run_mitigation(given, case, save, verify, Path("gridfall-results"))
