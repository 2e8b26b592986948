"""The `gridfall` command."""

import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from gridfall import __version__
from gridfall.cli import flags
from gridfall.cli.command import COMMANDS
from gridfall.cli.commands import dispatch, info, learn, mitigate, outages, run, sweep  # noqa: F401
from gridfall.cli.interrupt import run_quietly
from gridfall.options.commands import SHARED_OPTIONS

LISTED = [name for name in SHARED_OPTIONS if name != "compare"]  # Only a study file calls that.


class _Commands(TyperGroup):
    """Builds a command's flags when it is called: that is quick, and sees all registered names."""

    def list_commands(self, ctx: Any) -> list[str]:
        return LISTED

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        for name in [cmd_name] if cmd_name in LISTED else LISTED:  # All, to suggest the nearest.
            self.commands[name] = flags.with_flags(COMMANDS[name])
        return self.commands.get(cmd_name)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    **flags.PLAIN,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridfall {__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_show_version, is_eager=True, help="Show the version."
)


@app.callback()
def gridfall(version: Annotated[bool, _VERSION] = False) -> None:
    """Cascading blackout risk, the lines that drive it, and the dispatch that cuts it."""


def main() -> None:
    """Run the command in `sys.argv`, and exit."""
    # The matrices are small or sparse: BLAS threads would only spin against our own workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # After a Ctrl-C or a kill, the process that tidies up after workers would warn that it does.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name may hold what the terminal cannot show.
            stream.reconfigure(errors="backslashreplace")
    run_quietly(lambda: app(prog_name="gridfall"))
