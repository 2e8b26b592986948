"""A study file's keys, read as the values that its command's flags would have."""

from collections.abc import Mapping
from dataclasses import MISSING
from pathlib import Path
from typing import Any, get_args, get_origin

from gridfall.errors import InputError
from gridfall.io.bundles import is_case_path
from gridfall.options.checks import unknown
from gridfall.options.declaration import Option
from gridfall.options.kinds import Choice, Share
from gridfall.options.reading import percentage

_TYPES_IN_WORDS = {bool: "true or false", int: "a whole number", float: "a number"}
_LARGEST_FLOAT = 1e300  # TOML's whole numbers can be too large to convert.


def flag_values(
    keys: Mapping[str, Any], options: Mapping[str, Option], folder: Path
) -> dict[str, Any]:
    """Return the values by their options' names. Files are found from the study's `folder`."""
    by_key = {declared.key: declared for declared in options.values()}
    values = {}
    for key, value in keys.items():
        declared = by_key.get(key) or options.get(key)
        if declared is None:
            raise unknown(key, by_key)
        if isinstance(declared.kind, Choice):
            values[declared.name] = str(value).lower()
            if values[declared.name] not in declared.kind.names:
                raise unknown(str(value), declared.kind.names, key)
        elif isinstance(declared.kind, Share) and percentage(value) is not None:
            values[declared.name] = value
        else:
            values[declared.name] = _converted(key, value, declared.kind.written_as, folder)
    for declared in options.values():
        if declared.default is MISSING and declared.name not in values:
            raise InputError(f"the study names no {declared.key}")
    if "case" in values and is_case_path(folder / values["case"]):
        values["case"] = str(folder / values["case"])
    return values


def _converted(key: str, value: Any, wanted: Any, folder: Path) -> Any:
    """Return a TOML value in the type of its flag."""
    if get_origin(wanted) is list:  # The flag is repeated.
        if isinstance(value, dict):
            return [f"{name}={item}" for name, item in value.items()]
        items = value if isinstance(value, list) else [value]
        if key == "outage" and all(isinstance(item, int) for item in items):
            items = [items]  # One set, as on the command line.
        return [_converted(key, item, get_args(wanted)[0], folder) for item in items]
    if wanted is Path and isinstance(value, str):
        return folder / value
    if wanted is str and not isinstance(value, dict | bool):
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if wanted is float and type(value) is int and abs(value) < _LARGEST_FLOAT:
        return float(value)
    if type(value) is wanted:
        return value
    raise InputError(
        f"{key} must be {_TYPES_IN_WORDS.get(wanted, 'text in quotes')}, not {value!r}"
    )
