"""Between flags and options: typer's parameter for a declared option, and the way back."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING
from typing import Annotated, Any, Literal, TypeVar, get_origin

import typer

from gridfall.errors import InputError, located
from gridfall.options.declaration import Option, Options
from gridfall.options.kinds import Choice, Share
from gridfall.options.reading import percentage

SomeOptions = TypeVar("SomeOptions", bound=Options)


class Given:
    """The shared flags of one call, as they were written, over the command's own defaults."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = {name: value for name, value in values.items() if value is not None}

    def get(self, name: str) -> Any:
        """Return what was written for an option, or None."""
        return self._values.get(name)

    def with_defaults(self, **defaults: Any) -> "Given":
        """Return these flags with further defaults."""
        return Given({**defaults, **self._values})

    def without(self, *names: str) -> "Given":
        """Return these flags without some."""
        return Given({name: value for name, value in self._values.items() if name not in names})

    def options(self, options_class: type[SomeOptions], **replaced: Any) -> SomeOptions:
        """Return the options of one class that the flags set, with any fields replaced."""
        values = {}
        for name, declared in options_class.declared.items():
            if self.get(name) is not None:
                with located(declared.flag):
                    values[name] = declared.kind.from_flag(self.get(name))
        with naming_flags(options_class.declared):
            return options_class(**values | replaced)


@contextmanager
def naming_flags(options: Mapping[str, Option]) -> Iterator[None]:
    """Make an error that starts with an option's name start with its flag, which the user typed."""
    try:
        yield
    except InputError as error:
        name, _, rest = str(error).partition(" ")
        raise InputError(f"{options[name].flag if name in options else name} {rest}") from None


def parameter(declared: Option, default: Any, shown_default: Any) -> inspect.Parameter:
    """Return the parameter of a signature from which typer makes an option's flag."""
    kind, text = declared.kind, declared.help
    if get_origin(kind.written_as) is list:
        text += " Repeatable."
    if isinstance(shown_default, tuple):
        shown_default = ",".join(map(str, shown_default))
    if shown_default not in (MISSING, None, "", {}) and kind.written_as is not bool:
        text += f"  [default: {shown_default}]"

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
    return inspect.Parameter(
        declared.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if default is MISSING else default,
        annotation=Annotated[written_as | None, about],
    )


def _number_or_percentage(text: str) -> float | str:
    """Leave a percentage as it was written: the options read that."""
    if percentage(text) is not None:
        return text
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number nor a percentage") from None
