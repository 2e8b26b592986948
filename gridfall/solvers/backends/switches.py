"""The ways in which users write a solver's option that is on or off."""

from typing import Any

_WORDS = {
    **dict.fromkeys(["true", "yes", "on", "1"], True),
    **dict.fromkeys(["false", "no", "off", "0"], False),
}


def as_switch(value: Any) -> bool | None:
    """Whether the value means on, or None if it means neither on nor off."""
    return _WORDS.get(str(value).lower())
