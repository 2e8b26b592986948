"""What the commands that read an event log share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridfall
from gridfall.cli import steps
from gridfall.cli.flags import Given
from gridfall.options import FitOptions, LogOptions

if TYPE_CHECKING:
    from gridfall import EventLog

Events = Annotated[
    Path, typer.Argument(metavar="EVENTS", help="A log of Gridfall's, DCSIMSEP's or a utility's.")
]


def read(name: str, path: Path, given: Given) -> tuple["EventLog", FitOptions]:
    options, log = given.options(FitOptions), gridfall.read_events(path, given.options(LogOptions))
    steps.hold(given.get("out"), name, None, options, events=log)
    return log, options
