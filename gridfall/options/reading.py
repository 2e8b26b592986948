"""Values as users write them: a percentage for a share, and one item for a list of one."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from gridfall.errors import InputError

_PERCENTAGE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*%\s*")


def percentage(text: object) -> float | None:
    """Return the share that text such as `2%` stands for, or None if it is no percentage."""
    found = _PERCENTAGE.fullmatch(text) if isinstance(text, str) else None
    # In decimal, so that 0.7% is the very same float as 0.007, and so the same study.
    return float(Decimal(found[1]) / 100) if found else None


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Return the items of a list. A string, a number or any other single thing is a list of one."""
    if getattr(value, "ndim", None) == 0:  # NumPy's single values
        return (value.item(),)
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return (value,)
    return tuple(value)


def words(text: str) -> list[str]:
    """Return the items of a written list, such as `817,90` or `2 %; 5 %`."""
    return re.findall(r"[^\s,;]+", re.sub(r"\s+%", "%", text))


def as_items(value: Any) -> tuple[Any, ...]:
    """Return the items of a list, which may also be written as text."""
    return tuple(words(value)) if isinstance(value, str) else as_tuple(value)


def as_numbers(name: str, value: Any) -> tuple[Any, ...]:
    """Return the numbers in a list, in one number, or in text such as `817,90`."""
    return tuple(as_number(name, item) for item in as_items(value))


def as_number(name: str, item: Any) -> Any:
    """Return the number that a word stands for. What is no text is left as it is."""
    if not isinstance(item, str):
        return item
    try:
        return int(item) if item.isdecimal() else float(item)
    except ValueError:
        raise InputError(f"{name} takes numbers, not {item!r}") from None
