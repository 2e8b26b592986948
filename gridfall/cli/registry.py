"""Each command as data, so that a study file can call it and a call can be saved as one."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

from gridfall.cli import flags
from gridfall.errors import InputError
from gridfall.io.bundles import is_case_path
from gridfall.options.checks import unknown
from gridfall.options.reading import percentage

# These say where work runs and where it goes, not what is studied.
_NOT_THE_STUDY = {"out", "workers", "scheduler", "save", "export", "graphml"}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


class Command(NamedTuple):
    function: Callable[..., Any]
    own: Sequence[inspect.Parameter]
    shared: Sequence[inspect.Parameter]
    keys: Mapping[str, str]  # of a study file, by parameter
    defaults: Mapping[str, Any]

    def call(self, values: Mapping[str, Any], **more: Any) -> Any:
        given = flags.Given({p.name: values.get(p.name) for p in self.shared}, self.defaults)
        return self.function(
            given, **{p.name: values.get(p.name, p.default) for p in self.own}, **more
        )

    def values_from(self, options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        """A study file's options, checked. Its files are found from its own folder."""
        parameters = {self.keys[p.name]: p for p in [*self.own, *self.shared]}
        by_field = {p.name: p for p in parameters.values()}
        values = {}
        for key, value in options.items():
            if not (parameter := parameters.get(key) or by_field.get(key)):
                raise unknown(key, parameters)
            kind, about = get_args(parameter.annotation)
            if about.parser is flags.share and percentage(str(value)) is not None:
                kind = str
            values[parameter.name] = value = _coerced(key, value, kind, folder)
            low, high = about.min, about.max
            if (low is not None and value < low) or (high is not None and value > high):
                raise InputError(f"{key} must be from {low} to {high or 'any number'}, not {value}")
        for parameter in self.own:
            if parameter.default is parameter.empty and parameter.name not in values:
                raise InputError(f"the study names no {self.keys[parameter.name]}")
        if "case" in values and is_case_path(folder / values["case"]):
            values["case"] = str(folder / values["case"])
        return values

    def options_from(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The reverse: what was given and decides the result, with each file as a Path."""
        saves_events = any(p.name == "events" and p.default is None for p in self.own)
        left_out = _NOT_THE_STUDY | ({"events"} if saves_events else set())
        options: dict[str, Any] = {
            self.keys[name]: list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
            if name not in left_out and value not in (None, [], ())
        }
        if "case" in options and is_case_path(options["case"]):
            options["case"] = Path(options["case"])
        return options


COMMANDS: dict[str, Command] = {}


def register(
    function: Callable[..., Any], groups: Sequence[flags.Group], defaults: Mapping[str, Any]
) -> Command:
    """The function's first parameter takes the shared flags; keyword-only ones are no flags."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    own = [p for p in parameters if p.kind is not p.KEYWORD_ONLY]
    spelled = {flag.field: flag.spelled for group in groups for flag in group.flags}
    keys = {
        name: text.split("/")[0].lstrip("-").replace("-", "_") for name, text in spelled.items()
    }
    keys |= {p.name: p.name for p in own}
    entry = Command(function, own, flags.parameters(groups, defaults), keys, defaults)
    return COMMANDS.setdefault(function.__name__, entry)


def _coerced(key: str, value: Any, kind: Any, folder: Path) -> Any:
    if get_origin(kind) in (Union, UnionType):
        kind = get_args(kind)[0]
    if get_origin(kind) is list:
        if isinstance(value, dict):
            return [f"{name}={item}" for name, item in value.items()]
        items = value if isinstance(value, list) else [value]
        if key == "outage" and all(isinstance(item, int) for item in items):
            items = [items]  # One set, as on the command line.
        return [_coerced(key, item, get_args(kind)[0], folder) for item in items]
    if get_origin(kind) is Literal:
        if str(value).lower() not in get_args(kind):
            raise unknown(str(value), get_args(kind), key)
        return str(value).lower()
    if kind is Path and isinstance(value, str):
        return folder / value
    if kind is str and not isinstance(value, dict | bool):
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if type(value) is kind or (kind is float and type(value) is int and abs(value) < 1e300):
        return kind(value)
    raise InputError(f"{key} must be {_KINDS.get(kind, 'text in quotes')}, not {value!r}")
