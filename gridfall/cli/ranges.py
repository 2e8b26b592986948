"""Lists and ranges of numbers, as the flags of `sweep` and `criticality` take them."""

import math

from gridfall.errors import InputError, warn
from gridfall.options.declaration import Option
from gridfall.options.reading import words

_MOST_VALUES = 10_000  # as many as a sweep has points
_ROUND_OFF = 1e-9  # in steps: a range keeps an end that it misses by less


def numbers(flag: str, axis: Option, text: str) -> list[float]:
    """Return the values to try for an option, from a list of numbers, percentages and ranges."""
    values: list[float] = []
    try:
        for word in words(text):
            values += _range(flag, axis, word) if ":" in word else [_number(axis, word)]
    except (ValueError, OverflowError):
        values = []
    if not values:
        raise InputError(
            f"{flag}: {text!r} is not a list such as 0.1,0.2, or a rising range such as "
            f"0.8:1.4:0.1 of up to {_MOST_VALUES:,} values"
        )
    return values


def _number(axis: Option, word: str) -> float:
    number = axis.kind.from_word(axis.name, word)
    return number if isinstance(number, float) else float(number)  # A share stays marked as meant.


def _range(flag: str, axis: Option, word: str) -> list[float]:
    """Read start:stop:step with both ends, or start:step:stop as in MATLAB if that gives more."""
    start, second, third = (_number(axis, part) for part in word.split(":"))
    values = _steps(start, stop=second, step=third)
    as_in_matlab = _steps(start, stop=third, step=second)
    if len(values) < 2 and len(as_in_matlab) > len(values):
        if values:  # Both readings are ranges.
            warn(
                f"{flag} {word} is read as start:step:stop, which gives {len(as_in_matlab)} "
                f"values from {start:g} to {as_in_matlab[-1]:g} in steps of {second:g}"
            )
        values = as_in_matlab
    if not values:
        raise ValueError
    if len(values) == 1:
        warn(f"{flag} {word} gives only the one value {start:g}. A range is start:stop:step")
    if "%" in word:  # So that no value is doubted as a percentage without its sign.
        return [_number(axis, f"{100 * value:.10f}%") for value in values]
    return values


def _steps(start: float, stop: float, step: float) -> list[float]:
    """Return a rising range with both ends, or nothing if these three make none."""
    if not (0 < step < math.inf and stop >= start):
        return []
    count = math.floor((stop - start) / step + _ROUND_OFF) + 1
    if count > _MOST_VALUES:
        raise ValueError
    return [round(start + n * step, 12) for n in range(count)]
