"""TOML files: the simulators' settings, and the reading that study files share."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from gridfall.errors import InputError, located, unknown
from gridfall.io.files import read_text
from gridfall.options import AcOptions, DynamicOptions
from gridfall.options.commands import SIMULATORS_WITH_FLAGS
from gridfall.options.names import SIMULATORS

_MOST_CHARACTERS = 1_000_000  # far more than any study needs, and still quick to parse


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's keys and values."""
    text = read_text(path)
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"{path} is over the limit of 1 MB for a TOML file")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"{path} is not valid TOML: {error}"
        if "," in text or "\\" in text:
            message += " (a decimal mark is a point, and a \\ needs 'single quotes')"
        raise InputError(message) from None


def as_key(written: str) -> str:
    """Return a key in lower case, with underscores for dashes."""
    return written.lower().replace("-", "_")


def read_settings(path: Path | None, simulator: str, options_class: type | None) -> Any:
    """Return the options of one simulator under any settings file, or None for its defaults.

    The keys of `DynamicOptions` and `AcOptions` stand at the top, or under [dynamic] and [ac].
    Those of a registered simulator's `options_class` stand under its name.
    """
    values = {} if path is None else _with_plain_keys(read_toml(path))
    names = [as_key(name) for name in SIMULATORS if name not in SIMULATORS_WITH_FLAGS]
    sections = {name: values.pop(name) for name in names if isinstance(values.get(name), dict)}
    values |= sections.pop("dynamic", {}) | sections.pop("ac", {})
    with located(path):
        found = _as_options(values, DynamicOptions, AcOptions)
        if as_key(simulator) in sections:
            if options_class is None or options_class in SIMULATORS_WITH_FLAGS.values():
                raise InputError(f"the simulator {simulator} takes no settings from a file")
            found = _as_options(sections[as_key(simulator)], options_class)
    return found.get(options_class)


def _as_options(values: Mapping[str, Any], *classes: type) -> dict[type | None, Any]:
    """Share the keys out among dataclasses, and return an instance of each."""
    owners = {field.name: each for each in classes for field in fields(each)}
    for key in values:
        if key not in owners:
            raise unknown(key, owners)
    return {
        each: each(**{k: v for k, v in values.items() if owners[k] is each}) for each in classes
    }


def _with_plain_keys(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {as_key(key): _with_plain_keys(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value
