"""The `gridfall` command."""

import inspect
import os
import sys
from dataclasses import MISSING
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from gridfall import __version__
from gridfall.cli import commands, flags  # noqa: F401 (importing the commands registers them)
from gridfall.cli.command import COMMANDS, Command
from gridfall.cli.interrupt import run_quietly
from gridfall.cli.outcome import run_and_print
from gridfall.options.commands import SHARED_OPTIONS
from gridfall.options.declaration import Option, option

LISTED = [name for name in SHARED_OPTIONS if name != "compare"]  # Only a study file calls that.
_JSON: Any = option(False, "Print one JSON object.", flag="--json")
_PLAIN: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None}


class _Commands(TyperGroup):
    """Builds a command's flags when it is called: that is quick, and sees all registered names."""

    def list_commands(self, ctx: Any) -> list[str]:
        return LISTED

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        for name in [cmd_name] if cmd_name in LISTED else LISTED:  # All, to suggest the nearest.
            self.commands[name] = _with_flags(COMMANDS[name])
        return self.commands.get(cmd_name)


def _with_flags(command: Command) -> Any:
    """Return the command as typer runs it. Typer reads the flags from a function's signature."""

    def run(as_json: bool, **values: Any) -> None:
        raise typer.Exit(run_and_print(lambda: command.answer(values), as_json))

    parameters = [
        flags.parameter(each, each.default, each.default) for each in command.own.values()
    ]
    for name in command.shared.options:  # Each is None unless it is given, or must be.
        default = command.shared.default_of(name)
        absent = MISSING if default is MISSING else None
        parameters.append(flags.parameter(command.options[name], absent, default))
    parameters.append(flags.parameter(Option.of("as_json", bool, _JSON), False, False))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    alone = typer.Typer(**_PLAIN)
    alone.command(command.name, help=inspect.getdoc(command.function))(run)
    return typer.main.get_command(alone)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    **_PLAIN,
)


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
