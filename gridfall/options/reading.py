"""Values as users write them: a percentage for a share, and one item for a list of one."""

import logging
import re
from collections.abc import Iterable
from dataclasses import fields
from decimal import Decimal
from numbers import Real
from typing import Any

from gridfall.errors import InputError

# The options that are shares or factors. Python, flags and study files all read 2% for these.
SHARES = frozenset(
    """accuracy blackout budget corrective cvar demand emergency event_probability gamma
    initial_probability load_current load_impedance loading margin outage_voltage_pu p0 p1
    precision rating_scale reduction rho shed_limit shed_shares shift tap_range trip_margin
    undervoltage_pu undervoltage_share unsheddable upgrade_factor""".split()
)

# From these values on, an option is allowed, but was more likely meant as a percentage.
_DOUBTFUL_FROM = {
    "accuracy": 1,
    "blackout": 1,
    "budget": 1,
    "margin": 1,
    "precision": 1,
    "shift": 1,
    "demand": 10,
    "emergency": 10,
    "rating_scale": 10,
    "upgrade_factor": 20,
}

_PERCENTAGE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*%\s*")


class _Meant(float):
    """A doubtful share that needs no warning: it was written with %, or has had its warning."""


def percentage(text: str) -> float | None:
    """The share that text such as `2%` stands for, or None if it is no percentage."""
    found = _PERCENTAGE.fullmatch(text)
    # In decimal, so that 0.7% is the very same float as 0.007, and so the same study.
    return float(Decimal(found[1]) / 100) if found else None


def share(name: str, value: Any) -> Any:
    """The number for a percentage. Any other value is left to the option's own check."""
    if not isinstance(value, str) or (number := percentage(value)) is None:
        return value
    return _Meant(number) if _is_doubtful(name, number) else number


def warned(name: str, value: Any) -> Any:
    """The value, after one warning if it looks like a percentage without its sign."""
    if not _is_doubtful(name, value):
        return value
    logging.getLogger(__name__).warning(
        f"{name} {value:g} is {100 * value:g}%. If you meant {value:g}%, "
        f"write {value:g}% or {value / 100:g}"
    )
    return _Meant(value)


def _is_doubtful(name: str, value: Any) -> bool:
    if name not in _DOUBTFUL_FROM or isinstance(value, _Meant) or not isinstance(value, Real):
        return False
    return float(value) >= _DOUBTFUL_FROM[name]


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The items of a list. A string, a number or any other single thing is a list of one."""
    if getattr(value, "ndim", None) == 0:  # NumPy's single values
        return (value.item(),)
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return (value,)
    return tuple(value)


def words(text: str) -> list[str]:
    """The items of a written list, such as `817,90` or `2 %; 5 %`."""
    return re.findall(r"[^\s,;]+", re.sub(r"\s+%", "%", text))


def as_numbers(name: str, value: Any) -> tuple[Any, ...]:
    """A list of numbers from a list, one number, or text such as `817,90`."""
    items = words(value) if isinstance(value, str) else as_tuple(value)
    return tuple(_number(name, item) if isinstance(item, str) else item for item in items)


def _number(name: str, word: str) -> Any:
    if name in SHARES and percentage(word) is not None:
        return share(name, word)
    try:
        return int(word) if word.isdecimal() else float(word)
    except ValueError:
        raise InputError(f"{name} takes numbers, not {word!r}") from None


def store(options: object, name: str, value: Any) -> None:
    """Set a field of frozen options, while they are being made."""
    object.__setattr__(options, name, value)


def read_numbers(options: object, *names: str) -> None:
    """Make a tuple of numbers of each of these fields."""
    for name in names:
        store(options, name, as_numbers(name, getattr(options, name)))


def read_shares(options: Any) -> None:
    """Turn the percentages among the fields into numbers. This comes before their checks."""
    for field in fields(options):
        if field.name in SHARES:
            store(options, field.name, share(field.name, getattr(options, field.name)))


def warn_of_shares(options: Any) -> None:
    """Warn of each field that looks like a percentage. This comes after their checks."""
    for field in fields(options):
        store(options, field.name, warned(field.name, getattr(options, field.name)))
