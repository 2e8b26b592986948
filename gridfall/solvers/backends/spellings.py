"""The ways in which users write a solver's option, and the one that the solver takes."""

from collections.abc import Callable
from numbers import Real

Setting = str | float

_ON, _OFF = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


def spelled(value: object, on: str, off: str, takes: Callable[[Setting], bool]) -> Setting | None:
    """The first spelling of a value that a solver takes. `on` and `off` are its words for them."""
    spellings: list[Setting] = []
    if isinstance(value, str):
        spellings.append(value)
    elif isinstance(value, Real) and not isinstance(value, bool):
        if float(value).is_integer() and abs(float(value)) < 2**31:  # what a C int holds
            spellings.append(int(float(value)))
        spellings.append(float(value))
    if str(value).lower() in _ON:
        spellings.append(on)
    if str(value).lower() in _OFF:
        spellings.append(off)
    return next(filter(takes, spellings), None)
