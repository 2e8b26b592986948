"""The `gridfall` command."""

import os
import sys
from typing import Annotated

import typer

from gridfall import __version__
from gridfall.cli.commands import (
    branching,
    cascade,
    criticality,
    dispatch,
    doctor,
    influence,
    info,
    markov,
    mitigate,
    plan,
    risk,
    run,
    study,
    sweep,
    upgrade,
)
from gridfall.cli.interrupt import run_quietly

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    study.study,
    info.info,
    dispatch.dispatch,
    cascade.cascade,
    risk.risk,
    mitigate.mitigate,
    plan.plan,
    sweep.sweep,
    run.run,
    influence.influence,
    upgrade.upgrade,
    branching.branching,
    markov.markov,
    criticality.criticality,
    doctor.doctor,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridfall {__version__}")
        raise typer.Exit


@app.callback()
def gridfall(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Cascading blackout risk, the lines that drive it, and the dispatch that cuts it."""


def main() -> None:
    # The matrices are small or sparse: BLAS threads would only spin against our own workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # After a Ctrl-C or a kill, the process that tidies up after workers would warn that it does.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    run_quietly(lambda: app(prog_name="gridfall"))
