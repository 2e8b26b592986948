"""Digests of data that are the same in every process and on every machine."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

import numpy as np

from gridfall.events import EventLog
from gridfall.grid.data import Branches, Buses, Generators, Grid
from gridfall.grid.schedule import Day
from gridfall.io.json import plain

Labels = Mapping[type, set[str]]

# The fields that no stored loss or dispatch depends on. Every other counts, also a later one.
_LABELS: Labels = {
    Grid: {
        "name",
        "warnings",
        "changes",
        "area_names",
        "zone_names",
        "stored_solution",
        "source",
        "repair_hours",
        "switched",  # A dispatch starts from the shunts and taps as they stand.
    },
    Buses: {"name"},
    Generators: {"name", "source_reactance_pu"},  # The latter acts only through Grid.machines.
    Branches: {"circuit", "name", "end_shunts_mva"},  # The last counts apart, in an AC dispatch.
    Day: {"warnings"},
    EventLog: {"notes"},
}
# The first folders of format 2 counted the source reactances of a RAW file.
FIRST_LABELS: Labels = {**_LABELS, Generators: {"name"}}


def digest(*arrays: Any) -> str:
    """Return the SHA-256 of some arrays' shapes and numbers, whatever their types."""
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(repr(np.shape(array)).encode())
        hasher.update((np.asarray(array, dtype="<f8") + 0.0).tobytes())  # -0.0 becomes 0.0.
    return hasher.hexdigest()


def fingerprint(data: Any) -> str:
    """Return the SHA-256 of data that JSON can hold."""
    return hashlib.sha256(json.dumps(plain(data), sort_keys=True).encode()).hexdigest()


def content_digest(value: Any, labels: Labels = _LABELS) -> str:
    """Return the SHA-256 of all that a grid, a day or a log holds, but for its labels."""
    return fingerprint(_content(value, labels))


def changed_fields(instance: Any) -> dict[str, Any]:
    """Return a dataclass's fields that are not at their defaults.

    A field that a later release adds thus leaves every earlier identity as it is.
    """
    return {
        field.name: getattr(instance, field.name)
        for field in fields(instance)
        if not _is_default(field, getattr(instance, field.name))
    }


def _is_default(field: Field[Any], value: Any) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    if default is MISSING or default is None:
        return value is default
    return bool(plain(value) == plain(default))


def _content(value: Any, labels: Labels) -> Any:
    """Return a value as JSON data, with a digest in place of each array."""
    if is_dataclass(value):
        left_out = labels.get(type(value), ())
        value = {name: item for name, item in changed_fields(value).items() if name not in left_out}
    if isinstance(value, np.ndarray):
        if np.iscomplexobj(value):
            return _content([value.real, value.imag], labels)
        if value.dtype.kind not in "biuf":
            return _content(value.tolist(), labels)
        return digest(np.where(np.isnan(value), np.nan, value))  # NaN has many bit patterns.
    if isinstance(value, Mapping):
        return {str(key): _content(item, labels) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_content(item, labels) for item in value]
    if isinstance(value, int | float | np.number):
        return repr(float(value) + 0.0)  # As text, since JSON has no infinities.
    return value
