"""TOML files: the simulators' settings, and the reading that study files share."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.io.files import read_text
from gridfall.options import AcOptions, DynamicOptions
from gridfall.options.checks import unknown

_MOST_CHARACTERS = 1_000_000


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"{path} is over the limit of 1 MB for a TOML file")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " (a decimal mark is a point, and a \\ needs 'single quotes')" * any(
            c in text for c in ",\\"
        )
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def bare(key: str) -> str:
    return key.lower().replace("-", "_")


def read_settings(path: Path) -> tuple[DynamicOptions, AcOptions]:
    """Keys are the fields of either class. They may also stand under [dynamic] and [ac]."""
    values = _lowered(read_toml(path))
    for section in ("dynamic", "ac"):
        if isinstance(values.get(section), dict):
            values |= values.pop(section)
    dynamic, ac = ([field.name for field in fields(kind)] for kind in (DynamicOptions, AcOptions))
    try:
        for key in values.keys() - {*dynamic, *ac}:
            raise unknown(key, [*dynamic, *ac])
        return (
            DynamicOptions(**{key: values[key] for key in dynamic if key in values}),
            AcOptions(**{key: values[key] for key in ac if key in values}),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _lowered(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {bare(key): _lowered(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value
