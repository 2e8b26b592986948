"""The kinds of value that an option takes. Each reads, checks and describes its values.

Every error starts with the option's name, which a command then replaces by its flag.
"""

import math
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

from gridfall.errors import InputError, warn
from gridfall.options.reading import as_items, as_number, as_numbers, as_tuple, percentage, words

ABOVE_0 = math.ulp(0.0)  # the least positive number, as the low limit of what must not be 0


class Kind:
    """Any value, unchecked. The other kinds build on this one.

    Parameters
    ----------
    written_as
        Its type in a flag or a study file: bool, int, float, str, Path, or a list of str or Path.
    description
        The values in words, for the docstring and the manual.
    """

    def __init__(self, written_as: Any, description: str) -> None:
        self.written_as = written_as
        self.description = description

    def read(self, name: str, value: Any) -> Any:
        """Return the value as the options keep it, or raise `InputError`."""
        return value

    def from_flag(self, written: Any) -> Any:
        """Return the Python value for what was written in a flag or a study file."""
        return written

    def from_word(self, name: str, word: Any) -> Any:
        """Return the number for one item of a list, unchecked."""
        return as_number(name, word)


class Choice(Kind):
    """One of some names. Names that are added to the collection later count too."""

    def __init__(self, names: Collection[str]) -> None:
        super().__init__(str, f"one of {', '.join(names)}")
        self.names = names

    def read(self, name: str, value: Any) -> Any:
        """Refuse any other name."""
        if value not in tuple(self.names):
            raise InputError(f"{name} must be one of {', '.join(self.names)}, not {value!r}")
        return value


class Whole(Kind):
    """A whole number from `low` to `high`."""

    def __init__(self, low: int, high: int) -> None:
        limit = f" to {high:,}" if high < sys.maxsize else ""
        super().__init__(int, f"whole number from {low}{limit}")
        self.low, self.high = low, high

    def read(self, name: str, value: Any) -> Any:
        """Refuse a fraction, or a number out of range."""
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not (is_whole and self.low <= value <= self.high):
            raise InputError(f"{name} must be a {self.description}, not {value!r}")
        return value


class Number(Kind):
    """A finite number from `low` to `high`. A `low` of ABOVE_0 leaves out 0 itself."""

    noun = "number"

    def __init__(self, low: float, high: float = math.inf) -> None:
        if low != ABOVE_0:
            limits = f"from {low:,.10g} to {high:,.10g}"
        else:
            limits = "above 0" if high == math.inf else f"above 0, up to {high:g}"
        super().__init__(float, f"{self.noun} {limits}")
        self.low, self.high = low, high

    def read(self, name: str, value: Any) -> Any:
        """Refuse what is no number, or is out of range."""
        number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        if self.low == ABOVE_0 and not 0 < number < math.inf:
            raise InputError(f"{name} must be a number above 0, not {value!r}")
        low, high = (0 if self.low == ABOVE_0 else self.low), self.high
        if low <= number <= high:
            return value
        message = f"{name} must be from {low:g} to {high:g}, not {value!r}"
        if isinstance(self, Share) and number > 1 and 100 * low <= number <= 100 * high:
            message += f". {_if_percent(value)}"
        raise InputError(message)


class Meant(float):
    """A doubtful share that needs no warning: computed, written with %, or warned of already."""


class Share(Number):
    """A share or a factor, which may also be written as a percentage.

    From `doubtful` on, a value is allowed but gets a warning: it was more likely meant as a
    percentage.
    """

    noun = "share"

    def __init__(self, low: float, high: float = math.inf, doubtful: float = math.inf) -> None:
        super().__init__(low, high)
        self.doubtful = doubtful

    def read(self, name: str, value: Any) -> Any:
        """Read any percentage, check the number, and warn once if it is doubtful."""
        if percentage(value) is not None:
            value = self.from_word(name, value)
        super().read(name, value)
        if value < self.doubtful or isinstance(value, Meant):
            return value
        warn(f"{name} {value:g} is {100 * value:g}%. {_if_percent(value)}")
        return Meant(value)

    def from_word(self, name: str, word: Any) -> Any:
        """Return the number for a percentage, or for any other item of a list."""
        number = percentage(word)
        if number is None:
            return as_number(name, word)
        return number if number < self.doubtful else Meant(number)


def _if_percent(value: float) -> str:
    return f"If you meant {value:g}%, write {value:g}% or {value / 100:g}"


class ListOf(Kind):
    """A list of numbers, each of the kind `item`."""

    def __init__(self, item: Number) -> None:
        super().__init__(str, f"list, each a {item.description}")
        self.item = item

    def read(self, name: str, value: Any) -> Any:
        """Return a tuple of checked numbers."""
        numbers = [self.item.from_word(name, word) for word in as_items(value)]
        return tuple(self.item.read(name, number) for number in numbers)


class WholeNumbers(Kind):
    """A list of `what`, such as branches by their rows. The grid checks that those exist."""

    def __init__(self, what: str) -> None:
        super().__init__(str, f"list of {what}")

    def read(self, name: str, value: Any) -> Any:
        """Return a tuple of numbers."""
        return as_numbers(name, value)

    def from_flag(self, written: str) -> tuple[int, ...]:
        """Read text such as `817,90`."""
        try:
            return tuple(map(int, words(written) or [written]))
        except ValueError:
            raise InputError(
                f"{written!r} is not a {self.description}, separated by commas"
            ) from None


class Several(Kind):
    """A list of anything, which a repeated flag fills."""

    def read(self, name: str, value: Any) -> Any:
        """Return a tuple, which is empty for None."""
        return as_tuple(value or ())


class Pairs(Kind):
    """A mapping such as `example`. Its flag is repeated, each time with NAME=VALUE."""

    def __init__(self, example: str) -> None:
        super().__init__(list[str], f"mapping such as {example}")

    def read(self, name: str, value: Any) -> Any:
        """Refuse what is no mapping."""
        if not isinstance(value, Mapping):
            raise InputError(f"{name} must be a {self.description}, not {value!r}")
        return value

    def from_flag(self, written: list[str]) -> dict[str, Any]:
        """Read each NAME=VALUE."""
        pairs = {}
        for text in written:
            name, sign, value = text.partition("=")
            if not sign:
                raise InputError(f"{text!r} is not of the form NAME=VALUE")
            pairs[name.strip()] = value.strip()
        return pairs


class RowFilter(Pairs):
    """The values to keep in a table, by the headers of their columns."""

    def read(self, name: str, value: Any) -> Any:
        """Join several values of one column as `A|B`."""
        filters = super().read(name, value)
        return {header: "|".join(map(str, as_tuple(kept))) for header, kept in filters.items()}


class SolverSettings(Pairs):
    """A solver's own options, by name."""

    def from_flag(self, written: list[str]) -> dict[str, Any]:
        """Read each value as a whole number, else as a number, else as text."""
        settings = super().from_flag(written)
        for name, text in settings.items():
            with suppress(ValueError):
                settings[name] = float(text)
                settings[name] = int(text)
        return settings
