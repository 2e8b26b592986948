"""A command's declared options, as the flags that typer parses."""

import inspect
from dataclasses import MISSING
from typing import Annotated, Any, Literal, get_origin

import typer

from gridfall.cli.command import Command
from gridfall.cli.outcome import run_and_print
from gridfall.options.declaration import Option, option
from gridfall.options.kinds import Choice, Share
from gridfall.options.reading import percentage

PLAIN: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None}  # typer's settings
_JSON: Any = option(False, "Print one JSON object.", flag="--json")


def with_flags(command: Command) -> Any:
    """Return the command as typer runs it. Typer reads the flags from a function's signature."""

    def run(as_json: bool, **values: Any) -> None:
        raise typer.Exit(run_and_print(lambda: command.answer(values), as_json))

    options = [*command.options.values(), Option.of("as_json", bool, _JSON)]
    parameters = [_parameter(each, each.name in command.shared.options) for each in options]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    alone = typer.Typer(**PLAIN)
    alone.command(command.name, help=inspect.getdoc(command.function))(run)
    return typer.main.get_command(alone)


def _parameter(declared: Option, is_shared: bool) -> inspect.Parameter:
    """Return an option's parameter. A shared one is None unless it is given."""
    kind, text, default = declared.kind, declared.help, declared.default
    if get_origin(kind.written_as) is list:
        text += " Repeatable."
    if default not in (MISSING, None, "", (), {}) and kind.written_as is not bool:
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        text += f"  [default: {shown}]"

    if declared.flag.startswith("-"):
        about = typer.Option(declared.flag, help=text, case_sensitive=False, show_default=False)
        if isinstance(kind, Share):
            about.parser, about.metavar = _number_or_percentage, "SHARE"
        elif declared.unit:
            about.metavar = declared.unit.upper()
    else:
        metavar = declared.flag if default is MISSING else f"[{declared.flag}]"
        about = typer.Argument(metavar=metavar, help=text)
    written_as: Any = Literal[tuple(kind.names)] if isinstance(kind, Choice) else kind.written_as
    typed = Annotated[written_as | None, about]
    required = inspect.Parameter(declared.name, inspect.Parameter.KEYWORD_ONLY, annotation=typed)
    if default is MISSING:
        return required
    return required.replace(default=None if is_shared else default)


def _number_or_percentage(text: str) -> float | str:
    """Leave a percentage as it was written: the options read that."""
    if percentage(text) is not None:
        return text
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number nor a percentage") from None
