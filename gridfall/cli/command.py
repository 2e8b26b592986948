"""A command as data, which flags and study files both call, and what it answers."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, Field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gridfall.errors import InputError, located
from gridfall.io.bundles import is_case_path
from gridfall.io.cases.formats import format_names
from gridfall.io.files import check_writable
from gridfall.options import RunOptions
from gridfall.options.commands import SHARED_OPTIONS
from gridfall.options.declaration import Option, Options, option
from gridfall.options.kinds import Kind

SomeOptions = TypeVar("SomeOptions", bound=Options)

DONE, FAILED, BAD_INPUT, NO_ANSWER = 0, 1, 2, 3  # exit statuses

CASE_HELP = f"A name such as case118, or a file, folder or zip: {format_names()}."
CASE: Any = option(MISSING, CASE_HELP, flag="CASE")

# A file that a command writes. It is checked before the work, and is no part of the study.
OUTPUT = Kind(Path, "path")


def check_case_name(path: Path) -> None:
    """Refuse a name for --save that is not a MATPOWER file's."""
    if path.suffix.lower() != ".m":
        raise InputError(f"save writes a MATPOWER file, so {path} must end in .m")


class Given(dict[str, Any]):
    """The shared flags of one call, as they were written, over the command's own defaults."""

    def with_defaults(self, **defaults: Any) -> "Given":
        """Return these flags with further defaults."""
        return Given(defaults | {name: value for name, value in self.items() if value is not None})

    def without(self, *names: str) -> "Given":
        """Return these flags without some."""
        return Given({name: value for name, value in self.items() if name not in names})

    def options(self, options_class: type[SomeOptions], **replaced: Any) -> SomeOptions:
        """Return the options of one class that the flags set, with any fields replaced."""
        values = {}
        for name, declared in options_class.declared.items():
            if self.get(name) is not None:
                with located(declared.flag):
                    values[name] = declared.kind.from_flag(self[name])
        with _naming_flags(options_class.declared):
            return options_class(**values | replaced)


@contextmanager
def _naming_flags(options: Mapping[str, Option]) -> Iterator[None]:
    """Make an error that starts with an option's name start with its flag, which the user typed."""
    try:
        yield
    except InputError as error:
        name, _, rest = str(error).partition(" ")
        raise InputError(f"{options[name].flag if name in options else name} {rest}") from None


class Answer(NamedTuple):
    """What a command prints and reports, and how it exits."""

    data: Mapping[str, Any]  # for --json
    text: Sequence[str]
    problem: str = ""  # why there is no feasible or secure answer
    status: int = NO_ANSWER  # if there is a problem
    result: Any = None  # for a result folder: a result that has a report, or the page itself


class NoAnswer(Exception):
    """Ends a command early, with what there is to show."""

    def __init__(self, answer: Answer) -> None:
        self.answer = answer


class Command:
    """A function whose first parameter takes the shared flags, and whose others are options.

    Attributes
    ----------
    own
        The options that are the function's parameters, by name.
    shared
        What it takes from the options classes: its entry in `SHARED_OPTIONS`.
    options
        All of them, by name.
    """

    def __init__(self, function: Callable[..., Answer]) -> None:
        self.function = function
        self.name = function.__name__
        self.own = {
            name: Option.of(name, parameter.annotation, parameter.default)
            for name, parameter in inspect.signature(function).parameters.items()
            if isinstance(parameter.default, Field)
        }
        self.shared = SHARED_OPTIONS[self.name]
        self.options = self.own | self.shared.options

    def answer(self, values: Mapping[str, Any], tables: Sequence[Any] = (), **more: Any) -> Answer:
        """Run on the flags' values, and write any result folder.

        `tables` are a study file's [[scenarios]], and `more` further arguments of the function.
        """
        from gridfall.io.store.folder import running_command
        from gridfall.io.store.study_files import StudyFile, write_study

        values = {name: value for name, value in values.items() if value not in (None, [], ())}
        given = Given(self.shared.defaults | values).without(*self.own)
        arguments = self._own_arguments(values)
        request = StudyFile(self.name, self._study_keys(values), list(tables))
        with running_command(request, values.get("out")) as running:
            answer = self.function(given, **arguments, **more)
            if running.folder is not None and answer.result is not None:
                answer = _reported(answer, running.folder)
                write_study(running.folder, request)
        return answer

    def _own_arguments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        arguments = {}
        for name, declared in self.own.items():
            with _naming_flags(self.own):
                arguments[name] = declared.read(values.get(name, declared.default))
            if declared.kind is OUTPUT and name in values:
                check_writable(values[name])
        return arguments

    def _study_keys(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return what was given and decides the result, with each file as a Path."""
        keys = {
            self.options[name].key: value
            for name, value in values.items()
            if name not in RunOptions.declared and self.options[name].kind is not OUTPUT
        }
        if "case" in keys and is_case_path(keys["case"]):
            keys["case"] = Path(keys["case"])
        return keys


def _reported(answer: Answer, folder: Path) -> Answer:
    """Write the answer's result into a folder, and name the report in its place."""
    from gridfall.report.folder import page_of, write_page
    from gridfall.report.page import Page

    page = answer.result if isinstance(answer.result, Page) else page_of(answer.result)
    report = write_page(page, folder, answer.data)
    lines = [*answer.text, "", f"Report: {report}"]
    return answer._replace(data={**answer.data, "report": report}, text=lines, result=None)


COMMANDS: dict[str, Command] = {}


def command(function: Callable[..., Answer]) -> Command:
    """Register a function as the command of its name."""
    COMMANDS[function.__name__] = Command(function)
    return COMMANDS[function.__name__]
