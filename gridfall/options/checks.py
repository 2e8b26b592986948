"""Checks that options and the arguments of functions share."""

import difflib
from collections.abc import Iterable
from numbers import Integral

from gridfall.errors import InputError


def count_within(value: object, name: str, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")


def unknown(key: str, known: Iterable[str], what: str = "key") -> InputError:
    """Return the error for a mistyped name, with the nearest right one."""
    nearest = difflib.get_close_matches(str(key).lower(), list(known), n=1, cutoff=0)
    hint = f": did you mean {nearest[0]}?" if nearest else ""
    return InputError(f"there is no {what} {key!r}{hint}")
