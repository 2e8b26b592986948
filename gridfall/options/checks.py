"""Checks of one field of an options class. Each message starts with the field's name."""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, get_args

from gridfall.errors import InputError
from gridfall.options.reading import SHARES


def positive(options: object, name: str) -> None:
    value = getattr(options, name)
    if not _is_number(value) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}")


def between(options: object, name: str, low: float, high: float) -> None:
    within(getattr(options, name), name, low, high)


def within(value: Any, name: str, low: float, high: float) -> None:
    """`between` for an entry of a field's list or table."""
    if not _is_number(value) or not low <= float(value) <= high:
        message = f"{name} must be from {low:g} to {high:g}, not {value!r}"
        if name in SHARES and _is_number(value) and value > 1 and low <= value / 100 <= high:
            message += f". If you meant {value:g}%, write {value:g}% or {value / 100:g}"
        raise InputError(message)


def whole(options: object, name: str, low: int, high: int) -> None:
    count_within(getattr(options, name), name, low, high)


def count_within(value: Any, name: str, low: int, high: int) -> None:
    """`whole` for a function's argument."""
    if not (_is_number(value) and isinstance(value, Integral)) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")


def one_of(options: object, name: str, choices: Any) -> None:
    value = getattr(options, name)
    names = get_args(choices) or choices
    if value not in names:
        raise InputError(f"{name} must be one of {', '.join(names)}, not {value!r}")


def mapping(options: object, name: str, example: str) -> None:
    value = getattr(options, name)
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a mapping such as {example}, not {value!r}")


def unknown(key: str, known: Iterable[str], what: str = "key") -> InputError:
    """The error for a mistyped name, with the nearest right one."""
    nearest = difflib.get_close_matches(str(key).lower(), list(known), n=1, cutoff=0)
    return InputError(
        f"there is no {what} {key!r}" + "".join(f": did you mean {n}?" for n in nearest)
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
